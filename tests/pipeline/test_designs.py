"""Designs as people have them: a missing time, a shared baseline, crossed factors, too few."""

import shlex
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

from fbia_dask import InputError, fit, integrate, read_study
from fbia_dask.cli.main import fbia as cli
from fbia_dask.method.grid import Grid
from fbia_dask.method.integration.integrator import Integrator
from fbia_dask.options.method import Integration
from workflows.benchmarks.accuracy import own_genes

CASES = Path(__file__).parents[1] / "data" / "designs"


def attempt(case, monkeypatch, caplog, *more, without=()):
    """All that the case's command says."""
    monkeypatch.chdir(CASES / case)
    words = [word for word in shlex.split(Path("cmd").read_text())[1:] if word not in without]
    with caplog.at_level("INFO"):
        done = CliRunner().invoke(cli, [*words, *more])
    return f"{caplog.text}{done.output}{done.exception or ''}", done.exit_code


@pytest.mark.parametrize(
    ("case", "said"),
    [
        ("group-missing-time", "There are no samples of 'ko:4'"),
        ("baseline-own-group", "add --baseline control:0"),
        ("repeated-condition", "Conditions: ko:"),
    ],
)
def test_designs_are_planned(case, said, monkeypatch, caplog):
    text, code = attempt(case, monkeypatch, caplog)
    assert code == 0 and said in text


@pytest.mark.parametrize(
    ("case", "advice", "without"),
    [
        (
            "few-replicates-advice",
            "--condition genotype --covariates time",
            ["--condition", "time", "--group", "genotype"],
        ),
        ("continuous-condition-advice", "--covariates weight", ["--condition", "weight"]),
    ],
)
def test_the_design_that_a_refusal_names_works(case, advice, without, monkeypatch, caplog):
    text, code = attempt(case, monkeypatch, caplog)
    assert code and advice in text and "orientation" not in text
    assert attempt(case, monkeypatch, caplog, *advice.split(), without=without)[1] == 0


def test_a_gene_that_one_tissue_lacks_is_explained(tmp_path, fbia):
    case, store = CASES / "filtered-gene-lookup", tmp_path / "o.zarr"
    given = {"samples": case / "samples.csv", "condition": "tissue", "prior": "spatial"}
    fit(case / "counts.tsv", store=store, **given, **own_genes.PRESET)
    assert "in 'brain', not detected" in fbia("edges", store, "--gene", "Qz3").stderr
    fit(case / "counts.tsv", store=store, genes_in="all", update=True, **given, **own_genes.PRESET)
    said = fbia("edges", store, "--gene", "Qz3", expect=2).stderr
    assert "Qz3 was left out of the run: in 'brain', not detected" in said


@pytest.mark.parametrize("design", ["gap", "baseline"])
def test_irregular_designs_keep_the_error_rate_and_follow_each_group(design):
    given, truth = own_genes.course(1, design, p=100)
    result = fit(**given, **own_genes.PRESET)
    found = own_genes.called(result)
    assert len(found - truth) < 0.07 * len(found) and len(found & truth) > 0.8 * len(truth)
    before = {"gap": ("y:3", "y:1"), "baseline": ("y:1", "x:0")}[design]
    for row in result.changes(conditions=before[0]).itertuples():
        was_there = (before[1], *sorted((row.gene_a, row.gene_b))) in found
        assert (row.change in ("appear", "both")) != was_there
    assert result.scores().shape[0] == 7


def test_a_baseline_is_refused_where_it_cannot_be_one():
    given, _ = own_genes.course(1, "baseline", p=20, n=10)
    full, _ = own_genes.course(1, "full", p=20, n=10)
    for changed, message in [
        (given, "Add --preset robust, or --test posterior"),
        (given | {"baseline": "x:9"}, "the conditions are 'x:0'"),
        (given | {"baseline": "x:1"}, "must come before"),
        (given | {"group": None}, "--group"),
        (full | {"baseline": "x:0"}, "'y:0' is at that time too"),
    ]:
        with pytest.raises(InputError, match=message):
            fit(**changed)


def test_two_factors_are_crossed_and_are_no_sequence():
    case = CASES / "repeated-condition"
    given = {"samples": case / "samples.csv", "condition": ["genotype", "diet"]}
    result = fit(case / "expr.tsv", **given, **own_genes.PRESET)
    assert len(result.conditions) == 4 and not result.summary["ordered"]
    with pytest.raises(InputError, match="At most two columns"):
        read_study(case / "expr.tsv", **given, group="sample")


@pytest.mark.parametrize("options", [{}, {"prior": "spatial", "weights": (1, 2, 3, 1, 2)}])
def test_a_pair_with_gaps_is_pooled_as_in_a_study_of_its_other_conditions(options):
    rng = np.random.default_rng(0)
    psi = np.where(rng.random((5, 40)) < 0.3, np.nan, rng.normal(1, 2, (5, 40))).astype("f4")
    pooled = np.empty_like(psi)
    Integrator(Integration(**options), Grid.full(5), gaps=True).pool(psi, None, pooled)
    np.testing.assert_array_equal(np.isnan(pooled), np.isnan(psi))
    for scores, found in zip(psi.T, pooled.T, strict=True):
        if (seen := ~np.isnan(scores)).any():
            own = {k: np.array(v)[seen] if k == "weights" else v for k, v in options.items()}
            np.testing.assert_allclose(found[seen], integrate([scores[seen]], **own)[0], atol=1e-5)


def test_a_group_that_lacks_a_time_is_pooled_over_those_it_has():
    grid = Grid.of([("x", "0"), ("x", "1"), ("x", "2"), ("y", "0"), ("y", "2")])
    psi = np.random.default_rng(0).normal(1, 2, (30, 5)).astype("f4")
    expected = np.hstack([integrate(psi[:, :3]), integrate(psi[:, 3:])])
    for both in ([0, 3], [2, 4]):
        expected[:, both] = integrate(expected[:, both], prior="spatial")
    scores = np.array(psi.T, order="C")
    Integrator(Integration(), grid).pool(scores, None, scores)
    np.testing.assert_allclose(scores.T, expected, atol=1e-5)
