import numpy as np
import pytest

from fbia_dask.method.posterior.design import Design
from fbia_dask.method.posterior.scores import normal_scores, salience
from tests.oracles.posterior import exact_normal_scores


@pytest.mark.parametrize("n", [12, 25, 100, 1000])
def test_normal_scores_follow_the_t_test_into_the_tail(n):
    psi = np.linspace(-7, 7, 64, dtype=np.float32)[None]
    z = normal_scores(psi, Design("temporal", 1, 1, (n,), 64))
    ratio = z / exact_normal_scores(psi.astype(float), n)
    assert ratio.max() < 1.003, "too large a score is a false edge"
    assert ratio.min() > (0.98 if n < 20 else 0.99)


def test_salience_is_the_strongest_of_three_statistics():
    z = np.random.default_rng(0).normal(0, 2, (5, 320)).astype(np.float32)
    scales, direction = np.linspace(1, 2, 5), np.full(5, 5**-0.5)
    scaled = z / scales[:, None]
    ratio = np.maximum((scaled**2).mean(axis=0), 1)
    statistics = [
        (direction @ scaled) ** 2,
        5 * (ratio - 1 - np.log(ratio)),
        (scaled**2).max(axis=0) - 2 * np.log(5),
    ]
    assert set(np.argmax(statistics, axis=0)) == {0, 1, 2}
    np.testing.assert_allclose(
        salience(z, scales, direction, np.ones_like(z[0])), np.max(statistics, 0), atol=1e-4
    )
