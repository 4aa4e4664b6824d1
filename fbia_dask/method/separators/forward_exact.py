"""The exact side of forward selection: the steps themselves, within a working set, in float64.

A neighbour of weight w counts as measured with noise of precision λ = w / (1 − w). Let P be the
covariances that the neighbours leave. Raising one member's λ by δ, from 0 or from any other value,

    P ← P − δ / (1 + δ Pⱼⱼ) · Pⱼ Pⱼᵀ,

so a step adds, reweighs or drops a neighbour alike. The same formula with δ = −λ gives what a
member's statistic would be without it. Only the gene's row of P and its diagonal are kept whole.
"""

import math
from typing import NamedTuple

import numpy as np

from fbia_dask.method.kernels.compiled import device, kernel
from fbia_dask.method.kernels.correlations import correlate, source_at

EXPLAINED = 1e-4  # a gene with less variance left than this is a combination of those chosen
BEND = 2 / 3  # r / √(1 − ⅔r²) is atanh(r) to 1% up to r = 0.6, finite at 1, and cheap
TOLERANCE = 0.02  # of a weight, which is less than one sample in 300 tends to move it
STEPS_PER_NEIGHBOUR = 6  # at most, for each that a gene may have. They take about two
_LEAST_NOISE = EXPLAINED / 10  # with none, a step could not be undone


class Problem(NamedTuple):
    """What the selections of all genes have in common."""

    sources: np.ndarray
    """The conditions' `address_table`."""
    freedom: np.ndarray
    """(K,) n − 3."""
    cuts: np.ndarray
    """(2, 3) from `pair_cuts`."""
    slopes: np.ndarray
    """(2,) from `weight_slopes`."""
    cut_shares: np.ndarray
    """(p, 2) from `cut_shares`. A pair takes the smaller share of its two genes."""
    stability: np.ndarray
    """(p,) from `Recurrence`, or zeros where no subjects are named."""
    name_rank: np.ndarray


class Selection(NamedTuple):
    """The neighbourhoods of some genes, one row for each."""

    members: np.ndarray
    """(genes, 1 + cap): the gene, then its neighbours in the order chosen, padded with −1."""
    weights: np.ndarray
    """(genes, cap) of the neighbours, padded with 0."""
    coefficients: np.ndarray
    """(genes, K, 1 + cap): the members' combination that is the gene's scaled residual."""
    explained: np.ndarray
    """(genes,) the share of its variance that the neighbours explain, where it is tested."""

    def of(self, rows: np.ndarray) -> "Selection":
        return Selection._make(each[rows] for each in self)


class _Work(NamedTuple):
    """One gene's work. The last axis runs over the working set, where the gene is first."""

    columns: np.ndarray
    """(K, steps, members) each step's Pⱼ."""
    factors: np.ndarray
    """(K, steps) each step's δ / (1 + δ Pⱼⱼ)."""
    covariance: np.ndarray
    """(K, members) with the gene, given the neighbours. The first is the gene's variance left."""
    left: np.ndarray
    """(K, members) the variance that the neighbours leave."""
    sums: np.ndarray
    """(2, members) Σ √(n − 3) z and Σ z²."""
    weights: np.ndarray
    precisions: np.ndarray
    """(members,) λ."""
    entries: np.ndarray
    """(members,) the step at which each last became a neighbour."""


def select_within(
    problem: Problem, working: np.ndarray, cap: int, *, reweighing: bool = True
) -> Selection:
    """Select up to `cap` neighbours. A row of `working` is a gene, its candidates, then −1s.

    Without `reweighing`, each keeps the weight that it entered with.
    """
    (genes, width), conditions = working.shape, len(problem.freedom)
    steps = min(cap, width - 1) * STEPS_PER_NEIGHBOUR
    zeros = map(np.zeros, [(genes, cap), (genes, conditions, 1 + cap), (genes,)])
    selection = Selection(np.full((genes, 1 + cap), -1), *zeros)
    shapes = [(conditions, steps, width), (conditions, steps), *[(conditions, width)] * 2]
    work = _Work._make(map(np.empty, [*shapes, (2, width), *[(width,)] * 3]))
    _select(problem, working, reweighing, work, selection)
    return selection


@device
def _sum_scores(problem: Problem, count: int, work: _Work, size: float) -> None:
    """Fill `sums` for each member given the other neighbours, whose weights sum to `size`."""
    stouffer, squares = work.sums[0], work.sums[1]
    for j in range(count):
        stouffer[j] = squares[j] = 0
    for k, freedom in enumerate(problem.freedom):
        covariance, left, root = work.covariance[k], work.left[k], math.sqrt(freedom)
        for j in range(count):
            undone = 1 / (1 - work.precisions[j] * left[j])
            shared, theirs = covariance[j] * undone, left[j] * undone
            own = covariance[0] + work.precisions[j] * covariance[j] * shared
            bent = max(theirs * own - BEND * shared * shared, 1e-9)
            z = shared * math.sqrt(max(freedom - size + work.weights[j], 0) / bent)
            z *= (theirs > EXPLAINED) & (own > EXPLAINED)
            stouffer[j] += root * z
            squares[j] += z * z


@device
def _next_step(
    problem: Problem, members: np.ndarray, work: _Work, admitting: bool, reweighing: bool
) -> tuple[int, float]:
    """The place of the member whose weight changes next, or 0 if none does, and its new weight.

    The newcomer furthest past a cut goes first, then the neighbour whose weight is furthest off.
    """
    best, highest, weight = 0, np.float32(0), 0.0
    cuts, rank, shares = problem.cuts, problem.name_rank, problem.cut_shares
    for j in range(1, len(members)):
        both = problem.stability[members[0]] * problem.stability[members[j]]
        first = work.sums[0, j] ** 2 / (cuts[0, 0] + both * (cuts[0, 1] + both * cuts[0, 2]))
        second = work.sums[1, j] / (cuts[1, 0] + both * (cuts[1, 1] + both * cuts[1, 2]))
        first /= min(shares[members[0], 0], shares[members[j], 0])
        second /= min(shares[members[0], 1], shares[members[j], 1])
        due = min(max((first - 1) * problem.slopes[0], (second - 1) * problem.slopes[1], 0), 1)
        newcomer, gap = work.weights[j] == 0, abs(due - work.weights[j])
        if gap > TOLERANCE and (admitting if newcomer else reweighing):
            urgency = np.float32(max(first, second) if newcomer else gap)  # so that duplicates tie
            if urgency > highest or (urgency == highest and rank[members[j]] < rank[members[best]]):
                best, highest, weight = j, urgency, due
    return best, weight if weight > TOLERANCE else 0.0


@device
def _reweigh(
    problem: Problem, members: np.ndarray, work: _Work, step: int, place: int, weight: float
) -> None:
    precision = weight / max(1 - weight, _LEAST_NOISE)
    change, entered = precision - work.precisions[place], work.weights[place] > 0
    work.weights[place], work.precisions[place] = weight, precision
    for k in range(len(problem.freedom)):
        column = work.columns[k, step]
        correlate(source_at(problem.sources, k), members[place], members, column)
        for before in range(step):
            earlier = work.columns[k, before]
            shared = earlier[place] * work.factors[k, before]
            for j in range(len(members)):
                column[j] -= shared * earlier[j]
        # Little is left of a neighbour, so its own entries are never formed by subtraction.
        covariance, left = work.covariance[k], work.left[k]
        if entered:
            column[0], column[place] = covariance[place], left[place]
        kept = 1 / (1 + change * column[place])
        factor = work.factors[k, step] = change * kept
        own = column[0] * factor
        for j in range(len(members)):
            covariance[j] -= own * column[j]
            left[j] -= factor * column[j] * column[j]
        covariance[place], left[place] = column[0] * kept, column[place] * kept


@device
def _record(members: np.ndarray, work: _Work, selection: Selection, row: int) -> None:
    """Write the members in the order of entry, with their weights and the gene's residual."""
    for j in range(len(members)):
        if j == 0 or work.weights[j]:
            slot = 0
            for other in range(1, len(members)):
                slot += work.weights[other] > 0 and work.entries[other] <= work.entries[j]
            selection.members[row, slot] = members[j]
            if j:
                selection.weights[row, slot - 1] = work.weights[j]
            for k, covariance in enumerate(work.covariance):
                if covariance[0] > EXPLAINED:  # else the residual is 0
                    slope = -work.precisions[j] * covariance[j] if j else 1.0
                    selection.coefficients[row, k, slot] = slope / math.sqrt(covariance[0])


@kernel
def _select(
    problem: Problem, working: np.ndarray, reweighing: bool, work: _Work, selection: Selection
) -> None:
    cap = selection.weights.shape[1]
    for row in range(len(working)):
        count = working.shape[1]
        while working[row, count - 1] < 0:
            count -= 1
        members, neighbours, size, variance = working[row, :count], 0, 0.0, 0.0
        work.weights[:count], work.precisions[:count], work.entries[0] = 0, 0, -1
        for k, covariance in enumerate(work.covariance):
            correlate(source_at(problem.sources, k), members[0], members, covariance)
            variance += covariance[0]  # which is 0 where the gene is untested
            for j in range(count):
                work.left[k, j] = 1
        for step in range(min(cap, count - 1) * STEPS_PER_NEIGHBOUR):
            _sum_scores(problem, count, work, size)
            place, weight = _next_step(problem, members, work, neighbours < cap, reweighing)
            if place == 0:
                break
            before = work.weights[place]
            if before == 0:
                work.entries[place] = step
            neighbours += int(weight > 0) - int(before > 0)
            size += weight - before
            _reweigh(problem, members, work, step, place, weight)
        _record(members, work, selection, row)
        left = 0.0
        for k in range(len(problem.freedom)):
            left += work.covariance[k, 0]
        selection.explained[row] = 1 - left / variance if neighbours else 0.0
