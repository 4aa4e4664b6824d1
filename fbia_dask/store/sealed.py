"""Sealed files: written whole or not at all, ending in a CRC32C, and read only if it matches.

The trailer is that of Zarr's `crc32c` codec, so a sealed array is a valid chunk as it stands.
"""

import contextlib
import json
import os
import re
import uuid
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, Self

import google_crc32c
import numpy as np

from fbia_dask.errors import StoreError
from fbia_dask.store.attributes import Json
from fbia_dask.store.patience import look_again, patiently

_PIECE = 1 << 20  # checksummed while still in the cache
_ALIGNMENT = 64
_PLAIN_TYPE = re.compile(r"\|[biu]1|<[iuf][248]")  # numpy would take the bytes of "O" for pointers

Arrays = dict[str, np.ndarray]


class Sealed(NamedTuple):
    """A file as its writer left it. A later file of the same name does not pass for it."""

    name: str
    size: int
    checksum: int


MALFORMED = (ValueError, TypeError, LookupError, AttributeError, ArithmeticError)
"""What the reading of a record raises if fbia-dask did not write it."""


class Vetted(Sealed):
    """A file that this command did not write. Its arrays must pass `check` when they are read."""

    check: Callable[[Arrays], None]

    @classmethod
    def of(cls, file: Sealed, check: Callable[[Arrays], None]) -> Self:
        vetted = cls(*file)
        vetted.check = check
        return vetted


def damaged(root: Path, name: str, how: str) -> StoreError:
    return StoreError(
        f"The store {root} is damaged: {name} {how}. "
        "Repeat the command that made it; only the damaged parts are computed again. "
        "If it was updated after you opened it, just open it again."
    )


def _as_bytes(array: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(array).reshape(-1).view(np.uint8)


def _pieces(data: np.ndarray) -> Iterable[np.ndarray]:
    return (data[start : start + _PIECE] for start in range(0, len(data), _PIECE))


def pack(arrays: Mapping[str, np.ndarray]) -> list[np.ndarray]:
    """A bundle: the header's length, a JSON header, then each array, all 64-byte aligned."""
    header = json.dumps([(name, a.dtype.str, a.shape) for name, a in arrays.items()]).encode()
    prefix = np.frombuffer(len(header).to_bytes(8, "little") + header, np.uint8)
    parts = []
    for data in (prefix, *map(_as_bytes, arrays.values())):
        parts += [data, np.zeros(-len(data) % _ALIGNMENT, np.uint8)]
    return parts


def unpack(data: np.ndarray) -> Arrays:
    """The arrays of a bundle, as views of its bytes."""
    end = 8 + int.from_bytes(data[:8].tobytes(), "little")
    arrays = {}
    for name, dtype, shape in json.loads(data[8:end].tobytes()):
        if not _PLAIN_TYPE.fullmatch(dtype) or min(shape, default=0) < 0:
            raise ValueError(f"{name} is no plain array, but {dtype} of shape {shape}")
        start = end + -end % _ALIGNMENT
        arrays[name] = np.ndarray(shape, dtype, data, start)
        end = start + arrays[name].nbytes
    return arrays


def json_array(value: Json) -> np.ndarray:
    return np.frombuffer(json.dumps(value).encode(), np.uint8)


def json_value(array: np.ndarray) -> Any:
    return json.loads(array.tobytes())


@dataclass(frozen=True)
class Writer:
    """Writes by renaming out of its run's own folder.

    Removing that folder stops the run's writes, wherever its tasks may still be alive.
    """

    root: Path
    staging: Path

    def write_plain(self, name: str, parts: Iterable[bytes | np.ndarray]) -> None:
        self._write(name, list(parts))

    @patiently
    def _write(self, name: str, parts: list[bytes | np.ndarray]) -> None:
        temporary, target = self.staging / uuid.uuid4().hex, self.root / name
        try:
            with temporary.open("wb") as file:
                file.writelines(parts)  # type: ignore[arg-type]
            target.parent.mkdir(parents=True, exist_ok=True)
            temporary.replace(target)
        except BaseException:
            with contextlib.suppress(OSError):  # the run's folder is removed at its end anyway
                temporary.unlink()
            raise

    def write_array(self, name: str, *arrays: np.ndarray) -> Sealed:
        parts, checksum = list(map(_as_bytes, arrays)), 0
        for part in parts:
            checksum = google_crc32c.extend(checksum, part)
        self.write_plain(name, [*parts, checksum.to_bytes(4, "little")])
        return Sealed(name, sum(map(len, parts)) + 4, checksum)

    def write_bundle(self, name: str, arrays: Mapping[str, np.ndarray]) -> Sealed:
        return self.write_array(name, *pack(arrays))


def check_seal(root: Path, file: Sealed) -> None:
    """A quick look at size and trailer, which finds a missing, cut or replaced file."""
    _check(root, file, None)


def read_into(root: Path, file: Sealed, out: np.ndarray) -> np.ndarray:
    """Fill a C-contiguous array of the file's size, checking every byte."""
    _check(root, file, out)
    return out


def _check(root: Path, file: Sealed, out: np.ndarray | None) -> None:
    """Raise if the file is flawed. Look twice, as this machine's view of it may be out of date."""
    path = root / file.name
    if Path(file.name).is_absolute() or ".." in Path(file.name).parts:
        raise damaged(root, file.name, "lies outside it")
    if out is not None and out.nbytes + 4 != file.size:
        raise damaged(root, file.name, "has a size that does not fit the run")
    for last in (False, True):
        try:
            flaw = _find_flaw(path, file, out)
        except FileNotFoundError:
            flaw = "is missing"
        if flaw is None:
            return
        if last:
            raise damaged(root, file.name, flaw)
        look_again(path)


@patiently
def _find_flaw(path: Path, file: Sealed, out: np.ndarray | None) -> str | None:
    with path.open("rb") as stream:
        if (size := os.fstat(stream.fileno()).st_size) != file.size:
            return f"has {size} bytes instead of {file.size}"
        if int.from_bytes(os.pread(stream.fileno(), 4, size - 4), "little") != file.checksum:
            return "is not the file that this run wrote"
        if out is None:
            return None
        checksum = 0
        for piece in _pieces(out.reshape(-1).view(np.uint8)):
            stream.readinto(piece.data)
            checksum = google_crc32c.extend(checksum, piece)
    return None if checksum == file.checksum else "fails its checksum"


def read_bytes(root: Path, file: Sealed) -> np.ndarray:
    return read_into(root, file, np.empty(file.size - 4, np.uint8))


def find_damaged(root: Path, files: Sequence[Sealed]) -> list[Sealed]:
    found = []
    for file in files:
        try:
            (read_bundle if isinstance(file, Vetted) else read_bytes)(root, file)
        except StoreError:
            found.append(file)
    return found


def read_joined(root: Path, files: Sequence[Sealed]) -> Arrays:
    """Several bundles as one. Arrays of the same name follow each other along their first axis."""
    pieces: dict[str, list[np.ndarray]] = {}
    for file in files:
        for name, array in read_bundle(root, file).items():
            pieces.setdefault(name, []).append(array)
    return {name: np.concatenate(own) if own[1:] else own[0] for name, own in pieces.items()}


def read_bundle(root: Path, file: Sealed) -> Arrays:
    try:
        arrays = unpack(read_bytes(root, file))
        if isinstance(file, Vetted):
            file.check(arrays)
    except MALFORMED as error:
        raise damaged(root, file.name, f"is not as fbia-dask writes it ({error})") from None
    return arrays
