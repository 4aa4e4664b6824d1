"""Is a worker fit for this run: does it run the driver's software, and see the store?

Dask compares versions too, but only warns, and only of workers that have already joined.
"""

import asyncio
import hashlib
import os
import socket
import sys
import time
from contextlib import suppress
from pathlib import Path

import distributed
from dask import __version__ as dask_version

from fbia_dask.version import __version__

_LOOKS = 6  # a network file system can fail for a moment, or take one to show a new file
_PAUSE_SECONDS = 0.5


def software() -> str:
    """All that must be the same on both ends for tasks and messages to be understood."""
    python = "{}.{}".format(*sys.version_info)
    return (
        f"fbia-dask {__version__}, Python {python}, dask {dask_version}, "
        f"distributed {distributed.__version__}"
    )


def expectation(shared_file: Path) -> tuple[str, str, str]:
    """What the driver expects of each worker, as the arguments of `find_fault`."""
    for _ in range(_LOOKS):
        with suppress(OSError):
            return software(), str(shared_file.absolute()), _digest(shared_file)
        time.sleep(_PAUSE_SECONDS)
    return software(), str(shared_file.absolute()), _digest(shared_file)


async def find_fault(expected: str, shared_file: str, digest: str) -> str | None:
    """On a worker: what makes it unfit, and the remedy."""
    return other_software(expected) or await unseen_store(shared_file, digest)


def other_software(expected: str) -> str | None:
    ours, theirs = software().split(", "), expected.split(", ")
    if ours == theirs:
        return None
    here = " and ".join(entry for entry in ours if entry not in theirs)
    there = " and ".join(entry for entry in theirs if entry not in ours)
    return (
        f"A worker on {socket.gethostname()} runs {here}, but this command has {there}. "
        "Give the workers the same Python environment."
    )


async def unseen_store(shared_file: str, digest: str) -> str | None:
    file = Path(shared_file)
    for _ in range(_LOOKS):
        for folder in reversed(file.parents):
            with suppress(OSError):
                os.scandir(folder).close()  # makes an NFS client refresh its view of the folder
        with suppress(OSError):
            if _digest(file) == digest:
                return None
        await asyncio.sleep(_PAUSE_SECONDS)
    return (
        f"A worker on {socket.gethostname()} does not see the store: {file} is missing, unreadable "
        "or different there. Put the store on a file system that all nodes, and any container, "
        "see under the same path."
    )


def _digest(file: Path) -> str:
    return hashlib.sha256(file.read_bytes()).hexdigest()
