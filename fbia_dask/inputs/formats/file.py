"""A file that the user named, or a worksheet or an R object in it."""

import os
import re
from dataclasses import dataclass
from pathlib import Path

from fbia_dask.errors import InputError
from fbia_dask.inputs.formats.binary import worksheet_text
from fbia_dask.inputs.formats.request import Request
from fbia_dask.inputs.formats.textfile import as_utf8, unpacked, unpacking, unreadable
from fbia_dask.notices import Notice

_EXTENSIONS = re.compile(
    r"(?<=.)(\.(tsv|csv|txt|tab|dat|gct|xlsx|xlsm|xls|parquet|pq|h5ad|h5mu|h5|loom|mtx|zarr"
    r"|rds|rdata|rda|gz|bz2|xz|zst|zip))+$",
    re.IGNORECASE,
)
ZARR_MARKS = ("zarr.json", ".zgroup")
_BEGINNING = 4096
_WORKBOOK = b"PK\x03\x04"


@dataclass(frozen=True)
class File:
    path: Path
    part: str = ""
    """A worksheet, or an object of an R file."""
    shown: str = ""
    """How messages name it, if other files have the same name."""

    @classmethod
    def at(cls, given: str | os.PathLike[str]) -> "File":
        """Parse a path: 'book.xlsx#Samples' names a worksheet and 'a.RData#x' an object."""
        whole = os.path.expanduser(given)
        parts = re.fullmatch(r"(.+?\.(?:xls[xm]|rds|rdata|rda))#(.+)", whole, re.IGNORECASE)
        if parts and not os.path.exists(whole):
            return cls(Path(parts[1]), parts[2])
        return cls(Path(whole))

    @property
    def name(self) -> str:
        return (self.shown or self.path.name) + (f"#{self.part}" if self.part else "")

    @property
    def stem(self) -> str:
        return self.part or _EXTENSIONS.sub("", self.path.name)

    @property
    def is_zarr(self) -> bool:
        return any(os.path.exists(self.path / name) for name in ZARR_MARKS)

    def signature(self) -> bytes:
        try:
            if self.path.is_fifo():  # can be read only once
                return b""
            with self.path.open("rb") as stream:
                return stream.read(4)
        except OSError as error:
            raise unreadable(self.path, error) from None

    def beginning(self) -> bytes:
        """The first bytes, once it is unpacked."""
        if not self.signature():
            return b""
        with unpacking(self.path, self.name) as stream:
            return stream.read(_BEGINNING)

    def text(self, encoding: str | None, notices: list[Notice]) -> bytes:
        return self._text(unpacked(self.path, self.name), encoding, notices, ".")

    def text_for(self, request: Request, *, of_matrix: bool = False) -> bytes:
        data = unpacked(self.path, self.name)
        if not data.startswith(_WORKBOOK):
            return self._text(data, request.heed("encoding"), request.notices, ".")
        decimal = request.reading.decimal if of_matrix else "auto"
        if decimal != "auto":
            request.tell(f"In {self.name}, --decimal applies only to numbers stored as text.")
        return self._text(data, None, request.notices, "," if decimal == "comma" else ".")

    def _text(self, data: bytes, encoding: str | None, notices: list[Notice], mark: str) -> bytes:
        if data.startswith(b"\xd0\xcf\x11\xe0"):
            raise InputError(
                f"{self.name} is an old or password-protected Excel file. Save it as plain xlsx."
            )
        if data.startswith(_WORKBOOK):
            data = worksheet_text(self.path.name, data, self.part, notices, mark)
        return as_utf8(self.name, data, encoding, notices)
