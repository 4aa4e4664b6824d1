import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import numba
import pytest

from fbia_dask.method.kernels import compiled

COUNT = """
import numpy as np
from fbia_dask.method.testing import histogram
counts = histogram.count_scores(np.ones(3), two_sided=True)
print(counts[512], len(histogram._count.stats.cache_hits))
"""


@pytest.fixture
def unwritable(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "file" / "cache"))
    return tmp_path / "file"


def test_without_a_home_the_cache_is_a_private_temporary_folder(unwritable, monkeypatch, tmp_path):
    monkeypatch.setattr(compiled.tempfile, "gettempdir", lambda: str(tmp_path))
    home = compiled.cache_folder.__wrapped__().parent
    assert home.parent == tmp_path
    assert home.stat().st_mode & 0o077 == 0


def test_with_nowhere_to_write_kernels_still_run(unwritable, monkeypatch):
    monkeypatch.setattr(compiled.tempfile, "gettempdir", lambda: str(unwritable))
    monkeypatch.setattr(compiled, "cache_folder", compiled.cache_folder.__wrapped__)
    assert compiled.cache_folder() is None
    assert compiled.kernel(lambda x: x + 1)(1) == 2


def test_threads_that_make_kernels_at_once_all_cache_them_in_our_folder(monkeypatch):
    def slow_cache(function):
        time.sleep(0.05)
        return numba.config.CACHE_DIR

    monkeypatch.setattr(compiled, "_Cache", slow_cache)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    with ThreadPoolExecutor(3) as threads:
        folders = {each._cache for each in threads.map(compiled.kernel, [lambda x: x] * 3)}
    assert folders == {str(compiled._folder_of(__name__))} and numba.config.CACHE_DIR == ""


def test_workers_that_compile_at_once_leave_a_usable_cache(tmp_path):
    def start():
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
        return subprocess.Popen(
            [sys.executable, "-c", COUNT], env=environment, stdout=subprocess.PIPE, text=True
        )

    workers = [start() for _ in range(6)]
    assert [worker.communicate()[0].split()[0] for worker in workers] == ["3"] * 6
    assert start().communicate()[0].split() == ["3", "1"]


def test_a_kernels_cache_follows_what_it_imports_and_nothing_else():
    sources = {
        name.rpartition(".")[2] for name in compiled._sources("fbia_dask.method.scoring.psi")
    }
    assert {"psi", "cholesky", "standardise", "lanes", "pvalues"} <= sources
    assert "forward" not in sources
    assert "fbia_dask.method.integration.tallies" in compiled._sources(
        "fbia_dask.method.integration.jumps"
    )


def test_a_cache_that_is_full_or_torn_is_no_error(tmp_path):
    def run(code):
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
        return subprocess.check_output([sys.executable, "-c", code], env=environment, text=True)

    limit = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (5000, 5000))"
    assert run(limit + COUNT).split() == ["3", "0"]
    (index,) = tmp_path.rglob("*.nbi")
    assert not list(tmp_path.rglob("*.nbc"))
    index.write_bytes(index.read_bytes()[:30])
    assert run(COUNT).split() == ["3", "0"]
