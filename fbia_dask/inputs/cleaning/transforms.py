"""Changes of scale, chosen by the user or by what the values look like."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from fbia_dask.errors import InputError
from fbia_dask.inputs.cleaning.depth import (
    Depth,
    damped,
    depth_columns,
    depth_of_counts,
    depth_of_logarithms,
)
from fbia_dask.inputs.cleaning.kinds import Appearance, Kind, appearance, scale_notices
from fbia_dask.inputs.cleaning.library_sizes import size_factors, spurious_correlation, totals
from fbia_dask.inputs.cleaning.normalised import recovered_counts, with_zeros_restored
from fbia_dask.inputs.cleaning.storage import (
    Values,
    dense,
    entries,
    first_place,
    is_sparse,
    mapped,
    zeros,
)
from fbia_dask.inputs.cleaning.threads import over_matrices
from fbia_dask.inputs.cleaning.variables import without_samples
from fbia_dask.inputs.names import counted
from fbia_dask.inputs.study import Condition
from fbia_dask.notices import Notice, some

_FEW_GENES = 100
"""With fewer, what the genes share may well be biology, and not the size of the sample."""
_CHOICES = {
    Kind.COUNTS: "log-cpm",
    Kind.ESTIMATED: "log-cpm",
    Kind.UMI: "umi",
    Kind.NORMALISED_CELLS: "umi",
    Kind.PER_MILLION: "log",
    Kind.ABUNDANCES: "log",
    Kind.INTENSITIES: "log",
}
_FLAGRANT = 0.1
"""Errors of size that correlate unrelated genes by more than this are corrected unasked."""
_OWN_ERROR = 3
"""Size factors err too, and so correlate unrelated genes by up to this over their number."""


@dataclass(frozen=True)
class Transform:
    steps: tuple[str, ...]
    """With `auto` as what it chose, and without `none`."""
    kind: Kind
    chosen: bool
    """Whether `auto` chose."""
    zeros_were_gaps: bool

    @property
    def suits_cells(self) -> bool:
        return _CHOICES.get(self.kind) == "umi"

    @property
    def unit(self) -> str | None:
        """What a transformed value of 1 stands for, if the values are abundances of RNA."""
        if self.steps[:1] == ("log-cpm",):
            return "1 CPM"
        per_million = self.kind in (Kind.PER_MILLION, Kind.ABUNDANCES)
        return "1 TPM or FPKM" if per_million and self.steps[:1] == ("log",) else None


class Rescaled(NamedTuple):
    matrices: list[Values]
    steps: tuple[str, ...]
    depth: Depth | None = None
    """With `umi`, which is finished once genes have been selected."""
    sizes: list[np.ndarray] | None = None
    """With `log-cpm`, the library sizes by which each condition's samples were divided."""
    pending: Callable[[Values], Values] | None = None
    """What is still to be applied to `matrices`, value by value. Few genes may be left by then."""


def choose_transform(
    conditions: list[Condition], genes: Sequence[str], asked: Sequence[str], notices: list[Notice]
) -> tuple[list[Condition], Transform]:
    """Choose the transform from what was `asked` and from what the values look like.

    Returns the conditions as that transform reads them, and the transform.
    """
    seen = appearance([condition.values for condition in conditions])
    kind, fitting = seen.kind, _CHOICES.get(seen.kind, "none")
    named = [step for step in asked if step not in ("auto", "none")]
    # A named change of scale leaves `auto` nothing to do.
    chosen = "auto" in asked and named in ([], ["nonparanormal"])
    steps = tuple([fitting] * (chosen and fitting != "none") + named)
    notices += [_choice_notice(seen)] if chosen else _misfit_notices(kind, steps)
    notices += scale_notices(seen, conditions)
    if chosen and kind is Kind.LOGGED and (recorded := depth_columns(conditions[0].sheet)):
        text = (
            f"The column {recorded[0]!r} suggests single cells, but their zeros are gone, as after "
            "regression or integration. Depth may look like edges: name the counts with --layer."
        )
        notices.append(Notice("warning", text))
    if seen.zeros_are_gaps:
        conditions = _with_gaps(conditions, asked, notices)
    if "umi" in steps:
        if not chosen and kind is not Kind.NORMALISED_CELLS:
            _refuse_negative("umi", conditions, genes, [c.values for c in conditions])
        conditions, kind = _as_cells(conditions, kind, notices)
    return conditions, Transform(steps, kind, chosen, seen.zeros_are_gaps and "none" not in asked)


def _choice_notice(looks: Appearance) -> Notice:
    kind, seen = looks.kind, f"The values look like {looks.kind.value}"
    rivals = [other for other in looks.nearly if _CHOICES.get(other) != _CHOICES.get(kind)]
    if rivals and (kind in _CHOICES or kind is Kind.LOGGED):
        taken, other = (_CHOICES.get(each, "none") for each in (kind, rivals[0]))
        text = (
            f"{seen}, but nearly like {rivals[0].value}, so a few samples more or fewer could "
            f"change the network. Confirm --transform {taken}, or choose --transform {other}."
        )
        return Notice("warning", text)
    if kind in _CHOICES:
        return Notice("info", f"{seen}; if they are not, use --transform none or another.")
    if kind is Kind.LOGGED:
        return Notice("info", f"{seen}, and were not transformed.")
    remedy = (
        "Put all on one scale, or confirm them with --transform none."
        if kind in (Kind.MIXED, Kind.PARTLY_LOGGED)
        else "Choose a --transform: log-cpm for bulk counts, umi for single cells, log for "
        "intensities, shares or TPM, or none to confirm them."
    )
    return Notice("warning", f"{seen}, and were not transformed. {remedy}")


def _misfit_notices(kind: Kind, steps: tuple[str, ...]) -> list[Notice]:
    fitting = _CHOICES.get(kind)
    if (fitting == "umi" and "umi" not in steps) or (
        fitting == "log-cpm" and steps == ("nonparanormal",)
    ):
        better = ",".join([fitting, *(step for step in steps if step == "nonparanormal")])
        text = (
            f"The values look like {kind.value}. If so, differences in library size will look "
            f"like edges: use --transform {better}."
        )
        return [Notice("warning", text)]
    return []


def _with_gaps(
    conditions: list[Condition], asked: Sequence[str], notices: list[Notice]
) -> list[Condition]:
    count = sum(zeros(condition.values) for condition in conditions)
    found = f"Found {counted(count, 'zero')} among large intensities, where 0 means 'not measured'."
    if "none" in asked:
        remedy = "Taken as values, they give false edges: leave out --transform none, or write NA."
        notices.append(Notice("warning", f"{found} {remedy}"))
        return conditions
    account = f"Zeros ({count:,}) were taken as missing values."
    notices.append(Notice("warning", f"{found} They count as missing values.", "scale", account))
    return [replace(c, values=np.where((x := dense(c.values)) == 0, np.nan, x)) for c in conditions]


def _as_cells(
    conditions: list[Condition], kind: Kind, notices: list[Notice]
) -> tuple[list[Condition], Kind]:
    matrices = [condition.values for condition in conditions]
    if kind in (Kind.NORMALISED_CELLS, Kind.LOGGED, Kind.UNCLEAR, Kind.PER_MILLION):
        if (counts := recovered_counts(matrices)) is not None:
            matrices, kind = counts, Kind.UMI
            text = "Recovered the counts from the normalised values."
            account = "Counts were recovered from the normalised values."
            notices.append(Notice("info", text, "scale", account))
        else:
            matrices, kind = with_zeros_restored(matrices), Kind.NORMALISED_CELLS
            text = (
                "The counts cannot be recovered, so depth is judged by the genes that each cell "
                "detects. Raw counts give a better network: name them with --layer."
            )
            account = "The values were normalised already, so depth was judged by detected genes."
            notices.append(Notice("warning", text, "scale", account))
    conditions = [replace(c, values=m) for c, m in zip(conditions, matrices, strict=True)]
    filled = [_has_counts(matrix) for matrix in matrices]
    return without_samples(conditions, filled, "with no counts", notices), kind


def _has_counts(matrix: Values) -> np.ndarray:
    """Mark the samples that have a value above zero. No value may be negative."""
    return np.diff(matrix.indptr) > 0 if is_sparse(matrix) else np.asarray((matrix > 0).any(axis=1))


def rescaled(
    conditions: Sequence[Condition],
    genes: Sequence[str],
    transform: Transform,
    policy: str,
    notices: list[Notice],
) -> Rescaled:
    """Apply the steps of the transform that need every gene, such as scaling by library size.

    `policy` says how library sizes are estimated. The other steps wait until genes are selected.
    """
    matrices = [condition.values for condition in conditions]
    if "umi" in transform.steps:
        return _cells(conditions, transform, policy, notices)
    applied: list[str] = []
    libraries = None
    for step in transform.steps:
        if step in ("log", "log-cpm"):
            _refuse_negative(step, conditions, genes, matrices)
            by_total = step == "log-cpm"
            sizes = _divisors(conditions, matrices, by_total=by_total)
            wanted = policy == "robust" or (policy == "auto" and (by_total or transform.chosen))
            if wanted and (better := _better_sizes(matrices, sizes, policy, by_total, notices)):
                sizes = better
                applied.append("size-factors")
            if by_total:
                matrices = over_matrices(lambda m, own: mapped(m, _log_cpm, own), matrices, sizes)
                libraries = sizes
                text = "Applied log-CPM: log2(counts per million + 1)."
                account = "Counts were converted to log counts per million, as log2(CPM + 1)."
                notices.append(Notice("info", text, "scale", account))
                notices += _few_genes(len(genes))
            else:
                matrices = _logarithms(matrices, sizes, notices)
        applied.append(step)
    return Rescaled(matrices, tuple(applied), sizes=libraries)


def _cells(
    conditions: Sequence[Condition], transform: Transform, policy: str, notices: list[Notice]
) -> Rescaled:
    matrices = [condition.values for condition in conditions]
    if transform.kind is Kind.NORMALISED_CELLS:
        return Rescaled(matrices, transform.steps, depth_of_logarithms(matrices))
    told = len(notices)
    depth = depth_of_counts(conditions, policy, notices)
    if len(notices) == told:
        notices += _few_genes(matrices[0].shape[1])
    return Rescaled(matrices, transform.steps, depth, pending=partial(mapped, function=damped))


def _refuse_negative(
    step: str, conditions: Sequence[Condition], genes: Sequence[str], matrices: list[Values]
) -> None:
    for condition, matrix in zip(conditions, matrices, strict=True):
        if (entries(matrix) < 0).any():
            row, column = first_place(matrix, lambda x: x < 0)
            raise InputError(
                f"--transform {step} cannot take negative values, but gene {genes[column]!r} is "
                f"{matrix[row, column]:g} in sample {condition.samples[row]!r}. "
                "If the data are logarithms already, use --transform none."
            )


def _divisors(
    conditions: Sequence[Condition], matrices: list[Values], *, by_total: bool
) -> list[np.ndarray]:
    if not by_total:
        return [np.ones(len(condition.samples)) for condition in conditions]
    sizes = over_matrices(totals, matrices)
    for condition, size in zip(conditions, sizes, strict=True):
        if empty := [condition.samples[row] for row in np.flatnonzero(size == 0)]:
            raise InputError(
                f"log-CPM needs counts in every sample, but {some(empty)} of {condition.name!r} "
                "is all zeros. Remove it, or use --transform none if these are not counts."
            )
    return sizes


def _better_sizes(
    matrices: list[Values],
    plain: list[np.ndarray],
    policy: str,
    by_total: bool,
    notices: list[Notice],
) -> list[np.ndarray] | None:
    """Move the `plain` library sizes towards size factors, or return None to keep them.

    They move as far as they would otherwise cause correlation between genes.

    `auto` goes all the way or not at all. `robust` goes by degrees, so that no result jumps.
    """
    genes = matrices[0].shape[1]
    share = min(2 * genes / _FEW_GENES - 1, 1) if policy == "robust" else float(genes >= _FEW_GENES)
    if share <= 0:
        return None
    sizes, typical = size_factors(matrices)
    if not all(size.all() for size in sizes):
        return None
    correlation = spurious_correlation(sizes, plain, typical)
    if policy == "auto":
        share *= correlation > _FLAGRANT
    elif not by_total:  # totals err more than size factors, but given values may not err at all
        share *= 1 - _OWN_ERROR / max(genes * correlation, _OWN_ERROR)
    if not share:
        return None
    text = (
        "Samples are scaled by size factors that resist dominant genes. Without them, unrelated "
        f"genes would correlate by {correlation:.2g}."
    )
    part = f", applied at {share:.0%} of their strength" * bool(share < 0.995)
    account = f"Samples were scaled by size factors that resist dominant genes{part}."
    notices.append(Notice("info", text, "scale", account))
    scale = np.median(np.concatenate(plain) / np.concatenate(sizes))
    share = float(np.float32(share))  # so that the order of genes does not reach the result
    return [(a * scale) ** share * b ** (1 - share) for a, b in zip(sizes, plain, strict=True)]


def _log_cpm(counts: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    # Adding 1 after scaling keeps zeros equal. Added before, it would turn every gene
    # that is rarely detected into a copy of the library size.
    values = counts * (1e6 / sizes)
    values += 1
    return np.log2(values, out=values)


def _logarithms(
    matrices: list[Values], sizes: list[np.ndarray], notices: list[Notice]
) -> list[Values]:
    offset = float(any(map(zeros, matrices)))
    formula = "log2(x + 1), as there are zeros" if offset else "log2(x)"
    account = f"Values were transformed to log2({'x + 1' if offset else 'x'})."
    notices.append(Notice("info", f"Applied {formula}.", "scale", account))
    return [
        mapped(matrix, lambda x, size: np.log2(x / size + offset), each)
        for matrix, each in zip(matrices, sizes, strict=True)
    ]


def _few_genes(count: int) -> list[Notice]:
    text = (
        f"Library sizes from only {count} genes can create correlations: "
        "give the whole matrix and select with --genes."
    )
    return [Notice("warning", text)] if count < _FEW_GENES else []
