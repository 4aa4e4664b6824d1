"""Names and order are no input, and one sample or gene barely moves the cleaned others."""

import numpy as np
import pandas as pd
import pytest
from threadpoolctl import threadpool_limits

from fbia_dask.inputs.cleaning import scatter, threads
from fbia_dask.method.keys import name_keys, scramble
from fbia_dask.simulation.counts import simulate_counts

PRESET = {"outliers": "rank", "library_sizes": "robust", "min_detected": "auto"}


@pytest.fixture(scope="module", params=["cells", "logarithms with zeros"])
def values(request):
    counts = simulate_counts(p=600, n=200, conditions=1, pairs=30, mean_count=2).counts
    if request.param == "cells":
        return counts
    normal = np.random.default_rng(0).normal(8, 2, counts.shape)
    return pd.DataFrame(normal.clip(7.8) - 7.8, counts.index, counts.columns) ** 0.8 - 1


def table(dataset):
    (condition,) = dataset.conditions
    return pd.DataFrame(condition.expression, condition.samples, dataset.genes)


def agreement(first, second):
    return table(first).corrwith(table(second)).dropna()


@pytest.mark.parametrize(
    ("n", "options"),
    [(60, {}), (60, PRESET), (10, {"transform": "nonparanormal"}), (10, PRESET)],
)
def test_renaming_conditions_changes_no_bit(cleaned, values, n, options):
    parts = values.iloc[:n], values.iloc[n : 2 * n]
    first, second = (
        cleaned(dict(zip(names, parts, strict=True)), **options)
        for names in (["0", "24"], ["0h", "24h"])
    )
    for ours, theirs in zip(first.conditions, second.conditions, strict=True):
        np.testing.assert_array_equal(ours.expression, theirs.expression)


def test_renaming_samples_changes_only_the_rounding(cleaned, values):
    names = dict(zip(values.index, np.random.default_rng(0).permutation(values.index), strict=True))
    first = table(cleaned(values, **PRESET)).rename(names).sort_index()
    second = table(cleaned(values.rename(names), **PRESET)).sort_index()
    np.testing.assert_allclose(first, second, atol=1e-4)


def test_the_order_of_genes_and_threads_change_no_bit(cleaned, values, monkeypatch):
    with threadpool_limits(2):
        first = table(cleaned(values, **PRESET))
    monkeypatch.setattr(threads, "_FEWEST_VALUES", 0)
    second = table(cleaned(values.sample(frac=1, axis=1, random_state=0), **PRESET))
    np.testing.assert_array_equal(first, second[first.columns])


@pytest.mark.parametrize("lost", [{"index": "s1"}, {"index": "s77"}, {"columns": "g5"}])
def test_one_sample_or_gene_barely_moves_the_others(cleaned, values, lost):
    kept = agreement(cleaned(values, **PRESET), cleaned(values.drop(**lost), **PRESET))
    assert kept.mean() > 0.995
    assert kept.min() > 0.95


@pytest.mark.parametrize("n", [30, 45])
def test_one_more_term_of_depth_changes_little(cleaned, n):
    counts = simulate_counts(p=600, n=n, conditions=1, pairs=0, mean_count=5).counts
    fewer, more = (cleaned(counts.iloc[:size], **PRESET) for size in (n - 1, n))
    assert more.conditions[0].covariates.shape[1] == fewer.conditions[0].covariates.shape[1] + 1
    assert agreement(fewer, more).mean() > 1 - 2 / n


@pytest.mark.parametrize(("n", "near"), [(17, False), (19, True), (20, True), (23, False)])
def test_few_cells_are_near_bulk_counts(cleaned, said, n, near):
    counts = simulate_counts(p=300, n=n, conditions=1, mean_count=3).counts
    assert ("nearly like" in said(cleaned(counts), "warning")) == near
    assert "nearly like" not in said(cleaned(counts, transform="umi"), "warning")


def test_every_change_of_transform_with_depth_is_warned_of(cleaned, said):
    rates = np.random.default_rng(0).lognormal(0, 1, 200) * np.ones((30, 1))
    depths = np.geomspace(5, 40, 50)
    runs = [cleaned(np.random.default_rng(0).poisson(rates * depth)) for depth in depths]
    warned = np.array(["nearly like" in said(run, "warning") for run in runs])
    (changes,) = np.nonzero(np.diff([run.transform == ("umi",) for run in runs]))
    assert changes.size
    assert warned[[changes, changes + 1]].all()
    assert warned.mean() < 0.2


def test_a_recorded_depth_fades_out_as_a_panel_grows(cleaned):
    counts = simulate_counts(p=1500, n=200, conditions=1, pairs=0, dominant=3).counts
    sheet = {"sample": counts.index, "total_counts": counts.sum(axis=1).to_numpy()}

    def kept(genes, **options):
        sides = (cleaned(counts.iloc[:, :p], sheet, **PRESET | options) for p in (genes, genes + 1))
        return agreement(*sides).mean()

    assert min(map(kept, (250, 375, 499))) > 0.995 > kept(499, library_sizes="auto")


def test_size_factors_come_in_by_degrees(cleaned):
    random = np.random.default_rng(0)
    logs, sizes = random.normal(random.normal(8, 1.5, 150), 0.5, (40, 150)), random.normal(size=40)

    def left_in(spread, genes):
        values = np.exp(logs[:, :genes] + spread * sizes[:, None])
        kept = table(cleaned(values, transform="log", library_sizes="robust")) * np.log(2)
        return np.polyfit(sizes, (kept.to_numpy() - logs[:, :genes]).mean(axis=1), 1)[0]

    by_spread = [left_in(spread, 150) for spread in np.arange(0, 0.4, 0.01)]
    by_genes = [left_in(0.4, genes) for genes in range(46, 110, 2)]
    assert np.abs(np.diff(by_spread)).max() < 0.02
    assert np.abs(np.diff(by_genes)).max() < 0.02
    assert (by_spread[3], by_genes[0]) == pytest.approx((0.03, 0.4))
    assert max(by_spread[-1], by_genes[-1]) < 0.04


@pytest.mark.parametrize("frequency", [3, scatter.FREQUENCY, 8])
@pytest.mark.parametrize(("genes", "floor"), [(2, 0), (8, 0), (300, 0), (300, -3.3)])
def test_noise_is_independent_even_where_samples_are_alike(monkeypatch, genes, floor, frequency):
    monkeypatch.setattr(scatter, "FREQUENCY", frequency)
    counts = np.random.default_rng(0).poisson(0.2, (500, genes)) + float(floor)
    keys = name_keys(f"g{number}" for number in range(400))
    prints = scatter.fingerprints(counts, keys[:genes])
    noise, uniform = scatter.noise(prints, keys), scatter.uniform_noise(prints, keys)
    assert noise.var() == pytest.approx(1, abs=0.01)
    assert np.quantile(uniform, shares := np.linspace(0, 1, 11)) == pytest.approx(shares, abs=0.01)
    for each in (noise, uniform):
        z = np.corrcoef(each)[np.triu_indices(400, 1)] * np.sqrt(499)
        assert z.std() == pytest.approx(1, abs=0.02)


def test_fingerprints_are_the_sums_of_hashed_signs():
    values, keys = np.random.default_rng(0).poisson(1, (6, 40)) / 4, name_keys(map(str, range(40)))
    steps = (values.view(np.uint64) >> np.uint64(45)) * np.uint64(0x9E3779B97F4A7C15)
    hashes = scramble(keys + steps - np.uint64(0x9E3779B97F4A7C15))
    rows = [row[seen] for row, seen in zip(hashes, values != 0, strict=True)]
    sums = np.array([scatter._signs(row).sum(axis=0) / len(row) ** 0.5 for row in rows])
    sums -= sums.mean(axis=0)
    expected = sums / np.linalg.norm(sums, axis=1, keepdims=True)
    np.testing.assert_allclose(scatter.fingerprints(values, keys), expected, atol=1e-6)
