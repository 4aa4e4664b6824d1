"""Prepare: one task per condition leaves unit vectors, free of covariates and hidden factors."""

from dataclasses import asdict

import numpy as np

from fbia_dask.method.kernels.correlations import correlation_matrix
from fbia_dask.method.preparation.hidden_factors import remove_factors
from fbia_dask.method.preparation.standardise import canonical_sample_order, unit_vectors
from fbia_dask.method.scoring import mixed
from fbia_dask.pipeline.tasks.job import Job
from fbia_dask.store.journal import Receipt
from fbia_dask.store.sealed import Sealed, json_array, json_value, read_bundle


def prepare_condition(job: Job, index: int, source: Sealed) -> Receipt:
    given = read_bundle(job.root, source)
    order = canonical_sample_order(given["expression"])
    expression, covariates, codes = (
        given.pop(name)[order] for name in ("expression", "covariates", "discrete")
    )
    measured, n = unit_vectors(expression, covariates), len(order) - covariates.shape[1]
    vectors, removal = remove_factors(measured, n, job.scoring.hidden_factors, given["name_rank"])
    arrays = {name: given[name] for name in ("name_rank", "name_keys")}
    arrays["covariates"] = covariates
    with np.errstate(over="ignore"):
        arrays["levels"] = np.array([expression.mean(axis=0), expression.std(axis=0, ddof=1)])
    for name in ("samples", "subjects"):
        if labels := json_value(given[name]):
            arrays[name] = json_array([labels[row] for row in order])
    if vectors is not measured:
        arrays["measured"] = measured.astype(np.float32)
    if codes.shape[1]:
        vectors, discrete = mixed.add_discrete(vectors, codes, covariates)
        arrays |= discrete._asdict()
        arrays["associations"] = mixed.associations(vectors, n, discrete, given["name_rank"])
    else:
        arrays["matrix"] = correlation_matrix(vectors)
    facts = {"n": np.array(removal.n), "removal": json_array(asdict(removal))}
    return Receipt.of(job.save("prepare", index, {"vectors": vectors, **arrays, **facts}), facts)
