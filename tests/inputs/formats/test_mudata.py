"""AnnData in Zarr and MuData, as their own libraries write them."""

import anndata
import mudata
import pytest
import zarr
from scipy import sparse

from fbia_dask.errors import InputError
from fbia_dask.inputs import size_limits
from fbia_dask.inputs.assembly.load import read_study

pytestmark = pytest.mark.filterwarnings("ignore")


def as_anndata(example, layout=lambda values: values):
    data = anndata.AnnData(example.matrix.T, example.sheet.set_index("sample"))
    data.layers["counts"], data.X = layout(data.X), layout(data.X * 2)
    return data


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize("layout", [lambda values: values, sparse.csr_matrix, sparse.csc_matrix])
def test_anndata_in_zarr(example, version, layout):
    with anndata.settings.override(zarr_write_format=version):
        as_anndata(example, layout).write_zarr(path := example.folder / "cells.zarr")
    example.check(read_study(path, condition="stage", layer="counts"))


@pytest.mark.parametrize("form", ["object", "h5mu", "zarr"])
def test_mudata(example, form):
    genes = as_anndata(example, sparse.csr_matrix)
    proteins = anndata.AnnData(example.matrix[:3].T[::-2].add_prefix("anti-"))
    data = whole = mudata.MuData({"prot": proteins, "rna": genes})
    whole.obs["stage"] = genes.obs.pop("stage")
    if form != "object":
        getattr(whole, f"write_{form}")(data := example.folder / f"cells.{form}")
    example.check(read_study(data, condition="stage", layer="counts"))
    example.matrix = example.matrix[:3].add_prefix("anti-", axis=0)
    example.sheet = example.sheet[1::2]
    example.check(read_study(data, condition="stage", layer="prot"))


@pytest.mark.parametrize("form", ["h5ad", "zarr"])
def test_only_the_chosen_cells_count_against_the_limit(example, monkeypatch, form):
    getattr(as_anndata(example, sparse.csr_matrix), f"write_{form}")(path := example.folder / form)
    monkeypatch.setattr(size_limits, "MAX_VALUES", example.matrix.size // 2)
    assert len(read_study(path, condition="stage", order="day2").conditions[0].samples) == 8
    with pytest.raises(InputError, match="too many values"):
        read_study(path, condition="stage")


def test_another_store_is_refused(tmp_path):
    zarr.create_group(tmp_path / "run.zarr")
    with pytest.raises(InputError, match="not of AnnData"):
        read_study(tmp_path / "run.zarr")
