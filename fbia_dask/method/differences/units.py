"""Testing units: a gene with its leading pairs, a module or gene set with the pairs within it.

A unit's statistic is the weighted sum of its pairs' scores to the fourth power, which sees a few
large changes as well as many small ones. The whole network is the sum of all genes.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fbia_dask.method.differences import null
from fbia_dask.method.differences.budget import EVEN_SHARE
from fbia_dask.method.differences.contrasts import Contrast, departures
from fbia_dask.method.differences.permuted import permuted_z
from fbia_dask.method.differences.stack import Stack

Columns = dict[str, np.ndarray]
_DRAWS_OF_CHANGE = 32  # a mean needs few
_UNITS_AT_ONCE = 256  # so that their sums stay in the cache
# A sum over all pairs shows the slightest bias. In halves of sparse cells, each side's own fit of
# its covariates takes it up to 11% past the permuted sums; between B and T leukaemia it is 58%.
_LEEWAY = 1.15


class Units(NamedTuple):
    number: int
    pairs: np.ndarray
    """(pairs, 2): the gene whose neighbours are the separator, then the other."""
    members: np.ndarray
    """(pairs, any) the units that each pair belongs to, where −1 is none."""
    weights: np.ndarray
    """(pairs,) in each of its units."""

    def sums(self, values: np.ndarray) -> np.ndarray:
        """(rows, units) weighted sums of (rows, pairs) values."""
        pairs, sides = np.nonzero(self.members >= 0)
        units, weighted = self.members[pairs, sides], (values * self.weights)[:, pairs]
        return np.array([np.bincount(units, row, self.number) for row in weighted], float)


def permute(
    stack: Stack,
    contrasts: Sequence[Contrast],
    draws: np.ndarray,
    units: Units,
    neighbours: np.ndarray,
) -> Columns:
    """For each contrast: the units' scores and changes, their null and the pairs', and totals."""
    layers, on = len(contrasts), stack.both_on(units.pairs)
    counted = np.array([contrast.tests(on) for contrast in contrasts])
    variances = np.array([stack.variance(contrast, *units.pairs.T) for contrast in contrasts])
    scales, weights = counted / np.sqrt(variances), (counted * units.weights).astype(np.float32)
    sums = np.zeros((layers, units.number, len(draws)), np.float32)
    pair_counts, excess, apart = np.zeros((layers, null.BINS)), 0 * scales, np.zeros(on.shape)
    for part, z, precision in permuted_z(stack, units.pairs, neighbours, draws):
        apart[:, part] = departures(z[:, 0], precision[:, 0]) ** 2
        few = np.tanh(z[:, :_DRAWS_OF_CHANGE]), precision[:, :_DRAWS_OF_CHANGE]
        for layer, contrast in enumerate(contrasts):
            sizes = np.abs((contrast.scores(z, precision) * scales[layer, part]).T, order="C")
            given = units.members[part], weights[layer, part]
            null.tally(sizes, *given, sums[layer], pair_counts[layer])
            squares = contrast.squared_gaps(*few)
            excess[layer, part] = squares[0] - squares[1:].mean(axis=0)

    excess, mass = units.sums(excess * counted), units.sums(counted)
    scores, unit_counts = np.full(mass.shape, np.nan), np.zeros((layers, null.BINS), np.int64)
    for layer, tested in enumerate(map(np.flatnonzero, mass)):
        for start in range(0, len(tested), _UNITS_AT_ONCE):
            part = tested[start : start + _UNITS_AT_ONCE]
            drawn = null.unit_scores(sums[layer, part].T)
            scores[layer, part] = drawn[0]
            unit_counts[layer] += null.count_units(drawn[1:])
    return {
        "scores": scores,
        "changes": _change(excess, mass),
        "standouts": units.sums(apart).argmax(axis=0),
        "unit_counts": unit_counts,
        "pair_counts": pair_counts,
        "totals": sums.sum(axis=1, dtype=float),
        "excess": excess.sum(axis=1),
        "mass": mass.sum(axis=1),
        "draws": counted @ (units.members >= 0).sum(axis=1) * (len(draws) - 1),
    }


def _change(excess: np.ndarray, mass: np.ndarray) -> np.ndarray:
    return np.sqrt(np.maximum(excess, 0) / np.where(mass > 0, mass, np.nan))


def _sum(parts: Sequence[Columns], name: str) -> np.ndarray:
    return np.sum([part[name] for part in parts], axis=0)


def unit_tests(parts: Sequence[Columns]) -> Columns:
    """Join the results of `permute`. A unit with no pair to compare has a score and a p of NaN."""
    units = {n: np.hstack([part[n] for part in parts]) for n in ("scores", "changes", "standouts")}
    layers = zip(np.nan_to_num(units["scores"]), _sum(parts, "unit_counts"), strict=True)
    p = [null.unit_p_values(scores, counts) for scores, counts in layers]
    return units | {"p": np.where(np.isnan(units["scores"]), np.nan, p)}


def network_test(genes: Sequence[Columns]) -> Columns:
    """The sum over all genes is one more unit, which must exceed the permuted sums clearly."""
    totals, change = _sum(genes, "totals"), _change(_sum(genes, "excess"), _sum(genes, "mass"))
    p = (_LEEWAY * totals >= totals[:, :1]).mean(axis=1)
    found = {"scores": null.unit_scores(totals.T)[0], "changes": change, "p": p}
    return {name: values[:, None] for name, values in found.items()}


def pair_nulls(genes: Sequence[Columns]) -> list[null.PairNull]:
    """For each contrast. A leading pair was counted once for each of its genes."""
    return list(map(null.PairNull.of, _sum(genes, "pair_counts"), _sum(genes, "draws") // 2))


def add_strongest_pair(
    genes: Columns, network: Columns, edges: Columns, contrasts: Sequence[Contrast], stack: Stack
) -> None:
    """Sums hold only leading pairs. The even share of the error goes to a unit's best pair of all,
    so that a change of sign shows at every level.
    """
    partners = max(len(stack.compared) - 1, 1)
    for layer, contrast in enumerate(contrasts):
        best = np.ones(len(stack.vectors))
        np.minimum.at(best, edges["genes"], edges["p"][layer][:, None])
        tested = contrast.tests(stack.on)
        for unit, least, able in (
            (genes, best * partners, tested),
            (network, best.min() * stack.pair_count, tested.sum() > 1),
        ):
            p = np.fmin(unit["p"][layer] / (1 - EVEN_SHARE), least / EVEN_SHARE)
            unit["p"][layer] = np.where(able, np.minimum(p, 1), np.nan)
