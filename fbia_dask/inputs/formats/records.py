"""Delimited text line by line: for sample sheets, and for matrices with irregular lines."""

import csv
import re
from collections.abc import Callable, Collection, Iterator
from functools import partial
from itertools import islice

from fbia_dask.errors import InputError
from fbia_dask.inputs.formats.dialect import (
    Dialect,
    find_dialect,
    is_comment,
    line_number,
    lines_of,
    split,
)
from fbia_dask.inputs.names import counted, fold
from fbia_dask.inputs.sheet import Sheet
from fbia_dask.notices import Notice, some

_MOST_LINES_IN_A_CELL = 20
_NOT_RECORDED = frozenset(["'--", "[Not Available]", "[Not Applicable]", "[Not Evaluated]"])
"""What the GDC and TCGA write for a missing value."""
_QUOTED_NAME = re.compile(r'\A"[^"]+"')


def text_sheet(source: str, data: bytes, expected: Collection[str], notices: list[Notice]) -> Sheet:
    dialect = find_dialect(source, data, expected, numeric=False)
    header = [""] * dialect.lacks_corner + dialect.first.cells
    header += [""] * (dialect.width - len(header))
    if dialect.lacks_corner and fold(header[1]).startswith("sample"):
        second = [row.cells[1] for row in dialect.below]
        if len(set(second)) < len(second):  # so these are no sample names beside R's row names
            raise InputError(
                f"The header of {source} has {counted(dialect.width - 1, 'cell')}, but the rows "
                f"have {dialect.width}. Give each column a name."
            )
    rows, notes = [], []
    for start, cells in _records(data, dialect.first.end, dialect):
        if _is_note(cells, data, start):
            notes.append(next(filter(None, cells)))
        elif any(cells[len(header) :]):
            raise _ragged(source, data, start, cells, len(header))
        else:  # editors trim the blank cells that end a row
            rows.append((cells + [""] * len(header))[: len(header)])
    _report_notes(source, notes, notices)
    rows = [[cell * (cell not in _NOT_RECORDED) for cell in row] for row in rows]
    columns = [(name, [row[at] for row in rows]) for at, name in enumerate(header)]
    filled = [(name, cells) for name, cells in columns if name or any(cells)]
    return Sheet.of([name for name, _ in filled], [cells for _, cells in filled])


def regular_text(
    source: str, data: bytes, start: int, dialect: Dialect, notices: list[Notice]
) -> bytes:
    """The rows from `start`, one to a line and all of one width; tabs replace runs of spaces."""
    delimiter, width = dialect.delimiter.replace(" ", "\t"), dialect.width
    least = max((at + 1 for at, name in enumerate(dialect.header) if name), default=1)
    lines, notes = [], []
    for offset, cells in _records(data, start, dialect, whole=partial(_is_regular, dialect)):
        if len(cells) == 1 and _is_regular(dialect, cells[0]):
            lines.append(cells[0].encode())
            continue
        if _is_note(cells, data, offset):
            notes.append(next(filter(None, cells)))
            continue
        if len(cells) < least or any(cells[width:]):
            raise _ragged(source, data, offset, cells, width)
        cells = (cells + [""] * (width - len(cells)))[:width]
        line = delimiter.join(cells)
        if '"' in line or line.count(delimiter) >= width:
            line = delimiter.join('"' + cell.replace('"', '""') + '"' for cell in cells)
        lines.append(line.encode())
    _report_notes(source, notes, notices)
    return b"\n".join(lines)


def _is_regular(dialect: Dialect, line: str) -> bool:
    """Whether the line needs no mending, which spares splitting it."""
    plain = _QUOTED_NAME.sub("name", line)
    return (
        dialect.delimiter != " "
        and plain[0].isalnum()
        and plain[-1].isalnum()
        and '"' not in plain
        and plain.count(dialect.delimiter) == dialect.width - 1
        and not is_comment(line)
    )


def _records(
    data: bytes, start: int, dialect: Dialect, *, whole: Callable[[str], bool] = lambda line: False
) -> Iterator[tuple[int, list[str]]]:
    """The offset and cells of each row that is not blank. A `whole` line is left as one cell."""
    resume = start
    for offset, end, line in lines_of(data, start):
        if offset < resume:
            continue
        cells = [line] if whole(line) else split(line, dialect.delimiter)
        if line.count('"') % 2 and not is_comment(line):
            cells, resume = _with_open_quote(data, end, line, dialect)
        if any(cells):
            yield offset, cells


def _with_open_quote(data: bytes, end: int, line: str, dialect: Dialect) -> tuple[list[str], int]:
    """Split a line with an unclosed quote, and return the row's cells and where it ends.

    The quote either opens a cell of several lines, or is a stray one.
    """
    whole = line
    for _, later_end, later in islice(lines_of(data, end), _MOST_LINES_IN_A_CELL):
        if later.count(dialect.delimiter) + 1 >= dialect.width <= line.count(dialect.delimiter) + 1:
            break
        whole += " " + later
        if whole.count('"') % 2 == 0:
            try:
                cells = next(csv.reader([whole], delimiter=dialect.delimiter, strict=True))
            except csv.Error:
                break
            if len(cells) == dialect.width:
                return [cell.strip() for cell in cells], later_end
    cells = split(line, dialect.delimiter)
    if len(cells) != dialect.width:
        cells = [cell.strip() for cell in line.split(dialect.delimiter)]
    return cells, end


def _is_note(cells: list[str], data: bytes, offset: int) -> bool:
    """Whether a row is a comment, or a sentence alone on its line.

    A name alone does not count, since it may be a row that was cut short.
    """
    filled = list(filter(None, cells))
    sentence = len(filled) == 1 and " " in filled[0] and data.find(b"\n", offset) >= 0
    if sentence and len(cells) == 1:  # unless it is a row typed with the wrong separator
        sentence = sum(word[-1].isdigit() for word in filled[0].split()) < 3
    return sentence or is_comment(filled[0])


def _report_notes(source: str, notes: list[str], notices: list[Notice]) -> None:
    if notes:
        text = f"Skipped {counted(len(notes), 'line')} of notes in {source}: {some(notes, 3)}."
        notices.append(Notice("info", text))


def _ragged(source: str, data: bytes, offset: int, cells: list[str], width: int) -> InputError:
    if len(cells) > width:
        remedy = "Put quotes round cells that contain the separator."
    elif data.find(b"\n", offset) in (-1, len(data) - 1):
        remedy = "The file seems to be cut short: copy or save it again."
    else:
        remedy = "Complete the row, with NA for missing values."
    return InputError(
        f"Line {line_number(data, offset)} of {source}, which starts with {some(cells[:1])}, has "
        f"{counted(len(cells), 'cell')} instead of {width:,}. {remedy}"
    )
