"""The pairs that differ, with what each difference amounts to."""

from functools import cached_property

import numpy as np

from fbia_dask.method.differences.budget import (
    STACKED_GRID,
    Budget,
    detectable,
    weighted_q_values,
)
from fbia_dask.method.differences.contrasts import departures
from fbia_dask.method.differences.estimates import CHANGES, CRITICAL, estimates
from fbia_dask.method.differences.null import PairNull
from fbia_dask.results.differences.comparison import Comparison
from fbia_dask.results.tables.table import Batch, Table, concatenate, take

_FIRST = (
    "gene_a",
    "gene_b",
    "condition",
    "partial_correlation_a",
    "partial_correlation_b",
    "score",
    "q_value",
)
_LEVELS = tuple(f"gene_{gene}_level_{side}" for gene in "ab" for side in "ab")
_LAST = ("change", "difference", "low", "high", *_LEVELS, "p_value")


def layer_names(comparison: Comparison) -> list[str]:
    """What the codes of the column `condition` stand for."""
    question, names = comparison.question, comparison.run.condition_names
    return list(question.labels or (names[k] for k in question.conditions))


class Edges:
    def __init__(self, comparison: Comparison) -> None:
        self.comparison, self._found = comparison, comparison.pairs

    @cached_property
    def rows(self) -> Batch:
        """Every nominated pair in every layer, the clearest difference first."""
        question, layers = self.comparison.question, []
        for family in question.families:
            numbers = range(len(question.contrasts))[family]
            rows = concatenate(map(self._layer, numbers))
            sides = 1 if question.contrasts[0].codes is None else 2
            for side in range(sides):
                own = take(rows, rows["side"] == side)
                q = weighted_q_values(own["p_value"], own["share"] / len(numbers), sides)
                layers.append(own | {"q_value": q})
        rows = concatenate(layers)
        return take(rows, np.lexsort((-np.abs(rows["score"]), rows["q_value"])))

    def _layer(self, layer: int) -> Batch:
        found, contrast = self._found, self.comparison.question.contrasts[layer]
        kept = contrast.tests(found["edges.precision"] > 0)
        z, precision = (
            found[f"edges.{name}"][:, kept].astype(float) for name in ("z", "precision")
        )
        score, variance, p = (
            found[f"edges.{n}"][layer, kept] for n in ("scores", "variances", "p")
        )
        standout = departures(z, precision).argmax(axis=0)
        sides = contrast.sides(precision, standout)
        estimate = estimates(z, precision, sides, variance)
        # Stacked samples test well, but can blur who has an edge. The run's estimates must agree.
        agrees = contrast.scores(z, precision) * np.sign(score) >= CRITICAL * np.sqrt(variance)
        stacked = found["edges.stacked"][kept]
        # The side that a pair is stronger on, if the contrast has two.
        side = (stacked * score < 0) & (contrast.codes is not None)
        shares = np.empty(len(side))
        for own, ratio in zip((~side, side), found["ratios"][layer], strict=True):
            shares[own] = self._budget.shares(np.abs(stacked[own]), ratio)
        if contrast.codes is None:
            score = score * np.sign(estimate.a - estimate.b)
        genes = np.sort(found["edges.genes"][kept], axis=1).T
        levels = np.einsum("skp,kgp->gsp", sides, np.nan_to_num(self.comparison.levels)[:, genes])
        levels[..., np.isnan(self.comparison.levels).all(axis=0)[genes].any(axis=0)] = np.nan
        numbers = {
            "partial_correlation_a": estimate.a,
            "partial_correlation_b": estimate.b,
            "score": score,
            "difference": estimate.a - estimate.b,
            "low": estimate.low,
            "high": estimate.high,
            **dict(zip(_LEVELS, levels.reshape(4, -1), strict=True)),
        }
        return {name: values.astype(np.float32) for name, values in numbers.items()} | {
            "gene_a": genes[0],
            "gene_b": genes[1],
            "layer": np.full(len(score), layer),
            "condition": standout if contrast.codes is None else np.full(len(score), layer),
            "change": estimate.change,
            "p_value": np.where(agrees, p, 1),
            "side": side,
            "share": shares,
            "leads": np.abs(stacked) >= found["leading"].min(initial=np.inf),
        }

    def called(self, alpha: float) -> Batch:
        return take(self.rows, (self.rows["q_value"] <= alpha) & (self.rows["p_value"] < 1))

    def table(self, alpha: float) -> Table:
        genes = self.comparison.run.genes
        texts = {"gene_a": genes, "gene_b": genes, "condition": layer_names(self.comparison)}
        return Table(_FIRST + _LAST, texts | {"change": CHANGES}, [self.called(alpha)], last=_LAST)

    @cached_property
    def _budget(self) -> Budget:
        pairs, plateau = self._found["budget"].tolist()
        return Budget(pairs, self._found["leading"], plateau)

    def leading(self, alpha: float) -> Batch:
        """The rows of the pairs that are called, or that their genes were judged by."""
        return take(self.rows, self.rows["leads"] | (self.rows["q_value"] <= alpha))

    def detectable(self, alpha: float) -> float:
        """The correlation with which a lone pair on either side only is found 4 times in 5."""
        contrast, found, sizes = self.comparison.question.contrasts[-1], self._found, []
        precision, tail = found["precision"], PairNull(found["log_p"][-1])
        variance = np.median(found["edges.variances"][-1]) if len(found["edges.genes"]) else 1
        for pattern, ratio in zip(contrast.patterns(precision), found["ratios"][-1], strict=False):
            score = abs(contrast.separation(pattern, precision)) / np.sqrt(variance)
            needed = tail.needed(alpha * self._budget.shares(STACKED_GRID, ratio))
            sizes.append(detectable(needed, score, pattern @ precision / np.sqrt(precision.sum())))
        return max(sizes)
