import logging
import os
import shutil
import threading

import numpy as np
import pandas as pd
import pytest
from distributed import Client
from pandas.testing import assert_frame_equal

import fbia_dask
from fbia_dask import InputError
from fbia_dask.inputs.dataset import ConditionData
from fbia_dask.options.subsampling import Subsampling
from fbia_dask.pipeline.stability import repeats
from fbia_dask.pipeline.stability.subsamples import draw
from fbia_dask.results.evidence.stability import Stability
from fbia_dask.store.sealed import Writer
from tests.pipeline.helpers import fit, frames

LOCAL = {"dashboard": "off", "workers": 1}
KEY = ["gene_a", "gene_b", "condition"]


def test_stability_is_that_of_fitting_the_subsamples_by_hand(tmp_path, caplog):
    data = frames(n=(90, 100))
    matrix = pd.concat(data.values())
    sheet = pd.DataFrame({"time": np.repeat(list(data), [90, 100])}, matrix.index)
    sheet["age"] = np.random.default_rng(0).normal(size=190)
    matrix = matrix.add(sheet.age, axis=0)
    options = {"condition": "time", "covariates": "age"}
    result = fit(matrix, samples=sheet, **options)
    stability = Stability(result._run, Subsampling())
    conditions = stability._study()[0].conditions
    halves = []
    for index in range(2):
        masks = draw(conditions, Subsampling(), index)
        kept = [
            s for c, mask in zip(conditions, masks, strict=True) for s in np.array(c.samples)[mask]
        ]
        halves.append(
            fit(matrix.loc[kept], samples=sheet.loc[kept], **options).edges().set_index(KEY).index
        )
    caplog.set_level(logging.INFO, "fbia_dask")
    found = result.stability(subsamples=2, **LOCAL).set_index(KEY).stability
    assert list(found) == list(np.mean([found.index.isin(half) for half in halves], axis=0))
    assert set(found) == {0, 0.5, 1}
    both = 2 * len(halves[0].intersection(halves[1])) / sum(map(len, halves))
    assert f"the other calls {both:.0%}" in caplog.text


def test_it_resumes_extends_and_gives_the_same_on_worker_processes(
    old_store, tmp_path, monkeypatch, table_of
):
    other = fbia_dask.open_result(shutil.copytree(old_store, tmp_path / "other.zarr"))
    result, started, called = fbia_dask.open_result(old_store), [], repeats._called

    def interrupted_once(root, analysis):
        started.append(root.name)
        if len(started) == 2:
            raise KeyboardInterrupt
        return called(root, analysis)

    monkeypatch.setattr(repeats, "_called", interrupted_once)
    with pytest.raises(KeyboardInterrupt):
        result.stability(subsamples=2, **LOCAL)
    assert Stability.stored(result._run) is None
    found = table_of("stability", old_store, "--subsamples", 3, "--dashboard", "off")
    assert started[:2] + sorted(started[2:]) == ["scratch-0", "scratch-1", "scratch-1", "scratch-2"]
    assert not list(old_store.rglob("scratch-*"))
    assert Stability.stored(result._run).options.subsamples == 3
    assert found.stability.between(0, 1).all()
    if "probability" not in found:  # once is enough
        with Client(n_workers=1, host="127.0.0.1", dashboard_address="127.0.0.1:0") as client:
            expected = other.stability(subsamples=3, client=client)
        assert_frame_equal(found, expected, check_dtype=False, rtol=1e-6)


def test_subsamples_run_side_by_side_and_leave_room_for_a_comparison(monkeypatch):
    one, other = (fit(frames(n=(90, 100))) for _ in range(2))
    expected, called = one.stability(subsamples=3, **LOCAL), repeats._called
    compared, together = [], threading.Barrier(3, timeout=60)

    def meeting(root, analysis):
        if together.wait() == 0:
            compared.append(other.diff("t0", "t1", alpha=0.9, **LOCAL))
        return called(root, analysis)

    monkeypatch.setattr(repeats, "_called", meeting)
    assert_frame_equal(other.stability(subsamples=3, workers=3, dashboard="off"), expected)
    assert len(compared[0])


def test_one_failing_subsample_stops_the_others(monkeypatch):
    result, write = fit(frames(n=(90, 100))), Writer.write_array

    def failing(self, name, *arrays):
        if self.root.name == "scratch-1" and "factor" in name:
            raise OSError(28, "No space left on device")
        return write(self, name, *arrays)

    monkeypatch.setattr(Writer, "write_array", failing)
    with pytest.raises(fbia_dask.RunError, match="no room left"):
        result.stability(subsamples=200, workers=2, dashboard="off")
    assert len(list(result.path.glob("*/stability-*/*.bin"))) < 100


def test_a_read_only_store_lends_its_subsamples_and_is_left_alone(tmp_path, monkeypatch):
    result = fit(frames(n=(90, 100)), store=tmp_path / "theirs.zarr")
    result.stability(subsamples=2, **LOCAL)
    access, before = os.access, sorted(result.path.rglob("*"))
    with monkeypatch.context() as patch:  # file modes would not stop root
        patch.setattr(os, "access", lambda p, *a: "theirs.zarr" not in str(p) and access(p, *a))
        found = result.stability(subsamples=3, **LOCAL)
    assert sorted(result.path.rglob("*")) == before
    assert_frame_equal(found, result.stability(subsamples=3, **LOCAL))


def condition(name, subjects):
    empty = np.empty((len(subjects), 0))
    return ConditionData(
        name, None, name, tuple(map(str, subjects)), empty, empty, empty, tuple(subjects)
    )


def test_subjects_are_drawn_whole_and_halves_share_none():
    conditions = [condition("a", range(40)), condition("b", range(25, 45))]
    options = Subsampling(seed=4)
    first, second, third = (draw(conditions, options, index) for index in range(3))
    assert (first[0][25:] == first[1][:15]).all()
    assert all((a != b).all() for a, b in zip(first, second, strict=True))
    assert [mask.sum() for mask in first] == pytest.approx([20, 10], abs=1)
    assert (first[0] != third[0]).any()


def test_a_condition_too_small_to_halve_names_a_fraction_that_works():
    conditions = [condition("large", range(40)), condition("small", range(100, 108))]
    with pytest.raises(
        InputError, match=r"too few samples in condition 'small'\. Give --fraction 0\.65"
    ):
        draw(conditions, Subsampling(), 0)
    assert draw(conditions, Subsampling(fraction=0.65), 0)[1].sum() >= 5
