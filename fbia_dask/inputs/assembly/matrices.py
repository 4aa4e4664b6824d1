"""Each source as a matrix of samples × genes, with every reading option heeded or reported."""

from dataclasses import replace

from fbia_dask.inputs.assembly.design import Label
from fbia_dask.inputs.assembly.matching import best_match
from fbia_dask.inputs.assembly.orientation import oriented, rows_seem_samples
from fbia_dask.inputs.assembly.series import Series
from fbia_dask.inputs.assembly.sources import Source, path_aliases
from fbia_dask.inputs.formats.cells.h5ad import anndata_matrix, is_anndata
from fbia_dask.inputs.formats.cells.tenx import UNFILTERED
from fbia_dask.inputs.formats.file import File
from fbia_dask.inputs.formats.frames import frame_table, is_frame, stored_array
from fbia_dask.inputs.formats.long_table import long_matrix
from fbia_dask.inputs.formats.opening import read_matrix
from fbia_dask.inputs.formats.raw_table import RawTable
from fbia_dask.inputs.formats.request import Request
from fbia_dask.inputs.formats.tools.many_samples import of_one_quantity
from fbia_dask.inputs.formats.tools.one_sample import one_sample, unknown_tool
from fbia_dask.inputs.formats.tools.transcripts import summing, warn_of_transcripts
from fbia_dask.inputs.matrix import Matrix
from fbia_dask.inputs.sheet import stacked
from fbia_dask.inputs.values import Values
from fbia_dask.notices import Notice

_MOST_NOTICES = 12
"""Of the files of one sample each, which may be thousands and all say the same."""


def read_matrices(
    sources: list[Source], request: Request
) -> tuple[list[Label], list[Matrix], bool]:
    """The matrices with their conditions, and whether each is a library of single cells."""
    series, first_notice = Series(request), len(request.notices)
    opened: list[tuple[Source, RawTable | Matrix, set[str]]] = []
    of_sheet = set(request.heeded)
    heeded = set(of_sheet)
    for source in sources:
        request.heeded = set(of_sheet)
        content = _opened(source, request, alone=len(sources) == 1)
        sample = None
        if isinstance(content, RawTable):
            content.report_missing_words(request.notices)
            content = content if series.sources else long_matrix(content, request) or content
        if isinstance(content, RawTable) and isinstance(source.data, File):
            sample = one_sample(content, request, alone=len(sources) == 1)
        if sample is not None:
            series.add(source, sample)
            request.report_unheeded(content.source)
        elif isinstance(content, RawTable):
            opened.append((source, of_one_quantity(content, request), request.heeded))
        else:
            opened.append((source, content, request.heeded))
        heeded |= request.heeded
    if series.sources:
        request.notices[first_notice:] = _fewer(request.notices[first_notice:])
    tables = [content for _, content, _ in opened if isinstance(content, RawTable)]
    named = [c for _, c, _ in opened if isinstance(c, Matrix) and (c.genes or c.samples)]
    of_cells = len(named) == len(sources) and not any(matrix.is_bulk for matrix in named)
    if request.sheet is None and (beside := request.sheets_beside):
        request.sheet = stacked(beside, list(map(len, beside)))
    _refuse_samples_of_unknown_tool(sources, tables, request)
    transposed = rows_seem_samples(tables)
    labelled = series.matrices() if series.sources else []
    for source, content, request.heeded in opened:
        labelled.append((source.label, _matrix(source, content, transposed, request)))
        request.report_unheeded(content.source)
        heeded |= request.heeded
    if request.reading.gives("encoding") and "encoding" not in heeded:
        request.warn("--encoding has no effect, as no text file was read.")
    return [label for label, _ in labelled], [matrix for _, matrix in labelled], of_cells


def _opened(source: Source, request: Request, *, alone: bool) -> RawTable | Matrix:
    data, name = source.data, "the matrix" if alone else f"matrix {source.label.time!r}"
    if isinstance(data, File):
        return read_matrix(data, request)
    if is_anndata(data):
        return anndata_matrix(name, data, request)
    if is_frame(data):
        return frame_table(name, data, request)
    transposed = request.heed("orientation") == "genes-in-rows"
    return Matrix(name, Values.of(stored_array(name, data, genes_in_rows=transposed)))


def _matrix(
    source: Source, content: RawTable | Matrix, transposed: bool, request: Request
) -> Matrix:
    is_file = isinstance(source.data, File)
    if isinstance(content, RawTable):
        matrix = oriented(content, request, samples_in_file_rows=transposed if is_file else None)
    else:
        matrix = content
        if (matrix.genes or matrix.annotations) and (column := request.heed("gene_column")):
            matrix = matrix.named_by(column)
        if UNFILTERED.search(source.path) and "feature_type" in matrix.annotations:
            request.warn(
                f"{matrix.source} seems to be unfiltered, so most of its barcodes are empty "
                "droplets. Give the filtered matrix, unless the sheet lists the cells."
            )
    if matrix.genes is None and is_file:
        request.warn(f"{matrix.source} has no gene names, so its genes are numbered from 0.")
    if request.reading.tx2gene:
        return summing(matrix, request).applied(matrix)
    warn_of_transcripts(matrix, request)
    # Names that the user chose are not doubted, even if they are numbers.
    return replace(matrix, gene_heading="gene") if request.reading.gene_column else matrix


def _refuse_samples_of_unknown_tool(
    sources: list[Source], tables: list[RawTable], request: Request
) -> None:
    """Refuse files that each hold one sample, in columns that no known tool writes.

    The signs are that the files share one header, and that the sheet lists the files but none of
    their columns.
    """
    sheet = request.sheet
    if sheet is None or len(tables) < 2 or len({tuple(table.header) for table in tables}) > 1:
        return
    table = tables[0]
    found = best_match([source.name for source in sources], sheet, *path_aliases(sources))
    one_row_each = (
        len(found) == len(sources) and len(set(sheet.columns[found.column])) > len(sheet) / 2
    )
    if one_row_each and not any(best_match(n, sheet) for n in (table.header[1:], table.text(0))):
        numeric = filter(table.is_numeric, range(1, len(table.header)))
        raise unknown_tool(table.source, [table.header[at] for at in numeric])


def _fewer(notices: list[Notice]) -> list[Notice]:
    distinct = sorted(dict.fromkeys(notices), key=lambda notice: notice.level != "warning")
    if len(distinct) <= _MOST_NOTICES:
        return notices
    rest = distinct[_MOST_NOTICES // 2 :]
    more = Notice(rest[0].level, f"There are {len(rest):,} more remarks on other files.")
    return [*distinct[: _MOST_NOTICES // 2], more]
