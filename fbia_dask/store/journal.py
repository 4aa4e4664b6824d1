"""The record of finished tasks: one checksummed line each, appended by the driver.

A line that is torn or lost only means that its task is done again.
"""

import base64
import json
import zlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np

from fbia_dask.errors import StoreError
from fbia_dask.store.patience import patiently
from fbia_dask.store.sealed import MALFORMED, Arrays, Sealed, pack, unpack

JOURNAL = "journal"


@dataclass(frozen=True)
class Receipt:
    """What a task returns: the file it wrote, if any, and small arrays such as a histogram."""

    file: Sealed | None
    packed: bytes
    seconds: float = 0.0
    chunks: tuple[Sealed, ...] = ()
    """The chunks of the score arrays that the task also wrote."""

    @classmethod
    def of(
        cls,
        file: Sealed | None,
        values: Mapping[str, np.ndarray] | None = None,
        chunks: Iterable[Sealed] = (),
    ) -> Self:
        packed = zlib.compress(np.concatenate(pack(values or {})).data, 1)
        return cls(file, packed, chunks=tuple(chunks))

    @property
    def files(self) -> tuple[Sealed, ...]:
        return (self.file, *self.chunks) if self.file else self.chunks

    @property
    def sealed(self) -> Sealed:
        if self.file is None:
            raise LookupError("this task wrote no file")
        return self.file

    def values(self) -> Arrays:
        try:
            return unpack(np.frombuffer(bytearray(zlib.decompress(self.packed)), np.uint8))
        except (zlib.error, *MALFORMED) as error:
            raise StoreError(
                f"A journal of the store is not as fbia-dask writes it ({error}). "
                "Run the study into a new store."
            ) from None


def append(folder: Path, receipts: Iterable[tuple[int, Receipt]]) -> None:
    lines = []
    for task, receipt in receipts:
        packed = base64.b64encode(receipt.packed).decode()
        body = json.dumps([task, receipt.file, receipt.seconds, packed, *receipt.chunks]).encode()
        lines.append(b"\n%08x %s" % (zlib.crc32(body), body))  # a torn line ends here
    _append_lines(folder, lines)


@patiently
def _append_lines(folder: Path, lines: list[bytes]) -> None:
    folder.mkdir(exist_ok=True)
    with (folder / JOURNAL).open("ab") as journal:
        journal.write(b"".join(lines))


@patiently
def read(folder: Path) -> dict[int, Receipt]:
    """The latest receipt of each task."""
    receipts = {}
    try:
        with (folder / JOURNAL).open("rb") as journal:
            for line in journal:
                checksum, _, body = line.rstrip(b"\n").partition(b" ")
                if checksum == b"%08x" % zlib.crc32(body):
                    task, file, seconds, packed, *chunks = json.loads(body)
                    sealed = Sealed(*file) if file else None
                    others = tuple(Sealed(*chunk) for chunk in chunks)
                    receipts[task] = Receipt(sealed, base64.b64decode(packed), seconds, others)
    except FileNotFoundError:
        pass
    return receipts
