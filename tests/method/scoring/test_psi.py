import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fbia_dask.method.kernels import correlations
from fbia_dask.method.kernels.products import pack_panels
from fbia_dask.method.preparation.standardise import unit_vectors
from fbia_dask.method.scoring import from_correlations
from fbia_dask.method.scoring.cholesky import factorise
from fbia_dask.method.scoring.psi import Block, pair_correlations, precedence, score_tile
from fbia_dask.method.separators import screening
from tests.oracles import psi as oracle
from tests.oracles.forward import left_by


@pytest.fixture(scope="module", autouse=True, params=["samples", "correlations", "matrix"])
def route(request):
    """Every test takes each way to a score, whatever its sizes."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(correlations, "has_matrix", lambda *_: request.param == "matrix")
        fewest = 3 if request.param == "correlations" else 1000
        patch.setattr(from_correlations, "fewest_members", lambda _: fewest)
        yield


def correlated(seed, n, p):
    rng = np.random.default_rng(seed)
    return rng.normal(size=(n, p)) + rng.normal(size=(n, 3)) @ rng.normal(size=(3, p)) * 0.6


def screen(x, cap, start=0, stop=None):
    vectors, rank = unit_vectors(x, np.zeros((len(x), 0))), np.arange(x.shape[1])
    source = correlations.Correlations(
        vectors,
        vectors @ vectors.T if correlations.has_matrix(*vectors.shape) else np.zeros((0, 0)),
    )
    counts, *found = screening.scan_correlations(
        source, pack_panels(vectors), start, stop or len(rank), cap, rank
    )
    return source, counts, *screening.strongest(*found, cap, rank)


def blocks_of(x, cut, cap, size, later_gene_owns=False):
    vectors, _, partners, strengths = screen(x, cap)
    neighbours, strength = screening.significant(partners, strengths, cut)
    genes = np.arange(x.shape[1])
    keys = precedence(
        neighbours, *((0 * strength, -genes) if later_gene_owns else (strength, genes))
    )
    parts = [genes[start : start + size] for start in genes[::size]]
    return vectors, [
        Block(g[0], neighbours[g], factorise(vectors, g, neighbours[g]), keys[:, g]) for g in parts
    ]


def fast_scores(x, cut, cap, size=1000, unsigned=False, **ties):
    n, p = x.shape
    vectors, blocks = blocks_of(x, cut, cap, size, **ties)
    matrix = np.full((p, p), np.nan, np.float32)
    for at, rows in enumerate(blocks):
        for columns in blocks[at:]:
            out = np.full((min(size, p), min(size, p)), np.nan, np.float32)
            score_tile(vectors, n, rows, columns, out, unsigned=unsigned)
            target = matrix[rows.start :, columns.start :]
            target[: len(rows), : len(columns)] = out[: len(rows), : len(columns)]
    return matrix[np.triu_indices(p, 1)]


@given(st.integers(0, 999), st.integers(5, 40), st.integers(2, 120), st.integers(0, 8))
def test_screening_matches_the_dense_correlation_matrix(seed, n, p, cap):
    x, middle = correlated(seed, n, p), p // 2
    first, second = screen(x, cap, 0, middle), screen(x, cap, middle, p)
    r = np.abs(np.corrcoef(x.T)[np.triu_indices(p, 1)])
    expected = np.histogram(r, screening.correlation_edges())[0]
    counts = first[1] + second[1]
    assert counts.sum() == len(r)
    assert np.abs(np.cumsum(counts - expected)).max() <= 1  # float32 may cross a bin's edge
    partners = [list(row[row >= 0]) for row in np.vstack([first[2], second[2]])]
    assert partners == oracle.neighbourhoods(x, 0, cap)[0]


def test_screening_lists_the_partners_of_a_gene_that_correlates_with_none():
    x = correlated(0, 40, 200)
    basis = np.linalg.qr(np.column_stack([np.ones(40), x[:, :39]]))[0][:, 1:]
    common, own = basis[:, :30], basis[:, 30:]
    x = common @ (common.T @ x)
    x[:, 7::23] = own + 0.01 * x[:, 7::23]
    vectors, _, partners, strengths = screen(x, 3, 5, 200)
    assert strengths[2::23].max() < screening._reached_by_chance(vectors.vectors, 21) / 2
    assert partners.tolist() == oracle.neighbourhoods(x, 0, 3)[0][5:]


@given(
    st.integers(0, 999),
    st.integers(8, 60),
    st.integers(2, 40),
    st.floats(0, 0.8),
    st.integers(2, 40),
    st.booleans(),
)
def test_scores_match_one_regression_per_pair(seed, n, p, cut, size, unsigned):
    x, cap = correlated(seed, n, p), screening.neighbourhood_cap(n, p, 1)
    expected = oracle.psi_scores(x, cut, cap, unsigned).clip(-4.7534 if unsigned else None)
    np.testing.assert_allclose(fast_scores(x, cut, cap, size, unsigned), expected, atol=1e-3)


@pytest.mark.parametrize("size", [13, 1000])
def test_weighted_neighbours_count_as_measured_with_noise(size):
    x, genes = correlated(4, 60, 40), np.arange(40)
    vectors, _, neighbours, _ = screen(x, 4)
    weights = np.random.default_rng(4).uniform(0.02, 1.4, neighbours.shape).clip(max=1)
    blocks = [
        Block(g[0], neighbours[g], factorise(vectors, g, neighbours[g], weights[g]), g[None])
        for g in np.split(genes, genes[size::size])
    ]
    for rows, columns in itertools.combinations_with_replacement(blocks, 2):
        found = np.zeros((len(rows), len(columns)), np.float32)
        score_tile(vectors, 60, rows, columns, found)
        for (row, column), score in np.ndenumerate(found):
            if (a := rows.start + row) < (b := columns.start + column):
                given = {j: w for j, w in zip(neighbours[a], weights[a], strict=True) if j != b}
                left = left_by(np.corrcoef(x.T), given)
                rho = left[a, b] / np.sqrt(left[a, a] * left[b, b])
                freedom = 60 - 3 - sum(w > 0.5 for w in given.values())
                assert score == pytest.approx(np.arctanh(rho) * freedom**0.5, abs=1e-3)


def test_separators_wider_than_a_batch_of_rows():
    x = correlated(0, 150, 110)
    vectors, (block,) = blocks_of(x, 0, 100, 1000)
    a, b = (index[::97] for index in np.triu_indices(110, 1))
    found = oracle.neighbourhoods(x, 0, 100)
    expected = [
        oracle.partial_correlation(x, i, j, oracle.separator(*found, i, j))
        for i, j in zip(a, b, strict=True)
    ]
    rho, ranks = pair_correlations(vectors, block, block, a, b)
    np.testing.assert_allclose(rho, expected, atol=1e-9)
    psi = np.arctanh(expected) * np.sqrt(150 - ranks - 3)
    np.testing.assert_allclose(fast_scores(x, 0, 100)[::97], psi, atol=1e-3)


@pytest.mark.parametrize("noise", [0.1, 0.01, 1e-3])
def test_near_collinear_genes_stay_within_a_thousandth(noise):
    rng = np.random.default_rng(1)
    x = rng.normal(size=(80, 4)) @ rng.normal(size=(4, 40)) + noise * rng.normal(size=(80, 40))
    expected = oracle.psi_scores(x, 0.3, 6)
    np.testing.assert_allclose(fast_scores(x, 0.3, 6, 17), expected, atol=1e-3, rtol=0)


def test_real_small_samples_stay_within_a_thousandth(shared_data):
    import pandas as pd

    table = pd.read_csv(shared_data / "leukaemia" / "expression.tsv.gz", sep="\t", index_col=0)
    x = table[table.index.str.startswith("AFFX")].to_numpy().T  # control probes, |r| up to 0.99
    for n, cap in ((12, 4), (128, 26)):
        expected = oracle.psi_scores(x[:n], 0.2, cap)
        np.testing.assert_allclose(fast_scores(x[:n], 0.2, cap), expected, atol=1e-3, rtol=0)


def test_duplicated_and_collinear_genes_give_finite_scores():
    x = correlated(2, 40, 12)
    x[:, 1] = 3 * x[:, 0] + 1
    x[:, 4] = x[:, 2] - x[:, 3]
    scores = fast_scores(x, 0, 10)
    assert np.isfinite(scores).all()
    assert scores[0] > 30  # the twins
    assert not scores[1:21].any()  # each twin is explained by the other


def test_tiling_changes_no_bit():
    x = correlated(3, 50, 330)
    for size in (23, 64, 300):
        np.testing.assert_array_equal(fast_scores(x, 0.3, 12, size), fast_scores(x, 0.3, 12))


@pytest.mark.parametrize("name", ["temporal_k4", "spatial_k5"])
def test_matches_the_authors_given_their_cuts_and_tie_rule(reference, name):
    theirs = reference(name)
    for k, x in enumerate(theirs["x"].astype(float)):
        n, p = x.shape
        cut = np.tanh(theirs["screening_cut"][k] / np.sqrt(n - 3))
        ours = fast_scores(x, cut, screening.neighbourhood_cap(n, p, 1), later_gene_owns=True)
        np.testing.assert_allclose(ours, theirs["psi"][:, k], atol=0.02, rtol=0)
