"""Runs on a real SLURM that meet a site's everyday events, and still give the local edges."""

import shutil
import sys

import pytest

from fbia_dask.cluster.jobs import supervisor
from fbia_dask.store import journal
from tests.pipeline.helpers import assert_same, fit, frames

pytestmark = [pytest.mark.xdist_group("slurm"), pytest.mark.usefixtures("quick_retries")]


@pytest.fixture(scope="module")
def expected():
    return fit(frames(), tile_size=16)


@pytest.fixture
def run(slurm, cluster_file, expected, tmp_path, monkeypatch):
    """`midway` is called once, when the first tile is done, and holds the driver up meanwhile."""

    def check(midway=None, **keys):
        append, events = journal.append, [midway] * bool(midway)

        def watched(folder, receipts):
            append(folder, receipts)
            if events and folder.name.startswith("score"):
                events.pop()()

        monkeypatch.setattr(journal, "append", watched)
        store, file = tmp_path / "s.zarr", cluster_file(**keys)
        assert_same(fit(frames(), store=store, tile_size=16, cluster=file), expected)
        assert not events

    return check


def test_the_one_job_that_a_site_allows_is_replaced_at_its_wall_time(
    run, slurm, commands, until, caplog
):
    refuse = "echo 'sbatch: error: QOSMaxSubmitJobPerUserLimit' >&2; exit 1"
    limit = f'exec 9>$state/lock; flock 9; [ -z "$(squeue -h)" ] || {{ {refuse}; }}; $real "$@"'
    commands("sbatch", limit)

    def time_runs_out():
        (job,) = slurm.live_jobs()
        # SLURM refuses a time in the past, which "now" is if the second turns on the way.
        slurm.run("scontrol", "update", f"JobId={job}", "EndTime=now+3")
        until(lambda: not slurm.live_jobs())

    run(time_runs_out, jobs=4)
    assert "was lost: it reached its `walltime` (TIMEOUT on n" in caplog.text
    assert caplog.text.count("QOSMaxSubmitJobPerUserLimit") == 1


def test_sbatch_refuses_for_a_while_when_the_only_worker_is_lost(
    run, slurm, commands, until, caplog
):
    refuse = "echo 'sbatch: error: The filter is having a bad day' >&2; exit 1"
    state = commands(
        "sbatch", f'for f in $state/no*; do rm $f 2>&- && {{ {refuse}; }}; done; $real "$@"'
    )

    def lose_the_worker():
        for count in range(5):
            (state / f"no{count}").touch()
        slurm.run("scancel", *slurm.live_jobs())
        until(lambda: not slurm.jobs())

    run(lose_the_worker)
    assert not list(state.glob("no*"))
    assert "was lost: it was cancelled (CANCELLED on n" in caplog.text


def test_a_job_waits_for_the_one_of_its_partitions_that_it_fits(run, slurm, commands, monkeypatch):
    monkeypatch.setitem(supervisor.PATIENCE_SECONDS, "stuck", 0)
    slurm.run("scontrol", "create", "PartitionName=busy", "Nodes=ALL", "State=DOWN")
    # The partition opens once the driver has been given the other one's reason three times.
    state = commands(
        "squeue",
        """$real "$@" | tee -a $state/said
        [ $(grep -cE 'TimeLimit|Config' $state/said) != 3 ] ||
            scontrol update PartitionName=busy State=UP""",
    )
    run(partition="busy,short")
    assert (state / "said").read_text().count("PENDING") >= 3


def test_the_submit_folder_and_the_environment_do_not_mislead_workers(run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("random", "json"):
        (tmp_path / f"{name}.py").write_text("raise SystemExit('a script of the user')")
    settings = {"PARTITION": "nowhere", "MEM_PER_CPU": "9T", "ARRAY_INX": "1-3", "WAIT": "1"}
    for name, value in settings.items():
        monkeypatch.setenv(f"SBATCH_{name}", value)
    run(partition="main", cores=2, processes=2, memory="2G")


@pytest.mark.skipif(not shutil.which("faketime"), reason="needs Debian's faketime")
def test_a_worker_behind_a_command_with_a_slow_clock_and_no_environment(run):
    bare = "env -i PATH=/usr/bin:/bin HOME=$HOME FAKETIME_DONT_FAKE_MONOTONIC=1 NO_FAKE_STAT=1"
    run(python=f"{bare} faketime -f -10m {sys.executable}")
