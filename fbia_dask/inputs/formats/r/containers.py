"""Where R's classes keep their assays, and their tables of samples and genes.

In all of them genes are rows. Classes are known by their slots, so that subclasses are read too:
a DESeqDataSet or a SingleCellExperiment is a SummarizedExperiment.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from fbia_dask.errors import InputError
from fbia_dask.inputs.formats.r.objects import RValue

if TYPE_CHECKING:
    import pandas as pd
    from scipy import sparse

Names = list[str] | None


@dataclass(frozen=True, eq=False)
class Assay:
    parts: list[tuple[RValue, Names, Names]]
    """Matrices with their genes and samples. Seurat 5 may have one for each library."""
    gene_table: RValue | None = None


@dataclass(frozen=True, eq=False)
class Container:
    assays: dict[str, Assay]
    """By the name that --layer gives. The default is the first."""
    sample_table: pd.DataFrame | None = None
    of_cells: bool = False
    aliases: dict[str, str] = field(default_factory=dict)
    """Shorter names of assays."""


def container(value: RValue) -> Container | None:
    if value.slot("colData") and value.slot("assays"):
        return _summarized_experiment(value)
    if value.slot("assayData"):
        return _expression_set(value)
    if value.slot("meta.data") and value.slot("assays"):
        return _seurat(value)
    if value.type == "VEC" and {"DGEList", "EList", "EListRaw"}.intersection(value.classes):
        main = {name: _assay(value.item(name), value.item("genes")) for name in ("counts", "E")}
        assays = {name: assay for name, assay in main.items() if value.item(name)}
        return Container(assays, (value.item("samples") or value.item("targets")).frame())
    if is_sparse(value):
        return Container({"matrix": _assay(value)}, of_cells=True)
    return None


def is_sparse(value: RValue) -> bool:
    return bool(value.slot("Dim") and value.slot("x"))


def _assay(matrix: RValue, gene_table: RValue | None = None) -> Assay:
    genes, samples = matrix.dimnames
    return Assay([(matrix, genes, samples)], gene_table)


def _first(name: str, items: list[tuple[str, RValue]]) -> list[tuple[str, RValue]]:
    return sorted(items, key=lambda item: item[0] != name)


def _summarized_experiment(value: RValue) -> Container:
    held = value.slot("assays")
    matrices = held.slot("data") or held.slot(".xData").item("data")  # the latter before 2019
    ranges = value.slot("rowRanges")
    names = value.slot("NAMES") or ranges.slot("ranges", "NAMES")
    genes = (names or ranges.slot("partitioning", "NAMES")).texts() or None
    samples = value.slot("colData", "rownames").texts() or None
    gene_table = (ranges or value).slot("elementMetadata")
    assays = {
        name: Assay([(each, genes or each.dimnames[0], samples or each.dimnames[1])], gene_table)
        for name, each in _first("counts", matrices.slot("listData").items())
    }
    return Container(assays, value.slot("colData").frame(), bool(value.slot("int_colData")))


def _expression_set(value: RValue) -> Container:
    matrices, genes = value.slot("assayData").items(), value.slot("featureData", "data")
    assays = {name: _assay(each, genes) for name, each in _first("exprs", matrices)}
    return Container(assays, value.slot("phenoData", "data").frame())


def _seurat(value: RValue) -> Container:
    """Collect the assays of a Seurat object, and its table of cells.

    RNA comes first, since the active assay may be integrated or corrected.
    """
    assays: dict[str, Assay] = {}
    aliases: dict[str, str] = {}
    active = "".join(value.slot("active.assay").texts())
    for name, assay in _first("RNA", _first(active, value.slot("assays").items())):
        for layer, found in (_layers(assay) if assay.slot("layers") else _slots(assay)).items():
            assays[f"{name}/{layer}"] = found
            for alias in (name, layer):
                aliases.setdefault(alias, f"{name}/{layer}")
    cells: pd.DataFrame = value.slot("meta.data").frame()
    identities: pd.Categorical = value.slot("active.ident").column()
    if len(identities) == len(cells):
        cells["ident"] = cells.get("ident", identities)
    return Container(assays, cells, of_cells=True, aliases=aliases)


def _slots(assay: RValue) -> dict[str, Assay]:
    """Collect the matrices of an assay of Seurat 3 or 4, which keeps them in slots."""
    matrices = {name: assay.slot(name) for name in ("counts", "data", "scale.data")}
    genes = assay.slot("meta.features")
    return {name: _assay(each, genes) for name, each in matrices.items() if all(each.shape or [0])}


def _layers(assay: RValue) -> dict[str, Assay]:
    """Collect the layers of an assay of Seurat 5, which carry no names of genes or cells.

    Split layers, such as counts.1 and counts.2, are joined as 'counts'.
    """

    def names(of: str, layer: str) -> list[str]:
        listed, layers = (each or [] for each in assay.slot(of).dimnames)
        holds = assay.slot(of).numbers().reshape(len(layers), -1)[layers.index(layer)]
        return [listed[at] for at in np.flatnonzero(holds)]

    found: dict[str, Assay] = {}
    layers = assay.slot("layers").items()
    whole = {name for name, _ in layers}
    for name, matrix in sorted(layers, key=lambda item: not item[0].startswith("counts")):
        kind = name.partition(".")[0]
        joined = kind in ("counts", "data") and kind not in whole
        parts = found.setdefault(kind if joined else name, Assay([], assay.slot("meta.data"))).parts
        parts.append((matrix, names("features", name), names("cells", name)))
    return found


def array_of(source: str, matrix: RValue) -> np.ndarray | sparse.sparray:
    """Convert an R matrix to a dense or sparse array of (genes, samples)."""
    from scipy import sparse

    kind, shape = "".join(matrix.classes[:1]), matrix.shape
    if len(shape) == 2 and matrix.is_numeric:
        return matrix.numbers().reshape(shape, order="F")
    if kind not in ("dgCMatrix", "dgRMatrix", "dgTMatrix", "dgeMatrix"):
        raise InputError(
            f"The values of {source} are no matrix of numbers in the file, but {kind or 'others'}. "
            'In R, convert them with as.matrix(x) or as(x, "dgCMatrix"), and save it again.'
        )
    x, i, j, p = (slot.numbers() if slot else None for slot in map(matrix.slot, "xijp"))
    if kind == "dgeMatrix":
        return np.reshape(np.asarray(x), shape, order="F")
    if kind == "dgTMatrix":
        return sparse.coo_array((x, (i, j)), shape).tocsc()
    array = sparse.csr_array((x, j, p), shape) if i is None else sparse.csc_array((x, i, p), shape)
    array.check_format()  # scipy checks no bounds later
    return array
