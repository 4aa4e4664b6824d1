import numpy as np
import pytest

from fbia_dask.method.grid import Grid
from fbia_dask.method.integration.integrator import Integrator
from fbia_dask.options.method import Integration


@pytest.fixture(scope="session")
def pool():
    """Integrate (pairs, K) scores. Returns them and the reported root-mean-square error."""

    def run(psi, integration, *, groups=1, keys=None, **options):
        scores = np.ascontiguousarray(np.transpose(psi), np.float32)
        options = Integration(integration=integration, **options)
        integrator = Integrator(options, Grid.full(len(scores) // groups, groups))
        keys = np.arange(len(psi), dtype=np.uint64) if keys is None else keys
        out = np.full_like(scores, np.nan)
        squared_error = integrator.pool(scores, keys, out)
        return out.T, np.sqrt(squared_error / max(out.size, 1))

    return run


@pytest.fixture(scope="session")
def scattered():
    """Noise, plus -1, 0 or 1 times a height that each pair takes from `heights`."""

    def draw(pairs, conditions, heights=(0, 2, 4, 10)):
        random = np.random.default_rng(conditions)
        means = random.integers(-1, 2, (pairs, conditions)) * random.choice(heights, (pairs, 1))
        return random.normal(means).astype(np.float32)

    return draw
