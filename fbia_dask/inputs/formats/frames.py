"""Arrays and DataFrames."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any, TypeGuard

import numpy as np

from fbia_dask.errors import InputError
from fbia_dask.inputs.formats.numerals import detect_numerals
from fbia_dask.inputs.formats.raw_table import RawTable, as_label
from fbia_dask.inputs.formats.request import Request
from fbia_dask.inputs.names import heads_genes
from fbia_dask.inputs.sheet import Sheet
from fbia_dask.inputs.size_limits import check_shape
from fbia_dask.inputs.values import Dense, Sparse, Stored

if TYPE_CHECKING:
    import pandas as pd
    import pyarrow as pa


def is_frame(data: object) -> TypeGuard[pd.DataFrame]:
    return hasattr(data, "iloc") and getattr(data, "ndim", None) == 2


def stored_array(source: str, data: Any, *, genes_in_rows: bool = False) -> Stored:
    """Wrap a two-dimensional array of numbers, which may be sparse, masked, or in HDF5 or Zarr."""
    is_sparse = hasattr(data, "tocsr")
    in_file = hasattr(data, "read_direct") or hasattr(data, "oindex")
    values = data if is_sparse or in_file else _in_memory(source, data)
    if values.ndim != 2 or values.dtype.kind not in "biuf":
        raise InputError(
            f"{source} must be a samples × genes array of real numbers, but it has shape "
            f"{values.shape} and type {values.dtype}."
        )
    if is_sparse:
        return Sparse(values.T if genes_in_rows else values)
    return Dense(values, genes_in_rows)


def _in_memory(source: str, data: Any) -> np.ndarray:
    if not isinstance(data, np.ndarray) and len(getattr(data, "shape", ())) == 2:
        check_shape(source, *data.shape)
    try:
        values = np.asarray(data)
        if values.dtype.kind in "OUS":
            values = values.astype(np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"{source} must be a samples × genes array of numbers: {error}.") from None
    return np.where(data.mask, np.nan, values) if hasattr(data, "filled") else values


def labels_of(values: pd.Series | pd.Index) -> list[str]:
    """A pandas Series or Index as text."""
    if getattr(values, "nlevels", 1) > 1:
        return [":".join(map(as_label, levels)) for levels in values]
    if values.dtype.name == "category":  # an atlas has a million cells, and few labels
        labels = np.array([*labels_of(values.dtype.categories), ""], dtype=object)
        return labels[values.array.codes].tolist()
    pairs = zip(values.tolist(), values.isna().tolist(), strict=True)
    return ["" if missing else as_label(value) for value, missing in pairs]


def _is_numbering(index: pd.Index) -> bool:
    return index.dtype.kind in "iu" and np.array_equal(index, np.arange(len(index)))


def frame_table(source: str, frame: pd.DataFrame, request: Request) -> RawTable:
    """Turn a DataFrame into a table, with its index first unless that only numbers the rows."""
    check_shape(source, *frame.shape)
    numeric = [dtype.kind in "iuf" for dtype in frame.dtypes]
    block = frame if all(numeric) else frame.loc[:, numeric]
    numbers = iter(block.to_numpy(dtype=np.float64, na_value=np.nan).T)
    columns = [
        next(numbers) if is_number else _text_column(frame.iloc[:, at])
        for at, is_number in enumerate(numeric)
    ]
    header = labels_of(frame.columns)
    if indexed := not _is_numbering(frame.index):
        header.insert(0, as_label(frame.index.name))
        columns.insert(0, _text_column(frame.index))
    table = RawTable(source, header, columns, not _is_numbering(frame.columns), indexed=indexed)
    as_text = (at for at, is_number in enumerate(numeric, indexed) if at and not is_number)
    if request.reading.gives("decimal") and any(map(table.is_numeric, as_text)):
        return replace(table, numerals=detect_numerals(source, (), request.heed("decimal")))
    return table


def _text_column(values: pd.Series | pd.Index) -> pa.Array:
    import pyarrow as pa

    return pa.array(labels_of(values), pa.string())


def frame_annotations(frame: pd.DataFrame) -> dict[str, list[str]]:
    """Pick the columns of words and identifiers from a table of genes, as text."""
    return {
        name: labels_of(frame.iloc[:, at])
        for at, name in enumerate(labels_of(frame.columns))
        if frame.dtypes.iloc[at].kind not in "biuf" or heads_genes(name)
    }


def frame_sheet(frame: pd.DataFrame) -> Sheet:
    index = frame.index
    levels = [index.get_level_values(level) for level in range(index.nlevels)]
    series = levels + [frame.iloc[:, at] for at in range(frame.shape[1])]
    header = labels_of(frame.columns)
    names = [as_label(level.name) for level in levels]
    sheet = Sheet.of(["" if n in header else n for n in names] + header, map(labels_of, series))
    categories = {
        name: tuple(labels_of(values.dtype.categories)) if values.dtype.ordered else None
        for name, values in zip(sheet.columns, series, strict=True)
        if values.dtype.name == "category"
    }
    return replace(sheet, categories=categories)
