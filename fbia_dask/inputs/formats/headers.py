"""The header of a matrix in text: whether there is one, whether it fits, and rows under it."""

import re
from collections.abc import Collection
from itertools import takewhile

from fbia_dask.errors import InputError
from fbia_dask.inputs.formats.dialect import Dialect, Row, line_number
from fbia_dask.inputs.formats.numerals import is_value, looks_numeric
from fbia_dask.inputs.names import counted, fold, heads_names
from fbia_dask.inputs.non_genes import is_summary

_SAMPLED_COLUMNS = 100
_MOST_SUBHEADERS = 10
_LABELS = frozenset(["label", "class", "group", "condition"])
"""How MetaboAnalyst and its kin name the row of conditions, which may hold numbers."""


def _value_columns(rows: list[Row], width: int) -> list[int]:
    """The columns that hold only numbers in these rows, among the last hundred."""
    full = [row.cells for row in rows if len(row.cells) == width]
    return [
        at
        for at in range(1, width)[-_SAMPLED_COLUMNS:]
        if all(is_value(row[at]) for row in full) and any(looks_numeric(row[at]) for row in full)
    ]


def further_headers(dialect: Dialect, labels: Collection[str]) -> list[Row]:
    """Rows under the header that describe the columns of numbers, as units or conditions do.

    They have words above every such column, or are named by one of the folded `labels`. Rows of
    numbers between them, such as ages, belong to them.
    """
    top = dialect.below[: min(_MOST_SUBHEADERS, len(dialect.below) - 2)]
    top = list(takewhile(lambda row: len(row.cells) == dialect.width, top))

    def is_named(row: Row) -> bool:
        name = next(filter(None, row.cells))
        names_samples = heads_names(name) and _holds_labels(dialect.header, labels)
        return names_samples or fold(name) in _LABELS.union(labels)

    if not top or (top[0].is_numeric and not is_named(top[0])):
        return []
    columns = _value_columns(dialect.below[len(top) :], dialect.width)

    def describes(row: Row) -> bool:
        cells = [row.cells[at] for at in columns]
        wordy = 2 * sum(map(is_value, cells)) < len(cells) and not any(map(looks_numeric, cells))
        return wordy or is_named(row)

    if len(columns) < 2 or not describes(top[0]):
        return []
    return top[: 1 + max(at for at, row in enumerate(top) if describes(row))]


def _holds_labels(cells: list[str], labels: Collection[str]) -> bool:
    return fold(cells[0]) in _LABELS.union(labels) and 2 * len(set(cells[1:])) <= len(cells)


def names_first(headers: list[list[str]], labels: Collection[str]) -> list[list[str]]:
    """Put first the header row that names the samples, if rows of labels stand above it."""
    if _holds_labels(headers[0], labels):
        for at, row in enumerate(headers):
            if len(set(row)) == len(row):
                return [row, *headers[:at], *headers[at + 1 :]]
    return headers


def starts_with_header(
    source: str, data: bytes, dialect: Dialect, expected: Collection[str]
) -> bool:
    """Whether the first row is a header.

    A first row of numbers is the hard case: it holds either numbered samples or the first gene.
    """
    corner, *names = dialect.first.cells
    names = list(filter(None, names))
    if _is_first_gene(dialect):
        return False
    if not all(map(is_value, names)) or dialect.lacks_corner or heads_names(corner):
        return True
    if len(set(names)) < len(names) or is_summary(corner) or dialect.width == 2:
        return False
    if all(fold(name) in expected for name in names):
        return True
    if not all(map(str.isdigit, names)):
        return False
    first = int(names[0])
    if list(map(int, names)) == list(range(first, first + len(names))):
        return True
    if any(re.match(r"0\d", name) for name in names):
        return True
    if not all(cell.isdigit() for row in dialect.below for cell in row.cells[1:] if cell):
        return True
    raise InputError(
        f"Line {line_number(data, dialect.first.start)} of {source} may be a header or the counts "
        f"of {corner!r}. Start the file with a header whose first cell is 'gene' or 'sample'."
    )


def _is_first_gene(dialect: Dialect) -> bool:
    """Whether the first row is a gene, in a file of words and then one column of numbers.

    HTSeq can write such files, without a header.
    """
    cells = dialect.first.cells
    last = max(at for at, cell in enumerate(cells) if cell)
    return (
        looks_numeric(cells[last])
        and not (dialect.lacks_corner or any(map(heads_names, [cells[0], *filter(None, cells)])))
        and _value_columns(dialect.below, dialect.width) == [last]
    )


def check_header(source: str, data: bytes, dialect: Dialect, header: list[str]) -> None:
    named, first_row = len(dialect.first.cells), dialect.below[0].cells
    # Above gene names and values only, 'gene' cannot be the first of R's column names.
    lost_a_name = (
        dialect.lacks_corner
        and heads_names(header[1])
        and not first_row[0].isdigit()
        and looks_numeric(first_row[1])
        and not fold(header[1]).startswith("entrez")
    )
    too_short = named < dialect.width - 1 and any(any(row.cells[named:]) for row in dialect.below)
    if len(header) > dialect.width or too_short or lost_a_name:
        raise InputError(
            f"The header on line {line_number(data, dialect.first.start)} of {source} has "
            f"{counted(named, 'cell')}, but the rows have {dialect.width:,}. Give each column one "
            "name, and put quotes round cells that contain the separator."
        )
