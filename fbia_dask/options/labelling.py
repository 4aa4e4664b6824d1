"""Options that give genes a second name and a position. They change nothing that a run computes."""

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

from fbia_dask.options.declare import Options, option, text

if TYPE_CHECKING:
    from fbia_dask.options.arguments import LabelSource

LABELS_HELP = (
    "Symbols to show beside the identifiers: a table of both, an annotation column of the matrix "
    "or of AnnData's var, human for Ensembl and Entrez identifiers, or none."
)
POSITIONS_HELP = (
    "Where the genes lie, which gives each edge a distance: a table of gene, chromosome, start "
    "and end, a BED file, human, or none."
)
MIN_DISTANCE_HELP = "Leave out the pairs of genes that lie closer than this, such as 10Mb."
_UNITS = {"mb": 10**6, "kb": 10**3, "bp": 1, "": 1}


def _path(given: object) -> str:
    if not isinstance(given, str | os.PathLike):
        raise ValueError("a file, human or none")
    return text(os.fspath(given))


def _source(given: object) -> str | dict[str, str]:
    if isinstance(given, str | os.PathLike):
        return _path(given)
    if not (isinstance(given, Mapping) or getattr(given, "ndim", None) == 1) or not hasattr(
        given, "items"
    ):
        raise ValueError("a file, a column, or a dict or Series from identifier to label")
    return {str(gene): str(label) for gene, label in given.items() if label is not None}


def _bases(given: object) -> int:
    parts = re.fullmatch(r"(\d+\.?\d*(?:e\+?\d\d?)?) ?(mb|kb|bp|)", str(given).strip().lower())
    if parts is None:
        raise ValueError("a distance such as 10Mb, 500kb or 2000")
    return round(float(parts[1]) * _UNITS[parts[2]])


def distance_text(bases: int) -> str:
    if bases < 1000:
        return f"{bases} bp"
    return f"{bases / 1e6:g} Mb" if bases >= 1e6 else f"{bases / 1e3:g} kb"


@dataclass(frozen=True, kw_only=True)
class Labelling(Options):
    """Naming genes"""

    labels: "LabelSource | None" = option(None, _source, LABELS_HELP, metavar="FILE|COLUMN|human")  # noqa: RUF009
    positions: str | None = option(None, _path, POSITIONS_HELP, metavar="FILE|human")


@dataclass(frozen=True, kw_only=True)
class Spacing(Options):
    """Leaving out genes that lie side by side"""

    min_distance: int | None = option(None, _bases, MIN_DISTANCE_HELP, metavar="BASES")
