"""The driver holds connections to every worker, and each counts as an open file."""

import resource

from fbia_dask.errors import InputError

_PER_WORKER = 4  # three connections, and the pipe of a local process
_OWN = 128  # the store's files, the dashboard and the batch system's commands


def allow_connections(workers: int) -> None:
    """Raise this process's limit of open files as far as these workers need, or refuse."""
    needed, unlimited = _OWN + _PER_WORKER * workers, resource.RLIM_INFINITY
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if soft == unlimited or soft >= 2 * needed:
        return
    if hard != unlimited and hard < needed:
        raise InputError(
            f"{workers:,} workers need about {needed:,} open files here, and `ulimit -Hn` allows "
            f"{hard:,}. Use at most {max(hard - _OWN, 0) // _PER_WORKER:,} workers, each with more "
            "threads, or ask the site's staff for a higher limit."
        )
    ample = 2 * needed  # a lost worker's connections linger while its successor's are open
    resource.setrlimit(
        resource.RLIMIT_NOFILE, (ample if hard == unlimited else min(ample, hard), hard)
    )
