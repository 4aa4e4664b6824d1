"""What a run tells its user, kept so that the store and the report can repeat it."""

import logging
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Literal

logger = logging.getLogger("fbia_dask")


@dataclass(frozen=True)
class Notice:
    level: Literal["info", "warning"]
    text: str
    step: str = field(default="", repr=False)
    """Which part of the work `account` tells of; `results/report/methods.py` puts them in order."""
    account: str = field(default="", repr=False)
    """What was done to the data, as a sentence for the Methods of a paper."""


def in_words(items: Iterable[str]) -> str:
    """A, B and C."""
    *others, last = items
    return f"{', '.join(others)} and {last}" if others else last


def some(names: Iterable[str], limit: int = 5) -> str:
    """The first few names, quoted, for a message."""
    names = list(names)
    shown = ", ".join(
        repr(name if len(name) <= 60 else name[:57] + "...") for name in names[:limit]
    )
    return shown + (f" and {len(names) - limit:,} more" if len(names) > limit else "")


def announce(notices: Iterable[Notice]) -> None:
    for notice in notices:
        logger.log(logging.WARNING if notice.level == "warning" else logging.INFO, notice.text)
