"""Network file systems fail for a moment, and remember what was missing a moment ago."""

import contextlib
import errno
import functools
import os
import time
from collections.abc import Callable
from pathlib import Path
from typing import ParamSpec, TypeVar

PATIENCE_SECONDS = 75  # NFS clients may trust their view of a folder for a minute
_FIRST_PAUSE_SECONDS = 0.05
_LONGEST_PAUSE_SECONDS = 5
_PASSING = {
    *(errno.ESTALE, errno.EIO, errno.EAGAIN, errno.EBUSY, errno.EINTR, errno.ETIMEDOUT),
    *(errno.ENOTCONN, errno.ESHUTDOWN, errno.ECONNRESET, errno.ECONNABORTED, errno.EHOSTDOWN),
}

Arguments = ParamSpec("Arguments")
Value = TypeVar("Value")


def look_again(path: Path) -> bool:
    """Whether the file is listed. Opening its folders makes NFS forget what it knew of them."""
    for folder in reversed(path.parents):
        with contextlib.suppress(OSError):
            os.scandir(folder).close()
    try:
        with os.scandir(path.parent) as entries:
            return any(entry.name == path.name and not entry.is_symlink() for entry in entries)
    except OSError as error:
        return error.errno in _PASSING


def may_pass(error: Exception) -> bool:
    """Whether trying again may help, as for a file that is listed but cannot be found yet."""
    if isinstance(error, FileNotFoundError):
        about_one_file = error.filename is not None and error.filename2 is None
        return about_one_file and look_again(Path(os.fsdecode(error.filename)))
    return isinstance(error, OSError) and error.errno in _PASSING


def patiently(
    action: Callable[Arguments, Value], passing: Callable[[Exception], bool] = may_pass
) -> Callable[Arguments, Value]:
    """Repeat an action, with growing pauses, while it fails in a way that may pass."""

    @functools.wraps(action)
    def repeat(*args: Arguments.args, **keywords: Arguments.kwargs) -> Value:
        pause, deadline = _FIRST_PAUSE_SECONDS, None
        while True:
            try:
                return action(*args, **keywords)
            except Exception as error:
                deadline = deadline or time.monotonic() + PATIENCE_SECONDS
                if time.monotonic() >= deadline or not passing(error):
                    raise
            time.sleep(pause)
            pause = min(2 * pause, _LONGEST_PAUSE_SECONDS)

    return repeat
