"""Giving each sample its row of the sample sheet."""

import shlex
from collections import Counter, defaultdict
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from itertools import islice

from fbia_dask.errors import InputError
from fbia_dask.inputs.assembly.barcodes import one_for_each_row
from fbia_dask.inputs.assembly.matching import Match, best_match, name_columns
from fbia_dask.inputs.assembly.ordering import natural_order, stated_order
from fbia_dask.inputs.formats.request import Request
from fbia_dask.inputs.matrix import Matrix
from fbia_dask.inputs.names import (
    MISSING,
    counted,
    fold,
    heads_names,
    heads_samples,
    is_numbering,
    numbered,
    repeated,
)
from fbia_dask.inputs.sheet import Sheet
from fbia_dask.notices import some

_FEW = 5
"""A condition with fewer samples may be missing by chance."""


def mismatch(source: str, names: Sequence[str], sheet: Sheet) -> InputError:
    listed = dict.fromkeys(sheet.columns[name_columns(sheet)[0]])
    return InputError(
        f"No sample of {source} was found in the sample sheet: the data have {some(names, 3)} and "
        f"the sheet has {some(listed, 3)}. One column of the sheet must hold the samples' names."
    )


def joined(matrices: list[Matrix], sheet: Sheet, request: Request) -> list[Matrix]:
    """Keep the samples that the sheet lists, and give each its name and its row from the sheet."""
    if sheet.by_position or all(matrix.samples is None for matrix in matrices):
        return _joined_by_position(matrices, sheet, request)
    depth = max(len(matrix.aliases) for matrix in matrices)
    spellings = {
        name: aliases
        for matrix in matrices
        for name, *aliases in zip(
            matrix.sample_names,
            *matrix.aliases,
            *[matrix.sample_names] * (depth - len(matrix.aliases)),
            strict=True,
        )
    }
    names = list(spellings)
    found = best_match(names, sheet, *zip(*spellings.values(), strict=True))
    matched = {names[at] for at in found.pairs}
    for matrix in matrices:
        is_condition = request.reading.condition is None
        if not matched or (is_condition and matched.isdisjoint(matrix.sample_names)):
            raise mismatch(matrix.source, matrix.sample_names, sheet)
    # One sheet may serve more per-condition files than this run reads.
    whole_study = request.reading.condition is not None or len(matrices) == 1
    places = _places(matrices, sheet, request)
    rows, row_of = rows_of(names, found, sheet, request, whole_study=whole_study, places=places)
    listed = rows.columns[found.column]
    loose = [n for n, row in row_of.items() if listed[row] not in (n, *spellings[n])]
    if loose := sorted(loose):
        request.tell(
            f"Matched {counted(len(loose), 'sample')} to the sheet despite the spelling, "
            f"such as {loose[0]!r} to {listed[row_of[loose[0]]]!r}."
        )
    kept = [{at: row_of[n] for at, n in enumerate(m.sample_names) if n in row_of} for m in matrices]
    return [
        with_rows(matrix, each, rows, [listed[row] for row in each.values()])
        for matrix, each in zip(matrices, kept, strict=True)
    ]


def _places(matrices: list[Matrix], sheet: Sheet, request: Request) -> dict[str, Hashable]:
    """Give each sample a key for what is known of its condition without the sheet.

    That is its file, if files are the conditions, and the labels that its own matrix carries.
    """
    labels = [name for name in (request.reading.condition, request.reading.group) if name]
    own_labels = [name for name in labels if not sheet.meaning(name)]
    places: dict[str, Hashable] = {}
    for at, matrix in enumerate(matrices):
        own = [matrix.sheet.columns[c] for name in own_labels for c in matrix.sheet.meaning(name)]
        file = at if request.reading.condition is None else None
        places |= {
            name: (file, *cells) for name, *cells in zip(matrix.sample_names, *own, strict=True)
        }
    return places


def rows_of(
    names: Sequence[str],
    found: Match,
    sheet: Sheet,
    request: Request,
    *,
    whole_study: bool,
    places: Mapping[str, Hashable] | None = None,
) -> tuple[Sheet, dict[str, int]]:
    """A sheet with one row for each name that was found, and which row that is.

    Names in different `places` may share a row, as a donor's tissues do.
    """
    unlisted = [name for at, name in enumerate(names) if at not in found.pairs]
    by_place: dict[Hashable, dict[int, str]] = defaultdict(dict)
    for at, cell in found.pairs.items():
        by_place[places[names[at]] if places else None][at] = cell
    pairs: dict[int, str] = {}
    for own in by_place.values():
        pairs |= (own := one_for_each_row(names, own, request))
        if shared := repeated(own.values()):
            fitting = [names[at] for at, cell in sorted(own.items()) if cell == shared[0]]
            raise InputError(
                f"The sheet's {shared[0]!r} is part of several names: {some(fitting)}. Write the "
                "names in full in the sheet; or, if they end in a quantity, choose it with --layer."
            )
    if shared := repeated(pairs.values()):
        request.tell(
            f"{counted(len(shared), 'row')} of the sheet, such as {min(shared)!r}, each describe "
            f"samples of several conditions. --subject {shlex.quote(found.column)} allows for that."
        )
    if unlisted or whole_study:
        _check_overlap(unlisted, found, sheet, request)
    rows = defaultdict(list)
    for row, cell in enumerate(sheet.columns[found.column]):
        rows[cell].append(row)
    groups = {cell: rows[cell] for cell in pairs.values()}
    if several := [cell for cell, group in groups.items() if len(group) > 1]:
        request.tell(
            f"The sheet has several rows for {counted(len(several), 'sample')}, such as "
            f"{min(several)!r}. They count as one."
        )
    row_of = {cell: row for row, cell in enumerate(groups)}
    return sheet.merged(groups), {names[at]: row_of[cell] for at, cell in pairs.items()}


def _check_overlap(unlisted: list[str], found: Match, sheet: Sheet, request: Request) -> None:
    """Check whether samples that found no match are misspelt.

    Extra samples in only the matrix or only the sheet are usual. If both have some, they may be the
    same samples under different spellings.
    """
    wanted, present = _wanted(sheet, found.column, request), set(found.pairs.values())
    absent = [name for name in wanted if name not in present]
    totals, lost = Counter(wanted.values()), Counter(wanted[name] for name in absent)
    emptied = [label for label in lost if label and lost[label] == totals[label]]
    misspelt = len(unlisted) == len(absent) or min(len(unlisted), len(absent)) > len(present) / 10
    renamed = any(_FEW <= totals[label] <= len(unlisted) for label in emptied)
    # Numbered samples meet the sheet's row numbers whether or not they are the same.
    misspelt |= not heads_samples(found.column) and is_numbering(sheet.columns[found.column])
    if absent and (misspelt or renamed or (emptied and request.reading.order)):
        raise InputError(
            f"The sample sheet lists {counted(len(absent), 'sample')} that the matrix lacks: "
            f"{some(absent)}. "
            + (f"The matrix has {some(unlisted)}, which the sheet lacks. " if unlisted else "")
            + (f"No sample is left of {some(emptied)}. " if emptied else "")
            + "Correct the names, or remove those rows from the sheet."
        )
    if unlisted:
        left_out = counted(len(unlisted), "sample")
        request.warn(f"Left out {left_out} not in the sheet: {some(unlisted)}.")
    if absent:
        labels = sorted(natural_order(list(filter(None, lost))), key=emptied.__contains__)
        shares = [
            f"{lost[label]:,} of {totals[label]:,} in condition {label!r}" for label in labels
        ]
        where = f" ({', '.join(shares[:12] + ['...'] * (len(shares) > 12))})" if shares else ""
        request.warn(
            f"The matrix lacks {counted(len(absent), 'sample')} of the sheet{where}: "
            f"{some(absent, 3)}. The run goes on without them."
        )


def _wanted(sheet: Sheet, column: str, request: Request) -> dict[str, str]:
    """The samples that the sheet puts in the chosen conditions, each with its condition."""
    reading, names = request.reading, sheet.columns[column]
    # The condition may also be in the matrix's own sheet.
    if reading.condition is None or not sheet.meaning(reading.condition):
        return dict.fromkeys(filter(None, names), "")
    labels = sheet.columns[sheet.find(reading.condition, "--condition")]
    chosen = set(labels).difference(MISSING)
    if reading.order is not None:
        chosen = set(stated_order(reading.order, list(set(labels))))
    return {n: label for n, label in zip(names, labels, strict=True) if n and label in chosen}


def with_rows(matrix: Matrix, rows: dict[int, int], sheet: Sheet, names: Sequence[str]) -> Matrix:
    """Keep some of a matrix's samples, and attach their rows of the sheet.

    `rows` maps the position of each kept sample to its row of `sheet`. `names` are their new names.
    """
    matrix = matrix.of_samples(list(rows))
    given, own = sheet.take(list(rows.values())), matrix.sheet
    replaced = set(map(fold, given.columns))
    extra = {name: cells for name, cells in own.columns.items() if fold(name) not in replaced}
    categories = {name: levels for name, levels in own.categories.items() if name in extra}
    both = Sheet(given.columns | extra, given.categories | categories, given.disputes)
    return replace(matrix, samples=names, sheet=both)


def _joined_by_position(matrices: list[Matrix], sheet: Sheet, request: Request) -> list[Matrix]:
    names = numbered(sum(len(matrix.values) for matrix in matrices))
    if len(names) != len(sheet):
        raise InputError(
            f"The data have {counted(len(names), 'sample')} and the class file has "
            f"{counted(len(sheet), 'label')}. It needs one for each, in the matrix's order."
            if sheet.by_position
            else f"The data have {counted(len(names), 'unnamed sample')} and the sample sheet has "
            f"{counted(len(sheet), 'row')}. Name the samples, or give one row for each, in order."
        )
    for heading, cells in sheet.columns.items():
        if heads_names(heading) and list(cells) != names and set(cells) == set(names):
            raise InputError(
                "The samples have no names and the sheet's rows are numbered out of order, so "
                "they could be matched by position or by number. Name the samples in both, or "
                "put the sheet in the order of the data and number it again."
            )
    request.tell(
        "The class file names no samples, so its labels follow the matrix's order."
        if sheet.by_position
        else "The samples have no names, so they follow the sheet's order."
    )
    positions = iter(range(len(names)))
    parts = [list(islice(positions, len(matrix.values))) for matrix in matrices]
    return [
        with_rows(matrix, dict(enumerate(rows)), sheet, matrix.samples or [names[r] for r in rows])
        for matrix, rows in zip(matrices, parts, strict=True)
    ]
