"""The faults of network file systems, scripted where Python opens, lists and renames files."""

import errno
import os
from collections import Counter
from functools import partial
from pathlib import Path

import numpy as np
import pytest

from fbia_dask import RunError, StoreError
from fbia_dask.pipeline.running.runner import _perform
from fbia_dask.store import journal, lease, patience
from fbia_dask.store.journal import Receipt
from fbia_dask.store.sealed import read_bundle
from tests.pipeline.helpers import assert_same, fit, frames


@pytest.fixture(autouse=True)
def short_pauses(monkeypatch):
    monkeypatch.setattr(patience, "_FIRST_PAUSE_SECONDS", 0.001)


@pytest.fixture
def failing(monkeypatch):
    """Make a method of Path fail so many times for each file that is chosen. Counts the faults."""

    def install(method, number, times, chosen=lambda path, *arguments: True):
        faults, real = Counter(), getattr(Path, method)

        def flaky(path, *arguments, **keywords):
            name = (arguments[0] if method == "replace" else path, *arguments[:1])
            if chosen(path, *arguments) and faults[name] < times:
                faults[name] += 1
                raise OSError(number, os.strerror(number), str(path))
            return real(path, *arguments, **keywords)

        monkeypatch.setattr(Path, method, flaky)
        return faults

    return install


@pytest.fixture(scope="module")
def expected():
    return fit(frames(), tile_size=16)


def is_sealed(path, mode="r", *_):
    return mode == "rb" and (path.suffix == ".bin" or path.name.startswith("c."))


@pytest.mark.parametrize(
    ("method", "number", "chosen"),
    [
        ("open", errno.ESTALE, is_sealed),
        ("open", errno.ENOENT, is_sealed),
        ("open", errno.EIO, lambda path, *_: path.name == journal.JOURNAL),
        ("replace", errno.ESTALE, lambda path, *_: ".zarr" in str(path)),
    ],
)
def test_a_run_outlasts_faults_on_every_file(expected, failing, tmp_path, method, number, chosen):
    faults = failing(method, number, 3, chosen)
    result = fit(frames(), store=tmp_path / "s.zarr", tile_size=16)
    assert len(faults) > 5
    assert_same(result, expected)


def test_a_fault_that_lasts_is_named_and_is_not_called_damage(failing, monkeypatch, tmp_path):
    monkeypatch.setattr(patience, "PATIENCE_SECONDS", 0.05)
    failing("open", errno.ESTALE, 10**6, is_sealed)
    with pytest.raises(RunError, match=r"file system of .* keeps failing .*Stale"):
        fit(frames(), store=tmp_path / "s.zarr")


def test_what_cannot_pass_is_not_waited_for(failing, monkeypatch, tmp_path):
    with lease.lease(tmp_path) as writer:
        file = writer.write_bundle("a.bin", {"x": np.ones(2)})
        (tmp_path / "a.bin").unlink()
        monkeypatch.setattr(patience.time, "sleep", lambda _: pytest.fail("waited"))
        with pytest.raises(StoreError, match="is missing"):
            read_bundle(tmp_path, file)
        failing("replace", errno.ENOSPC, 1, lambda _, target: target.name == "b.bin")
        with pytest.raises(OSError, match="No space"):
            writer.write_bundle("b.bin", {})


def test_a_remote_task_waits_for_a_file_that_is_not_even_listed_yet(monkeypatch, tmp_path):
    with lease.lease(tmp_path) as writer:
        file = writer.write_bundle("a.bin", {"x": np.ones(2)})
    hidden = (tmp_path / "a.bin").rename(tmp_path / "hidden")
    monkeypatch.setattr(patience.time, "sleep", lambda _: hidden.rename(tmp_path / "a.bin"))
    call = partial(_perform, lambda: Receipt.of(None, read_bundle(tmp_path, file)), [()])
    with pytest.raises(StoreError):
        call(remote=False)
    assert call(remote=True)[0].values()["x"].tolist() == [1, 1]


def test_a_live_run_is_not_taken_for_dead_after_one_bad_read(failing, tmp_path):
    with lease.lease(tmp_path):
        faults = failing("open", errno.ESTALE, 1, lambda path, *_: path.name == lease.OWNER)
        with pytest.raises(StoreError, match="in use"), lease.lease(tmp_path):
            pass
    assert faults


def test_a_store_is_claimed_despite_a_bad_listing(failing, tmp_path):
    faults = failing("iterdir", errno.ESTALE, 4, lambda path: tmp_path in path.parents)
    with lease.lease(tmp_path) as writer:
        assert (writer.staging / lease.OWNER).exists()
    assert faults
