"""Whole runs of the command on a real SLURM, compared with the local result."""

import contextlib
import os
import re
import signal
import subprocess
import sys
from pathlib import Path
from urllib.request import ProxyHandler, build_opener

import numpy as np
import pandas as pd
import psutil
import pytest
import yaml

import fbia_dask
from fbia_dask.simulation.generate import simulate

pytestmark = pytest.mark.xdist_group("slurm")
EXAMPLES = Path(__file__).parents[3] / "cluster_configs"
TILES = ["--tile-size", "6"]  # hundreds of tasks, so that there is a midway


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    simulation = simulate(p=120, n=60, conditions=3)
    files = [folder / f"day{day}.tsv" for day in range(3)]
    for day, (file, values) in enumerate(zip(files, simulation.data, strict=True)):
        samples = [f"d{day}s{index}" for index in range(len(values))]
        pd.DataFrame(np.transpose(values), simulation.genes, samples).to_csv(file, sep="\t")
    return files


@pytest.fixture(scope="module")
def local_edges(study, tmp_path_factory):
    store = tmp_path_factory.mktemp("local") / "local.zarr"
    edges = fbia_dask.fit(study, store=store, tile_size=6, dashboard="off").edges()
    assert len(edges) > 100
    return edges


class Run:
    def __init__(self, study, folder, local_edges):
        self.folder, self.store, self.log = folder, folder / "out.zarr", folder / "run.log"
        self.arguments = [*study, *TILES, "--out", self.store, "--dashboard", "127.0.0.1:0"]
        self._local_edges = local_edges

    @contextlib.contextmanager
    def started(self, *options):
        command = [sys.executable, "-m", "fbia_dask", "run", *self.arguments, *options]
        with self.log.open("w") as log:
            driver = subprocess.Popen(command, stdout=log, stderr=log, start_new_session=True)
        try:
            yield driver
        finally:
            driver.terminate()
            driver.wait()

    def submit(self, slurm, script, *directives, cluster, by=()):
        environment = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
        words = ["sbatch", "--parsable", f"--output={self.log}", *directives, EXAMPLES / script]
        words += [*self.arguments, "--cluster", cluster]
        return slurm.run(*by, *words, env=environment, cwd=self.folder).strip()

    def said(self):
        return self.log.read_text() if self.log.exists() else ""

    def is_midway(self):
        """The first tile is journalled."""
        assert "Error" not in self.said()
        return any(file.stat().st_size for file in self.store.glob("**/score*/journal*"))

    def check_result(self):
        assert "Traceback" not in self.said()
        assert "distributed." not in self.said()
        edges = fbia_dask.open_result(self.store).edges()
        pd.testing.assert_frame_equal(edges, self._local_edges, check_exact=True)

    def processes(self):
        """Workers and ranks, which all have the store among their arguments."""
        found = psutil.process_iter(["cmdline"])
        return [one for one in found if str(self.store) in " ".join(one.info["cmdline"] or [])]

    def ranks(self):
        tasks = [one for one in self.processes() if "SLURM_STEP_ID" in one.environ()]
        return {one.environ()["SLURM_PROCID"]: one for one in tasks}


@pytest.fixture
def run(slurm, study, tmp_path, local_edges, until):
    run = Run(study, tmp_path, local_edges)
    yield run
    until(lambda: not run.processes(), seconds=30)


def example(name):
    return yaml.load((EXAMPLES / name).read_text(), yaml.BaseLoader)


def exit_code(slurm, job):
    return re.search(r"\bExitCode=(\d+)", slurm.run("scontrol", "show", "job", job))[1]


def test_a_cancelled_job_is_replaced(run, slurm, cluster_file, until):
    with run.started("--cluster", cluster_file(jobs=3)) as driver:
        until(lambda: "Dashboard" in run.said())
        dashboard = re.search(r"http://127.0.0.1:\d+", run.said())[0]
        fetch = build_opener(ProxyHandler({})).open
        assert b"Bokeh" in fetch(f"{dashboard}/status").read()
        until(run.is_midway)
        page = fetch(f"{dashboard}/info/main/workers.html").read().decode()
        assert "tls://127.0.0.1" in page
        workers = [(one.info["cmdline"], one) for one in run.processes() if one.pid != driver.pid]
        worker = next(one for words, one in workers if words[words.index("--name") + 1] in page)
        victim = worker.environ()["SLURM_JOB_ID"]
        slurm.run("scancel", victim)
        assert driver.wait() == 0, run.said()
    assert f"SLURM job {victim} was lost" in run.said()
    assert not slurm.live_jobs()
    run.check_result()


def test_stability_and_diff_equal_the_local_ones(slurm, study, cluster_file, tmp_path):
    local, remote = (
        fbia_dask.fit(study, store=tmp_path / name, dashboard="off") for name in ("a", "b")
    )
    questions = (
        lambda result, **where: result.stability(subsamples=2, **where),
        lambda result, **where: result.diff("day0", "day2", alpha=0.9, **where),
    )
    for ask in questions:
        expected = ask(local, dashboard="off")
        assert len(expected)
        found = ask(remote, cluster=cluster_file(), dashboard="off")
        pd.testing.assert_frame_equal(found, expected, check_exact=True)
    assert not slurm.live_jobs()


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_a_stopped_driver_leaves_no_job(run, study, slurm, cluster_file, until, tmp_path, number):
    with run.started("--cluster", cluster_file()) as driver:
        until(run.is_midway)
        os.killpg(driver.pid, number)
        code = driver.wait()
    if number == signal.SIGKILL:
        until(lambda: not slurm.jobs())
        assert list(tmp_path.glob("logs/*/key.pem"))
        fbia_dask.fit(study, store=run.store, dashboard="off")
        assert not list(tmp_path.glob("logs/*/key.pem"))
        run.check_result()
    else:
        assert code == 128 + number
        assert run.said().splitlines()[-1].startswith("Interrupted.")
        assert not slurm.live_jobs()
        assert not (tmp_path / "logs").exists()
    assert "Traceback" not in run.said()


def test_a_bad_partition_is_refused_before_the_store_is_made(run, fbia, cluster_file):
    done = fbia("run", *run.arguments, "--cluster", cluster_file(partition="none"), expect=2)
    assert "nvalid partition" in done.stderr
    assert not run.store.exists()


def test_the_driver_script_with_the_adaptive_example(run, slurm, cluster_file, until):
    file = cluster_file(example("adaptive.yaml"), max_jobs=2)
    run.arguments += ["--performance-report", run.folder / "report.html"]
    job = run.submit(slurm, "driver.sbatch", cluster=file)
    until(lambda: not slurm.jobs())
    assert exit_code(slurm, job) == "0", run.said()
    assert "ssh -N -L" in run.said()
    assert "score" in (run.folder / "report.html").read_text()
    run.check_result()


SMALL = ["--ntasks-per-node=2", "--cpus-per-task=2"]


def test_an_allocation_on_two_nodes_survives_a_lost_rank(run, slurm, cluster_file, until, tmp_path):
    file = cluster_file(example("allocation.yaml"))
    job = run.submit(slurm, "allocation.sbatch", *SMALL, cluster=file)
    until(run.is_midway)
    ranks = run.ranks()
    assert {ranks[rank].environ()["SLURMD_NODENAME"] for rank in "123"} == {"n1", "n2"}
    ranks["3"].kill()
    until(lambda: not slurm.jobs())
    assert "Rank 3 was lost" in run.said()
    assert "JobState=FAILED" in slurm.run("scontrol", "show", "job", job)  # as the manual warns
    assert run.said().count("Dashboard") == 1
    assert not (tmp_path / "logs").exists()
    run.check_result()


def test_an_allocation_submitted_from_inside_another_job(run, slurm, cluster_file, until):
    outer = ["sbatch", "--mem=100M", "--cpus-per-task=3", f"--output={run.folder}/outer.log"]
    script = run.folder / "outer.sh"
    script.write_text('#!/bin/bash\nexec "$@"\n')
    file = cluster_file(example("allocation.yaml"))
    run.submit(slurm, "allocation.sbatch", "--ntasks-per-node=1", cluster=file, by=[*outer, script])
    until(lambda: not slurm.jobs())
    assert "Done." in run.said(), run.said()
    run.check_result()


def test_the_limits_of_a_job_submitted_from_inside_another_are_its_own(slurm, tmp_path, until):
    module = "fbia_dask.cluster.runtime.slurm_job"
    code = f"from {module} import *; print(slurm_cpus(), slurm_memory() >> 20)"
    inherited = {"SLURM_MEM_PER_NODE": "100", "SLURM_CPUS_PER_TASK": "1", "SLURM_STEP_ID": "0"}
    words = ["--nodes=1", "--ntasks=4", "--mem-per-cpu=1G", f"--output={tmp_path}/out"]
    probe = f"{sys.executable} -c '{code}'"
    wrap = f"--wrap={probe}; env -u SLURM_MEM_PER_NODE srun --ntasks=1 --cpus-per-task=2 {probe}"
    slurm.run("sbatch", *words, wrap, env=os.environ | inherited)
    until(lambda: not slurm.jobs())
    assert (tmp_path / "out").read_text().startswith("4 4096\n2 ")


@pytest.mark.parametrize(("rank", "message"), [("0", "Killed"), ("1", "No rank of the allocation")])
def test_an_allocation_ends_with_its_driver_or_last_worker(
    run, slurm, cluster_file, until, rank, message
):
    file = cluster_file(example("allocation.yaml"))
    run.submit(slurm, "allocation.sbatch", "--ntasks-per-node=1", cluster=file)
    until(lambda: "prepare: 3/3" in run.said())
    run.ranks()[rank].kill()
    until(lambda: not slurm.jobs(), seconds=60)
    assert message in run.said()
    assert "Traceback" not in run.said()


def test_an_allocation_ends_when_the_input_is_bad(run, slurm, cluster_file, until):
    run.arguments[0] = run.folder / "missing.tsv"
    file = cluster_file(example("allocation.yaml"))
    job = run.submit(slurm, "allocation.sbatch", "--ntasks-per-node=1", cluster=file)
    until(lambda: not slurm.jobs(), seconds=60)
    assert exit_code(slurm, job) == "2"
    assert run.said().count("Error: ") == 1
    assert "missing.tsv" in run.said()


def test_a_script_in_an_allocation_goes_on_once_and_can_fit_twice(run, slurm, cluster_file, study):
    script = f"""
import fbia_dask
options = dict(cluster={cluster_file({"mode": "allocation"})!r}, dashboard="off")
for store in ("first.zarr", {str(run.store)!r}):
    fbia_dask.fit({list(map(str, study))!r}, store=store, **options)
print("the end")
"""
    words = ["srun", "--nodes=2", "--mem=2G", sys.executable, "-c", script]
    assert slurm.run(*words, cwd=run.folder) == "the end\n"
    run.check_result()


def test_one_rank_answers_what_the_store_already_holds(slurm, study, cluster_file, fbia, tmp_path):
    fbia_dask.fit(study, store=tmp_path / "s.zarr", dashboard="off")
    question = ["diff", tmp_path / "s.zarr", "day0", "day2", "--alpha=0.9", "--dashboard=off"]
    expected, file = fbia(*question).stdout, cluster_file({"mode": "allocation"})
    ranks = ["srun", "--nodes=2", "--mem=2G", sys.executable, "-m", "fbia_dask"]
    assert slurm.run(*ranks, *question, "--cluster", file) == expected
    assert slurm.run(*ranks, "plan", *study, "--cluster", file).count("Conditions") == 1


def test_an_allocation_needs_srun(run, fbia, cluster_file):
    done = fbia("run", *run.arguments, "--cluster", cluster_file({"mode": "allocation"}), expect=2)
    assert "srun fbia run" in done.stderr
