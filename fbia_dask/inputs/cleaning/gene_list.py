"""A user's list of genes."""

import os
import re
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from itertools import zip_longest

import numpy as np

from fbia_dask.errors import InputError
from fbia_dask.inputs.formats.dialect import DELIMITERS, is_comment, lines_of, split
from fbia_dask.inputs.formats.file import File
from fbia_dask.inputs.matrix import turned_into_dates
from fbia_dask.inputs.names import (
    MISSING,
    counted,
    fold,
    heads_genes,
    heads_names,
    names_genes,
    original,
    unversioned,
)
from fbia_dask.notices import Notice, some

_SEPARATOR = re.compile(r";|\||///|\s*[(\[](?=(?:\d+|[A-Z][\w.-]{5,})[)\]]$)|[)\]]$")
"""Between the names of one row: a group of proteins, TP53|7157, TP53 (7157), or a probe's genes."""


def listed_genes(
    given: str | Sequence[str],
    genes: Sequence[str],
    notices: list[Notice],
    annotations: Mapping[str, Sequence[str]] | None = None,
) -> np.ndarray:
    """Which of `genes` are listed, by name or in an annotation that names them, as a symbol does.

    A name that the matrix has twice selects both.
    """
    columns = {"": genes} | {
        heading: ["" if cell in MISSING else cell for cell in cells]
        for heading, cells in (annotations or {}).items()
        if names_genes(cells)
    }
    finder_of = cache(lambda heading: finder(columns[heading]))

    def column_of(name: str) -> str:
        return next((heading for heading in columns if finder_of(heading)(name)), "")

    def positions(name: str) -> list[int]:
        return finder_of(column_of(name))(name)

    # Of a table, a column of the matrix's own names comes first: a symbol may have many probes.
    names = read_names(given, finder_of(""), notices, otherwise=positions)
    kept = np.zeros(len(genes), dtype=bool)
    kept[[at for name in names for at in positions(name)]] = True
    unknown = sorted(name for name in names if not positions(name) and not heads_names(name))
    if not kept.any():
        raise InputError(
            f"No gene of --genes is in the matrix: the list has {some(names, 3) or 'no names'} "
            f"and the matrix has {some(genes, 3)}. Use the same kind of name in both."
        )
    for heading, count in Counter(filter(None, map(column_of, names))).items():
        text = f"Found {counted(count, 'name')} of --genes in the column {heading!r}."
        notices.append(Notice("info", text))
    if unknown:
        text = f"The matrix lacks {counted(len(unknown), 'name')} of --genes: {some(unknown)}."
        notices.append(Notice("warning", text))
        notices.extend(turned_into_dates(unknown))
    return kept


def read_names(
    given: str | Sequence[str],
    is_gene: Callable[[str], object],
    notices: list[Notice],
    *,
    otherwise: Callable[[str], object] | None = None,
) -> list[str]:
    """The names in a sequence, a comma list or a file, once each.

    A table's columns of genes are found by `is_gene`, or if that finds none, by `otherwise`.
    """
    if not isinstance(given, str):
        names = list(given)
    elif "," in given and not os.path.exists(File.at(given).path):
        names = []
        for entry in map(str.strip, given.split(",")):  # a repeated flag may name several files
            if not is_gene(entry) and os.path.isfile(File.at(entry).path):
                names += read_names(entry, is_gene, notices, otherwise=otherwise)
            else:
                names.append(entry)
    else:
        content = File.at(given).text(None, notices)
        lines = [line for _, _, line in lines_of(content) if not is_comment(line)]
        for known in filter(None, (is_gene, otherwise)):
            readings = [_names_in(lines, delimiter, known) for delimiter in DELIMITERS]
            found = [sum(bool(known(name)) for name in names) for names in readings]
            names = [n for n in readings[np.argmax(found)] if known(n) or not heads_names(n)]
            if any(found):
                break
    return list(dict.fromkeys(filter(None, names)))


def finder(genes: Sequence[str]) -> Callable[[str], list[int]]:
    """Build a function that finds a name's positions in `genes`. The most exact spelling wins."""
    spellings: dict[str, list[int]] = {}
    for at, gene in enumerate(genes):
        for member in set(_SEPARATOR.split(original(gene))):
            spellings.setdefault(unversioned(member), []).append(at)
    for spell in (unversioned, fold, original, str):
        found: dict[str, list[int]] = {}
        for at, gene in enumerate(genes):
            for name in {spell(gene), spell(original(gene))}:
                found.setdefault(name, []).append(at)
        spellings |= found
    spellings.pop("", None)
    return lambda name: (
        spellings.get(name) or spellings.get(fold(name)) or spellings.get(unversioned(name), [])
    )


def _names_in(lines: list[str], delimiter: str, is_gene: Callable[[str], object]) -> list[str]:
    """The columns that hold genes. Others, such as descriptions and p-values, are passed over."""
    rows = [split(line, delimiter) for line in lines]
    if len(rows) <= 2 and max(map(len, rows), default=0) > 2:  # a list along a line
        return [cell for row in rows for cell in row]
    columns = list(zip_longest(*rows, fillvalue=""))
    counts = [sum(bool(is_gene(cell)) for cell in column) for column in columns]
    # Numbered rows would pass for Entrez IDs, so a column headed as genes comes first.
    headed = [at for at, column in enumerate(columns) if counts[at] and heads_genes(column[0])]
    chosen = headed or [at for at, count in enumerate(counts) if count] or range(len(columns))[:1]
    return [cell for at in chosen for cell in columns[at]]
