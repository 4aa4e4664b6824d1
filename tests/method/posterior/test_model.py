import pickle

import numpy as np
import pytest
from scipy import stats

from fbia_dask.method.posterior.design import Design
from fbia_dask.method.posterior.model import fit_model
from fbia_dask.method.posterior.null import fit_null
from fbia_dask.method.posterior.sampling import Sample
from fbia_dask.method.posterior.shares import best_shares


def planted(conditions, strength, *, pairs=20_000, edges=600, correlation=0.0, seed=0):
    """Scores and the truth (K, pairs); each edge is absent from a random run of conditions."""
    rng = np.random.default_rng(seed)
    truth = np.zeros((conditions, pairs), bool)
    truth[:, :edges] = np.arange(conditions)[:, None] <= rng.integers(2 * conditions, size=edges)
    noise = np.sqrt(1 - correlation) * rng.standard_normal(truth.shape)
    noise += np.sqrt(correlation) * rng.standard_normal(pairs)
    return noise + truth * strength * rng.choice([-1, 1], pairs), truth


def covariance(model):
    return model.null.correlation * np.outer(model.null.scales, model.null.scales)


def false_share(called, truth):
    return (called & ~truth).sum() / called.sum()


def test_best_shares_are_the_limit_of_em():
    rng = np.random.default_rng(0)
    x = rng.normal(rng.choice([0, 3], 500, p=[0.95, 0.05]))
    likelihood = stats.norm.pdf(x, np.arange(5)[:, None])
    weights, imagined = rng.uniform(1, 50, 500), np.full(5, 0.05)
    shares = np.full(5, 0.2)
    for _ in range(20_000):
        shares = shares * (likelihood @ (weights / (shares @ likelihood))) + imagined
        shares /= shares.sum()
    found, converged = best_shares(likelihood, weights, imagined)
    assert converged
    np.testing.assert_allclose(found, shares, atol=1e-5)
    # Another order of the classes is another start, and leads to the same answer.
    np.testing.assert_allclose(
        best_shares(likelihood[::-1], weights, imagined)[0][::-1], found, atol=1e-7
    )


def test_a_null_narrower_than_theory_keeps_its_covariance():
    """Raising the scales to 1 must not raise what the conditions share."""
    rng = np.random.default_rng(0)
    psi = 0.7 * rng.normal(size=(6, 20_000)) + 0.3 * rng.normal(size=20_000)
    null = fit_null(psi, Design("spatial", 6, 1, (10_000,) * 6, 20_000))
    assert (null.scales == 1).all()
    assert null.correlation[np.triu_indices(6, 1)].mean() == pytest.approx(0.09, abs=0.02)


def test_a_fit_that_is_cut_short_says_so(analyse, monkeypatch):
    found = analyse(planted(4, 3, pairs=3000, edges=100)[0])
    monkeypatch.setattr("fbia_dask.method.posterior.shares._MOST_STEPS", 1)
    model = fit_model(Sample(found.psi, np.arange(3000), np.ones(3000)), found.model.null)
    assert not model.converged and "did not converge" in model.notices[0].text


@pytest.mark.parametrize(
    ("prior", "conditions", "groups", "strength", "pairs"),
    [
        ("temporal", 1, 1, 4.5, 20_000),
        ("temporal", 4, 1, 2.5, 20_000),
        ("spatial", 5, 1, 2.5, 20_000),
        ("temporal", 10, 2, 2, 20_000),
        ("spatial", 6, 2, 2.5, 20_000),
        ("temporal", 100, 1, 1, 4000),
        ("spatial", 100, 1, 3, 4000),
    ],
)
def test_planted_edges_are_found_at_the_nominal_rate(
    analyse, prior, conditions, groups, strength, pairs
):
    psi, truth = planted(conditions, strength, pairs=pairs)
    found = analyse(psi, prior, groups)
    assert false_share(found.called, truth) < 0.06
    assert found.called[truth].mean() > 0.65
    assert found.probability.sum() == pytest.approx(truth.sum(), rel=0.15)


def test_a_wide_and_correlated_bulk_is_learnt(analyse):
    psi, truth = planted(4, 4, correlation=0.4)
    scales = np.array([1.5, 2, 2, 3])
    found = analyse(psi * scales[:, None])
    expected = (0.4 + 0.6 * np.eye(4)) * np.outer(scales, scales)
    np.testing.assert_allclose(covariance(found.model), expected, rtol=0.08)
    assert false_share(found.called, truth) < 0.06
    assert found.called[truth].mean() > 0.8
    assert [notice.text[:12] for notice in found.model.notices] == [
        "The bulk of ",
        "Scores in th",
    ]


def test_edges_do_not_pass_for_a_wide_bulk(analyse):
    model = analyse(planted(4, 4, edges=6000)[0]).model
    np.testing.assert_allclose(covariance(model), np.eye(4), atol=0.03)
    assert model.notices == []


@pytest.mark.parametrize(("n", "pairs"), [(25, 55), (25, 20_000), (12, 300_000)])
def test_noise_at_small_n_gives_under_one_edge(analyse, n, pairs):
    counts = []
    for seed in range(10):
        t = np.random.default_rng(seed).standard_t(n - 2, (4, pairs))
        counts.append(analyse(np.arcsinh(t / np.sqrt(n - 2)) * np.sqrt(n - 3), n=n).called.sum())
    assert np.mean(counts) < 1


def test_a_lone_pair_needs_more_evidence_than_one_in_a_network(analyse):
    psi = np.random.default_rng(0).standard_normal((4, 500_000))
    psi[:, 0] = 2.9  # the largest Stouffer score of noise is this large once in 300 studies
    assert not analyse(psi).called.any()
    psi[:, 0] = 4
    assert analyse(psi).called.sum(axis=0).nonzero()[0].tolist() == [0]
    psi[:, :100] = 2.9
    assert analyse(psi).called[:, :100].all()


@pytest.mark.parametrize("prior", ["temporal", "spatial"])
def test_a_condition_without_a_network_inherits_none(analyse, prior):
    psi = np.random.default_rng(0).standard_normal((4, 20_000))
    psi[[0, 1, 3], :400] += 4
    edges = analyse(psi, prior).called.sum(axis=1)
    assert edges[2] < 10 and (edges[[0, 1, 3]] > 390).all()


def test_an_edge_of_one_group_stays_in_it(analyse):
    psi = np.random.default_rng(0).standard_normal((8, 20_000))
    psi[:, :1500] += 2.5
    psi[:4, 1500:2000] += 2.5
    called = analyse(psi, groups=2).called[:, 1500:2000]
    assert called[:4].mean() > 0.8 and called[4:].mean() < 0.05


def test_a_small_condition_borrows_from_large_ones(analyse):
    n = np.array([8, 400, 400, 400])
    psi = np.random.default_rng(0).standard_normal((4, 5000))
    psi[:, :200] += 0.25 * np.sqrt(n - 3)[:, None]
    assert analyse(psi, n=n).called[0, :200].mean() > 0.95


def test_changes_of_sign_and_of_size_are_still_edges(analyse):
    psi = planted(4, 4)[0]
    psi[:, -3:] = [[8, 40, 3e38], [8, 8, 1e4], [-8, 7, 1e4], [-8, -7, -1e4]]
    assert (analyse(psi).probability[:, -3:] > 0.95).all()


@pytest.mark.parametrize("pairs", [1, 3, 55])
def test_a_few_genes_that_are_all_linked_are_not_taken_for_the_bulk(analyse, pairs):
    found = analyse(np.random.default_rng(0).normal(8, 1, (4, pairs)))
    assert found.called.all()
    assert f"few pairs of genes ({pairs})" in found.model.notices[0].text


def test_copied_and_constant_scores_give_no_false_edge(analyse):
    psi, truth = planted(4, 6)
    psi[1], truth[1] = psi[0], truth[0]
    psi[3], truth[3] = 0, False
    found = analyse(psi)
    assert false_share(found.called, truth) < 0.05 and found.called[truth].mean() > 0.95
    assert not analyse(np.zeros((4, 100))).called.any()


@pytest.mark.parametrize("prior", ["temporal", "spatial"])
@pytest.mark.parametrize("n", [12, 100])
def test_a_condition_of_noise_borrows_no_edges(analyse, prior, n):
    rng = np.random.default_rng(7)
    psi = rng.standard_normal((4, 20_000))
    psi[[0, 1, 3], :300] += rng.choice([-1, 1], 300) * rng.uniform(2.5, 5, 300)
    found = analyse(psi, prior, n=(100, 100, n, 100))
    called = found.called.sum(axis=1)
    assert called[2] <= 2 and called[[0, 1, 3]].min() > 270


def test_the_rate_holds_in_a_small_condition_that_lacks_some_edges(analyse):
    rng, sizes = np.random.default_rng(8), np.array([100, 100, 30, 100])
    present = np.tile(np.arange(40_000) < 2000, (4, 1))
    present[2, :600] = False
    psi = rng.standard_normal(present.shape) + present * 0.4 * np.sqrt(sizes - 3)[:, None]
    called = analyse(psi, n=sizes).called[2]
    assert called.sum() > 600 and (~present[2, called]).mean() < 0.06


def test_two_failed_conditions_borrow_no_edges(analyse):
    rng = np.random.default_rng(9)
    psi = rng.standard_normal((6, 20_000))
    psi[[0, 3, 4, 5], :300] += rng.uniform(2.5, 5, 300)
    called = analyse(psi, n=(100, 20, 20, 100, 100, 100)).called.sum(axis=1)
    assert called[1:3].max() <= 2 and called[3:].min() > 270


def test_a_missing_score_is_no_evidence_where_a_zero_is(analyse):
    rng = np.random.default_rng(3)
    psi = rng.standard_normal((4, 20_000))
    psi[:, :1000] += 3
    lacking = np.arange(20_000) % 5 == 0
    missing, zero = (
        analyse(np.where(lacking & (np.arange(4) < 2)[:, None], x, psi)) for x in (np.nan, 0)
    )
    edges = lacking & (np.arange(20_000) < 1000)
    assert np.isnan(missing.probability[:2, lacking]).all()
    assert missing.called[2:, edges].mean() > zero.called[2:, edges].mean() + 0.03
    assert false_share(missing.called, np.arange(20_000) < 1000) < 0.06
    np.testing.assert_allclose(covariance(missing.model), np.eye(4), atol=0.04)


def test_tiles_order_and_pickling_change_no_bit(analyse):
    found = analyse(planted(5, 3, correlation=0.2)[0], n=(40, 100, 100, 200, 60))
    model = pickle.loads(pickle.dumps(found.model))
    for tile in np.split(np.random.default_rng(1).permutation(20_000), [0, 1, 18, 7001]):
        np.testing.assert_array_equal(
            model.probabilities(found.psi[:, tile]), found.probability[:, tile]
        )


@pytest.mark.parametrize(
    ("constant", "values"),
    [
        ("dictionary.WEAKEST", (3.0, 4.0)),
        ("dictionary.STEP", (1.2, 1.4)),
        ("dictionary.WOBBLE", (0.1, 0.2)),
        ("dictionary.ERRATIC", ((3.0, 8.0), (6.0, 20.0))),
        ("dictionary.RATES", ((0.3, 0.7), (0.1, 0.3, 0.5, 0.7, 0.9))),
        ("null.ROBUSTNESS", (1.2, 2.0)),
        ("null.PRIOR_PAIRS", (5, 80)),
        ("model.NULL_PAIRS", (1.0, 100.0)),
        ("model.EDGE_PAIRS", (0.5, 8.0)),
        ("sampling.QUOTA", (200, 800)),
    ],
)
def test_the_edges_do_not_hinge_on_a_constant(analyse, monkeypatch, constant, values):
    psi = planted(4, np.random.default_rng(5).uniform(1.5, 5, 20_000), correlation=0.1)[0]
    usual = analyse(psi, n=100).called
    for value in values:
        monkeypatch.setattr(f"fbia_dask.method.posterior.{constant}", value)
        other = analyse(psi, n=100).called
        assert (usual & other).sum() / (usual | other).sum() > 0.96
