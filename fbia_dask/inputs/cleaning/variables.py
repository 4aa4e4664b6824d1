"""Columns of the sample sheet as covariates and as discrete nodes."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from fbia_dask.errors import InputError
from fbia_dask.inputs.cleaning.storage import Values, constant, is_sparse, variances
from fbia_dask.inputs.names import MISSING, counted, repeated
from fbia_dask.inputs.sheet import as_number, lookalike_labels, stacked
from fbia_dask.inputs.study import Condition, Study
from fbia_dask.notices import Notice, in_words, some
from fbia_dask.options.cleaning import Cleaning

MAX_NODE_LEVELS = 10
_COLLINEAR = 1e-7
"""A unit column that is left shorter than this by the columns before it adds nothing."""
_THOUSANDS = re.compile(r"[1-9]\d{0,2},\d{3}")


@dataclass(frozen=True)
class Variable:
    column: str
    numeric: bool
    thousands: str = ""
    """The mark that groups the digits of its numbers."""

    def codes(self, condition: Condition) -> np.ndarray:
        """Number each sample's level, from 0 within the condition."""
        return np.unique(condition.sheet.columns[self.column], return_inverse=True)[1]

    def design(self, condition: Condition) -> np.ndarray:
        """(n, columns): the numbers, or an indicator of each level but the first."""
        if self.numeric:
            cells = condition.sheet.columns[self.column]
            return np.array([[as_number(cell.replace(self.thousands, ""))] for cell in cells])
        codes = self.codes(condition)
        return (codes[:, None] == np.arange(1, codes.max() + 1)).astype(np.float64)


def refuse_genes_as_variables(study: Study, cleaning: Cleaning) -> None:
    """In a table with samples in rows, a column of ages or batch numbers is read as a gene."""
    for flag, names in (("--covariates", cleaning.covariates), ("--nodes", cleaning.nodes)):
        for name in names:
            if name in study.genes and not study.conditions[0].sheet.meaning(name):
                raise InputError(
                    f"{flag}: {name!r} was read as a gene, since it is a row or column of numbers "
                    "in the matrix. Move it to a sample sheet, and give that with --samples."
                )


def find_variables(
    conditions: Sequence[Condition], cleaning: Cleaning, notices: list[Notice]
) -> tuple[list[Variable], list[Variable]]:
    """The covariates and the discrete nodes."""
    sheet = conditions[0].sheet
    adjusting = [sheet.find(name, "--covariates") for name in cleaning.covariates]
    discrete = [sheet.find(name, "--nodes") for name in cleaning.nodes]
    forced = {sheet.find(name, "--categorical") for name in cleaning.categorical}
    if twice := repeated(adjusting + discrete):
        raise InputError(f"--covariates and --nodes name {some(twice)} twice. Name it once.")
    if unused := sorted(forced.difference(adjusting, discrete)):
        raise InputError(f"--categorical names {some(unused)}. Add it to --covariates or --nodes.")
    forced |= sheet.categories.keys()

    covariates, kinds = [], []
    for column in adjusting:
        cells = _filled_cells(conditions, column)
        mark = _thousands_mark(cells)
        numeric = column not in forced and _is_numeric(column, [c.replace(mark, "") for c in cells])
        covariates.append(Variable(column, numeric, mark))
        kinds.append(f"{column} ({'numeric' if numeric else counted(len(set(cells)), 'level')})")
        notices += _numbers_or_labels(column, cells) if numeric else lookalike_labels(column, cells)
    if kinds:
        account = f"Within each condition, genes were adjusted for {in_words(kinds)} by regression."
        notices.append(Notice("info", f"Adjusting for {', '.join(kinds)}.", "adjustment", account))
    for column in discrete:
        cells = _filled_cells(conditions, column)
        if column not in forced:
            _refuse_continuous(column, cells)
        notices += lookalike_labels(column, cells)
    return covariates, [Variable(column, False) for column in discrete]


def _filled_cells(conditions: Sequence[Condition], column: str) -> list[str]:
    cells = [cell for c in conditions for cell in c.sheet.columns[column] if cell not in MISSING]
    if not cells:
        raise InputError(f"Column {column!r} is empty for these samples. Fill it in or omit it.")
    return cells


def _thousands_mark(cells: list[str]) -> str:
    """The mark that can only be grouping digits, as in 21,020,500 or 1 200,5; else nothing."""
    for mark in ",.'’ \u00a0\u202f":
        decimal = re.escape(".,".replace(mark, ""))
        grouped = re.compile(rf"[-+−]?[1-9]\d{{0,2}}({re.escape(mark)}\d{{3}})+([{decimal}]\d+)?")
        marked = {cell for cell in cells if mark in cell}
        if all(map(grouped.fullmatch, marked)) and None in map(as_number, marked):
            return mark
    return ""


def _is_numeric(column: str, cells: list[str]) -> bool:
    words = [cell for cell in cells if as_number(cell) is None]
    if 0 < len(words) <= len(cells) / 2:
        raise InputError(
            f"Covariate {column!r} mixes numbers with {some(sorted(set(words)))}. Correct those "
            f"cells, leave them blank, or add --categorical {column} if all are labels."
        )
    commas = [cell for cell in cells if "," in cell]
    if not words and 0 < len(commas) < len(cells) and all(map(_THOUSANDS.fullmatch, commas)):
        raise InputError(
            f"In covariate {column!r}, the comma of {commas[0]!r} may mark decimals or thousands. "
            "Save the column with decimal points and no thousands separators."
        )
    return not words


def _numbers_or_labels(column: str, cells: list[str]) -> list[Notice]:
    levels = set(cells)
    if not (2 < len(levels) <= min(8, len(cells) // 3) and all(map(str.isdigit, levels))):
        return []
    text = (
        f"Covariate {column!r} is taken as a number, though it has only {len(levels)} values. "
        f"If they are labels, add --categorical {column}."
    )
    return [Notice("warning", text)]


def _refuse_continuous(column: str, cells: list[str]) -> None:
    levels = set(cells)
    fractional = any((as_number(level) or 0) % 1 for level in levels)
    if len(levels) > MAX_NODE_LEVELS or (fractional and len(levels) > 2):
        raise InputError(
            f"--nodes takes binary or categorical columns, but {column!r} has {len(levels)} values "
            f"such as {some(sorted(levels)[:3])}. Add a continuous variable to the matrix as if it "
            f"were a gene, or adjust for it with --covariates. If they are labels, add "
            f"--categorical {column}."
        )


def with_complete_samples(
    conditions: list[Condition], variables: list[Variable], notices: list[Notice]
) -> list[Condition]:
    for variable in variables:
        masks = [
            np.array([cell not in MISSING for cell in c.sheet.columns[variable.column]], dtype=bool)
            for c in conditions
        ]
        conditions = without_samples(conditions, masks, f"with no {variable.column!r}", notices)
    return conditions


def without_samples(
    conditions: list[Condition], kept: list[np.ndarray], reason: str, notices: list[Notice]
) -> list[Condition]:
    pairs = list(zip(conditions, kept, strict=True))
    if lost := [c.samples[row] for c, mask in pairs for row in np.flatnonzero(~mask)]:
        text = f"Left out {counted(len(lost), 'sample')} {reason}: {some(lost)}."
        account = f"The analysis left out {counted(len(lost), 'sample')} {reason}."
        notices.append(Notice("warning", text, "samples", account))
    for condition, mask in pairs:
        if not mask.any():
            raise InputError(
                f"Condition {condition.name!r} has only samples {reason}. "
                "Fill in the values, or leave the condition out with --order."
            )
    return [condition.keeping(mask) for condition, mask in pairs]


def covariate_bases(
    conditions: list[Condition], covariates: list[Variable], notices: list[Notice]
) -> list[np.ndarray]:
    """For each condition, (n, rank) orthonormal columns that are orthogonal to the intercept."""
    bases = [np.full((len(c.samples), 1), len(c.samples) ** -0.5) for c in conditions]
    # By name, so that the order in which covariates are listed cannot change a result.
    for covariate in sorted(covariates, key=lambda covariate: covariate.column):
        levels = {cell for c in conditions for cell in c.sheet.columns[covariate.column]}
        findings: dict[str, list[str]] = {}
        for k, condition in enumerate(conditions):
            design, rank = covariate.design(condition), bases[k].shape[1]
            bases[k] = extended(bases[k], design)
            if not design.size or not np.ptp(design):
                finding = "is constant, so has no effect,"
            elif bases[k].shape[1] - rank < design.shape[1]:
                finding = "is collinear with other covariates, so only its new part is used,"
            elif not covariate.numeric and design.shape[1] + 1 < len(levels):
                finding = "lacks some of its levels, and uses the others,"
            else:
                continue
            findings.setdefault(finding, []).append(condition.name)
        notices.extend(
            Notice(
                "info", f"Covariate {covariate.column!r} {finding} in condition(s) {some(names)}."
            )
            for finding, names in findings.items()
        )
    return [np.ascontiguousarray(basis[:, 1:]) for basis in bases]


def shared_designs(conditions: list[Condition], covariates: list[Variable]) -> list[np.ndarray]:
    """Build each condition's (samples, columns) covariates, in columns that all of them share."""
    sizes = [len(c.samples) for c in conditions]
    whole = replace(conditions[0], sheet=stacked([c.sheet for c in conditions], sizes))
    parts = [c.design(whole) for c in sorted(covariates, key=lambda covariate: covariate.column)]
    return np.split(np.hstack([np.empty((sum(sizes), 0)), *parts]), np.cumsum(sizes)[:-1])


def extended(basis: np.ndarray, design: np.ndarray) -> np.ndarray:
    """The orthonormal `basis`, and what `design` adds to it and to the intercept."""
    design = design[:, np.ptp(design, axis=0) > 0]
    design = design - design.mean(axis=0)
    design /= np.linalg.norm(design, axis=0)
    for _ in range(2):  # one projection leaves rounding error along the basis
        design -= basis @ (basis.T @ design)
    directions, lengths, _ = np.linalg.svd(design, full_matrices=False)
    return np.hstack([basis, directions[:, lengths > _COLLINEAR]])


def varies(values: Values, basis: np.ndarray | None = None) -> np.ndarray:
    """Which columns of (n, m) `values` vary beyond rounding, once `basis` is removed."""
    if is_sparse(values):
        total = variances(values) * values.shape[0]
        explained = 0 if basis is None else np.square(values.T @ basis).sum(axis=1)
        return ~constant(values) & (total - explained > 1e-10 * total)
    high, low = values.max(axis=0), values.min(axis=0)
    varying = high - low > 1e-12 * np.maximum(np.maximum(high, -low), 1e-100)
    if basis is None or not basis.shape[1]:
        return varying
    centred = values - values.mean(axis=0)
    total = np.einsum("ij,ij->j", centred, centred)
    return varying & (total - np.square(basis.T @ centred).sum(axis=0) > 1e-10 * total)


def node_codes(
    conditions: list[Condition],
    bases: list[np.ndarray],
    nodes: list[Variable],
    notices: list[Notice],
) -> tuple[tuple[str, ...], list[np.ndarray]]:
    """The names of the nodes that vary in every condition, and (n, nodes) codes in each."""
    kept = []
    for node in nodes:
        fixed = []
        for condition, basis in zip(conditions, bases, strict=True):
            design = node.design(condition)
            if design.shape[1] + 1 > len(design) / 2:
                raise InputError(
                    f"Node {node.column!r} has {design.shape[1] + 1} levels among the "
                    f"{len(design)} samples of {condition.name!r}. Merge levels, or omit the node."
                )
            if not varies(design, basis).any():
                fixed.append(condition.name)
        if fixed:
            text = (
                f"Left out node {node.column!r}, which is constant or fixed by the covariates "
                f"in {some(fixed)}."
            )
            notices.append(Notice("warning", text))
        else:
            kept.append(node)
    codes = [
        np.array([node.codes(c) for node in kept], dtype=np.int64).reshape(-1, len(c.samples))
        for c in conditions
    ]
    return tuple(node.column for node in kept), [np.ascontiguousarray(each.T) for each in codes]
