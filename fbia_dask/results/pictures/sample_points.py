"""Which samples a picture of the components shows, and in what colours."""

import numpy as np

from fbia_dask.method.samples.probe import evenly
from fbia_dask.results.followup.samples import FLAGS, SampleFindings

# Paul Tol's bright and muted schemes, which colour-blind readers can tell apart.
_COLOURS = (
    *("#4477aa", "#ee6677", "#228833", "#d9a420", "#33b1d6", "#aa3377"),
    *("#332288", "#dd6e22", "#44aa99", "#7a4b24", "#999933", "#222222"),
)
MOST_NAMED = 8


def condition_colour(k: int) -> str:
    return _COLOURS[k % len(_COLOURS)]


def is_hollow(k: int) -> bool:
    """Where the colours come round again."""
    return bool(k // len(_COLOURS) % 2)


def at_fault(found: SampleFindings) -> np.ndarray:
    """The samples to ring. Replicates are no single sample's fault."""
    return np.flatnonzero((found.flags > 0) & (found.flags != FLAGS.index("replicate")))


def shown_samples(found: SampleFindings, most: int) -> np.ndarray:
    """Shuffled, so that no condition hides another."""
    rows = np.union1d(evenly(len(found.names), most), at_fault(found))
    return np.random.default_rng(0).permutation(rows)


def axis_titles(found: SampleFindings) -> list[str]:
    return [f"PC{at + 1} ({share:.0%})" for at, share in enumerate(found.components[1])]
