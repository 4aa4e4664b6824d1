"""One writing run at a time, without file locks.

A run announces itself in a folder of its own, through which it writes everything. A newcomer
gives way to a live run and removes a dead one's folder. If it misjudges, the other run's writes
fail, so the store stays sound either way.
"""

import contextlib
import errno
import hashlib
import json
import os
import random
import shutil
import socket
import threading
import time
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import Any, TypedDict

import psutil

from fbia_dask.errors import InputError, StoreError
from fbia_dask.notices import logger
from fbia_dask.store.attributes import Json
from fbia_dask.store.journal import JOURNAL
from fbia_dask.store.layout import PRIVATE, RUNS
from fbia_dask.store.patience import look_again, patiently
from fbia_dask.store.sealed import Writer

OWNER = "owner.json"
"""Written once per run, so workers can also read it to show that they see the store."""
_HEARTBEAT = "heartbeat"
_KEY_NOTE = "key.json"
_BEAT_SECONDS = 2
_SILENCE_SECONDS = 12
_CLOCK_SKEW_SECONDS = 300


def _host() -> str:
    """Processes that share this text see the same process ids."""
    namespace = Path("/proc/self/ns/pid")
    return socket.gethostname() + (f" {namespace.readlink()}" if namespace.is_symlink() else "")


def _load(path: Path) -> Any:
    try:
        return json.loads(patiently(path.read_bytes)())
    except (OSError, ValueError):
        return None


class _Owner(TypedDict):
    host: str
    pid: int
    created: float
    """When the process began, which tells it from a later one with the same id."""


def _process_lives(owner: _Owner) -> bool:
    try:
        process = psutil.Process(owner["pid"])
        same = abs(process.create_time() - owner["created"]) < 2
        return same and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def _heart_beats(folder: Path, *, certain: bool) -> bool:
    """Whether a run on another host is still alive, judged by its heartbeat file.

    Two hosts' clocks may disagree, so an old timestamp proves nothing: the run counts as dead only
    if the file stops changing. Unless we must be `certain`, a recent timestamp is enough.
    """
    first = _load(folder / _HEARTBEAT)
    age = abs(time.time() - (first or 0))
    if age < _SILENCE_SECONDS and not certain:
        return True
    logger.info("Checking whether a run on another host still uses the store.")
    seconds = _SILENCE_SECONDS if age < _CLOCK_SKEW_SECONDS else _SILENCE_SECONDS / 2
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        time.sleep(0.25)
        look_again(folder / _HEARTBEAT)
        if (latest := _load(folder / _HEARTBEAT)) != first:
            return latest is not None
    return False


def _live_owner(folder: Path, *, certain: bool) -> str | None:
    if (owner := _load(folder / OWNER)) is None:
        return None
    local = owner["host"] == _host()
    alive = _process_lives(owner) if local else _heart_beats(folder, certain=certain)
    return f"process {owner['pid']} on {owner['host'].split()[0]}" if alive else None


def active_run(root: Path) -> str | None:
    """Who is writing to the store. A run that died seconds ago on another host still counts."""
    owners = (_live_owner(folder, certain=False) for folder in (root / RUNS).glob("*"))
    return next(filter(None, owners), None)


def _save(writer: Writer, name: str, value: Json) -> None:
    path = (writer.staging / name).relative_to(writer.root)
    writer.write_plain(str(path), [json.dumps(value).encode()])


def _beat(writer: Writer) -> None:
    _save(writer, _HEARTBEAT, time.time())


def _digest(file: Path) -> str:
    return hashlib.sha256(file.read_bytes()).hexdigest()


def note_key(writer: Writer, key_file: Path) -> None:
    """Have the next run delete this run's key, should this one be killed."""
    _save(writer, _KEY_NOTE, [str(key_file), patiently(_digest)(key_file)])


def _delete_key(folder: Path) -> None:
    """Delete the TLS key that a killed run left behind.

    A store may come from anyone, so the note must hold the key's hash, which shows that its writer
    could read the key.
    """
    with contextlib.suppress(OSError, TypeError, ValueError):
        name, digest = _load(folder / _KEY_NOTE)
        file = Path(name)
        if file.name == "key.pem" and file.is_file() and _digest(file) == digest:
            file.unlink()


def _announce(writer: Writer) -> str | None:
    """Make our folder and clear away dead runs. Returns a live rival, if there is one."""
    writer.staging.mkdir(parents=True, exist_ok=True)
    _beat(writer)
    owner: dict[str, Json] = {
        "host": _host(),
        "pid": os.getpid(),
        "created": psutil.Process().create_time(),
    }
    _save(writer, OWNER, {**owner, "run": writer.staging.name})
    for folder in list(writer.staging.parent.iterdir()):
        if folder != writer.staging:
            if rival := _live_owner(folder, certain=True):
                return rival
            _delete_key(folder)
            _revoke(folder)
    return None


def _revoke(folder: Path) -> None:
    """Remove a run's folder. Rename it first, since a task that still writes could refill it."""
    doomed = folder.with_name(uuid.uuid4().hex)
    with contextlib.suppress(OSError):
        (folder / OWNER).unlink(missing_ok=True)
        folder.rename(doomed)
    shutil.rmtree(doomed, ignore_errors=True)


def _acquire(writer: Writer) -> None:
    rival = None
    for _ in range(3):  # two runs that start together both give way; chance then parts them
        try:
            if (rival := patiently(_announce)(writer)) is None:
                return
        except FileNotFoundError:
            rival = "one that has just started"
        except OSError as error:
            full = error.errno in (errno.ENOSPC, errno.EDQUOT)
            remedy = "Free some space there" if full else "Get the right to write there"
            raise InputError(
                f"Cannot write to {writer.root}: {error.strerror}. "
                f"{remedy} or choose another output path."
            ) from None
        _revoke(writer.staging)
        time.sleep(random.SystemRandom().uniform(0, 0.3))
    raise StoreError(
        f"The store {writer.root} is in use by another run ({rival}). "
        "Follow it with `fbia status`, or stop it and run this command again."
    )


def _refuse_links(root: Path) -> None:
    """Refuse symbolic links, through which a run could delete or append to files elsewhere."""
    for folder, folders, files in os.walk(root / PRIVATE):
        for name in ("", *folders, *{JOURNAL}.intersection(files)):
            if (path := Path(folder, name)).is_symlink():
                raise StoreError(
                    f"{path} is a symbolic link, through which fbia-dask does not write. "
                    "Work on a copy of the store that has none, as `cp -rL` makes it."
                )


@contextlib.contextmanager
def lease(root: Path, within: str = "") -> Iterator[Writer]:
    """Hold the right to write to a store, creating its folder if need be.

    Work that stays `within` one of its folders keeps out only the work on that same folder.
    """
    _refuse_links(root)
    writer = Writer(root, root / within / RUNS / uuid.uuid4().hex)
    released = threading.Event()

    def keep_beating() -> None:
        while not released.wait(_BEAT_SECONDS):
            with contextlib.suppress(OSError):  # the tasks report a full disk
                _beat(writer)

    try:
        _acquire(writer)
        threading.Thread(target=keep_beating, name="fbia-heartbeat", daemon=True).start()
        yield writer
    finally:
        released.set()
        _revoke(writer.staging)
