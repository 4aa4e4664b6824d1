"""Who each sample came from, and what to do with several samples of one subject in a condition."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from fbia_dask.errors import InputError
from fbia_dask.inputs.cleaning.storage import Values, has_gaps, mapped
from fbia_dask.inputs.cleaning.variables import Variable
from fbia_dask.inputs.names import MISSING, counted, repeated
from fbia_dask.inputs.study import Condition
from fbia_dask.notices import Notice, some
from fbia_dask.options.cleaning import Cleaning

MANY_SAMPLES = 10
"""From this many a subject and condition, on average, the network is sought within subjects."""


def with_donors_as_covariate(
    conditions: Sequence[Condition], cleaning: Cleaning, notices: list[Notice]
) -> Cleaning:
    """A subject with many samples, as a donor has cells, is adjusted for like a batch."""
    if cleaning.subject is None:
        return cleaning
    sheet = conditions[0].sheet
    column = sheet.find(cleaning.subject, "--subject")
    named = [[s for s in c.sheet.columns[column] if s not in MISSING] for c in conditions]
    each = sum(map(len, named)) / max(sum(len(set(subjects)) for subjects in named), 1)
    others = [name for name in cleaning.covariates if sheet.find(name, "--covariates") != column]
    if each < MANY_SAMPLES and len(others) == len(cleaning.covariates):
        return cleaning
    text = (
        f"A subject has {each:,.0f} samples in a condition, on average, so {column!r} is adjusted "
        "for: the networks are those within subjects."
    )
    account = f"Subjects ({column}) were regressed out, so the networks are those within subjects."
    notices.append(Notice("info", text, "adjustment", account))
    labels = (*cleaning.categorical, column)
    return replace(cleaning, subject=None, covariates=(*others, column), categorical=labels)


def subject_column(conditions: Sequence[Condition], wanted: str | None) -> str | None:
    if wanted is None:
        return None
    column = conditions[0].sheet.find(wanted, "--subject")
    for condition in conditions:
        pairs = zip(condition.samples, condition.sheet.columns[column], strict=True)
        if blank := [sample for sample, subject in pairs if subject in MISSING]:
            raise InputError(f"Column {column!r} names no subject for {some(blank)}. Fill it in.")
    return column


@dataclass(frozen=True)
class Replicates:
    """One condition's samples by subject, to be averaged."""

    subject_of: np.ndarray
    """(samples,) numbers from 0, in the order of the subjects' names."""

    def mean(self, matrix: Values) -> Values:
        """Average each subject's rows, ignoring missing values, into (subjects, columns)."""
        n = len(self.subject_of)
        members = sparse.csr_array((np.ones(n), (self.subject_of, np.arange(n))))
        if not has_gaps(matrix):
            return mapped(members @ matrix, np.divide, np.bincount(self.subject_of))
        seen = members @ ~np.isnan(matrix)
        return members @ np.nan_to_num(matrix) / np.where(seen > 0, seen, np.nan)

    def basis(self, basis: np.ndarray) -> np.ndarray:
        """Average orthonormal covariates by subject. One that is then constant drops out."""
        means = self.mean(basis)
        directions, lengths, _ = np.linalg.svd(means - means.mean(axis=0), full_matrices=False)
        return np.ascontiguousarray(directions[:, lengths > 1e-7])

    def condition(self, condition: Condition, column: str, nodes: list[Variable]) -> Condition:
        """Return the condition with one row for each subject, named after the subject."""
        first = np.unique(self.subject_of, return_index=True)[1]
        for node in nodes:
            codes = node.codes(condition)
            if (split := np.flatnonzero(codes != codes[first][self.subject_of])).size:
                raise InputError(
                    f"Subject {condition.sheet.columns[column][split[0]]!r} has samples that "
                    f"differ in the node {node.column!r} in {condition.name!r}, so they cannot be "
                    "averaged. Keep one sample of each subject, or omit the node."
                )
        sheet = condition.sheet.take(first.tolist())
        values = self.mean(condition.values)
        return replace(condition, samples=sheet.columns[column], values=values, sheet=sheet)


def find_replicates(
    conditions: Sequence[Condition], column: str | None, notices: list[Notice]
) -> dict[int, Replicates]:
    """Find the subjects that have several samples in a condition, and say they are averaged.

    The result has an entry for each such condition, keyed by its position.
    """
    if column is None:
        return {}
    subjects = {k: c.sheet.columns[column] for k, c in enumerate(conditions)}
    subjects = {k: names for k, names in subjects.items() if repeated(names)}
    if subjects:
        twice = sorted({name for names in subjects.values() for name in repeated(names)})
        text = (
            f"Averaged the samples that {counted(len(twice), 'subject')} gave within one "
            f"condition, since they are not independent: {some(twice)}. For the network within "
            f"subjects, use --covariates {column} instead."
        )
        account = (
            f"For {counted(len(twice), 'subject')}, several samples within a condition were "
            "averaged after any change of scale, and count as one."
        )
        notices.append(Notice("warning", text, "samples", account))
    return {k: Replicates(np.unique(s, return_inverse=True)[1]) for k, s in subjects.items()}
