"""Deciding which way round a table is, and which of its columns hold expression."""

import re
from collections.abc import Iterable
from itertools import takewhile

from fbia_dask.errors import InputError
from fbia_dask.inputs.assembly.joining import mismatch
from fbia_dask.inputs.assembly.likeness import columns_seem_samples, unlike_the_samples
from fbia_dask.inputs.assembly.matching import attempts, best_match, name_columns
from fbia_dask.inputs.formats.raw_table import RawTable, SampleColumns
from fbia_dask.inputs.formats.request import Request
from fbia_dask.inputs.matrix import Matrix
from fbia_dask.inputs.names import (
    counted,
    fold,
    heads_genes,
    heads_names,
    heads_samples,
    is_numbering,
    letters,
    names_genes,
    repeated,
)
from fbia_dask.inputs.non_genes import is_summary
from fbia_dask.inputs.sheet import Sheet
from fbia_dask.inputs.values import Values
from fbia_dask.notices import Notice, some

_POSITION = re.compile(r"chr|chrom|chromosome|seqnames?|contig")


def oriented(table: RawTable, request: Request, *, samples_in_file_rows: bool | None) -> Matrix:
    """Turn a table into a matrix of samples × genes, whichever way round it is.

    `samples_in_file_rows` is what to assume of a file if nothing in it decides. It is None for a
    DataFrame.
    """
    reading, notices, labels = request.reading, request.notices, request.label_headings
    sheet = None if request.sheet is None or request.sheet.by_position else request.sheet
    if not table.annotations:
        request.heed("orientation")
    if reading.gene_column is None:
        name_column = _listed_column(table, sheet, _name_column(table, sheet, labels))
    else:
        name_column = table.name_column(request, default=0)
    row_names = None if name_column is None else table.text(name_column)
    others = [at for at in range(table.annotations or 0, len(table.header)) if at != name_column]
    samples_in_rows = _evident_orientation(table, name_column, row_names, others, sheet, request)
    if samples_in_rows is None and samples_in_file_rows is not None:
        samples_in_rows = samples_in_file_rows
        notices += _check_assumption(table, row_names, len(others), samples_in_rows)
    elif samples_in_rows is None and len(row_names or ()) > 10 * len(others):
        notices += _check_assumption(table, row_names, len(others), True)
    if request.sheet is None and table.sheet is None:
        _refuse_stray_labels(table, row_names or [], labels)
    if samples_in_rows is not False:
        if reading.gene_column is not None:
            request.warn(f"The rows of {table.source} are samples, so --gene-column names those.")
        return _samples_in_rows(table, row_names, others, labels, notices)
    return _genes_in_rows(table, name_column, row_names, others, sheet, notices)


def _refuse_stray_labels(table: RawTable, row_names: list[str], labels: set[str]) -> None:
    """Refuse a row of conditions among the genes, as the rows beside it may be either."""
    unplaced = labels.difference(map(fold, [*table.header, *table.described([])]))
    if unplaced and (stray := [name for name in row_names if fold(name) in unplaced]):
        raise InputError(
            f"The row {stray[0]!r} of {table.source} stands among the genes. Move it, and any "
            "others that describe the samples, to a sheet for --samples, or put it directly "
            "under the header."
        )


def rows_seem_samples(tables: list[RawTable]) -> bool:
    """Guess whether rows are samples, for files whose orientation nothing else settles.

    The guess rests on files sharing their genes, but not their samples.
    """
    if not tables or not all(table.has_header for table in tables):
        return False
    if len(tables) > 1:
        across = _overlap(table.header[1:] for table in tables[:2])
        down = _overlap(table.text(0) for table in tables[:2])
        if (across > 0.5) != (down > 0.5) and min(across, down) == 0:
            return across > down
    table = tables[0]
    texts = takewhile(lambda at: at < 2 or not table.is_numeric(at), range(len(table.header)))
    if fold(table.header[0]) == "sample" and columns_seem_samples(table):
        return False  # the heading is that of the first row, as in UCSC Xena's files
    return any(heads_samples(table.header[at]) for at in texts)


def _overlap(pair: Iterable[list[str]]) -> float:
    first, second = map(set, pair)
    return len(first & second) / max(len(first | second), 1)


def _outer_columns(table: RawTable) -> list[int]:
    """The columns where names may be: before the numbers, or appended to them."""
    columns = range(len(table.header))
    return sorted({*columns[:10], *columns[-10:]})


def _listed_column(table: RawTable, sheet: Sheet | None, usual: int | None) -> int | None:
    """Of several columns of names, the one that the sheet uses for its samples."""
    if sheet is None or usual is None or table.annotations:
        return usual
    listed = {cell for name in name_columns(sheet) for cell in sheet.columns[name]}
    if len(listed.intersection(table.header[1:])) > len(table.header) / 2:
        return usual
    texts = [at for at in _outer_columns(table) if at == usual or table.is_text(at)]
    found = {at: len(listed.intersection(table.text(at))) for at in texts} if texts[1:] else {}
    best = max(found, key=found.__getitem__, default=usual)
    most = min(len(table.columns[0]), len(sheet))
    return best if found and not found.get(usual) and 2 * found[best] > most else usual


def _name_column(table: RawTable, sheet: Sheet | None, labels: set[str]) -> int | None:
    """The column that names the rows, if any."""
    if table.annotations or len(table.header) < 2:
        return table.names
    heading, first = table.header[0], table.text(0)
    if fold(heading) in labels:
        return _later_name_column(table, labels)
    # Row numbers, or chromosomes as in a BED file.
    if is_numbering(first) or _POSITION.fullmatch(letters(heading)) or not names_genes(first):
        stated = heads_genes(heading) or heads_samples(heading)
        if not stated and (later := _later_name_column(table, labels)) is not None:
            return later
    if table.indexed or not table.is_numeric(0) or (table.has_header and heads_names(heading)):
        return 0
    is_sample = sheet is not None and table.has_header and best_match([heading], sheet).pairs
    could_be_ids = all(map(str.isdigit, first)) and len(set(first)) > 0.9 * len(first)
    if (later := _later_name_column(table, labels)) is None and table.indexed is None:
        return 0 if could_be_ids and not is_sample else None
    return later


def _later_name_column(table: RawTable, labels: set[str]) -> int | None:
    """The first column after the first that is headed as names, or holds distinct words."""
    for at in _outer_columns(table)[1:]:
        heading = table.header[at]
        if fold(heading) not in labels and (
            (heading and heads_names(heading)) or not table.is_numeric(at)
        ):
            names = table.text(at)
            if len(set(names)) > (0.5 if heads_genes(heading) else 0.9) * len(names):
                return at
    return None


def _evident_orientation(
    table: RawTable,
    name_column: int | None,
    row_names: list[str] | None,
    others: list[int],
    sheet: Sheet | None,
    request: Request,
) -> bool | None:
    """Tell whether samples are in rows, or return None if there is no evidence either way."""
    reading, labels = request.reading, request.label_headings
    if table.annotations:
        return False
    if reading.orientation != "auto":
        return reading.orientation == "samples-in-rows"
    if reading.gene_column is not None:
        return False
    headings = [table.header[at] for at in others] if table.has_header else []
    if sheet is not None:
        both = zip(attempts(headings, sheet), attempts(row_names or [], sheet), strict=True)
        for across, down in both:
            if across.convincing and down.convincing and across.column != down.column:
                # A sheet may also list genes, such as those that were knocked out.
                ranked = [*name_columns(sheet), across.column, down.column]
                return ranked.index(down.column) < ranked.index(across.column)
            if len(across) != len(down) and max(across, down, key=len).convincing:
                break
        if len(across) != len(down):
            return len(down) > len(across)
        if across and (len(headings) == len(sheet)) != (len(row_names or ()) == len(sheet)):
            return len(headings) != len(sheet)
        if not across and headings and row_names is not None:
            is_samples = name_column is not None and heads_samples(table.header[name_column])
            raise mismatch(table.source, row_names if is_samples else headings, sheet)
    elif labels.intersection(map(fold, headings)):
        return True
    elif labels.intersection(map(fold, table.described([]))):
        return False
    corner = table.header[name_column] if name_column is not None else ""
    return False if heads_genes(corner) else None


def _check_assumption(
    table: RawTable, row_names: list[str] | None, n_columns: int, samples_in_rows: bool
) -> list[Notice]:
    if row_names is None:
        raise InputError(
            f"{table.source} has no column of names, so its rows may be genes or samples. State "
            "--orientation genes-in-rows or samples-in-rows, or name a column with --gene-column."
        )
    shape = len(row_names), n_columns
    n_samples, n_genes = shape if samples_in_rows else shape[::-1]
    rows, other = ("samples", "genes") if samples_in_rows else ("genes", "samples")
    text = (
        f"Took the rows of {table.source} for {rows}, such as {some(row_names[:1])}: "
        f"{counted(n_genes, 'gene')}, {counted(n_samples, 'sample')}. "
        f"If they are {other}, state --orientation {other}-in-rows."
    )
    return [Notice("warning" if n_samples > n_genes else "info", text)]


def _genes_in_rows(
    table: RawTable,
    name_column: int | None,
    genes: list[str] | None,
    others: list[int],
    sheet: Sheet | None,
    notices: list[Notice],
) -> Matrix:
    headings = [table.header[at] for at in others]
    listed = _listed(headings, sheet) if sheet and table.has_header else set()
    chosen = [
        column
        for at, column in enumerate(others)
        if table.annotations or at in listed or not table.describes_genes(column)
    ]
    aside = sorted(set(range(len(table.header))).difference(chosen, [name_column]))
    _report_annotations(table, aside, notices)
    samples = [table.header[at] for at in chosen] if table.has_header else None
    if samples is not None and "" in samples:
        raise _unnamed_column(table, chosen[samples.index("")])
    if genes is not None and name_column and "" in genes:  # a total is named in the first column
        firsts = zip(genes, table.text(0), strict=True)
        genes = [gene or (first if is_summary(first) else "") for gene, first in firsts]
    values = Values.of(SampleColumns(table, chosen, genes))
    heading = "" if name_column is None else table.header[name_column]
    annotations = table.gene_annotations(aside)
    aliases = (table.full_headings,) if table.full_headings else ()
    described = table.described(chosen)
    own_sheet = table.sheet or Sheet.of(list(described), described.values())
    if sheet is None and not table.annotations and (odd := unlike_the_samples(table, chosen)):
        text = (
            f"The numbers of {some(table.header[at] for at in odd)} in {table.source} do not "
            "follow the other samples'. If they are no samples, list those that are in --samples."
        )
        notices.append(Notice("warning", text))
    return Matrix(table.source, values, genes, samples, own_sheet, annotations, heading, aliases)


def _listed(headings: list[str], sheet: Sheet) -> set[int]:
    """Find the columns that the sheet lists as samples, whatever their values look like.

    Columns that match the same sample, as 's01' and 's01 remark' do, are not counted.
    """
    pairs = best_match(headings, sheet).pairs
    shared = set(repeated(pairs.values()))
    return {at for at, name in pairs.items() if name not in shared}


def _samples_in_rows(
    table: RawTable,
    samples: list[str] | None,
    others: list[int],
    labels: set[str],
    notices: list[Notice],
) -> Matrix:
    def counts_rows(at: int) -> bool:
        is_index = samples is not None and heads_names(table.header[at])
        return is_index and (at == 0 or is_numbering(table.text(at)))

    outer = set(_outer_columns(table))
    aside = [
        at
        for at in others
        if not table.is_numeric(at)
        or (labels and fold(table.header[at]) in labels)
        or heads_samples(table.header[at])
        or (at in outer and counts_rows(at))
    ]
    chosen = sorted(set(others).difference(aside))
    _report_annotations(
        table, [at for at in aside if fold(table.header[at]) not in labels], notices
    )
    sheet = Sheet.of([table.header[at] for at in aside], map(table.text, aside))
    genes = [table.header[at] for at in chosen] if table.has_header else None
    values = Values.of(table.numbers(chosen, samples).T)
    return Matrix(table.source, values, genes, samples, sheet, table.described(chosen))


def _report_annotations(table: RawTable, columns: list[int], notices: list[Notice]) -> None:
    if names := [table.header[at] for at in columns if table.header[at]]:
        text = f"Set aside {counted(len(names), 'annotation column')}: {some(names, 8)}."
        notices.append(Notice("info", text))


def _unnamed_column(table: RawTable, column: int) -> InputError:
    return InputError(
        f"Column {column + 1} of {table.source} holds numbers but has no name. Name each sample; "
        "if the header is shifted to the left, insert a cell before it."
    )
