"""Tables with several columns for each sample, of which one quantity is read."""

import re
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from fbia_dask.errors import InputError
from fbia_dask.inputs.formats.raw_table import RawTable
from fbia_dask.inputs.formats.request import Request
from fbia_dask.inputs.formats.tools.declarations import QUANTITY, TOOLS, Tool
from fbia_dask.inputs.matrix import no_such_layer
from fbia_dask.inputs.names import counted, fold, heads_samples, letters, repeated
from fbia_dask.inputs.non_genes import is_decoy
from fbia_dask.notices import some

_SAMPLED_HEADINGS = 5000
_DEFAULT_ROW = "IsDefaultEntryForModel"
"""DepMap may have several rows for a cell line, and marks one."""

Columns = dict[int, str]
"""The columns of one quantity, with the names of their samples."""


def of_one_quantity(table: RawTable, request: Request) -> RawTable:
    """Reduce the table to one column for each sample. Most tables are so already."""
    if table.annotations or not table.has_header:
        return table
    has = set(map(letters, table.header))
    if letters(_DEFAULT_ROW) in has:
        table = _default_rows(table, request)
    for tool in TOOLS:
        if "{}" in tool.quantities[0] and has.issuperset(map(letters, (tool.names, *tool.marks))):
            table = _without_decoys(table, tool, request)
            if layers := _layers(table, tool):
                return _of_tool(table, tool, layers, request)
    if table.subheaders and repeated(filter(None, table.header)):
        return _by_subheader(table, request)
    if layer := request.reading.layer:
        found = max((_fitting(table, form) for form in (f"{layer} {{}}", f"{{}} {layer}")), key=len)
        if len(found) > 1:
            request.heed("layer")
            return _narrowed(table, _words(table, found), found, f"{layer!r}", request)
    # The headings may be what the sheet calls the samples, or be no samples at all.
    of_genes = request.reading.orientation == "samples-in-rows" or heads_samples(table.header[0])
    if not (of_genes or request.lists(table.header[1:])) and (
        quantities := _quantities_in_headings(table)
    ):
        raise _several_quantities(table, quantities)
    return table


def _quantities_in_headings(table: RawTable) -> list[str]:
    """Find the quantities that several samples' headings name, as in s1_count and s1_FPKM."""
    samples = defaultdict(set)
    for heading in table.header[:_SAMPLED_HEADINGS]:
        parts = re.split(r"([\s._:-]+)", heading)
        for cut in range(1, len(parts), 2):
            ends = "".join(parts[:cut]), "".join(parts[cut + 1 :])
            for quantity, sample in (ends, ends[::-1]):
                if re.fullmatch(QUANTITY, letters(quantity)):
                    samples[quantity].add(sample)
    several = {name: each for name, each in samples.items() if len(each) > 2}
    return [a for a in several if any(a != b and len(several[a] & several[b]) > 2 for b in several)]


def _several_quantities(table: RawTable, quantities: Iterable[str]) -> InputError:
    return InputError(
        f"{table.source} has several columns for each sample. Choose with --layer, "
        f"from {some(quantities, 12)}."
    )


def _fitting(table: RawTable, form: str) -> Columns:
    gap = r"[\s._:-]"
    parts = ("(.+?)" if part == "{}" else f"{gap}*".join(letters(part)) for part in _parts(form))
    pattern = re.compile(f"{gap}+".join(parts), re.IGNORECASE)
    fits = enumerate(map(pattern.fullmatch, table.header))
    return {at: "".join(fit.groups()) for at, fit in fits if fit}


def _parts(form: str) -> list[str]:
    return list(filter(str.strip, re.split(r"(\{\})", form)))


def _layers(table: RawTable, tool: Tool) -> dict[str, Columns]:
    """Group the columns by quantity. A heading belongs to the longest form that it fits."""
    taken: set[int] = set()
    found = {}
    for form in sorted(tool.quantities + tool.other_columns, key=len, reverse=True):
        found[form] = {at: name for at, name in _fitting(table, form).items() if at not in taken}
        taken.update(found[form])
    return {
        form.replace("{}", "").strip(): _without_totals(found[form])
        for form in tool.quantities
        if found[form]
    }


def _without_totals(columns: Columns) -> Columns:
    """Drop the columns that sum others, as channel '1' sums '1 A' and '1 B' of two experiments."""
    channels = {found[1] for name in columns.values() if (found := re.match(r"(\d+|[LMH]) ", name))}
    return {at: name for at, name in columns.items() if name not in channels}


def _of_tool(table: RawTable, tool: Tool, layers: dict[str, Columns], request: Request) -> RawTable:
    if asked := request.heed("layer"):
        layer = next((name for name in layers if letters(name) == letters(asked)), None)
        if layer is None:
            layer, layers[asked] = asked, _fitting(table, f"{asked} {{}}")
        if not layers[layer]:
            raise no_such_layer(table.source, asked, filter(layers.get, layers))
    else:
        listed = [name for name in layers if request.lists(table.header[at] for at in layers[name])]
        if not listed and request.lists(table.header) and not request.lists(_samples(layers)):
            return table  # the sheet asks for columns of another kind
        layer = (listed or list(layers))[0]
    described = (tool.names, *tool.annotations, request.reading.gene_column or tool.names)
    kept = [at for at in dict.fromkeys(map(table.column, described)) if at is not None]
    others = [name for name in layers if name != layer]
    choice = f"{tool.name}'s {layer!r}" + (
        f" (--layer also takes {some(others)})" if others else ""
    )
    return _narrowed(table, kept, layers[layer], choice, request)


def _samples(layers: dict[str, Columns]) -> list[str]:
    return [name for columns in layers.values() for name in columns.values()]


def _by_subheader(table: RawTable, request: Request) -> RawTable:
    """Choose a quantity where the first header row repeats each sample and the second names it."""
    layers: dict[str, Columns] = {}
    for at, (sample, quantity) in enumerate(zip(table.header, table.subheaders[0], strict=True)):
        if at and table.is_numeric(at):
            layers.setdefault(quantity, {})[at] = sample
    if len(layers) == 1 or any(len(columns) == 1 for columns in layers.values()):
        return table
    if not (asked := request.heed("layer")):
        raise _several_quantities(table, layers)
    for layer, columns in layers.items():
        if letters(layer) == letters(asked):
            return _narrowed(table, [0], columns, repr(layer), request)
    raise no_such_layer(table.source, asked, layers)


def _words(table: RawTable, values: Columns) -> list[int]:
    """List the first column, and the others that may describe the genes."""
    columns = (at for at in range(1, len(table.header)) if at not in values)
    return [0, *(at for at in columns if table.holds_annotation(at))]


def _narrowed(
    table: RawTable, described: list[int], values: Columns, choice: str, request: Request
) -> RawTable:
    request.tell(f"Read {counted(len(values), 'sample')} of {table.source} from {choice}.")
    return replace(
        table.of_columns([*described, *values]),
        header=[table.header[at] for at in described] + list(values.values()),
        annotations=len(described),
        full_headings=[table.header[at] for at in values],
    )


def _default_rows(table: RawTable, request: Request) -> RawTable:
    others = np.isin([*map(fold, table.text(table.column(_DEFAULT_ROW) or 0))], ["no", "false"])
    if others.any():
        request.tell(f"Set aside {counted(int(others.sum()), 'row')} without {_DEFAULT_ROW}.")
    return table.of_rows(~others)


def _without_decoys(table: RawTable, tool: Tool, request: Request) -> RawTable:
    names = table.text(table.column(tool.names) or 0)
    flagged = np.array(list(map(is_decoy, names)))
    for at in map(table.column, tool.flags):
        if at is not None:
            flagged |= np.array(table.text(at)) == "+"
    if not flagged.any():
        return table
    request.tell(
        f"Set aside {counted(int(flagged.sum()), 'row')} that {tool.name} marks as decoy, "
        f"contaminant or doubtful: {some(names[at] for at in np.flatnonzero(flagged))}."
    )
    return table.of_rows(~flagged)
