import numpy as np
import pytest

from fbia_dask.method.preparation import components, hidden_factors, regulators
from fbia_dask.method.preparation.factor_notices import describe_removals, remaining_notices
from fbia_dask.method.preparation.hidden_factors import Removal, remove_factors
from fbia_dask.method.preparation.standardise import unit_vectors
from fbia_dask.simulation.generate import simulate
from tests.oracles.hidden_factors import correlations_without_factors, shrunk_correlations
from workflows.benchmarks.accuracy.backgrounds import long_tail, regulated


def remove(x, requested, name_rank=None, **options):
    name_rank = np.arange(x.shape[1]) if name_rank is None else name_rank
    vectors = unit_vectors(x, np.zeros((len(x), 0)))
    return remove_factors(vectors, len(x), requested, name_rank, **options)


@pytest.mark.parametrize(("p", "n"), [(120, 40), (30, 90)])
def test_matches_the_full_decomposition_in_any_gene_order(p, n):
    x = simulate("hub", p=p, n=n, conditions=1, hidden_factors=2).data[0]
    vectors, removal = remove(x, 2)
    assert removal == Removal(n - 2, 2)
    assert vectors.flags.c_contiguous
    np.testing.assert_allclose(vectors @ vectors.T, correlations_without_factors(x, 2), atol=1e-10)
    order = np.random.default_rng(0).permutation(p)
    np.testing.assert_allclose(remove(x[:, order], 2)[0], vectors[order], atol=1e-12, rtol=0)


@pytest.mark.parametrize("structure", ["none", "ar2", "hub", "scale-free"])
@pytest.mark.parametrize(("p", "n"), [(11, 800), (200, 100), (200, 500), (1000, 40)])
def test_a_sparse_network_is_not_taken_for_factors(structure, p, n):
    for x in simulate(structure, p=p, n=n, conditions=2).data:
        assert remove(x, "auto")[1] == Removal(n)


@pytest.mark.parametrize("factors", [1, 3, 6])
@pytest.mark.parametrize(("p", "n"), [(300, 200), (1000, 40)])
def test_factors_are_counted_whether_or_not_they_are_removed(factors, p, n):
    x = simulate("hub", p=p, n=n, conditions=1, hidden_factors=factors).data[0]
    assert remove(x, 0)[1] == Removal(n, remaining=factors)
    removal = remove(x, "auto")[1]
    assert removal == Removal(removal.n, factors) and n - factors <= removal.n <= n


def test_removal_leaves_no_negative_correlation_among_few_genes():
    rng = np.random.default_rng(1)
    vectors, removal = remove(rng.normal(size=(2000, 11)) + rng.normal(size=(2000, 1)), "auto")
    assert removal.shrunk == 1
    assert abs((vectors @ vectors.T)[np.triu_indices(11, 1)].mean()) < 0.005  # whole: -0.1


@pytest.mark.parametrize(("p", "n", "removed"), [(50, 12, 7), (50, 5, 0), (3, 40, 2), (1, 9, 0)])
def test_a_large_request_is_cut_to_what_the_data_allow(p, n, removed):
    vectors, removal = remove(np.random.default_rng(2).normal(size=(n, p)), 100)
    assert removal.shrunk == removed
    np.testing.assert_allclose(np.linalg.norm(vectors, axis=1), 1)


@pytest.mark.parametrize("requested", [3, "auto"])
def test_copies_of_one_gene_stay_finite(requested):
    vectors, _ = remove(np.outer(np.arange(30.0), np.arange(1, 41)), requested)
    np.testing.assert_allclose(np.linalg.norm(vectors, axis=1), 1)


@pytest.mark.parametrize(("p", "n"), [(2, 5), (3, 40), (700, 5), (700, 6), (70, 9)])
def test_the_smallest_studies_keep_enough_samples(p, n):
    vectors, removal = remove(long_tail(p, n, 20, 0).data[0], "auto")
    assert 5 <= removal.n <= n
    np.testing.assert_allclose(np.linalg.norm(vectors, axis=1), 1)


def test_a_long_tail_is_trimmed_in_any_gene_order():
    x = long_tail(2000, 100, 200, 0).data[0]
    vectors, removal = remove(x, "auto")
    assert removal.trimmed and 90 <= removal.n <= 100
    order = np.random.default_rng(0).permutation(2000)
    shuffled, same = remove(x[:, order], "auto", order)
    np.testing.assert_allclose(shuffled, vectors[order], atol=1e-12, rtol=0)
    assert same == removal


@pytest.mark.parametrize(
    ("p", "n", "factors"), [(300, 60, 200), (600, 22, 200), (80, 300, 40), (200, 100, 3)]
)
def test_auto_follows_the_formula_in_the_manual(p, n, factors):
    x = long_tail(p, n, factors, 0).data[0]
    vectors, removal = remove(x, "auto")
    correlations, samples = shrunk_correlations(x)
    np.testing.assert_allclose(vectors @ vectors.T, correlations, atol=1e-3)
    assert removal.n == pytest.approx(samples, abs=0.6)


@pytest.mark.parametrize(("p", "n"), [(300, 260), (1000, 60), (250, 400)])
def test_what_a_long_tail_leaves_exceeds_noise_by_no_more_than_a_sparse_network(p, n):
    vectors, removal = remove(long_tail(p, n, 200, 0).data[0], "auto")
    assert removal.trimmed
    mean_square = np.mean((vectors @ vectors.T)[np.triu_indices(p, 1)] ** 2)
    assert -0.2 < (p - 1) * (mean_square - 1 / (removal.n - 1)) < 0.5


def test_a_small_condition_does_not_lose_half_its_samples_to_a_long_tail():
    for seed in range(4):
        x = long_tail(1500, 26, 200, seed).data[0]
        assert all(remove(x[:n], "auto")[1].n > 2 / 3 * n for n in range(14, 27, 4))


def test_a_large_condition_may_lose_over_a_third_of_its_samples_to_factors():
    removal = remove(simulate("none", p=1000, conditions=1, hidden_factors=40).data[0], "auto")[1]
    assert removal.shrunk > 36 and not removal.trimmed


@pytest.mark.parametrize(("p", "factors"), [(2000, 30), (200, 6)])
def test_many_equal_factors_are_removed_and_not_trimmed(p, factors):
    removal = remove(simulate("none", p=p, conditions=1, hidden_factors=factors).data[0], "auto")[1]
    assert (removal.shrunk, removal.trimmed) == (factors, False)


def test_the_weakest_of_many_factors_are_found_by_the_step_after_them(monkeypatch):
    def counts():
        return [remove(x, "auto")[1].shrunk for x in simulate("hub", hidden_factors=10).data]

    assert sum(counts()) >= 38
    for step, least in (((1.05, 1.25), 38), ((1.35, 1.55), 36)):
        monkeypatch.setattr(components, "_STEP", step)
        assert least <= sum(counts()) <= 40


def paths():
    """Data as a function of s from 0 to 1, along which the treatment changes in kind."""
    rng = np.random.default_rng(0)
    noise, factor = rng.normal(size=(120, 100)), rng.normal(size=(120, 1))
    effect, tail = factor * rng.normal(size=100), long_tail(100, 120, 60, 0).data[0]
    return {
        "a factor grows": lambda s: noise + 0.5 * s * effect,
        "a tail grows": lambda s: noise + effect + 1.5 * s * tail,
        "a regulator blurs": lambda s: np.c_[
            factor + 0.3 * s * noise[:, :1], (noise + effect)[:, 1:]
        ],
    }


@pytest.mark.parametrize("name", paths())
def test_nothing_jumps_where_the_treatment_changes(name):
    """A jump keeps its size however closely one looks; a slope does not."""
    data = paths()[name]

    def treated(s):
        vectors = remove(data(s), "auto")[0]
        return vectors @ vectors.T

    assert remove(data(0), "auto")[1] != remove(data(1), "auto")[1]
    ends = 0, 1
    for _ in range(6):
        places = np.linspace(*ends, 11)
        steps = np.linalg.norm(np.diff([treated(s) for s in places], axis=0), axis=(1, 2))
        ends = places[steps.argmax() :][:2]
    assert steps.max() < 0.01  # of a matrix whose norm is over 10


@pytest.mark.parametrize(
    ("module", "name"),
    [
        (components, "_ONSET"),
        (components, "_DILUTION"),
        (components, "_MOST_DILUTED"),
        (hidden_factors, "_HALFWAY"),
        (hidden_factors, "_RELATIVES"),
        (hidden_factors, "_TOLERATED"),
        (hidden_factors, "_WIDER"),
        (regulators, "_LUCKIEST"),
        (regulators, "_SURELY"),
        (regulators, "_SURELY_NOT"),
    ],
)
def test_the_result_does_not_hinge_on_a_constant(module, name, monkeypatch):
    studies = [long_tail(600, 80, 100, 0).data[0], regulated(1, 100, 200, 100, 0, 3).data[0]]
    usual, value = [remove(x, "auto") for x in studies], getattr(module, name)
    for change in (0.8, 1.2):
        monkeypatch.setattr(module, name, type(value)(value * change))
        for x, (expected, removal) in zip(studies, usual, strict=True):
            vectors, other = remove(x, "auto")
            assert np.abs(vectors @ vectors.T - expected @ expected.T).mean() < 0.01  # noise: 0.1
            assert abs(other.n - removal.n) <= 2


@pytest.mark.parametrize("change", [0.6, 1.5])
def test_the_result_does_not_hinge_on_the_fading(change):
    x = long_tail(600, 80, 100, 0).data[0]
    usual, removal = remove(x, "auto")
    vectors, other = remove(x, "auto", fading=change * hidden_factors.FADING)
    assert 0 < np.abs(vectors @ vectors.T - usual @ usual.T).mean() < 0.01
    assert abs(other.n - removal.n) <= 2


@pytest.mark.parametrize("blind", [(28, 48), (42, 72)])
def test_the_result_does_not_hinge_on_the_samples_that_show_a_tail(blind, monkeypatch):
    x = long_tail(600, 55, 100, 0).data[0]
    usual, removal = remove(x, "auto")
    monkeypatch.setattr(hidden_factors, "_BLIND", blind)
    vectors, other = remove(x, "auto")
    assert np.abs(vectors @ vectors.T - usual @ usual.T).mean() < 0.01
    assert abs(other.n - removal.n) <= 2


@pytest.mark.parametrize("name", ["_BY_DENSITY", "_BY_FACTOR"])
@pytest.mark.parametrize("change", [0.7, 1.4])
def test_the_result_does_not_hinge_on_the_tail_that_is_assumed(name, change, monkeypatch):
    studies = [long_tail(300, 30, 30, seed).data[0] for seed in range(6)]
    usual = [remove(x, "auto")[0] for x in studies]
    monkeypatch.setattr(hidden_factors, name, change * getattr(hidden_factors, name))
    changed = [remove(x, "auto")[0] for x in studies]
    moves = [np.abs(a @ a.T - b @ b.T).mean() for a, b in zip(usual, changed, strict=True)]
    assert 0 < max(moves) < 0.02  # noise: 0.19


def test_a_probe_of_the_genes_stands_for_all_in_any_order(monkeypatch):
    x = long_tail(900, 60, 100, 0).data[0]
    expected = remove(x, "auto")[0]
    monkeypatch.setattr(hidden_factors, "_PROBED_GENES", 450)
    probed, order = remove(x, "auto")[0], np.random.default_rng(0).permutation(900)
    assert 0 < np.abs(probed @ probed.T - expected @ expected.T).mean() < 0.005
    np.testing.assert_allclose(remove(x[:, order], "auto")[0], probed[order], atol=1e-12, rtol=0)


@pytest.mark.parametrize(("count", "targets", "p"), [(1, 199, 200), (1, 100, 200), (5, 100, 1000)])
@pytest.mark.parametrize("factors", [0, 3])
def test_regulators_stay_while_hidden_factors_go(count, targets, p, factors):
    study = regulated(count, targets, p, 100, 0, hidden_factors=factors)
    vectors, removal = remove(study.data[0], "auto")
    assert sorted(removal.regulators) == [gene * (targets + 1) for gene in range(count)]
    assert (removal.shrunk, removal.trimmed) == (factors, False)
    assert np.abs(vectors[1 : targets + 1] @ vectors[0]).mean() > 0.55


def test_luck_seldom_makes_a_regulator_in_a_small_panel_of_few_samples():
    normal = np.random.default_rng(0).standard_normal
    panels = (normal((12, 3)) @ normal((3, 80)) + normal((12, 80)) for _ in range(100))
    assert sum(len(remove(x, "auto")[1].regulators) for x in panels) < 15


def test_a_regulator_of_twenty_genes_stays_in_a_small_panel():
    for x in regulated(1, 20, 80, 100, 0).data:
        assert remove(x, "auto")[1].regulators == (0,)


def test_the_best_target_does_not_pass_for_an_unmeasured_regulator():
    x = simulate("modules", p=200, conditions=1).data[0]
    assert remove(x, "auto")[1].regulators == (0,)
    assert remove(x[:, 1:], "auto")[1] == Removal(99, 1)


@pytest.mark.parametrize(
    ("removals", "words"),
    [
        ([Removal(9), Removal(9)], "found no hidden factor"),
        ([Removal(9, 3), Removal(9, 2)], "removed 2 to 3 hidden factors in every condition"),
        (
            [Removal(9, 1, regulators=(1,)), Removal(9, 4, trimmed=True)],
            "removed 1 hidden factor in condition '0'; trimmed a long tail of hidden factors in "
            "condition '1'; kept the edges of 'MYC', a gene that drives many others",
        ),
    ],
)
def test_what_was_done_is_said(removals, words):
    assert describe_removals(["0", "1"], removals, ["TP53", "MYC"]) == words
    assert remaining_notices(["0", "1"], removals) == []


def test_factors_that_remain_are_warned_of():
    (notice,) = remaining_notices(["a", "b"], [Removal(9), Removal(9, remaining=2)])
    assert notice.level == "warning"
    assert "2 hidden factors in condition 'b'" in notice.text and "--preset robust" in notice.text


@pytest.mark.parametrize("requested", ["auto", 2])
@pytest.mark.parametrize("p", [100, 400])
def test_the_matrix_of_correlations_follows_the_vectors(p, requested):
    (data,) = simulate("hub", p=p, n=300, conditions=1, hidden_factors=3).data
    given = unit_vectors(data, np.empty((300, 0)))
    expected, _ = remove_factors(given, 300, requested, np.arange(p))
    vectors, _ = remove_factors(given, 300, requested, np.arange(p), matrix := given @ given.T)
    assert np.abs(vectors - given).max() > 0.01
    np.testing.assert_allclose(vectors, expected, atol=1e-12)
    np.testing.assert_allclose(matrix, vectors @ vectors.T, atol=1e-12)
