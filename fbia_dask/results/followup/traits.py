"""Which modules follow a trait."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from fbia_dask.cluster.runtime.blas import single_threaded_blas
from fbia_dask.errors import InputError
from fbia_dask.inputs.names import counted
from fbia_dask.inputs.traits import Trait
from fbia_dask.method.modules.activity import standard_scores
from fbia_dask.method.preparation.components import unit_rows
from fbia_dask.method.traits.models import linear_tests, survival_tests
from fbia_dask.method.traits.subjects import Subjects
from fbia_dask.notices import logger, some
from fbia_dask.options.findings import Relating
from fbia_dask.results.followup.asking import SIGNIFICANT, known_q_values, module_options
from fbia_dask.results.followup.stored_samples import RUN_AGAIN, StoredSamples
from fbia_dask.results.followup.trait_design import Survival, TraitDesign
from fbia_dask.results.modules.finder import ModuleFinder
from fbia_dask.results.modules.partition import Modules
from fbia_dask.results.tables.table import Table, concatenate, take

TESTS = ("not tested", "samples", "between subjects", "within subjects", "Cox")
_FEW_SUBJECTS = 5
_COUNTED_CELLS = (
    "Cells count as independent here, so the p-values are too small for a trait of donors. Name "
    "the column of donors with --subject."
)


@dataclass
class Association:
    """One trait against every module. It has NaN where a module could not be tested."""

    name: str
    contrasts: list[str]
    """Each level against the rest; of two levels only the second, and for numbers one blank."""
    adjusted_for: list[str]
    modules: int
    tests: np.ndarray = field(init=False)
    """(3, contrasts, modules): effect, partial correlation and p-value."""
    p_values: np.ndarray = field(init=False)
    """(modules,) of the trait as a whole."""
    units: np.ndarray = field(init=False)
    """(2, modules): the independent samples or subjects, and the position in TESTS."""

    def __post_init__(self) -> None:
        self.tests = np.full((3, len(self.contrasts), self.modules), np.nan)
        self.p_values = np.full(self.modules, np.nan)
        self.units = np.zeros((2, self.modules), np.int64)


class TraitFindings:
    @single_threaded_blas()
    def __init__(
        self, modules: Modules, stored: StoredSamples, options: Relating, most: int | None = None
    ) -> None:
        """Without a choice of traits, the first `most` are tested."""
        self.modules, run = modules, modules.run
        self._stored = stored
        self._activity = _unadjusted_activity(modules, stored)
        self._design = design = TraitDesign(stored, options)
        self.subjects_recur = design.subjects.max() + 1 < len(design.subjects)
        self.cautions = [_COUNTED_CELLS] * (
            "umi" in run.summary["transform"] and not self.subjects_recur
        )
        if (count := design.subjects.max() + 1) < _FEW_SUBJECTS:
            self.cautions.append(f"The evidence comes from only {counted(count, 'subject')}.")
        traits, survival = design.traits()[: None if options.traits else most], design.survival()
        self.associations = list(map(self._linear, traits))
        self.survival = survival and self._survival(survival)
        self.associations += [self.survival] if self.survival else []
        failed = [a for a in self.associations if len(modules) and np.isnan(a.p_values).all()]
        if failed and (options.traits or options.survival):
            raise InputError(self._why_untested(failed[0]))
        self.untested = [association.name for association in failed]
        self.associations = [a for a in self.associations if a.name not in self.untested]
        if not self.associations:
            raise InputError("There is no trait to test. Give a sheet of traits with --samples.")

    def _why_untested(self, association: Association) -> str:
        name, others = association.name, association.adjusted_for
        if not self.modules.has_levels and not others:
            return f"The genes are centred in each condition, so no module can follow {name!r}."
        adjusted = f" once {some(others)} is allowed for" if others else ""
        return (
            f"Trait {name!r} cannot be tested: it does not vary among enough samples or subjects"
            f"{adjusted}. If it describes donors that the run had as --covariates, add --subject."
        )

    def _adjustment(self, trait: Trait | None) -> tuple[list[Trait], bool]:
        """What to allow for, and whether the trait only tells conditions apart."""
        conditions, codes = self._design.conditions, self._stored.condition_of
        covariates = [c for c in self._design.covariates if trait is None or c.name != trait.name]
        if conditions and trait and _is_fixed_by(trait, codes):
            return [c for c in conditions if not _is_fixed_by(trait, c.values)] + covariates, True
        if len(conditions) > 1:
            names = tuple(self.modules.run.condition_names)
            conditions = [Trait("condition", codes.astype(float), names)]
        return conditions + covariates, False

    def _parts(
        self, known: np.ndarray, others: Sequence[Trait], everywhere: bool
    ) -> Iterator[tuple[np.ndarray, np.ndarray, Subjects]]:
        """Modules that live in the same conditions, with the samples to test them in.

        Elsewhere a module has only a level, which counts when conditions are compared.
        """
        known = np.logical_and.reduce([known, *(other.known for other in others)])
        columns = np.hstack([np.empty((len(known), 0)), *(other.design() for other in others)])
        lives, visits = self.modules.lives_in | everywhere, self._stored.condition_of
        for pattern in np.unique(lives, axis=0):
            which = np.flatnonzero((lives == pattern).all(axis=1))
            if len(rows := np.flatnonzero(known & pattern[visits])):
                given = columns[rows], self._design.subjects[rows], visits[rows]
                yield which, rows, Subjects(self._activity[np.ix_(rows, which)], *given)

    def _linear(self, trait: Trait) -> Association:
        others, of_conditions = self._adjustment(trait)
        design, names = trait.design(), list(trait.levels or [""])
        if len(names) == 2:
            design, names = design[:, 1:], [f"{names[1]} vs {names[0]}"]
        elif trait.levels is None:
            design = design / np.nanstd(design, ddof=1)
        found = Association(trait.name, names, [o.name for o in others], len(self.modules))
        if trait.levels == () or (of_conditions and not self.modules.has_levels):
            return found
        for which, rows, subjects in self._parts(trait.known, others, of_conditions):
            whole = subjects.rows(design[rows])
            tests = linear_tests(whole)
            found.p_values[which] = tests[2]
            for at in range(len(names)):
                own = linear_tests(subjects.rows(design[rows, at, None])) if names[1:] else tests
                found.tests[:, at, which] = own
            kind = 1 if len(subjects) == len(rows) else 2 + whole.within
            found.units[:, which] = [[len(subjects)], [kind]]
        return found

    def _survival(self, survival: Survival) -> Association:
        others = self._adjustment(None)[0]
        found = Association(survival.name, [""], [o.name for o in others], len(self.modules))
        known = ~np.isnan(survival.times + survival.events)
        for which, rows, subjects in self._parts(known, others, everywhere=False):
            first = rows[np.unique(subjects.codes, return_index=True)[1]]
            strata = self._stored.condition_of[first]
            if (strata[subjects.codes] != self._stored.condition_of[rows]).any():
                strata = np.zeros_like(strata)  # subjects recur, so conditions are covariates
            outcome = survival.times[first], survival.events[first], strata
            effect, found.p_values[which] = survival_tests(*subjects.means, *outcome)
            found.tests[0, 0, which], found.tests[2, 0, which] = effect, found.p_values[which]
            found.units[:, which] = [[len(subjects)], [TESTS.index("Cox")]]
        return found

    def _tell(self) -> None:
        for caution in self.cautions:
            logger.warning(caution)
        for each in self.associations:
            found = (known_q_values(each.p_values) <= SIGNIFICANT).sum()
            adjusted = f", allowing for {', '.join(each.adjusted_for)}" * bool(each.adjusted_for)
            logger.info(
                f"{found:,} of {counted((~np.isnan(each.p_values)).sum(), 'module')} follow "
                f"{each.name!r} at q ≤ {SIGNIFICANT}{adjusted}."
            )
        if self.untested:
            logger.info(f"Passed over {some(self.untested)}, which cannot be tested here.")

    def table(self, titles: Sequence[str], by_level: bool) -> Table:
        """By trait, the clearest module first."""
        self._tell()
        batches = []
        levels: list[str] = []
        for number, each in enumerate(self.associations):
            if by_level:
                contrast, module = (axis.ravel() for axis in np.indices(each.tests.shape[1:]))
                p = each.tests[2].ravel()
            else:
                contrast = np.nan_to_num(np.abs(each.tests[1])).argmax(axis=0)
                module, p = np.arange(each.modules), each.p_values
            effect, correlation, _ = each.tests[:, contrast, module].astype(np.float32)
            rows = {"module": module, "trait": np.full(len(p), number)}
            rows |= {"level": len(levels) + contrast, "effect": effect, "correlation": correlation}
            n, test = each.units[:, module] * ~np.isnan(p)
            rows |= {"p_value": p, "q_value": known_q_values(p), "n": n, "test": test}
            batches.append(take(rows | {"title": module}, np.argsort(p, kind="stable")))
            levels += each.contrasts
        texts = {"module": self.modules.names, "trait": [a.name for a in self.associations]}
        texts |= {"level": levels, "test": list(TESTS), "title": list(titles)}
        return Table(tuple(batches[0]), texts, [concatenate(batches)])


def relate_traits(finder: ModuleFinder, options: Mapping[str, object]) -> TraitFindings:
    chosen, relating = module_options(options, Relating), Relating.pick(options)
    modules = finder.modules(chosen)
    stored = StoredSamples(modules.run, modules.graph.conditions, relating)
    return TraitFindings(modules, stored, relating)


def _is_fixed_by(trait: Trait, codes: np.ndarray) -> bool:
    """Whether the trait has one value for each code."""
    values, codes = trait.values[trait.known], codes[trait.known]
    _, first, code = np.unique(codes, return_index=True, return_inverse=True)
    return bool((values == values[first][code]).all())


def _unadjusted_activity(modules: Modules, stored: StoredSamples) -> np.ndarray:
    """(samples, modules), with the effects of the run's covariates and donors put back.

    The run removed them within each condition. That would hide a trait of donors, and leave a
    covariate that differs between conditions to pass for the condition.
    """
    settings, graph = modules.run.settings, modules.graph
    if not stored.kept and (
        settings["covariates"] or (settings["subject"] and not stored.subjects)
    ):
        raise InputError(f"This earlier store lacks what its covariates or donors did. {RUN_AGAIN}")
    effects = [kept.effects for kept in stored.kept if kept.effects is not None]
    if not effects:
        return np.hstack(modules.activity).T
    activity = np.zeros((len(stored.names), len(modules)))
    for at, rows in enumerate(modules.rows):
        genes = graph.genes[rows]
        vectors = [
            unit_rows(v[rows] * np.sqrt(v.shape[1] - 1.0) + own[:, genes].T @ c.covariate_basis.T)
            for v, own, c in zip(graph.measured, effects, graph.conditions, strict=True)
        ]
        levels = [c.levels[:, genes] for c in graph.conditions if c.levels is not None]
        activity[:, at] = modules.membership[genes] @ np.hstack(standard_scores(vectors, levels))
    return activity / activity.std(axis=0, ddof=1)
