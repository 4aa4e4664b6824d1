"""Forward-selected neighbourhoods: one per gene, shared by all conditions.

This is our alternative to the paper's screening. Given a gene's m neighbours so far, a candidate
with the partial correlation r in a condition has there z = r √((n − m − 3) / (1 − ⅔r²)). The gene
takes the candidate with the largest

    max((Σ √(n − 3) z)² / first cut, Σ z² / second cut),

summed over the conditions, while that is above 1. `forward_cuts` gives the cuts. A neighbour has a
weight, which rises from 0 at a cut to 1 at a stricter one, so no score jumps when a gene passes.
The m above is the sum of the weights. When no more pass, the neighbours are weighed again, each
given all the others, until the weights hold still. So their order of entry matters only among
rivals, which explain the gene about equally and leave nothing to each other.

The steps are exact, but look only at the gene's working set. A pass over all genes adds to that set
the NOMINEES that correlate best with what the neighbours leave of the gene, and the selection
starts over, until a pass adds less weight than its last nominee's statistic lacks of 1. So little
hardly moves the residual, and another pass would find no other gene past a cut.

The result is that of trying every gene at every step, unless that search would choose a gene which
no pass nominated. At the end, a gene that passes a cut is left out only if NOMINEES others outrank
it in the last pass. A pass ranks by semi-partial correlations, which are the partial ones times √v,
where v is the share of the candidate's variance that the neighbours leave. So only a borderline
candidate, or a near copy of the neighbours, can be missed. A gene in a crowd of strong partners
meets many such copies, so it gets a pass for every step, which tracks v and divides by its root.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fbia_dask.method.kernels.correlations import (
    Correlations,
    Source,
    address_table,
    correlations_of,
    has_matrix,
)
from fbia_dask.method.kernels.products import WIDTH
from fbia_dask.method.preparation.recurrence import Recurrence
from fbia_dask.method.separators.forward_cuts import cut_shares, pair_cuts, weight_slopes
from fbia_dask.method.separators.forward_exact import (
    STEPS_PER_NEIGHBOUR,
    Problem,
    Selection,
    select_within,
)
from fbia_dask.method.separators.forward_scan import NOMINEES, Panels, Variances, nominate, pack

FEW_GENES = 256  # up to here all are in every working set, which costs about what passes would
# A gene is in a crowd if all its first nominees are this many times past a cut. In a study of
# tissues 99% of neighbourhoods are exact at 3, and all at 1, which takes over twice as long.
CROWDED = 3
_BATCH = 240  # genes that share each read of the panels
_VARIANCE_BYTES = 2**25


class Neighbourhoods(NamedTuple):
    neighbours: np.ndarray
    """(genes, cap) in the order chosen, padded with −1."""
    weights: np.ndarray
    """(genes, cap) from 0 to 1."""
    explained: np.ndarray
    """(genes,) the share of each gene's variance that its neighbours explain."""

    @classmethod
    def empty(cls, genes: int, cap: int) -> "Neighbourhoods":
        return cls(np.full((genes, cap), -1, np.int32), np.zeros((genes, cap)), np.zeros(genes))


def _slot_count(p: int, conditions: int) -> int:
    """How many genes in crowds can take their steps side by side, within _VARIANCE_BYTES."""
    return int(np.clip(_VARIANCE_BYTES // (4 * p * conditions), 6, 48))


def scratch_bytes(p: int, samples: Sequence[int], largest: int) -> int:
    """The memory that `select_forward` adds, if no gene has more than `largest` neighbours."""
    conditions, padded = len(samples), p + WIDTH
    multiplied = [n + 3 for n in samples if not has_matrix(p, n)]
    panels, packing = padded * (sum(multiplied) + 24), 2 * padded * max(multiplied, default=0)
    members, cap = p if p <= FEW_GENES else 4 * (NOMINEES + largest), min(p, max(samples) // 4)
    residual = sum(multiplied) + 4 * padded * (conditions - len(multiplied))
    per_gene = residual + 64 * members + 24 * cap * (conditions + 1)
    factor = 8 * conditions * members * min(members, cap) * STEPS_PER_NEIGHBOUR
    batch = _BATCH * per_gene + factor + 4 * padded * conditions * _slot_count(p, conditions)
    probing = 2**20 * (conditions + 1) + 4096 * max(samples)  # freed before the rest is taken
    return max(panels + max(packing, batch), probing)


def select_forward(
    sources: Sequence[Source],
    n_effective: Sequence[int],
    cap: int,
    genes: np.ndarray,
    name_rank: np.ndarray,
    recurrence: Recurrence | None = None,
) -> Neighbourhoods:
    """Grow the neighbourhoods of some genes, given each condition's (p, n) unit vectors.

    Exact ties go to the lower `name_rank` (p,). This rounds and packs all genes. For many blocks,
    keep one `ForwardSelector` in each process.
    """
    if len(name_rank) < 2:
        return Neighbourhoods.empty(len(genes), cap)
    return ForwardSelector(sources, n_effective, name_rank, recurrence).select(genes, cap)


class ForwardSelector:
    """What `select_forward` needs of all genes, for any number of blocks and threads to share."""

    def __init__(
        self,
        sources: Sequence[Source],
        n_effective: Sequence[int],
        name_rank: np.ndarray,
        recurrence: Recurrence | None = None,
        tested: np.ndarray | None = None,
    ) -> None:
        """`tested` is (K, p), unless all genes are in all conditions."""
        self._sources = [
            Correlations(*(np.ascontiguousarray(array, float) for array in correlations_of(each)))
            for each in sources
        ]
        p, freedom = len(name_rank), np.asarray(n_effective, float) - 3
        cuts = pair_cuts(self._sources, n_effective, name_rank, recurrence)
        stability = np.array(recurrence.stability if recurrence else np.zeros(p))
        table, rank = address_table(self._sources), np.array(name_rank, np.int64)
        shares = np.ones((p, 2)) if tested is None else cut_shares(tested, n_effective)
        slopes = weight_slopes(p, len(freedom))
        self._problem = Problem(table, freedom, cuts, slopes, shares, stability, rank)
        self._panels = pack(self._problem) if p > FEW_GENES else None

    def select(self, genes: np.ndarray, cap: int) -> Neighbourhoods:
        """As `select_forward`."""
        found = Neighbourhoods.empty(len(genes), cap)
        for start in range(0, len(genes), _BATCH):
            batch = slice(start, start + _BATCH)
            self._settle(genes[batch], *(each[batch] for each in found))
        return found

    def _settle(
        self, genes: np.ndarray, neighbours: np.ndarray, weights: np.ndarray, explained: np.ndarray
    ) -> None:
        """Fill in the results, widening each working set until its newcomers weigh little."""
        problem, panels, cap = self._problem, self._panels, neighbours.shape[1]
        rows, working = np.arange(len(genes)), np.array(genes, np.int64).reshape(-1, 1)
        if panels is None:
            working = _joined(working, np.tile(np.arange(len(problem.name_rank)), (len(genes), 1)))
        else:
            working = _first_working_sets(problem, panels, working, cap)
        moved = np.ones(len(genes), bool)
        while rows.size:
            selection = select_within(problem, working, cap)
            neighbours[rows], weights[rows] = selection.members[:, 1:], selection.weights
            explained[rows] = selection.explained
            if panels is None:
                return
            # Without a neighbour the residual is the gene itself, which has had its pass.
            some = moved & (neighbours[rows] >= 0).any(axis=1)
            rows, working, selection = rows[some], working[some], selection.of(some)
            nominees, statistics = nominate(problem, panels, selection)
            # The other members lost or were dropped, so the newcomers need only meet the winners.
            newcomers = _without(nominees, working)
            trial = select_within(problem, _joined(selection.members, newcomers), cap)
            entered = trial.weights * (_without(trial.members[:, 1:], selection.members) >= 0)
            changed = entered.any(axis=1)
            rows, working = rows[changed], _joined(working[changed], nominees[changed])
            moved = (statistics[:, -1] + entered.sum(axis=1) > 1)[changed]


def _first_working_sets(
    problem: Problem, panels: Panels, genes: np.ndarray, cap: int
) -> np.ndarray:
    """Add to a column of genes their strongest partners, and in a crowd their neighbours."""
    nominees, statistics = nominate(problem, panels, select_within(problem, genes, 0))
    working, neighbours = _joined(genes, nominees), np.full((len(genes), cap), -1)
    crowded = np.flatnonzero(statistics[:, -1] >= CROWDED)
    count = _slot_count(len(problem.name_rank), len(problem.freedom))
    for start in range(0, len(crowded), count):
        rows = crowded[start : start + count]
        neighbours[rows] = _step_by_step(problem, panels, working[rows], cap)
    return _joined(working, neighbours)


def _step_by_step(problem: Problem, panels: Panels, working: np.ndarray, cap: int) -> np.ndarray:
    """The neighbours that a pass for every step finds, from the first step's working sets."""
    rows, neighbours = np.arange(len(working)), np.full((len(working), cap), -1)
    shape = len(panels.stability) // WIDTH, len(rows), len(problem.freedom), WIDTH
    left = np.ones(shape, np.float32)
    regression = problem._replace(cuts=np.full((2, 3), 1e-20))  # every member is taken
    for size in range(1, cap + 1):
        selection = select_within(problem, working, size, reweighing=False)
        neighbours[rows, :size], growing = selection.members[:, 1:], selection.members[:, -1] >= 0
        if not growing.any():
            break
        rows, selection = rows[growing], selection.of(growing)
        newest_first = selection.members[:, :0:-1].copy()
        newest = select_within(regression, newest_first, size, reweighing=False)
        newest.coefficients[:] *= np.sqrt(selection.weights[:, -1, None, None])
        in_turn = np.arange(2 * len(rows)).reshape(2, -1).T.ravel()
        both = Selection._make(map(np.concatenate, zip(newest, selection, strict=True))).of(in_turn)
        nominees = nominate(problem, panels, both, Variances(left, rows))[0][1::2]
        working = _joined(selection.members, nominees)
    return neighbours


def _without(genes: np.ndarray, known: np.ndarray) -> np.ndarray:
    """The genes, with −1 for those that are in the same row of `known`."""
    return np.where((genes[:, :, None] == known[:, None]).any(axis=2), -1, genes)


def _joined(working: np.ndarray, more: np.ndarray) -> np.ndarray:
    """Each row's gene, then once each of its other members and `more`, then the padding of −1."""
    genes, others = working[:, :1], np.sort(np.hstack([working[:, 1:], more]))
    others[:, 1:][others[:, 1:] == others[:, :-1]] = -1
    others = np.sort(np.where(others == genes, -1, others))[:, ::-1]
    return np.ascontiguousarray(np.hstack([genes, others[:, (others >= 0).any(axis=0)]]))
