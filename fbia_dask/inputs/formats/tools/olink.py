"""Olink's wide export: samples in rows, between rows that describe each assay."""

import re
from itertools import islice

from fbia_dask.errors import InputError
from fbia_dask.inputs.formats.delimited import text_table
from fbia_dask.inputs.formats.dialect import lines_of, split
from fbia_dask.inputs.formats.request import Request
from fbia_dask.inputs.matrix import Matrix
from fbia_dask.inputs.names import counted, fold, letters
from fbia_dask.inputs.sheet import Sheet
from fbia_dask.inputs.values import Values
from fbia_dask.notices import some

_FIRST_CELL = re.compile(r'[\s,;|]*?"?([^\t,;|"]*\w[^\t,;|"]*)"? *([\t,;|])')
_OF_ASSAYS = re.compile(
    r"panel|uniprot(id)?|olinkid|unit|missing(data)?freq|normali[sz]ation|assaywarning"
    r"|(plate|max)?lod|[lu]loq|(low|high)estquantifiablelevel"
)
_TOP_LINES = 20


def _label(line: str) -> str:
    return letters(found[1]) if (found := _FIRST_CELL.match(line[:200])) else ""


def is_olink(data: bytes) -> bool:
    return {"assay", "olinkid"} <= {_label(line[2]) for line in islice(lines_of(data), _TOP_LINES)}


def olink_matrix(source: str, data: bytes, request: Request) -> Matrix:
    lines = data.decode().split("\n")
    labels = list(map(_label, lines))
    start = labels.index("assay")
    delimiter = max("\t;,|", key=lines[start].count)
    header = split(lines[start], delimiter)
    named = [at for at, heading in enumerate(header) if heading]
    described = {}
    for at, label in enumerate(labels):
        if _OF_ASSAYS.fullmatch(label):
            cells = split(lines[at], delimiter) + [""] * len(header)
            described[label] = [cells[column] for column in named]
        if at < start or label in described:
            lines[at] = ""  # which keeps the numbers of the other lines
    text, expected = "\n".join(lines).encode(), set(map(fold, header[:10])) - {""}
    table = text_table(source, text, expected, request.heed("decimal"), request.notices)
    assays = [at for at, name in enumerate(described["olinkid"]) if name.startswith("OID")]
    if not assays or table.header != [header[at] for at in named]:
        raise InputError(
            f"In {source}, the rows Assay and OlinkID do not fit the columns of values. "
            "Export it again, or in Olink's long format."
        )
    table.report_missing_words(request.notices)
    others = [at for at in range(1, len(named)) if at not in assays]
    request.tell(
        f"Read {counted(len(assays), 'assay')} of Olink's export {source}, and set aside its "
        f"rows {some((cells[0] for cells in described.values()), 8)}."
    )
    samples = table.text(0)
    naming = [cells for label, cells in described.items() if re.match("panel|uniprot|olink", label)]
    return Matrix(
        source,
        Values.of(table.numbers(assays, samples).T),
        [table.header[at] for at in assays],
        samples,
        Sheet.of([table.header[at] for at in others], map(table.text, others)),
        {cells[0]: [cells[at] for at in assays] for cells in naming},
        table.header[0],
        is_bulk=True,
    )
