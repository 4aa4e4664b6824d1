"""`--keep edges` stores no score array, and answers as `--keep all` does."""

import shutil
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import fbia_dask
from fbia_dask import InputError, RunError, StoreError
from fbia_dask.pipeline.driver.status import describe_status
from fbia_dask.pipeline.tasks.scorer import Scorer
from fbia_dask.results.finished import FinishedRun
from tests.pipeline.helpers import assert_same, fit, frames
from tests.pipeline.test_resume import fail_on, flip_a_bit

METHODS = {
    "paper": {},
    "mcmc": {"integration": "mcmc", "prior": "spatial", "test": "bh"},
    "robust": {"preset": "robust"},
    "sampled posterior": {"integration": "mcmc", "test": "posterior"},
    "unsigned": {"score": "pvalue", "test": "by"},
    "co-expression": {"separators": "none"},
}


@pytest.fixture(scope="module", params=METHODS)
def both(request):
    options = METHODS[request.param]
    return fit(frames(p=70), keep="edges", tile_size=32, **options), fit(frames(p=70), **options)


@pytest.fixture
def scored(monkeypatch):
    """The tiles whose scores are computed from now on."""
    tiles, compute = [], Scorer.separate
    monkeypatch.setattr(
        Scorer, "separate", lambda *given: tiles.append(given[1].tile) or compute(*given)
    )
    return tiles


def test_edges_and_scores_are_the_same(both):
    lean, whole = both
    assert_same(lean, whole)
    if lean.settings["test"] == "posterior":
        np.testing.assert_array_equal(lean.scores("probability"), whole.scores("probability"))
    for name in ("edges", "test", "bulk_scale", "threshold"):
        assert lean.summary[name] == whole.summary[name]
    assert lean.notices == whole.notices


@pytest.mark.parametrize("alpha2", [0.22, 0.9])
def test_looser_thresholds_are_the_same_in_narrow_strips(both, alpha2, monkeypatch):
    expected = both[1].edges(alpha2)
    monkeypatch.setattr("fbia_dask.pipeline.tasks.edges.EDGES_PER_TASK", len(expected) // 8)
    for result in both:
        pd.testing.assert_frame_equal(result.edges(alpha2), expected, check_exact=True)


def test_any_pair_can_be_looked_up(both):
    edges, scores = both[1].edges(), both[1].scores().values
    edge = edges.iloc[-1]
    called = both[1].genes.index(edge.gene_a), both[1].genes.index(edge.gene_b)
    for run in (FinishedRun(result.path) for result in both):
        for a, b in [(0, 69), (33, 40), called]:
            found = run.pair(a, b)
            np.testing.assert_array_equal(found["score"], scores[:, a, b])
        assert found["q_value"][both[1].conditions.index(edge.condition)] == edge.q_value


def test_two_groups_and_their_difference(tmp_path):
    fbia_dask.simulate(p=40, n=60, conditions=2, groups=2, seed=3).write(tmp_path / "study")
    matrix, sheet = tmp_path / "study" / "expression.tsv", tmp_path / "study" / "samples.tsv"
    design = {"samples": sheet, "condition": "condition", "group": "group", "tile_size": 16}
    lean, whole = (fit(matrix, keep=keep, **design) for keep in ("edges", "all"))
    assert_same(lean, whole)
    first, second = (r.diff(*r.conditions[::3], alpha=0.9, dashboard="off") for r in (lean, whole))
    assert len(first) and first.equals(second)


def test_a_sparse_network_takes_one_pass_and_stores_no_array(scored):
    result = fit(frames(p=200), keep="edges", tile_size=100)
    assert len(result.edges()) > 200
    assert len(scored) == 3
    assert not xr.open_zarr(result.path).data_vars
    assert not list(result.path.rglob("c.0.*"))


@pytest.fixture
def short_lists(monkeypatch):
    """A few hundred genes then get the shortlist of a genome, and the scan that finds it."""
    monkeypatch.setattr("fbia_dask.method.posterior.sampling.SURVEYED_PAIRS", 5000)
    monkeypatch.setattr("fbia_dask.method.posterior.sampling.LISTED_PER_GENE", 5)
    monkeypatch.setattr("fbia_dask.pipeline.planning.workload._MOST_SCANNED", 0.6)


@pytest.mark.parametrize(
    ("structure", "options"), [("ar2", {}), ("modules", {}), ("hub", {"separators": "none"})]
)
def test_the_scan_scores_no_tile_and_loses_no_edge(
    structure, options, short_lists, scored, monkeypatch
):
    data = frames(p=600, n=(100, 60, 31), structure=structure)
    options = options | {"preset": "robust"}
    monkeypatch.setattr("fbia_dask.pipeline.planning.workload.EDGES_PER_GENE", 1)
    lean = fit(data, keep="edges", tile_size=250, **options)
    assert not scored
    whole = fit(data, **options)
    assert_same(lean, whole)
    np.testing.assert_array_equal(lean.scores("probability"), whole.scores("probability"))
    pd.testing.assert_frame_equal(lean.edges(0.4), whole.edges(0.4), check_exact=True)

    monkeypatch.setattr("fbia_dask.method.posterior.sampling.LISTED_PER_GENE", 600)
    found, exhaustive = (r.scores("probability").values for r in (lean, fit(data, **options)))
    assert (found == 0).mean() > 0.5 and exhaustive[found == 0].max() < 0.1
    assert np.abs(found - exhaustive).max() < 0.1


def test_the_histogram_of_a_shortlist_stands_for_all_pairs(short_lists):
    result = fit(frames(p=600), preset="robust")
    edges, counts, _ = FinishedRun(result.path).score_histogram()
    scores = np.abs(result.scores().values[:, *np.triu_indices(600, 1)])
    assert counts.sum() == scores.size
    for cut in (1, 2, 4, 6):
        assert counts[edges[:-1] >= cut].sum() == pytest.approx((scores >= cut).sum(), rel=0.15)


@pytest.mark.parametrize("test", ["mixture", "posterior"])
def test_a_stopped_or_damaged_run_continues(test, tmp_path, scored):
    options = {"store": tmp_path / "s.zarr", "keep": "edges", "tile_size": 16, "test": test}
    with pytest.MonkeyPatch.context() as patch:
        fail_on(patch, "/1-1.bin")
        with pytest.raises(RunError):
            fit(frames(), workers=1, **options)
    assert "interrupted" in describe_status(options["store"])
    assert_same(fit(frames(), **options), expected := fit(frames(), test=test))
    flip_a_bit(next(options["store"].glob("*/score-*/0-2.bin")))
    scored.clear()
    mended = fit(frames(), **options)
    assert [(tile.row, tile.column) for tile in scored] == [(0, 2)]
    assert_same(mended, expected)


def test_an_update_changes_what_is_kept(tmp_path):
    store, expected = tmp_path / "s.zarr", fit(frames(), test="posterior")
    fit(frames(), store=store)
    with pytest.raises(StoreError, match="--keep was all and is now edges"):
        fit(frames(), store=store, keep="edges")
    fit(frames(), store=store, keep="edges", update=True)
    assert not xr.open_zarr(store).data_vars and not list(store.rglob("c.0.*"))
    for keep in ("edges", "all"):
        assert_same(fit(frames(), store=store, keep=keep, test="posterior", update=True), expected)
    assert len(xr.open_zarr(store).data_vars) == 3


def test_a_run_that_does_not_fit_the_disk_suggests_it(monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=1e6))
    with pytest.raises(InputError, match=r"With --keep edges it needs \d+ MB"):
        fit(frames(p=2000))
    with pytest.raises(InputError) as refusal:
        fit(frames(p=2000), keep="edges")
    assert "--keep" not in str(refusal.value)
