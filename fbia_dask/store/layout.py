"""Where things are in a store, and its Zarr v3 metadata."""

import json
import os
import threading
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any, TypedDict

import numpy as np

from fbia_dask.errors import InputError, StoreError
from fbia_dask.store.attributes import Attributes
from fbia_dask.store.patience import patiently
from fbia_dask.store.sealed import Writer, damaged

FORMAT_VERSION = 3
"""Every earlier format is read as it stands."""
ROOT_METADATA = "zarr.json"
PRIVATE = "fbia-run"
RUNS = f"{PRIVATE}/runs"
"""This folder is made first, so it marks a store whose metadata is not yet written, or lost."""
SCORE_ARRAYS = ("separate", "integrated", "probability")
DIMENSIONS = ("condition", "gene_a", "gene_b")
_FILTERING = threading.Lock()  # the filters of warnings belong to all threads


def chunk_name(array: str, row: int, column: int) -> str:
    return f"{array}/c.0.{row}.{column}"


def stage_folder(stage: str, key: str) -> str:
    """The folder that holds a stage's journal, and its files other than chunks."""
    return f"{PRIVATE}/{stage}-{key}"


def are_siblings(one: Path, other: Path) -> bool:
    """Whether two stores are scratch stores in one folder of a third, and both are still there."""
    return one.parent == other.parent and one.parent.parent.name == PRIVATE and other.is_dir()


class _RootDocument(TypedDict, total=False):
    zarr_format: int
    node_type: str
    attributes: Attributes


def _root_document(root: Path) -> _RootDocument | None:
    try:
        document = json.loads(patiently((root / ROOT_METADATA).read_bytes)())
        return document if "fbia_format" in document["attributes"] else None
    except (FileNotFoundError, NotADirectoryError, ValueError, KeyError, TypeError):
        return None


def find_attributes(root: Path) -> Attributes | None:
    """The root's attributes, or None if it has none of ours."""
    if (document := _root_document(root)) is None:
        return None
    if (version := document["attributes"]["fbia_format"]) not in range(1, FORMAT_VERSION + 1):
        raise StoreError(
            f"The store {root} has format version {version}, and this fbia-dask reads up to "
            f"version {FORMAT_VERSION}. Upgrade fbia-dask."
        )
    return document["attributes"]


def read_attributes(root: Path) -> Attributes:
    if (attributes := find_attributes(root)) is not None:
        return attributes
    if (root / RUNS).is_dir():
        raise damaged(root, ROOT_METADATA, "is missing or unreadable")
    problem = "is not an fbia store" if root.exists() else "does not exist"
    raise InputError(f"{root} {problem}. Give the path that `fbia run --out` wrote.")


def store_path(given: str | os.PathLike[str]) -> Path:
    """The store's absolute path, since workers have other working directories."""
    if "://" in os.fspath(given) or not os.fspath(given):
        raise InputError(f"The store must be a folder on a file system, not {os.fspath(given)!r}.")
    return Path(given).expanduser().absolute()


def refuse_foreign(root: Path) -> None:
    """An output path must be new, an empty folder or a store of ours."""
    if root.is_dir():
        if not any(root.iterdir()) or (root / RUNS).is_dir() or find_attributes(root):
            return
    elif not os.path.lexists(root):
        return
    raise InputError(
        f"{root} exists and is not an fbia store; it is left untouched. Choose another output path."
    )


def write_attributes(writer: Writer, attributes: Attributes) -> None:
    """Replace the root's attributes. This one rename starts or completes a run."""
    document = _root_document(writer.root) or {"zarr_format": 3, "node_type": "group"}
    document["attributes"] = {"fbia_format": FORMAT_VERSION, **attributes}
    writer.write_plain(ROOT_METADATA, [json.dumps(document, indent=1).encode()])


def write_metadata(
    writer: Writer,
    arrays: Sequence[str],
    conditions: Sequence[str],
    genes: Sequence[str],
    tile_size: int,
) -> None:
    """Describe the score arrays and their coordinates, keeping the root's attributes."""
    import zarr
    from zarr.codecs import Crc32cCodec

    files: dict[str, Any] = {}
    group = zarr.create_group(files, zarr_format=3, attributes=dict(read_attributes(writer.root)))
    group.create_group(PRIVATE)
    for name in arrays:
        group.create_array(
            name,
            shape=(len(conditions), len(genes), len(genes)),
            chunks=(len(conditions), tile_size, tile_size),
            dtype="float32",
            fill_value=np.nan,
            compressors=Crc32cCodec(),
            chunk_key_encoding={"name": "default", "separator": "."},
            dimension_names=DIMENSIONS,
        )
    for name, labels in zip(DIMENSIONS, (conditions, genes, genes), strict=True):
        shape = (len(labels),)
        axis = group.create_array(
            name, shape=shape, chunks=shape, dtype=str, dimension_names=[name]
        )
        axis[:] = np.array(labels, dtype=object)
    # It is not in the specification yet, but xarray asks for it.
    with _FILTERING, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Consolidated metadata")
        zarr.consolidate_metadata(files)
    for name, content in files.items():
        writer.write_plain(name, [content.to_bytes()])
