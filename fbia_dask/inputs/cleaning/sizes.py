"""Whether the conditions have enough samples, and which design would if they have not."""

import shlex
from collections import Counter

import numpy as np

from fbia_dask.errors import InputError
from fbia_dask.inputs.names import counted
from fbia_dask.inputs.sheet import as_number
from fbia_dask.inputs.study import Condition, Study
from fbia_dask.method.preparation.standardise import FEWEST_SAMPLES
from fbia_dask.notices import Notice

SMALL_SAMPLE = 15
"""Counts the samples of a condition, less the rank of its covariates."""


def check_sizes(
    study: Study,
    conditions: list[Condition],
    bases: list[np.ndarray],
    *,
    averaged: str | None = None,
) -> list[Notice]:
    """Refuse conditions with too few samples, and warn of those with few.

    `averaged` is the column of subjects, if each subject's samples were averaged.
    """
    too_few, few = [], []
    for read, condition, basis in zip(study.conditions, conditions, bases, strict=True):
        n, rank = basis.shape
        size = f"{condition.name!r} has {counted(n, 'subject' if averaged else 'sample')}"
        if n < len(read.samples) and not averaged:
            size += f" ({len(read.samples) - n} more left out for missing values)"
        if rank:
            size += f", less {rank} for covariates"
        if n - rank < FEWEST_SAMPLES:
            too_few.append(size)
        elif n - rank < SMALL_SAMPLE:
            few.append(size)
    if too_few:
        remedy = "Choose the other conditions with --order, or merge conditions"
        if np.median([len(read.samples) for read in study.conditions]) < FEWEST_SAMPLES:
            remedy = _larger_conditions(study) or remedy
        if any(basis.shape[1] for basis in bases):
            remedy += ", or use fewer covariates"
        if averaged:
            remedy = f"For the network within subjects, use --covariates {averaged} instead"
        raise InputError(
            f"Too few samples: {_first(too_few)}. A condition needs at least {FEWEST_SAMPLES}. "
            f"{remedy}."
        )
    text = (
        f"Very few samples: {_first(few)}. Below {SMALL_SAMPLE}, only strong edges can be found, "
        "and more are false than the stated rate, also in the conditions pooled with these."
    )
    return [Notice("warning", text)] if few else []


def _first(clauses: list[str]) -> str:
    rest = [f"and {len(clauses) - 5:,} more"] if len(clauses) > 5 else []
    return "; ".join(clauses[:5] + rest)


def _larger_conditions(study: Study) -> str | None:
    """Suggest flags that give enough samples, by pooling conditions and adjusting for them."""
    conditions, samples = study.conditions, sum(len(c.samples) for c in study.conditions)
    times = [c.time for c in conditions for _ in c.samples]
    groups = [str(c.group) for c in conditions for _ in c.samples]
    if len(conditions) == 1 or samples <= FEWEST_SAMPLES:
        return "The study needs more samples; if it has them, state --orientation"
    if not (column := _column_of(study, times)):
        return None
    name, numeric = shlex.quote(column), all(as_number(time) is not None for time in times)
    if numeric and 2 * len(set(times)) > samples:
        return (
            f"{column!r} is a continuous measurement, but --condition needs labels. Cut it into "
            f"a few classes in the sheet, or replace --condition {name} by --covariates {name}"
        )
    adjusted, terms = f"--covariates {name}", 1 if numeric else len(set(times)) - 1
    group = _column_of(study, groups)
    if group and min(Counter(groups).values()) - terms >= FEWEST_SAMPLES:
        return f"For one network of each group, use --condition {shlex.quote(group)} {adjusted}"
    if group:
        adjusted, terms = f"{adjusted},{shlex.quote(group)}", terms + len(set(groups)) - 1
    if samples - terms >= FEWEST_SAMPLES:
        return f"For one network of all {samples:,} samples, use {adjusted} and no --condition"
    return None


def _column_of(study: Study, labels: list[str]) -> str | None:
    """The column of the sheet that these labels of all samples came from."""
    sheets = [condition.sheet.columns for condition in study.conditions]
    for name in sheets[0]:
        if [cell for sheet in sheets for cell in sheet[name]] == labels:
            return name
    return None
