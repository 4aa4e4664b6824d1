"""What a run on a batch system needs of the driver's machine: an address, and a shared folder."""

import ipaddress
import os
import shutil
import socket
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TypedDict

import psutil

from fbia_dask.cluster.batch.config import ClusterConfig
from fbia_dask.errors import InputError
from fbia_dask.notices import logger


class Listening(TypedDict):
    host: str
    port: int
    protocol: str


def listening_options(config: ClusterConfig) -> Listening:
    """The scheduler's host, port and protocol, checked."""
    host = _scheduler_host(config.scheduler_interface or config.interface)
    try:
        socket.create_server((host, config.port)).close()
    except OSError as error:
        raise InputError(
            f"The scheduler cannot listen on {host}:{config.port} ({os.strerror(error.errno or 0)})"
            ". Change `port` in the cluster file, or remove it to get a free one."
        ) from None
    return {"host": host, "port": config.port, "protocol": "tls://" if config.tls else "tcp://"}


def _scheduler_host(interface: str | None) -> str:
    states = psutil.net_if_stats()
    addresses = {
        name: entry.address
        for name, entries in psutil.net_if_addrs().items()
        for entry in reversed(entries)
        if entry.family == socket.AF_INET and (name not in states or states[name].isup)
    }
    if interface is None:
        return _default_host(list(addresses.values()))
    if interface not in addresses:
        raise InputError(
            f"{socket.gethostname()} has no network interface {interface!r}, only "
            f"{', '.join(addresses)}. Change `interface` in the cluster file, or add "
            "`scheduler_interface` if this machine's differs from the nodes'."
        )
    return addresses[interface]


def _default_host(addresses: list[str]) -> str:
    """The address that the host name stands for, which is how nodes know each other."""
    outward = [address for address in addresses if not ipaddress.ip_address(address).is_loopback]
    with suppress(OSError):
        if (named := socket.gethostbyname(socket.gethostname())) in outward:
            return named
    return outward[0] if outward else "127.0.0.1"


def log_directory(config: ClusterConfig) -> Path:
    """The absolute folder for logs, checked to be writable or creatable. Nothing is created."""
    folder = Path(config.log_directory).absolute()
    nearest = next(path for path in (folder, *folder.parents) if os.path.exists(path))
    if not (nearest.is_dir() and os.access(nearest, os.W_OK | os.X_OK)):
        raise InputError(
            f"Cannot write to {folder}. "
            "Set `log_directory` in the cluster file to a folder that all nodes share."
        )
    if {"\n", "\\"} & set(str(folder)):
        raise InputError(
            f"Jobs cannot write logs to {str(folder)!r}. Set `log_directory` in the cluster "
            "file to a path without backslashes and line breaks."
        )
    return folder


@contextmanager
def run_folder(folder: Path, keep: Callable[[], bool] = lambda: False) -> Iterator[None]:
    """A new folder that only the user can enter, removed at the end unless its logs matter."""
    parent_is_ours = not folder.parent.exists()
    folder.mkdir(mode=0o700, parents=True)
    try:
        yield
    finally:
        if keep() and any(folder.glob("*.log")):
            logger.info(f"The workers' logs are in {folder}")
        else:
            shutil.rmtree(folder, ignore_errors=True)
            if parent_is_ours:
                with suppress(OSError):
                    folder.parent.rmdir()
