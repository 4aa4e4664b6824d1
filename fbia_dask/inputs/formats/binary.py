"""Formats that are not text: xlsx and Parquet."""

from __future__ import annotations

import csv
import importlib
import io
import warnings
import zipfile
from itertools import islice
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING

from fbia_dask.errors import InputError
from fbia_dask.inputs.formats.raw_table import as_label
from fbia_dask.inputs.names import fold
from fbia_dask.inputs.size_limits import check_shape, check_text_size
from fbia_dask.inputs.values import damaged
from fbia_dask.notices import Notice, some

if TYPE_CHECKING:
    import pandas as pd
    from openpyxl.worksheet._read_only import ReadOnlyWorksheet


def optional(module: str, extra: str, source: str) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(
            f"Reading {source} needs {module}. Install it: pip install 'fbia-dask[{extra}]'"
        ) from None


def worksheet_text(
    source: str, data: bytes, wanted: str, notices: list[Notice], mark: str
) -> bytes:
    """One worksheet as tab-separated text, so that it is read by the same rules.

    `mark` is the decimal mark that those rules will expect.
    """
    openpyxl = optional("openpyxl", "excel", source)
    text = io.StringIO()
    writer = csv.writer(text, delimiter="\t", lineterminator="\n")
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles, which are not read
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            sheet = _worksheet(source, book.worksheets, wanted, notices)
            sheet.reset_dimensions()  # some writers declare them wrongly
            rows, size = [], 0
            for row in sheet.values:
                rows.append([_cell_text(cell, mark) for cell in row])
                check_text_size(source, size := size + 8 * len(row))
    except InputError:
        raise
    except (KeyError, OSError, SyntaxError, TypeError, ValueError, zipfile.BadZipFile) as error:
        raise damaged(source, error) from None
    width = max(map(len, rows), default=0)
    check_shape(source, len(rows), width)
    writer.writerows(row + [""] * (width - len(row)) for row in rows)
    return text.getvalue().encode()


def _cell_text(cell: object, mark: str) -> str:
    text = " ".join(as_label(cell).splitlines())
    return text.replace(".", mark) if isinstance(cell, float) else text


def _worksheet(
    source: str, sheets: list[ReadOnlyWorksheet], wanted: str, notices: list[Notice]
) -> ReadOnlyWorksheet:
    if wanted:
        for sheet in sheets:
            if fold(sheet.title) == fold(wanted):
                return sheet
        titles = some((sheet.title for sheet in sheets), 20)
        raise InputError(f"{source} has no worksheet {wanted!r}. Use one of {titles}.")
    filled = [
        sheet
        for sheet in sheets
        if sheet.sheet_state == "visible" and any(any(row) for row in sheet.values)
    ]
    if not filled:
        raise InputError(f"{source} is empty. Check that it was saved in full.")
    tables = (sheet for sheet in filled if len(list(islice(filter(any, sheet.values), 5))) == 5)
    chosen = next(tables, filled[0])  # passes over a short cover note
    if others := [sheet.title for sheet in filled if sheet is not chosen]:
        text = (
            f"Read the worksheet {chosen.title!r} of {source}. "
            f"For another, write {source + '#' + others[0]!r}."
        )
        notices.append(Notice("warning", text))
    return chosen


def parquet_frame(path: Path) -> pd.DataFrame:
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        with pq.ParquetFile(path) as file:
            check_shape(path.name, file.metadata.num_rows, file.metadata.num_columns)
            return file.read().to_pandas()
    except (OSError, pa.ArrowException) as error:
        raise damaged(path.name, error) from None
