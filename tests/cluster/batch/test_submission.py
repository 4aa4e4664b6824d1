"""Worker jobs on a real SLURM."""

import contextlib
import logging
import os
import stat
import sys
import time
from pathlib import Path

import pytest
import yaml

from fbia_dask.cluster.connect import capacity, connect, preflight
from fbia_dask.cluster.jobs import setbacks, supervisor
from fbia_dask.errors import InputError, RunError
from fbia_dask.options.execution import Placement

pytestmark = [pytest.mark.xdist_group("slurm"), pytest.mark.usefixtures("quick_retries")]
EXAMPLES = Path(__file__).parents[3] / "cluster_configs"


def forever():
    return False


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"partition": "nowhere"}, "nvalid partition"),
        ({"cores": 512}, "(?s)not available.*--cpus-per-task=512"),
        ({"memory": "9T"}, "(?s)not available.*--mem=9437184M"),
        ({"extra_directives": ["--no-such-option"]}, "no-such-option"),
    ],
)
def test_a_job_that_slurm_would_refuse_is_refused_first(slurm, cluster_file, keys, cause):
    with pytest.raises(InputError, match=cause):
        preflight(Placement(cluster=cluster_file(**keys), dashboard="off"))


@pytest.mark.parametrize("name", ["fixed", "adaptive", "whole-nodes"])
def test_slurm_accepts_the_examples(slurm, cluster_file, name):
    keys = yaml.load((EXAMPLES / f"{name}.yaml").read_text(), yaml.BaseLoader)
    placement = Placement(cluster=cluster_file(keys), dashboard="off")
    preflight(placement)
    script = capacity(placement).job_script
    assert f"--cpus-per-task={keys['cores']}\n" in script
    assert f"-t {keys['walltime']}\n" in script


def test_workers_are_private_and_awkward_paths_stay_text(slurm, cluster_file, until, tmp_path):
    folder = tmp_path / "a b'c\"d;`touch x`#%j"
    folder.mkdir()
    (folder / "shared").write_text("now")
    (folder / "python").write_text(f'#!/bin/sh\nexec "{sys.executable}" "$@"\n')
    (folder / "python").chmod(0o700)
    keys = {"log_directory": str(folder / "logs"), "python": str(folder / "python")}
    file = cluster_file(cores=4, processes=2, prologue=["export GREETING='a b'"], **keys)
    placement = Placement(cluster=file, dashboard="off")
    with connect(placement, shared_file=folder / "shared") as pool:
        until(lambda: len(pool.client.nthreads()) == 2, pool)
        workers = pool.client.scheduler_info()["workers"]
        assert all(address.startswith("tls://127.0.0.1:") for address in workers)
        sizes = [
            (one["nthreads"], one["memory_limit"], one["services"]) for one in workers.values()
        ]
        assert sizes == [(2, 2**29, {})] * 2
        assert pool.client.submit(os.getenv, "GREETING").result() == "a b"
        (run,) = (folder / "logs").iterdir()
        assert len(list(run.glob("worker-*.log"))) == 1
        assert stat.S_IMODE(run.stat().st_mode) == 0o700
        assert stat.S_IMODE((run / "key.pem").stat().st_mode) == 0o600
    assert not (folder / "logs").exists()


def test_the_queues_reason_is_shown_and_an_interrupt_cancels(slurm, cluster_file, pool_for, until):
    file = cluster_file(jobs=2, extra_directives=["--begin=now+1hour"])
    with pytest.raises(KeyboardInterrupt), pool_for(cluster=file) as pool:
        until(lambda: pool.watch() == "Waiting for workers: 2 pending (BeginTime).")
        assert len(slurm.live_jobs()) == 2
        raise KeyboardInterrupt


def test_a_run_waits_while_all_nodes_drain(slurm, cluster_file, pool_for, until, caplog):
    slurm.run("scontrol", "update", "NodeName=n[1-2]", "State=DRAIN", "Reason=upgrade")
    with contextlib.ExitStack() as stack:
        with contextlib.ExitStack() as outage:
            outage.callback(slurm.run, "scontrol", "update", "NodeName=n[1-2]", "State=RESUME")
            with pytest.raises(InputError, match="Compare the cluster file"):
                preflight(Placement(cluster=cluster_file(cores=512), dashboard="off"))
            preflight(Placement(cluster=cluster_file(), dashboard="off"))
            assert "All nodes that fit the job are drained" in caplog.text
            pool = stack.enter_context(pool_for(cluster=cluster_file()))
            until(lambda: "DRAINED" in (pool.watch() or ""))
        until(pool.client.nthreads, pool)


def test_a_held_job_is_reported_while_another_works(
    slurm, cluster_file, pool_for, until, commands, caplog
):
    commands("sbatch", 'mkdir $state/first 2>&- && exec $real --hold "$@"; exec $real "$@"')
    with pool_for(cluster=cluster_file(jobs=2)) as pool:
        until(lambda: "is held (JobHeld" in caplog.text, pool)
        assert len(pool.client.nthreads()) == 1


def test_an_interrupt_during_submission_leaves_no_job(slurm, cluster_file, pool_for):
    file = cluster_file(jobs=12, partition="closed")
    with pytest.raises(KeyboardInterrupt), pool_for(cluster=file):
        while not slurm.live_jobs():
            pass
        raise KeyboardInterrupt


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"partition": "short"}, "never start.*short has MaxTime=00:01:00"),
        ({"partition": "small"}, "never start.*small has MaxMemPerNode=500"),
        ({"partition": "short,small"}, "never start.*MaxTime.*MaxMemPerNode"),
        ({"extra_directives": ["--hold"]}, "stays held.*JobHeldUser.*scontrol release"),
    ],
)
def test_a_job_that_can_never_start_is_an_error(
    slurm, cluster_file, pool_for, until, monkeypatch, keys, cause
):
    monkeypatch.setattr(supervisor, "PATIENCE_SECONDS", {"stuck": 0.2, "held": 0.2})
    with pytest.raises(RunError, match=cause), pool_for(cluster=cluster_file(**keys)) as pool:
        until(forever, pool)


def test_jobs_on_another_cluster_are_watched_and_cancelled_there(
    slurm, cluster_file, pool_for, until, commands, monkeypatch
):
    """Several clusters need SLURM's database, so the commands here only act as if there were."""
    commands("sbatch", 'echo "$(env -u SBATCH_CLUSTERS $real "$@");$SBATCH_CLUSTERS"')
    there = '[ "$1" = --clusters=far ] && shift && echo "CLUSTER: far" && exec $real "$@"; exit 0'
    monkeypatch.setenv("SBATCH_CLUSTERS", "far")
    file = cluster_file(jobs=2, extra_directives=["--begin=now+1hour"])
    folder = commands("squeue", there) and commands("scancel", there)
    with pool_for(cluster=file) as pool:
        until(lambda: pool.watch() == "Waiting for workers: 2 pending (BeginTime).")
    for name in ("squeue", "scancel"):
        (folder / name).unlink()
    assert not slurm.live_jobs()


def test_a_refusal_after_the_preflight_is_an_error(slurm, cluster_file, pool_for, until):
    file = cluster_file(partition="nowhere")
    with pytest.raises(RunError, match="nvalid partition"), pool_for(cluster=file) as pool:
        until(forever, pool)


def test_jobs_that_die_at_start_show_their_log(slurm, cluster_file, pool_for, until, tmp_path):
    file = cluster_file(prologue=["echo 'module: python/3.99 not found'", "exit 1"])
    with (
        pytest.raises(RunError, match=r"(?s)exit code 1 \(FAILED on n\d.*python/3.99 not found"),
        pool_for(cluster=file) as pool,
    ):
        until(forever, pool)
    kept = [file.suffix for file in (tmp_path / "logs").glob("*/*")]
    assert kept == [".log"] * setbacks.FAILED_STARTS


def test_jobs_that_cannot_write_their_log_point_to_it(slurm, cluster_file, pool_for, until):
    file = cluster_file(jobs=4, extra_directives=["--output=/no/such/folder/log"])
    with (
        pytest.raises(RunError, match=r"left no log.*`log_directory`"),
        pool_for(cluster=file) as pool,
    ):
        until(forever, pool)


@pytest.mark.parametrize(
    ("module", "named"), [("fbia_dask.version", "fbia-dask"), ("distributed", "distributed")]
)
def test_a_worker_of_another_version_takes_no_task(
    slurm, cluster_file, pool_for, until, tmp_path, module, named
):
    (tmp_path / "sitecustomize.py").write_text(f"import {module}; {module}.__version__ = '0.0.1'")
    file = cluster_file(prologue=[f"export PYTHONPATH={tmp_path}"])
    cause = rf"^A worker on \S+ runs {named} 0\.0\.1, but this command has {named} \d"
    with pytest.raises(RunError, match=cause), pool_for(cluster=file) as pool:
        until(pool.client.submit(os.mkdir, tmp_path / "ran").done, pool)
    assert not (tmp_path / "ran").exists()


def test_an_adaptive_cluster_follows_the_work(
    slurm, cluster_file, pool_for, until, monkeypatch, caplog
):
    with pool_for(cluster=cluster_file(max_jobs=2, tls=False)) as pool:
        assert pool.watch() is None
        assert not slurm.live_jobs()
        futures = pool.client.map(time.sleep, [0.2] * 1000, pure=False)
        until(lambda: len(pool.client.nthreads()) == 2, pool)
        jobs = slurm.live_jobs()
        pool.client.cancel(futures)
        gap = time.monotonic() + 1
        until(lambda: time.monotonic() > gap, pool)
        assert slurm.live_jobs() == jobs

        monkeypatch.setattr(supervisor, "SURPLUS_SECONDS", 0)
        until(lambda: not slurm.live_jobs(), pool)
        future = pool.client.submit(os.getenv, "SLURM_JOB_ID")
        until(future.done, pool)
        assert future.result() not in jobs
    assert not [record for record in caplog.records if record.levelno >= logging.WARNING]
