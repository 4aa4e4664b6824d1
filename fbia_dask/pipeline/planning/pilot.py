"""The neighbourhoods of a few genes, on which a run's time and size mostly depend."""

import numpy as np

from fbia_dask.inputs.dataset import Dataset
from fbia_dask.method.preparation.hidden_factors import remove_factors
from fbia_dask.method.preparation.standardise import unit_vectors
from fbia_dask.method.separators import screening
from fbia_dask.method.separators.forward import select_forward
from fbia_dask.options.method import Scoring

_GENES = {"screening": 512, "forward": 96}


def sample_neighbourhoods(dataset: Dataset, scoring: Scoring) -> tuple[np.ndarray, ...]:
    """For each condition, the number of neighbours of each of a few random genes."""
    p = len(dataset.genes)
    if scoring.separators == "none":
        return tuple(np.zeros(1) for _ in dataset.conditions)
    genes, rank = (
        np.random.default_rng(0).permutation(p)[: _GENES[scoring.separators]],
        np.arange(p),
    )
    vectors, sizes = [], []
    for condition in dataset.conditions:
        unit = unit_vectors(condition.expression, condition.covariates)
        n = len(condition.expression) - condition.covariates.shape[1]
        if scoring.hidden_factors:
            unit, removal = remove_factors(unit, n, scoring.hidden_factors, rank)
            n = removal.n
        vectors.append(unit)
        sizes.append(n)
    caps = [screening.neighbourhood_cap(n, p, scoring.xi) for n in sizes]
    if scoring.separators == "forward":
        found = [(select_forward(vectors, sizes, max(caps), genes, rank)[0] >= 0).sum(axis=1)]
        found *= len(caps)
    else:
        found = [_screened(*each, genes, scoring) for each in zip(vectors, sizes, strict=True)]
    return tuple(np.minimum(*each) for each in zip(found, caps, strict=True))


def _screened(vectors: np.ndarray, n: int, genes: np.ndarray, scoring: Scoring) -> np.ndarray:
    r = np.minimum(np.abs(vectors[genes] @ vectors.T), 1)
    r[np.arange(len(genes)), genes] = -1
    counts = np.histogram(r, screening.CORRELATION_BINS, (0, 1))[0]
    return (r >= screening.fit_screening(counts, n, len(vectors), scoring)[0]).sum(axis=1)
