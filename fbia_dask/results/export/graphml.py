"""GraphML, written as a stream: graph libraries would first hold every edge as an object."""

import re
from collections.abc import Mapping, Sequence
from itertools import chain
from typing import BinaryIO

import numpy as np
import pyarrow.compute as pc

from fbia_dask.errors import InputError
from fbia_dask.results.export.arrow import as_text, encoded_lines, in_slices, join, strings
from fbia_dask.results.tables.table import Batch, Table

_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")
_ENTITIES = {ord(character): f"&#{ord(character)};" for character in '&<>"\t\n\r'}


def refuse_control_characters(names: Sequence[str], format: str) -> None:
    for name in names:
        if _NOT_IN_XML.search(name):
            raise InputError(
                f"The name {name!r} has a control character, which {format} cannot hold. "
                "Export TSV or Parquet instead."
            )


def _escaped(names: Sequence[str]) -> list[str]:
    refuse_control_characters(names, "GraphML")
    return [name.translate(_ENTITIES) for name in names]


class _Elements:
    """The nodes or the edges. `identity` maps each XML attribute to the column that fills it."""

    def __init__(self, tag: str, table: Table, identity: Mapping[str, str], omit: Sequence[str]):
        self.tag = tag
        self.identity = identity
        self.names = {column: strings(_escaped(names)) for column, names in table.texts.items()}
        data = [column for column in table.columns if column not in omit]
        self.keys = {column: f"{tag[0]}{index}" for index, column in enumerate(data)}
        batches = iter(table.batches)
        self.first: Batch = next(batches)
        self.batches = chain([self.first], batches)

    def declarations(self) -> str:
        lines = []
        for (column, key), name in zip(self.keys.items(), _escaped(list(self.keys)), strict=True):
            number = "double" if self.first[column].dtype.kind == "f" else "int"
            kind = "string" if column in self.names else number
            lines.append(
                f'<key id="{key}" for="{self.tag}" attr.name="{name}" attr.type="{kind}"/>\n'
            )
        return "".join(lines)

    def write(self, stream: BinaryIO) -> None:
        for rows in in_slices(self.batches):
            parts = [f"<{self.tag}"]
            for attribute, column in self.identity.items():
                parts += [f' {attribute}="', as_text(rows[column], self.names[column]), '"']
            parts.append(">")
            for column, key in self.keys.items():
                value = as_text(rows[column], self.names.get(column))
                if rows[column].dtype.kind == "f" and np.isinf(rows[column]).any():
                    value = pc.replace_substring(value, "inf", "Infinity")  # as Java reads it
                parts.append(join([f'<data key="{key}">', value, "</data>"], null_as_empty=False))
            stream.write(encoded_lines([*parts, f"</{self.tag}>\n"]))


def write_graphml(node_table: Table, edge_table: Table, stream: BinaryIO) -> None:
    ends = {"source": "gene_a", "target": "gene_b"}
    nodes = _Elements("node", node_table, {"id": "name"}, omit=())
    edges = _Elements("edge", edge_table, ends, omit=list(ends.values()))
    facts = dict(
        zip(edge_table.metadata, _escaped(list(edge_table.metadata.values())), strict=True)
    )
    keys = (
        f'<key id="{key}" for="graph" attr.name="{key}" attr.type="string"/>\n' for key in facts
    )
    values = (f'<data key="{key}">{value}</data>\n' for key, value in facts.items())
    opening = (
        '<?xml version="1.0" encoding="UTF-8"?>\n'
        '<graphml xmlns="http://graphml.graphdrawing.org/xmlns">\n'
        f"{''.join(keys)}{nodes.declarations()}{edges.declarations()}"
        f'<graph id="fbia" edgedefault="undirected">\n{"".join(values)}'
    )
    stream.write(opening.encode())
    nodes.write(stream)
    edges.write(stream)
    stream.write(b"</graph>\n</graphml>\n")
