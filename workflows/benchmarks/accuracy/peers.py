"""Other ways to rank gene pairs, as genes × genes matrices in which larger is likelier."""

from collections.abc import Iterator

import numpy as np
from scipy.stats import rankdata

from fbia_dask import Result
from fbia_dask.inputs.dataset import Dataset
from fbia_dask.method.preparation.standardise import unit_vectors

COMPONENTS = 10


def pooled(dataset: Dataset) -> np.ndarray:
    """Samples × genes as we cleaned them, freed of covariates and standardised by condition."""
    parts = (unit_vectors(c.expression, c.covariates).T for c in dataset.conditions)
    return np.vstack([part * np.sqrt(len(part)) for part in parts])


def rankings(x: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
    """Every quick peer by name, for standardised samples × genes."""
    leading = np.linalg.svd(x, full_matrices=False)[0][:, :COMPONENTS]
    rest = x - leading @ (leading.T @ x)
    for suffix, values in (("", x), (f" less {COMPONENTS} PCs", rest)):
        yield "Pearson" + suffix, (strength := np.abs(np.corrcoef(values.T)))
        yield "CLR" + suffix, clr(strength)
        yield "Mutual rank" + suffix, mutual_rank(strength)
    yield "Shrunk partial", shrunk_partial_correlation(x)


def rankings_after_ours(coexpression: Result, samples: int) -> Iterator[tuple[str, np.ndarray]]:
    """Peers on the correlations of a run without separators, so with its hidden factors removed.

    `samples` counts those of all conditions.
    """
    scores = coexpression.scores("separate")
    mean = np.nan_to_num(scores.mean("condition").to_numpy())
    strength = np.tanh(np.abs(mean) / np.sqrt(samples / len(scores)))
    yield "CLR less our factors", clr(strength)
    yield "Mutual rank less our factors", mutual_rank(strength)


def clr(strength: np.ndarray) -> np.ndarray:
    """Context likelihood of relatedness (Faith et al. 2007), on Gaussian mutual information.

    `strength` holds absolute correlations.
    """
    information = -np.log1p(-(strength.clip(max=0.9999) ** 2)) / 2
    np.fill_diagonal(information, np.nan)
    z = (information - np.nanmean(information, axis=0)) / np.nanstd(information, axis=0)
    z = np.nan_to_num(z).clip(0)
    return np.hypot(z, z.T)


def mutual_rank(strength: np.ndarray) -> np.ndarray:
    """Ordered as the geometric mean of each gene's rank among the other's absolute correlations.

    Many pairs share a mutual rank, and among those the stronger comes first.
    """
    others = strength.astype(np.float64)
    np.fill_diagonal(others, -1)
    ranks = rankdata(-others, method="ordinal", axis=1)
    return others / 2 - ranks * ranks.T


def shrunk_partial_correlation(x: np.ndarray) -> np.ndarray:
    """From the covariance of Ledoit and Wolf (2004)."""
    from sklearn.covariance import ledoit_wolf

    precision = np.linalg.inv(ledoit_wolf(x)[0])
    return np.abs(precision) / np.sqrt(np.outer(np.diag(precision), np.diag(precision)))


def tree_ensemble(x: np.ndarray, trees: int) -> np.ndarray:
    """In GENIE3's manner: importances in each gene's extra-trees, summed both ways."""
    from sklearn.ensemble import ExtraTreesRegressor

    genes, importance = np.arange(x.shape[1]), np.zeros((x.shape[1],) * 2)
    for gene in genes:
        forest = ExtraTreesRegressor(trees, max_features="sqrt", random_state=gene)
        others = genes != gene
        importance[gene, others] = forest.fit(x[:, others], x[:, gene]).feature_importances_
    return importance + importance.T
