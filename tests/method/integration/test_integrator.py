import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from fbia_dask.errors import InputError
from fbia_dask.method.grid import Grid
from fbia_dask.method.integration import sampler
from fbia_dask.method.integration.integrator import Integrator
from fbia_dask.method.keys import name_keys, pair_keys
from fbia_dask.options.method import Integration
from tests.oracles import integration as oracle

KERNELS = [
    ("exact", {}),
    ("exact", {"components": 3}),
    ("mcmc", {"sweeps": 4}),
    ("mcmc", {"sweeps": 4, "components": 3, "prior": "spatial"}),
]


@pytest.mark.parametrize("prior", ["temporal", "spatial"])
@pytest.mark.parametrize("components", [2, 3])
@pytest.mark.parametrize("weights", [[1, 2, 4], [1, 2, 4, 3, 1, 0.5]])
def test_groups_are_pooled_after_times(pool, scattered, weights, components, prior):
    psi, options = scattered(21, 6), {"prior": prior, "components": components}
    expected = oracle.integrate_groups(psi, 2, np.resize(weights, (2, 3)), **options)
    assert_allclose(pool(psi, "auto", groups=2, weights=weights, **options)[0], expected, atol=1e-4)


def test_groups_at_one_time_are_unordered(pool, scattered):
    psi = scattered(21, 4)
    assert_allclose(pool(psi, "auto", groups=4)[0], oracle.integrate(psi, "spatial"), atol=1e-4)


def test_one_condition_is_left_as_it_is(pool, scattered):
    psi = scattered(21, 1)
    assert_array_equal(pool(psi, "mcmc")[0], psi)


def test_large_scores_survive_being_pooled_in_place(pool, scattered):
    psi = scattered(40, 12, heights=(1, 1000))
    scores = np.ascontiguousarray(psi.T)
    Integrator(Integration(), Grid.full(12)).pool(scores, None, scores)
    assert_array_equal(scores.T, pool(psi, "exact")[0])


@pytest.mark.parametrize(("integration", "options"), KERNELS)
def test_a_pair_does_not_depend_on_its_company(pool, scattered, monkeypatch, integration, options):
    psi, keys = scattered(70, 10, heights=(0, 0, 3, 1000)), np.arange(70, dtype=np.uint64)
    together, _ = pool(psi, integration, **options)
    monkeypatch.setattr(sampler, "BATCH_SCORES", 200)
    for some in np.split(np.random.default_rng(0).permutation(70), [0, 1, 2, 19]):
        assert_array_equal(
            pool(psi[some], integration, keys=keys[some], **options)[0], together[some]
        )


@pytest.mark.parametrize(("integration", "options"), KERNELS)
@pytest.mark.parametrize("model", [{}, {"b2": 2e-9, "a2": 9000}, {"b2": 9e8, "a2": 2e-9}])
def test_finite_scores_give_finite_scores(pool, integration, options, model):
    random = np.random.default_rng(0)
    psi = random.choice([0, 1e-40, 1, -1, 1000, 1e6, -1e12, 3e38, -3e38], (48, 7))
    psi[:9] = psi[:9, :1]
    found, error = pool(psi, integration, weights=np.geomspace(1e-8, 1e8, 7), **options, **model)
    assert np.isfinite(found).all()
    assert np.isfinite(error)


@pytest.mark.parametrize(
    ("options", "times", "groups", "method"),
    [
        ({}, 1, 1, "none"),
        ({}, 9, 2, "exact"),
        ({}, 15, 1, "exact"),
        ({}, 16, 1, "mcmc"),
        ({}, 2, 30, "mcmc"),
        ({"components": 3}, 12, 1, "exact"),
        ({"components": 3}, 13, 1, "mcmc"),
        ({"integration": "mcmc"}, 2, 1, "mcmc"),
        ({"integration": "exact"}, 20, 1, "exact"),
    ],
)
def test_the_method_is_the_cheaper_unless_forced(options, times, groups, method):
    integrator = Integrator(Integration(**options), Grid.full(times, groups))
    assert pickle.loads(pickle.dumps(integrator)).method == method


@pytest.mark.parametrize(
    ("options", "times", "groups", "message"),
    [
        ({"weights": "1,2,3"}, 4, 1, "has 3 numbers. Give one for each of the 4 conditions"),
        ({"weights": "1,2"}, 4, 2, "Give 4, one for each time, or 8"),
        ({"integration": "exact"}, 21, 1, "at most 20 conditions. Use --integration auto"),
        ({"integration": "exact", "components": 3}, 15, 1, "at most 14 conditions"),
        ({}, 1001, 1, "at most 1,000 conditions"),
        ({"components": 3, "b1": 5}, 4, 1, "Use --dirichlet"),
        ({"dirichlet": "5,1,1"}, 4, 1, "needs --components 3"),
        ({"b2": 1e-30}, 4, 1, "--b2 must be a number above"),
    ],
)
def test_refusals_name_the_remedy(options, times, groups, message):
    with pytest.raises(InputError, match=message):
        Integrator(Integration(**options), Grid.full(times, groups))


def test_only_an_endless_forced_enumeration_is_refused():
    forced, genome = Integrator(Integration(integration="exact"), Grid.full(20)), 10**10
    forced.refuse_if_endless(10**6)
    Integrator(Integration(), Grid.full(1000)).refuse_if_endless(genome)
    with pytest.raises(InputError, match=r"CPU-days.*Use --integration auto or mcmc"):
        forced.refuse_if_endless(genome)


def test_arrays_that_would_be_read_out_of_bounds_are_refused():
    integrator, scores = Integrator(Integration(), Grid.full(3)), np.zeros((3, 40), np.float32)
    for out in scores[:2], scores[:, :20].copy(), np.asfortranarray(scores), scores.astype(float):
        with pytest.raises(ValueError, match="C-contiguous float32"):
            integrator.pool(scores, None, out)


def test_pair_keys_are_symmetric_and_distinct():
    keys = name_keys(["TP53", "tp53", "NA", "ψ", *map(str, range(300))])
    pairs = pair_keys(keys[:, None], keys)
    assert_array_equal(pairs, pairs.T)
    assert len(np.unique(pairs)) == 304 * 305 // 2


def test_a_name_always_has_the_same_key():
    # printf TP53 | b2sum -l 64
    assert name_keys(["TP53"]).astype("<u8").tobytes().hex() == "f22d4194c5d372fa"
