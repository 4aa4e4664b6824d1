import numpy as np
import pytest

from fbia_dask.simulation.generate import simulate
from workflows.benchmarks.accuracy import lasso

pytest.importorskip("gglasso")
# It compiles anew in each process, for about 20 seconds.
pytestmark = pytest.mark.xdist_group("gglasso")


@pytest.fixture(scope="module")
def study():
    return simulate(p=20, n=60, conditions=3)


def test_a_fully_fused_fit_is_the_graphical_lasso_of_the_mean_correlation(study):
    precisions = lasso.fit_fused(study.data, 0.1, 10)
    mean = np.mean([np.corrcoef(x.T) for x in study.data], axis=0)
    gradient = np.mean(np.linalg.inv(precisions), axis=0) - mean
    edges = np.triu(precisions[0], 1) != 0
    assert 0 < edges.sum() < 190
    np.testing.assert_allclose(gradient[edges], 0.1 * np.sign(precisions[0][edges]), atol=2e-3)
    assert abs(gradient).max() < 0.102


def paths_with(rewire):
    study = simulate(p=20, n=60, conditions=3, rewire=rewire)
    return lasso.search(study.data, study.truth_pairs(), cache=None)


def test_the_grid_widens_until_its_ends_gain_nothing():
    paths = paths_with(rewire=0)
    assert len(paths) > 3
    assert max(paths[0].best, paths[-1].best) <= max(path.best for path in paths[1:-1]) + 0.001


def test_unrelated_networks_drive_fusion_to_its_lower_limit():
    assert max(paths_with(rewire=1), key=lambda path: path.best).lambda2 == 1 / 32


def test_the_cache_is_reused_for_the_same_problem_only(study, tmp_path, monkeypatch):
    data, truth = study.data, study.truth_pairs()
    best = lasso.best_on_truth(data, truth, cache=tmp_path)

    def refuse(*problem):
        raise LookupError

    monkeypatch.setattr(lasso, "_solve", refuse)
    assert lasso.best_on_truth(data, truth, cache=tmp_path) == best
    assert all(0.5 < path.auprc <= best for path in lasso.search(data, truth, cache=tmp_path))
    for other in [(data[::-1], truth, "fused"), (data, ~truth, "fused"), (data, truth, "group")]:
        with pytest.raises(LookupError):
            lasso.best_on_truth(*other, cache=tmp_path)
