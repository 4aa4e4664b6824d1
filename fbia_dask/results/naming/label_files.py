"""A table of identifiers and their labels, with or without a header, in any order of columns."""

import re
from collections.abc import Sequence
from itertools import zip_longest

from fbia_dask.errors import InputError
from fbia_dask.inputs.formats.dialect import DELIMITERS, is_comment, lines_of, split
from fbia_dask.inputs.formats.file import File
from fbia_dask.inputs.names import letters
from fbia_dask.notices import Notice, announce, logger, some
from fbia_dask.results.naming.spelling import Finder

_LABEL_HEADINGS = [
    re.compile(p) for p in (r".*symbols?|labels?", r".*genenames?", r"names?|genes?")
]
_SAMPLED_LINES = 200
_HEADER_ROWS = 50


def text_lines(path: str) -> list[str]:
    """A file's lines, less blanks and comments, however it is packed and encoded."""
    notices: list[Notice] = []
    content = File.at(path).text(None, notices)
    announce(notices)
    return [line for _, _, line in lines_of(content) if not is_comment(line)]


def delimiters_of(lines: list[str]) -> list[str]:
    """Those in most lines, the likeliest first."""
    sample = lines[:: 1 + len(lines) // _SAMPLED_LINES]
    return [d for d in DELIMITERS if 2 * sum(d in line for line in sample) > len(sample)]


def columns_of(lines: list[str], delimiter: str) -> list[tuple[str, ...]]:
    rows = [[cell.strip() for cell in split(line, delimiter)] for line in lines]
    if len(rows) > 2 and len(rows[0]) + 1 == len(rows[1]) == len(rows[2]):  # R's write.table
        rows[0].insert(0, "")
    return list(zip_longest(*rows, fillvalue=""))


def _is_numbers(cells: tuple[str, ...]) -> bool:
    return 2 * sum(bool(re.fullmatch(r"[\d.,eE+-]*|NA", cell)) for cell in cells) > len(cells)


def read_label_pairs(path: str, known: Sequence[str], find: Finder) -> list[tuple[str, str]]:
    """(identifier, label) of each row. The identifiers are the column that names most genes."""
    lines = text_lines(path)
    for delimiter in delimiters_of(lines):
        columns = columns_of(lines, delimiter)
        named = [len({at for cell in cells for at in find(cell)}) for cells in columns]
        if max(named) and len(columns) > 1:
            break
    else:
        raise InputError(
            f"{path} needs a column of identifiers, such as {some(known, 2)}, and a "
            f"column of labels. It starts with {some(lines, 2)}."
        )
    genes = columns.pop(named.index(max(named)))
    above = range(next(row for row, cell in enumerate(genes) if find(cell)))[:_HEADER_ROWS]
    headed = (
        cells
        for heading in _LABEL_HEADINGS
        for cells in columns
        if any(heading.fullmatch(letters(cells[row])) for row in above)
    )
    labels = next(headed, None) or min(columns, key=_is_numbers)
    if len(columns) > 1:
        logger.info(
            f"The labels are the column of {path} that starts {some(filter(None, labels), 2)}."
        )
    return list(zip(genes, labels, strict=True))
