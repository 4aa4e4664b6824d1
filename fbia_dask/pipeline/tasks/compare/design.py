"""What every task of a comparison is told."""

from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np

from fbia_dask.method.differences.contrasts import Contrast
from fbia_dask.method.differences.relabelling import shuffle_within, trade_groups
from fbia_dask.method.differences.stack import Stack
from fbia_dask.pipeline.records.digest import digest
from fbia_dask.store.sealed import Sealed

REVISION = 13
"""Raised whenever a release computes other differences."""
PERMUTATIONS = 499
"""The network's least p-value is 0.002. The other levels pool their units' permutations. Between
two tissues, calls of different seeds have a Jaccard index of 0.89; four times as many give 0.92."""


@dataclass(frozen=True)
class Source:
    """The compared conditions of a finished run."""

    store: Path
    """Only read: the stages write through their job, which may have another root."""
    conditions: tuple[int, ...]
    """The run's, rising. Everything else counts only these."""
    prepared: tuple[Sealed, ...]
    counts: tuple[Sealed, ...]
    """Empty unless the run kept counts."""
    unranked: tuple[Sealed, ...]
    """Without counts: what the run moved towards ranks, as it was before. Older stores lack it."""
    all_ranked: bool
    """Whether the run replaced every gene by its normal scores."""
    has_abundances: bool
    """Whether the genes' levels are log2 of an abundance, so that one can be seen to be off."""

    @property
    def key(self) -> str:
        files = self.prepared, self.counts, self.unranked
        return digest(REVISION, self.conditions, *files, self.all_ranked, self.has_abundances)


@dataclass(frozen=True)
class Design:
    contrasts: tuple[Contrast, ...]
    cells: tuple[tuple[int, ...], ...] = ()
    """If two groups are compared: each one's conditions, by time."""
    seed: int = 0

    @property
    def key(self) -> str:
        return digest(asdict(self))

    def draws(self, stack: Stack) -> np.ndarray:
        """(1 + PERMUTATIONS, samples) conditions: the true ones, then the same in every task."""
        # A subject's visits are dealt by their values, so the conditions' order changes no draw.
        order = np.argsort(np.einsum("ij,ij->j", stack.vectors, stack.vectors))
        labels, subjects = stack.labels[order], stack.subjects[order]
        rng = np.random.default_rng(self.seed)
        if self.cells:
            drawn = trade_groups(labels, subjects, np.array(self.cells), PERMUTATIONS, rng)
        else:
            stratum_of = np.zeros(labels.max() + 1, int)
            for number, stratum in enumerate(self.contrasts[0].strata):
                stratum_of[list(stratum)] = number
            drawn = shuffle_within(labels, subjects, stratum_of, PERMUTATIONS, rng)
        return np.vstack([labels.astype(np.int16), drawn]).take(order.argsort(), axis=1)
