"""Opening an HDF5 file, whichever format it follows."""

from pathlib import Path
from typing import IO

from fbia_dask.errors import InputError
from fbia_dask.inputs.formats.binary import optional
from fbia_dask.inputs.formats.cells.h5ad import h5ad_matrix
from fbia_dask.inputs.formats.cells.loom import loom_matrix
from fbia_dask.inputs.formats.cells.tenx import tenx_groups, tenx_matrix
from fbia_dask.inputs.formats.request import Request
from fbia_dask.inputs.matrix import Matrix
from fbia_dask.inputs.values import damaged
from fbia_dask.notices import some


def hdf5_matrix(source: str, path_or_stream: Path | IO[bytes], request: Request) -> Matrix:
    h5py = optional("h5py", "anndata", source)
    try:
        file = request.open_files.enter_context(h5py.File(path_or_stream, "r"))
        if "obs" in file and "var" in file:
            return h5ad_matrix(source, file, request)
        if "row_attrs" in file and "matrix" in file:
            return loom_matrix(source, file, request)
        if tenx_groups(file):
            return tenx_matrix(source, file, request)
    except (OSError, KeyError) as error:
        raise damaged(source, error) from None
    remedy = "Save its matrix of expression as one of these."
    if "est_counts" in file:
        remedy = "Give kallisto's abundance.tsv, which is beside it."
    raise InputError(
        f"{source} is HDF5, but not h5ad, h5mu, loom or a 10x matrix: it holds "
        f"{some(file) or 'nothing'}. {remedy}"
    )
