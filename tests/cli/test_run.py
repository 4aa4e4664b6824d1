import os
import pty
import re
import subprocess
import sys

import pytest

import fbia_dask


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    fbia_dask.simulate(p=40, n=40, conditions=3).write(folder)
    return [folder / "expression.tsv", "--samples", folder / "samples.tsv", "--condition=condition"]


def test_demo_prints_its_accuracy_and_writes_the_report(fbia, tmp_path):
    done = fbia("demo", cwd=tmp_path)
    figures = dict(re.findall(r"(Precision|Recall): +([\d.]+)", done.stdout))
    assert float(figures["Precision"]) > 0.85
    assert float(figures["Recall"]) > 0.7
    assert "http://127.0.0.1:" in done.stderr
    assert (tmp_path / "fbia-demo" / "report.html").stat().st_size > 10_000


def test_results_go_to_stdout_and_progress_to_stderr(fbia, study, tmp_path):
    done = fbia("run", *study, "--out", tmp_path / "s.zarr", "--dashboard=off")
    counts = fbia_dask.open_result(tmp_path / "s.zarr").summary["edges"]
    assert done.stdout.splitlines() == [f"{name}: {n} edges" for name, n in counts.items()]
    assert "score: 1/1 tasks in" in done.stderr
    status = fbia("status", tmp_path / "s.zarr").stdout
    assert status.splitlines()[0].endswith("complete")
    assert re.search(r"prepare +3/3 ", status)


def test_a_terminal_gets_bars(study, tmp_path):
    ours, theirs = pty.openpty()
    command = [sys.executable, "-m", "fbia_dask", "run", *study, "--out", tmp_path / "s.zarr"]
    shown = b""
    with subprocess.Popen(command, stderr=theirs, env=os.environ | {"TERM": "xterm"}) as run:
        os.close(theirs)
        with pytest.raises(OSError), open(ours, "rb", buffering=0) as terminal:  # EIO at the end
            while True:
                shown += terminal.read(4096)
    assert run.returncode == 0
    assert "━" in shown.decode()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--alpha1=2"], "--alpha1 must be a number above 0 and below 1"),
        (["--alpha2=nan"], "--alpha2 must be"),
        (["--prior=time"], "one of temporal, spatial"),
        (["--workers=0"], "--workers must be a whole number"),
        (["--weights=1,2"], "--weights"),
        (["--test=posterior", "--score=pvalue"], "Use --test mixture"),
        (["--covariates=sex"], "sex"),
    ],
)
def test_bad_options_exit_2_and_leave_nothing(fbia, study, tmp_path, options, message):
    done = fbia("run", *study, "--out", tmp_path / "s.zarr", *options, expect=2)
    assert message in done.stderr
    assert not list(tmp_path.iterdir())


def test_plan_computes_nothing(fbia, study, tmp_path):
    shown = fbia("plan", *study, "--tile-size=16", cwd=tmp_path).stdout
    assert "6 of 16 × 16" in shown
    assert all(word in shown for word in ("Memory per worker", "Disk", "Files", "CPU time"))
    assert not list(tmp_path.iterdir())
