import numpy as np
from anndata import read_h5ad

from fbia_dask.simulation.counts import simulate_counts
from workflows.benchmarks.accuracy import counts
from workflows.benchmarks.speed import atlas


def test_the_moment_estimator_has_a_standard_null():
    null = simulate_counts(p=100, n=2000, conditions=1, pairs=0, mean_count=5, depth_spread=0)
    depth = np.random.default_rng(0).uniform(0.2, 1, 2000)
    thinned = np.random.default_rng(1).binomial(null.counts, depth[:, None])
    z = counts.moment_scores(thinned, depth)[np.triu_indices(100, 1)]
    assert abs(z.mean()) < 0.05
    assert abs(z.std() - 1) < 0.05


def test_every_treatment_is_scored():
    table = counts.measure({"Cells": {"mean_count": 10, "n": 200}}, range(1), p=120, pairs=30)
    assert table["Test"].tolist() == ["preset"] * 5 + ["plain"] * 4
    assert (table["Recall"] > 0.5).all()


def test_other_transforms_get_our_genes_depth_and_guard():
    study = simulate_counts(p=200, n=150, conditions=2, pairs=0, mean_count=0.5, donors=3)
    ours, *others = map(counts._cleaned, counts._treatments(study).values())
    assert len(ours.genes) < 190
    assert [other.genes == ours.genes for other in others] == [True, False] * 2
    for other in others:
        assert any("outliers or ties" in notice.text for notice in other.notices)
        for a, b in zip(ours.conditions, other.conditions, strict=True):
            first, second = (c.covariates @ c.covariates.T for c in (a, b))
            np.testing.assert_allclose(first, second, atol=1e-6)


def test_the_atlas_is_sparse_and_as_deep_as_it_says(tmp_path):
    filled = atlas.write_atlas(tmp_path / "a.h5ad", 800, 2000, 0)
    adata = read_h5ad(tmp_path / "a.h5ad")
    assert adata.X.nnz == filled < 0.1 * 800 * 2000
    assert abs(adata.X.mean() / atlas.UMIS_PER_GENE - 1) < 0.05
    assert adata.obs["type"].nunique() == atlas.TYPES
