import os
from types import SimpleNamespace

import pytest

from fbia_dask.cluster.connect import Capacity, capacity, preflight
from fbia_dask.cluster.runtime import capacity as probing
from fbia_dask.errors import InputError
from fbia_dask.options.execution import Placement

GIB = 2**30


@pytest.fixture
def machine(tmp_path, monkeypatch):
    """16 usable CPUs and 64 GiB, under the given cgroup files and SLURM variables."""
    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: set(range(16)), raising=False)
    monkeypatch.setattr("psutil.virtual_memory", lambda: SimpleNamespace(total=64 * GIB))
    monkeypatch.setattr(probing, "_MEMBERSHIP", tmp_path / "cgroup")
    monkeypatch.setattr(probing, "_HIERARCHY", tmp_path)
    for name in [name for name in os.environ if name.startswith("SLURM_")]:
        monkeypatch.delenv(name)

    def arrange(files, **slurm):
        for name, content in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{content}\n")
        for name, value in slurm.items():
            monkeypatch.setenv(f"SLURM_{name}", str(value))

    return arrange


VERSION_2 = {
    "cgroup": "0::/job/step",
    "job/cpu.max": "250000 100000",
    "job/memory.max": 4 * GIB,
    "job/step/cpu.max": "max 100000",
    "job/step/memory.max": "max",
}
VERSION_1 = {
    "cgroup": "4:memory:/job\n3:cpu,cpuacct:/job",
    "cpu,cpuacct/cpu.cfs_quota_us": -1,
    "cpu,cpuacct/cpu.cfs_period_us": 100000,
    "cpu,cpuacct/job/cpu.cfs_quota_us": 200000,
    "cpu,cpuacct/job/cpu.cfs_period_us": 100000,
    "memory/memory.limit_in_bytes": 2**63 - 4096,
    "memory/job/memory.limit_in_bytes": 2 * GIB,
}


@pytest.mark.parametrize(
    ("files", "slurm", "cpus", "gibibytes"),
    [
        ({}, {}, 16, 64),
        (VERSION_2, {}, 3, 4),
        (VERSION_1, {}, 2, 2),
        ({}, {"CPUS_PER_TASK": 4, "CPUS_ON_NODE": 8, "MEM_PER_NODE": 8192}, 4, 8),
        ({}, {"CPUS_ON_NODE": 6, "MEM_PER_CPU": 1024}, 6, 6),
        ({}, {"CPUS_ON_NODE": 32, "MEM_PER_NODE": 0}, 16, 64),
    ],
)
def test_the_tightest_limit_sizes_the_local_cluster(machine, files, slurm, cpus, gibibytes):
    machine(files, **slurm)
    assert capacity(Placement()) == Capacity(1, cpus, gibibytes * GIB, in_process=True)


@pytest.mark.parametrize(
    ("variables", "cpus"),
    [
        ({"NSLOTS": 1}, 1),
        ({"NSLOTS": 12, "PE_HOSTFILE": "hosts"}, 5),
        ({"PBS_JOBID": "7.pbs", "NCPUS": 2}, 2),
        ({"PBS_JOBID": "7.torque", "PBS_NUM_PPN": 3}, 3),
        ({"NCPUS": 2}, 16),
        ({"LSB_DJOB_NUMPROC": 10, "LSB_MCPU_HOSTS": "a 4 b 6 "}, 4),
    ],
)
def test_a_job_of_another_system_keeps_to_its_slots(
    machine, monkeypatch, tmp_path, variables, cpus
):
    machine({"hosts": "a 5 all.q@a UNDEFINED\nb 7 all.q@b UNDEFINED"})
    monkeypatch.chdir(tmp_path)
    for name, value in variables.items():
        monkeypatch.setenv(name, str(value))
    assert capacity(Placement()).threads_per_worker == cpus


def test_the_limit_of_open_files_is_raised_or_the_run_refused(monkeypatch):
    limits = [1024, 4096]
    monkeypatch.setattr("resource.getrlimit", lambda _: tuple(limits))
    monkeypatch.setattr("resource.setrlimit", lambda _, new: limits.__setitem__(slice(None), new))
    preflight(Placement(workers=400, processes=True, dashboard="off"))
    assert 4 * 400 < limits[0] <= limits[1] == 4096
    with pytest.raises(InputError, match=r"allows 4,096\. Use at most 992 workers"):
        preflight(Placement(workers=1000, processes=True, dashboard="off"))


def test_processes_share_the_memory(machine):
    assert capacity(Placement(workers=4, processes=True)) == Capacity(4, 1, 16 * GIB)


@pytest.mark.parametrize(
    ("memory", "gibibytes"), [({"MEM_PER_CPU": 1024}, 2), ({"MEM_PER_NODE": 12288}, 3)]
)
def test_ranks_share_their_node(machine, cluster_file, memory, gibibytes):
    machine({}, NTASKS=23, CPUS_PER_TASK=2, TASKS_PER_NODE="4(x5),3", **memory)
    placement = Placement(cluster=cluster_file({"mode": "allocation"}))
    assert capacity(placement) == Capacity(22, 2, gibibytes * GIB)
