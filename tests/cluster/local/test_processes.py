"""Local worker processes, and with them the supervisor that SLURM jobs share."""

import os
import signal
import subprocess
import sys
from contextlib import suppress

import psutil
import pytest
from distributed import Client

from fbia_dask.cluster.jobs import setbacks
from fbia_dask.cluster.jobs.worker import WorkerCommand
from fbia_dask.errors import RunError
from fbia_dask.options.execution import Placement
from fbia_dask.pipeline.driver.execute import running
from fbia_dask.pipeline.running.runner import Tasks
from fbia_dask.store.lease import lease


def is_gone(pid):
    with suppress(psutil.NoSuchProcess):
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    return True


def test_workers_use_tls_and_one_blas_thread_and_end_with_the_run(pool_for, until, capfd):
    with pool_for(workers=2, processes=True) as pool:
        until(lambda: len(pool.client.nthreads()) == 2, pool)
        pids = pool.client.run(os.getpid)
        assert len({*pids.values(), os.getpid()}) == 3
        for address, pid in pids.items():
            ports = [one for one in psutil.Process(pid).net_connections() if not one.raddr]
            assert [f"tls://{one.laddr.ip}:{one.laddr.port}" for one in ports] == [address]
            assert address.startswith("tls://127.0.0.1:")
        assert pool.client.submit(os.getenv, "OPENBLAS_NUM_THREADS").result() == "1"
        assert isinstance(pool.client.submit(int, "x").exception(), ValueError)
        with pytest.raises(OSError):
            plain = pool.client.scheduler.address.replace("tls", "tcp")
            Client(plain, timeout=0.3, set_as_default=False)
    assert all(map(is_gone, pids.values()))
    assert capfd.readouterr().err == ""


def test_a_task_outlives_more_worker_deaths_than_dask_allows(pool_for, until, tmp_path, caplog):
    def die_four_times():
        deaths = len(list(tmp_path.glob("death*")))
        if deaths < 4:
            (tmp_path / f"death{deaths}").touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return deaths

    with pool_for(workers=1, processes=True) as pool:
        future = pool.client.submit(die_four_times)
        lines = until(future.done, pool)
        assert future.result() == 4
    assert caplog.text.count("was lost: it was killed") == 4
    assert lines[0].startswith("Waiting for workers")


def test_workers_that_keep_dying_end_the_run_with_their_cause(tmp_path, monkeypatch):
    monkeypatch.setattr("fbia_dask.cluster.runtime.servers.ALLOWED_FAILURES", 1)
    placement = Placement(workers=1, processes=True, dashboard="off")
    with (
        pytest.raises(RunError, match=r"keep dying.*stopped by SIGUSR1") as caught,
        lease(tmp_path) as writer,
        running(placement, None, writer) as runner,
    ):
        runner.run(Tasks("crash", "crash", signal.raise_signal, [(signal.SIGUSR1,)]))
    assert "memory" not in str(caught.value)


def test_a_worker_that_sees_another_file_is_refused(pool_for, until, shared_file, monkeypatch):
    monkeypatch.setattr(setbacks, "FAILED_STARTS", 1)
    with (
        pytest.raises(RunError, match="does not see the store"),
        pool_for(workers=1, processes=True) as pool,
    ):
        shared_file.write_text("not what the driver wrote")
        until(lambda: False, pool)


def test_failing_starts_do_not_stop_a_run_that_has_a_worker(pool_for, until, monkeypatch, caplog):
    launched = []

    def break_launches():
        def words(*arguments):
            launched.append(1)
            return ["sh", "-c", "echo broken node; exit 3"]

        monkeypatch.setattr(WorkerCommand, "words", words)

    with pool_for(workers=2, processes=True) as pool:
        until(lambda: len(pool.client.nthreads()) == 2, pool)
        break_launches()
        monkeypatch.setattr(setbacks, "FIRST_PAUSE_SECONDS", 3600)
        os.kill(min(pool.client.run(os.getpid).values()), signal.SIGKILL)
        until(lambda: "Some workers do not start" in caplog.text, pool)
        assert "broken node" in caplog.text
        for _ in range(5):
            assert pool.watch() is None
            assert pool.client.submit(abs, -1, pure=False).result() == 1
        assert len(launched) == 1

        monkeypatch.undo()
        os.kill(min(pool.client.run(os.getpid).values()), signal.SIGKILL)
        until(lambda: caplog.text.count("was lost") == 2, pool)
        until(lambda: len(pool.client.nthreads()) == 2, pool)


def test_workers_of_a_killed_driver_end_in_the_middle_of_a_task(shared_file, tmp_path, until):
    # A script without a main guard, which multiprocessing would run again in each worker.
    (tmp_path / "driver.py").write_text(f"""
import os, time
from pathlib import Path
from fbia_dask.cluster.connect import Placement, connect
placement = Placement(workers=1, processes=True, dashboard="off")
with connect(placement, shared_file=Path({str(shared_file)!r})) as pool:
    pid = pool.client.submit(os.getpid).result()
    future = pool.client.submit(time.sleep, 600)
    print(pid, flush=True)
    future.result()
""")
    command, environment = [sys.executable, "driver.py"], os.environ | {"TMPDIR": str(tmp_path)}
    with subprocess.Popen(command, cwd=tmp_path, env=environment, stdout=subprocess.PIPE) as driver:
        try:
            worker = int(driver.stdout.readline())
        finally:
            driver.kill()
    until(lambda: is_gone(worker))
