"""From samples to rows that are independent, although subjects recur or give many cells.

These are the two strata of a repeated-measures analysis of variance. A trait that differs mostly
between subjects gets a row for each subject: its mean. One that varies within subjects gets a row
for each subject's own contrast, x̃ᵀy / |x̃|, where x̃ is what the subject's mean and the covariates
leave of the trait. With two paired conditions that is the paired t-test. Either way, the evidence
grows with the number of subjects, and not with that of their cells.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

_NOTHING = 1e-7  # of a unit column, what rounding leaves
# Either stratum gives a valid test. Subjects differ more than their own samples do, so the
# comparison within them wins even with less than half of a trait's variance.
_MOSTLY_WITHIN = 1 / 3


class Rows(NamedTuple):
    """A regression through the origin, with independent errors."""

    responses: np.ndarray
    """(rows, modules)"""
    design: np.ndarray
    """(rows, terms) of full rank. A single column that was given keeps its unit."""
    freedom: float
    within: bool
    squares: np.ndarray
    """(modules,) all that the trait could explain, also where the rows hold only a part of it."""


def basis_of(columns: np.ndarray) -> np.ndarray:
    """Orthonormal columns with the span of these, whose length is at most about 1."""
    directions, lengths, _ = np.linalg.svd(columns, full_matrices=False)
    return directions[:, lengths > _NOTHING]


def _without(values: np.ndarray, basis: np.ndarray) -> np.ndarray:
    return values - basis @ (basis.T @ values)


class Subjects:
    """(samples, modules) responses and (samples, columns) covariates, ready for any trait."""

    def __init__(
        self,
        responses: np.ndarray,
        covariates: np.ndarray,
        subjects: np.ndarray,
        visits: np.ndarray,
    ) -> None:
        """`subjects` and `visits` are codes. A subject's samples of one visit weigh as one."""
        self.codes = np.unique(subjects, return_inverse=True)[1]
        units = self.codes * (visits.max() + 1) + visits
        _, unit, sizes = np.unique(units, return_inverse=True, return_counts=True)
        self._roots = np.sqrt(1 / sizes[unit])[:, None]
        self._totals = np.bincount(self.codes, 1 / sizes[unit])[:, None]
        self._members = sparse.csr_array((self._roots[:, 0], (self.codes, np.arange(len(unit)))))
        self._responses = self._weighted(responses)
        self._covariates = basis_of(self._unit(covariates)[0])
        directions, self._inner, self._turn = np.linalg.svd(
            self._within(self._covariates), full_matrices=False
        )
        self._inner_axes = directions

    def __len__(self) -> int:
        return len(self._totals)

    def _weighted(self, values: np.ndarray) -> np.ndarray:
        return (values - np.average(values, axis=0, weights=self._roots[:, 0] ** 2)) * self._roots

    def _unit(self, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The weighted columns that vary, at length 1, and the lengths that they had."""
        varying = columns[:, np.ptp(columns, axis=0) > 0]
        weighted = self._weighted(varying) if varying.size else varying
        lengths = np.linalg.norm(weighted, axis=0)
        return weighted / lengths, lengths

    def _means(self, weighted: np.ndarray) -> np.ndarray:
        return self._members @ weighted / self._totals

    def _within(self, weighted: np.ndarray) -> np.ndarray:
        return weighted - self._members.T @ self._means(weighted)

    def _adjusted_means(self, weighted: np.ndarray) -> np.ndarray:
        """Centred, and free of the covariates whose effects show mostly within subjects.

        Those cost no subject's worth of evidence, as they would in a regression on the means.
        """
        inner = self._inner**2 > 0.5
        effects = self._inner_axes[:, inner].T @ weighted / self._inner[inner, None]
        means = self._means(weighted - self._covariates @ (self._turn[inner].T @ effects))
        return means - means.mean(axis=0)

    @cached_property
    def means(self) -> tuple[np.ndarray, np.ndarray]:
        """(subjects, modules) responses, and a basis of the covariates that they still hold."""
        outer = self._means(self._covariates @ self._turn[self._inner**2 <= 0.5].T)
        return self._adjusted_means(self._responses), basis_of(outer - outer.mean(axis=0))

    @cached_property
    def _means_left(self) -> np.ndarray:
        return _without(*self.means)

    @cached_property
    def _inner_squares(self) -> np.ndarray:
        covariates = self._inner_axes[:, self._inner > _NOTHING]
        return np.square(_without(self._within(self._responses), covariates)).sum(axis=0)

    def rows(self, trait: np.ndarray) -> Rows:
        """For (samples, columns) of numbers, or of levels' indicators."""
        columns, lengths = self._unit(trait)
        left = _without(columns, self._covariates)
        if np.square(self._within(left)).sum() > _MOSTLY_WITHIN * np.square(left).sum() + _NOTHING:
            return self._contrasts(columns, lengths)
        covariates = self.means[1]
        design = _full_rank(_without(self._adjusted_means(columns), covariates), lengths)
        freedom = len(self) - 1 - covariates.shape[1] - design.shape[1]
        return Rows(self._means_left, design, freedom, False, np.square(self._means_left).sum(0))

    def _contrasts(self, columns: np.ndarray, lengths: np.ndarray) -> Rows:
        covariates = self._inner_axes[:, self._inner > _NOTHING]
        design = _full_rank(_without(self._within(columns), covariates), lengths)
        unit = design / np.linalg.norm(design, axis=0)
        own = np.split(self._members.indices, self._members.indptr[1:-1])
        contrasts = sparse.block_diag([basis_of(unit[rows]).T for rows in own], format="csr")
        contrasts = contrasts[:, np.argsort(self._members.indices)]
        # The covariates were fitted to all samples, and use up their share of these rows.
        shared = contrasts @ covariates
        freedom = contrasts.shape[0] - design.shape[1] - np.square(shared).sum()
        responses = contrasts @ self._responses - shared @ (covariates.T @ self._responses)
        return Rows(responses, contrasts @ design, freedom, True, self._inner_squares)


def _full_rank(columns: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    basis = basis_of(columns)
    return columns * lengths if columns.shape[1] == basis.shape[1] == 1 else basis
