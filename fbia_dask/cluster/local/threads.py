"""The default cluster: a scheduler and one threaded worker inside this process.

`LocalCluster` takes no scheduler class, and Dask's own always opens a port for HTTP.
"""

from collections.abc import Iterator
from contextlib import contextmanager

from distributed import SpecCluster
from distributed.comm.inproc import global_manager

from fbia_dask.cluster.local.first_run import compile_usual_kernels
from fbia_dask.cluster.runtime.blas import single_threaded_blas
from fbia_dask.cluster.runtime.capacity import Capacity
from fbia_dask.cluster.runtime.client import announce_dashboard, client_of
from fbia_dask.cluster.runtime.pool import Pool
from fbia_dask.cluster.runtime.quiet import quiet_dask
from fbia_dask.cluster.runtime.servers import Scheduler, Worker
from fbia_dask.errors import RunError
from fbia_dask.options.execution import Placement


@contextmanager
def start_threads(placement: Placement, capacity: Capacity) -> Iterator[Pool]:
    compile_usual_kernels(capacity.threads_per_worker)
    _label_addresses_as_loopback()
    # Dask drops a worker that has been silent for minutes, as it is when a laptop sleeps.
    scheduler = {"protocol": "inproc://", "placement": placement, "worker_ttl": "365d"}
    worker = {
        "protocol": "inproc://",
        "nthreads": capacity.threads_per_worker,
        "memory_limit": capacity.memory_per_worker,
        "profile": placement.performance_report is not None,
    }
    with quiet_dask(), single_threaded_blas():
        cluster = SpecCluster(
            scheduler={"cls": Scheduler, "options": scheduler},
            workers={"local": {"cls": Worker, "options": worker}},
        )

        def require_worker() -> None:
            if not cluster.scheduler.workers:
                raise RunError("The local Dask worker has stopped. Run the command again.")

        with client_of(cluster) as client:
            announce_dashboard(cluster)
            yield Pool(client, require_worker)


def _label_addresses_as_loopback() -> None:
    """In-process addresses carry an IP as a mere label, for which Dask has no setting.

    Left alone, it finds one by pointing a socket at a public DNS server, and warns when offline.
    """
    if not getattr(global_manager, "_ip", None):
        global_manager._ip = "127.0.0.1"
