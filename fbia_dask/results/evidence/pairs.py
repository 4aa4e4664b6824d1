"""The estimates behind any pair of genes, called or not."""

from dataclasses import replace
from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import special

from fbia_dask.errors import InputError
from fbia_dask.method.counted import COUNTED
from fbia_dask.method.preparation.standardise import COLLINEAR
from fbia_dask.method.scoring.psi import Block, pair_correlations, rank_blocks
from fbia_dask.pipeline.records.outcome import CHOLESKY
from fbia_dask.pipeline.tasks.factorise import load_blocks
from fbia_dask.results.finished import FinishedRun
from fbia_dask.results.naming.gene_names import Names
from fbia_dask.results.tables.adjustment import ADJUSTED_FOR
from fbia_dask.results.tables.expression import read_conditions
from fbia_dask.results.tables.selection import Selection
from fbia_dask.results.tables.table import Table, concatenate, condition_table

CONFIDENCE = 0.95
_MOST_PAIRS = 2500


class Conditioning(NamedTuple):
    """One pair in one condition. Both arrays are (2, samples), in standard deviations."""

    separator: list[int]
    weights: list[float]
    """Of the separator's genes."""
    before: np.ndarray
    after: np.ndarray
    """What the separator leaves of each gene."""

    @property
    def counted(self) -> int:
        return sum(weight > COUNTED for weight in self.weights)


def interval(rho: np.ndarray, freedom: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Fisher's, where `freedom` is the effective samples less the separator's rank and 3."""
    reach = special.ndtri((1 + CONFIDENCE) / 2) / np.sqrt(np.maximum(freedom, 1e-9))
    return np.tanh(np.arctanh(rho) - reach), np.tanh(np.arctanh(rho) + reach)


def _left_by(given: np.ndarray, weights: np.ndarray, values: np.ndarray) -> np.ndarray:
    """What the `given` unit rows leave of each row. Their correlations are the partial ones.

    With all weights 1, these are the residuals of least squares.
    """
    if not len(given):
        return values
    # The noise that a weight stands for is one more sample, which only that gene has.
    noisy = np.vstack([given.T, np.diag(np.sqrt(1 / weights - 1))])
    basis, sizes, _ = np.linalg.svd(noisy, full_matrices=False)
    real = basis[: given.shape[1], sizes**2 > COLLINEAR]
    axes, roots, _ = np.linalg.svd(real, full_matrices=False)
    # The share roots² of the variance along an axis goes, and the values keep the root of the rest.
    left = np.sqrt(np.where(1 - roots**2 > COLLINEAR, 1 - roots**2, 0))
    return values - values @ axes * (1 - left) @ axes.T


class PairReader:
    """Pairs are given with a < b."""

    def __init__(self, run: FinishedRun) -> None:
        self.run, self.conditions = run, read_conditions(run)
        files, tiling, count = run.outcome.files[CHOLESKY], run.tiling, len(run.conditions)

        @cache
        def blocks(index: int) -> list[Block]:
            return load_blocks(run.path, files[index], tiling.block(index).start, count)

        @cache
        def places(row: int, column: int, k: int) -> tuple[np.ndarray, np.ndarray]:
            return rank_blocks(blocks(row)[k], blocks(column)[k])

        self._blocks, self._places = blocks, places

    def estimates(self, a: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(pairs, conditions): ρ, NaN if untested or with a discrete node, and its freedom."""
        size = self.run.tiling.size
        rho, freedom = np.zeros((2, len(a), len(self.conditions)))
        tile = a // size * self.run.tiling.n_blocks + b // size
        for number in np.unique(tile).tolist():
            at = np.flatnonzero(tile == number)
            rows, columns = map(self._blocks, divmod(number, self.run.tiling.n_blocks))
            for k, condition in enumerate(self.conditions):
                ends = a[at] % size, b[at] % size
                rho[at, k], ranks = pair_correlations(condition.vectors, rows[k], columns[k], *ends)
                freedom[at, k] = condition.n - ranks - 3
        rho[b >= self.conditions[0].genes] = np.nan
        rho[~(self.run.tested[:, a] & self.run.tested[:, b]).T] = np.nan
        return rho, freedom

    def conditioning(self, a: int, b: int, k: int) -> Conditioning:
        (row, i), (column, j) = divmod(a, self.run.tiling.size), divmod(b, self.run.tiling.size)
        row_places, column_places = self._places(row, column, k)
        owner, at = (row, i) if row_places[i] < column_places[j] else (column, j)
        block, vectors = self._blocks(owner)[k], self.conditions[k].vectors
        own = slice(*block.cholesky.offsets[at : at + 2])
        members, weights = block.cholesky.members[own], block.cholesky.weights[own]
        others = (members != a) & (members != b)
        given, before = vectors[members[others]], vectors[[a, b]] * np.sqrt(vectors.shape[1] - 1)
        after = _left_by(given, weights[others], before)
        separator = [gene for gene in block.neighbours[at].tolist() if gene not in (-1, a, b)]
        separator = separator if self.run.tested[k, [a, b]].all() else []
        return Conditioning(separator, weights[others][: len(separator)].tolist(), before, after)


def named_pairs(selection: Selection, a: Names, b: Names) -> list[tuple[int, int]]:
    """Each of the first genes with each of the second: a label may stand for several."""
    first, second = selection.names.resolve(a), selection.names.resolve(b)
    if len(first) * len(second) > _MOST_PAIRS:
        raise InputError(
            f"That is {len(first) * len(second):,} pairs, and at most {_MOST_PAIRS:,} are shown. "
            "For the edges of many genes, use `fbia edges --gene`."
        )
    pairs = sorted(
        {(min(pair), max(pair)) for pair in product(first, second) if pair[0] != pair[1]}
    )
    if not pairs:
        raise InputError(f"Both genes are {selection.names.shown[first[0]]}. Name two genes.")
    selection.tell_of_untested(sorted({*first, *second}))
    return pairs


def evidence_table(selection: Selection, pairs: list[tuple[int, int]]) -> Table:
    """One row for each pair and selected condition."""
    run, reader, chosen = selection.run, PairReader(selection.run), np.array(selection.conditions)
    rho, freedom = reader.estimates(*np.array(pairs).T)
    low, high = interval(rho, freedom)
    separators: list[str] = []
    weights: list[str] = []
    batches = []
    for at, (a, b) in enumerate(pairs):
        shown = [reader.conditioning(a, b, k) for k in selection.conditions]
        marginal = np.array([x @ y / (len(x) - 1) for x, y in (each.before for each in shown)])
        measures = {
            "correlation": np.where(np.isnan(rho[at, chosen]), np.nan, marginal),
            "partial_correlation": rho[at, chosen],
            "low": low[at, chosen],
            "high": high[at, chosen],
        }
        test = {name: values[chosen] for name, values in run.pair(a, b).items()}
        batches.append(
            {"gene_a": np.full(len(chosen), a), "gene_b": np.full(len(chosen), b)}
            | {"condition": chosen, "n": np.array([run.conditions[k].n for k in chosen])}
            | {name: values.astype(np.float32) for name, values in measures.items()}
            | test
            | {"called": (test["q_value"] <= selection.level).astype(np.int8)}
            | {"separator": (texts := len(separators) + np.arange(len(chosen)))}
            | {ADJUSTED_FOR: np.array([each.counted for each in shown], np.int32)}
            | {"tested": (run.tested[chosen, a] & run.tested[chosen, b]).astype(np.int8)}
            | {"separator_weights": texts}
        )
        weights += [", ".join(f"{weight:.4g}" for weight in each.weights) for each in shown]
        separators += [", ".join(selection.names.shown[g] for g in s.separator) for s in shown]
    rows = concatenate(batches)
    names = {"gene_a": run.genes, "gene_b": run.genes, "separator": separators}
    table = condition_table(run, tuple(rows), [rows], **names, separator_weights=weights)
    return replace(table, last=(ADJUSTED_FOR, "tested", "separator_weights"), by_name=True)
