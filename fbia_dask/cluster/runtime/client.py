"""What every cluster that we start has in common: its client and its dashboard's address."""

import asyncio
import os
import socket
from collections.abc import Iterator
from contextlib import contextmanager
from typing import cast

from distributed import Client, SpecCluster
from tornado.platform.asyncio import BaseAsyncIOLoop

from fbia_dask.cluster.runtime.closing import closing_quietly
from fbia_dask.notices import logger


def _ignore_last_timeout(loop: asyncio.AbstractEventLoop, context: dict[str, object]) -> None:
    """Ignore the timeout by which Dask batches messages, which may fire as the loop stops."""
    if not ("future" in context and isinstance(context.get("exception"), TimeoutError)):
        loop.default_exception_handler(context)


@contextmanager
def client_of(cluster: SpecCluster) -> Iterator[Client]:
    """Connect without becoming Dask's default client. The cluster is closed at the end too."""
    with closing_quietly(cluster.close):
        loop = cast(BaseAsyncIOLoop, cluster.loop)
        loop.asyncio_loop.set_exception_handler(_ignore_last_timeout)
        client = Client(cluster, set_as_default=False)
        with closing_quietly(client.close):
            yield client


def announce_dashboard(cluster: SpecCluster) -> None:
    server = cluster.scheduler.services.get("dashboard")
    if server is None:
        return
    machine = socket.gethostname()
    host = {"0.0.0.0": machine, "::": machine}.get(server.address, server.address)
    host = f"[{host}]" if ":" in host else host
    line = f"Dashboard: http://{host}:{server.port}/status"
    if host in ("127.0.0.1", "[::1]") and {"SSH_CONNECTION", "SLURM_JOB_ID"} & os.environ.keys():
        line += f" (from elsewhere: ssh -N -L {server.port}:{host}:{server.port} {machine})"
    logger.info(line)
