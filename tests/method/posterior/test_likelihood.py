import numpy as np
import pytest

from fbia_dask.method.posterior.design import Design
from fbia_dask.method.posterior.dictionary import Dictionary
from fbia_dask.method.posterior.likelihood import weigh
from fbia_dask.method.posterior.null import Null
from tests.oracles.posterior import edge_probabilities

DESIGNS = [
    ("temporal", 1, 1),
    ("temporal", 4, 1),
    ("spatial", 4, 1),
    ("temporal", 9, 1),
    ("temporal", 2, 2),
    ("temporal", 1, 3),
    ("spatial", 2, 3),
]


def random_problem(prior, times, groups):
    rng, conditions = np.random.default_rng(times + groups), times * groups
    design = Design(prior, times, groups, tuple(rng.integers(20, 200, conditions)), 1000)
    root = np.eye(conditions) + 0.2 * rng.random((conditions, conditions))
    root /= np.linalg.norm(root, axis=1, keepdims=True)
    null = Null(design, rng.uniform(1, 1.5, conditions), root @ root.T)
    z = rng.normal(size=(conditions, 41)) + rng.normal(0, 4, 41) * rng.integers(
        2, size=(conditions, 41)
    )
    dictionary = Dictionary.of(null)
    return z, null, dictionary, 0.1 * dictionary.prior * rng.lognormal(0, 2, dictionary.prior.shape)


@pytest.mark.parametrize(("prior", "times", "groups"), DESIGNS)
@pytest.mark.parametrize("missing", [False, True])
def test_probabilities_equal_the_sum_over_all_patterns(prior, times, groups, missing):
    z, null, dictionary, shares = random_problem(prior, times, groups)
    seen = np.arange(len(z)) % 3 != (1 if missing else -1)
    given = null.correlation, null.gains, dictionary, shares
    present, bereft = edge_probabilities(z.T, seen, *given)
    assert present.max() > 0.9 and present.min() < 0.5
    # Beside complete pairs, as a tile has them.
    both = np.hstack([np.where(seen[:, None], z, np.nan), z])
    for fitting in (False, True):
        found = weigh(both, null, dictionary, shares, fitting=fitting)
        np.testing.assert_allclose(found.present[:, :41].T, present, atol=5e-5)
    np.testing.assert_allclose(found.bereft[:, :41].T, bereft, rtol=2e-3, atol=1e-4)


@pytest.mark.parametrize("prior", ["temporal", "spatial"])
def test_a_hundred_extreme_scores_neither_overflow_nor_underflow(prior):
    null = Null(Design(prior, 100, 1, (1000,) * 100, 16), np.ones(100), np.eye(100))
    dictionary = Dictionary.of(null)
    present = np.column_stack([np.arange(100) // (run + 1) % 2 for run in range(0, 64, 4)])
    found = weigh(50.0 * present, null, dictionary, 1e-9 * dictionary.prior).present
    np.testing.assert_allclose(found, present, atol=1e-5)


def test_the_dictionary_grows_linearly_with_the_conditions():
    def classes(count):
        null = Null(Design("temporal", count, 1, (50,) * count, 16), np.ones(count), np.eye(count))
        dictionary = Dictionary.of(null)
        return np.count_nonzero(dictionary.prior), len(dictionary.chains.orders)

    (few, chains), (many, same) = classes(25), classes(100)
    assert many < 4 * few and chains == same
