"""The numba policy: kernels release the GIL, are cached, and keep IEEE arithmetic.

They cannot allocate, since they run without the reference counts that would slow their loops.
"""

import hashlib
import os
import pickle
import re
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numba
from llvmlite import binding
from numba.core.caching import FunctionCache, IndexDataCacheFile

Kernel = Callable[..., Any]
_Function = TypeVar("_Function", bound=Kernel)

_NO_RUNTIME: dict[str, Any] = {"_nrt": False}
_UNUSABLE = (OSError, EOFError, pickle.UnpicklingError)
# Numba takes its cache folder from a global setting. Were it restored while another thread reads
# it, that thread's kernel would be cached in the user's working directory.
_SETTING_FOLDER = threading.Lock()
_PACKAGE = Path(__file__).parents[2]
_IMPORT = re.compile(r"^from (fbia_dask\.method[\w.]*) import (\w+(?:, \w+)*)?", re.MULTILINE)


def _cache_homes() -> Iterator[Path]:
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen, "fbia-dask")
    yield Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "fbia-dask")
    yield Path(tempfile.gettempdir(), f"fbia-dask-kernels-{os.getuid()}")


@cache
def cache_folder() -> Path | None:
    """A folder for this type of CPU, or None if nowhere is writable.

    Workers on different CPUs that compile at once could otherwise take each other's files.
    """
    identity = hashlib.sha256(f"{numba.__version__} {binding.get_host_cpu_name()}".encode())
    for home in _cache_homes():
        try:
            home.mkdir(mode=0o700, parents=True, exist_ok=True)
            if home.lstat().st_uid != os.getuid():  # cached code runs as the user
                continue
            folder = home / identity.hexdigest()[:16]
            folder.mkdir(exist_ok=True)
            with tempfile.TemporaryFile(dir=folder) as probe:
                probe.write(bytes(4096))  # a full disk still takes empty files
        except OSError:
            continue
        return folder
    return None


@cache
def _sources(module: str) -> dict[str, bytes]:
    """Of a module of the method, and of all those that it imports."""
    file = _PACKAGE.parent / f"{module.replace('.', '/')}.py"
    if not file.is_file():
        return {}
    found = {module: file.read_bytes()}
    for package, names in _IMPORT.findall(found[module].decode()):
        for imported in (package, *(f"{package}.{name}" for name in names.split(", "))):
            found |= _sources(imported)
    return found


def _folder_of(module: str) -> Path | None:
    """Named after the sources, since numba alone would miss a change to an inlined helper."""
    if (folder := cache_folder()) is None:
        return None
    return folder / hashlib.sha256(b"".join(_sources(module).values())).hexdigest()[:16]


class _Cache(FunctionCache):
    """Numba's cache, with files of its own for each variant, and a quicker start.

    Numba numbers a function's variants, so processes that compile at once could swap them.
    A file that cannot be read or written only costs the time to compile.
    """

    def _choose_files(self, signature: Any, codegen: Any) -> None:
        variant = hashlib.sha256(str(self._index_key(signature, codegen)).encode()).hexdigest()
        name, stamp = (
            f"{self._impl.filename_base}-{variant[:16]}",
            self._impl.locator.get_source_stamp(),
        )
        self._cache_file = IndexDataCacheFile(self.cache_path, name, stamp)

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Without readying the compiler, whose imports take 0.3 s."""
        self._choose_files(signature, context.codegen())
        try:
            return self._load_overload(signature, context)
        except _UNUSABLE:
            return None

    def save_overload(self, signature: Any, data: Any) -> None:
        self._choose_files(signature, data.codegen)
        with suppress(*_UNUSABLE):
            super().save_overload(signature, data)


def kernel(function: Kernel) -> Kernel:
    """Compile an entry point, called from Python."""
    policy: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    compiled = numba.njit(**policy, **_NO_RUNTIME)(function)
    if (folder := _folder_of(function.__module__)) is not None:
        settings = vars(numba.config)
        with _SETTING_FOLDER, suppress(RuntimeError):  # numba could make no folder
            usual, settings["CACHE_DIR"] = settings["CACHE_DIR"], str(folder)  # read only here
            try:
                compiled._cache = _Cache(function)
            finally:
                settings["CACHE_DIR"] = usual
    return compiled


def device(function: _Function) -> _Function:
    """Compile a helper that only kernels call, and inline it into them."""
    policy: dict[str, Any] = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return numba.njit(error_model="numpy", forceinline=True, **policy, **_NO_RUNTIME)(function)
