"""Cell Ranger's matrices of features × barcodes: their HDF5 form, and their kinds of feature."""

from __future__ import annotations

import re
from collections import Counter
from typing import TYPE_CHECKING

from fbia_dask.errors import InputError
from fbia_dask.inputs.formats.cells.compressed import Compressed
from fbia_dask.inputs.formats.cells.loom import texts
from fbia_dask.inputs.formats.request import Request
from fbia_dask.inputs.matrix import Matrix, no_such_layer
from fbia_dask.inputs.names import letters
from fbia_dask.inputs.values import Values, damaged
from fbia_dask.notices import some

if TYPE_CHECKING:
    import h5py

UNFILTERED = re.compile(r"raw_(feature|gene|probe)_bc_matri|(Gene\w*|Velocyto)/raw/[^/]*$")
"""In the path of a matrix that holds every droplet, as Cell Ranger and STARsolo name it."""
_GENES = "Gene Expression"


def tenx_groups(file: h5py.File) -> list[str]:
    """Name the groups that hold a matrix: 'matrix', or one for each genome before Cell Ranger 3."""
    needed = {"barcodes", "data", "indices", "indptr", "shape"}
    return [name for name, part in file.items() if hasattr(part, "keys") and needed <= set(part)]


def tenx_matrix(source: str, file: h5py.File, request: Request) -> Matrix:
    name, *others = groups = tenx_groups(file)
    if others and (name := request.heed("layer")) not in groups:
        raise InputError(f"{source} has several genomes. Set --layer to one of {some(groups)}.")
    group = file[name]
    places = {"id": "genes", "gene_name": "gene_names"}
    if "features" in group:
        places = {"id": "features/id", "gene_name": "features/name"}
        places |= {part: f"features/{part}" for part in ("feature_type", "genome")}
    features = {heading: texts(group[place]) for heading, place in places.items() if place in group}
    cells, genes = texts(group["barcodes"]), features.pop("id")
    if group["shape"][:].tolist() != [len(genes), len(cells)]:
        raise damaged(source, "its features and barcodes do not fit its shape")
    values = Values.of(Compressed(group, (len(cells), len(genes)), by_cell=True))
    matrix = Matrix(source, values, genes, cells, annotations=features, gene_heading="gene_id")
    return of_one_type(matrix, request)


def of_one_type(matrix: Matrix, request: Request) -> Matrix:
    """Keep one type of feature: gene expression, unless --layer names another.

    Antibodies, guides and peaks are not genes, and must not count towards a cell's depth.
    """
    if (types := matrix.annotations.get("feature_type")) is None:
        return matrix
    types = [kind or _GENES for kind in types]
    counts = Counter(types)
    wanted = request.heed("layer") or (_GENES if len(counts) > 1 else types[0])
    kept = [at for at, kind in enumerate(types) if letters(kind) == letters(wanted)]
    if not kept:
        raise no_such_layer(matrix.source, wanted, counts)
    if others := [f"{n:,} of {kind!r}" for kind, n in counts.items() if kind != types[kept[0]]]:
        request.tell(f"Set aside features of other types: {', '.join(others)}. See --layer.")
    return matrix.of_genes(kept)
