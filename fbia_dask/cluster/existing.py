"""A cluster that somebody else started: `--scheduler`, `--scheduler-file` and `client=`."""

import json
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from distributed import Client
from distributed.versions import get_versions

from fbia_dask.cluster.runtime.capacity import Capacity
from fbia_dask.cluster.runtime.closing import closing_quietly
from fbia_dask.cluster.runtime.quiet import quiet_dask
from fbia_dask.errors import InputError
from fbia_dask.notices import logger
from fbia_dask.options.execution import Placement

_CONNECT_SECONDS = 8
_FILE_SECONDS = 30  # a script may have started the scheduler only a line earlier


def check_client(client: object, placement: Placement) -> None:
    for name in ("workers", "processes", "scheduler", "scheduler_file", "cluster"):
        if getattr(placement, name):
            raise InputError(f"With client=, leave out {name}.")
    if not isinstance(client, Client):
        raise InputError(
            f"client must be a distributed.Client, not {type(client).__name__}. "
            "For a cluster, pass Client(cluster); for an address, use scheduler=."
        )
    if client.asynchronous:
        raise InputError("client is asynchronous. Pass one made without asynchronous=True.")
    if client.status != "running":
        raise InputError(f"client is {client.status}. Pass a connected one.")
    _check_versions(client)


def _check_versions(client: Client) -> None:
    """Check the scheduler's versions. It needs only Dask. Workers are checked on arrival."""
    ours, theirs = get_versions()["packages"], client.sync(client.scheduler.versions)["packages"]
    for name in ("dask", "distributed"):
        if ours[name] != theirs[name]:
            raise InputError(
                f"The Dask scheduler runs {name} {theirs[name]}, but this command has "
                f"{ours[name]}. Start the scheduler from the same Python environment."
            )


def _address_in(file: Path) -> str:
    """Read the address in a scheduler file. Dask would wait for ever if its name were mistyped."""
    deadline, announced = time.monotonic() + _FILE_SECONDS, False
    while True:
        try:
            text = file.read_bytes()
            if text:
                return str(json.loads(text)["address"])
            problem = "it is empty"
        except (ValueError, KeyError, TypeError, IsADirectoryError):
            problem, deadline = "it names no address", min(deadline, time.monotonic() + 1)
        except OSError as error:
            problem = str(error.strerror)
        if time.monotonic() > deadline or not file.parent.is_dir():
            raise InputError(
                f"Cannot use the scheduler file {file}: {problem}. Give the file that "
                "`dask scheduler --scheduler-file` has written."
            )
        if not announced:
            logger.info(f"Waiting for a Dask scheduler to write {file}.")
        announced = True
        time.sleep(0.2)


@contextmanager
def reach(placement: Placement) -> Iterator[Client]:
    """TLS credentials, if the scheduler wants them, come from Dask's own configuration."""
    address = placement.scheduler or _address_in(Path(placement.scheduler_file or "").expanduser())
    with quiet_dask():
        try:
            client = Client(address, set_as_default=False, timeout=_CONNECT_SECONDS)
        except (OSError, ValueError, TypeError, RuntimeError) as error:
            raise InputError(
                f"Cannot connect to a Dask scheduler at {address}: {error}. Check that it is "
                "running and that the address is right, as in tcp://HOST:8786; "
                "tls:// also needs certificates in Dask's configuration."
            ) from None
        with closing_quietly(client.close):
            _check_versions(client)
            yield client


def announce_dashboard(client: Client) -> None:
    with suppress(KeyError):  # it has none
        logger.info(f"Dashboard: {client.dashboard_link}")


def capacity_of(client: Client) -> Capacity:
    """Judge capacity by the worker with least memory per thread, since a task can land on any."""
    workers = client.scheduler_info(n_workers=-1)["workers"]
    if not workers:
        return Capacity(workers=1, threads_per_worker=1, memory_per_worker=None)
    tightest = min(
        workers.values(), key=lambda one: (one["memory_limit"] or float("inf")) / one["nthreads"]
    )
    return Capacity(
        workers=len(workers),
        threads_per_worker=tightest["nthreads"],
        memory_per_worker=tightest["memory_limit"] or None,
        in_process=all(address.startswith("inproc://") for address in workers),
        remedy="Start the Dask workers with more memory or fewer threads",
    )
