"""The whole pipeline against the authors' results, statsmodels and pure noise."""

import itertools

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats

import fbia_dask
from fbia_dask.pipeline.tasks.conditions import load_conditions
from fbia_dask.pipeline.tasks.factorise import load_blocks
from fbia_dask.simulation.accuracy import auprc
from tests.oracles import psi as oracle
from tests.pipeline.helpers import assert_same, fit, frames, pairs


def stored_separator(result, i, j, k=0):
    """By the ownership rule, from the neighbourhoods of a result with a single block."""
    (file,) = result._run.outcome.files["factors"]
    block = load_blocks(result.path, file, 0, len(result.conditions))[k]
    found = [list(row[row >= 0]) for row in block.neighbours]
    return oracle.separator(found, block.precedence[1], i, j)


def test_reference_study_end_to_end(reference):
    theirs = reference("temporal_k4")
    result = fit(list(theirs["x"]))
    assert auprc(np.abs(pairs(result)), theirs["truth"]) >= 0.88
    assert len(result.edges()) == pytest.approx(theirs["edges"].sum(), rel=0.1)
    np.testing.assert_array_equal(pairs(result), fbia_dask.integrate(pairs(result, "separate")))


def test_many_samples_are_scored_from_their_correlations_alike():
    data = frames(p=30, n=(400, 50))
    result = fit(data)
    assert_same(fit(data, tile_size=7, keep="edges"), result)
    matrices = load_conditions(result.path, result._run.outcome.files["prepared"])
    assert [len(condition.correlations.matrix) for condition in matrices] == [30, 0]
    x, scores = data["t0"].to_numpy(), result.scores("separate").values[0]
    for i, j in itertools.combinations(range(0, 30, 3), 2):
        given = stored_separator(result, i, j)
        expected = (
            np.arctanh(oracle.partial_correlation(x, i, j, given)) * (397 - len(given)) ** 0.5
        )
        assert scores[i, j] == pytest.approx(expected, abs=1e-4)


def test_one_condition_is_plain_psi_learning():
    result = fit(frames(n=[80]))
    np.testing.assert_array_equal(pairs(result), pairs(result, "separate"))
    assert len(result.edges()) > 20


def test_edges_carry_their_scores_and_partial_correlations():
    data = frames()
    result = fit(data)
    scores, edges = result.scores().compute(), result.edges()
    assert edges.groupby("condition").size().to_dict() == result.summary["edges"]
    assert len(edges) == (np.abs(pairs(result)) >= result.summary["threshold"]).sum()
    for edge in edges.itertuples():
        k, i, j = int(edge.condition[1]), *map(result.genes.index, (edge.gene_a, edge.gene_b))
        x, given = data[edge.condition].to_numpy(), stored_separator(result, i, j, k)
        assert edge.score == scores[k, i, j] == scores[k, j, i]
        rho = oracle.partial_correlation(x, i, j, given)
        assert edge.partial_correlation == pytest.approx(rho, abs=1e-6)


@pytest.mark.parametrize("alpha2", [0.001, 0.15, 0.7])
@pytest.mark.parametrize("test", ["mixture", "posterior"])
def test_a_new_threshold_equals_a_run_at_that_level(alpha2, test, monkeypatch):
    expected = fit(frames(), alpha2=alpha2, test=test).edges()
    monkeypatch.setattr("fbia_dask.pipeline.tasks.edges.EDGES_PER_TASK", 30)
    found = fit(frames(), tile_size=16, test=test).edges(alpha2=alpha2)
    pd.testing.assert_frame_equal(found, expected)
    assert alpha2 / 5 < found.q_value.max() <= alpha2


@pytest.mark.parametrize(
    ("p", "n", "repeats"), [(30, 100, 30), (150, 25, 8), (150, 100, 8), (600, 12, 8)]
)
def test_pure_noise_gives_less_than_one_edge_on_average(p, n, repeats):
    studies = np.random.default_rng(p + n).normal(size=(repeats, 4, n, p))
    assert np.mean([len(fit(list(study)).edges()) for study in studies]) < 1


def test_noise_from_recurring_subjects_gives_less_than_one_edge_on_average():
    studies = (fbia_dask.simulate("none", n=25, subject_correlation=0.7, seed=s) for s in range(8))
    assert np.mean([len(fit(study.data).edges()) for study in studies]) < 1


def test_widespread_correlation_does_not_empty_the_neighbourhoods(shared_data):
    folder = shared_data / "interferon"
    result = fit(
        folder / "expression.tsv.gz",
        samples=folder / "samples.tsv",
        condition="time",
        group="condition",
    )
    assert min(result.summary["mean_neighbours"].values()) > 0.5


@pytest.fixture
def annotated():
    rng = np.random.default_rng(5)
    x = frames(p=10, n=[120])["t0"]
    sheet = pd.DataFrame({"sample": x.index, "age": rng.normal(40, 9, len(x))}, x.index)
    sheet["batch"] = rng.choice(["a", "b", "c"], len(x))
    sick = x.iloc[:, 0] + rng.normal(size=len(x)) > 0
    sheet["status"] = np.where(sick, "sick", "well")
    latent = x.iloc[:, 5] + sick + rng.normal(size=len(x))
    sheet["type"] = np.array(["x", "y", "z"])[np.digitize(latent, [-0.3, 1])]
    x += np.outer(sheet.age, rng.normal(0, 0.05, 10))
    return x, sheet.reset_index(drop=True)


def columns_of(sheet, name):
    if name == "age":
        return sheet[["age"]].to_numpy()
    return pd.get_dummies(sheet[name], drop_first=True).to_numpy(float)


@pytest.mark.parametrize("score", ["fisher", "pvalue"])
def test_adjusted_scores_match_regressions_in_statsmodels(annotated, score):
    x, sheet = annotated
    result = fit(x, samples=sheet, covariates=["age", "batch"], score=score)
    base = np.column_stack([np.ones(len(x)), columns_of(sheet, "age"), columns_of(sheet, "batch")])
    values, expected, sizes = x.to_numpy(), [], []
    for i, j in itertools.combinations(range(10), 2):
        sizes.append(len(given := stored_separator(result, i, j)))
        model = sm.OLS(values[:, i], np.column_stack([base, values[:, given], values[:, j]])).fit()
        fisher = np.arcsinh(model.tvalues[-1] / model.df_resid**0.5) * (model.df_resid - 1) ** 0.5
        expected.append(fisher if score == "fisher" else stats.norm.isf(model.pvalues[-1]))
    assert max(sizes) > 1
    np.testing.assert_allclose(pairs(result, "separate")[:, 0], expected, atol=1e-3)


def test_mixed_data_p_values_match_statsmodels(annotated):
    x, sheet = annotated
    options = {"samples": sheet, "covariates": "age", "nodes": "status,type"}
    result = fit(x, **options)
    columns = [x[[gene]].to_numpy() for gene in x]
    columns += [columns_of(sheet, name) for name in result.genes[10:]]
    expected, discrete_in_separator = [], False
    for i, j in itertools.combinations(range(12), 2):
        given = stored_separator(result, i, j)
        discrete_in_separator |= max(given, default=0) >= 10
        base = np.column_stack([np.ones(len(x)), sheet.age, *(columns[g] for g in given)])
        full = np.column_stack([base, columns[j]])
        if i < 10:
            p = sm.OLS(columns[i], full).fit().compare_f_test(sm.OLS(columns[i], base).fit())[1]
        else:
            gain = [sm.MNLogit(columns[i][:, 0], design).fit(disp=0).llf for design in (base, full)]
            p = stats.chi2.sf(2 * (gain[1] - gain[0]), 2)
        expected.append(stats.norm.isf(p))
    assert discrete_in_separator
    np.testing.assert_allclose(pairs(result, "separate")[:, 0], expected, atol=1e-3)
    edges = result.edges().set_index(["gene_a", "gene_b"])
    assert np.isnan(edges.loc[(x.columns[0], "status"), "partial_correlation"])
    for tile_size in (2, 5, 11):
        np.testing.assert_array_equal(pairs(fit(x, tile_size=tile_size, **options)), pairs(result))


def test_a_batch_fakes_an_edge_until_it_is_a_covariate():
    rng = np.random.default_rng(0)
    x = pd.DataFrame(
        rng.normal(size=(80, 20)), [f"s{i}" for i in range(80)], list("abcdefghijklmnopqrst")
    )
    sheet = pd.DataFrame({"sample": x.index, "batch": ["one", "two"] * 40})
    x.loc[(sheet.batch == "two").to_numpy(), ["a", "b"]] += 4
    assert fit(x, samples=sheet).edges()[["gene_a", "gene_b"]].values.tolist() == [["a", "b"]]
    assert fit(x, samples=sheet, covariates="batch").edges().empty


@pytest.mark.parametrize("transform", ["none", "nonparanormal"])
def test_noise_in_eight_samples_gives_no_flood(transform):
    studies = ([np.random.default_rng(seed).normal(size=(8, 2000))] for seed in range(4))
    assert sum(len(fit(x, transform=transform, keep="edges").edges()) for x in studies) <= 2
