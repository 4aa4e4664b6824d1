from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

from fbia_dask import simulate
from fbia_dask.simulation.accuracy import auprc
from workflows.benchmarks.accuracy import cell_complexes, known_networks, peers, replication
from workflows.benchmarks.accuracy.backgrounds import long_tail
from workflows.benchmarks.accuracy.knowledge_data import factors_alone, rotated, rotated_alike


def test_every_peer_finds_a_plain_network():
    x = np.random.default_rng(0).normal(size=(200, 80))
    x[:, :40] += 1.5 * x[:, 40:]
    x = (x - x.mean(axis=0)) / x.std(axis=0)
    a, b = np.triu_indices(80, 1)
    for name, evidence in [*peers.rankings(x), ("Trees", peers.tree_ensemble(x, 10))]:
        assert auprc(evidence[a, b], b - a == 40) > 0.9, name


def test_mutual_rank_orders_pairs_by_their_ranks_and_then_their_strength():
    strength = np.abs(np.corrcoef(np.random.default_rng(0).normal(size=(12, 20))))

    def key(pair):
        ranks = [np.sum(strength[a] > strength[a, b]) for a, b in (pair, pair[::-1])]
        return np.sqrt(ranks[0] * ranks[1]), -strength[pair]

    pairs, evidence = list(combinations(range(12), 2)), peers.mutual_rank(strength)
    assert sorted(pairs, key=key) == sorted(pairs, key=lambda pair: -evidence[pair])


def test_only_a_shared_network_replicates():
    random = np.random.default_rng(0)
    x = random.normal(size=(3, 150, 60))
    x[:2, :, :30] += x[:2, :, 30:]
    x[2, :, ::2] += x[2, :, 1::2]
    genes = [f"g{number}" for number in range(60)]
    cohorts = {name: pd.DataFrame(each, columns=genes) for name, each in zip("abc", x, strict=True)}
    table = replication.measure(cohorts).set_index(["N from", "Cohorts"]).loc["Robust"]
    shares = table[["Called again", "Robust", "CLR", "Mutual rank less our factors"]]
    assert (shares.loc[["a → b", "b → a"]] > 0.85).all(axis=None)
    assert (shares.loc[["a → c", "c → b"]] < 0.1).all(axis=None)


def test_the_ribosome_shows_in_cells_with_their_factors_left_in(shared_data, tmp_path):
    arguments = [str(shared_data), "--quick", "--out", str(tmp_path)]
    done = CliRunner().invoke(cell_complexes.main, arguments, catch_exceptions=False)
    assert done.exit_code == 0, done.output
    found = pd.read_csv(tmp_path / "by-type.tsv", sep="\t", index_col="Method")["CORUM"]
    assert found["Co-expression, factors left in"] > 0.85 * found["Moments, by totals"]
    assert found["Co-expression, factors left in"] > 2 * found["Chance"]


def test_a_rotation_keeps_the_spectrum_and_loses_the_network():
    x = pd.DataFrame(simulate("modules", p=400, n=50, conditions=1).data[0])
    null = rotated(x, np.random.default_rng(0))
    spectra = [np.linalg.svd(each, compute_uv=False) for each in ((x - x.mean()) / x.std(), null)]
    np.testing.assert_allclose(*spectra, atol=1e-9)
    assert abs(np.corrcoef(x.corr().to_numpy()[0, 1:], null.corr().to_numpy()[0, 1:])[0, 1]) < 0.2


def test_the_factors_alone_keep_their_genes_and_lose_the_edges():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(400, 600))
    x[:, :100] += 2 * rng.normal(size=(400, 1))
    x[:, 100:350] += 0.5 * x[:, 350:]
    r = factors_alone(pd.DataFrame(x), rng).corr().to_numpy()
    assert r[0, 1:100].mean() == pytest.approx(0.8, abs=0.03)
    assert np.diag(r[100:350, 350:]).mean() < 0.15  # of 0.45


def test_conditions_that_are_rotated_alike_still_share_their_factors():
    study = long_tail(200, 50, 3, 0).data[:2]
    null = rotated_alike(dict(enumerate(map(pd.DataFrame, study))), np.random.default_rng(0))
    pairs = np.triu_indices(200, 1)
    given, *turned = (np.corrcoef(x.T)[pairs] for x in (study[0], *null.values()))
    assert np.corrcoef(turned)[0, 1] > 0.5 > abs(np.corrcoef(given, turned[0])[0, 1])


def test_the_quick_run_scores_every_study(shared_data, tmp_path):
    arguments = [str(shared_data), "--quick", "--trees", "0", "--out", str(tmp_path)]
    done = CliRunner().invoke(known_networks.main, arguments, catch_exceptions=False)
    assert done.exit_code == 0, done.output
    table = pd.read_csv(tmp_path / "average-precision.tsv", sep="\t")
    assert table["Study"].nunique() == 5
    assert table["Robust"][0] > 10 * table["Chance"][0]
