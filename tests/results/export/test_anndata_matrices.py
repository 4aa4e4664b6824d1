import anndata
import numpy as np
import pandas as pd


def test_uns_says_what_varp_holds(scripted, tmp_path):
    result, _ = scripted()
    adata = result.to_anndata(conditions="t1")
    result.to_anndata(adata, conditions="t2", values="sign", top=3, genes=["g1", "g2"])
    adata.write_h5ad(tmp_path / "a.h5ad")
    records = anndata.read_h5ad(tmp_path / "a.h5ad").uns["fbia"]
    assert {key: (r["condition"], r["values"]) for key, r in records.items()} == {
        "fbia_t1": ("t1", "score"),
        "fbia_t2": ("t2", "sign"),
    }
    assert records["fbia_t1"]["alpha2"] == result.settings["alpha2"]
    assert (records["fbia_t2"]["top"], list(records["fbia_t2"]["genes"])) == (3, ["g1", "g2"])


def test_other_values_are_not_replaced_in_silence(scripted, caplog):
    result, _ = scripted()
    adata = result.to_anndata(result.to_anndata())
    assert "Replaced" not in caplog.text
    adata.varp["fbia_t2"] = np.eye(adata.n_vars)
    del adata.uns["fbia"]["fbia_t2"]
    result.to_anndata(adata, values="sign")
    assert "'fbia_t1' (score), 'fbia_t2' (of unknown origin)" in caplog.text
    assert adata.uns["fbia"]["fbia_t1"]["values"] == "sign"


def test_genes_named_from_a_column_of_var_are_placed(scripted):
    result, run = scripted()
    adata = anndata.AnnData(np.zeros((2, len(run.genes))))
    adata.var["chromosome"], adata.var["symbol"] = 1, run.genes[::-1]
    placed = result.to_anndata(adata).varp["fbia_t1"].toarray()
    np.testing.assert_array_equal(placed[::-1, ::-1], result.to_sparse()["t1"].toarray())


def test_modules_and_activity_follow_the_objects_own_order(planted, tmp_path, caplog):
    activity = planted.modules("activity").pivot(
        index="sample", columns="module", values="activity"
    )
    obs, var = ["other", *activity.index[::-1]], [*planted.genes[::-1], "more"]
    adata = anndata.AnnData(obs=pd.DataFrame(index=obs), var=pd.DataFrame(index=var))
    planted.to_anndata(adata).write_h5ad(tmp_path / "a.h5ad")
    for each in (anndata.read_h5ad(tmp_path / "a.h5ad"), planted.to_anndata()):
        np.testing.assert_array_equal(each.obsm["fbia_activity"], activity.reindex(each.obs_names))
        modules = each.var.fbia_module.dropna().to_dict()
        assert modules == planted.modules().set_index("gene").module.to_dict()
    adata.obs_names = [f"cell{i}" for i in range(adata.n_obs)]
    assert "fbia_activity" not in planted.to_anndata(adata).obsm
    assert "activity is left out" in caplog.text
