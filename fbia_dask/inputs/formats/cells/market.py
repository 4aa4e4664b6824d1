"""Matrix Market, as in a 10x folder. It is read in blocks, of which the chosen cells are kept."""

import io
import re
import warnings
from collections.abc import Iterator
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace

import numpy as np

from fbia_dask.errors import InputError
from fbia_dask.inputs import values
from fbia_dask.inputs.formats.cells.companions import named_by_companions
from fbia_dask.inputs.formats.cells.tenx import of_one_type
from fbia_dask.inputs.formats.delimited import arrow_copy
from fbia_dask.inputs.formats.file import File
from fbia_dask.inputs.formats.raw_table import floats
from fbia_dask.inputs.formats.request import Request
from fbia_dask.inputs.formats.textfile import Stream, unpacking
from fbia_dask.inputs.matrix import Matrix
from fbia_dask.inputs.names import numbered
from fbia_dask.inputs.size_limits import check_selection
from fbia_dask.inputs.values import Numbers, Parts, Sparse, damaged, ranks

_BANNER = re.compile(
    rb"\s*%%MatrixMarket\s+matrix\s+(coordinate|array)\s+"
    rb"(real|double|(?:unsigned-)?integer|pattern)\s+general\s*",
    re.IGNORECASE,
)


def market_matrix(file: File, text: bytes | None, request: Request) -> Matrix:
    """Open a Matrix Market file. `text` is its content, if that had to be decoded first."""
    market = Market(file, text)
    with market.opened() as stream:
        _, size = _header(file.name, stream)

    def stored(genes_in_rows: bool) -> Market:
        shape = (size[1], size[0]) if genes_in_rows else (size[0], size[1])
        return replace(market, shape=shape, genes_in_rows=genes_in_rows)

    return of_one_type(named_by_companions(file, size[:2], stored, request), request)


@dataclass(frozen=True, eq=False)
class Market:
    file: File
    text: bytes | None
    shape: tuple[int, int] = (0, 0)
    genes_in_rows: bool = True

    def opened(self) -> AbstractContextManager[Stream]:
        if self.text is None:
            return unpacking(self.file.path, self.file.name)
        return nullcontext(io.BytesIO(self.text))

    def read(self, source: str, parts: Parts) -> list[Numbers]:
        from scipy import sparse

        wanted = np.sort(np.concatenate(parts))
        rank = np.full(self.shape[0], -1, np.int32)
        rank[wanted] = np.arange(len(wanted))
        cells, genes, data, size = [], [], [], 0
        for rows, columns, numbers in self._entries(source):
            gene, cell = (rows, columns) if self.genes_in_rows else (columns, rows)
            kept = (rank[cell] >= 0) & (numbers != 0)
            cells.append(rank[cell[kept]])
            genes.append(gene[kept])
            with np.errstate(over="ignore"):
                single = numbers[kept].astype(np.float32)
            data.append(single if np.array_equal(single, numbers[kept]) else numbers[kept])
            check_selection(source, len(wanted), size := size + len(single), sparse=True)
        whole = sparse.csr_array(
            (_joined(data, np.float32), (_joined(cells, np.int32), _joined(genes, np.int32))),
            shape=(len(wanted), self.shape[1]),
        )
        if whole.nnz < size:
            raise damaged(source, "it has two values for one gene and cell")
        return Sparse(whole).read(source, ranks(parts))

    def _entries(self, source: str) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """Yield blocks of entries as their rows, columns and values, counting from 0."""
        with self.opened() as stream:
            width, (n_rows, n_columns, declared) = _header(source, stream)
            count = 0
            while block := stream.read(2 * values.BLOCK) + stream.readline():
                fields = _numbers(source, block, width)
                if width == 1:  # every value, column by column
                    columns, rows = np.divmod(np.arange(count, count + len(fields[0])), n_rows)
                else:
                    rows, columns = fields[0] - 1, fields[1] - 1
                count += len(rows)
                for index, size in ((rows, n_rows), (columns, n_columns)):
                    if not ((index >= 0) & (index < size) & (index == np.floor(index))).all():
                        raise damaged(source, f"an entry is outside its {n_rows} × {n_columns}")
                numbers = np.ones(len(rows)) if width == 2 else fields[-1]
                yield rows.astype(np.int32), columns.astype(np.int32), numbers
        if count != declared:
            raise damaged(source, f"it declares {declared:,} entries and has {count:,}")


def _joined(pieces: list[np.ndarray], least: type) -> np.ndarray:
    whole = np.concatenate([np.empty(0, least), *pieces])
    pieces.clear()
    return whole


def _header(source: str, stream: Stream) -> tuple[int, tuple[int, int, int]]:
    """The number of fields in a line; and the numbers of rows, columns and entries."""
    first = next((line for line in iter(stream.readline, b"") if line.strip()), b"")
    if not (banner := _BANNER.fullmatch(first)):
        raise InputError(
            f"{source} starts with {first[:80].decode(errors='replace').strip()!r}. Save it as a "
            "general matrix of real or whole numbers, with spaces between the fields."
        )
    lines = (line.split() for line in iter(stream.readline, b""))
    size: list[bytes] = next(
        (words for words in lines if words and not words[0].startswith(b"%")), []
    )
    dense = banner[1].lower() == b"array"
    if len(size) != 3 - dense or not all(map(bytes.isdigit, size)):
        raise damaged(source, "it lacks the line that gives its size")
    rows, columns, *entries = map(int, size)
    if max(rows, columns) > 10**8:
        raise damaged(source, f"it declares {rows:,} × {columns:,} values")
    width = 1 if dense else 2 if banner[2].lower() == b"pattern" else 3
    return width, (rows, columns, rows * columns if dense else entries[0])


def _numbers(source: str, block: bytes, width: int) -> list[np.ndarray]:
    import pyarrow as pa
    from pyarrow import csv

    names = numbered(width)
    try:
        table = csv.read_csv(
            arrow_copy(block),
            csv.ReadOptions(column_names=names),
            csv.ParseOptions(delimiter=" "),
            csv.ConvertOptions(column_types=dict.fromkeys(names, pa.float64()), null_values=["NA"]),
        )
        return list(map(floats, table.columns))
    except pa.ArrowInvalid:
        pass  # NumPy is slower, but takes any spacing
    try:
        with warnings.catch_warnings(action="ignore"):  # of a block without entries
            rows = np.loadtxt(io.BytesIO(block), comments="%", ndmin=2)
        return list(rows.reshape(len(rows), width).T)
    except ValueError as error:
        cause = re.sub(r" at row \d+.*", "", str(error))  # which counts within the block
        raise damaged(source, f"each entry needs {width} numbers: {cause}") from None
