import numpy as np
import pytest

from fbia_dask.method.scoring.evidence import floor_of, reaching


@pytest.mark.parametrize("two_sided", [False, True])
def test_the_pairs_that_reach_a_floor_are_about_its_share(two_sided):
    scores = np.random.default_rng(0).standard_normal((3, 150, 140), np.float32)
    scores[0, ::3] = scores[:, 7] = np.nan
    part = scores[:, :, 5:]
    floor = floor_of(part, 0.1, two_sided=two_sided)
    found = reaching(part, floor, two_sided=two_sided)
    np.testing.assert_array_equal(found, ((abs(part) if two_sided else part) >= floor).any(axis=0))
    assert 0.09 < found.mean() < 0.11
