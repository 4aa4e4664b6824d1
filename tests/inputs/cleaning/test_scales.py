"""Floors of logarithms, sources on different scales, and intensities that look like counts."""

import numpy as np
import pytest

from fbia_dask.inputs.cleaning.kinds import Kind, appearance
from fbia_dask.inputs.cleaning.scales import detected, floor_of


@pytest.fixture
def abundances():
    """(samples, genes), with 45% zeros in the weakest genes."""
    random = np.random.default_rng(0)
    values = np.exp(random.normal(1, 3, 400) + random.normal(0, 0.7, (40, 400)))
    return values * (values > np.quantile(values, 0.45))


@pytest.mark.parametrize("offset", [0.001, 0.1, 0.5, 5])
def test_the_floor_is_what_zero_became(abundances, offset):
    logged = np.log2(abundances + offset).round(4)
    seen = appearance([logged[:20], logged[20:]])
    assert (seen.kind, seen.floors) == (Kind.LOGGED, (np.log2(offset).round(4),))
    np.testing.assert_array_equal(detected(logged), (abundances > 0).sum(axis=0))


def test_other_values_have_no_floor(abundances):
    normal = np.random.default_rng(1).normal(size=(40, 400))
    scaled = (varying := abundances[:, abundances.any(axis=0)]) / varying.std(axis=0)
    for values in (normal, normal.round(1), np.sign(normal), scaled - scaled.mean(axis=0)):
        assert floor_of(values) == 0


@pytest.mark.parametrize("offset", [0.001, 1])
@pytest.mark.parametrize("rounded", [np.asarray, np.round])
def test_logged_samples_are_found_in_any_condition(abundances, offset, rounded):
    is_logged = np.arange(40) % 8 == 0
    values = np.where(is_logged[:, None], np.log2(abundances + offset), rounded(abundances))
    seen = appearance([values[:25], values[25:]])
    assert seen.kind is Kind.PARTLY_LOGGED
    np.testing.assert_array_equal(np.concatenate(seen.logged), is_logged)


def test_samples_that_are_only_weak_are_not_logarithms(abundances):
    abundances[:20] *= 30 / abundances[:20].max()
    assert not appearance([abundances[:20], abundances[20:]]).logged


@pytest.mark.parametrize(("digits", "level"), [(6, 13), (6, 11), (5, 11), (4, 9), (3, 4)])
@pytest.mark.parametrize("gaps", [0, 0.1])
def test_intensities_with_few_significant_digits(digits, level, gaps):
    random = np.random.default_rng(2)
    values = np.exp(random.normal(level, 1.5, 300) + random.normal(0, 0.5, (20, 300)))
    values = np.char.mod(f"%.{digits}g", values).astype(float)
    values[random.random(values.shape) < gaps] = np.nan
    assert appearance([values[:10], values[10:]]).kind is Kind.INTENSITIES


def test_intensities_less_their_background_are_no_logarithms(abundances):
    noise = np.random.default_rng(3).normal(0, 20, abundances.shape)
    assert appearance([abundances * 50 + noise]).kind is Kind.SUBTRACTED
    assert appearance([noise * 50]).kind is Kind.LOGGED
