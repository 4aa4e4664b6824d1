"""What kind of measurement the values are, judged by the values alone."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import Enum

import numpy as np

from fbia_dask.inputs.cleaning.scales import (
    LARGEST_LOG,
    LEAST_UNLOGGED,
    floor_of,
    is_skewed,
    logged_beside_unlogged,
)
from fbia_dask.inputs.cleaning.storage import (
    Values,
    dense,
    detections,
    entries,
    has_gaps,
    is_sparse,
    row_blocks,
    without_gaps,
    zeros,
)
from fbia_dask.inputs.cleaning.threads import over_matrices
from fbia_dask.inputs.study import Condition
from fbia_dask.notices import Notice

_PROBED_VALUES = 500_000  # enough to know a share to a tenth of a percent
_LARGEST_SCORE = 20
"""Whole numbers that stay below this are as likely genotypes, grades or rounded logarithms."""
_LEAST_INTENSITY = 100  # counts come down to 1, but instruments have a floor of noise
_LEAST_LOG_INTENSITY = 4  # about the natural logarithm of that floor
_WHOLE_ESTIMATES = 0.2  # genes with no shared reads keep whole counts
_SHALLOW_LIBRARY = 1e6  # below it one count exceeds 1 CPM, and log-CPM puts a gulf after zero
_SHALLOW_ZEROS = 0.05  # with fewer zeros, that gulf touches few values
_SMALL_COUNT = 15  # up to here, sampling noise rivals the variation between samples
_MOST_GENES_IN_A_CELL = 12_000  # a bulk sample mixes cells, and so detects more
_CELLS_ZEROS = 0.6  # bulk samples detect about half of all annotated genes
_FEWEST_CELLS = 20  # in fewer, a gene's dependence on depth cannot be fitted
_NEAR = 1.1
"""Values are near another kind if moving the limits by this factor would give them that kind."""


class Kind(Enum):
    """A kind of measurement. Each value completes the sentence "The values look like ..."."""

    COUNTS = "raw counts"
    ESTIMATED = "estimated counts, as from salmon, RSEM or tximport"
    UMI = "UMI counts, or other shallow counts"
    NORMALISED_CELLS = "single cells that are already normalised"
    PER_MILLION = "TPM or CPM"
    ABUNDANCES = "FPKM or other abundances before taking logarithms"
    INTENSITIES = "raw intensities"
    LOGGED = "logarithms, or otherwise ready to use"
    SMALL_WHOLE = "small whole numbers, which may be counts, genotypes or grades"
    MIXED = "raw counts in some conditions only"
    PARTLY_LOGGED = "logarithms in some samples but not in others, so the scales differ"
    SUBTRACTED = "raw intensities less their background, which suit --transform nonparanormal"
    UNCLEAR = "small and skewed numbers, which may or may not be logarithms"


@dataclass(frozen=True)
class Appearance:
    kind: Kind
    zeros_are_gaps: bool = False
    """Whether nothing lies between zero and values so large that zero means "not measured"."""
    nearly: tuple[Kind, ...] = ()
    """The kinds that limits a little looser and a little stricter would give."""
    floors: tuple[float, ...] = ()
    """Of logarithms: the values other than 0 that mean "not detected"."""
    logged: Sequence[np.ndarray] = ()
    """If the scales differ: for each matrix, which samples are logarithms."""


def appearance(matrices: Sequence[Values]) -> Appearance:
    if logged := logged_beside_unlogged(matrices):
        return Appearance(Kind.PARTLY_LOGGED, logged=logged)
    floors = list(map(floor_of, matrices))
    if not any(floors):
        return _above_zero(matrices)
    # Ties at one floor would otherwise pass for the zeros of cells whose genes were scaled.
    if min(floors) < 0:
        shifted = [m - floor if floor else m for m, floor in zip(matrices, floors, strict=True)]
        sparse = sum(map(zeros, shifted)) > _CELLS_ZEROS * sum(np.prod(m.shape) for m in shifted)
        if sparse and (seen := _above_zero(shifted)).kind is Kind.NORMALISED_CELLS:
            return seen
    seen = Appearance(Kind.LOGGED) if min(floors) < 0 else _above_zero(matrices)
    return replace(seen, floors=tuple(sorted(set(floors) - {0})))


def scale_notices(seen: Appearance, conditions: Sequence[Condition]) -> list[Notice]:
    """Report a floor or a mix of scales in the values, whichever transform is chosen."""
    if seen.floors:
        floors = " and ".join(f"{floor:g}" for floor in seen.floors[:3])
        text = f"Many values are {floors}, the least. Like a zero, that means 'not detected'."
        return [Notice("info", text)]
    if seen.logged:
        pairs = [(c, own) for c, own in zip(conditions, seen.logged, strict=True) if own.any()]
        where = (f"{own.sum():,} of {len(own):,} samples of {c.name!r}" for c, own in pairs[:6])
        text = (
            f"No one transform suits scales that differ. Logarithms seem to be {', '.join(where)}."
        )
        return [Notice("warning", text)]
    return []


def _above_zero(matrices: Sequence[Values]) -> Appearance:
    """Judge what kind the values are, given that "not detected", if it occurs, is written as 0."""
    probes = over_matrices(lambda matrix: _probe(matrix, _PROBED_VALUES // len(matrices)), matrices)
    samples, leanings = max(matrix.shape[0] for matrix in matrices), (1, _NEAR, 1 / _NEAR)
    if any((entries(matrix) < 0).any() for matrix in matrices):
        tied = min(map(_tied_at_least, probes))
        scaled = [
            samples * lean >= _FEWEST_CELLS and tied * lean > 0.3 and _varied(probes)
            for lean in leanings
        ]
        kind, *nearly = (Kind.NORMALISED_CELLS if each else Kind.LOGGED for each in scaled)
        if kind is Kind.LOGGED and all(map(_never_logged, probes)):
            return Appearance(Kind.SUBTRACTED)
        return Appearance(kind, nearly=tuple(nearly))
    if not any((probe > 0).any() for probe in probes):
        return Appearance(Kind.LOGGED)
    values = _Profile(matrices, probes, samples)
    if values.low >= _LEAST_INTENSITY and values.may_have_gaps():
        return Appearance(Kind.INTENSITIES, zeros_are_gaps=True)
    if values.are_intensities():
        return Appearance(Kind.INTENSITIES)
    kind, *nearly = (values.kind_of_counts(x) or values.kind_of_fractions(x) for x in leanings)
    far_from_zero = values.low >= max(_LEAST_LOG_INTENSITY, values.largest / 3)
    gaps = kind is Kind.LOGGED and far_from_zero and values.may_have_gaps()
    return Appearance(kind, gaps, tuple(nearly))


class _Profile:
    """Summaries of values that are not negative.

    A `lean` above 1 moves each limit by that factor in favour of cells and of taking logarithms.
    """

    def __init__(self, matrices: Sequence[Values], probes: list[np.ndarray], samples: int) -> None:
        self.matrices, self.probes, self.samples = matrices, probes, samples
        self.positive = np.concatenate([probe[probe > 0] for probe in probes])
        self.low, self.middle = np.quantile(self.positive, [0.002, 0.5])
        self.largest = max(np.fmax.reduce(entries(m), axis=None, initial=0) for m in matrices)
        self.whole = over_matrices(_whole_share, probes)
        self.has_zeros = any(map(zeros, matrices))
        self.unseen, self.dropouts = np.median(np.hstack(list(map(_zero_shares, probes))), axis=1)
        totals = np.concatenate([np.nansum(probe, axis=1) for probe in probes])
        self.total = np.median(totals)
        self.per_million = abs(np.quantile(totals, [0.1, 0.9]) / 1e6 - 1).max() < 0.02
        self.found = np.median(np.concatenate(list(map(_found, probes))))
        self.stepped = self.may_be_cells(_NEAR) and _stepped(probes)

    def may_be_cells(self, lean: float) -> bool:
        enough, few = (
            self.samples * lean >= _FEWEST_CELLS,
            self.found < _MOST_GENES_IN_A_CELL * lean,
        )
        return bool(enough and few and self.unseen * lean >= _SHALLOW_ZEROS)

    def may_have_gaps(self) -> bool:
        """Whether the zeros may stand for missing values.

        Scaled-up counts are ruled out, since a shallow cell leaves the same room above zero as an
        intensity.
        """
        scaled_up = self.per_million or (self.stepped and self.may_be_cells(1))
        return bool(self.has_zeros and not scaled_up and _scattered_zeros(self.matrices))

    def are_intensities(self) -> bool:
        """Whether the values are intensities, which all stay above an instrument's floor.

        So may the counts of well-expressed genes, but those are whole numbers and have no gaps.
        """
        if self.low < _LEAST_INTENSITY or self.per_million:
            return False
        if max(self.whole) < _WHOLE_ESTIMATES:
            return bool(self.largest > 10 * self.low)
        gaps = any(has_gaps(probe[:, ~np.isnan(probe).all(axis=0)]) for probe in self.probes)
        return bool(gaps or self.low >= 100 * _LEAST_INTENSITY)

    def kind_of_counts(self, lean: float) -> Kind | None:
        small = self.unseen * lean >= _SHALLOW_ZEROS or self.middle <= _SMALL_COUNT * lean
        shallow = self.samples * lean >= _FEWEST_CELLS and (
            (self.total < _SHALLOW_LIBRARY * lean and small) or self.dropouts * lean > 0.2
        )
        if min(self.whole) == 1:
            if self.largest * lean > _LARGEST_SCORE:
                return Kind.UMI if shallow else Kind.COUNTS
            # Counts thin out towards their largest value; scores fill their scale.
            thinning = self.largest > 2 and np.mean(self.positive == self.largest) < 0.01 * lean
            return Kind.UMI if shallow and thinning else Kind.SMALL_WHOLE
        if min(self.whole) * lean < _WHOLE_ESTIMATES:
            return Kind.MIXED if max(self.whole) == 1 else None
        if self.largest * lean > LARGEST_LOG:
            return Kind.UMI if shallow else Kind.ESTIMATED
        return None

    def kind_of_fractions(self, lean: float) -> Kind:
        # Deep bulk loses no abundant gene.
        lost_in_cells = 0.01 if self.unseen * lean > _CELLS_ZEROS else 0.2
        if self.may_be_cells(lean) and (self.stepped or self.dropouts * lean > lost_in_cells):
            return Kind.NORMALISED_CELLS
        if self.per_million:
            return Kind.PER_MILLION
        if not all(is_skewed(probe, lean) for probe in self.probes):
            return Kind.LOGGED
        if self.largest * lean <= LEAST_UNLOGGED:
            doubtful = self.largest > min(LARGEST_LOG, 50 * self.middle)
            return Kind.UNCLEAR if doubtful else Kind.LOGGED
        if not self.has_zeros:
            return Kind.INTENSITIES
        return Kind.ESTIMATED if self.total * lean > 2 * _SHALLOW_LIBRARY else Kind.ABUNDANCES


def _probe(matrix: Values, values: int) -> np.ndarray:
    """Take a dense subset of the samples, with about `values` entries, to judge the matrix by.

    They are spread evenly by how many genes they detect, so the order of samples cannot matter.
    """
    n, genes = matrix.shape
    count = max(values // genes, _FEWEST_CELLS)
    if n <= count:
        return dense(matrix)
    filled = without_gaps(matrix)
    sums = np.concatenate([block.sum(axis=1) for block, _ in row_blocks(filled)])
    order = np.lexsort((sums.astype(np.float32), _found(filled)))
    return dense(matrix[order[(2 * np.arange(count) + 1) * n // (2 * count)]])


def _found(matrix: Values) -> np.ndarray:
    return np.diff(matrix.indptr) if is_sparse(matrix) else (matrix != 0).sum(axis=1)


def _whole_share(probe: np.ndarray) -> float:
    """Compute the share of positive values that are whole numbers.

    Values too large to show decimals do not count: in six significant digits, 123456.7 looks whole.
    """
    positive = probe[probe > 0]
    whole = positive == np.floor(positive)
    if (largest_fraction := positive[~whole].max(initial=0)) > 10:  # so not just an offset
        whole = whole[positive <= largest_fraction]
    return float(np.mean(whole)) if positive.size else 1.0


def _zero_shares(probe: np.ndarray) -> np.ndarray:
    """Compute each sample's share of zeros, as (2, samples).

    The first row is among the genes that are ever seen, and the second among the most abundant
    tenth.
    """
    means = np.nan_to_num(probe).mean(axis=0)
    seen = means > 0
    if not seen.any():
        return np.ones((2, len(probe)))
    abundant = means >= np.quantile(means[seen], 0.9)
    return np.array([(probe[:, genes] == 0).mean(axis=1) for genes in (seen, abundant)])


def _scattered_zeros(matrices: Sequence[Values]) -> bool:
    """Whether some gene is zero in some samples and not in others.

    Genes that are never seen and samples that failed are ignored, as they say nothing of what a
    zero means.
    """
    for matrix in matrices:
        found, working = detections(matrix), np.count_nonzero(_found(matrix))
        if ((found > 0) & (found < working)).any():
            return True
    return False


def _stepped(probes: Sequence[np.ndarray]) -> bool:
    """Whether the values look like counts that were scaled for each sample.

    A count of 1 is then the sample's least value: it recurs within a sample, and differs between
    samples.
    """
    values = np.vstack(probes)
    least = np.where(values > 0, values, np.inf).min(axis=1)
    again = (values == least[:, None]).sum(axis=1) - 1
    recurring = np.median(again / np.maximum(_found(values), 1))
    return bool(recurring > 0.05 and len(np.unique(least)) > len(least) / 4)


def _never_logged(probe: np.ndarray) -> bool:
    """Whether the values are too skewed and large to be logarithms, though some are negative."""
    return bool(np.mean(probe > LEAST_UNLOGGED) > 0.1 and is_skewed(probe))


def _tied_at_least(probe: np.ndarray) -> float:
    """The share of values that equal their gene's least, as zeros do once genes are scaled."""
    varying = probe[:, np.ptp(probe, axis=0) > 0]
    if not varying.size:
        return 0.0
    return float(((varying == varying.min(axis=0)).sum() - varying.shape[1]) / varying.size)


def _varied(probes: Sequence[np.ndarray]) -> bool:
    """Whether genes take many values, unlike standardised genotypes, which take three."""
    steps = np.diff(np.sort(np.vstack(probes), axis=0), axis=0) > 0
    return bool(np.quantile(steps.sum(axis=0), 0.95) > 5)
