"""Long tables, with a row for each gene and sample: tidy data, Olink, DIA-NN, Spectronaut."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import combinations

import numpy as np

from fbia_dask.errors import InputError
from fbia_dask.inputs.formats.numerals import is_value
from fbia_dask.inputs.formats.raw_table import RawTable
from fbia_dask.inputs.formats.request import Request
from fbia_dask.inputs.formats.tools.declarations import (
    LONG_GENES,
    LONG_SAMPLES,
    LONG_VALUES,
    QUANTITY,
)
from fbia_dask.inputs.matrix import Matrix, no_such_layer
from fbia_dask.inputs.names import (
    counted,
    heads_genes,
    heads_names,
    heads_samples,
    letters,
    trimmed,
)
from fbia_dask.inputs.sheet import Sheet
from fbia_dask.inputs.size_limits import check_shape
from fbia_dask.inputs.values import Values
from fbia_dask.notices import some

_WIDEST = 200
"""The widest reports have about half as many columns."""
_GLANCE = 300
"""Rows that settle, without a pass over the whole table, that most tables are not long."""
_LONG_GLANCE = 300_000
"""Within so many rows the names of a long table recur, even if it goes sample by sample."""
_DISTINCT = 0.6
"""Each name of a long table comes at least twice, so at most half of a column is distinct; a
little more if rows are absent."""
_RAW_FILE = re.compile(r"\.(raw|d|wiff2?|mzx?ml|dia|bam)$", re.IGNORECASE)
_MOST_KEYS = 8
"""Columns without a telling heading that are tried in pairs."""


@dataclass(frozen=True, eq=False)
class _Key:
    """A column's distinct labels, and which of them each row has."""

    column: int
    labels: list[str]
    codes: np.ndarray

    @classmethod
    def of(cls, table: RawTable, column: int) -> "_Key":
        return cls(column, *table.coded(column))

    def __len__(self) -> int:
        return len(self.labels)

    def is_named(self) -> np.ndarray:
        return np.array(list(map(bool, self.labels)))[self.codes]

    def parted(self, other: "_Key") -> "_Key":
        """Split this key by `other`, giving a label to each pair of labels that occurs."""
        pairs, codes = np.unique(self.cells_with(other), return_inverse=True)
        both = zip(*np.divmod(pairs, len(other)), strict=True)
        return _Key(self.column, [f"{self.labels[a]}:{other.labels[b]}" for a, b in both], codes)

    def cells_with(self, other: "_Key") -> np.ndarray:
        return self.codes * len(other) + other.codes

    def some_rows(self) -> np.ndarray:
        """Pick one row for each label."""
        rows = np.empty(len(self), np.intp)
        rows[self.codes] = np.arange(len(self.codes))
        return rows


def long_matrix(table: RawTable, request: Request) -> Matrix | None:
    """Reshape a long table into a matrix, or return None if the table is wide.

    A table counts as wide whenever --orientation is given.
    """
    if table.annotations or len(table.header) > _WIDEST or request.reading.gives("orientation"):
        return None
    if (keys := _Roles(table, request).keys()) is None:
        return None
    genes, samples = keys
    if not (named := genes.is_named() & samples.is_named()).all():
        rows_left = counted(int((~named).sum()), "row")
        request.warn(f"Left out {rows_left} of {table.source} that name no gene or no sample.")
        table = table.of_rows(named)
        genes, samples = (_Key.of(table, key.column) for key in keys)
    found = map(table.column, sorted(request.label_headings))
    labels = [_Key.of(table, at) for at in found if at is not None]
    for label in labels:
        # A subject who recurs under several conditions has a sample in each. A label that parts
        # only a few rows from the rest is a slip.
        parted = samples.parted(label)
        gained = len(parted) - len(samples)
        if gained and _filled(genes, parted) - _filled(genes, samples) > gained * len(genes) / 10:
            samples = parted
    column = _value_column(table, genes, samples, request)
    (numbers,) = table.numbers([column], None)
    rows, values, disputed = _spread(table, genes, samples, numbers)
    names = [samples.labels[at] for at in np.flatnonzero(disputed.any(axis=1))]
    if names and not request.leaves_out(names, samples.labels):
        sample, gene = np.argwhere(disputed)[0]
        raise InputError(
            f"{table.source} is a long table with several values of {table.header[column]!r} for "
            f"{genes.labels[genes.codes[rows.some_rows()[gene]]]!r} in sample "
            f"{samples.labels[sample]!r}. Choose a quantity that has one with --layer, or finer "
            "names with --gene-column, or leave that sample out of --samples."
        )
    of_samples = _described(table, samples, {genes.column, column}, words_only=False)
    of_genes = _described(table, rows, {genes.column, column}, words_only=True)
    matrix = Matrix(
        table.source,
        Values.of(values),
        [genes.labels[code] for code in genes.codes[rows.some_rows()]],
        samples.labels,
        _with_labels(Sheet.of(list(of_samples), of_samples.values()), table, samples, labels),
        of_genes,
        request.reading.gene_column or table.header[genes.column],
        is_bulk=True,
    )
    _report(table, rows, genes, samples, column, request)
    return matrix.of_samples(np.flatnonzero(~disputed.any(axis=1)).tolist())


@dataclass
class _Roles:
    """Finds the columns of genes and of samples: by their headings, the sheet, or their pattern."""

    table: RawTable
    request: Request
    _keys: dict[int, _Key] = field(default_factory=dict)

    def keys(self) -> tuple[_Key, _Key] | None:
        table, request = self.table, self.request
        stated = table.column(request.reading.gene_column or "")
        genes = _gene_columns(table) if stated is None else [stated]
        samples = _headed(table, LONG_SAMPLES)
        samples += [at for at, name in enumerate(table.header) if heads_samples(name)]
        top = replace(table, columns=[cells[:_GLANCE] for cells in table.columns])
        if request.sheet is not None:
            samples += _headed(table, [name for name in request.sheet.columns if name][:1])
        words = [at for at in range(len(table.header)) if _has_words(top, at)]
        labels = sorted({*genes, *samples, *words})
        firsts = {at: top.text(at) for at in labels}
        if len(labels) < 2 or all(len(set(cells)) == len(cells) for cells in firsts.values()):
            return None
        # A column that names each row makes a table wide, whatever else recurs in it.
        naming = [at for at in labels if not all(map(str.isdigit, firsts[at]))][:1]
        texts = (each for at in naming if not isinstance(each := table.columns[at], np.ndarray))
        for cells in (text[:_LONG_GLANCE].to_pylist() for text in texts):
            if len(set(cells)) > _DISTINCT * len(cells):
                return None
        listed = [at for at in labels if at not in genes and request.names_samples(firsts[at])]
        samples += [at for at in words if all(map(_RAW_FILE.search, firsts[at]))]
        genes, samples = ([*filter(self._recurs, each)] for each in (genes, listed + samples))
        if genes and (samples := [at for at in samples if at != genes[0]]):
            gene = self._key(genes[0])
            # Subjects and conditions recur too, but several samples share them.
            return gene, max(map(self._key, samples), key=lambda key: _filled(gene, key))
        measures = [at for at in range(len(table.header)) if at not in labels]
        pairs: Iterable[tuple[int, int]]
        pairs = combinations([*filter(self._recurs, labels)][:_MOST_KEYS], 2)
        if not self._has_value(measures):  # then subjects and times may fill a grid just as well
            pairs = (pair for pair in pairs if set(genes[:1]).intersection(pair))
        return self._by_pattern(pairs, genes[:1], samples)

    def _by_pattern(
        self, pairs: Iterable[tuple[int, int]], genes: list[int], samples: list[int]
    ) -> tuple[_Key, _Key] | None:
        """Two columns whose pairs are distinct, and fill most of a grid."""
        rows = len(self.table.columns[0])
        for pair in pairs:
            first, second = map(self._key, pair)
            if len(first) * len(second) <= 2 * rows == 2 * _filled(first, second):
                gene, sample = sorted(
                    (first, second),
                    key=lambda key: (key.column not in genes, key.column in samples, -len(key)),
                )
                if gene.column not in genes and sample.column not in samples:
                    self.request.warn(
                        f"Took the column {self.table.header[gene.column]!r} for the genes, as it "
                        "has more names. Confirm or change that with --gene-column."
                    )
                return gene, sample
        return None

    def _has_value(self, measures: list[int]) -> bool:
        """Whether its numbers are a quantity, and not the genes or samples of a wide table."""
        headings = [self.table.header[at] for at in measures]
        headings = [heading for heading in headings if not heads_names(heading)]
        layer = self.table.column(self.request.reading.layer or "")
        return len(headings) == 1 or layer in measures or any(map(_is_quantity, headings))

    def _recurs(self, column: int) -> bool:
        return 1 < len(self._key(column)) <= len(self.table.columns[0]) * _DISTINCT

    def _key(self, column: int) -> _Key:
        if column not in self._keys:
            self._keys[column] = _Key.of(self.table, column)
        return self._keys[column]


def _headed(table: RawTable, headings: Sequence[str]) -> list[int]:
    spelt = list(map(letters, table.header))
    return [spelt.index(letters(heading)) for heading in headings if letters(heading) in spelt]


def _gene_columns(table: RawTable) -> list[int]:
    """List the columns that may name the genes, the likeliest first."""
    usual = [at for at, heading in enumerate(table.header) if heads_genes(heading)]
    return list(dict.fromkeys(_headed(table, LONG_GENES) + usual))


def _has_words(table: RawTable, column: int) -> bool:
    """Whether a column has more words than typing errors among numbers would explain.

    A part is enough, since some samples may be named by numbers.
    """
    cells = table.text(column) if table.is_text(column) else []
    return sum(not is_value(cell) for cell in cells) > 0.1 * len(cells)


def _filled(first: _Key, second: _Key) -> int:
    return len(np.unique(first.cells_with(second)))


def _is_quantity(heading: str) -> bool:
    return re.fullmatch(QUANTITY, letters(heading)) is not None


def _value_column(table: RawTable, genes: _Key, samples: _Key, request: Request) -> int:
    def measures() -> Iterator[int]:
        for at, heading in enumerate(table.header):
            is_name = table.has_header and heads_names(heading)
            of_one = (_follows(table, at, key) for key in (genes, samples))
            if not is_name and table.is_numeric(at) and not any(of_one):
                yield at

    if layer := request.heed("layer"):
        if (at := table.column(layer)) is None or not table.is_numeric(at):
            raise no_such_layer(table.source, layer, (table.header[at] for at in measures()))
        return at
    if usual := [at for at in _headed(table, LONG_VALUES) if table.is_numeric(at)]:
        return usual[0]
    found = list(measures())
    if len(likely := [at for at in found if _is_quantity(table.header[at])] or found) == 1:
        return likely[0]
    raise InputError(
        f"{table.source} is a long table, with a row for each {table.header[genes.column]!r} and "
        f"{table.header[samples.column]!r}. Choose its column of values with --layer, from "
        f"{some((table.header[at] for at in found), 12) or 'those of numbers'}. If it is not, "
        "state --orientation."
    )


def _spread(
    table: RawTable, genes: _Key, samples: _Key, numbers: np.ndarray
) -> tuple[_Key, np.ndarray, np.ndarray]:
    """Spread a long table's numbers into a matrix of (samples, genes).

    Returns the key that tells the genes apart, the values, and a mask of the cells on which rows
    disagree.

    Rows that agree are one, as a protein's precursors are. If rows disagree, another column of
    names may part them, as it does one protein's assays on two panels.
    """
    known = ~np.isnan(numbers)

    def spread(rows: _Key) -> tuple[_Key, np.ndarray, np.ndarray]:
        check_shape(table.source, len(rows), len(samples))
        cells = samples.cells_with(rows)[known]
        values = np.full((len(samples), len(rows)), np.nan)
        values.flat[cells] = numbers[known]
        disputed = np.zeros(values.shape, bool)
        disputed.flat[cells[values.flat[cells] != numbers[known]]] = True
        return rows, values, disputed

    best = spread(genes)
    for column in _gene_columns(table) if best[2].any() else ():
        finer = spread(genes.parted(_Key.of(table, column)))
        best = min(best, finer, key=lambda each: each[2].any(axis=1).sum())
    return best


def _follows(table: RawTable, column: int, key: _Key) -> bool:
    """Whether rows with the same key have the same cell."""
    import pyarrow.compute as pc

    cells, like = table.columns[column], key.some_rows()[key.codes]
    if isinstance(cells, np.ndarray):
        return np.array_equal(cells, cells[like], equal_nan=True)
    cells = cells.fill_null("")
    differ = pc.not_equal(cells, others := cells.take(like))
    pairs = zip(cells.filter(differ), others.filter(differ), strict=True)
    return all(trimmed(one.as_py()) == trimmed(other.as_py()) for one, other in pairs)


def _with_labels(sheet: Sheet, table: RawTable, samples: _Key, labels: list[_Key]) -> Sheet:
    """Add the columns of conditions, merged as a sheet's rows are if a sample has several."""
    for label in labels:
        owners, codes = np.divmod(np.unique(samples.cells_with(label)), len(label))
        rows = np.split(np.arange(len(owners)), np.flatnonzero(np.diff(owners)) + 1)
        own = Sheet.of([table.header[label.column]], [[label.labels[code] for code in codes]])
        own = own.merged(dict(zip(samples.labels, (each.tolist() for each in rows), strict=True)))
        sheet = Sheet(sheet.columns | own.columns, disputes=sheet.disputes | own.disputes)
    return sheet


def _described(
    table: RawTable, key: _Key, skipped: set[int], *, words_only: bool
) -> dict[str, list[str]]:
    """Find the columns that have a single value for each gene, or for each sample."""
    rows = key.some_rows()
    one_each = replace(table, columns=[cells.take(rows) for cells in table.columns])
    columns = [at for at in range(len(table.header)) if at not in skipped]
    columns = [at for at in columns if not words_only or one_each.holds_annotation(at)]
    return {table.header[at]: one_each.text(at) for at in columns if _follows(table, at, key)}


def _report(
    table: RawTable, rows: _Key, genes: _Key, samples: _Key, values: int, request: Request
) -> None:
    gene, sample, value = (table.header[at] for at in (genes.column, samples.column, values))
    request.tell(
        f"Read {table.source} as a long table: {counted(len(rows), 'gene')} from {gene!r}, "
        f"{counted(len(samples), 'sample')} from {sample!r} and values from {value!r}. "
        "--gene-column and --layer choose others."
    )
    if absent := len(rows) * len(samples) - _filled(rows, samples):
        request.warn(
            f"{table.source} has no row for {counted(absent, 'pair')} of a gene and a sample. "
            "They count as missing; if they are zeros, add their rows."
        )
