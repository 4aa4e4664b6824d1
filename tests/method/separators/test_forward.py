import tracemalloc

import numpy as np
import pytest

from fbia_dask.method.kernels.correlations import Correlations
from fbia_dask.method.preparation.recurrence import Recurrence
from fbia_dask.method.separators import forward, forward_scan
from fbia_dask.method.separators.forward import ForwardSelector, scratch_bytes, select_forward
from fbia_dask.method.separators.forward_cuts import critical_values, null_correlation, pair_cuts
from fbia_dask.simulation.generate import simulate
from tests.oracles.forward import forward_neighbours, statistics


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
    neighbours, strength = select(data, cap, matrices=matrices)
    squares = np.mean([np.corrcoef(x.T) ** 2 for x in data], axis=0)
    assert (neighbours >= 0).sum() > 40
    for gene, row in enumerate(neighbours):
        expected = forward_neighbours(data, gene, cap)
        assert row.tolist() == expected + [-1] * (cap - len(expected))
        assert strength[gene] == pytest.approx(squares[gene, expected].mean() if expected else 0)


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
    neighbours, strength = select(data, 6)
    blocks = [select(data, 6, start, min(start + 7, 130)) for start in range(0, 130, 7)]
    np.testing.assert_array_equal(np.vstack([block[0] for block in blocks]), neighbours)

    order = np.random.default_rng(2).permutation(130)
    shuffled, shuffled_strength = select([x[:, order] for x in data], 6, name_rank=order)
    np.testing.assert_array_equal(np.where(shuffled < 0, -1, order[shuffled]), neighbours[order])
    np.testing.assert_allclose(shuffled_strength, strength[order], rtol=1e-12)


@pytest.mark.usefixtures("either_search")
def test_a_gene_that_is_fully_explained_stops_growing():
    data = linked_genes([60, 60])
    for x in data:
        x[:, 1] = x[:, 0]
    neighbours, strength = select(data, 8)
    assert neighbours[0].tolist() == [1] + [-1] * 7
    assert strength[0] == pytest.approx(1)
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
        return select(*arguments, **options)[0]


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
    expected = exhaustive(monkeypatch, data, 12, stop=300)
    assert (expected >= 0).sum() > 100
    share = 0.94 if "hidden_factors" in design else 0.98  # factors make many near ties
    for nominees, crowded in [(forward_scan.NOMINEES, forward.CROWDED), (8, 1), (32, 2)]:
        monkeypatch.setattr(forward_scan, "NOMINEES", nominees)
        monkeypatch.setattr(forward, "CROWDED", crowded)
        found = select(data, 12, stop=300)[0]
        np.testing.assert_array_equal(found[:, 0], expected[:, 0])
        assert (found == expected).all(axis=1).mean() >= share


@pytest.mark.parametrize("matrices", [(), (1,)])
def test_genes_in_a_crowd_get_the_same_neighbours_in_any_block_and_order(matrices):
    data = simulate("ar2", p=400, n=150, conditions=2, hidden_factors=5).data
    neighbours = select(data, 12, matrices=matrices)[0]
    for gene in range(0, 400, 50):
        chosen = neighbours[gene][neighbours[gene] >= 0]
        assert len(chosen) == 12 or statistics(data, gene, chosen).max() < 1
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
    assert forward_neighbours(data, 0, 8)[:3] == [1, 2, 3]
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
    neighbours, _ = select_forward([vectors], [40], 2, np.arange(2), np.arange(300))
    assert neighbours.tolist() == [[1, -1], [0, -1]]


@pytest.mark.usefixtures("either_search")
def test_a_gene_of_zeros_in_one_condition_leaves_the_others_to_decide():
    data = linked_genes([60, 60])
    data[1][:, 1] += data[1][:, 0]
    vectors = [unit_rows(x) for x in data]
    vectors[0][0] = 0
    neighbours, strength = select_forward(vectors, [60, 60], 4, np.arange(70), np.arange(70))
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
    named = select_forward(*arguments, recurrence)[0]
    assert (select_forward(*arguments)[0][:200, 0] >= 0).mean() > 0.5
    assert (named[:200, 0] >= 0).mean() < 0.15 > (named[200:, 0] >= 0).mean() > 0.02
    monkeypatch.setattr(forward, "FEW_GENES", 600)
    np.testing.assert_array_equal(named, select_forward(*arguments, recurrence)[0])


def test_one_selector_serves_blocks_of_any_size():
    data = linked_genes([50, 61], p=700)
    selector = ForwardSelector([unit_rows(x) for x in data], [50, 61], np.arange(700))
    blocks = [selector.select(genes, 6) for genes in np.split(np.arange(700), [0, 1, 8, 400])]
    for found, expected in zip(zip(*blocks, strict=True), select(data, 6), strict=True):
        np.testing.assert_array_equal(np.concatenate(found), expected)


@pytest.mark.parametrize(("n", "conditions"), [(12, 1), (25, 4), (100, 9)])
def test_noise_gives_few_genes_a_neighbour(n, conditions):
    rng = np.random.default_rng(4)
    neighbours, _ = select([rng.normal(size=(n, 600)) for _ in range(conditions)], 4)
    assert (neighbours[:, 0] >= 0).mean() < 0.15


def test_recurring_subjects_do_not_fill_the_neighbourhoods():
    data = simulate("none", p=600, n=30, conditions=9, subject_correlation=0.6).data
    assert (select(data, 8)[0][:, 0] >= 0).mean() < 0.15


@pytest.mark.parametrize(("structure", "shared"), [("none", 0.7), ("hub", 0.5), ("modules", 0)])
def test_null_correlation_is_the_square_of_the_subjects(structure, shared):
    data = simulate(structure, p=600, n=60, conditions=3, subject_correlation=shared).data
    correlation = null_correlation([unit_rows(x) for x in data], [60] * 3, np.arange(600))
    assert correlation[np.triu_indices(3, 1)].mean() == pytest.approx(shared**2, abs=0.08)


def test_cuts_hold_their_level_for_correlated_scores():
    correlation, weights = np.eye(6) * 0.6 + 0.4, np.arange(1.0, 7)
    z = np.random.default_rng(5).multivariate_normal(np.zeros(6), correlation, 400_000)
    stouffer, squares = critical_values(51, weights, correlation)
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
    neighbours, strength = select(linked_genes([30]), 0, 5, 9)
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
