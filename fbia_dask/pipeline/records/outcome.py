"""The record of a finished run: what it found, and the seal of every file that it stands on."""

import dataclasses
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from fbia_dask.errors import StoreError
from fbia_dask.notices import Notice
from fbia_dask.store.layout import PRIVATE
from fbia_dask.store.sealed import Sealed, Writer, check_seal, json_array, json_value, read_bundle

CHOLESKY = "factors"
"""The role of the Cholesky factorisations, as stores name it."""
SHORTLISTS = "shortlists"
"""The role of each tile's pairs that can matter."""
PROBABILITIES = "probabilities"
"""The role of those pairs' probabilities, under the posterior test."""


@dataclass(frozen=True)
class Outcome:
    genes: tuple[str, ...]
    summary: dict[str, Any]
    notices: tuple[Notice, ...]
    kept_level: float
    """The candidates are all edges with a q-value up to this."""
    files: dict[str, list[Sealed]]
    """By role: prepared, CHOLESKY, SHORTLISTS, PROBABILITIES, chunks, criterion, candidates."""

    def save(self, writer: Writer) -> Sealed:
        record = json_array(vars(self) | {"notices": list(map(dataclasses.asdict, self.notices))})
        return writer.write_bundle(f"{PRIVATE}/outcome.bin", {"record": record})

    @classmethod
    def of(cls, root: Path, attributes: dict[str, Any]) -> Self:
        """Refuses a store that is unfinished, or lacks any file as its run left it."""
        if not attributes["complete"]:
            raise StoreError(
                f"The run in {root} is not finished. See how far it is with `fbia status`; "
                "if it has stopped, repeat its command to continue."
            )
        record = json_value(read_bundle(root, Sealed(*attributes["outcome"]))["record"])
        outcome = cls(
            tuple(record["genes"]),
            record["summary"],
            tuple(Notice(**notice) for notice in record["notices"]),
            record["kept_level"],
            {role: [Sealed(*file) for file in files] for role, files in record["files"].items()},
        )
        for files in outcome.files.values():
            for file in files:
                check_seal(root, file)
        return outcome
