"""Loom: a dense matrix of genes × cells in HDF5, with attributes of its rows and columns."""

from __future__ import annotations

import html
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

from fbia_dask.errors import InputError
from fbia_dask.inputs.formats.frames import stored_array
from fbia_dask.inputs.formats.raw_table import as_label
from fbia_dask.inputs.formats.request import Request
from fbia_dask.inputs.matrix import Matrix, no_such_layer
from fbia_dask.inputs.names import heads_names, letters
from fbia_dask.inputs.sheet import Sheet
from fbia_dask.inputs.values import Values

if TYPE_CHECKING:
    import h5py

# The format fixes neither. These are the conventions of loompy, anndata and the Human Cell Atlas.
_GENE_NAMES = ("gene", "varnames", "genenames", "genename", "accession", "ensemblids", "name")
_CELL_NAMES = ("cellid", "obsnames", "cellnames", "barcode")


def loom_matrix(source: str, file: h5py.File, request: Request) -> Matrix:
    layers = file.get("layers", {})
    if (layer := request.heed("layer")) and layer not in layers:
        raise no_such_layer(source, layer, layers)
    stored = stored_array(source, layers[layer] if layer else file["matrix"], genes_in_rows=True)
    of_cells = _attributes(source, file["col_attrs"], stored.shape[0], numbers=True)
    of_genes = _attributes(source, file["row_attrs"], stored.shape[1], numbers=False)
    gene_heading, cell_heading = _naming(of_genes, _GENE_NAMES), _naming(of_cells, _CELL_NAMES)
    return Matrix(
        source,
        Values.of(stored),
        of_genes.pop(gene_heading, None),
        of_cells.get(cell_heading),
        Sheet.of(list(of_cells), of_cells.values()),
        of_genes,
        gene_heading,
    )


def _attributes(
    source: str, group: h5py.Group, length: int, *, numbers: bool
) -> dict[str, list[str]]:
    """Read the attributes that have one value for each gene or cell, so not embeddings."""
    found = {}
    for name, values in group.items():
        kind = values.dtype.kind if len(getattr(values, "shape", ())) == 1 else "V"
        if kind in "SO" or (kind in "biuf" and (numbers or heads_names(name))):
            if len(values) != length:
                raise InputError(
                    f"{source}: the attribute {name!r} has {len(values):,} values, but the matrix "
                    f"needs {length:,}. Save it again."
                )
            # Before version 3, other characters than ASCII were written as XML entities.
            found[name] = [html.unescape(t) if "&#" in t else t for t in texts(values)]
    return found


def texts(dataset: h5py.Dataset) -> list[str]:
    cells = dataset[:].tolist()
    return [as_label(c.decode(errors="replace") if isinstance(c, bytes) else c) for c in cells]


def _naming(attributes: Mapping[str, Sequence[str]], conventions: Sequence[str]) -> str:
    by_letters = {letters(name): name for name in attributes}
    usual = [by_letters[name] for name in conventions if name in by_letters]
    distinct = [
        name
        for name, cells in attributes.items()
        if heads_names(name) and len(set(cells)) > 0.9 * len(cells)
    ]
    return next(iter(usual + distinct), "")
