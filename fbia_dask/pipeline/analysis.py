"""An analysis: the data, the settings, and the identity that they give each stage's output."""

import dataclasses
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from fbia_dask.errors import InputError
from fbia_dask.inputs.dataset import Dataset
from fbia_dask.method.integration.integrator import Integrator
from fbia_dask.method.preparation.standardise import FEWEST_SAMPLES
from fbia_dask.options.settings import Settings
from fbia_dask.pipeline.planning.needs import NEEDS
from fbia_dask.pipeline.planning.workload import Workload
from fbia_dask.pipeline.records.digest import digest
from fbia_dask.pipeline.records.stages import stage_keys, stored_arrays
from fbia_dask.pipeline.records.tiles import CHUNK_BYTES, Tiling, choose_tile_size

_MOST_TILES = 200_000
_COSTLY = ("screen", "factor", "score")
_USUAL_TILE = 1000
_MOST_NEIGHBOURS = 200  # beyond it, tiles sized for full neighbourhoods would mostly be too small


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
        return Tiling(nodes, min(self.requested_tile_size or self._fitting_tile_size(), nodes))

    def _fitting_tile_size(self) -> int:
        nodes = len(self.dataset.nodes)
        work = self.workload(Tiling(nodes, min(nodes, _USUAL_TILE)))
        work = dataclasses.replace(
            work, sampled=[m.clip(0, _MOST_NEIGHBOURS) for m in work.neighbours]
        )
        seconds = sum(NEEDS[stage](work).seconds for stage in _COSTLY) / max(work.tiling.n_pairs, 1)
        # A scan holds no tile of scores, and readies each gene once for every tile that has it.
        scanned = work.posterior and not work.keeps_all and work.scans(work.listed_share)
        sizes = work.cholesky_bytes_per_gene, CHUNK_BYTES * (4 if scanned else 1)
        return choose_tile_size(nodes, len(work.samples), seconds, *sizes)

    def workload(self, tiling: Tiling) -> Workload:
        samples = tuple(len(condition.expression) for condition in self.dataset.conditions)
        return Workload(tiling, samples, self.settings, self.integrator)

    @cached_property
    def fingerprint(self) -> dict[str, str]:
        """Values count in float32, so that another CPU's last bits do not block a resume."""
        conditions = self.dataset.conditions
        values = [digest((c.expression - c.expression[0]).astype(np.float32)) for c in conditions]
        projections = [  # the basis itself may come out rotated
            (c.covariates @ (np.sin(np.arange(len(c.covariates))) @ c.covariates)).round(5) + 0.0
            for c in conditions
        ]
        subjects = [c.subjects for c in conditions if c.subjects]
        places = [(c.name, c.group, c.time) for c in conditions]
        return {
            "genes": digest(self.dataset.nodes),
            "conditions": digest(places, *self.irregular_grid.values()),
            "samples": digest([c.samples for c in conditions]),
            "expression values": digest(values),
            "covariate values": digest(*projections, *(c.discrete for c in conditions), *subjects),
        }

    @property
    def irregular_grid(self) -> dict[str, Any]:
        """What the conditions' names do not tell of the design. Empty if they tell it all."""
        grid = self.dataset.grid
        return {} if grid.is_full else {"times": list(grid.times), "baseline": grid.baseline}

    @cached_property
    def keys(self) -> dict[str, str]:
        return stage_keys(self.settings, self.fingerprint, self.tiling.size)

    @property
    def indicators(self) -> tuple[int, ...]:
        """In each condition, the columns that stand for the discrete nodes' levels."""
        return tuple(int(c.discrete.max(axis=0).sum()) for c in self.dataset.conditions)

    @property
    def arrays(self) -> list[str]:
        return list(stored_arrays(self.settings))
