"""Single cells that come as one matrix for each library, in which barcodes recur."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

from fbia_dask.errors import InputError
from fbia_dask.inputs.assembly.joining import joined, rows_of, with_rows
from fbia_dask.inputs.assembly.matching import Match, best_match
from fbia_dask.inputs.assembly.sources import Source, path_aliases
from fbia_dask.inputs.formats.request import Request
from fbia_dask.inputs.matrix import Matrix
from fbia_dask.inputs.sheet import Sheet

_MERGED_NAMES = ("{library}_{cell}", "{library}:{cell}", "{cell}_{library}", "{cell}-{library}")
"""As Seurat, velocyto and anndata keep the cells of several libraries apart."""
_MOST_RUNS = 16
"""A sheet with more rows for one library lists its cells."""


def prefixed(matrix: Matrix, library: str, form: str = _MERGED_NAMES[0]) -> Matrix:
    cells = [form.format(library=library, cell=cell) for cell in matrix.sample_names]
    return replace(matrix, samples=cells)


def joined_cells(
    matrices: list[Matrix], sources: Sequence[Source], sheet: Sheet, request: Request
) -> list[Matrix]:
    """Give each cell its row of the sheet.

    The sheet has either a row for each cell, or a row for each library, which all its cells share.
    """
    libraries = [source.name for source in sources]
    listed = {cell for cells in sheet.columns.values() for cell in cells}

    def count(named: list[Matrix]) -> int:
        return len({cell for matrix in named for cell in matrix.samples or () if cell in listed})

    if sheet.by_position or len(sheet) == sum(len(m.values) for m in matrices if not m.samples):
        return joined(matrices, sheet, request)
    by_barcode, best = count(matrices), matrices
    for form in _MERGED_NAMES:
        merged = [prefixed(m, name, form) for m, name in zip(matrices, libraries, strict=True)]
        best = max(best, merged, key=count)
    if best is not matrices:
        return joined(best, sheet, request)
    cells = Counter(cell for matrix in matrices for cell in matrix.samples or ())
    twice = [cell for cell, copies in cells.items() if copies > 1 and cell in listed]
    condition = request.reading.condition
    # Without a condition in the sheet, names that recur are the same subjects in each matrix.
    ambiguous = twice and condition is not None and sheet.meaning(condition)
    if not ambiguous and (by_barcode or len(best_match(list(cells)[:500], sheet)) > 1):
        return joined(matrices, sheet, request)
    found = best_match(libraries, sheet, *path_aliases(sources))
    if not ambiguous:
        rows = Counter(sheet.columns[found.column])
        if 0 < max((rows[name] for name in found.pairs.values()), default=0) <= _MOST_RUNS:
            return _by_library(matrices, libraries, found, sheet, request)
        return joined(matrices, sheet, request)
    if len(found) < len(libraries):
        raise InputError(
            f"{twice[0]!r} is in more than one matrix, so its row of the sheet may mean either. "
            f"Add a column to the sheet that names each row's matrix, such as {libraries[0]!r}."
        )
    barcodes = sheet.columns[best_match(list(cells), sheet).column]
    pairs = zip(sheet.columns[found.column], barcodes, strict=True)
    both = {"library and barcode": tuple(f"{library}_{cell}" for library, cell in pairs)}
    matrices = [prefixed(matrix, found.pairs[at]) for at, matrix in enumerate(matrices)]
    return joined(matrices, replace(sheet, columns=both | sheet.columns), request)


def _by_library(
    matrices: list[Matrix], libraries: list[str], found: Match, sheet: Sheet, request: Request
) -> list[Matrix]:
    rows, row_of = rows_of(libraries, found, sheet, request, whole_study=True)
    request.tell("The sheet has a row for each library, which all its cells take.")

    def with_its_row(matrix: Matrix, library: str) -> Matrix:
        if (row := row_of.get(library)) is None:
            return matrix.of_samples([])
        cells = prefixed(matrix, rows.columns[found.column][row]).sample_names
        return with_rows(matrix, dict.fromkeys(range(len(cells)), row), rows, cells)

    return list(map(with_its_row, matrices, libraries))
