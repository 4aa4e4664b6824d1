"""The exact side of forward selection: the steps themselves, within a working set, in float64.

Each step adds a column to a Cholesky factor of the members' correlations in every condition. A
member's entry l in it is its loading on the part of the new neighbour that the earlier ones leave.
The member's variance then falls by l², and its covariance with the gene by l · l_gene. The r in
`forward`'s statistic is that covariance over the root of the two variances.
"""

import math
from typing import NamedTuple

import numpy as np

from fbia_dask.method.kernels.compiled import device, kernel
from fbia_dask.method.kernels.correlations import correlate, source_at

EXPLAINED = 1e-4  # a gene with less variance left than this is a combination of those chosen
BEND = 2 / 3  # r / √(1 − ⅔r²) is atanh(r) to 1% up to r = 0.6, finite at 1, and cheap


class Problem(NamedTuple):
    """What the selections of all genes have in common."""

    sources: np.ndarray
    """The conditions' `address_table`."""
    freedom: np.ndarray
    """(K,) n − 3."""
    cuts: np.ndarray
    """(2, 3) from `pair_cuts`."""
    cut_shares: np.ndarray
    """(p, 2) from `cut_shares`. A pair takes the smaller share of its two genes."""
    stability: np.ndarray
    """(p,) from `Recurrence`, or zeros where no subjects are named."""
    name_rank: np.ndarray


class Selection(NamedTuple):
    """The neighbourhoods of some genes, one row for each."""

    members: np.ndarray
    """(genes, 1 + cap): the gene, then its neighbours in the order chosen, padded with −1."""
    coefficients: np.ndarray
    """(genes, K, 1 + cap): the members' combination that is the gene's unit residual."""
    strength: np.ndarray
    """(genes,) the mean r² to the neighbours."""

    def of(self, rows: np.ndarray) -> "Selection":
        return Selection._make(each[rows] for each in self)


class _Factor(NamedTuple):
    """One gene's work. The last axis runs over the working set, where the gene is first."""

    loadings: np.ndarray
    """(K, steps, members)"""
    marginal: np.ndarray
    """(K, members) correlations with the gene."""
    covariance: np.ndarray
    """(K, members) with the gene, given the neighbours. The first is the gene's variance left."""
    left: np.ndarray
    """(K, members) the variance that the neighbours leave."""
    sums: np.ndarray
    """(2, members) Σ √(n − 3) z and Σ z²."""
    chosen: np.ndarray
    """(steps,) the neighbours' places in the working set."""


def select_within(problem: Problem, working: np.ndarray, cap: int) -> Selection:
    """Select up to `cap` neighbours. A row of `working` is a gene, its candidates, then −1s."""
    (genes, width), conditions = working.shape, len(problem.freedom)
    steps = min(cap, width - 1)
    selection = Selection(
        np.full((genes, 1 + cap), -1), np.zeros((genes, conditions, 1 + cap)), np.zeros(genes)
    )
    shapes = [(conditions, steps, width), *[(conditions, width)] * 3, (2, width)]
    _select(
        problem, working, _Factor._make([*map(np.empty, shapes), np.empty(steps, int)]), selection
    )
    return selection


@device
def _strongest(problem: Problem, members: np.ndarray, factor: _Factor, size: int) -> int:
    """The place of the member furthest past a cut, given `size` neighbours; 0 if none passes."""
    stouffer, squares = factor.sums[0], factor.sums[1]
    for j in range(len(members)):
        stouffer[j] = squares[j] = 0
    for k, freedom in enumerate(problem.freedom):
        covariance, left = factor.covariance[k], factor.left[k]
        variance, root, weight = covariance[0], math.sqrt(freedom - size), math.sqrt(freedom)
        if variance > EXPLAINED and freedom > size:
            for j in range(len(members)):
                bent = max(left[j] * variance - BEND * covariance[j] * covariance[j], 1e-9)
                z = root * covariance[j] / math.sqrt(bent) * (left[j] > EXPLAINED)
                stouffer[j] += weight * z
                squares[j] += z * z
    best, highest, cuts, rank = 0, np.float32(1), problem.cuts, problem.name_rank
    shares = problem.cut_shares
    for j in range(1, len(members)):
        both = problem.stability[members[0]] * problem.stability[members[j]]
        first = stouffer[j] * stouffer[j] / (cuts[0, 0] + both * (cuts[0, 1] + both * cuts[0, 2]))
        second = squares[j] / (cuts[1, 0] + both * (cuts[1, 1] + both * cuts[1, 2]))
        first /= min(shares[members[0], 0], shares[members[j], 0])
        second /= min(shares[members[0], 1], shares[members[j], 1])
        statistic = np.float32(max(first, second))  # rounded, so that duplicates tie
        if statistic > highest or (
            statistic == highest and (best == 0 or rank[members[j]] < rank[members[best]])
        ):
            best, highest = j, statistic
    return best


@device
def _project_out(problem: Problem, members: np.ndarray, factor: _Factor, size: int) -> None:
    """Adjust all members for the neighbour that follows the first `size`."""
    place = factor.chosen[size]
    for k in range(len(problem.freedom)):
        column = factor.loadings[k, size]
        correlate(source_at(problem.sources, k), members[place], members, column)
        for step in range(size):
            earlier = factor.loadings[k, step]
            shared = earlier[place]
            for j in range(len(members)):
                column[j] -= shared * earlier[j]
        scale = 1 / math.sqrt(column[place]) if column[place] > EXPLAINED * EXPLAINED else 0.0
        own, covariance, left = column[0] * scale, factor.covariance[k], factor.left[k]
        for j in range(len(members)):
            column[j] *= scale
            covariance[j] -= own * column[j]
            left[j] -= column[j] * column[j]


@device
def _regress(factor: _Factor, k: int, size: int, coefficients: np.ndarray) -> None:
    """Solve for the gene's unit residual by back substitution. It is 0 if nothing is left."""
    if factor.covariance[k, 0] > EXPLAINED:
        coefficients[0] = 1 / math.sqrt(factor.covariance[k, 0])
        for step in range(size - 1, -1, -1):
            column = factor.loadings[k, step]
            total, pivot = coefficients[0] * column[0], column[factor.chosen[step]]
            for later in range(step + 1, size):
                total += coefficients[1 + later] * column[factor.chosen[later]]
            coefficients[1 + step] = -total / pivot if pivot > 0 else 0.0


@kernel
def _select(problem: Problem, working: np.ndarray, factor: _Factor, selection: Selection) -> None:
    conditions = len(problem.freedom)
    for row in range(len(working)):
        count = working.shape[1]
        while working[row, count - 1] < 0:
            count -= 1
        members, size, squares = working[row, :count], 0, 0.0
        for k in range(conditions):
            marginal = factor.marginal[k]
            correlate(source_at(problem.sources, k), members[0], members, marginal)
            for j in range(count):
                factor.covariance[k, j], factor.left[k, j] = marginal[j], 1
        selection.members[row, 0] = members[0]
        while size < len(factor.chosen):
            place = _strongest(problem, members, factor, size)
            if place == 0:
                break
            factor.chosen[size], selection.members[row, 1 + size] = place, members[place]
            _project_out(problem, members, factor, size)
            size += 1
            for k in range(conditions):
                squares += factor.marginal[k, place] * factor.marginal[k, place]
        selection.strength[row] = squares / (conditions * max(size, 1))
        for k in range(conditions):
            _regress(factor, k, size, selection.coefficients[row, k])
