import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import settings

from fbia_dask.cluster.local.first_run import compile_usual_kernels
from fbia_dask.cluster.runtime.capacity import usable_cpus

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


def pytest_configure():
    """A script's background job ignores SIGINT, and nohup SIGHUP. Our children would inherit it."""
    stops = (signal.SIGINT, signal.SIGQUIT, signal.SIGTERM, signal.SIGHUP)
    signal.pthread_sigmask(signal.SIG_UNBLOCK, stops)
    for number in stops:
        if signal.getsignal(number) == signal.SIG_IGN:
            usual = signal.default_int_handler if number == signal.SIGINT else signal.SIG_DFL
            signal.signal(number, usual)


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_setupnodes():
    """Compile once, before the test processes start. Each would otherwise do it for itself."""
    compile_usual_kernels(usable_cpus())


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_auto_num_workers():
    """One more than the cores, since the tests of clusters mostly wait for their jobs."""
    return usable_cpus() + 1


@pytest.fixture(scope="session")
def shared_data():
    """Real studies whose licences keep them out of the repository."""
    folder = Path(__file__).parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("needs ../shared/data, which is not distributed with the project")
    return folder


@pytest.fixture(scope="session")
def reference():
    """Load inputs and outputs of the authors' R package by name."""
    return lambda name: dict(np.load(Path(__file__).parent / "data" / "reference" / f"{name}.npz"))


@pytest.fixture(scope="session")
def fbia():
    """Run the command as a user would; fail the test unless it exits with `expect`."""

    def run(*arguments, expect=0, **keywords):
        command = [sys.executable, "-m", "fbia_dask", *map(str, arguments)]
        done = subprocess.run(command, capture_output=True, text=True, **keywords)
        assert done.returncode == expect, done.stderr
        assert "Traceback" not in done.stderr, done.stderr
        return done

    return run
