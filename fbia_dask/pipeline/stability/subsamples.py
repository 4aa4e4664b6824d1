"""Drawing subsamples of a study. A subject is in or out with all its samples."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fbia_dask.errors import InputError
from fbia_dask.inputs.dataset import ConditionData, Dataset
from fbia_dask.method.preparation.standardise import COLLINEAR, FEWEST_SAMPLES
from fbia_dask.options.subsampling import Subsampling
from fbia_dask.store.sealed import Arrays

HALF = 0.5
_ATTEMPTS = 200


def edge_keys(edges: Arrays, genes: int, conditions: int) -> np.ndarray:
    """(rows,) int64, one for each pair and condition, rising in the order of the candidates."""
    pair = edges["gene_a"].astype(np.int64) * genes + edges["gene_b"]
    return pair * conditions + edges["condition"]


def draw(conditions: Sequence[ConditionData], options: Subsampling, index: int) -> list[np.ndarray]:
    """Each condition's mask of samples. Halves come in pairs that share no sample."""
    visits: dict[object, list[int]] = {}
    units = [c.subjects or [(k, s) for s in c.samples] for k, c in enumerate(conditions)]
    for k, own in enumerate(units):
        for unit in own:
            visits.setdefault(unit, []).append(k)
    names, halves = sorted(visits, key=str), options.fraction == HALF
    rng = np.random.default_rng([options.seed, index // 2 if halves else index])
    least = [FEWEST_SAMPLES + c.covariates.shape[1] for c in conditions]
    for _ in range(_ATTEMPTS):
        # Evenly through units that are sorted by their visits, so each condition gets its share.
        order = sorted((names[i] for i in rng.permutation(len(names))), key=visits.__getitem__)
        marks = np.floor(rng.random() + options.fraction * np.arange(len(order) + 1))
        taken = dict(zip(order, np.diff(marks) > 0, strict=True))
        masks = [np.array([taken[unit] for unit in own]) for own in units]
        sides = [masks, [~mask for mask in masks]][: 1 + halves]
        if all(mask.sum() >= n for side in sides for mask, n in zip(side, least, strict=True)):
            return sides[index % len(sides)]
    share, name = max((n / len(c.samples), c.name) for n, c in zip(least, conditions, strict=True))
    enough = np.floor(20 * max(share, options.fraction) + 1) / 20
    remedy = f"Give --fraction {enough:g} or more" if enough < 1 else "Run the study without it"
    raise InputError(
        f"A share of {options.fraction:g} leaves too few samples in condition {name!r}. {remedy}."
    )


def _part(condition: ConditionData, mask: np.ndarray) -> ConditionData:
    values, covariates = (
        x[mask] - x[mask].mean(axis=0) for x in (condition.expression, condition.covariates)
    )
    axes, spread, _ = np.linalg.svd(covariates, full_matrices=False)
    basis = axes[:, spread**2 > COLLINEAR]
    # A gene that varies only in the samples left out becomes noise, which has no edges.
    flat = np.square(values - basis @ (basis.T @ values)).sum(axis=0) < COLLINEAR
    values[:, flat] = np.random.default_rng(0).standard_normal((len(values), flat.sum()))
    rows = np.flatnonzero(mask)
    return replace(
        condition,
        samples=tuple(condition.samples[row] for row in rows),
        expression=values,
        covariates=basis,
        discrete=condition.discrete[mask],
        subjects=condition.subjects and tuple(condition.subjects[row] for row in rows),
    )


def subsample(dataset: Dataset, options: Subsampling, index: int) -> Dataset:
    masks = draw(dataset.conditions, options, index)
    parts = tuple(map(_part, dataset.conditions, masks))
    return replace(dataset, conditions=parts, counts=(), unranked=())
