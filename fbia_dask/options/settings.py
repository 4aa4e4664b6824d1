"""The options that bear on a result, taken together."""

import dataclasses
import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

from fbia_dask.errors import InputError
from fbia_dask.options.cleaning import Cleaning
from fbia_dask.options.keeping import Keeping
from fbia_dask.options.method import Integration, Scoring, Testing
from fbia_dask.options.presets import Preset

_IN_EVERY_KEY = frozenset(
    {"hidden_factors", "separators", "xi", "score", "alpha1", "prior", "integration", "components"}
    | {"weights", "a1", "b1", "a2", "b2", "dirichlet", "seed", "sweeps", "test", "alpha2"}
)
"""The options of format 1. Later ones enter a stage's key only when set, so old runs resume."""


@dataclass(frozen=True)
class Settings:
    """Every option that bears on the result."""

    cleaning: Cleaning
    scoring: Scoring
    integration: Integration
    testing: Testing
    keeping: Keeping
    preset: Preset
    """Only a record: the other groups hold what it stood for."""

    @classmethod
    def pick(cls, given: Mapping[str, object]) -> Self:
        preset = Preset.pick(given)
        given = preset.expand(given)
        cleaning = Cleaning.pick(given)
        scoring = Scoring.pick({"score": "pvalue", **given} if cleaning.nodes else given)
        testing, keeping = Testing.pick(given), Keeping.pick(given)
        return cls(cleaning, scoring, Integration.pick(given), testing, keeping, preset)

    def __post_init__(self) -> None:
        scoring = self.scoring
        if self.cleaning.nodes and (
            scoring.score != "pvalue" or scoring.separators != "screening" or scoring.hidden_factors
        ):
            raise InputError(
                "Discrete --nodes are scored by p-values with screened separators. "
                "Leave out --preset, --score, --separators and --hidden-factors, or use "
                "--covariates instead."
            )
        if self.cleaning.nodes and self.cleaning.subject:
            raise InputError(
                "--subject needs signed correlations, which discrete --nodes do not have. "
                "Use --covariates for those columns, or leave out --subject."
            )
        if self.testing.test == "posterior" and scoring.score == "pvalue":
            raise InputError(
                "--test posterior models signed scores, which --score pvalue and --nodes do not "
                "give. Use --test mixture, bh or by."
            )

    @property
    def revision(self) -> int:
        """Raised where a release computes other scores, so that old and new tiles never mix."""
        scoring = self.scoring
        revised = scoring.hidden_factors == "auto" or scoring.separators == "forward"
        return 8 if revised or self.testing.test == "posterior" else 1

    def as_json(self) -> dict[str, Any]:
        groups = dataclasses.asdict(self).values()
        return json.loads(json.dumps({name: group[name] for group in groups for name in group}))

    def first_used_by(self, stage: str) -> dict[str, Any]:
        """Cleaning is left out: it acts through the input's fingerprint."""
        return {
            field.name: getattr(group, field.name)
            for group in (self.scoring, self.integration, self.testing)
            for field in dataclasses.fields(group)
            if field.metadata["stage"] == stage
            and (field.name in _IN_EVERY_KEY or getattr(group, field.name) != field.default)
        }
