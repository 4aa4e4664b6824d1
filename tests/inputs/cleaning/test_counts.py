"""Kinds of values, library sizes, single cells and sparse storage."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from anndata import AnnData
from scipy import sparse

import fbia_dask
from fbia_dask.errors import InputError
from fbia_dask.inputs import size_limits
from fbia_dask.inputs.assembly.load import read_study
from fbia_dask.inputs.cleaning import clean, storage, threads
from fbia_dask.inputs.cleaning.gene_choice import LABELS
from fbia_dask.inputs.cleaning.library_sizes import size_factors
from fbia_dask.inputs.study import Condition
from fbia_dask.method.preparation.standardise import unit_vectors
from fbia_dask.options.settings import Settings
from fbia_dask.simulation.counts import simulate_counts


@pytest.fixture(scope="module")
def cells():
    return simulate_counts(p=200, n=200, conditions=2, pairs=30, mean_count=2, donors=4)


@pytest.fixture(scope="module")
def bulk():
    return simulate_counts(p=200, n=30, conditions=1, mean_count=500, pairs=0).counts


def study_of(cells, values=None, form=np.asarray):
    values = cells.counts if values is None else values
    adata = AnnData(form(values.to_numpy()), cells.sheet.loc[values.index].copy())
    adata.var_names = values.columns
    return read_study(adata, condition="condition")


def per(counts, total):
    return counts.div(counts.sum(axis=1), axis=0) * total


def z_scores(dataset):
    """(conditions, pairs), standard normal for independent genes."""
    scores = []
    for c in dataset.conditions:
        vectors = unit_vectors(c.expression, c.covariates)
        r = (vectors @ vectors.T)[np.triu_indices(len(vectors), 1)]
        scores.append(np.arctanh(r) * np.sqrt(len(c.samples) - c.covariates.shape[1] - 3))
    return np.array(scores)


def assert_same(first, second):
    assert (sorted(first.genes), first.transform) == (sorted(second.genes), second.transform)
    columns = [second.genes.index(gene) for gene in first.genes]
    for ours, theirs in zip(first.conditions, second.conditions, strict=True):
        np.testing.assert_array_equal(ours.expression, theirs.expression[:, columns])
        np.testing.assert_array_equal(ours.covariates, theirs.covariates)


LENGTHS = np.random.default_rng(1).lognormal(0, 0.5, 200)


@pytest.mark.parametrize(
    ("made", "seen", "step"),
    [
        (lambda x: x, "raw counts", "log-cpm"),
        (lambda x: x + 0.37 * (np.arange(200) % 4 == 0), "estimated counts", "log-cpm"),
        (lambda x: x * LENGTHS * 25, "estimated counts", "log-cpm"),
        (lambda x: per(x / LENGTHS, 1e6), "TPM", "log"),
        (lambda x: per(x, 1e4) / LENGTHS, "FPKM", "log"),
        (lambda x: (x + 40) * LENGTHS, "raw intensities", "log"),
        (lambda x: (x + 40) * 1000, "raw intensities", "log"),
        (lambda x: np.log2(per(x / LENGTHS, 1e6) + 1), "logarithms", None),
    ],
)
def test_auto_tells_bulk_values_apart(cleaned, said, bulk, made, seen, step):
    counts = bulk.copy()
    counts.iloc[::3, :2] = 0
    dataset = cleaned(made(counts), library_sizes="plain")
    assert f"look like {seen}" in said(dataset, "info")
    assert dataset.transform == ((step,) if step else ())


def test_ranks_of_estimated_counts_are_warned_of(cleaned, said, bulk):
    estimated = bulk + 0.37 * (np.arange(200) % 4 == 0)
    assert "log-cpm,nonparanormal" in said(cleaned(estimated, transform="nonparanormal"), "warning")


@pytest.mark.parametrize(
    ("logged", "transform"),
    [(False, "auto"), (False, "log"), (False, "nonparanormal"), (True, "auto")],
)
def test_zeros_among_intensities_are_missing(cleaned, said, logged, transform):
    values = np.random.default_rng(0).lognormal(17, 0.5, (20, 30)).round()
    values[:2, :4] = 0
    values = np.log2(values + 1) if logged else values
    dataset = cleaned(values, transform=transform)
    assert "8 zeros among large intensities" in said(dataset, "warning")
    assert dataset.genes == tuple(map(str, range(4, 30)))
    kept = cleaned(values, transform="none")
    assert len(kept.genes) == 30
    assert "they give false edges" in said(kept, "warning")


def test_zeros_among_decimal_logarithms_are_missing(cleaned):
    values = np.random.default_rng(0).normal(7.5, 0.5, (20, 30))
    values[3, 5] = 0
    assert "5" not in cleaned(values).genes


def test_size_factors_recover_the_sizes_beside_dominant_genes():
    random = np.random.default_rng(0)
    sizes, rates = random.lognormal(0, 0.4, 40), random.lognormal(4, 1, (1, 400))
    rates = rates * random.lognormal(0, 0.3, (40, 400))
    rates[:, :2] = random.lognormal(10, 1.5, (40, 2))
    counts = random.poisson(sizes[:, None] * rates).astype(float)
    assert np.log(counts.sum(axis=1) / sizes).std() > 0.5
    gapped = np.where(
        random.random(counts.shape) < np.linspace(0, 0.3, 40)[:, None], np.nan, counts
    )
    for values in (counts, sparse.csr_array(counts), gapped):
        (found,), _ = size_factors([values])
        assert np.log(found / sizes).std() < 0.03


def test_dominant_genes_do_not_tie_the_others(cleaned):
    counts = simulate_counts(p=200, n=60, conditions=1, pairs=0, mean_count=500, dominant=8).counts
    plain, auto = cleaned(counts, library_sizes="plain"), cleaned(counts)
    assert (plain.transform, auto.transform) == (("log-cpm",), ("size-factors", "log-cpm"))
    assert z_scores(plain).mean() > 0.5
    assert abs(z_scores(auto).mean()) < 0.1


@pytest.mark.parametrize("design", [{"mean_count": 0.3}, {"mean_count": 3, "donors": 5}])
def test_independent_cells_have_a_standard_null(cleaned, design):
    null = simulate_counts(p=400, n=400, conditions=1, pairs=0, depth_spread=0.7, **design)
    dataset = cleaned(study_of(null), subject="donor")
    assert dataset.transform == ("umi",)
    z = z_scores(dataset)
    assert z.std() == pytest.approx(1, abs=0.015)
    assert (np.abs(z) > 4).sum() <= 15  # 5 are expected
    assert (np.abs(z_scores(cleaned(study_of(null), transform="log-cpm"))) > 4).sum() > 100


def test_the_preset_finds_the_pairs_among_cells_of_several_donors():
    design = {"p": 300, "n": 400, "conditions": 2, "pairs": 100, "mean_count": 4, "donors": 4}
    options = {"preset": "robust", "subject": "donor", "dashboard": "off", "workers": 1}
    studies = [simulate_counts(**design, seed=seed) for seed in range(4, 8)]
    found = [cells.score(fbia_dask.fit(study_of(cells), **options).edges()) for cells in studies]
    true, false = np.sum(found, axis=0)
    assert true > 440
    assert false <= 0.08 * (true + false)


def test_cells_keep_their_levels_whatever_their_depth(cleaned):
    random = np.random.default_rng(0)
    rates = np.tile(random.uniform(1, 3, 150), (2, 200, 1))
    rates[1, :, 0] *= 4
    counts = random.poisson(rates * np.array([1, 2])[:, None, None])
    first, second = (c.expression.mean(axis=0) for c in cleaned(counts).conditions)
    assert second[0] - first[0] > 1.4
    assert abs(np.median(second - first)) < 0.15


def test_zeros_that_most_proteins_have_are_imputed(cleaned, said):
    values = np.random.default_rng(0).lognormal(17, 0.5, (20, 20)).round()
    dataset = cleaned(values * (1 - np.eye(20)))
    assert len(dataset.genes) == 20
    assert "so they are imputed" in said(dataset, "warning")


@pytest.mark.parametrize(
    "normalise",
    [
        lambda x: np.log1p(per(x, 1e4)).astype(np.float32),
        lambda x: np.log1p(per(x, x.sum(axis=1).median())).round(4),
        lambda x: np.log2(per(x, 1e6) + 1),
        lambda x: per(x, 1e6),
    ],
)
def test_normalised_cells_give_what_their_counts_give(cleaned, cells, normalise):
    raw, normalised = (cleaned(study_of(cells, x)) for x in (cells.counts, normalise(cells.counts)))
    assert raw.genes == normalised.genes
    np.testing.assert_allclose(z_scores(normalised), z_scores(raw), atol=0.01)


@pytest.mark.parametrize("scaled", [True, False])
def test_cells_whose_counts_are_lost_are_still_freed_of_depth(cleaned, said, scaled):
    null = simulate_counts(p=200, n=400, conditions=1, pairs=0, depth_spread=0.8)
    logged = np.log1p(per(null.counts / LENGTHS, 1e4))
    study = study_of(
        null, ((logged - logged.mean()) / logged.std()).fillna(0) if scaled else logged
    )
    dataset = cleaned(study)
    assert "cannot be recovered" in said(dataset, "warning")
    assert (np.abs(z_scores(dataset)) > 4).sum() <= 8
    assert (np.abs(z_scores(cleaned(study, transform="none"))) > 4).sum() > 30


def test_a_few_genes_take_their_depth_from_the_sheet(cleaned, said, cells):
    panel, totals = cells.counts.iloc[:, :20], cells.counts.sum(axis=1)
    assert "from only 20 genes" in said(cleaned(panel), "warning")
    dataset = cleaned(panel, {"sample": panel.index, "nCount_RNA": totals.to_numpy()})
    assert "Depth is taken from the column 'nCount_RNA'" in said(dataset, "info")
    depth, basis = np.log(totals) - np.log(totals).mean(), dataset.conditions[0].covariates
    np.testing.assert_allclose(basis @ (basis.T @ depth), depth, atol=1e-9)


def test_advice_on_cells_is_umi_and_not_a_filter(cleaned, said, cells):
    assert "--min-detected" not in said(cleaned(study_of(cells)), "warning")
    for transform in ("log-cpm", "none"):
        warnings = said(cleaned(study_of(cells), transform=transform), "warning")
        assert "use --transform umi" in warnings
        assert "--min-detected" not in warnings


def test_rare_genes_are_left_out_by_the_stated_rule(cleaned, said, cells, bulk):
    assert Settings.pick({"preset": "robust"}).cleaning.min_detected == "auto"
    assert not Settings.pick({"preset": "robust", "min_detected": "0"}).cleaning.min_detected
    fewest = (cells.counts > 0).groupby(cells.sheet["condition"]).sum().min()
    dataset = cleaned(study_of(cells), min_detected="auto")
    assert dataset.genes == tuple(fewest.index[fewest >= 200**0.5])
    assert f"Left out {(fewest < 15).sum()} of 200 genes as too rarely" in said(dataset, "info")
    counts = bulk + 1
    counts.iloc[:15, 0] = counts.iloc[:16, 1] = 0
    assert set(counts) - set(cleaned(counts, min_detected="auto").genes) == {"g2"}


def test_most_variable_cells_are_those_beyond_sampling_noise(cleaned):
    random = np.random.default_rng(0)
    rates = np.tile(random.lognormal(-0.5, 1.2, 300), (600, 1))
    rates[:, :10] = 0.5 * random.lognormal(0, 1, (600, 10))
    counts = random.poisson(rates * random.lognormal(0, 0.5, (600, 1)))
    counts[0, 20] = 900  # one stray cell
    assert cleaned(counts, most_variable=10).genes == tuple(map(str, range(10)))


def test_an_empty_cell_is_left_out(cleaned, said, cells):
    counts = cells.counts.copy()
    counts.loc["s3"] = 0
    assert "1 sample with no counts: 's3'" in said(cleaned(study_of(cells, counts)), "warning")


@pytest.mark.parametrize(
    "options",
    [
        {"most_variable": 50, "subject": "donor", "min_detected": "auto"},
        {"transform": "umi,nonparanormal", "differential": 0.5},
        {"transform": "log-cpm", "most_variable": 50, "outliers": "rank"},
        {"transform": "log", "library_sizes": "robust", "min_detected": 0.2},
    ],
)
def test_storage_and_order_change_no_bit(cleaned, cells, monkeypatch, options):
    random = np.random.default_rng(0)
    counts = cells.counts // 2
    counts.iloc[:200, :10] *= 9
    expected = cleaned(study_of(cells, counts), **options)
    shuffled = counts.iloc[random.permutation(400), random.permutation(200)]
    monkeypatch.setattr(Condition, "expression", property(lambda _: pytest.fail("densified")))
    for form in (sparse.csr_array, lambda x: sparse.csc_matrix(x, dtype=np.float32)):
        assert_same(expected, cleaned(study_of(cells, shuffled, form), **options))


@pytest.mark.parametrize(
    "options",
    [
        {"subject": "donor", "most_variable": 80},
        {"subject": "donor", "most_variable": 80, "outliers": "rank"},
        {"genes": [f"g{at}" for at in range(20, 180)], "min_detected": 0.2, "differential": 0.5},
        {"collapse": True, "most_variable": 40, "genes_in": "any"},
    ],
)
def test_sparse_blocks_and_threads_give_what_dense_cells_give(cleaned, cells, monkeypatch, options):
    """Sparse counts are transformed only once their genes are chosen, and dense ones at first."""
    counts = cells.counts // 2
    counts.iloc[:200, ::2] *= 2
    labels = {LABELS: tuple(f"S{at // 2}" for at in range(200))}
    study = replace(study_of(cells, counts), annotations=labels)
    with monkeypatch.context() as patch:
        patch.setattr(clean, "stored_by_content", list)
        expected = cleaned(study, **options)
    monkeypatch.setattr(storage, "_BLOCK_ENTRIES", 300)
    monkeypatch.setattr(threads, "_FEWEST_VALUES", 0)
    found = cleaned(study, **options)
    assert found.genes == expected.genes and 10 < len(found.genes) < 160
    for ours, theirs in zip(found.conditions, expected.conditions, strict=True):
        np.testing.assert_allclose(ours.expression, theirs.expression, atol=1e-5)


def test_sparse_copies_and_genes_that_a_covariate_explains_are_found(cleaned, said, cells):
    counts = cells.counts // 2
    counts["g3"] = 4 * (cells.sheet["donor"] == "d1")
    counts.loc["s9"] = counts.loc["s5"]
    dataset = cleaned(study_of(cells, counts, sparse.csr_array), subject="donor")
    warnings = said(dataset, "warning")
    assert "1 sample with exactly the values of another: 's9'" in warnings
    assert "once covariates are removed: 'g3'." in warnings


def test_sparse_values_are_transformed_as_dense_ones(cleaned, cells):
    counts = cells.counts // 2
    logged = np.log2(per(counts, 1e6) + 1)
    by_condition = logged.groupby(cells.sheet["condition"])
    largest = by_condition.var().sum()[(by_condition.max() > 0).all()].nlargest(20).index
    options = {"transform": "log-cpm", "library_sizes": "plain", "most_variable": 20}
    dataset = cleaned(study_of(cells, counts, sparse.csr_array), **options)
    assert set(dataset.genes) == set(largest)
    for c in dataset.conditions:
        np.testing.assert_allclose(c.expression, logged.loc[list(c.samples), list(dataset.genes)])


def test_unnamed_cells_may_come_in_any_order(cleaned, cells):
    counts, order = cells.counts.to_numpy(), np.random.default_rng(0).permutation(400)
    first, second = (cleaned(x).conditions[0].expression for x in (counts, counts[order]))
    np.testing.assert_allclose(first[order], second, atol=1e-4)


def test_the_limit_applies_to_what_is_selected(cleaned, cells, monkeypatch):
    study = study_of(cells, form=sparse.csr_array)
    monkeypatch.setattr(size_limits, "MAX_VALUES", 400 * 50)
    assert len(cleaned(study, most_variable=50).genes) == 50
    with pytest.raises(InputError, match=r"400 samples × 51 genes.*--most-variable"):
        cleaned(study, most_variable=51)


@pytest.mark.parametrize(("value", "message"), [(-1, "is -1 in sample 's5'"), (np.inf, "is inf")])
def test_bad_sparse_values_are_named(cleaned, cells, value, message):
    counts = (cells.counts // 2).astype(float)
    counts.loc["s5", "g7"] = value
    with pytest.raises(InputError, match=f"'g7' {message}"):
        cleaned(study_of(cells, counts, sparse.csr_array), transform="log")


def test_a_gap_in_sparse_cells_costs_only_its_gene(cleaned, cells):
    counts = (cells.counts // 2).astype(float)
    whole = cleaned(study_of(cells, counts, sparse.csr_array)).genes
    counts.loc["s5", whole[0]] = np.nan
    assert cleaned(study_of(cells, counts, sparse.csr_array)).genes == whole[1:]


def test_real_studies_are_recognised(cleaned, shared_data):
    blood = read_study(shared_data / "blood-cells" / "labelled.h5ad", condition="condition")
    assert cleaned(blood, most_variable=20).transform == ("umi",)
    tissues = pd.read_csv(
        shared_data / "tissues/expression.tsv.gz", sep="\t", index_col=0, nrows=800
    )
    assert cleaned(tissues.T, most_variable=20).transform[-1] == "log-cpm"
