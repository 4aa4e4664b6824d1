"""The paper's gene filter: genes whose mean differs between groups at some time."""

from collections.abc import Iterator, Sequence
from itertools import combinations

import numpy as np

from fbia_dask.errors import InputError
from fbia_dask.inputs.cleaning.storage import Values, dense, is_sparse
from fbia_dask.inputs.names import MISSING, counted, repeated
from fbia_dask.inputs.study import Condition
from fbia_dask.notices import Notice, some

_FEWEST_PAIRS = 3
_BLOCK_VALUES = 2**22


def differs(
    conditions: Sequence[Condition],
    matrices: Sequence[Values],
    designs: Sequence[np.ndarray],
    level: float,
    paired: str | None,
    notices: list[Notice],
) -> np.ndarray:
    """Which genes pass. Without groups, the conditions are compared with one another.

    `designs` are covariates to adjust for, in columns that the conditions share.
    """
    from fbia_dask.method.testing.fdr import WIDE_BULK, fit_test
    from fbia_dask.method.testing.histogram import count_scores

    if len(conditions) < 2:
        raise InputError("--differential compares groups or conditions, but there is only one.")
    column = None if paired is None else conditions[0].sheet.find(paired, "--paired")
    passed = np.zeros(matrices[0].shape[1], dtype=bool)
    unmatched: set[tuple[int, int]] = set()
    for a, b in combinations(range(len(conditions)), 2):
        if conditions[a].group is not None and conditions[a].time != conditions[b].time:
            continue
        if column is None:
            design = np.vstack([designs[a], designs[b]])
            parts = [welch_scores(x, y, design) for x, y in _blocks(matrices[a], matrices[b])]
        else:
            rows_a, rows_b = _matched_rows(conditions[a], conditions[b], column)
            design = designs[a][rows_a] - designs[b][rows_b]
            blocks = _blocks(matrices[a][rows_a], matrices[b][rows_b])
            parts = [paired_scores(x - y, design) for x, y in blocks]
            for k, rows in ((a, rows_a), (b, rows_b)):
                unmatched |= {(k, row) for row in set(range(len(designs[k]))).difference(rows)}
        scores = np.concatenate(parts)
        test = fit_test(count_scores(scores, two_sided=True), test="mixture", two_sided=True)
        passed |= test.q_values(scores) <= level
        if test.test != "mixture":
            text = "The gene filter used Benjamini–Hochberg, as the mixture could not be fitted."
            notices.append(Notice("info", text))
        elif test.bulk_scale > WIDE_BULK:
            text = "Many genes differ a little; the gene filter keeps those that stand out."
            notices.append(Notice("info", text))
    if unmatched:
        names = [conditions[k].samples[row] for k, row in sorted(unmatched)]
        text = (
            f"The gene filter did without {counted(len(names), 'sample')} with no partner in "
            f"{column!r}: {some(names)}."
        )
        notices.append(Notice("warning", text))
    return passed


def _matched_rows(a: Condition, b: Condition, column: str) -> tuple[list[int], list[int]]:
    rows = []
    for condition in (a, b):
        cells = condition.sheet.columns[column]
        if twice := repeated(cell for cell in cells if cell not in MISSING):
            raise InputError(
                f"--paired: {condition.name!r} has several samples with {column!r} {some(twice)}. "
                "Each pair must have one sample in each group at a time."
            )
        rows.append({cell: row for row, cell in enumerate(cells) if cell not in MISSING})
    pairs = sorted(rows[0].keys() & rows[1].keys())
    if len(pairs) < _FEWEST_PAIRS:
        raise InputError(
            f"--paired: {a.name!r} and {b.name!r} share {counted(len(pairs), 'value')} of "
            f"{column!r}, and a paired test needs {_FEWEST_PAIRS}. Name a column that is equal "
            "within each matched pair, or leave out --paired."
        )
    return [rows[0][pair] for pair in pairs], [rows[1][pair] for pair in pairs]


def _blocks(a: Values, b: Values) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield the two matrices' values for the same few genes at a time, as dense arrays."""
    a, b = (matrix.tocsc() if is_sparse(matrix) else matrix for matrix in (a, b))
    width = 1 + _BLOCK_VALUES // (a.shape[0] + b.shape[0])
    for start in range(0, a.shape[1], width):
        yield dense(a[:, start : start + width]), dense(b[:, start : start + width])


def _effect(
    values: np.ndarray, groups: np.ndarray, contrast: list[int], design: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Fit the means of `groups` (n, groups) beside the covariates.

    Returns each sample's weight in the contrast of those means, the residuals, and each sample's
    degrees of freedom. A covariate that only tells the groups apart is left out.
    """
    means = np.linalg.pinv(groups)
    weights, basis = contrast @ means, groups / np.linalg.norm(groups, axis=0)
    if design is not None and design.any():
        design = design[:, design.any(axis=0)]
        design = design / np.linalg.norm(design, axis=0)
        axes, lengths, turns = np.linalg.svd(design - groups @ (means @ design), False)
        if (kept := lengths > 1e-7).sum() < len(groups) - len(contrast) - 1:
            weights = weights - axes[:, kept] @ (turns[kept] @ (weights @ design) / lengths[kept])
            basis = np.hstack([basis, axes[:, kept]])
    return weights, values - basis @ (basis.T @ values), 1 - np.square(basis).sum(axis=1)


def welch_scores(a: np.ndarray, b: np.ndarray, design: np.ndarray | None = None) -> np.ndarray:
    """Welch's t-test of each column, as a normal score. `design` has the rows of a, then of b."""
    values, groups = np.vstack([a, b]), np.repeat(np.eye(2), [len(a), len(b)], axis=0)
    weights, residuals, shares = _effect(values, groups, [1, -1], design)
    freedoms = np.maximum(shares @ groups, 1)[:, None]
    errors = (weights**2 @ groups)[:, None] * (groups.T @ residuals**2) / freedoms
    error = np.maximum(errors.sum(axis=0), np.finfo(np.float64).tiny)
    inverse = np.maximum(((errors / error) ** 2 / freedoms).sum(axis=0), 1 / len(values))
    return _normal_scores(weights @ values, error, 1 / inverse)


def paired_scores(differences: np.ndarray, design: np.ndarray | None = None) -> np.ndarray:
    """The paired t-test of each column, as a normal score. `design` holds differences too."""
    weights, residuals, shares = _effect(differences, np.ones((len(differences), 1)), [1], design)
    error = weights @ weights * np.square(residuals).sum(axis=0) / shares.sum()
    return _normal_scores(weights @ differences, error, shares.sum())


def _normal_scores(
    mean: np.ndarray, squared_error: np.ndarray, freedom: np.ndarray | int
) -> np.ndarray:
    from scipy.special import ndtri, stdtr

    tiny = np.finfo(np.float64).tiny
    tail = stdtr(freedom, -np.abs(mean) / np.sqrt(np.maximum(squared_error, tiny)))
    return (-np.sign(mean) * ndtri(np.maximum(tail, tiny))).astype(np.float32)
