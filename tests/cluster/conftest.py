import contextlib
import os
import random
import shutil
import socket
import subprocess
import tempfile
import time
from pathlib import Path

import pytest
import yaml

from fbia_dask.cluster.connect import connect
from fbia_dask.options.execution import Placement

MINISLURM = Path(__file__).parents[2] / ".ci" / "minislurm.sh"
NODES = 2


@pytest.fixture
def shared_file(tmp_path):
    file = tmp_path / "shared file"
    file.write_text("written by the driver")
    return file


@pytest.fixture
def pool_for(shared_file):
    return lambda client=None, **options: connect(
        Placement(**{"dashboard": "off"} | options), client, shared_file=shared_file
    )


@pytest.fixture(scope="session")
def until():
    """Poll for a condition, watching the pool as a run does. Returns the lines that it showed."""

    def wait(condition, pool=None, seconds=120):
        deadline, lines = time.monotonic() + seconds, []
        while not condition():
            assert time.monotonic() < deadline, f"still waiting; {lines[-1:]}"
            if pool and (line := pool.watch()):
                lines.append(line)
            time.sleep(0.1)
        return lines

    return wait


@pytest.fixture
def cluster_file(tmp_path):
    """Write a cluster file for one small job on loopback; None leaves a key out."""

    def write(base=None, **keys):
        base = base or {"cores": 1, "memory": "1G", "walltime": "10"}
        keys = base | {"interface": "lo", "log_directory": str(tmp_path / "logs")} | keys
        file = tmp_path / "cluster.yaml"
        file.write_text(yaml.safe_dump({k: v for k, v in keys.items() if v is not None}))
        return str(file)

    return write


@pytest.fixture
def commands(tmp_path, monkeypatch):
    """Put a shell script on the PATH. $real is the command that it hides, $state a folder."""
    folder = tmp_path / "bin"
    folder.mkdir()

    def install(name, body):
        real = shutil.which(name, path=path)
        (folder / name).write_text(f"#!/bin/bash\nreal={real} state={folder}\n{body}\n")
        (folder / name).chmod(0o700)
        return folder

    path = os.environ["PATH"]
    monkeypatch.setenv("PATH", f"{folder}:{path}")
    return install


@pytest.fixture
def quick_retries(monkeypatch):
    monkeypatch.setattr("fbia_dask.cluster.batch.submission._POLL_SECONDS", 0.3)
    monkeypatch.setattr("fbia_dask.cluster.jobs.setbacks.FIRST_PAUSE_SECONDS", 0.05)
    monkeypatch.setattr("fbia_dask.pipeline.running.runner._WATCH_SECONDS", 0.1)


def _free_ports(count):
    """The first of some consecutive ports, below those that the system hands out."""
    while True:
        first = random.SystemRandom().randrange(17000, 30000)
        with contextlib.suppress(OSError):
            for port in range(first, first + count):
                socket.create_server(("127.0.0.1", port)).close()
            return first


def _unavailable(reason):
    (pytest.fail if os.environ.get("FBIA_REQUIRE_SLURM") == "1" else pytest.skip)(reason)


@pytest.fixture(scope="session")
def slurm_configuration():
    path = os.environ["PATH"] + ":/usr/sbin"
    programs = ("sbatch", "slurmctld", "slurmd", "munged")
    if missing := [name for name in programs if not shutil.which(name, path=path)]:
        _unavailable(f"needs SLURM (Debian: slurm-wlm and munge); {missing[0]} is missing")
    # The nodes are declared large enough for the shipped examples.
    settings = {"NODES": NODES, "CPUS": 64, "MEM": 256000, "PORT": _free_ports(NODES + 1)}
    environment = os.environ | {name: str(value) for name, value in settings.items()}
    with tempfile.TemporaryDirectory(prefix="minislurm-", ignore_cleanup_errors=True) as folder:
        try:
            started = subprocess.run(
                [MINISLURM, "start", folder], env=environment, capture_output=True, text=True
            )
            if started.returncode:
                _unavailable(f"could not start SLURM: {started.stderr[-1500:]}")
            yield f"{folder}/slurm.conf"
        finally:
            subprocess.run([MINISLURM, "stop", folder], capture_output=True)


class Slurm:
    def run(self, *words, **keywords):
        words = list(map(str, words))
        return subprocess.run(words, capture_output=True, text=True, check=True, **keywords).stdout

    def jobs(self, *filters):
        return self.run("squeue", "--noheader", "--format=%i", *filters).split()

    def live_jobs(self):
        return self.jobs("--states=PENDING,RUNNING")


@pytest.fixture
def slurm(slurm_configuration, monkeypatch, until):
    """The tests' own SLURM. A test fails if it leaves a job behind."""
    for name in [name for name in os.environ if name.startswith(("SLURM_", "SBATCH_"))]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("SLURM_CONF", slurm_configuration)
    slurm = Slurm()
    yield slurm
    if left := slurm.live_jobs():
        slurm.run("scancel", *left)
    until(lambda: not slurm.jobs())
    assert not left
