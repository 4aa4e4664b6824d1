import numpy as np
import pytest
from scipy import stats
from scipy.linalg import block_diag

from fbia_dask.method.differences import null, pooled_scores
from fbia_dask.method.differences.budget import Budget, weighted_q_values
from fbia_dask.method.differences.comparable import (
    excess_variance,
    exchangeable,
    remove_common_fit,
    switched_off,
)
from fbia_dask.method.differences.contrasts import Contrast
from fbia_dask.method.differences.estimates import CHANGES, estimates
from fbia_dask.method.differences.permuted import permuted_z
from fbia_dask.method.differences.relabelling import shuffle_within, trade_groups
from fbia_dask.method.differences.shared_factors import even_slopes, without_factors
from fbia_dask.method.differences.stack import Stack
from fbia_dask.method.differences.thinning import binomial_quantiles, thinned
from fbia_dask.method.differences.units import network_test
from fbia_dask.method.preparation.components import unit_rows

TWO = Contrast(((0, 1),), (1.0, -1.0))


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def test_permuted_correlations_are_those_of_plain_regressions(rng):
    labels, on = np.repeat([0, 1, 2], [12, 18, 9]), np.ones((3, 8), bool)
    on[2, [2, 6]] = False
    vectors = unit_rows(rng.normal(size=(8, 39)) * on[labels].T)
    vectors[7] = vectors[4]
    neighbours = np.full((8, 4), -1)
    neighbours[0] = 4, 1, 6, 5
    separators = {(0, 1): [4, 5], (0, 2): [4, 1, 6, 5], (3, 1): [], (4, 7): [], (0, 7): None}
    pairs, draws = np.array(list(separators)), np.array([labels, rng.permutation(labels)])
    ranked = np.arange(8) % 3 == 1
    stack = Stack(vectors, labels, np.arange(39), on, np.arange(8), ranked)
    ((places, z, precision),) = permuted_z(stack, pairs, neighbours, draws)
    for at, pair in enumerate(map(tuple, pairs[places].tolist())):
        if separators[pair] is None:  # it holds a duplicate of the partner
            assert not z[..., at].any()
            continue
        x, y, tested = vectors[separators[pair]].T, vectors[list(pair)].T, on[:, pair].all(axis=1)
        left = y - x @ np.linalg.lstsq(x, y)[0]
        products = left.T @ left + 1e-12 * np.eye(2)
        unexplained = np.sqrt(np.prod(1 / np.linalg.inv(products).diagonal()))
        for k in np.flatnonzero(tested):
            left[labels == k] /= np.sqrt((left[labels == k] ** 2).mean(axis=0))
        stretched = left * (1 + 0.4 * (left**2).sum(axis=1) / stack.sizes[labels])[:, None]
        expected = np.empty((3, 2))
        for k, draw in np.ndindex(3, 2):
            a, b = (stretched if draw else left)[(draws[draw] == k) & tested[labels]].T
            assert precision[k, draw, at] == (len(a) - 2) * tested[k]
            expected[k, draw] = np.arctanh(min(a @ b / np.sqrt(a @ a * (b @ b) + 1e-12), 0.9995))
        mean = np.average(expected[:, 0], weights=precision[:, 0, at])
        excess = excess_variance(unexplained, ranked[None, pair], stack.sizes)
        gaps = (expected[tested, 0] - mean) / np.sqrt(1 + excess)
        expected[tested, 0] = mean + gaps
        assert np.tanh(z[..., at]) == pytest.approx(np.tanh(expected), abs=1e-5)


def test_each_side_s_slope_moves_to_the_common_one_by_the_share_that_is_gone(rng):
    sizes, removed = np.array([9, 14, 7]), rng.normal(size=(4, 30))
    left = unit_rows(rng.normal(size=(4, 30))) * np.sqrt([[1], [0.7], [0.01], [0.3]])
    removed[3, :9] = left[3, :9] = 0  # the gene is off there
    expected, labels = left.copy(), np.repeat([0, 1, 2], sizes)
    for gene, k in np.ndindex(4, 3):
        x, y, own = removed[gene, :, None], left[gene], labels == k
        surplus = np.linalg.lstsq(x[own], y[own])[0] - np.linalg.lstsq(x, y)[0]
        expected[gene, own] -= (1 - y @ y) * x[own] @ surplus
    even_slopes(left, removed, sizes)
    assert left == pytest.approx(expected)


def test_a_gene_stays_zero_where_it_is_off_and_loses_its_factor(rng):
    sizes, on = np.array([40, 60]), np.ones((2, 200), bool)
    on[0, 5] = False
    noise = rng.normal(size=(200, 100)) * on.repeat(sizes, axis=0).T
    stack = (noise + 3 * rng.normal(size=100)) * (noise != 0)
    left = without_factors(stack, sizes, on, "auto", np.arange(200))
    assert not left[5, :40].any()
    assert np.median((left * unit_rows(noise)).sum(axis=1)) > 0.9


def test_pooled_scores_are_the_quantiles_of_all_sides_blurred_residuals(rng, monkeypatch):
    monkeypatch.setattr(pooled_scores, "_BATCH_VALUES", 300)
    sides = [level * rng.poisson(0.7, (5, n)) ** 2.0 for level, n in ((1, 20), (9, 31), (3, 12))]
    bases = [np.linalg.qr(np.vander(rng.random(x.shape[1]), 2, True))[0][:, 1:] for x in sides]
    on, standard = np.arange(15).reshape(3, 5) != 7, []
    for x, basis in zip(sides, bases, strict=True):
        design = np.column_stack([np.ones(len(basis)), basis])
        left = x - (design @ np.linalg.lstsq(design, x.T)[0]).T
        standard.append(left / left.std(axis=1, ddof=2, keepdims=True))
    pooled_scores.score_together(sides, bases, on)
    for k, gene in np.argwhere(on):
        everyone = np.concatenate([standard[j][gene] for j in np.flatnonzero(on[:, gene])])
        shares = stats.norm.cdf(standard[k][gene, :, None], everyone, 0.2).mean(axis=1)
        assert sides[k][gene] == pytest.approx(stats.norm.ppf(shares), abs=0.03)


def test_a_tally_sums_each_unit_and_counts_the_permuted_scores(rng):
    sizes, weights = 3 * rng.random((9, 3), np.float32), rng.random(3)
    sums, counts = np.zeros((2, 9), np.float32), np.zeros(null.BINS)
    null.tally(
        sizes.T.copy(), np.array([[0, 1], [-1, 1], [0, -1]]), weights.astype("f4"), sums, counts
    )
    np.testing.assert_allclose(sums, [[1, 0, 1], [1, 1, 0]] * weights @ sizes.T**4, 1e-5)
    each = np.tile(weights * [2, 1, 1], (8, 1))
    np.testing.assert_allclose(
        counts, np.histogram(sizes[1:], 2000, (0, 40), weights=each)[0], 1e-5
    )


def test_a_contrast_is_a_weighted_regression_without_the_untested(rng):
    z, w, times = rng.normal(size=5), np.array([9.0, 0, 30, 12, 50]), (0, 1, 2, 5, 9)
    design = np.column_stack([[1, 1, 1, 0, 0], [0, 0, 0, 1, 1], times])
    inverse = np.linalg.inv(design.T * w @ design)
    expected = (inverse @ design.T @ (w * z))[2] / np.sqrt(inverse[2, 2])
    assert Contrast(((0, 1, 2), (3, 4)), times).scores(z, w) == pytest.approx(expected)
    spread = w @ (z - np.average(z, weights=w)) ** 2
    assert Contrast(((0, 1, 2, 3, 4),)).scores(z, w) == pytest.approx(spread**0.5 - 3**0.5 + 1)


def test_subjects_move_whole_and_samples_keep_their_time(rng):
    subjects, labels = np.r_[0:8, 0:8, 8:16, 8:16], np.repeat([0, 1, 2, 3], 8)
    drawn = trade_groups(labels, subjects, np.array([[0, 1], [2, 3]]), 50, rng)
    assert (drawn % 2 == labels % 2).all() and (np.sort(drawn) == labels).all()
    assert (drawn[:, :8] // 2 == drawn[:, 8:16] // 2).all()
    assert 0.4 < (drawn != labels).mean() < 0.6
    within = shuffle_within(labels, subjects, np.array([0, 0, 1, 1]), 50, rng)
    paired = trade_groups(labels[:16], subjects[:16], np.array([[0], [1]]), 50, rng)
    for each in (within, paired):
        assert (each[:, :8] + each[:, 8:16] == 1).all() and 0.4 < each[:, :8].mean() < 0.6


def test_the_pooled_tail_is_right_where_counted_and_safe_beyond(rng):
    sizes = np.abs(rng.normal(size=(500, 2000)))
    tail = null.PairNull.of(np.histogram(sizes, null.BINS, (0, 40))[0], sizes.size)
    scores = np.array([2.0, 3, 3.5, 6, 8])
    ratios = tail.p_values(scores) / (2 * stats.norm.sf(scores))
    np.testing.assert_allclose(ratios[:3], 1, rtol=0.1)
    assert (ratios[3:] > 1).all()


@pytest.mark.parametrize(("excess", "p"), [(1.1, 1), (1.25, 1 / 500)])
def test_the_network_differs_only_if_its_sum_is_clearly_larger(rng, excess, p):
    totals = np.append(excess, rng.normal(1, 0.01, 499))[None]
    found = network_test([{"totals": totals, "excess": np.ones(1), "mass": np.ones(1)}])
    assert found["p"].item() == p


def test_the_shares_spend_the_error_once(rng):
    stacked = -np.sort(-np.abs(rng.normal(size=200_000) * 1.3))
    shares = Budget.of(stacked[:2000], len(stacked), 600).shares(stacked)
    assert 0.95 < shares.sum() < 1.02 and shares[0] > 100 * shares[-1] > 0
    flatter = Budget.of(stacked[:2000], len(stacked), 600).shares(stacked, 0.5)
    assert 0.95 < flatter.sum() < 1.02 and flatter[0] < shares[0] / 2
    with np.errstate(all="raise"):  # no gene is on in two conditions
        assert np.isfinite(Budget.of(np.empty(0), 0, 0).shares(stacked[:3])).all()
    p = rng.random(50) ** 3
    even = weighted_q_values(p, np.full(50, 1 / 50))
    np.testing.assert_allclose(even, stats.false_discovery_control(p))


@pytest.mark.parametrize("changed", [(0, 0), (3, 0), (40, 0), (30, 10)])
def test_two_sides_together_keep_the_false_discovery_rate(rng, changed):
    false, shares = np.zeros((2, 2000)), np.full(100, 1 / 200)
    found = false.copy()
    for side, count in enumerate(changed):
        scores = rng.normal(size=(2000, 100)) + 3 * (np.arange(100) < count)
        called = np.array([weighted_q_values(p, shares, 2) for p in stats.norm.sf(scores)]) <= 0.05
        false[side], found[side] = called[:, count:].sum(axis=1), called.sum(axis=1)
    assert 0.025 < np.mean(false.sum(axis=0) / np.maximum(found.sum(axis=0), 1)) < 0.062


def test_the_stack_hardly_shows_a_small_side_or_a_paired_difference(rng):
    def ratios(values, subjects, sizes):
        labels, on = np.repeat([0, 1], sizes), np.ones((2, len(values)), bool)
        ranks = np.arange(len(values))
        return Stack(unit_rows(values), labels, subjects, on, ranks, ranks < 0).ratios(TWO)

    assert ratios(rng.normal(size=(9, 54)), np.arange(54), [12, 42]) == pytest.approx([0.5, 2])
    visits = 2 * np.tile(rng.normal(size=(200, 80)), 2) + rng.normal(size=(200, 160))
    paired = ratios(visits, np.tile(np.arange(80), 2), [80, 80])
    assert paired == pytest.approx([np.sqrt((1 - 0.8**2) / (1 + 0.8**2))] * 2, abs=0.03)


def test_intervals_cover_and_changes_are_named(rng):
    def of(z, precision):
        precision = np.array(precision, float)[:, None] * np.ones_like(z)
        return estimates(z, precision, TWO.sides(precision, np.zeros(1)), np.ones(1))

    found = of(rng.normal(np.arctanh([0.8, 0.2]), [0.25, 0.1], (5000, 2)).T, [16, 100])
    assert ((found.low < 0.6) & (found.high > 0.6)).mean() == pytest.approx(0.95, abs=0.015)
    z = np.array([[-0.6, 0.05, 0.5, -0.9, 0.4], [0.05, 0.6, -0.5, -0.4, 0.9]])
    assert tuple(CHANGES[at] for at in of(z, [100, 100]).change) == CHANGES


def test_a_common_fit_is_least_squares_on_the_sides_where_a_gene_is_on(rng):
    sizes, on = (20, 35, 12), np.array([[True, True], [True, False], [True, True]])
    values, terms = [rng.normal(3, size=(2, n)) for n in sizes], [rng.random((n, 2)) for n in sizes]
    own = [np.linalg.qr(np.column_stack([np.ones(n), rng.random(n)]))[0] for n in sizes]
    left = [x.copy() for x in values]
    remove_common_fit(left, terms, [x[:, 1:] for x in own], on)
    for gene, sides in enumerate(map(np.flatnonzero, on.T)):
        apart = block_diag(*(own[k] for k in sides))
        design = np.hstack([apart, np.vstack([terms[k] for k in sides])])
        before, after = (np.hstack([x[k][gene] for k in sides]) for x in (values, left))
        expected = before - design @ np.linalg.lstsq(design, before, rcond=None)[0]
        assert after - apart @ apart.T @ after == pytest.approx(expected)


def test_thinning_evens_depth_and_clear_changes_but_not_chance(rng):
    """The sparse genes could not show the depth by themselves."""
    rates, on = np.repeat([20, 0.1], 200)[:, None], np.ones((2, 400), bool)
    a, b = (rng.poisson(rates * rng.gamma(5, 0.2, (400, 100))) for _ in range(2))
    noise = rng.random((2, 400, 100))
    assert sum(x.sum() for x in thinned([a, b], on, noise)) > 0.995 * (a.sum() + b.sum())
    shallow = rng.binomial(b, np.where(np.arange(400) < 5, 0.2, 0.7)[:, None])
    thin = thinned([a, shallow], on, noise)[0]
    for genes, chance in ((slice(5), 0.2), (slice(5, 200), 0.7), (slice(200, None), 0.7)):
        assert thin[genes].sum() / a[genes].sum() == pytest.approx(chance, abs=0.04)


def test_thinned_counts_are_the_binomial_s_quantiles(rng):
    reads, chances = rng.lognormal(3, 2.5, (200, 100)).astype(int), np.linspace(0, 1, 200)
    shares = rng.random(reads.shape)
    gaps = binomial_quantiles(reads, chances, shares) - stats.binom.ppf(
        shares, reads, chances[:, None]
    )
    assert np.abs(gaps).max() <= 1 and (gaps != 0).mean() < 0.005
    for share in (0, 1):
        kept = binomial_quantiles(reads, chances, np.full(reads.shape, share))
        assert ((kept >= 0) & (kept <= reads)).all()


def test_sides_are_made_comparable(rng):
    deep, shallow, off = (rng.poisson(mean, (1, 20_000)) for mean in (30, 5, 0.01))
    thin = thinned(
        [deep, shallow, off], np.array([[True], [True], [False]]), rng.random((3, 1, 20_000))
    )
    assert [thin[0].mean(), thin[0].var()] == pytest.approx([5, 5], rel=0.05)
    assert (thin[1] == shallow).all()
    levels = np.log2(1 + np.array([[100, 1000, 2], [1, 20, 0.5]]))
    assert switched_off(levels).tolist() == [[False] * 3, [True, False, False]]
    batch = np.repeat([[1.0], [-1]], 100, axis=0)
    free = exchangeable(rng.normal(size=(2, 200)) + 9 * batch.T, batch, cut=True)
    assert free.shape == (2, 198) and abs(np.corrcoef(free)[0, 1]) < 0.2
