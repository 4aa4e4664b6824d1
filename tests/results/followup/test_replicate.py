import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.formula.api import ols

import fbia_dask
from fbia_dask import InputError
from fbia_dask.method.replication import module_replication
from tests.results.followup.studies import GENES, patients, planted_modules


def test_only_the_modules_that_the_other_study_has_hold(trial):
    other = patients(1)[0]
    other[GENES[:10]] = np.random.default_rng(0).normal(size=(len(other), 10))
    other = other.drop(columns=GENES[12:20])
    table = trial.replicate(other).set_index("module").loc[planted_modules(trial)]
    assert list(table.holds) == ["no", "not tested", "yes"]
    assert list(table.matched) == [10, 2, 10]
    edges = trial.replicate(other, "edges")
    assert len(edges) == len(trial.edges())
    lacking = edges.gene_a.isin(GENES[12:20]) | edges.gene_b.isin(GENES[12:20])
    assert ((edges.holds == "not tested") == lacking).all()
    shares = (edges.holds == "yes")[~lacking].groupby(edges.condition).mean()
    assert trial.replicate(other, "summary").replicated.values == pytest.approx(shares.values)


def test_an_edge_is_tested_given_its_own_separator(trial):
    other = patients(1)[0]
    edges = trial.replicate(other, "edges")
    assert (edges.holds == "yes").any()
    for edge in edges.iloc[:: 1 + len(edges) // 4].itertuples():
        given = trial.edge(edge.gene_a, edge.gene_b, conditions=edge.condition).separator[0]
        terms = " + ".join([edge.gene_b, *filter(None, given.split(", "))])
        fit = ols(f"{edge.gene_a} ~ {terms}", other).fit()
        t = fit.tvalues[edge.gene_b] * np.sign(edge.partial_correlation)
        assert edge.p_value == pytest.approx(stats.t.sf(t, fit.df_resid), rel=1e-3)


@pytest.mark.parametrize("shuffled", ["samples", "names"])
def test_a_shuffled_study_replicates_nothing(trial, shuffled):
    rng, other = np.random.default_rng(0), patients(1)[0]
    if shuffled == "samples":
        other[:] = rng.permuted(other.values, axis=0)
    else:
        other = other.add(rng.normal(size=len(other)), axis=0)  # every pair correlates
        other.columns = rng.permutation(GENES)
    assert set(trial.replicate(other).holds) == {"no"}
    summary = trial.replicate(other, "summary")
    assert (summary.replicated <= summary.chance + 0.1).all()
    assert shuffled == "names" or not summary.replicated.any()


def test_random_sets_of_a_true_replicate_hold_no_more_than_chance():
    rng = np.random.default_rng(0)
    loadings = rng.normal(0.3, 0.5, (300, 4))
    studies = [loadings @ rng.normal(size=(4, 80)) + rng.normal(size=(300, 80)) for _ in "ab"]
    here, there = (stats.zscore(x, axis=1) / np.sqrt(80) for x in studies)
    sets = [rng.choice(300, 12, False) for _ in range(300)]
    found = module_replication(here, there, sets, 500, rng)
    assert np.mean(found[4] < 0.05) == pytest.approx(0.05, abs=0.03)
    r, other = (np.corrcoef(x[sets[0]])[np.triu_indices(12, 1)] for x in studies)
    assert found[1, 0] == pytest.approx(r @ other / np.abs(r).sum(), rel=1e-4)


def test_genes_match_by_label_and_probes_of_one_gene_count_once(trial):
    labels = {gene: f"SYM{max(at, 1)}" for at, gene in enumerate(GENES)}  # two probes of SYM1
    other, result = patients(1)[0], fbia_dask.open_result(trial.path, labels=labels)
    by_symbol = other.drop(columns=GENES[0]).rename(columns=labels)
    table = result.replicate(by_symbol).set_index("module").loc[planted_modules(trial)]
    assert list(table.matched) == [9, 10, 10] and set(table.holds) == {"yes"}
    probes = {f"p{symbol}": symbol for symbol in by_symbol}
    again = result.replicate(by_symbol.add_prefix("p"), other_labels=probes)
    pd.testing.assert_frame_equal(again, result.replicate(by_symbol))
    with pytest.raises(InputError, match=r"share 0 gene.*--other-labels"):
        trial.replicate(by_symbol)


def test_the_same_samples_are_no_replication(trial, caplog):
    trial.replicate(patients(0)[0])
    assert "120 samples of the same name" in caplog.text


def test_the_command_and_the_report_show_it(trial, table_of, tmp_path):
    other, sheet = patients(1)
    other.T.to_csv(tmp_path / "x.csv", index_label="gene")
    sheet.to_csv(tmp_path / "s.csv")
    design = "--samples", tmp_path / "s.csv", "--condition", "arm", "--plot", tmp_path / "r.png"
    table = table_of("replicate", trial.path, tmp_path / "x.csv", *design)
    expected = trial.replicate(other, samples=sheet, condition="arm")
    assert table.other_coherence.values == pytest.approx(expected.other_coherence.values)
    assert (tmp_path / "r.png").stat().st_size > 10_000

    more = patients(0)[1].rename(columns={"sex": "<b>sex"})
    asked = {"replicate": other, "samples": more, "traits": "<b>sex"}
    page = trial.report(tmp_path / "r.html", **asked).read_text()
    assert "3 of 3 tested modules hold" in page and "&lt;b&gt;sex" in page and "<b>sex" not in page
    assert f"<b>{trial.traits(traits='sex').correlation[0]:.2f}*</b>" in page
    assert page.count("<title>s0") == 120
