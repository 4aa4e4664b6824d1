"""TSV and CSV, with names either exact or made harmless for spreadsheets."""

import codecs
import re
from functools import cache
from typing import BinaryIO

import numpy as np
import pyarrow as pa

from fbia_dask.notices import logger
from fbia_dask.results.export.arrow import as_text, encoded_lines, in_slices, strings
from fbia_dask.results.tables.table import Table

_FORMULA_START = re.compile(r"[\t\r]|\s*[=+\-@]")
_PLAIN_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)")


def looks_like_formula(name: str) -> bool:
    return bool(_FORMULA_START.match(name)) and not _PLAIN_NUMBER.fullmatch(name)


def _field(name: str, separator: str, escape: bool) -> str:
    if escape and looks_like_formula(name):
        name = "'" + name
    if any(special in name for special in (separator, '"', "\n", "\r")):
        return '"' + name.replace('"', '""') + '"'
    return name


def _tell_of_formulas(names: set[str], escaped: bool) -> None:
    these = f"A spreadsheet would run {len(names):,} of the names, such as {min(names)!r}."
    if escaped:
        logger.warning(f"{these} They start with an added apostrophe; --names exact omits it.")
    else:
        logger.warning(f"{these} They are written exactly; --names spreadsheet makes them text.")


def write_delimited(table: Table, stream: BinaryIO, *, separator: str, spreadsheet: bool) -> None:
    @cache  # both columns of genes have the same names
    def spelt(names: tuple[str, ...]) -> tuple[pa.Array, list[int]]:
        """The names as fields, and the codes of those that look like formulas."""
        formulas = [code for code, name in enumerate(names) if looks_like_formula(name)]
        return strings([_field(name, separator, spreadsheet) for name in names]), formulas

    texts = {column: spelt(tuple(names)) for column, names in table.texts.items()}
    fields = {column: own for column, (own, _) in texts.items()}
    risky = {column: codes for column, (_, codes) in texts.items() if codes}
    if spreadsheet and not all("".join(names).isascii() for names in table.texts.values()):
        stream.write(codecs.BOM_UTF8)  # without it Excel assumes a Windows code page
    stream.write((separator.join(table.columns) + "\n").encode())
    risky_written: set[str] = set()
    for rows in in_slices(table.batches):
        parts = []
        for column in table.columns:
            parts += [as_text(rows[column], fields.get(column)), separator]
        stream.write(encoded_lines([*parts[:-1], "\n"]))
        for column, codes in risky.items():
            written = np.intersect1d(rows[column], codes)
            risky_written.update(table.texts[column][code] for code in written)
    if risky_written:
        _tell_of_formulas(risky_written, spreadsheet)
