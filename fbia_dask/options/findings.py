"""Options that relate a finished run to its samples, to traits and to other studies."""

import os
from dataclasses import dataclass
from typing import TYPE_CHECKING

from fbia_dask.errors import InputError
from fbia_dask.options.declare import Options, listed, option, text
from fbia_dask.options.labelling import Labelling
from fbia_dask.options.reading import Reading

if TYPE_CHECKING:
    import pandas as pd

    from fbia_dask.options.arguments import LabelSource, StrPath


@dataclass(frozen=True, kw_only=True)
class Describing(Options):
    """Describing the samples"""

    samples: "StrPath | pd.DataFrame | None" = option(  # noqa: RUF009
        None,
        lambda given: Reading.pick({"samples": given}).samples,
        "A sheet with more columns than the run's had: a row for each sample or subject.",
        metavar="FILE",
    )


@dataclass(frozen=True, kw_only=True)
class Relating(Describing):
    """Testing traits"""

    traits: tuple[str, ...] = option(
        (), listed(), "Columns of the sheet to test.  [default: the condition and all that can be]"
    )
    survival: tuple[str, ...] = option(
        (), listed(), "The columns of follow-up time and of the event.", metavar="TIME,EVENT"
    )
    covariates: tuple[str, ...] = option((), listed(), "Columns to adjust for, beside the run's.")
    categorical: tuple[str, ...] = option(
        (), listed(), "Traits or covariates whose numbers are labels."
    )
    subject: str | None = option(
        None, text, "The column of subjects or donors.  [default: the run's]", metavar="COLUMN"
    )

    def check(self) -> None:
        if len(self.survival) not in (0, 2):
            raise InputError("--survival takes two columns, time and event, such as days,died.")


@dataclass(frozen=True, kw_only=True)
class Matching(Options):
    """Matching another study's genes"""

    other_labels: "LabelSource | None" = option(  # noqa: RUF009
        None,
        lambda given: Labelling.pick({"labels": given}).labels,
        "Labels for the other study's genes, as for --labels.  [default: what matches most]",
        metavar="FILE|COLUMN",
    )


@dataclass(frozen=True, kw_only=True)
class Replicating(Matching):
    """Replication in the report"""

    replicate: object = option(
        None,
        lambda given: os.fspath(given) if isinstance(given, os.PathLike) else given,
        "Another study's matrix, in which to test the modules and edges.",
        metavar="FILE",
    )
