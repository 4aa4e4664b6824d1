import tracemalloc

import numpy as np
import pytest

from fbia_dask.method.kernels.correlations import Correlations
from fbia_dask.method.preparation.recurrence import Recurrence
from fbia_dask.method.separators import forward, forward_scan
from fbia_dask.method.separators.forward import ForwardSelector, scratch_bytes, select_forward
from fbia_dask.method.separators.forward_cuts import critical_values, null_correlation, pair_cuts
from fbia_dask.simulation.generate import simulate
from tests.oracles.forward import forward_neighbours, left_by, statistics


@pytest.fixture(params=["all genes", "working sets"])
def either_search(request, monkeypatch):
    monkeypatch.setattr(forward, "FEW_GENES", 10**6 if request.param == "all genes" else 0)


def unit_rows(x):
    centred = (x - x.mean(axis=0)).T
    return np.ascontiguousarray(centred / np.linalg.norm(centred, axis=1, keepdims=True))


def select(data, cap, start=0, stop=None, name_rank=None, matrices=()):
    p = data[0].shape[1]
    vectors = [unit_rows(x) for x in data]
    sources = [Correlations(v, v @ v.T) if k in matrices else v for k, v in enumerate(vectors)]
    name_rank = np.arange(p) if name_rank is None else name_rank
    sizes = [len(x) for x in data]
    return select_forward(sources, sizes, cap, np.arange(start, stop or p), name_rank)


def linked_genes(sizes, p=70, seed=0):
    rng = np.random.default_rng(seed)
    mixing = np.eye(p) + rng.normal(size=(p, p)) * (rng.random((p, p)) < 2 / p) * 0.6
    return [rng.normal(size=(n, p)) @ mixing for n in sizes]


@pytest.mark.parametrize(
    ("sizes", "cap"), [([80], 10), ([60, 25, 90], 3), ([70] * 5, 12), ([200, 200], 1)]
)
@pytest.mark.parametrize("matrices", [(), (0, 2)])
@pytest.mark.usefixtures("either_search")
def test_matches_stepwise_regressions(sizes, cap, matrices):
    data = linked_genes(sizes)
    neighbours, weights, explained = select(data, cap, stop=35, matrices=matrices)
    assert (weights == 1).sum() > 15 and ((weights > 0) & (weights < 1)).any()
    for gene, row in enumerate(neighbours):
        expected = forward_neighbours(data, gene, cap)
        assert row.tolist() == [*expected] + [-1] * (cap - len(expected))
        assert weights[gene, row >= 0] == pytest.approx([*expected.values()], abs=0.02)
        left = np.mean([left_by(np.corrcoef(x.T), expected)[gene, gene] for x in data])
        assert explained[gene] == pytest.approx(1 - left, abs=2e-3)


def test_a_neighbour_gains_its_weight_gradually():
    x = np.random.default_rng(11).normal(size=(200, 2))
    x = np.linalg.qr(x - x.mean(axis=0))[0]
    mixed = (x @ [[1, slope], [0, 1]] for slope in np.linspace(0, 0.4, 81))
    weights = np.array([select([each], 1).weights[0, 0] for each in mixed])
    assert weights[0] == 0 and weights[-1] == 1
    assert 0 <= np.diff(weights).min() <= np.diff(weights).max() < 0.06


def test_a_stand_in_for_two_neighbours_is_dropped_once_they_are_found():
    x = np.random.default_rng(12).normal(size=(400, 20))
    x[:, 0] = x[:, 1] + x[:, 2] + 0.5 * x[:, 0]
    x[:, 3] = x[:, 1] + x[:, 2] + 0.5 * x[:, 3]
    assert select([x], 1).neighbours[0].tolist() == [3]
    neighbours, weights, _ = select([x], 8)
    assert set(neighbours[0, weights[0] == 1]) == {1, 2} and 3 not in neighbours[0]


@pytest.mark.parametrize("matrices", [(), (0,)])
@pytest.mark.usefixtures("either_search")
def test_a_large_neighbourhood_among_strongly_correlated_genes(matrices):
    rng = np.random.default_rng(6)
    x = rng.normal(size=(1500, 90)) + 6 * rng.normal(size=(1500, 1))
    x[:, 0] = x[:, 1:41] @ rng.choice([-1, 1], 40) + rng.normal(size=1500)
    expected = forward_neighbours([x], 0, 60)
    assert len(expected) >= 40
    assert select([x], 60, matrices=matrices)[0][0, : len(expected) + 1].tolist() == [*expected, -1]


@pytest.mark.usefixtures("either_search")
def test_finds_a_partner_whose_sign_changes():
    rng = np.random.default_rng(1)
    data = [rng.normal(size=(60, 30)) for _ in range(2)]
    data[0][:, 1] += data[0][:, 0]
    data[1][:, 1] -= data[1][:, 0]
    assert select(data, 5)[0][:2, 0].tolist() == [1, 0]


@pytest.mark.usefixtures("either_search")
def test_blocks_and_gene_order_change_nothing_even_among_duplicates():
    data = linked_genes([50, 64], p=130)
    for x in data:
        x[:, 100:] = x[:, :30]
    neighbours, _, strength = select(data, 6)
    blocks = [select(data, 6, start, min(start + 7, 130)) for start in range(0, 130, 7)]
    np.testing.assert_array_equal(np.vstack([block[0] for block in blocks]), neighbours)

    order = np.random.default_rng(2).permutation(130)
    shuffled, _, shuffled_strength = select([x[:, order] for x in data], 6, name_rank=order)
    np.testing.assert_array_equal(np.where(shuffled < 0, -1, order[shuffled]), neighbours[order])
    np.testing.assert_allclose(shuffled_strength, strength[order], rtol=1e-9)


@pytest.mark.usefixtures("either_search")
def test_a_gene_that_is_fully_explained_stops_growing():
    data = linked_genes([60, 60])
    for x in data:
        x[:, 1] = x[:, 0]
    neighbours, _, strength = select(data, 8)
    assert neighbours[0].tolist() == [1] + [-1] * 7
    assert strength[0] == pytest.approx(1, abs=1e-4)
    assert not any({0, 1} <= set(row) for row in neighbours)


@pytest.mark.usefixtures("either_search")
def test_a_copy_in_one_condition_leaves_the_others_to_decide():
    rng = np.random.default_rng(3)
    data = [rng.normal(size=(80, 20)) for _ in range(2)]
    data[0][:, 1] = data[0][:, 0]
    data[1][:, 2] += data[1][:, 0]
    assert select(data, 8)[0][0].tolist() == [1, 2] + [-1] * 6


def exhaustive(monkeypatch, *arguments, **options):
    with monkeypatch.context() as patch:
        patch.setattr(forward, "FEW_GENES", 10**6)
        return select(*arguments, **options)


def counted(found):
    return np.sort(np.where(found.weights > 0.5, found.neighbours, -1))


def due_weights(data, found, gene):
    """By the oracle: how far a neighbour's weight is off, and the most that another gene is due."""
    chosen = {j: w for j, w in zip(found.neighbours[gene], found.weights[gene], strict=True) if w}
    due = statistics(data, gene, chosen)[1]
    others = np.delete(due, list(chosen)).max() * (len(chosen) < found.weights.shape[1])
    return np.abs(due[list(chosen)] - list(chosen.values())).max(initial=0), others


@pytest.mark.parametrize(
    "design",
    [
        {"structure": "ar2"},
        {"structure": "hub", "n": 20, "conditions": 9},
        {"structure": "scale-free", "n": 800, "conditions": 1},
        {"structure": "modules", "n": 50},
        {"structure": "ar2", "n": 150, "conditions": 2, "hidden_factors": 5},
    ],
    ids=["ar2", "hub", "scale-free", "modules", "factors"],
)
def test_working_sets_find_what_trying_all_genes_finds_whatever_the_constants(design, monkeypatch):
    data = simulate(p=1000, **design).data
    expected = counted(exhaustive(monkeypatch, data, 12, stop=300))
    assert (expected >= 0).sum() > 100
    # Factors and modules make near copies, among which more than one choice holds still.
    share = 0.94 if "hidden_factors" in design else 0.97 if "modules" in design.values() else 0.98
    for nominees, crowded in [(forward_scan.NOMINEES, forward.CROWDED), (8, 1), (32, 2)]:
        monkeypatch.setattr(forward_scan, "NOMINEES", nominees)
        monkeypatch.setattr(forward, "CROWDED", crowded)
        found = select(data, 12, stop=300)
        assert (same := (counted(found) == expected).all(axis=1)).mean() >= share
        if nominees == 14:  # no gene that would count is left out
            assert all(due_weights(data, found, gene)[1] < 0.5 for gene in np.flatnonzero(~same))


@pytest.mark.parametrize("matrices", [(), (1,)])
def test_genes_in_a_crowd_get_the_same_neighbours_in_any_block_and_order(matrices):
    data = simulate("ar2", p=400, n=150, conditions=2, hidden_factors=5).data
    neighbours = (found := select(data, 12, matrices=matrices)).neighbours
    for gene in range(0, 400, 50):
        assert max(due_weights(data, found, gene)) < 0.021
    np.testing.assert_array_equal(
        select(data, 12, 95, 102, matrices=matrices)[0], neighbours[95:102]
    )
    order = np.random.default_rng(2).permutation(400)
    shuffled = select([x[:, order] for x in data], 12, name_rank=order, matrices=matrices)[0]
    np.testing.assert_array_equal(np.where(shuffled < 0, -1, order[shuffled]), neighbours[order])


@pytest.mark.parametrize("matrices", [(), (0,), (0, 1)])
def test_later_passes_find_partners_without_any_plain_correlation(matrices):
    rng = np.random.default_rng(7)
    data = [rng.normal(size=(n, 600)) for n in (250, 181)]
    for x in data:  # each partner is unrelated to the gene until those before it are known
        x[:, :4] = np.linalg.qr(x[:, :4] - x[:, :4].mean(axis=0))[0]
        x[:, 1:3], x[:, 3] = x[:, :2] + x[:, 1:3], x[:, 2] + x[:, 3]
    assert [*forward_neighbours(data, 0, 8)][:3] == [1, 2, 3]
    assert select(data, 8, stop=1, matrices=matrices)[0][0, :3].tolist() == [1, 2, 3]


def test_a_partner_in_one_small_condition_of_many_is_nominated():
    rng = np.random.default_rng(8)
    data = [rng.normal(size=(20, 3000)) for _ in range(8)]
    data[5][:, 1] = data[5][:, 0] + 0.1 * data[5][:, 1]
    assert select(data, 3, stop=2)[0][:, 0].tolist() == [1, 0]


@pytest.mark.parametrize("sign", [1, -1])
def test_bytes_hold_vectors_that_lie_in_two_samples(sign):
    vectors = unit_rows(np.random.default_rng(9).normal(size=(40, 300)))
    vectors[:2] = np.r_[0.5**0.5, 0.5**0.5, np.zeros(38)] * [[1], [sign]]
    neighbours, *_ = select_forward([vectors], [40], 2, np.arange(2), np.arange(300))
    assert neighbours.tolist() == [[1, -1], [0, -1]]


@pytest.mark.usefixtures("either_search")
def test_a_gene_of_zeros_in_one_condition_leaves_the_others_to_decide():
    data = linked_genes([60, 60])
    data[1][:, 1] += data[1][:, 0]
    vectors = [unit_rows(x) for x in data]
    vectors[0][0] = 0
    neighbours, _, strength = select_forward(vectors, [60, 60], 4, np.arange(70), np.arange(70))
    assert 1 in neighbours[0] and 0 in neighbours[1]
    assert np.isfinite(strength).all()


def test_named_subjects_raise_the_cuts_of_stable_genes_only(monkeypatch):
    rng = np.random.default_rng(10)
    stable = 0.9 * (np.arange(600) < 200)
    people = np.sqrt(stable) * rng.normal(size=(40, 600))
    vectors = [
        unit_rows(people + np.sqrt(1 - stable) * rng.normal(size=(40, 600))) for _ in range(6)
    ]
    arguments = vectors, [40] * 6, 5, np.arange(600), np.arange(600)
    recurrence = Recurrence.of(vectors, [np.arange(40)] * 6)
    named, weights, _ = select_forward(*arguments, recurrence)
    assert select_forward(*arguments).weights[:200].sum(axis=1).mean() > 0.5
    assert weights[:200].sum(axis=1).mean() < 0.15 > weights[200:].sum(axis=1).mean() > 0.02
    monkeypatch.setattr(forward, "FEW_GENES", 600)
    np.testing.assert_array_equal(named, select_forward(*arguments, recurrence)[0])


def test_one_selector_serves_blocks_of_any_size():
    data = linked_genes([50, 61], p=700)
    selector = ForwardSelector([unit_rows(x) for x in data], [50, 61], np.arange(700))
    blocks = [selector.select(genes, 6) for genes in np.split(np.arange(700), [0, 1, 8, 400])]
    for found, expected in zip(zip(*blocks, strict=True), select(data, 6), strict=True):
        np.testing.assert_array_equal(np.concatenate(found), expected)


def assert_light(weights):
    assert (weights > 0.5).any(axis=1).mean() < 0.15 and weights.sum(axis=1).mean() < 0.25


@pytest.mark.parametrize(("n", "conditions"), [(12, 1), (25, 4), (100, 9)])
def test_noise_gives_neighbours_little_weight(n, conditions):
    rng = np.random.default_rng(4)
    weights = select([rng.normal(size=(n, 600)) for _ in range(conditions)], 4).weights
    assert_light(weights)


def test_recurring_subjects_do_not_fill_the_neighbourhoods():
    data = simulate("none", p=600, n=30, conditions=9, subject_correlation=0.6).data
    assert_light(select(data, 8).weights)


@pytest.mark.parametrize(("structure", "shared"), [("none", 0.7), ("hub", 0.5), ("modules", 0)])
def test_null_correlation_is_the_square_of_the_subjects(structure, shared):
    data = simulate(structure, p=600, n=60, conditions=3, subject_correlation=shared).data
    correlation = null_correlation([unit_rows(x) for x in data], [60] * 3, np.arange(600))
    assert correlation[np.triu_indices(3, 1)].mean() == pytest.approx(shared**2, abs=0.08)


def test_cuts_hold_their_level_for_correlated_scores():
    correlation, weights = np.eye(6) * 0.6 + 0.4, np.arange(1.0, 7)
    z = np.random.default_rng(5).multivariate_normal(np.zeros(6), correlation, 400_000)
    stouffer, squares = critical_values(501, weights, correlation)
    assert ((z @ weights) ** 2 > stouffer).mean() == pytest.approx(0.001, rel=0.2)
    assert ((z**2).sum(axis=1) > squares).mean() == pytest.approx(0.001, rel=0.3)


@pytest.mark.parametrize(("conditions", "link"), [(2, 0.05), (2, 1), (9, 0.1), (50, 0.02), (50, 1)])
def test_no_pairs_cut_is_below_where_the_scan_starts_to_look(conditions, link):
    recurrence = Recurrence(np.ones(9000), link * (1 - np.eye(conditions)))
    cuts = pair_cuts([], [30] * conditions, np.arange(9000), recurrence)
    by_pair = np.polynomial.polynomial.polyval(np.linspace(0, 1, 101), cuts.T)
    assert (by_pair > forward_scan._SLACK * cuts[:, :1]).all()


@pytest.mark.usefixtures("either_search")
def test_a_cap_of_zero_gives_empty_neighbourhoods():
    neighbours, _, strength = select(linked_genes([30]), 0, 5, 9)
    assert neighbours.shape == (4, 0)
    assert strength.tolist() == [0] * 4


@pytest.mark.parametrize("factor", [0, 3])
def test_memory_is_within_the_stated_scratch(factor):
    data = linked_genes([40, 50, 60], p=1500)
    vectors = [unit_rows(x + factor * x[:, :1]) for x in data]
    arguments = (vectors, [40, 50, 60], 10, np.arange(300))
    select_forward(*arguments, np.arange(1500))  # compiling is not counted
    tracemalloc.start()
    select_forward(*arguments, np.arange(1500))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert 0.5 < peak / scratch_bytes(1500, [40, 50, 60], 10) <= 1
    assert scratch_bytes(60_000, [30] * 18, 8) < 450e6
