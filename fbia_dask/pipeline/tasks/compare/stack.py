"""The stage "diff-stack": the compared conditions' samples, side by side and exchangeable."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from fbia_dask.inputs.cleaning.depth import damped, depth_terms
from fbia_dask.inputs.cleaning.scatter import fingerprints, uniform_noise
from fbia_dask.inputs.cleaning.tails import ranked_alike
from fbia_dask.method.differences.comparable import exchangeable, remove_common_fit, switched_off
from fbia_dask.method.differences.pooled_scores import score_together
from fbia_dask.method.differences.shared_factors import without_factors
from fbia_dask.method.differences.stack import Stack
from fbia_dask.method.differences.thinning import thinned
from fbia_dask.method.preparation.components import unit_rows
from fbia_dask.method.preparation.recurrence import subject_codes
from fbia_dask.pipeline.tasks.compare.design import Source
from fbia_dask.pipeline.tasks.conditions import Condition, keep, load_conditions
from fbia_dask.pipeline.tasks.job import Job
from fbia_dask.store.journal import Receipt
from fbia_dask.store.sealed import Arrays, Sealed, json_value, read_bundle


def load_stack(root: Path, store: Path, file: Sealed) -> Stack:
    """Once in each process. It is kept with the conditions of the `store` that it came from."""

    def read() -> Stack:
        arrays = read_bundle(root, file)
        names = "stacked", "labels", "subjects", "on", "name_rank", "ranked"
        return Stack(*(arrays[name] for name in names))

    return keep(store, file, read)


def genes_on(conditions: Sequence[Condition], has_abundances: bool) -> np.ndarray:
    """(K, genes): tested by the run, and not switched off."""
    on = np.array([condition.tested for condition in conditions])
    levels = [condition.levels[0] for condition in conditions if condition.levels is not None]
    # A negative logarithm is not that of an abundance plus 1.
    known = has_abundances and levels and np.min(levels) >= 0
    return on & ~switched_off(np.array(levels)) if known else on


def stack_conditions(job: Job, source: Source, hidden_factors: int | str, of_sets: bool) -> Receipt:
    conditions = load_conditions(source.store, source.prepared)
    name_rank, on = conditions[0].name_rank, genes_on(conditions, source.has_abundances)
    on &= on.sum(axis=0) > 1
    genes = np.argsort(name_rank)  # by name, so that the input's order changes no random draw
    genes = genes[on[:, genes].any(axis=0)]
    ranked, bases = np.zeros(len(name_rank), bool), [c.covariate_basis for c in conditions]
    # Pairs stay with each side's own cut: pooled scores would lose a third between tissues.
    pooled = of_sets and len(genes) > 0 and bool(source.counts or source.unranked)
    if source.counts and len(genes):
        values, bases = _from_counts(source, conditions, genes, on[:, genes])
    elif pooled:
        values = [_unranked(source, k, each)[genes] for k, each in enumerate(conditions)]
    else:
        values = [condition.measured[genes] for condition in conditions]
        ranked[genes] = ranked_alike(values, on[:, genes]) | source.all_ranked
    if pooled:
        score_together(values, bases, on[:, genes])

    codes = _subjects(conditions)
    turns, parts, subjects = _turns_to_be_spent(conditions, codes), [], []
    for basis, own, who, present in zip(bases, values, codes, on, strict=True):
        order = np.argsort(turns[who], kind="stable")
        free = exchangeable(own.take(order, axis=1), basis[order], cut=not pooled)
        free[~present[genes]] = 0
        parts.append(free)
        # Numbered by their turns, subjects are permuted alike in any order of the conditions.
        subjects.append(turns[who][order][-free.shape[1] :])
    sizes = np.array([part.shape[1] for part in parts])
    labels = np.repeat(np.arange(len(parts)), sizes)
    stack = unit_rows(np.hstack(parts))
    if hidden_factors and len(genes) > 2:
        stack = without_factors(stack, sizes, on[:, genes], hidden_factors, name_rank[genes])
    vectors = np.zeros((len(name_rank), len(labels)))
    vectors[genes] = stack
    numbered = np.unique(np.concatenate(subjects), return_inverse=True)[1]
    arrays: Arrays = {"stacked": vectors, "labels": labels, "subjects": numbered}
    arrays |= {"on": on, "name_rank": name_rank, "ranked": ranked}
    return Receipt.of(job.save("diff-stack", 0, arrays))


def _subjects(conditions: Sequence[Condition]) -> list[np.ndarray]:
    """Without --subject, every sample is its own."""
    if conditions[0].subjects:
        return subject_codes([condition.subjects or [] for condition in conditions])
    ends = np.cumsum([condition.vectors.shape[1] for condition in conditions])
    return np.split(np.arange(ends[-1]), ends[:-1])


def _turns_to_be_spent(conditions: Sequence[Condition], codes: list[np.ndarray]) -> np.ndarray:
    """Each subject's rank. A side spends its first samples on its mean and covariates.

    Those are the same subjects' on all sides, and the most ordinary ones. A spent outlier would be
    spread over its whole side, where no permutation can move it, and would pass for rewiring.
    """
    sides = (condition.measured for condition in conditions)
    oddness = [np.einsum("ij,ij->j", x, x, dtype=float) * x.shape[1] for x in sides]
    who = np.concatenate(codes)
    return np.lexsort((np.bincount(who, np.concatenate(oddness)), -np.bincount(who))).argsort()


def _rows(kept: Arrays, condition: Condition) -> list[int]:
    """Where a file that is in the input's order has the prepared condition's samples."""
    row_of = {name: row for row, name in enumerate(json_value(kept["samples"]))}
    return [row_of[name] for name in condition.samples or ()]


def _unranked(source: Source, k: int, condition: Condition) -> np.ndarray:
    kept, values = read_bundle(source.store, source.unranked[k]), condition.measured.copy()
    values[kept["moved"]] = kept["values"][_rows(kept, condition)].T
    return values


def _from_counts(
    source: Source, conditions: Sequence[Condition], genes: np.ndarray, on: np.ndarray
) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """Each condition's (genes, samples) logarithms of thinned counts, and the covariates left in.

    After thinning, a cell's depth within its side has the same effect on all sides. The variance of
    cells is not evened as in the run: each side's fit would mark the zeros of sparse genes in its
    own way, which passes for rewiring.
    """
    counts, sizes, depths, bases = [], [], [], []
    for condition, file in zip(conditions, source.counts, strict=True):
        kept = read_bundle(source.store, file)
        rows = _rows(kept, condition)
        counts.append(kept["counts"][rows].T[genes])
        sizes.append(kept["sizes"][rows] if len(kept["sizes"]) else np.ones(1))
        basis = condition.covariate_basis
        if len(kept.get("depths", ())):  # cells of a store that lacks them keep their side's fit
            depths.append(kept["depths"][rows] / kept["depths"][rows].mean())
            basis = basis[:, : kept["named"]]
        bases.append(basis)
    keys = conditions[0].name_keys[genes]
    thin = thinned(counts, on, (uniform_noise(fingerprints(x.T, keys), keys) for x in counts))
    values = [damped(own * (size.mean() / size)) for own, size in zip(thin, sizes, strict=True)]
    if depths:
        ends = np.cumsum(list(map(len, depths)))[:-1]
        remove_common_fit(values, np.split(depth_terms(np.concatenate(depths)), ends), bases, on)
    return values, bases
