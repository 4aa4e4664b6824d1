"""Ranks at tiny n, outliers and ties: independent genes must have the null of normal ones."""

import numpy as np
import pytest
from scipy import stats

import fbia_dask
from fbia_dask.inputs.cleaning import shape, tails
from fbia_dask.inputs.cleaning.shape import heaviness


def agreement(a, b):
    """Each gene's correlation with itself."""
    return (stats.zscore(a) * stats.zscore(b)).mean(axis=0)


def far_pairs(dataset, level):
    """Pairs whose t-test passes `level`, over the number that chance gives."""
    (condition,) = dataset.conditions
    n, genes = condition.expression.shape
    r = np.corrcoef(condition.expression.T)[np.triu_indices(genes, 1)]
    return np.mean(r**2 > stats.beta.isf(level, 0.5, n / 2 - 1)) / level


def awkward(n, genes, seed=0):
    """Thirds of the genes: normal, with an outlier, and mostly zeros."""
    random = np.random.default_rng(seed)
    x = random.normal(size=(n, genes))
    x[0, ::3] += 12
    x[2:, 1::3] = 0
    return random.permuted(x, axis=0)


@pytest.mark.parametrize("n", [6, 8, 40])
def test_ranks_have_a_valid_far_tail(cleaned, n):
    assert far_pairs(cleaned(awkward(n, 1500), transform="nonparanormal"), 2e-5) < 1.7


def test_drawn_scores_keep_each_genes_order(cleaned):
    x = np.random.default_rng(0).normal(size=(8, 30))
    (condition,) = cleaned(x, transform="nonparanormal").conditions
    np.testing.assert_array_equal(condition.expression.argsort(axis=0), x.argsort(axis=0))


@pytest.mark.parametrize("n", [12, 60])
def test_outliers_and_ties_are_tamed_on_request(cleaned, said, n):
    x = awkward(n, 1500)
    assert far_pairs(cleaned(x), 2e-5) > 20
    tamed = cleaned(x, outliers="rank")
    assert far_pairs(tamed, 2e-5) < 3
    assert "outliers or ties" in said(tamed, "info")


@pytest.mark.parametrize(("n", "least"), [(8, 0.95), (14, 0.98), (15, 0.98), (30, 0.997), (200, 1)])
def test_normal_data_are_nearly_left_as_they_are(cleaned, n, least):
    x = np.random.default_rng(n).normal(size=(n, 1000))
    dataset = cleaned(x, outliers="rank")
    assert agreement(dataset.conditions[0].expression, x).mean() > least - 1e-9
    assert far_pairs(dataset, 5e-5) < 1.7


def test_a_gene_keeps_its_mean_variance_and_batch_effect(cleaned):
    batch = np.arange(60) % 2
    x = awkward(60, 30) + 3 * batch[:, None]
    (condition,) = cleaned(x, {"batch": batch}, covariates="batch", outliers="rank").conditions
    assert not np.allclose(condition.expression, x)
    np.testing.assert_allclose(condition.expression.var(axis=0), x.var(axis=0))
    for rows in (batch == 0, batch == 1):
        np.testing.assert_allclose((condition.expression - x)[rows].mean(axis=0), 0, atol=1e-12)


def test_normal_scores_are_the_moments_of_each_ties_part_of_the_curve():
    values = np.random.default_rng(0).poisson([[0.2], [2], [500]], (3, 40)) - 1.5
    for row, scores, widths in zip(values, *tails.normal_scores(values), strict=True):
        parts = (stats.norm.ppf([np.mean(row < x), np.mean(row <= x)]) for x in row)
        mean, variance = stats.truncnorm.stats(*np.transpose(list(parts)))
        np.testing.assert_allclose([scores, widths**2], [mean, variance], atol=1e-6)


def test_each_gene_moves_just_as_far_as_it_needs(cleaned):
    values = cleaned(awkward(100, 90), outliers="rank").conditions[0].expression
    moved = np.arange(90) % 3 < 2
    excess = heaviness(*stats.moment(values[:, moved], [2, 3, 4]), n=100)
    np.testing.assert_allclose(excess, tails.LIGHT, atol=0.05)


def test_a_growing_outlier_changes_its_gene_without_a_jump(cleaned):
    x = np.tile(np.random.default_rng(0).normal(size=(50, 1)), 400)
    x[0] = np.linspace(3, 12, 400)
    values = cleaned(x, outliers="rank").conditions[0].expression
    assert np.abs(np.diff(stats.zscore(values), axis=1)).max() < 0.03


@pytest.mark.parametrize("limit", [0.025, 0.1])
def test_the_null_does_not_hinge_on_the_limit_of_skewness(cleaned, monkeypatch, limit):
    monkeypatch.setattr(shape, "PAIR_SKEWNESS", limit)
    assert far_pairs(cleaned(awkward(60, 1500), outliers="rank"), 2e-5) < 3


def test_a_true_edge_outlives_its_genes_outlier(cleaned):
    x = awkward(60, 300)
    x[:, 2] = np.where(x[:, 0] > 6, 0, x[:, 0]) + 0.3 * x[:, 2]
    values = cleaned(x, outliers="rank").conditions[0].expression
    assert np.corrcoef(values[:, 0], values[:, 2])[0, 1] > np.corrcoef(x[:, 0], x[:, 2])[0, 1] + 0.2


def test_tiny_ranked_conditions_beside_a_larger_one_give_no_edges():
    data = [awkward(n, 600, seed=n) for n in (9, 40, 8)]
    result = fbia_dask.fit(data, transform="nonparanormal", dashboard="off", workers=1)
    assert len(result.edges()) <= 2
