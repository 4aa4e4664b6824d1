"""An analysis: the data, the settings, and the identity that they give each stage's output."""

import dataclasses
from dataclasses import dataclass
from functools import cached_property
from typing import Self, cast

import numpy as np

from fbia_dask.errors import InputError
from fbia_dask.inputs.cleaning.threads import over_matrices
from fbia_dask.inputs.dataset import Dataset
from fbia_dask.method.integration.integrator import Integrator
from fbia_dask.method.preparation.standardise import FEWEST_SAMPLES
from fbia_dask.options.settings import Settings
from fbia_dask.pipeline.planning.cutting import fitting_tile_size
from fbia_dask.pipeline.planning.workload import Workload
from fbia_dask.pipeline.records.digest import digest
from fbia_dask.pipeline.records.stages import stage_keys, stored_arrays
from fbia_dask.pipeline.records.tiles import Tiling
from fbia_dask.store.attributes import GridEntry, Json

_MOST_TILES = 200_000


@dataclass(frozen=True)
class Analysis:
    dataset: Dataset
    settings: Settings
    requested_tile_size: int | None = None

    def __post_init__(self) -> None:
        if self.dataset.grid.baseline is not None and self.settings.testing.test != "posterior":
            raise InputError(
                "The paper's integration would count a shared --baseline once for each group. "
                "Add --preset robust, or --test posterior."
            )
        self.integrator.refuse_if_endless(self.tiling.n_pairs)
        n = min(len(c.covariates) - c.covariates.shape[1] for c in self.dataset.conditions)
        most = min(n - FEWEST_SAMPLES, n // 2, len(self.dataset.genes) // 2)
        if isinstance(factors := self.settings.scoring.hidden_factors, int) and factors > most:
            raise InputError(
                f"--hidden-factors {factors} would leave too little of {len(self.dataset.genes):,} "
                f"genes in {n} samples. Give at most {most}, or auto."
            )
        if self.requested_tile_size and self.tiling.n_tiles > _MOST_TILES:
            raise InputError(
                f"--tile-size {self.tiling.size} makes {self.tiling.n_tiles:,} tiles, and the "
                f"scheduler can hold {_MOST_TILES:,}. Leave it out or raise it."
            )

    def retiled(self, size: int) -> Self:
        return (
            self
            if size == self.tiling.size
            else dataclasses.replace(self, requested_tile_size=size)
        )

    @cached_property
    def integrator(self) -> Integrator:
        return Integrator(self.settings.integration, self.dataset.grid, gaps=self.dataset.has_gaps)

    @cached_property
    def tiling(self) -> Tiling:
        nodes = len(self.dataset.nodes)
        size = self.requested_tile_size or fitting_tile_size(self.workload(Tiling(nodes, nodes)))
        return Tiling(nodes, min(size, nodes))

    def workload(self, tiling: Tiling) -> Workload:
        samples = tuple(len(condition.samples) for condition in self.dataset.conditions)
        return Workload(tiling, samples, self.settings, self.integrator)

    @cached_property
    def fingerprint(self) -> dict[str, str]:
        """A hash of each part of the input, by which a store recognises its own study.

        Values are rounded first, so that a run can be resumed on a CPU whose last bits differ.
        """
        conditions = self.dataset.conditions
        expression = [c.expression for c in conditions]
        values = over_matrices(
            lambda x: digest((x - x[0]).astype(np.float32, copy=False)), expression
        )
        projections = [  # the basis itself may come out rotated
            (c.covariates @ (np.sin(np.arange(len(c.covariates))) @ c.covariates)).round(5) + 0.0
            for c in conditions
        ]
        subjects = [c.subjects for c in conditions if c.subjects]
        grid = cast(dict[str, Json], self.irregular_grid)
        places = [(c.name, c.group, c.time) for c in conditions]
        return {
            "genes": digest(self.dataset.nodes),
            "conditions": digest(places, *grid.values()),
            "samples": digest([c.samples for c in conditions]),
            "expression values": digest(values),
            "covariate values": digest(*projections, *(c.discrete for c in conditions), *subjects),
        }

    @property
    def irregular_grid(self) -> GridEntry:
        """The order of times and the baseline, or nothing for a full grid of groups and times."""
        grid = self.dataset.grid
        return {} if grid.is_full else {"times": list(grid.times), "baseline": grid.baseline}

    @cached_property
    def keys(self) -> dict[str, str]:
        return stage_keys(self.settings, self.fingerprint, self.tiling.size)

    @property
    def indicators(self) -> tuple[int, ...]:
        """For each condition, how many indicator columns encode the discrete nodes' levels."""
        return tuple(int(c.discrete.max(axis=0).sum()) for c in self.dataset.conditions)

    @property
    def arrays(self) -> list[str]:
        return list(stored_arrays(self.settings))
