"""A module's expression in one condition, to draw where it has too few edges for a network."""

from typing import NamedTuple

import numpy as np

from fbia_dask.results.modules.partition import Modules

RANGE = 2.5
"""The colours reach this many standard deviations."""
_GENES_PER_EDGE = 4  # with fewer edges, most of the genes would be lone dots


class HeatMap(NamedTuple):
    genes: np.ndarray
    values: np.ndarray
    """(genes, samples) in standard deviations. Samples are in the order of their activity."""


def lacks_edges(modules: Modules) -> np.ndarray:
    """(modules, conditions) where a module is tested, and is better shown as a heat map."""
    return modules.lives_in & (_GENES_PER_EDGE * modules.edges < modules.tested)


def heat_map(
    modules: Modules, number: int, k: int, most_genes: int = 40, most_samples: int | None = None
) -> HeatMap:
    """The genes that follow the module most closely, with those that oppose it last."""
    rows = modules.rows[number]
    rows = rows[modules.run.tested[k, modules.graph.genes[rows]]]
    membership = modules.membership[modules.graph.genes[rows]]
    closest = np.argsort(-np.abs(membership), kind="stable")[:most_genes]
    rows = rows[closest[np.argsort(membership[closest] < 0, kind="stable")]]
    samples = np.argsort(modules.activity[k][number], kind="stable")
    values = modules.graph.measured[k][rows][:, samples] * np.sqrt(len(samples) - 1)
    if most_samples is not None and most_samples < len(samples):
        values = values[:, np.linspace(0, len(samples) - 1, most_samples).round().astype(int)]
    return HeatMap(modules.graph.genes[rows], values.clip(-RANGE, RANGE))
