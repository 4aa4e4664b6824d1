"""Dask's scheduler and worker, set up as every cluster that we start needs them."""

import warnings
from collections.abc import Sequence
from typing import Any

import dask
import distributed
from distributed.http.utils import get_handlers
from tornado.httputil import HTTPMessageDelegate, HTTPServerRequest
from tornado.netutil import bind_sockets

from fbia_dask.errors import InputError
from fbia_dask.options.execution import Placement, split_address

# Preemption and wall-time limits kill workers under innocent tasks; Dask's default is 3.
ALLOWED_FAILURES = 10
# A kernel cannot be interrupted. A closing worker waits this long for those that are running.
_CLOSING_SECONDS = 5


def _settings(profile: bool) -> dask.config.set:
    """Dask settings that hold only while a node is built, so users' own clusters keep theirs."""
    return dask.config.set(
        {
            # Kernels hold buffers that Dask cannot spill, so a paused worker would never resume.
            "distributed.worker.memory.target": False,
            "distributed.worker.memory.spill": False,
            "distributed.worker.memory.pause": False,
            "distributed.worker.profile.enabled": profile,
            "distributed.scheduler.http.routes": [],
            "distributed.diagnostics.nvml": False,
            # At Dask's pace, watching itself takes a twentieth of a core from the kernels.
            "distributed.admin.tick.interval": "500ms",
            "distributed.admin.system-monitor.interval": "1s",
        }
    )


class _DashboardOnDemand:
    """Builds the dashboard at the first request: importing Bokeh takes longer than a small run."""

    # Dask's usual pages, without its proxy to other ports.
    _PAGES = ("scheduler.prometheus", "scheduler.info", "scheduler.json", "health", "statics")

    def __init__(self, scheduler: distributed.Scheduler) -> None:
        self._scheduler = scheduler

    def find_handler(
        self, request: HTTPServerRequest, **keywords: object
    ) -> HTTPMessageDelegate | None:
        from distributed.dashboard.scheduler import connect

        # Bokeh leaves an update unsent when the run ends under an open page.
        warnings.filterwarnings("ignore", r"coroutine 'WSHandler\.\w+' was never awaited")
        site = self._scheduler.http_application
        site.applications.remove(self)
        modules = [f"distributed.http.{page}" for page in self._PAGES]
        site.add_handlers(".*", get_handlers(self._scheduler, modules))
        connect(site, self._scheduler.http_server, self._scheduler, prefix="/")
        return site.find_handler(request, **keywords)


class Scheduler(distributed.Scheduler):
    """Serves HTTP only where the placement says, and nowhere if the dashboard is off."""

    def __init__(self, *, placement: Placement, **options: Any) -> None:
        options |= {"dashboard": False, "dashboard_address": dashboard_address(placement)}
        with _settings(profile=placement.performance_report is not None):
            super().__init__(allowed_failures=ALLOWED_FAILURES, **options)

    def start_http_server(
        self, routes: Sequence[object], dashboard_address: str | None, *args: object, **kw: object
    ) -> None:
        if dashboard_address is not None:
            super().start_http_server(routes, dashboard_address, *args, **kw)
            self.http_application.add_application(_DashboardOnDemand(self))


class Worker(distributed.Worker):
    """Never pauses or spills, and serves no HTTP."""

    def __init__(self, *args: Any, profile: bool, **options: Any) -> None:
        with _settings(profile):
            super().__init__(*args, **options)

    def start_http_server(self, *args: object, **keywords: object) -> None:
        """Do nothing, since Dask would open an unauthenticated port on every worker."""

    async def start_unsafe(self) -> "Worker":
        with dask.config.set({"distributed.worker.http.routes": []}):
            return await super().start_unsafe()

    async def close(self, timeout: float = _CLOSING_SECONDS, *args: Any, **kw: Any) -> str | None:  # type: ignore[override]
        return await super().close(timeout, *args, **kw)


def dashboard_address(placement: Placement) -> str | None:
    """Where the dashboard can listen now: on any free port if the chosen one is taken."""
    if placement.dashboard == "off":
        return None
    host, port = split_address(placement.dashboard)
    for candidate in (port, 0):
        try:
            listeners = bind_sockets(candidate, host)
        except OSError as error:
            failure = error
            continue
        for listener in listeners:
            listener.close()
        return f"[{host}]:{candidate}" if ":" in host else f"{host}:{candidate}"
    raise InputError(
        f"The dashboard cannot listen on {host} ({failure.strerror}). "
        "Give --dashboard an address of this machine, such as 127.0.0.1:8787, or 'off'."
    )
