import logging
import subprocess
import sys

import pytest

from fbia_dask.cluster.local import first_run

COUNT_NEW_KERNELS = """
import pathlib, sys
import fbia_dask
from fbia_dask.cli import rehearsal
from fbia_dask.method.kernels import compiled

asked, load = [], compiled._Cache.load_overload
compiled._Cache.load_overload = lambda self, *rest: asked.append(self._name) or load(self, *rest)
for part in rehearsal.robust, rehearsal.defaults:
    part(pathlib.Path(sys.argv[1]))
rehearsed = len(asked)

example = pathlib.Path(fbia_dask.__file__).with_name("example")
design = {"samples": example / "samples.tsv", "condition": "hours"}
study = fbia_dask.read_study(example / "expression.tsv.gz", **design)
alone = {"workers": 1, "dashboard": "off"}
for preset in "robust", "paper":
    result = fbia_dask.fit(study, preset=preset, most_variable=300, **alone)
    result.edges(), result.modules(), result.diff("0", "72", **alone)
    data = fbia_dask.simulate(p=20, n=[300] + [30] * 23).data
    fbia_dask.fit(data, preset=preset, keep="edges", **alone).edges()
fbia_dask.fit(fbia_dask.simulate(p=3000, n=25, conditions=1).data, preset="robust", **alone)
print(rehearsed, *asked[rehearsed:], sep="\\n")
"""


@pytest.fixture
def rehearsals(monkeypatch, tmp_path):
    """An empty cache, and a rehearsal that only notes the parts that each process was given."""
    log = tmp_path / "log"
    script = f"import sys; open({str(log)!r}, 'a').write(' '.join(sys.argv[2:]) + '\\n')"
    monkeypatch.setattr(first_run, "cache_folder", lambda: tmp_path)
    monkeypatch.setattr(first_run, "_REHEARSAL", ("-c", script))
    return lambda: sorted(log.read_text().splitlines())


def test_usual_analyses_need_no_kernel_beyond_those_rehearsed(tmp_path):
    command = [sys.executable, "-c", COUNT_NEW_KERNELS, tmp_path]
    rehearsed, *others = subprocess.check_output(command, text=True).splitlines()
    assert int(rehearsed) > 20
    assert others == []


@pytest.mark.parametrize(
    ("cpus", "shares"), [(1, ["robust defaults"]), (8, ["defaults", "robust"])]
)
def test_only_the_first_run_rehearses_and_says_so(rehearsals, cpus, shares, caplog):
    with caplog.at_level(logging.INFO, first_run.logger.name):
        first_run.compile_usual_kernels(cpus)
        first_run.compile_usual_kernels(cpus)
    assert rehearsals() == shares
    assert caplog.text.count("Compiling kernels") == 1


def test_an_interrupted_rehearsal_is_repeated(rehearsals, monkeypatch):
    def interrupt(_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(first_run, "_rehearse", interrupt)
        first_run.compile_usual_kernels(1)
    first_run.compile_usual_kernels(1)
    assert rehearsals() == ["robust defaults"]


def test_a_rehearsal_that_cannot_start_stops_nothing(rehearsals, monkeypatch, tmp_path):
    monkeypatch.setattr(sys, "executable", str(tmp_path / "absent"))
    first_run.compile_usual_kernels(2)
    assert [file.name.partition("-")[0] for file in tmp_path.iterdir()] == ["rehearsed"]
