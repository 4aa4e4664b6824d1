"""Grid Engine for real. For the others, job scripts and commands that answer as theirs do."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

import fbia_dask
from fbia_dask.cluster.batch.config import read_config
from fbia_dask.cluster.batch.submission import _SYSTEMS
from fbia_dask.cluster.connect import capacity, preflight
from fbia_dask.cluster.jobs.state import JobState
from fbia_dask.errors import InputError, RunError
from fbia_dask.options.execution import Placement
from tests.pipeline.helpers import assert_same, fit, frames

MINISGE = Path(__file__).parents[4] / ".ci" / "minisge.sh"
JOB = {"cores": 4, "memory": "8G", "walltime": "1-02:30:00", "account": "lab"}

DIRECTIVES = {
    "pbs": "#PBS -q long|#PBS -A lab|#PBS -l select=1:ncpus=4:mem=8192MB|#PBS -l walltime=26:30:00|"
    "#PBS -V",
    "lsf": '#BSUB -q long|#BSUB -P "lab"|#BSUB -n 4|#BSUB -R "span[hosts=1]"|#BSUB -W 26:30',
    "sge": "#$ -q long|#$ -P lab|#$ -pe smp 4|#$ -l mem_free=2048M|#$ -l h_rt=26:30:00|#$ -V",
    "htcondor": "#CONDOR accounting_group = lab|#CONDOR MY.DaskWorkerCores = 4|#CONDOR queue|"
    "#CONDOR MY.DaskWorkerMemory = 8589934592|#CONDOR should_transfer_files = NO",
}


@pytest.mark.parametrize("system", DIRECTIVES)
def test_a_job_script_asks_for_what_the_file_says_and_runs_here(
    system, cluster_file, tmp_path, monkeypatch
):
    (here := tmp_path / "my study").mkdir()
    monkeypatch.chdir(here)
    keys = {"partition": None if system == "htcondor" else "long", "prologue": ["pwd"]}
    file = cluster_file(JOB, system=system, python="echo", **keys)
    script = capacity(Placement(cluster=file)).job_script
    assert set(DIRECTIVES[system].split("|")) <= set(script.partition("\n\n")[0].splitlines())
    (tmp_path / "logs" / "RUN").mkdir(parents=True)
    subprocess.run(["bash"], input=script, text=True, cwd="/", check=True)
    log = (tmp_path / "logs" / "RUN" / "worker-NAME.log").read_text()
    assert log.startswith(f"{here}\n-P -m fbia_dask.cluster.jobs.worker SCHEDULER")


def test_the_example_is_for_grid_engine():
    example = MINISGE.parents[1] / "cluster_configs" / "grid-engine.yaml"
    assert "#$ -pe smp 8\n" in capacity(Placement(cluster=example)).job_script


def test_a_sites_own_names_replace_ours(cluster_file):
    keys = {"skip_directives": ["-pe smp", "mem_free"], "extra_directives": ["-pe threads 4"]}
    script = capacity(Placement(cluster=cluster_file(JOB, system="sge", **keys))).job_script
    assert [line for line in script.splitlines() if "-pe " in line] == ["#$ -pe threads 4"]
    assert "mem_free" not in script


def test_what_would_fail_later_is_refused_first(cluster_file, tmp_path, monkeypatch):
    file = cluster_file(JOB, system="pbs", log_directory=str(tmp_path / "a:b"))
    with pytest.raises(InputError, match="without spaces and punctuation"):
        preflight(Placement(cluster=file, dashboard="off"))
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(InputError, match="LSF's bsub, which is not on the PATH"):
        preflight(Placement(cluster=cluster_file(JOB, system="lsf"), dashboard="off"))


# The answer to a submission, its id, a table of jobs 11 to 13, and the complaint about job 14.
ANSWERS = {
    "pbs": (
        "11.pbs01.example",
        "11.pbs01.example",
        "Job id Name User Time Use S Queue\n---- ----\n11.pbs01.ex* fbia-worker me 0 Q long\n"
        "12.pbs01 fbia-worker me 00:00:03 R long\n13.pbs01 fbia-worker me 0 H long",
        "qstat: 14.pbs01 Job has finished, use -x or -H to obtain historical job information",
    ),
    "lsf": (
        "Job <11> is submitted to queue <long>.",
        "11",
        "JOBID USER STAT QUEUE FROM_HOST\n11 me PEND long login\n12 me RUN long login n1\n  n1\n"
        "13 me PSUSP long login",
        "Job <14> is not found",
    ),
    "htcondor": ("1 job(s) submitted to cluster 11.", "11", "11 1\n12 2\n13 5", ""),
}


@pytest.mark.parametrize("name", ANSWERS)
def test_a_systems_answers_are_understood(name, cluster_file, commands, tmp_path):
    answer, first, table, complaint = ANSWERS[name]
    system = _SYSTEMS[name](read_config(cluster_file(JOB, system=name)))
    state = commands(system.submit_command, f"cat >$state/sent; echo '90% full\n{answer}'")
    commands(system.queue_command, f"echo '{table}'; echo '{complaint}' >&2; [ -z '{complaint}' ]")
    commands(system.cancel_command, "exit 1")
    script = system.script(["true"], log := tmp_path / "worker.log")
    assert system.submit(script, log) == first
    if name == "htcondor":
        assert (tmp_path / "worker.sh").read_text() == script
        sent = (state / "sent").read_text().splitlines()
        assert any(line.startswith("getenv = PATH, ") for line in sent)
        assert f"Executable = {tmp_path}/worker.sh" in sent
        assert [line for line in sent if " = " not in line] == ["queue"] == sent[-1:]
    else:
        assert (state / "sent").read_text() == script
    phases = [one.phase for one in system.states([first, "12", "13", "14"]).values()]
    assert phases == ["waiting", "starting", "held", "ended"]
    system.cancel(["14"])
    with pytest.raises(RunError):
        system.cancel(["12", "14"])
    commands(system.queue_command, "echo 'cannot connect to server' >&2; exit 1")
    with pytest.raises(RunError, match="cannot connect"):
        system.states(["12"])


@pytest.mark.parametrize(
    ("setting", "per_core", "limit", "reserved"),
    [
        ('LSF_UNIT_FOR_LIMITS="MB"', "N", 8192, 8192),
        ("LSF_UNIT_FOR_LIMITS=MB\nLSF_UNIT_FOR_LIMITS = 'GB'", "Y", 8, 2),
        ("#LSF_UNIT_FOR_LIMITS=GB", "N", 8 * 2**20, 8192),
    ],
)
def test_lsf_limits_and_reserves_memory_in_the_sites_unit(
    cluster_file, commands, tmp_path, monkeypatch, setting, per_core, limit, reserved
):
    (tmp_path / "lsf.conf").write_text(setting)
    monkeypatch.setenv("LSF_ENVDIR", str(tmp_path))
    commands("bparams", f"echo '  RESOURCE_RESERVE_PER_TASK = {per_core}'")
    lines = capacity(Placement(cluster=cluster_file(JOB, system="lsf"))).job_script.splitlines()
    assert {f"#BSUB -M {limit}", f'#BSUB -R "rusage[mem={reserved}]"'} <= set(lines)


@pytest.mark.parametrize(
    ("version", "asked"),
    [
        ("echo 'Version: 6.1.3' >&2", "nodes=1:ppn=4,mem=8192mb"),
        ("echo 'pbs_version = 20.0.0'", "select=1:ncpus=4:mem=8192MB"),
    ],
)
def test_torque_is_asked_in_its_own_words(cluster_file, commands, version, asked):
    commands("qstat", version)
    lines = capacity(Placement(cluster=cluster_file(JOB, system="pbs"))).job_script.splitlines()
    assert [line for line in lines if "mem=" in line] == [f"#PBS -l {asked}"]


REASONS = {
    "pbs": ("11.a x me 0 Q long", "    comment = Too few no\n\tdes\n    etime = 1"),
    "lsf": ("11 me PEND long", " PENDING REASONS:\n Too few nodes;\n\n SCHEDULING PARAMETERS:"),
    "sge": ("11 0.5 x me qw", "job_number: 11\nscheduling info:      Too few nodes"),
    "htcondor": ("11 1 undefined undefined", "Too few nodes"),
}


@pytest.mark.parametrize("name", REASONS)
def test_the_queues_reason_is_given(name, cluster_file, commands):
    (table, why), system = (
        REASONS[name],
        _SYSTEMS[name](read_config(cluster_file(JOB, system=name))),
    )
    body = f"case $* in -[flj]*|*Rej*) echo '{why}';; *) echo '{table}';; esac"
    commands(system.queue_command, body)
    assert system.states(["11"])["11"].detail.endswith(": Too few nodes)")


def test_a_job_that_htcondor_holds_for_a_fault_is_over(cluster_file, commands):
    system = _SYSTEMS["htcondor"](read_config(cluster_file(JOB, system="htcondor")))
    commands("condor_q", "case $* in *Hold*) echo '1 5 34 Over its memory\n2 5 1 By hand';; esac")
    assert list(system.states(["1", "2"]).values()) == [
        JobState("ended", "it was held (Over its memory)"),
        JobState("held", "held (By hand)"),
    ]


# The first job's node is broken, and the second job is deleted when it has done a tile.
ON_GRID_ENGINE = """
import subprocess, sys
from fbia_dask.store import journal
from tests.pipeline.helpers import fit, frames

append, events = journal.append, [lambda: subprocess.run(["qdel", "2"], check=True)]
def watched(folder, receipts):
    append(folder, receipts)
    if events and folder.name.startswith("score"):
        events.pop()()
        while b"fbia" in subprocess.check_output("qstat"):
            subprocess.run(["sleep", "0.2"])
journal.append = watched
fit(frames(), store=sys.argv[1], cluster=sys.argv[2], tile_size=16)
assert subprocess.check_output(["qstat", "-s", "p"]) == b""
"""


def test_a_run_on_grid_engine_outlasts_a_failed_and_a_deleted_job(
    cluster_file, tmp_path, monkeypatch
):
    if not Path(os.environ.get("GRID_ENGINE", "/opt/fbia-gridengine")).is_dir():
        pytest.skip("needs Grid Engine: `.ci/minisge.sh fetch`")
    if subprocess.run([MINISGE, "probe"], capture_output=True).returncode:
        pytest.skip("Grid Engine is run in namespaces, which cannot be made here")
    keys = {
        "cores": 2,
        "walltime": "00:10:00",
        "prologue": ["[ $JOB_ID != 1 ] || exec echo $GREETING"],
    }
    words = [sys.executable, "-c", ON_GRID_ENGINE, tmp_path / "s.zarr"]
    words += [cluster_file(system="sge", **keys)]
    monkeypatch.setenv("GREETING", "oops")  # which reaches the jobs
    done = subprocess.run(
        [MINISGE, "run", *words], capture_output=True, text=True, cwd=MINISGE.parents[1]
    )
    assert done.returncode == 0, done.stderr
    assert "Grid Engine job 1 brought no worker" in done.stderr
    assert "    oops" in done.stderr
    assert "Grid Engine job 2 was lost" in done.stderr
    assert_same(fbia_dask.open_result(tmp_path / "s.zarr"), fit(frames(), tile_size=16))
