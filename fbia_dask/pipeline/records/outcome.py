"""The record of a finished run: what it found, and the seal of every file that it stands on."""

import dataclasses
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from fbia_dask.errors import StoreError
from fbia_dask.notices import Notice
from fbia_dask.pipeline.records.soundness import Bounds
from fbia_dask.pipeline.records.summary import Summary
from fbia_dask.pipeline.records.tiles import Tiling
from fbia_dask.store.attributes import Attributes
from fbia_dask.store.layout import PRIVATE, ROOT_METADATA
from fbia_dask.store.sealed import (
    MALFORMED,
    Sealed,
    Writer,
    check_seal,
    damaged,
    json_array,
    json_value,
    read_bundle,
)

CHUNKS = "chunks"
"""The role of the score arrays' files, without which all other results stand."""
CHOLESKY = "factors"
"""The role of the Cholesky factorisations, as stores name it."""
SHORTLISTS = "shortlists"
"""The role of each tile's pairs that can matter."""
PROBABILITIES = "probabilities"
"""The role of those pairs' probabilities, under the posterior test."""


@dataclass(frozen=True)
class Outcome:
    genes: tuple[str, ...]
    summary: Summary
    notices: tuple[Notice, ...]
    kept_level: float
    """The candidates are all edges with a q-value up to this."""
    files: dict[str, list[Sealed]]
    """By role: prepared, CHOLESKY, SHORTLISTS, PROBABILITIES, CHUNKS, criterion, candidates."""

    def save(self, writer: Writer) -> Sealed:
        record = json_array(vars(self) | {"notices": list(map(dataclasses.asdict, self.notices))})
        return writer.write_bundle(f"{PRIVATE}/outcome.bin", {"record": record})

    @classmethod
    def of(cls, root: Path, attributes: Attributes) -> Self:
        """Read a run's outcome. Refuse if it is unfinished, or any file but a chunk is lost."""
        if not attributes["complete"]:
            raise StoreError(
                f"The run in {root} is not finished. See how far it is with `fbia status`; "
                "if it has stopped, repeat its command to continue."
            )
        try:
            record = json_value(read_bundle(root, Sealed(*attributes["outcome"]))["record"])
            files = {role: [Sealed(*file) for file in own] for role, own in record["files"].items()}
            bounds = _bounds(root, attributes, len(record["genes"]), files)
            for role in files.keys() - {CHUNKS}:
                for index, file in enumerate(files[role]):
                    check_seal(root, file)
                    files[role][index] = bounds.vetted(file, index)
            notices = tuple(Notice(**notice) for notice in record["notices"])
            return cls(
                tuple(record["genes"]), record["summary"], notices, record["kept_level"], files
            )
        except MALFORMED as error:
            raise damaged(root, ROOT_METADATA, f"does not fit its other files ({error})") from None

    def missing_chunks(self, root: Path) -> list[Sealed]:
        """The chunks of scores that were purged, or left behind when the store was copied."""
        return [file for file in self.files.get(CHUNKS, []) if not (root / file.name).exists()]


def _bounds(
    root: Path, attributes: Attributes, genes: int, files: dict[str, list[Sealed]]
) -> Bounds:
    size, conditions = attributes["tile_size"], attributes["conditions"]
    if genes != attributes["genes"] or not (isinstance(size, int) and 0 < size <= genes):
        raise ValueError(f"{genes} genes in tiles of {size}")
    tiling, places = Tiling(genes, size), {(each["group"], each["time"]) for each in conditions}
    if not 0 < len(places) == len(conditions) == len(files["prepared"]):
        raise ValueError(f"{len(conditions)} conditions")
    if attributes.get("grid", {}).get("baseline") not in (None, *range(len(conditions))):
        raise ValueError("the baseline is no condition")
    if [Path(file.name).stem for file in files[CHOLESKY]] != list(map(str, range(tiling.n_blocks))):
        raise ValueError(f"{tiling.n_blocks} blocks of genes")
    with_nodes = files["prepared"] if attributes["settings"].get("nodes") else []
    rows = (len(read_bundle(root, file)["vectors"]) for file in with_nodes)
    return Bounds(tiling, len(conditions), tuple(max(count - genes, 0) for count in rows))
