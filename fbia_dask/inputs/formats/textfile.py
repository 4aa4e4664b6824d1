"""A file's bytes as UTF-8 with plain line ends, however it was compressed and encoded."""

import bz2
import codecs
import gzip
import io
import lzma
import math
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, cast

from fbia_dask.errors import InputError
from fbia_dask.inputs.size_limits import check_text_size
from fbia_dask.inputs.values import damaged
from fbia_dask.notices import Notice, some

Stream = IO[bytes] | io.BufferedIOBase
"""An open file, or a decompressor that reads from one."""

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_PIECE = 2**24
_KEPT_UNMEASURED = 2**29
"""A file that unpacks to more is measured first, so that the limit is met before memory ends."""


def unpacked(path: Path, source: str) -> bytes:
    """The content of a file that may be compressed. Its first bytes say how, not its name."""
    with _opened(path) as raw:
        with _unpacking(raw, source) as stream:
            if stream is raw:
                check_text_size(source, raw.seek(0, io.SEEK_END))
                raw.seek(0)
                return raw.read()
            if (whole := _drained(stream, source, _KEPT_UNMEASURED)) is not None:
                return whole
        raw.seek(0)
        with _unpacking(raw, source) as stream:
            return _drained(stream, source, math.inf) or b""


def _drained(stream: Stream, source: str, most: float) -> bytes | None:
    """Read the stream to its end, or return None if it is longer than `most` bytes.

    The rest of a longer stream is only measured, which takes no memory.
    """
    whole, size = io.BytesIO(), 0
    while piece := stream.read(_PIECE):
        check_text_size(source, size := size + len(piece))
        if size <= most:
            whole.write(piece)
    return whole.getvalue() if size <= most else None


@contextmanager
def unpacking(path: Path, source: str) -> Iterator[Stream]:
    """Open a file that may be compressed as a stream of its content."""
    with _opened(path) as raw, _unpacking(raw, source) as stream:
        yield stream


def _opened(path: Path) -> IO[bytes]:
    try:
        return io.BytesIO(path.read_bytes()) if path.is_fifo() else path.open("rb")
    except OSError as error:
        raise unreadable(path, error) from None


@contextmanager
def _unpacking(stream: Stream, source: str) -> Iterator[Stream]:
    try:
        for _ in range(2):  # browsers sometimes compress a .gz again
            if not stream.seekable() or (inner := _decompressing(source, stream)) is None:
                break
            stream = inner
        yield stream
    except (OSError, EOFError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as e:
        raise damaged(source, e) from None


def unreadable(path: Path, error: OSError) -> InputError:
    return InputError(f"Cannot read {path}: {error.strerror or error}. Give the path of a file.")


def _decompressing(source: str, stream: Stream) -> Stream | None:
    data = stream.read(10)
    stream.seek(0)
    if data.startswith(b"\x1f\x8b"):
        return gzip.open(stream)
    if data.startswith(b"BZh") and data[4:10] == b"1AY&SY":
        return bz2.open(stream)
    if data.startswith(b"\xfd7zXZ"):
        return lzma.open(cast(IO[bytes], stream))
    if data.startswith(b"\x28\xb5\x2f\xfd"):
        import pyarrow as pa

        return io.BufferedReader(pa.CompressedInputStream(pa.BufferReader(stream.read()), "zstd"))
    if not data.startswith(b"PK\x03\x04"):
        return None
    archive = zipfile.ZipFile(stream)
    files = [name for name in archive.namelist() if not re.search(r"/$|^__MACOSX/", name)]
    if "[Content_Types].xml" in files:  # a workbook
        stream.seek(0)
        return None
    if len(files) != 1:
        raise InputError(f"{source} holds {some(files)}. Unpack it and name the file to read.")
    return archive.open(files[0])


def as_utf8(source: str, data: bytes, encoding: str | None, notices: list[Notice]) -> bytes:
    if declared := _unicode_encoding(data):
        data = _decoded(source, data, declared).encode()
        notices += _overruled(source, declared, encoding)
    elif not data.isascii() and b"\0" not in data:
        data = _from_code_page(source, data, encoding, notices)
    if b"\0" in data:
        raise InputError(
            f"{source} is neither text nor xlsx, Parquet, HDF5 or R data, or it is damaged. "
            "Export it as one of these."
        )
    if b"\r" in data:
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    data = data.removesuffix(b"\x1a")  # how DOS ends a file
    if not data or data.isspace():
        raise InputError(f"{source} is empty. Check that it was saved or copied in full.")
    return data


def _overruled(source: str, found: str, stated: str | None) -> list[Notice]:
    if stated is None or stated.startswith("utf"):
        return []
    return [Notice("info", f"{source} is Unicode ({found}), so --encoding does not apply to it.")]


def _unicode_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:400]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 40:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _decoded(source: str, data: bytes, encoding: str) -> str:
    try:
        return data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"Line {line} of {source} is not valid {encoding}. "
            "Save the file as UTF-8; for a matrix or sheet, --encoding also names a code page."
        ) from None


def _from_code_page(source: str, data: bytes, encoding: str | None, notices: list[Notice]) -> bytes:
    try:
        data.decode()
    except UnicodeDecodeError:
        # Mostly valid UTF-8 is UTF-8 with a damaged byte, which no code page would mend.
        odd = re.findall(r"[^\0-\x7f]", data.decode(errors="replace"))
        likeliest = "utf-8" if 2 * odd.count("\ufffd") <= len(odd) else "cp1252"
        text = _decoded(source, data, encoding or likeliest)
    else:
        notices += _overruled(source, "utf-8", encoding)
        return data
    if encoding is None and (first := re.search(r"[^\0-\x7f]\w{0,20}", text)):
        word = re.split(r"[\s,;]", text[max(first.start() - 20, 0) : first.start()])[-1] + first[0]
        notices.append(
            Notice(
                "warning",
                f"{source} is not UTF-8 and was read as Windows-1252. If {word!r} is misspelt, "
                "save the file as UTF-8; for a matrix or sheet, --encoding also names a code page.",
            )
        )
    return text.encode()
