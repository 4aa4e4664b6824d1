"""Options that turn a study into the numbers that a run computes on."""

import os
from collections.abc import Iterable
from dataclasses import dataclass

from fbia_dask.errors import InputError
from fbia_dask.options.declare import Options, choice, integer, listed, number, option, switch, text


def _path_or_names(given: object) -> str | tuple[str, ...]:
    if isinstance(given, str | os.PathLike):
        return text(os.fspath(given))
    if not isinstance(given, Iterable):
        raise ValueError("a file or a sequence of gene names")
    return tuple(sorted(set(listed()(given))))


def _share_or_auto(given: object) -> float | str:
    if str(given) == "auto":
        return "auto"
    try:
        return 0.0 if str(given) in ("0", "0.0") else number(0, 1)(given)
    except ValueError:
        raise ValueError("a number of at least 0 and below 1, or auto") from None


@dataclass(frozen=True, kw_only=True)
class Cleaning(Options):
    """Preparing the data"""

    covariates: tuple[str, ...] = option(
        (), listed(), "Columns of the sheet to adjust for.", stage="prepare"
    )
    subject: str | None = option(
        None,
        text,
        "The sheet's column that says who each sample came from.",
        metavar="COLUMN",
        stage="prepare",
    )
    nodes: tuple[str, ...] = option(
        (), listed(), "Columns of the sheet to add as binary or categorical nodes.", stage="prepare"
    )
    categorical: tuple[str, ...] = option(
        (), listed(), "Covariates or nodes whose numbers are labels.", stage="prepare"
    )
    transform: tuple[str, ...] = option(
        ("auto",),
        listed(choice("auto", "none", "log", "log-cpm", "umi", "nonparanormal")),
        "A comma list applies in order; auto goes by what the values look like.",
        metavar="auto|none|log|log-cpm|umi|nonparanormal",
        stage="prepare",
    )
    library_sizes: str = option(
        "auto",
        choice("auto", "plain", "robust"),
        "Whether log and log-cpm scale samples by size factors that resist dominant genes; auto "
        "does where they matter greatly.",
        stage="prepare",
    )
    outliers: str = option(
        "keep",
        choice("keep", "rank"),
        "Whether a gene with outliers or heavy ties is moved towards its ranks.",
        stage="prepare",
    )
    missing: str = option(
        "drop",
        choice("drop", "impute", "refuse"),
        "What to do with a gene that has missing values.",
        stage="prepare",
    )
    genes: str | tuple[str, ...] | None = option(
        None, _path_or_names, "Keep the genes listed here.", metavar="FILE|A,B,...", stage="prepare"
    )
    collapse: bool = option(
        False,
        switch,
        "Of the rows that share a label or a name, as a gene's probes do, keep the one with the "
        "highest mean.",
        stage="prepare",
    )
    genes_in: str = option(
        "all",
        choice("all", "any"),
        "Whether a gene must be usable in all conditions, or is tested in any where it is.",
        stage="prepare",
    )
    min_detected: float | str | None = option(
        None,
        _share_or_auto,
        "Keep genes that are not zero in this share of each condition's samples; auto keeps "
        "those that can be tested, and 0 all.",
        metavar="X|auto",
        stage="prepare",
    )
    differential: float | None = option(
        None,
        number(0, 1),
        "Keep genes that differ between groups at some time, at this false discovery rate.",
        stage="prepare",
    )
    paired: str | None = option(
        None,
        text,
        "With --differential: the sheet's column of matched pairs.",
        metavar="COLUMN",
        stage="prepare",
    )
    most_variable: int | None = option(
        None, integer(2), "Keep the N genes that vary most within conditions.", stage="prepare"
    )

    def check(self) -> None:
        if not self.transform or "nonparanormal" in self.transform[:-1]:
            raise InputError("--transform takes one or more steps, with nonparanormal last.")
        if len(set(self.transform)) < len(self.transform):
            raise InputError("--transform names a step twice. Name each once.")
        if "umi" in self.transform and {"log", "log-cpm"}.intersection(self.transform):
            raise InputError("--transform umi takes its own logarithms. Leave out log and log-cpm.")
        if self.nodes and self.genes_in == "any":
            raise InputError(
                "Discrete --nodes need the same genes in all conditions. Leave out --preset and "
                "--genes-in, or use --covariates instead."
            )
        if self.paired is not None and self.differential is None:
            raise InputError("--paired belongs to the gene filter. Add --differential 0.05.")
