"""Tables that hold one sample: which column names the genes, and which has the values."""

import re
from dataclasses import dataclass, replace

from fbia_dask.errors import InputError
from fbia_dask.inputs.formats.raw_table import RawTable
from fbia_dask.inputs.formats.request import Request
from fbia_dask.inputs.formats.tools.declarations import COMPRESSED, QUANTITY, TOOLS, Tool
from fbia_dask.inputs.matrix import no_such_layer
from fbia_dask.inputs.names import heads_samples, letters
from fbia_dask.notices import some

_WIDEST = 30
"""No tool writes more columns for one sample."""


@dataclass(frozen=True, eq=False)
class OneSample:
    table: RawTable
    names: int
    values: int
    tool: str = ""
    strands: tuple[int, ...] = ()
    """If the strand is still to be chosen: the unstranded, forward and reverse columns."""
    of_transcripts: bool = False

    @property
    def heading(self) -> str:
        return self.table.header[self.values] if self.table.has_header else ""


def one_sample(table: RawTable, request: Request, *, alone: bool) -> OneSample | None:
    """Read a table that holds one sample, or return None if it holds several.

    `alone` says that it is the study's only file.
    """
    if len(table.header) > _WIDEST or table.annotations:
        return None
    for tool in TOOLS:
        headed = _headed(table, tool)
        if "{}" not in tool.quantities[0] and _is_from(headed, tool):
            return _of_tool(headed, tool, request)
    if request.reading.orientation == "samples-in-rows" or heads_samples(table.header[0]):
        return None
    columns = range(len(table.header))
    first = next((at for at in columns if not table.is_numeric(at)), 0)
    names = table.name_column(request, default=first)
    numeric = [at for at in columns if at != names and not table.describes_genes(at)]
    if len(columns) == 2:
        numeric = [1 - names]
    chosen = table.column(request.reading.layer or "")
    if chosen is not None and chosen != names and table.is_numeric(chosen):
        request.heed("layer")
        return OneSample(table, names, chosen)
    if len(numeric) == 1 and not (alone and table.has_header):
        return OneSample(table, names, numeric[0])
    headings = [table.header[at] for at in numeric]
    quantities = [heading for heading in headings if re.fullmatch(QUANTITY, letters(heading))]
    if len(quantities) > max(1, len(headings) / 4) and not request.lists(headings):
        raise unknown_tool(table.source, headings)
    return None


def unknown_tool(source: str, headings: list[str]) -> InputError:
    return InputError(
        f"{source} seems to be one sample, with a column for each quantity. Choose the column "
        f"with --layer, from {some(headings, 12)}."
    )


def _headed(table: RawTable, tool: Tool) -> RawTable:
    fits = not table.has_header and len(table.header) == len(tool.unheaded) - 1
    if fits and str(table.columns[0][0]).strip() == tool.unheaded[0]:
        return replace(table, header=list(tool.unheaded[1:]), has_header=True)
    return table


def _is_from(table: RawTable, tool: Tool) -> bool:
    has = set(map(letters, table.header))
    needed = map(letters, (tool.names, *tool.marks, *tool.strands))
    return has.issuperset(needed) and not has.isdisjoint(map(letters, tool.quantities))


def _of_tool(table: RawTable, tool: Tool, request: Request) -> OneSample:
    offered = {
        heading: at
        for heading in (*tool.quantities, *tool.strands)
        if (at := table.column(heading)) is not None
    }
    layer = request.heed("layer")
    values = table.column(layer or next(iter(offered)))
    if values is None or not table.is_numeric(values):
        raise no_such_layer(table.source, layer or next(iter(offered)), offered)
    summed = tool.gene_files and re.fullmatch(tool.gene_files + COMPRESSED, table.source)
    return OneSample(
        table,
        table.name_column(request, default=table.column(tool.names) or 0),
        values,
        tool.name,
        () if layer else tuple(offered[heading] for heading in tool.strands),
        tool.of_transcripts and not summed,
    )
