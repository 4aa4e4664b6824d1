"""A real Dask cluster on loopback whose tasks only sleep, so that two cores can play hundreds."""

import asyncio
import multiprocessing
import time
from collections.abc import Iterator
from contextlib import AsyncExitStack, contextmanager
from pathlib import Path

from distributed import SpecCluster

from fbia_dask.cluster.runtime.client import client_of
from fbia_dask.cluster.runtime.pool import Pool
from fbia_dask.cluster.runtime.quiet import quiet_dask
from fbia_dask.cluster.runtime.servers import Scheduler, Worker
from fbia_dask.cluster.runtime.tls import credentials, temporary_key
from fbia_dask.options.execution import Placement
from fbia_dask.store.journal import Receipt

THREADS = 8  # of a Dask worker, as in a batch job


def sleep(seconds: float, receipt: Receipt, *arguments: object) -> Receipt:
    """The arguments and the receipt of a real task travel with it, since that costs time too."""
    time.sleep(seconds)
    return receipt


def _host_workers(address: str, count: int, key_file: Path) -> None:
    async def serve() -> None:
        given = {"nthreads": THREADS, "host": "127.0.0.1", "security": credentials(key_file)}
        async with AsyncExitStack() as stack:
            for _ in range(count):
                worker = await stack.enter_async_context(Worker(address, profile=False, **given))
            await worker.finished()

    with quiet_dask():
        asyncio.run(serve())


@contextmanager
def sleepers(threads: int, folder: Path) -> Iterator[Pool]:
    """The scheduler is in this process, as in a run. One other process holds all the workers."""
    with quiet_dask(), temporary_key(folder) as key_file:
        security, count = credentials(key_file), threads // THREADS
        options = {"placement": Placement(dashboard="off"), "security": security}
        options |= {"host": "127.0.0.1", "protocol": "tls://"}
        cluster = SpecCluster(scheduler={"cls": Scheduler, "options": options}, security=security)
        given = cluster.scheduler_address, count, key_file
        host = multiprocessing.get_context("spawn").Process(target=_host_workers, args=given)
        with client_of(cluster) as client:
            host.start()
            try:
                client.wait_for_workers(count, timeout=120)
                yield Pool(client, lambda: None, remote=True)
            finally:
                host.kill()
                host.join()
