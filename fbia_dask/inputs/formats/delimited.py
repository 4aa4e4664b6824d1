"""Delimited text as a matrix's table."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from itertools import islice
from typing import TYPE_CHECKING

import numpy as np

from fbia_dask.errors import InputError
from fbia_dask.inputs.formats.dialect import Dialect, find_dialect, is_comment
from fbia_dask.inputs.formats.headers import (
    check_header,
    further_headers,
    names_first,
    starts_with_header,
)
from fbia_dask.inputs.formats.numerals import detect_numerals, is_value, looks_numeric
from fbia_dask.inputs.formats.raw_table import Column, RawTable
from fbia_dask.inputs.formats.records import regular_text
from fbia_dask.inputs.names import MISSING, counted, heads_names, heads_samples, numbered
from fbia_dask.inputs.size_limits import check_shape
from fbia_dask.notices import Notice, some

if TYPE_CHECKING:
    import pyarrow as pa

_SAMPLED_COLUMNS = 100
_PIECE_BYTES = 2**22
_PIECE_ROWS = 500  # enough to pay for making an array of every column
_MOST_THREADS = 4  # each holds several times its piece


def text_table(
    source: str,
    data: bytes,
    expected: Collection[str],
    decimal: str,
    notices: list[Notice],
    labels: Collection[str] = (),
) -> RawTable:
    """Parse delimited text into a table.

    `expected` are the folded names that the header may hold: samples, or columns named in options.

    `labels` are those of the conditions, which rows under the header may hold.
    """
    words = {name for name in expected if not looks_numeric(name)}
    dialect = find_dialect(source, data, words, numeric=True)
    last = len(data) - len(data[-100:]) + len(data[-100:].rstrip(b"\n"))
    lines = data.count(b"\n", dialect.first.end, last) + 1
    check_shape(source, lines, dialect.width)
    has_header = starts_with_header(source, data, dialect, expected)
    header = dialect.header if has_header else numbered(dialect.width)
    check_header(source, data, dialect, header)
    subheaders = further_headers(dialect, labels) if has_header else []
    header, *further = names_first([header, *(row.cells for row in subheaders)], labels)
    if further:
        names = some(next(filter(None, row)) for row in further)
        cell = some(list(filter(None, further[0]))[-1:])
        text = f"Took the rows {names} of {source}, with cells such as {cell}, for further headers."
        notices.append(Notice("info", text))
        lines -= data.count(b"\n", dialect.first.end, subheaders[-1].end)
        dialect = replace(dialect, below=dialect.below[len(subheaders) :])
    rows = [row.cells for row in dialect.below if len(row.cells) == dialect.width]
    leading = list(islice((at for at in range(dialect.width) if any(row[at] for row in rows)), 2))
    textual = set(leading[:1]) | {at for at in leading if heads_names(header[at])}
    # In a long table, a later column may hold names such as 007.
    textual |= {at for at, name in enumerate(header[:_SAMPLED_COLUMNS]) if heads_samples(name)}
    textual |= {at for at, cell in enumerate(rows[0]) if not is_value(cell)}
    sampled = [at for at in range(dialect.width) if at not in textual][-_SAMPLED_COLUMNS:]
    numerals = detect_numerals(source, (row[at] for row in rows for at in sampled), decimal)
    if numerals.grouped:
        textual = set(range(dialect.width))
    if numerals.decimal == ",":
        notices.append(Notice("info", f"Read {source} with decimal commas."))
    start = (subheaders or [dialect.first])[-1].end if has_header else dialect.first.start
    columns = _columns(data, start, dialect.delimiter, dialect, textual, numerals.decimal)
    # A stray quote can swallow lines without any error.
    if columns is None or len(columns[0]) != lines + (not has_header) or _padded(data, dialect):
        del columns
        body = regular_text(source, data, start, dialect, notices)
        delimiter = dialect.delimiter.replace(" ", "\t")
        for kept_as_text in (textual, range(dialect.width)):
            if columns := _columns(body, 0, delimiter, dialect, kept_as_text, numerals.decimal):
                break
        else:
            raise InputError(f"{source} has unbalanced quotes. Save it again as CSV or TSV.")
    _release_arrow_memory()
    table = RawTable(source, header, columns, has_header, numerals, subheaders=further)
    return _without_blanks(table, leading[0], notices)


def _columns(
    data: bytes,
    start: int,
    delimiter: str,
    dialect: Dialect,
    textual: Collection[int],
    decimal: str,
) -> list[Column] | None:
    """Parse the rows from `start` into columns.

    Returns None if a row has another width, or a number that is not plainly written.

    Threads parse a piece each and move its numbers into place, so neither the text nor the numbers
    are ever held twice.
    """
    import pyarrow as pa
    from pyarrow import csv

    names = numbered(dialect.width)
    types = {name: pa.string() if at in textual else pa.float64() for at, name in enumerate(names)}
    numeric = [at for at in range(dialect.width) if at not in textual]
    parsing = csv.ParseOptions(delimiter=delimiter)
    converting = csv.ConvertOptions(column_types=types, null_values=MISSING, decimal_point=decimal)

    def parse(piece: memoryview) -> tuple[pa.Table, list[pa.Tensor]]:
        whole = min(len(piece) + 1, 2**31 - 1)
        reading = csv.ReadOptions(column_names=names, block_size=whole, use_threads=False)
        table = csv.read_csv(arrow_copy(piece), reading, parsing, converting)
        batches = table.select(numeric).to_batches() if numeric else []
        blocks = [batch.to_tensor(null_to_nan=True, row_major=False) for batch in batches]
        return table.select(sorted(textual)), blocks

    size = max(_PIECE_BYTES, _PIECE_ROWS * max(row.end - row.start for row in dialect.below))
    pieces = list(_pieces(data, start, min(size, 2**30)))
    numbers, texts, rows = np.empty((len(numeric), data.count(b"\n", start) + 1)), [], 0
    pool = ThreadPoolExecutor(min(pa.cpu_count(), _MOST_THREADS))
    try:
        for text, blocks in (pool.map if len(pieces) > 1 else map)(parse, pieces):
            texts.append(text)
            for block in blocks:
                numbers[:, rows : rows + block.shape[0]] = block.to_numpy().T
                rows += block.shape[0]
    except pa.ArrowInvalid:
        return None
    finally:
        pool.shutdown(cancel_futures=True)
    columns = dict(zip(numeric, numbers[:, :rows], strict=True))
    columns |= zip(sorted(textual), pa.concat_tables(texts).columns, strict=True)
    return [columns[at] for at in range(dialect.width)]


def _pieces(data: bytes, start: int, size: int) -> Iterator[memoryview]:
    """At least one run of whole lines, each of about `size` bytes."""
    while (stop := data.find(b"\n", start + size) + 1) and stop < len(data) - size // 8:
        yield memoryview(data)[start:stop]
        start = stop
    yield memoryview(data)[start:]


def arrow_copy(body: bytes | memoryview) -> pa.Buffer:
    """Copy the bytes into a buffer that Arrow owns.

    Arrow's threads free their input after read_csv returns. If Python owns it and is exiting by
    then, the process aborts.
    """
    import pyarrow as pa

    copy = pa.allocate_buffer(len(body))
    memoryview(copy).cast("B")[:] = body
    return copy


def _release_arrow_memory() -> None:
    """Hand back the memory that Arrow's allocator would keep for the rest of the run."""
    import pyarrow as pa

    pa.default_memory_pool().release_unused()


def _padded(data: bytes, dialect: Dialect) -> bool:
    """Whether runs of spaces may have been taken for empty cells."""
    runs = (b"  ", b"\t", b" \n", b"\n ")
    return dialect.delimiter == " " and any(run in data for run in runs)


def _without_blanks(table: RawTable, name_column: int, notices: list[Notice]) -> RawTable:
    """Drop the empty rows and columns that spreadsheets add, and rows that are commented out."""
    kept = [
        at
        for at in range(len(table.header))
        if (table.has_header and table.header[at]) or not _is_empty(table, at)
    ]
    if table.subheaders or _may_skip_rows(table.columns[name_column]):
        names = table.text(name_column)
        if comments := list(filter(is_comment, names)):
            count = counted(len(comments), "comment")
            notices.append(Notice("info", f"Skipped {count} in {table.source}: {some(comments)}."))
        skipped = np.array([not name for name in names])
        # Under several header rows, pandas gives the heading of the names a row of its own.
        skipped[0] |= bool(table.subheaders) and heads_names(names[0])
        for at in kept:
            if at != name_column and skipped.any():
                skipped &= _blank(table, at)
        if comments or skipped.any():
            table = table.of_rows(~(skipped | list(map(is_comment, names))))
    return table.of_columns(kept)


def _may_skip_rows(names: Column) -> bool:
    """Check cheaply whether a row may be blank or a comment, as there may be thousands of files."""
    if isinstance(names, np.ndarray):
        return True
    for chunk in filter(len, names.chunks):  # pyarrow.compute takes 0.1 s to import
        _, offsets, text = chunk.buffers()
        starts = np.frombuffer(offsets, np.int32)[chunk.offset :][: len(chunk) + 1]
        if not np.diff(starts).all():
            return True
        if not np.frombuffer(text, np.uint8)[starts[:-1]].tobytes().isalnum():
            return True
    return False


def _is_empty(table: RawTable, column: int) -> bool:
    top = replace(table, columns=[table.columns[column][:1]])
    return bool(_blank(top, 0).all() and _blank(table, column).all())


def _blank(table: RawTable, column: int) -> np.ndarray:
    cells = table.columns[column]
    if isinstance(cells, np.ndarray):
        return np.isnan(cells)
    return np.array([not cell for cell in table.text(column)])
