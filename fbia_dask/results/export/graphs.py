"""The selected edges as graphs and matrices of other libraries."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from fbia_dask.options.declare import refuse_unknown
from fbia_dask.results.tables.adjustment import with_adjustment
from fbia_dask.results.tables.degrees import Degrees
from fbia_dask.results.tables.selection import Selection, edge_signs
from fbia_dask.results.tables.table import Batch, Table, concatenate, described, take

if TYPE_CHECKING:
    import networkx as nx
    from scipy.sparse import csr_array

    from fbia_dask.results.modules.partition import Modules


def _weighted_edges(selection: Selection, *, changes: bool = False) -> Table:
    """The edge table with `weight` and `sign`: graph algorithms want no negative weights."""
    table = selection.table(changes=changes)

    def batches() -> Iterator[Batch]:
        for batch in table.batches:
            yield batch | {
                "weight": np.abs(batch["score"]),
                "sign": edge_signs(selection.run, batch),
            }

    return Table((*table.columns, "weight", "sign"), table.texts, batches())


def graph_edges(selection: Selection, *, changes: bool = False) -> Table:
    table = with_adjustment(_weighted_edges(selection, changes=changes), selection.run)
    return described(table, selection.run, selection.names)


def graph_nodes(selection: Selection, modules: Modules) -> Table:
    """Each node's `name`, degrees and `module`, which is empty if it has none.

    A choice of genes or of the top drops unconnected nodes. A gene has no degree where it was not
    tested.
    """
    run = selection.run
    degree = Degrees(selection).degree
    kept = np.arange(len(run.genes))
    if selection.genes is not None or selection.top is not None:
        named = np.array(selection.genes or [], dtype=np.intp)
        kept = np.union1d(np.flatnonzero(degree.any(axis=0)), named)
    rows = {"name": kept}
    for k in selection.conditions:
        own = degree[k] if run.tested[k].all() else np.where(run.tested[k], degree[k], np.nan)
        rows[f"degree_{run.conditions[k].name}"] = own[kept]
    rows["module"] = modules.of_gene[kept] + 1
    texts = {"name": run.genes, "module": ["", *modules.names]}
    return described(Table(tuple(rows), texts, [rows], last=("module",)), run, selection.names)


def to_networkx(selection: Selection, modules: Modules) -> nx.Graph:
    import networkx as nx

    several = len(selection.conditions) > 1
    nodes = graph_nodes(selection, modules)
    graph = (nx.MultiGraph if several else nx.Graph)(**nodes.metadata)
    for node in nodes.frame().to_dict("records"):
        known = {key: value for key, value in node.items() if value == value}
        graph.add_nodes_from([(known.pop("name"), known)])
    for edge in graph_edges(selection).frame().to_dict("records"):
        ends = edge.pop("gene_a"), edge.pop("gene_b")
        graph.add_edge(*ends, *([edge["condition"]] if several else []), **edge)
    return graph


def to_sparse(selection: Selection, values: str) -> dict[str, csr_array]:
    """One symmetric (genes, genes) matrix for each selected condition."""
    from scipy.sparse import csr_array

    run = selection.run
    table = _weighted_edges(selection)
    # No q_value: the strongest edges have q = 0, which a sparse matrix reads as no edge.
    on_offer = [name for name in table.columns if name not in (*table.texts, "q_value")]
    refuse_unknown([values], on_offer, "kind of values")
    wanted = ("gene_a", "gene_b", "condition", values)
    edges = concatenate({column: batch[column] for column in wanted} for batch in table.batches)
    matrices = {}
    for k in selection.conditions:
        rows = take(edges, edges["condition"] == k)
        ends = np.array([rows["gene_a"], rows["gene_b"]], dtype=np.int32)
        matrices[run.conditions[k].name] = csr_array(
            (np.tile(rows[values], 2), tuple(np.hstack([ends, ends[::-1]]))),
            shape=(len(run.genes), len(run.genes)),
        )
    return matrices
