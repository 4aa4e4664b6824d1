"""Tells the user when time goes to compiling kernels."""

from contextlib import AbstractContextManager

from numba.core import event

from fbia_dask.method.kernels.compiled import cache_folder
from fbia_dask.notices import logger


class _Announcer(event.Listener):
    announced = False

    def on_start(self, _: event.Event | None) -> None:
        if not self.announced:
            self.announced = True
            again = "Later runs reuse them." if cache_folder() else "No folder can keep them."
            logger.info(f"Compiling kernels for this CPU, which takes some seconds. {again}")

    def on_end(self, _: event.Event | None) -> None:
        pass


def announcing_compilation() -> AbstractContextManager[None]:
    announcer, folder = _Announcer(), cache_folder()
    if folder is None or not any(folder.rglob("*.nbi")):  # other processes' events do not reach us
        announcer.on_start(None)
    return event.install_listener("numba:compile", announcer)
