"""What the user gave, as a list of files or objects, each with its name and its condition."""

from __future__ import annotations

import os
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import takewhile
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias, TypeGuard

from fbia_dask.errors import InputError
from fbia_dask.inputs.assembly.design import Label
from fbia_dask.inputs.assembly.folders import files_in
from fbia_dask.inputs.formats.cells.h5ad import is_anndata
from fbia_dask.inputs.formats.file import File
from fbia_dask.inputs.formats.raw_table import as_label
from fbia_dask.inputs.formats.request import Request
from fbia_dask.inputs.names import repeated
from fbia_dask.notices import some

if TYPE_CHECKING:
    import numpy as np
    import pandas as pd
    from anndata import AnnData

Input: TypeAlias = "File | AnnData | pd.DataFrame | np.ndarray"

_NAMED_BY_A_TOOL = re.compile(r"\.(mtx|h5)(\.\w+)?$")


@dataclass(frozen=True, eq=False)
class Source:
    data: Input
    label: Label
    name: str
    """Of the sample or library, if it is one."""
    folder: Label | None = None
    """If it is one of several files in a folder that was given."""

    @property
    def path(self) -> str:
        return str(self.data.path.absolute()) if isinstance(self.data, File) else self.name


def sources_of(data: object, request: Request) -> list[Source]:
    given = [File.at(each) if _is_path(each) else each for each in _listed(data)]
    keyed = isinstance(data, Mapping)
    labels = list(map(_key_label, data)) if isinstance(data, Mapping) else _labels_of(given)
    if len({label.group is None for label in labels}) > 1:
        raise InputError("Either every key must be a pair (group, time), or none.")
    if twice := repeated(f"{label.group}:{label.time}".removeprefix("None:") for label in labels):
        raise InputError(f"More than one matrix is named {some(twice)}. Give each its own name.")
    folders = [each.path for each in given if _is_folder(each)]
    found = files_in(folders, request)
    sources = []
    for each, label in zip(given, labels, strict=True):
        members: Sequence[Input] = list(map(File, found[each.path])) if _is_folder(each) else [each]
        folder = label if len(members) > 1 else None
        sources += [Source(member, label, label.time, folder) for member in members]
    files = [source.data for source in sources if isinstance(source.data, File)]
    if len(files) < len(sources):
        return sources
    copies, names = Counter(file.name for file in files), distinct_names(files)
    if len(found) == len(given) > 1 and all(source.folder for source in sources):
        inner = [File(path.relative_to(top)) for top in folders for path in found[top]]
        names = names if repeated(shorter := distinct_names(inner)) else shorter
    for at, (source, file, name) in enumerate(zip(sources, files, names, strict=True)):
        if copies[file.name] > 1:
            source = replace(source, data=replace(file, shown=str(file.path)))
        if source.folder and len(given) == 1 and not keyed:
            source = replace(source, label=Label(name))
        sources[at] = source if keyed and not source.folder else replace(source, name=name)
    return sources


def distinct_names(files: Sequence[File]) -> list[str]:
    """Name the files by their paths, less the whole words that all share at either end."""
    paths = [
        os.path.abspath(file.path if _is_folder(file) else file.path.parent / file.stem)
        for file in files
    ]
    if len(set(paths)) < max(len(paths), 2):
        return [file.stem for file in files]
    pieces = [re.split(r"([/._-])", path) for path in paths]  # words and separators in turn
    shortest = min(map(len, pieces))
    start = min(_shared(pieces) // 2 * 2, shortest - 1)
    end = _shared([each[::-1] for each in pieces]) // 2 * 2
    end = min(end, shortest - start - 1)
    # Keep the word before a bare number: rep_1 says more than 1.
    while start and pieces[0][start - 1] != "/" and pieces[0][start][:1].isdigit():
        start -= 2
    return ["".join(each[start : len(each) - end]) for each in pieces]


def path_aliases(sources: Sequence[Source]) -> list[list[str]]:
    """What else a sheet may call the files: their names, their paths, or only what differs."""
    given = [str(getattr(source.data, "path", source.name)) for source in sources]
    names = [source.name for source in sources]
    end = _shared([name[::-1] for name in names])
    starts = [name[: len(name) - end] for name in names]
    start = _shared(starts)
    middles = [name[start:] for name in starts]
    # Bare numbers would meet any column of numbers.
    cut = [each for each in (starts, middles) if all(re.search(r"[^\W\d_]", n) for n in each)]
    return [[source.path.rpartition("/")[2] for source in sources], given, names, *cut]


def _shared(sequences: Sequence[Sequence[str]]) -> int:
    """How many leading items all have."""
    columns = zip(*sequences, strict=False)
    return len(list(takewhile(lambda column: len(set(column)) == 1, columns)))


def _is_path(data: object) -> TypeGuard[str | os.PathLike[str]]:
    return isinstance(data, str | os.PathLike)


def _is_folder(data: object) -> TypeGuard[File]:
    return isinstance(data, File) and data.path.is_dir() and not data.is_zarr


def _listed(data: object) -> list[Input]:
    if isinstance(data, Mapping):
        given = list(data.values())
    elif _is_path(data) or getattr(data, "ndim", 3) != 3 or is_anndata(data):
        given = [data]
    else:
        given = list(data) if isinstance(data, Iterable) else []
    if not given:
        raise InputError(
            "No data were given. Pass files, AnnData, or samples × genes arrays or DataFrames, "
            "one for each condition."
        )
    return given


def _key_label(key: object) -> Label:
    parts = [as_label(part) for part in (key if isinstance(key, tuple) else [key])]
    if not 1 <= len(parts) <= 2 or not all(parts):
        raise InputError(f"The key {key!r} must be a condition's name or a pair (group, time).")
    return Label(*parts[::-1])


def _labels_of(given: list[Input]) -> list[Label]:
    names = [_stem(each) if isinstance(each, File) else str(at) for at, each in enumerate(given)]
    files = [each for each in given if isinstance(each, File)]
    if len(files) == len(given) > 1:
        if len(set(names)) == 1:  # day0/counts.tsv, day7/counts.tsv
            names = [file.path.absolute().parent.name for file in files]
        if repeated(names) or all(_NAMED_BY_A_TOOL.search(file.path.name) for file in files):
            names = distinct_names(files)
    return list(map(Label, names))


def _stem(file: File) -> str:
    return Path(os.path.abspath(file.path)).name if _is_folder(file) else file.stem
