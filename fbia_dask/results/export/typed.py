"""Formats whose cells have types, so that names are both exact and text."""

from typing import Any, BinaryIO

import numpy as np
import pyarrow as pa

from fbia_dask.errors import InputError
from fbia_dask.results.export.arrow import numbers, strings
from fbia_dask.results.export.graphml import refuse_control_characters
from fbia_dask.results.tables.table import Batch, Table

EXCEL_ROWS = 1_048_575  # below the header


def write_parquet(table: Table, stream: BinaryIO) -> None:
    import pyarrow.parquet as pq

    names = {column: strings(texts).cast(pa.string()) for column, texts in table.texts.items()}

    def to_arrow(batch: Batch) -> pa.Table:
        arrays = {column: numbers(batch[column]) for column in table.columns}
        arrays |= {column: texts.take(arrays[column]) for column, texts in names.items()}
        return pa.Table.from_arrays(
            list(arrays.values()), names=list(arrays), metadata=table.metadata
        )

    parts = map(to_arrow, table.batches)
    first = next(parts)
    with pq.ParquetWriter(stream, first.schema, use_dictionary=list(names)) as writer:
        writer.write_table(first)
        for part in parts:
            writer.write_table(part)


def _within_one_sheet(table: Table) -> list[Batch]:
    batches, rows = [], 0
    for batch in table.batches:
        batches.append(batch)
        rows += len(batch[table.columns[0]])
        if rows > EXCEL_ROWS:
            raise InputError(
                f"The table has more than Excel's {EXCEL_ROWS:,} rows. "
                "Narrow it with --top, --condition or --alpha2, or export TSV or Parquet."
            )
    return batches


def write_xlsx(table: Table, stream: BinaryIO) -> None:
    try:
        from openpyxl import Workbook
        from openpyxl.cell import WriteOnlyCell
    except ImportError:
        raise InputError("Writing xlsx needs openpyxl: pip install 'fbia-dask[excel]'.") from None
    for names in table.texts.values():
        refuse_control_characters(names, "xlsx")
    batches = _within_one_sheet(table)
    book = Workbook(write_only=True)
    book.properties.description = "; ".join(f"{k}: {v}" for k, v in table.metadata.items())
    sheet = book.create_sheet("fbia")
    sheet.freeze_panes = "A2"
    sheet.append(table.columns)

    def cell(column: str, value: Any) -> object:
        if column not in table.texts:
            if np.isinf(value):  # Excel has no such number
                return str(value)
            return None if np.isnan(value) else float(str(value))  # float32's own digits
        text = WriteOnlyCell(sheet, table.texts[column][value])
        text.data_type = "s"  # openpyxl takes a leading "=" for a formula
        return text

    for batch in batches:
        for row in zip(*(batch[column] for column in table.columns), strict=True):
            sheet.append(list(map(cell, table.columns, row)))
    book.save(stream)
