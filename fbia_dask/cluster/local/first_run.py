"""Before a machine's first analysis, compile the kernels of all the usual options.

Numba compiles one kernel at a time in a process, so two processes share the work.
"""

import os
import subprocess
import sys
import tempfile
from contextlib import ExitStack

from fbia_dask.cluster.runtime.blas import ONE_THREAD
from fbia_dask.method.kernels.compiled import cache_folder
from fbia_dask.notices import logger
from fbia_dask.version import __version__

_REHEARSAL = ("-m", "fbia_dask.cli.rehearsal")
_PARTS = ("robust", "defaults")


def compile_usual_kernels(cpus: int) -> None:
    """Compile once for each release and cache. If this fails, kernels compile on first use."""
    if (cache := cache_folder()) is None:
        return
    claim = cache / f"rehearsed-{__version__}"
    try:
        claim.touch(exist_ok=False)  # first, or the rehearsal's own analyses would start more
    except OSError:
        return
    logger.info("Compiling kernels for this CPU, once. This takes about half a minute.")
    try:
        _rehearse([[part] for part in _PARTS] if cpus > 1 else [list(_PARTS)])
    except OSError:
        logger.debug("The kernels could not be compiled ahead", exc_info=True)
    except BaseException:
        claim.unlink(missing_ok=True)
        raise


def _rehearse(shares: list[list[str]]) -> None:
    environment = os.environ | ONE_THREAD | {"PYTHONPATH": os.pathsep.join(sys.path)}
    with tempfile.TemporaryDirectory(prefix="fbia-") as folder, ExitStack() as stack:
        processes = []
        for parts in shares:
            words, nowhere = [sys.executable, "-P", *_REHEARSAL, folder, *parts], subprocess.DEVNULL
            process = subprocess.Popen(
                words, stdin=nowhere, stdout=nowhere, stderr=nowhere, env=environment
            )
            processes.append(stack.enter_context(process))
            stack.callback(process.kill)
        for process in processes:
            process.wait()
