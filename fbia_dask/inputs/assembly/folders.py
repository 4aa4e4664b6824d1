"""Finding a study's files in a folder, among all else that a pipeline leaves there."""

import os
import re
from collections import defaultdict
from pathlib import Path

from fbia_dask.errors import InputError
from fbia_dask.inputs.formats.cells.tenx import UNFILTERED
from fbia_dask.inputs.formats.file import ZARR_MARKS
from fbia_dask.inputs.formats.request import Request
from fbia_dask.inputs.formats.tools.declarations import COMPRESSED, TOOLS
from fbia_dask.inputs.names import counted
from fbia_dask.notices import some

_CELL_FILES = (r".*_bc_matri\w+(\.h5)?\.h5", r".*\.mtx", r".*\.h5(ad|mu)", r".*\.loom")
_NO_DATA = re.compile(
    r"(readme|manifest|annotations|metadata|md5|gdc_).*"
    r"|.*\.(summary|log|out|err|json|html|pdf|png|md5?|ya?ml|sh|py|r|[bs]am|cram|bai|parcel"
    r"|f(ast)?[aq]|g[tf]f3?)" + COMPRESSED,
    re.IGNORECASE,
)
_MOST_ENTRIES = 2_000_000


def files_in(folders: list[Path], request: Request) -> dict[Path, list[Path]]:
    """Find the files to read in each folder.

    All folders give the same kind of file: a kind that a known tool writes, or else the commonest.
    """
    if not folders:
        return {}
    reading = request.reading
    named = [path for path in (reading.samples, reading.tx2gene) if isinstance(path, str)]
    aside = {os.path.realpath(os.path.expanduser(path)) for path in named}
    held = {folder: _walk(folder, aside) for folder in folders}
    files = [file for each in held.values() for file in each]
    kinds = _known_kinds(files, of_transcripts=reading.tx2gene is not None) or _by_ending(files)
    chosen = max(map(set, kinds), key=len) if kinds else set()
    found = {folder: [file for file in each if file in chosen] for folder, each in held.items()}
    if empty := [str(folder) for folder, each in found.items() if not each]:
        like = f" like {min(chosen).name}" if chosen else ""
        raise InputError(
            f"Found no file of expression{like} in the directory {some(empty, 3)}. Name the files."
        )
    others = [kind[0].name for kind in kinds if kind[0] not in chosen]
    request.tell(
        f"Found {counted(len(chosen), 'file')} like {min(chosen)}."
        + (f" To read others, such as {some(others, 3)}, name them." if others else "")
    )
    return found


def _walk(folder: Path, aside: set[str]) -> list[Path]:
    """Workflow managers link their results, so links are followed, each folder once."""
    files, seen, entries = [], set(), 0
    for parent, folders, names in os.walk(folder, onerror=_refuse, followlinks=True):
        real = os.path.realpath(parent)
        if real in seen:
            folders.clear()
            continue
        seen.add(real)
        if set(ZARR_MARKS).intersection(names):  # such as the store of an earlier run
            folders.clear()
            continue
        folders[:] = sorted(name for name in folders if not name.startswith((".", "__")))
        if (entries := entries + len(names) + 1) > _MOST_ENTRIES:
            raise InputError(f"{folder} holds over {_MOST_ENTRIES:,} files. Name a smaller folder.")
        paths = (Path(parent, name) for name in sorted(names) if not name.startswith((".", "~$")))
        files += [path for path in paths if os.path.realpath(path) not in aside]
    return files


def _refuse(error: OSError) -> None:
    raise InputError(f"Cannot read {error.filename}: {error.strerror}. Name the files instead.")


def _known_kinds(files: list[Path], *, of_transcripts: bool) -> list[list[Path]]:
    """Group the files by the known tool that wrote them, with the preferred kind first."""
    patterns = [(tool.files, tool.of_transcripts) for tool in TOOLS]
    patterns += [(tool.gene_files, False) for tool in TOOLS if tool.gene_files]
    tools = [pattern for pattern, level in sorted(patterns, key=lambda p: p[1] != of_transcripts)]
    kinds = []
    for pattern in (*_CELL_FILES, *tools):
        fits = re.compile(pattern + COMPRESSED).fullmatch
        kind = [file for file in files if fits(file.name)]
        kinds.append([file for file in kind if not UNFILTERED.search(file.as_posix())] or kind)
    filtered = [kind for kind in kinds if kind and not UNFILTERED.search(kind[0].as_posix())]
    return filtered or list(filter(None, kinds))


def _by_ending(files: list[Path]) -> list[list[Path]]:
    kinds = defaultdict(list)
    for file in files:
        if not _NO_DATA.fullmatch(file.name):
            kinds[Path(re.sub(COMPRESSED + "$", "", file.name, count=1)).suffix].append(file)
    return list(kinds.values())
