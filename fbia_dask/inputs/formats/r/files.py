"""An .rds or .RData file as a matrix or a sample sheet."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from fbia_dask.errors import InputError
from fbia_dask.inputs.formats.file import File
from fbia_dask.inputs.formats.frames import (
    frame_annotations,
    frame_sheet,
    frame_table,
    labels_of,
    stored_array,
)
from fbia_dask.inputs.formats.r.containers import Assay, Container, Names, array_of, container
from fbia_dask.inputs.formats.r.objects import RValue, parsed
from fbia_dask.inputs.formats.raw_table import RawTable
from fbia_dask.inputs.formats.request import Request
from fbia_dask.inputs.matrix import Matrix, no_such_layer
from fbia_dask.inputs.names import fold
from fbia_dask.inputs.sheet import Sheet
from fbia_dask.inputs.values import Values, damaged
from fbia_dask.notices import some

if TYPE_CHECKING:
    import pandas as pd
    from scipy import sparse

_KINDS = "matrix, data frame, SummarizedExperiment, ExpressionSet, DGEList or Seurat object"
_DERIVED = {
    *("lm", "coxph", "htest", "prcomp", "princomp", "hclust", "kmeans", "gg"),
    *("MArrayLM", "DGEGLM", "DGELRT", "DGEExact", "TopTags"),
}
"""Fits and plots, whose loadings and copies of the data would compete with the study itself."""


def r_matrix(file: File, data: bytes, request: Request) -> RawTable | Matrix:
    everything = _objects(file, data)
    objects = _named(file, everything)
    sheets = _with_conditions(everything, request)
    likely = [name for name in objects if name not in sheets and _holds_numbers(objects[name])]
    name = _one_of(file, likely or list(objects), _KINDS)
    if len(objects) > 1:
        request.tell(f"Read the object {name!r} of {file.name}.")
    value, is_labelled = objects[name], sheets.pop(name, None) is not None
    try:
        content = _content(file.name, value, request)
    except InputError:
        raise
    except (AttributeError, IndexError, KeyError, TypeError, ValueError) as error:
        raise damaged(file.name, f"its parts do not fit together: {error}") from None
    has_own = isinstance(content, Matrix) and content.sheet.meaning(request.reading.condition or "")
    is_needed = request.sheet is None and not has_own
    if len(sheets) == 1 and is_needed:
        request.tell(f"Took {some(sheets)} of {file.name} for the sample sheet.")
        request.sheets_beside += sheets.values()
    elif sheets and request.label_headings and is_needed and not is_labelled:
        raise InputError(
            f"{file.path.name} has several tables of samples: {some(sheets, 12)}. Name one, as in "
            f"--samples {f'{file.path.name}#{next(iter(sheets))}'!r}."
        )
    return content


def r_sheet(file: File, data: bytes, request: Request) -> Sheet:
    objects = _named(file, _objects(file, data))
    frames = {name: frame for name in objects if (frame := _samples(objects[name])) is not None}
    likely = list(_with_conditions(objects, request)) or [
        name for name in frames if not _holds_numbers(objects[name])
    ]
    return frame_sheet(frames[_one_of(file, likely or list(frames), "data frame")])


def _objects(file: File, data: bytes) -> dict[str, RValue]:
    """List the objects that could be a matrix or a sheet, also within lists, as `study$counts`."""

    def within(name: str, value: RValue, depth: int) -> dict[str, RValue]:
        is_frame = "data.frame" in value.classes or value.slot("nrows")
        if is_frame or len(value.shape) == 2 or container(value):
            return {name: value}
        is_asked = not name or file.part.startswith(f"{name}$")
        is_derived = _DERIVED.intersection(value.classes) and not is_asked
        parts = value.items() if depth and value.type in ("VEC", "LIST") and not is_derived else []
        found = (within(f"{name}${key}".lstrip("$"), part, depth - 1) for key, part in parts)
        return {key: part for each in found for key, part in each.items()}

    return within("", parsed(file.name, data), depth=2)


def _named(file: File, objects: dict[str, RValue]) -> dict[str, RValue]:
    if not file.part:
        return objects
    if file.part not in objects:
        held = some(filter(None, objects), 20) or "one object, which needs no name"
        raise InputError(f"{file.path.name} has no object {file.part!r}. It holds {held}.")
    return {file.part: objects[file.part]}


def _one_of(file: File, names: list[str], kinds: str) -> str:
    if not names:
        raise InputError(f"{file.name} is an R data file with no {kinds}. Save one with saveRDS.")
    if len(names) > 1:
        raise InputError(
            f"{file.name} holds {some(names, 12)}. Name one, as in {f'{file.name}#{names[0]}'!r}."
        )
    return names[0]


def _samples(value: RValue) -> pd.DataFrame | None:
    return held.sample_table if (held := container(value)) else value.frame()


def _with_conditions(objects: dict[str, RValue], request: Request) -> dict[str, Sheet]:
    """The data frames that have the column of --condition."""
    wanted = fold(request.reading.condition or "")
    return {
        name: frame_sheet(frame)
        for name, value in objects.items()
        if wanted in map(fold, (value.slot("listData") or value).slot("names").texts())
        and (frame := value.frame()) is not None
    }


def _holds_numbers(value: RValue) -> bool:
    if "data.frame" in value.classes:
        return 2 * sum(column.is_numeric for _, column in value.items()) > len(value.items())
    return value.is_numeric or container(value) is not None


def _content(source: str, value: RValue, request: Request) -> RawTable | Matrix:
    import pandas as pd

    if held := container(value):
        return _of_container(source, held, request)
    if (frame := value.frame()) is None:  # a plain matrix may be either way round
        frame = pd.DataFrame(array_of(source, value), *value.dimnames)
    elif frame.index.dtype.kind == "i" and any(dtype.kind == "O" for dtype in frame.dtypes):
        frame = frame.reset_index(drop=True)  # the numbers that filtering leaves are no names
    return frame_table(source, frame, request)


def _of_container(source: str, held: Container, request: Request) -> Matrix:
    asked = request.heed("layer") or next(iter(held.assays), "counts")
    by_name = {fold(name): to for name, to in (held.aliases | {n: n for n in held.assays}).items()}
    if (layer := by_name.get(fold(asked))) is None:
        raise no_such_layer(source, asked, held.assays)
    if others := [name for name in held.assays if name != layer]:
        request.tell(f"Read the assay {layer!r} of {source} (--layer also takes {some(others)}).")
    assay, table = held.assays[layer], held.sample_table
    array, genes, samples = _joined(source, assay)
    if table is None and request.heed("orientation") == "samples-in-rows":
        array, genes, samples = array.T, samples, genes
    if table is not None and samples and len(table.columns):
        # A Seurat assay may have only some of the cells, and in another order.
        row_of = {name: row for row, name in enumerate(labels_of(table.index))}
        if len(row_of) == len(table) and all(name in row_of for name in samples):
            table = table.iloc[[row_of[name] for name in samples]]
    described = assay.gene_table.frame() if assay.gene_table else None
    sheet = Sheet() if table is None or not len(table.columns) else frame_sheet(table)
    if sheet.columns and len(sheet) != array.shape[1]:
        raise ValueError("the matrix and the table of samples differ in size")
    values = Values.of(stored_array(source, array, genes_in_rows=True))
    matrix = Matrix(source, values, genes, samples, sheet, is_bulk=not held.of_cells)
    if described is not None and len(described) == array.shape[0] and len(assay.parts) == 1:
        matrix = replace(matrix, annotations=frame_annotations(described))
    return matrix


def _joined(source: str, assay: Assay) -> tuple[np.ndarray | sparse.sparray, Names, Names]:
    """The parts side by side. A gene that one lacks is zero there, as in Seurat's JoinLayers."""
    from scipy import sparse

    arrays = [array_of(source, matrix) for matrix, _, _ in assay.parts]
    for array, (_, *names) in zip(arrays, assay.parts, strict=True):
        if any(own and len(own) != size for own, size in zip(names, array.shape, strict=True)):
            raise ValueError("the matrix and its names differ in size")
    if len(arrays) == 1:
        return arrays[0], *assay.parts[0][1:]
    genes = list(dict.fromkeys(gene for _, own, _ in assay.parts for gene in own or ()))
    row_of, blocks = {gene: row for row, gene in enumerate(genes)}, []
    for array, (_, own, _) in zip(map(sparse.csc_array, arrays), assay.parts, strict=True):
        rows = np.array([row_of[gene] for gene in own or ()], np.int32)[array.indices]
        blocks.append(
            sparse.csc_array((array.data, rows, array.indptr), (len(genes), array.shape[1]))
        )
    cells = [cell for _, _, own in assay.parts for cell in own or ()]
    return sparse.hstack(blocks, format="csc"), genes, cells
