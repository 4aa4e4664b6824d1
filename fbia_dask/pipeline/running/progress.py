"""Progress on standard error: bars on a terminal, plain lines with an ETA elsewhere."""

import contextlib
import logging
import sys
import time
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from fbia_dask.notices import logger

if TYPE_CHECKING:
    from rich.progress import Progress, TaskID

_LINE_SECONDS = 10


def duration(seconds: float) -> str:
    if seconds < 90:
        return f"{seconds:.1f} s" if seconds < 10 else f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:,.1f} h"


@dataclass
class Tally:
    """A stage's count of finished tasks."""

    stage: str
    total: int
    kept: int
    done: int = 0
    unit: str = "tasks"
    started: float = field(default_factory=time.monotonic)
    reported: float = field(default_factory=time.monotonic)

    @property
    def finished(self) -> bool:
        return self.kept + self.done == self.total

    def line(self) -> str:
        text = f"{self.stage}: {self.kept + self.done}/{self.total} {self.unit}"
        elapsed = time.monotonic() - self.started
        if self.done and not self.finished:
            left = (self.total - self.kept - self.done) * elapsed / self.done
            text += f", ETA {duration(left)}"
        elif self.done:
            text += f" in {duration(elapsed)}"
        return text + (f" ({self.kept} kept from an earlier run)" if self.kept else "")


class Lines:
    def show(self, tally: Tally) -> None:
        if tally.finished or time.monotonic() - tally.reported >= _LINE_SECONDS:
            tally.reported = time.monotonic()
            logger.info(tally.line())


class Silence(Lines):
    def show(self, tally: Tally) -> None:
        pass


class Bars(Lines):
    def __init__(self, display: "Progress") -> None:
        self._display = display
        self._bars: dict[str, TaskID] = {}

    def show(self, tally: Tally) -> None:
        if tally.stage not in self._bars:
            self._bars[tally.stage] = self._display.add_task("", total=tally.total)
        bar = self._bars[tally.stage]
        self._display.update(bar, completed=tally.kept + tally.done, description=tally.line())


@contextlib.contextmanager
def progress() -> Iterator[Lines]:
    if not (logger.isEnabledFor(logging.INFO) and sys.stderr.isatty()):
        yield Lines()
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn

    columns = BarColumn(bar_width=24), TextColumn("{task.description}", markup=False)
    console = Console(stderr=True, soft_wrap=True)
    with Progress(*columns, console=console, redirect_stdout=False, refresh_per_second=4) as bars:
        yield Bars(bars)
