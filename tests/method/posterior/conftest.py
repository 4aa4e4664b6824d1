from types import SimpleNamespace

import numpy as np
import pytest

from fbia_dask.method.posterior.design import Design
from fbia_dask.method.posterior.fdr import histogram
from fbia_dask.method.posterior.model import fit_model
from fbia_dask.method.posterior.null import fit_null
from fbia_dask.method.posterior.sampling import SURVEYED_PAIRS, strata_of, stratified
from fbia_dask.pipeline.records.criterion import Criterion


@pytest.fixture(scope="session")
def analyse():
    """Run the whole test on (K, pairs) scores. The default n is so large that ψ is normal."""

    def run(psi, prior="temporal", groups=1, n=10**6):
        psi = np.ascontiguousarray(psi, np.float32)
        conditions, pairs = psi.shape
        sizes = tuple(np.broadcast_to(n, conditions).tolist())
        design = Design(prior, conditions // groups, groups, sizes, pairs)
        keys = np.random.default_rng(0).integers(2**64, size=pairs, dtype=np.uint64)
        null = fit_null(psi[:, keys / 2.0**64 < SURVEYED_PAIRS / pairs], design)
        strata = strata_of(null.salience(psi))
        model = fit_model(stratified([(psi, keys, strata)], np.bincount(strata)), null)
        assert model.converged
        found = model.probabilities(psi)
        q = Criterion(None, histogram(found, gaps=True)).q_values(found)
        return SimpleNamespace(model=model, psi=psi, probability=found, called=q <= 0.05)

    return run
