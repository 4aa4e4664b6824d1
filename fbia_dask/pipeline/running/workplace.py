"""Where the work on a finished store is kept."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from fbia_dask.notices import logger
from fbia_dask.options.execution import Placement
from fbia_dask.store.layout import PRIVATE


@contextmanager
def workplace(store: Path, placement: Placement, folder: str = PRIVATE) -> Iterator[Path]:
    """The store itself, or a temporary folder if `folder` cannot be written or made in it."""
    if os.access(store / (folder if (store / folder).exists() else PRIVATE), os.W_OK):
        yield store
        return
    logger.info(f"{store} is read-only, so this work is not kept for resuming or the report.")
    # Workers on other hosts are more likely to share the working directory than the system's.
    remote = placement.cluster or placement.scheduler or placement.scheduler_file
    parent = Path.cwd() if remote and os.access(".", os.W_OK) else None
    with tempfile.TemporaryDirectory("", "fbia-", parent, ignore_cleanup_errors=True) as temporary:
        yield Path(temporary)
