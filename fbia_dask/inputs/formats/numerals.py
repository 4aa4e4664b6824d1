"""Numbers as they are spelt in a matrix: the decimal mark, and separators of thousands."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

from fbia_dask.errors import InputError
from fbia_dask.inputs.names import MISSING

_LOOKS_NUMERIC = re.compile(
    r"[-+−]?([.,]?\d[\d.,'’ \u00a0\u202f]*([eE][-+]?\d+)?|[Ii]nf(inity)?)", re.ASCII
)
MISSING_WORDS = (
    r"(?i)^(([<>]|below|above) ?(l?lod|[lu]?loq|[lu]lq|dl)|oor ?[<>]?|b(l?oq|lq|ql|dl|lod)|lod"
    r"|([<>]=?|[≤≥]) ?-?[.,]?[0-9][0-9.,]*(e[-+]?[0-9]+)?"
    r"|filtered|missing|undetermined|none|nan|n\.?a\.?|n[./]?[dfq]\.?|no (data|ct|cq|peak)"
    r"|not (detected|found|quantified|available)|n\. def\.)$"
)
"""What instruments write for a value that they did not measure, or only bounded, as in <0.1. A
dash is not among them, as it may as well be zero. Both Python and Arrow read this pattern."""
_MISSING_WORDS = re.compile(MISSING_WORDS)
_ONE_GROUP = re.compile(r"[-+−]?[1-9]\d{0,2}[.,]\d{3}")


@dataclass(frozen=True)
class Numerals:
    decimal: str = "."
    grouped: bool = False
    """Whether the other mark may separate thousands. Otherwise it is a mistake to report."""


def looks_numeric(cell: str) -> bool:
    return _LOOKS_NUMERIC.fullmatch(cell) is not None


def looks_missing(cell: str) -> bool:
    """Whether a cell in a column of numbers stands for a missing value."""
    return cell in MISSING or _MISSING_WORDS.match(cell) is not None


def is_value(cell: str) -> bool:
    return looks_numeric(cell) or looks_missing(cell)


def detect_numerals(source: str, cells: Iterable[str], stated: str) -> Numerals:
    """Work out from some cells how numbers are spelt, and refuse if two readings are possible."""
    if stated != "auto":
        return Numerals("." if stated == "point" else ",", grouped=True)
    numbers = list(filter(looks_numeric, cells))
    marked = {mark: [cell for cell in numbers if mark in cell] for mark in ".,"}
    for mark, other in (".,", ",."):
        plainly_grouped = re.compile(
            rf"[-+−]?\d{{1,3}}([{other}]\d{{3}})+([{other}]\d{{3}}|[{mark}]\d+)"
        )
        if any(map(plainly_grouped.fullmatch, marked[other])):
            return Numerals(mark, grouped=True)
    mark = "," if len(marked[","]) > len(marked["."]) else "."
    # Among 987, 12 and 0, is 1.234 a thousand and more? A point needs more cases to be doubted.
    whole = {cell for cell in numbers if cell.isdigit() and cell.strip("0")}
    if (
        len(marked[mark]) >= (1 if mark == "," else 5)
        and all(map(_ONE_GROUP.fullmatch, marked[mark]))
        and 0 < max(map(len, whole), default=0) <= 3
    ):
        raise InputError(
            f"In {source}, the {mark!r} of {marked[mark][0]!r} may mark decimals or thousands. "
            "State the decimal mark with --decimal point or --decimal comma."
        )
    return Numerals(mark)
