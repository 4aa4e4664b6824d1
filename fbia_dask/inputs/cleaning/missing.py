"""Expression values that are missing, infinite or repeated."""

from collections.abc import Sequence

import numpy as np

from fbia_dask.errors import InputError
from fbia_dask.inputs.cleaning.storage import contents, entries, first_place, has_gaps
from fbia_dask.inputs.cleaning.threads import over_matrices
from fbia_dask.inputs.cleaning.variables import without_samples
from fbia_dask.inputs.names import counted
from fbia_dask.inputs.study import Condition
from fbia_dask.notices import Notice

MOST_IMPUTED = 0.2
"""The share of a condition's samples in which a gene may be imputed."""
_LARGEST = 1e100
"""Beyond this, sums of squares come too close to overflowing."""


def refuse_infinite(conditions: Sequence[Condition], genes: Sequence[str]) -> None:
    for condition in conditions:
        values = condition.values
        ends = (end.reduce(entries(values), axis=None, initial=0) for end in (np.fmax, np.fmin))
        if any(abs(float(end)) > _LARGEST for end in ends):
            row, column = first_place(values, lambda x: np.abs(x) > _LARGEST)
            raise InputError(
                f"Gene {genes[column]!r} is {values[row, column]:g} in sample "
                f"{condition.samples[row]!r} of {condition.name!r}. Replace infinite and huge "
                "values by NA; if they are logarithms of zero, add 1 before taking logarithms."
            )


def refuse_missing(
    conditions: Sequence[Condition], genes: Sequence[str], positions: np.ndarray, tested: np.ndarray
) -> None:
    """Raise an InputError if a gene has a missing value in a condition where it is `tested`.

    Only the columns at `positions` are checked, and `genes` are their names.
    """
    for condition, own in zip(conditions, tested, strict=True):
        if len(gaps := np.argwhere(np.isnan(condition.values)[:, positions] & own)):
            row, column = gaps[0]
            raise InputError(
                f"Condition {condition.name!r} has {counted(len(gaps), 'missing value')}, first "
                f"for gene {genes[column]!r} in sample {condition.samples[row]!r}. "
                "Fill them in, or use --missing drop or --missing impute."
            )


def with_measured_samples(conditions: list[Condition], notices: list[Notice]) -> list[Condition]:
    """Leave out the samples that failed, whose gaps would otherwise cost most of the genes."""
    if not any(has_gaps(condition.values) for condition in conditions):
        return conditions
    gaps = [np.isnan(condition.values) for condition in conditions]
    usual = np.logical_and.reduce([each.mean(axis=0) < 0.5 for each in gaps])
    kept = [each[:, usual].sum(axis=1) <= usual.sum() / 2 for each in gaps]
    kept = [mask & ~each.all(axis=1) for mask, each in zip(kept, gaps, strict=True)]
    return without_samples(conditions, kept, "in which most genes are missing", notices)


def missing_shares(matrices: Sequence[np.ndarray]) -> np.ndarray:
    """Compute the share of samples in which each gene is missing, as (conditions, genes)."""
    return np.array([np.isnan(matrix).sum(axis=0) / len(matrix) for matrix in matrices])


def policy_for_zeros(matrices: Sequence[np.ndarray], notices: list[Notice]) -> str:
    """Choose how to treat zeros that stand for missing values.

    Their genes are dropped, unless that would lose most genes; then the zeros are imputed.
    """
    if np.mean(missing_shares(matrices).any(axis=0)) <= 0.5:
        return "drop"
    text = "Most genes have such zeros, so they are imputed, as with --missing impute."
    notices.append(Notice("warning", text))
    return "impute"


def imputed(matrix: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """Gaps filled with the gene's fit on the covariates: its mean, if there are none.

    The mean alone would give two genes that lack the same sample the same large residual.
    """
    gaps = np.isnan(matrix)
    if not basis.shape[1]:
        return np.where(gaps, np.nanmean(matrix, axis=0), matrix)
    design, filled = np.column_stack([np.ones(len(basis)), basis]), matrix.copy()
    for gene in np.flatnonzero(gaps.any(axis=0)):
        gap = gaps[:, gene]
        seen = matrix[~gap, gene]
        fit = np.linalg.lstsq(design[~gap], seen - seen.mean())[0]
        filled[gap, gene] = seen.mean() + design[gap] @ fit
    return filled


def identical_samples(conditions: Sequence[Condition]) -> list[Notice]:
    """Warn of one measurement entered under two names."""
    if conditions[0].values.shape[1] < 20:  # few genes agree by chance
        return []
    first_seen: dict[int, str] = {}
    copies = []
    hashes = over_matrices(lambda x: list(map(hash, contents(x))), [c.values for c in conditions])
    for condition, own in zip(conditions, hashes, strict=True):
        for name, signature in zip(condition.samples, own, strict=True):
            label = f"{name!r} of {condition.name!r}"
            if (earlier := first_seen.setdefault(signature, label)) != label:
                copies.append(f"{label} equals {earlier}")
    if not copies:
        return []
    text = (
        f"Found {counted(len(copies), 'sample')} with exactly the values of another: {copies[0]}. "
        "Copies count as independent evidence, so remove them."
    )
    return [Notice("warning", text)]
