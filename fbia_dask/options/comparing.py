"""Options of a comparison between conditions."""

from dataclasses import dataclass

from fbia_dask.options import method
from fbia_dask.options.declare import Options, choice, option, switch


@dataclass(frozen=True, kw_only=True)
class Comparing(Options):
    """Calling differences"""

    alpha: float = option(0.05, method.level, "False discovery rate of the differences.")
    level: str = option(
        "edges",
        choice("edges", "genes", "modules", "gene-sets", "network"),
        "What is tested. Above edges, every unit has a row.",
    )
    trend: bool = option(
        False, switch, "Test change along the times or, given two groups, whether they diverge."
    )
