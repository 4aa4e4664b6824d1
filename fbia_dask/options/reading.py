"""Options that say how the input is laid out, and which samples form which condition."""

import codecs
import os
from dataclasses import dataclass
from typing import TYPE_CHECKING

from fbia_dask.errors import InputError
from fbia_dask.options.declare import Options, choice, listed, option, text

if TYPE_CHECKING:
    import pandas as pd

    from fbia_dask.options.arguments import StrPath


def _path_or_frame(given: object) -> object:
    if isinstance(given, str | os.PathLike):
        return os.fspath(given)
    if not hasattr(given, "iloc") or getattr(given, "ndim", None) != 2:
        raise ValueError("a file or a pandas DataFrame")
    return given


def _encoding(given: object) -> str:
    try:
        "".encode(str(given))
        return codecs.lookup(str(given)).name
    except (LookupError, UnicodeError):
        raise ValueError("a text encoding such as cp1250 or shift-jis") from None


@dataclass(frozen=True, kw_only=True)
class Reading(Options):
    """Reading the study"""

    samples: "StrPath | pd.DataFrame | None" = option(  # noqa: RUF009
        None, _path_or_frame, "The sample sheet: a row for each sample.", metavar="FILE"
    )
    condition: str | None = option(
        None,
        text,
        "The sheet's column of conditions or times. Two columns are crossed, the first as --group.",
        metavar="COLUMN",
        repeats=True,
    )
    order: tuple[str, ...] | None = option(
        None, listed(), "The conditions to use, in order.  [default: all, in natural order]"
    )
    group: str | None = option(
        None, text, "The sheet's column of groups, crossed with the conditions.", metavar="COLUMN"
    )
    baseline: str | None = option(
        None, text, "The condition from which every group starts.", metavar="GROUP:TIME"
    )
    orientation: str = option(
        "auto",
        choice("auto", "genes-in-rows", "samples-in-rows"),
        "What the rows of a matrix are.",
    )
    gene_column: str | None = option(
        None, text, "The matrix's column of gene names.  [default: the first]", metavar="COLUMN"
    )
    layer: str | None = option(
        None,
        text,
        "The quantity to read where a file has several: a layer, raw, or a column such as TPM.",
        metavar="NAME",
    )
    strand: str = option(
        "auto",
        choice("auto", "unstranded", "forward", "reverse"),
        "Which of STAR's three counts to read.",
    )
    tx2gene: str | None = option(
        None,
        lambda given: text(os.fspath(given) if isinstance(given, os.PathLike) else given),
        "Sum transcripts to genes by this table, GTF file or column.",
        metavar="FILE|COLUMN",
    )
    decimal: str = option("auto", choice("auto", "point", "comma"), "The matrix's decimal mark.")
    encoding: str | None = option(
        None, _encoding, "Code page of text that is not Unicode.  [default: cp1252]", metavar="NAME"
    )

    def __post_init__(self) -> None:
        given: object = self.condition
        if isinstance(given, list | tuple) and given:
            *groups, condition = dict.fromkeys([*filter(None, [self.group]), *given])
            if len(groups) > 1:
                raise InputError(
                    f"At most two columns can be crossed, not {', '.join(map(str, groups))} and "
                    f"{condition}. Join two of them in the sheet, or give one to --covariates."
                )
            object.__setattr__(self, "condition", condition)
            object.__setattr__(self, "group", groups[0] if groups else self.group)
        super().__post_init__()

    def gives(self, name: str) -> bool:
        value = getattr(self, name)
        return value is not None and not (isinstance(value, str) and value == "auto")

    def check(self) -> None:
        if self.order is not None and not 0 < len(set(self.order)) == len(self.order):
            raise InputError("--order must name each condition to use, once.")
