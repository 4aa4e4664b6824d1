"""How the work is cut up, and how the input is arranged, change nothing."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fbia_dask.pipeline.driver import computation
from fbia_dask.pipeline.records.tiles import Tiling, bands, blank_outside, choose_tile_size
from tests.pipeline.helpers import assert_same, fit, frames

METHODS = {
    "paper": {},
    "mcmc": {"integration": "mcmc", "prior": "spatial"},
    "recommended": {"separators": "forward", "test": "posterior", "hidden_factors": 1},
    "unsigned": {"score": "pvalue", "test": "by"},
}


@pytest.fixture(scope="module", params=METHODS)
def baseline(request):
    options = METHODS[request.param]
    return options, fit(frames(p=60), **options)


@pytest.mark.parametrize("how", [{"tile_size": 7, "workers": 3}, {"tile_size": 32, "workers": 1}])
def test_tile_size_and_worker_count(baseline, how):
    options, expected = baseline
    assert_same(fit(frames(p=60), **options, **how), expected)


@pytest.mark.parametrize("parts", [2, 7])
def test_stages_cut_for_many_workers(baseline, parts, monkeypatch):
    options, expected = baseline
    monkeypatch.setattr(computation, "parts_per_block", lambda *_: parts)
    result = fit(frames(p=60), **options, tile_size=16)
    assert len(result._run.outcome.files["candidates"]) > 4
    assert_same(result, expected)
    assert result.summary["mean_neighbours"] == expected.summary["mean_neighbours"]


def test_threads_or_processes():
    assert_same(fit(frames(), processes=True, workers=2, tile_size=16), fit(frames()))


def test_gene_order_and_sample_order(baseline):
    options, expected = baseline
    genes = list(np.random.default_rng(0).permutation(expected.genes))
    shuffled = {name: x.sample(frac=1, random_state=1)[genes] for name, x in frames(p=60).items()}
    result = fit(shuffled, tile_size=16, **options)
    scores = result.scores().sel(gene_a=list(expected.genes), gene_b=list(expected.genes))
    np.testing.assert_allclose(scores, expected.scores(), atol=1e-5)
    assert result.summary["edges"] == expected.summary["edges"]


def test_order_of_unnamed_samples():
    data = [x.to_numpy() for x in frames().values()]
    assert_same(fit([x[::-1] for x in data]), fit(data))


def test_gene_order_with_duplicated_genes():
    data = {name: x.assign(twin=2 * x.iloc[:, 3]) for name, x in frames().items()}
    forward, backward = fit(data), fit({name: x.iloc[:, ::-1] for name, x in data.items()})
    np.testing.assert_allclose(backward.scores()[:, ::-1, ::-1], forward.scores(), atol=1e-5)
    assert any("perfectly correlated" in notice.text for notice in forward.notices)


@given(st.integers(2, 40), st.integers(2, 40), st.sampled_from([1, 5000, 10**6]))
def test_bands_cover_each_pair_once(genes, size, conditions):
    tiling = Tiling(genes, min(size, genes))
    seen = 0
    for tile in tiling.tiles():
        chunk = np.zeros((2, tiling.size, tiling.size), np.float32)
        for band in bands(tile, conditions):
            band.put(chunk, band.take(chunk) + 1)
        blank_outside(chunk, tile)
        assert set(chunk[~np.isnan(chunk)]) <= {1}
        seen += np.nansum(chunk[0])
    assert seen == tiling.n_pairs


@given(st.integers(2, 200_000), st.integers(1, 100), st.floats(0, 1e-3))
def test_chosen_tiles_keep_chunks_small(genes, conditions, seconds):
    size = choose_tile_size(genes, conditions, seconds)
    assert 2 <= size <= genes
    assert 4 * conditions * size**2 < 40e6
