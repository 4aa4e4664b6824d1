import numpy as np
import pytest

from fbia_dask.method.preparation.recurrence import Recurrence, subject_codes
from fbia_dask.method.preparation.standardise import unit_vectors


def visits(stability, seen, decay=1.0, seed=0):
    """Unit vectors of independent genes in the subjects `seen` at each visit."""
    rng, p = np.random.default_rng(seed), len(stability)
    people, vectors = rng.normal(size=(100, p)), []
    for subjects in seen:
        fresh = rng.normal(size=(len(subjects), p))
        x = np.sqrt(stability) * people[subjects] + np.sqrt(1 - stability) * fresh
        vectors.append(unit_vectors(x, np.zeros((len(x), 0))))
        people = decay * people + np.sqrt(1 - decay**2) * rng.normal(size=people.shape)
    return vectors


def test_stability_and_links_are_recovered_with_missing_visits_and_decay():
    stability, rng = np.linspace(0, 0.95, 300), np.random.default_rng(1)
    seen = [rng.permutation(100)[:n] for n in (90, 60, 80)]
    vectors = visits(stability, seen, decay=0.8)
    found = Recurrence.of(vectors, seen)
    stable = stability > 0.7
    z = np.array([(v[stable] @ v[stable].T)[np.triu_indices(stable.sum(), 1)] for v in vectors])
    expected = np.eye(3) + found.stability[stable].mean() ** 2 * found.links
    np.testing.assert_allclose(np.corrcoef(z), expected, atol=0.05)
    assert np.corrcoef(found.stability, stability)[0, 1] > 0.9


def test_subjects_seen_once_link_nothing():
    codes = subject_codes([["a", "b", "c"], ["d", "e", "f", "g"]])
    assert [own.tolist() for own in codes] == [[0, 1, 2], [3, 4, 5, 6]]
    assert not Recurrence.of(visits(np.zeros(5), codes), codes).links.any()


def test_deflation_equals_a_matrix_root_per_pair_in_any_rectangle():
    rng = np.random.default_rng(2)
    links = np.kron(np.eye(2), 0.8 * (1 - np.eye(3)))
    recurrence = Recurrence(rng.random(40), links)
    given = rng.normal(size=(6, 3, 37)).astype(np.float32)
    recurrence.deflate(scores := given.copy(), np.arange(3)[:, None], np.arange(3, 40))
    for i, j in np.ndindex(3, 37):
        product = recurrence.stability[i] * recurrence.stability[3 + j]
        values, axes = np.linalg.eigh(np.eye(6) + product * links)
        expected = axes / np.sqrt(np.maximum(values, 1)) @ axes.T @ given[:, i, j]
        assert scores[:, i, j] == pytest.approx(expected, abs=1e-5)
    recurrence.deflate(one := given[:, 1:2, 20:21].copy(), np.array([1]), np.array([23]))
    np.testing.assert_array_equal(one[:, 0, 0], scores[:, 1, 20])


@pytest.mark.parametrize(("visits", "share"), [(2, 0.97), (9, 0.8), (30, 0.52)])
def test_less_of_the_shared_error_is_restored_the_more_visits_share_it(visits, share):
    inflation = Recurrence(np.full(5, 0.5), 0.8 * (1 - np.eye(visits))).inflation()
    restored = (inflation @ inflation).sum() / visits - 1
    assert restored / (0.25 * 0.8 * (visits - 1)) == pytest.approx(share, abs=0.005)
    contrast = np.eye(visits)[0] - np.eye(visits)[1]
    np.testing.assert_allclose(inflation @ contrast, contrast, atol=1e-6)
