"""From whatever a user has to a study."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import fields
from typing import TYPE_CHECKING, Any

from fbia_dask.errors import InputError
from fbia_dask.inputs.assembly.design import arranged, reordered
from fbia_dask.inputs.assembly.joining import joined
from fbia_dask.inputs.assembly.libraries import joined_cells, prefixed
from fbia_dask.inputs.assembly.matching import name_columns
from fbia_dask.inputs.assembly.matrices import read_matrices
from fbia_dask.inputs.assembly.sources import sources_of
from fbia_dask.inputs.formats.file import File
from fbia_dask.inputs.formats.frames import frame_sheet
from fbia_dask.inputs.formats.opening import read_sheet
from fbia_dask.inputs.formats.request import Request
from fbia_dask.inputs.matrix import Matrix, aligned, tidied
from fbia_dask.inputs.names import fold, repeated
from fbia_dask.inputs.sheet import Sheet
from fbia_dask.inputs.study import Study
from fbia_dask.notices import some
from fbia_dask.options.declare import flag_name, refuse_unknown
from fbia_dask.options.reading import Reading
from fbia_dask.options.signature import shows_options

if TYPE_CHECKING:
    from fbia_dask.options.arguments import Expressions


@shows_options(Reading)
def read_study(paths: "Expressions", **options: object) -> Study:
    """Read expression and its sample sheet, to look at them before `fit`.

    Parameters
    ----------
    paths
        A file or a folder, a list of them, or a dict of them by condition. Each holds a matrix or
        one sample.

    Returns
    -------
    Study
        The genes, and each condition's samples. Its `notices` say what was assumed or left out.

    Examples
    --------
    >>> study = fbia_dask.read_study("expression.tsv", samples="samples.tsv", condition="tissue")
    >>> study.notices
    """
    refuse_unknown(options, Reading.names())
    return as_study(paths, Reading.pick(options))


def as_study(data: Any, reading: Reading, *, every_gene: bool = False) -> Study:
    """`data` is a Study, or one, a list or a dict of paths, AnnData, DataFrames or arrays.

    With `every_gene`, a gene stays though some matrices lack it, unless they hold single cells.
    """
    if isinstance(data, Study):
        return _reread(data, reading)
    request = Request(reading)
    try:
        with request.open_files:
            return _read(data, request, every_gene)
    except InputError as error:
        # A doubtful code page or worksheet is often the real cause.
        doubts = list(dict.fromkeys(n.text for n in request.notices if n.level == "warning"))
        raise InputError("\nNote: ".join([str(error), *doubts[:3]])) from None
    except MemoryError:
        pass  # leaving the block frees what was read
    raise InputError(
        "There is not enough memory to read the input. Ask for more, or save the matrix as h5ad, "
        "from which only the chosen samples are read."
    )


def _read(data: Any, request: Request, every_gene: bool) -> Study:
    reading, notices = request.reading, request.notices
    sources = sources_of(data, request)
    sheet = request.sheet = _sheet(request)
    request.expected = {fold(name) for name in (reading.condition, reading.gene_column) if name}
    if sheet is not None and not sheet.by_position:
        request.expected.update(map(fold, filter(None, sheet.columns[name_columns(sheet)[0]])))
    labels, matrices, of_cells = read_matrices(sources, request)
    sheet = request.sheet  # which may have come with the matrices
    matrices = [tidied(_without_controls(matrix, request), notices) for matrix in matrices]
    matrices = aligned(matrices, notices, every_gene=every_gene and not of_cells)
    if sheet is not None and of_cells:
        matrices = joined_cells(matrices, sources, sheet, request)
    elif sheet is not None:
        matrices = joined(matrices, sheet, request)
    elif of_cells and max(Counter(labels).values()) > 1:
        matrices = [prefixed(m, source.name) for m, source in zip(matrices, sources, strict=True)]
    if len(matrices) == 1 and reading.condition is None:
        _check_single_condition(matrices[0].sheet, request)
    in_order = not isinstance(sources[0].data, File) or isinstance(data, Mapping)
    return arranged(matrices, labels, reading, notices, listed_in_order=in_order)


def _without_controls(matrix: Matrix, request: Request) -> Matrix:
    """Blanks and pooled samples recur under one name."""
    samples = matrix.samples or ()
    if (twice := repeated(samples)) and request.leaves_out(twice, samples):
        return matrix.of_samples([at for at, name in enumerate(samples) if name not in twice])
    return matrix


def _reread(study: Study, reading: Reading) -> Study:
    for field in fields(reading):
        if field.name != "order" and reading.gives(field.name):
            raise InputError(
                f"The study has been read already, so {flag_name(field.name)} would do nothing. "
                f"Pass {field.name}= to read_study instead."
            )
    return study if reading.order is None else reordered(study, reading.order)


def _sheet(request: Request) -> Sheet | None:
    if (given := request.reading.samples) is None:
        return None
    sheet = read_sheet(File.at(given), request) if isinstance(given, str) else frame_sheet(given)
    if not len(sheet):
        raise InputError("The sample sheet has no rows. Give it one for each sample.")
    return sheet


def _check_single_condition(sheet: Sheet, request: Request) -> None:
    columns = [
        name for name, cells in sheet.columns.items() if 1 < len(set(cells)) <= len(cells) / 2
    ]
    choices = f" The sheet has {some(columns, 8)}." if columns else ""
    for name in ("group", "order", "baseline"):
        if request.reading.gives(name):
            raise InputError(f"--{name} needs --condition, the column of conditions.{choices}")
    if columns:
        request.warn(f"Without --condition, all samples form one condition.{choices}")
