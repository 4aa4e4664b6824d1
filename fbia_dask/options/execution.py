"""Options that say where and how a run is computed. None changes its result."""

from dataclasses import dataclass

from fbia_dask.errors import InputError
from fbia_dask.options.declare import Options, integer, option, switch, text


def split_address(address: str) -> tuple[str, int]:
    """HOST:PORT as its parts. Without a host it is loopback, never every interface."""
    host, _, port = address.rpartition(":")
    if not (port.isdecimal() and int(port) < 2**16) or "/" in host:
        raise ValueError("HOST:PORT, a port or 'off'")
    return host.strip("[]") or "127.0.0.1", int(port)


def _dashboard(given: object) -> str:
    if given is False or text(given).lower() == "off":
        return "off"
    split_address(text(given))
    return text(given)


@dataclass(frozen=True, kw_only=True)
class Placement(Options):
    """Where to run"""

    workers: int | None = option(
        None, integer(1, 4096), "Local workers.  [default: one per usable CPU]"
    )
    processes: bool = option(False, switch, "Make local workers processes instead of threads.")
    scheduler: str | None = option(None, text, "Use a running Dask scheduler.", metavar="ADDRESS")
    scheduler_file: str | None = option(
        None, text, "Use the Dask scheduler that wrote this file.", metavar="FILE.json"
    )
    cluster: str | None = option(
        None, text, "Start workers in batch jobs as this file describes.", metavar="FILE.yaml"
    )
    dashboard: str = option(
        "127.0.0.1:8787", _dashboard, "Where the dashboard listens, or 'off'.", metavar="HOST:PORT"
    )
    performance_report: str | None = option(
        None, text, "Save Dask's performance report.", metavar="FILE.html"
    )

    def check(self) -> None:
        local = self.workers is not None or self.processes
        others = (self.scheduler, self.scheduler_file, self.cluster)
        if local + sum(other is not None for other in others) > 1:
            raise InputError(
                "Give only one of --workers/--processes, --scheduler, --scheduler-file and "
                "--cluster."
            )


@dataclass(frozen=True, kw_only=True)
class Storage(Options):
    """The store"""

    update: bool = option(
        False, switch, "Accept new input or settings on a store and redo what they affect."
    )
    tile_size: int | None = option(
        None, integer(2, 8192), "Genes along a tile's side.  [default: chosen from the design]"
    )
