"""Prepare: one task per condition leaves unit vectors, free of covariates and hidden factors."""

from dataclasses import asdict, replace

import numpy as np

from fbia_dask.method.kernels.correlations import has_matrix
from fbia_dask.method.preparation.hidden_factors import remove_factors
from fbia_dask.method.preparation.standardise import canonical_sample_order, unit_vectors
from fbia_dask.method.scoring import mixed
from fbia_dask.pipeline.records.tiles import split
from fbia_dask.pipeline.tasks.job import Job
from fbia_dask.store.journal import Receipt
from fbia_dask.store.sealed import Arrays, Sealed, json_array, json_value, read_bundle

_BLOCK_VALUES = 2**19  # of genes that stay in the cache through their steps


def prepare_condition(job: Job, index: int, source: Sealed) -> Receipt:
    given = read_bundle(job.root, source)
    tested = given.get("tested", slice(None))
    order = canonical_sample_order(given["expression"][:, tested])
    covariates, codes = given["covariates"][order], given["discrete"][order]
    measured, levels = _standardised(given.pop("expression"), order, covariates)
    genes, n = len(measured), len(order) - covariates.shape[1]
    measured = measured[tested]
    name_rank = given["name_rank"][tested]
    matrix = measured @ measured.T if has_matrix(genes, len(order)) else None
    vectors, removal = remove_factors(measured, n, job.scoring.hidden_factors, name_rank, matrix)
    arrays: Arrays = {
        name: given[name] for name in ("name_rank", "name_keys", "tested") if name in given
    }
    if vectors is not measured:
        arrays["measured"] = _among_all(measured.astype(np.float32), tested)
    vectors, positions = _among_all(vectors, tested), np.arange(genes)[tested]
    removal = replace(removal, regulators=tuple(positions[list(removal.regulators)].tolist()))
    arrays |= {"covariates": covariates, "levels": levels}
    for name in ("samples", "subjects"):
        if labels := json_value(given[name]):
            arrays[name] = json_array([labels[row] for row in order])
    if codes.shape[1]:
        vectors, discrete = mixed.add_discrete(vectors, codes, covariates)
        arrays |= discrete._asdict()
        arrays["associations"] = mixed.associations(vectors, n, discrete, given["name_rank"])
    elif matrix is not None:
        arrays["matrix"] = np.ascontiguousarray(_among_all(_among_all(matrix, tested).T, tested))
    facts = {"n": np.array(removal.n), "removal": json_array(asdict(removal))}
    return Receipt.of(job.save("prepare", index, {"vectors": vectors, **arrays, **facts}), facts)


def _standardised(
    expression: np.ndarray, order: np.ndarray, covariates: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The unit vectors with their samples in `order`, and (2, genes) means and deviations."""
    n, genes = expression.shape
    vectors, levels = np.empty((genes, n)), np.empty((2, genes), expression.dtype)
    for block in split(range(genes), 1 + n * genes // _BLOCK_VALUES):
        values = expression[order, (own := slice(block.start, block.stop))]
        vectors[own] = unit_vectors(values, covariates)
        with np.errstate(over="ignore"):
            levels[:, own] = values.mean(axis=0), values.std(axis=0, ddof=1)
    return vectors, levels


def _among_all(rows: np.ndarray, tested: np.ndarray | slice) -> np.ndarray:
    """The tested genes' rows in their places. The others' zeros correlate with nothing."""
    if isinstance(tested, slice):
        return rows
    whole = np.zeros((len(tested), rows.shape[1]), rows.dtype)
    whole[tested] = rows
    return whole
