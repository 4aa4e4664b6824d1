import numpy as np
import pytest

from fbia_dask.method.keys import name_keys, pair_keys
from fbia_dask.method.posterior.sampling import (
    SURVEYED_PAIRS,
    strata_of,
    stratified,
    surveyed_pairs,
)


@pytest.mark.parametrize("genes", [2, 50, 900])
def test_the_survey_is_the_pairs_of_the_lowest_keys_both_ways_round(genes):
    names = name_keys(map(str, range(genes)))
    keys = pair_keys(names[:, None], names) / 2.0**64
    expected = (keys < SURVEYED_PAIRS / (genes * (genes - 1) / 2)) & ~np.eye(genes, dtype=bool)
    found = np.zeros((genes, genes), int)
    for block in (range(1), range(1, genes)):
        np.add.at(found, surveyed_pairs(names, block), 1)
    np.testing.assert_array_equal(found, expected)


def test_the_sample_stands_for_all_pairs_and_holds_the_strong_ones_however_they_come():
    rng = np.random.default_rng(0)
    psi, keys = (
        rng.standard_normal((1, 200_000)),
        rng.integers(2**64, size=200_000, dtype=np.uint64),
    )
    psi[:, :100] += 9
    strata = strata_of(psi[0] ** 2)
    sample = stratified([(psi, keys, strata)], counts := np.bincount(strata))
    assert len(sample.weights) < 6000
    assert sample.weights.sum() == pytest.approx(200_000)
    assert (sample.weights[sample.psi[0] > 5] == 1).sum() == (psi > 5).sum()
    assert sample.weights @ sample.psi[0] ** 2 == pytest.approx(psi[0] @ psi[0], rel=0.02)
    tiles = np.split(rng.permutation(200_000), [0, 1, 18, 5000])
    again = stratified([(psi[:, at], keys[at], strata[at]) for at in tiles], counts)
    for ours, theirs in zip(sample, again, strict=True):
        np.testing.assert_array_equal(ours, theirs)
