"""Runs that are stopped, damaged, changed or doubled."""

import contextlib
import json
import resource
import shutil
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest

from fbia_dask import InputError, RunError, StoreError, open_result
from fbia_dask.pipeline.driver import computation
from fbia_dask.pipeline.driver.status import describe_status
from fbia_dask.pipeline.tasks.job import Job
from fbia_dask.store.lease import lease
from fbia_dask.store.sealed import Writer
from tests.pipeline.helpers import assert_same, fit, frames

SCORED = "score", "separate", "integrated"

# The command, signalling itself when it is about to write its second file of a stage.
SIGNALLED_COMMAND = """
import itertools, os, sys, time
from fbia_dask.cli.main import main
from fbia_dask.store.sealed import Writer

number, fragment = int(sys.argv.pop(1)), sys.argv.pop(1)
write, seen = Writer.write_array, itertools.count(1)

def interrupted(self, name, *arrays):
    if fragment in name and "input" not in name and next(seen) == 2:
        time.sleep(0.3)
        os.kill(os.getpid(), number)
        time.sleep(1)
    return write(self, name, *arrays)

Writer.write_array = interrupted
main()
"""


@pytest.fixture(scope="module")
def expected():
    return fit(frames(), tile_size=16)


@pytest.fixture
def store(expected, tmp_path):
    return shutil.copytree(expected.path, tmp_path / "s.zarr")


@pytest.fixture
def arguments(tmp_path):
    for name, x in frames().items():
        x.T.to_csv(tmp_path / f"{name}.tsv", sep="\t", index_label="gene")
    files = sorted(map(str, tmp_path.glob("t*.tsv")))
    return ["run", *files, "--tile-size=16", "--dashboard=off", f"--out={tmp_path / 's.zarr'}"]


@pytest.fixture
def written(monkeypatch):
    """The names of the files that tasks write from now on."""
    names, write = [], Writer.write_array
    of_driver = "input", "unranked", "coverage", "outcome", "test.bin"

    def recording(self, name, *arrays):
        if not any(word in name for word in of_driver):
            names.append(name)
        return write(self, name, *arrays)

    monkeypatch.setattr(Writer, "write_array", recording)
    return names


def fail_on(monkeypatch, fragment):
    write = Writer.write_array

    def failing(self, name, *arrays):
        if fragment in name:
            raise OSError(28, "No space left on device")
        return write(self, name, *arrays)

    monkeypatch.setattr(Writer, "write_array", failing)


STOPS = [(signal.SIGKILL, s) for s in ("prepare-", "screen-", "factor-", "separate/", "select-")]
STOPS += [(signal.Signals[f"SIG{name}"], "integrated/") for name in ("KILL", "INT", "TERM")]


@pytest.mark.parametrize(("number", "stage"), STOPS)
def test_a_stopped_run_continues(number, stage, arguments, expected, tmp_path):
    command = [sys.executable, "-c", SIGNALLED_COMMAND, str(int(number)), stage, *arguments]
    stopped = subprocess.run(
        command,
        capture_output=True,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    if number == signal.SIGKILL:
        assert stopped.returncode == -number
    else:
        assert stopped.returncode == 128 + number
        assert stopped.stderr.endswith("the same command continues the run.\n")
        assert "Traceback" not in stopped.stderr
    store = tmp_path / "s.zarr"
    with pytest.raises(StoreError, match="not finished"):
        open_result(store)
    assert "interrupted" in describe_status(store)
    assert_same(fit(sorted(tmp_path.glob("t*.tsv")), store=store), expected)


def test_interrupt_leaves_no_worker_process(arguments):
    command = [sys.executable, "-m", "fbia_dask", *arguments, "--processes", "--tile-size=2"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as run:
        next(line for line in run.stderr if line.startswith("factor:"))
        children = psutil.Process(run.pid).children(recursive=True)
        run.terminate()
        assert "Traceback" not in run.communicate()[1]
    assert run.returncode == 143
    assert len(children) >= 2
    assert psutil.wait_procs(children, timeout=10)[1] == []


def test_a_write_that_the_system_refuses(fbia, arguments, tmp_path):
    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, 100_000))

    fit(frames())  # so that the limit does not hit the kernels' cache
    stopped = fbia(*arguments, expect=1, preexec_fn=limit)
    assert "no room left" in stopped.stderr
    assert "not finished" in fbia("edges", tmp_path / "s.zarr", expect=2).stderr
    assert "6 kept from an earlier run" in fbia(*arguments).stderr


def test_after_a_full_disk_only_unfinished_tiles_are_redone(expected, tmp_path, request):
    store = tmp_path / "s.zarr"
    with pytest.MonkeyPatch.context() as patch:
        fail_on(patch, "integrated/c.0.1.1")
        with pytest.raises(RunError, match="no room left"):
            fit(frames(), store=store, tile_size=16, workers=1)
    counts = [line.split()[1].split("/") for line in describe_status(store).splitlines()[1:]]
    written = request.getfixturevalue("written")
    assert_same(fit(frames(), store=store), expected)
    assert "integrated/c.0.1.1" in written
    tasks = [name for name in written if name.startswith("fbia-run")]  # one such file each
    assert len(tasks) == sum(int(total) - int(done) for done, total in counts) < 15


@pytest.mark.parametrize("stage", ["screen", "select"])
def test_a_run_cut_for_many_workers_continues_on_few(stage, tmp_path, request):
    store = tmp_path / "s.zarr"
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(computation, "parts_per_block", lambda *_: 6)
        whole = fit(frames(), store=store, tile_size=10).edges()
    (lost,) = store.glob(f"*/{stage}-*/2.1.bin")
    lost.unlink()
    written = request.getfixturevalue("written")
    assert fit(frames(), store=store, workers=1).edges().equals(whole)
    assert written == [str(lost.relative_to(store))]
    assert "24/24" in describe_status(store)


def flip_a_bit(path):
    data = bytearray(path.read_bytes())
    data[len(data) // 2] ^= 1
    path.write_bytes(data)


DAMAGE = {
    "deleted": lambda path: path.unlink(),
    "truncated": lambda path: path.write_bytes(path.read_bytes()[:100]),
    "replaced": lambda path: shutil.copy(
        next(p for p in path.parent.glob(f"*{path.name[-1]}") if p != path), path
    ),
    "flipped": flip_a_bit,
}


TILE = ["separate/c.0.0.2", "integrated/c.0.0.2", "*/score-*/0-2.bin"]
"""What one task writes."""


@pytest.mark.parametrize("damage", DAMAGE)
@pytest.mark.parametrize("pattern", [*TILE, "*/factor-*/1.bin", "*/select-*/1.bin"])
def test_damage_is_refused_and_then_mended_alone(damage, pattern, store, expected, written):
    (path,) = store.glob(pattern)
    DAMAGE[damage](path)
    refused = pytest.raises(StoreError, match=f"damaged: {path.relative_to(store)}")
    with contextlib.nullcontext() if damage == "deleted" and "/c." in pattern else refused:
        result = open_result(store)
        result.edges(), result.edges(alpha2=0.9), result.scores("separate").compute()
    assert_same(fit(frames(), store=store), expected)
    redone = [next(store.glob(each)) for each in TILE] if pattern in TILE else [path]
    assert written == [str(each.relative_to(store)) for each in redone]


@pytest.mark.parametrize("pattern", ["zarr.json", "*/outcome.bin", "*/score-*/journal"])
def test_damaged_records_are_rebuilt(pattern, store, expected):
    (path,) = store.glob(pattern)
    DAMAGE["truncated"](path)
    assert_same(fit(frames(), store=store, tile_size=16), expected)


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"prior": "spatial"}, "--prior was temporal and is now spatial"),
        ({"tile_size": 8}, "--tile-size was 16 and is now 8"),
        ({"data": frames(seed=1)}, "input differs in its expression values"),
        ({"data": frames(p=41)}, "input differs in its genes"),
    ],
)
def test_another_analysis_is_refused_by_name(change, named, store, expected):
    with pytest.raises(StoreError, match=named):
        fit(**{"data": frames(), "store": store, **change})
    assert_same(open_result(store), expected)


@pytest.mark.parametrize(
    ("change", "redone"),
    [
        ({"alpha2": 0.01}, {"select"}),
        ({"test": "posterior"}, {"survey", *SCORED, "probability", "select"}),
        ({"test": "bh"}, {"select"}),
        ({"prior": "spatial"}, {*SCORED, "select"}),
        ({"alpha1": 0.05}, {"factor", *SCORED, "select"}),
    ],
)
def test_update_redoes_only_what_is_affected(change, redone, store, written):
    result = fit(frames(), store=store, update=True, **change)
    assert {name.split("/")[-2].split("-")[0] for name in written} == redone
    assert_same(result, fit(frames(), **change))
    assert len(list(store.glob("*/select-*"))) == 1


def test_update_takes_new_input(store):
    assert_same(fit(frames(p=30), store=store, update=True), fit(frames(p=30)))
    assert len(list(store.glob("separate/c*"))) == 1


def test_a_failed_update_is_no_result_and_can_be_undone(store, expected):
    opened = open_result(store)
    with pytest.MonkeyPatch.context() as patch:
        fail_on(patch, "integrated/c.0.2.2")
        with pytest.raises(RunError):
            fit(frames(), store=store, update=True, prior="spatial")
    assert json.loads((store / "zarr.json").read_text())["attributes"]["complete"] is False
    for read in (lambda: open_result(store), opened.edges, opened.scores().compute):
        with pytest.raises(StoreError):
            read()
    assert_same(fit(frames(), store=store, update=True), expected)


def test_a_live_run_keeps_others_out(store, expected):
    with lease(store):
        assert "running (process" in describe_status(store)
        with pytest.raises(StoreError, match="in use"):
            fit(frames(), store=store, update=True, prior="spatial")
    assert_same(open_result(store), expected)


def test_two_commands_at_once_leave_one_sound_result(arguments, tmp_path):
    def run(prior):
        command = [sys.executable, "-m", "fbia_dask", *arguments, f"--prior={prior}"]
        return subprocess.run(command, capture_output=True).returncode

    with ThreadPoolExecutor() as threads:
        codes = list(threads.map(run, ["temporal", "spatial"]))
    assert sorted(codes) == [0, 2]
    winner = ["temporal", "spatial"][codes.index(0)]
    assert_same(open_result(tmp_path / "s.zarr"), fit(frames(), prior=winner))


@pytest.mark.parametrize("name", ["", "notes.txt", "zarr.json", "fbia-run/mine/notes.txt"])
def test_a_foreign_output_path_is_left_untouched(name, tmp_path):
    file = tmp_path / "out" / name
    file.parent.mkdir(parents=True, exist_ok=True)
    file.write_text('{"attributes": {}}')
    before = sorted(tmp_path.rglob("*"))
    with pytest.raises(InputError, match="left untouched"):
        fit(frames(), store=tmp_path / "out", update=True)
    assert sorted(tmp_path.rglob("*")) == before
    assert file.read_text() == '{"attributes": {}}'


def test_a_resume_does_not_write_the_input_again(tmp_path, monkeypatch):
    store, saved, save = tmp_path / "s.zarr", [], Job.save
    expected = fit(frames(), store=store).edges()
    monkeypatch.setattr(Job, "save", lambda *given: saved.append(given[2]) or save(*given))
    fit(frames(), store=store)
    assert not [label for label in saved if str(label).startswith("input")]
    next(store.glob("fbia-run/prepare-*/1.bin")).unlink()
    assert fit(frames(), store=store).edges().equals(expected)
    assert [label for label in saved if str(label).startswith("input")] == ["input-1"]
