"""Samples that stand so far from the rest that they correlate every gene with every other."""

from collections.abc import Sequence

import numpy as np

from fbia_dask.inputs.dataset import ConditionData
from fbia_dask.method.preparation.standardise import unit_vectors
from fbia_dask.notices import Notice

_FEWEST_GENES = 10  # among fewer, one sample can stand out by chance
_PROBED_VALUES = 2**21  # a share of variance is plain in a hundred genes


def dominant_samples(conditions: Sequence[ConditionData]) -> list[Notice]:
    notices = []
    for condition in conditions:
        n, tested = len(condition.expression), condition.tested
        columns = np.arange(condition.expression.shape[1])
        genes = len(columns := columns if tested is None else columns[tested])
        if genes < _FEWEST_GENES:
            break
        step = 1 + genes // np.clip(_PROBED_VALUES // n, 100, 2000)
        vectors = unit_vectors(condition.expression[:, columns[::step]], condition.covariates)
        shares = np.mean(vectors**2, axis=0)
        if shares.max() > 0.15 + 3 / n:
            text = (
                f"Sample {condition.samples[shares.argmax()]!r} alone holds {shares.max():.0%} of "
                f"the variance of {condition.name!r}, as a failed or unnormalised sample would. It "
                "can fake or hide edges in every condition. Remove it, or normalise the data."
            )
            notices.append(Notice("warning", text))
    return notices
