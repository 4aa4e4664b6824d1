"""AnnData and MuData: as objects, in HDF5 files (h5ad, h5mu), or in Zarr stores."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeGuard

from fbia_dask.errors import InputError
from fbia_dask.inputs.formats.binary import optional
from fbia_dask.inputs.formats.cells.compressed import Compressed
from fbia_dask.inputs.formats.frames import frame_annotations, frame_sheet, labels_of, stored_array
from fbia_dask.inputs.formats.request import Request
from fbia_dask.inputs.matrix import Matrix, no_such_layer
from fbia_dask.inputs.names import is_numbering, letters, names_genes, numbered
from fbia_dask.inputs.values import Stored, Values, damaged
from fbia_dask.notices import some

if TYPE_CHECKING:
    import h5py
    import pandas as pd
    from anndata import AnnData
    from mudata import MuData

_OF_GENES = ("rna", "gex", "geneexpression")
"""What the modality of genes is usually called."""


def is_anndata(data: object) -> TypeGuard[AnnData | MuData]:
    return hasattr(data, "obs") and hasattr(data, "var_names")


def anndata_matrix(source: str, data: AnnData | MuData, request: Request) -> Matrix:
    layer, obs = request.heed("layer"), data.obs
    if hasattr(data, "mod"):
        modality, layer = _modality(source, data.mod, request)
        data, obs = data.mod[modality], _with_shared(data.mod[modality].obs, obs)
    places = {f"layers/{name}": values for name, values in data.layers.items() if name}
    if data.X is not None:
        places["X"] = data.X
    if data.raw is not None:
        places["raw/X"] = data.raw.X
    place = _place(source, places, layer)
    var = _raw_var(data.raw.var, data.var, request) if place == "raw/X" else data.var
    return _matrix(source, place, places[place], obs, var, request)


def zarr_matrix(source: str, path: Path, request: Request) -> Matrix:
    import zarr

    try:
        with warnings.catch_warnings(action="ignore"):  # about data types that Zarr may change
            group = zarr.open_group(path, mode="r")
            if "obs" in group and "var" in group:
                return h5ad_matrix(source, group, request)
    except InputError:
        raise
    except (OSError, KeyError, ValueError) as error:
        raise damaged(source, error) from None
    raise InputError(
        f"{source} is a Zarr store, but not of AnnData. Give the matrix of expression; the store "
        "of a run goes to --out."
    )


def h5ad_matrix(source: str, file: h5py.Group, request: Request) -> Matrix:
    """Read AnnData or MuData from a group of HDF5 or Zarr.

    The values stay in the file until the cells are chosen.
    """
    library = optional("anndata.io", "anndata", source)

    def read(table: h5py.Group) -> pd.DataFrame:
        try:
            return library.read_elem(table)
        except MemoryError:
            raise
        except Exception as error:  # anndata's own kinds are private
            raise InputError(
                f"anndata cannot read {table.name} of {source} ({error}). Copy or save the file "
                "again; if a newer anndata wrote it, upgrade yours."
            ) from None

    with warnings.catch_warnings(action="ignore"):  # that the file is old
        if not hasattr(file["obs"], "keys") and hasattr(file, "filename"):  # before anndata 0.7
            data = optional("anndata", "anndata", source).read_h5ad(file.filename)
            return anndata_matrix(source, data, request)
        layer, obs = request.heed("layer"), read(file["obs"])
        if "mod" in file:
            modality, layer = _modality(source, file["mod"].keys(), request)
            file = file["mod"][modality]
            obs = _with_shared(read(file["obs"]), obs)
        layers = file.get("layers", {}).keys()
        names = ["X", "raw/X", *(f"layers/{name}" for name in layers)]
        place = _place(source, {name: file[name] for name in names if name in file}, layer)
        var = read(file["var"])
        if place == "raw/X":
            var = _raw_var(read(file["raw/var"]), var, request)
        return _matrix(source, place, file[place], obs, var, request)


def _modality(source: str, held: Iterable[str], request: Request) -> tuple[str, str | None]:
    """Choose the modality of MuData to read, and the layer within it.

    --layer names a modality, a layer of the genes' modality, or both, as in prot/counts.
    """
    names, layer = sorted(held), request.heed("layer")
    modality, _, inner = (layer or "").partition("/")
    if modality in names:
        return modality, inner or None
    usual = [name for name in names if letters(name) in _OF_GENES or len(names) == 1]
    if not usual:
        raise InputError(f"{source} is MuData. Set --layer to one of {some(names, 20)}.")
    if others := [name for name in names if name != usual[0]]:
        request.tell(
            f"Read the modality {usual[0]!r} of {source} (--layer also takes {some(others)})."
        )
    return usual[0], layer


def _with_shared(own: pd.DataFrame, shared: pd.DataFrame) -> pd.DataFrame:
    """A modality's table of cells, with the further columns that MuData has for all cells."""
    columns = [name for name in shared.columns if name not in own.columns]
    if not own.index.equals(shared.index):
        shared = shared[~shared.index.duplicated(keep=False)].reindex(own.index)
    return own.assign(**{name: shared[name].array for name in columns})


def _place(source: str, places: Mapping[str, object], layer: str | None) -> str:
    named = {"raw": "raw/X"} if "raw/X" in places else {}
    named |= {place[7:]: place for place in places if place.startswith("layers/")}
    place = named.get(layer or "X", "X" if layer in (None, "X") else None)
    if place is None or place not in places:
        raise no_such_layer(source, layer or "X", named)
    return place


def _raw_var(raw: pd.DataFrame, var: pd.DataFrame, request: Request) -> pd.DataFrame:
    """Choose the table of genes for `raw`: its own, or `var` if its own names no genes.

    Converters from Seurat number the genes of raw, and may or may not keep their names in a column.
    """
    unnamed = is_numbering(labels_of(raw.index)) and not any(
        map(names_genes, frame_annotations(raw).values())
    )
    if unnamed and len(raw) == len(var):
        request.tell("The genes of raw have no names, so they take those of var, in order.")
        return var
    return raw


def _matrix(
    source: str, place: str, values: object, obs: pd.DataFrame, var: pd.DataFrame, request: Request
) -> Matrix:
    stored = _stored(source, values)
    if stored.shape != (len(obs), len(var)):
        raise InputError(
            f"{source} names {len(obs):,} cells and {len(var):,} genes, but its matrix is "
            f"{stored.shape[0]:,} × {stored.shape[1]:,}. Save it again."
        )
    cells = labels_of(obs.index)
    matrix = Matrix(
        source,
        Values.of(stored),
        labels_of(var.index),
        None if cells == numbered(len(cells)) else cells,
        frame_sheet(obs),
        frame_annotations(var),
        gene_heading=str(var.index.name or "var_names"),
    )
    if place == "raw/X" and is_numbering(matrix.gene_names) and matrix.other_names:
        request.tell(f"The genes of raw are numbered, so {matrix.other_names[0]!r} names them.")
        return matrix.named_by(matrix.other_names[0])
    return matrix


def _stored(source: str, values: Any) -> Stored:
    group = getattr(values, "group", values)  # of an AnnData that is backed by its file
    if not hasattr(group, "keys") or not hasattr(group, "attrs") or "indptr" not in group:
        return stored_array(source, values)
    layout = group.attrs.get("encoding-type", group.attrs.get("h5sparse_format"))
    cells, genes = group.attrs.get("shape", group.attrs.get("h5sparse_shape"))
    return Compressed(group, (int(cells), int(genes)), by_cell="csr" in str(layout))
