"""With `--genes-in any`, a gene is tested where it is expressed, and is "not tested" elsewhere."""

import io
import logging

import networkx as nx
import numpy as np
import pandas as pd
import pytest

from fbia_dask import InputError, fit, simulate
from fbia_dask.api import analyse
from workflows.benchmarks.accuracy import own_genes

PRESET = own_genes.PRESET | {"transform": "log-cpm"}


@pytest.fixture(scope="module")
def study():
    data, truth = own_genes.own_counts(0, common=100, own=40, n=150)
    return {name: counts.assign(never=0) for name, counts in data.items()}, truth


@pytest.fixture(scope="module")
def result(study, tmp_path_factory):
    store = tmp_path_factory.mktemp("own") / "own.zarr"
    labels = {"never": "NVR1", "a0": "ALB"}
    return fit(study[0], store=store, labels=labels, order=list("abc"), **PRESET | {"keep": "all"})


def test_own_genes_keep_their_edges_and_silent_ones_have_none():
    table = own_genes.own_edges(range(8), common=100, own=40, n=150).set_index(
        ["Genes in", "Edges"]
    )
    assert table.loc[("any", "silent"), "Called"] == table.loc[("all", "own"), "Called"] == 0
    assert table.loc[("any", "own"), "False share"] < 0.1
    assert table.loc[("any", "own"), "Recall"] > table.loc[("each alone", "own"), "Recall"] - 0.05
    assert table.loc[("any", "common"), "Recall"] > table.loc[("all", "common"), "Recall"] - 0.02


def test_coverage_has_every_input_gene_with_its_reason_and_level(study, result, fbia):
    table = result.coverage()
    assert list(table) == ["gene", "condition", "tested", "reason", "level", "label"]
    assert len(table) == 3 * study[0]["a"].shape[1]
    owner = table["gene"].str[0]
    assert table["tested"].equals((owner == "g") | (owner == table["condition"]))
    assert set(table["reason"][~table["tested"]]) == {"not detected in most samples"}
    assert table["level"][table["tested"]].min() > table["level"][~table["tested"]].max()
    printed = pd.read_csv(
        io.StringIO(fbia("genes", result.path, "--gene", "NVR1").stdout), sep="\t"
    )
    assert printed["gene"].tolist() == ["never"] * 3 and not printed["tested"].any()


def test_asking_for_an_untested_gene_gives_the_reason(result, caplog):
    with pytest.raises(InputError, match="NVR1 was left out of the run: not detected in most"):
        result.edges(genes="NVR1")
    with caplog.at_level(logging.WARNING):
        assert result.edges(genes="ALB", conditions="b").empty
    assert "ALB is not tested everywhere: in 'b', not detected in most samples" in caplog.text


@pytest.mark.parametrize("kind", ["separate", "integrated", "probability"])
def test_untested_pairs_have_no_score(result, kind):
    tested = result.coverage().pivot(index="condition", columns="gene", values="tested")
    tested = tested[list(result.genes)].to_numpy()
    expected = ~(tested[:, :, None] & tested[:, None]) & ~np.eye(len(result.genes), dtype=bool)
    np.testing.assert_array_equal(np.isnan(result.scores(kind).values), expected)


def test_scores_are_partial_correlations_given_tested_genes_only(study):
    found = fit(study[0], **PRESET | {"hidden_factors": 0, "prior": "spatial"})
    dataset = analyse(study[0], PRESET).dataset
    values = pd.DataFrame(dataset.conditions[0].expression, columns=dataset.genes)
    rows = found.edge(["a0", "a1", "g0"], ["a2", "g1", "g2"], conditions="a")
    assert rows["separator_weights"].str.contains("0.", regex=False).any()
    for row in rows.itertuples():
        given = [gene for gene in row.separator.split(", ") if gene]
        assert all(gene[0] in "ag" for gene in given)
        noise = [0, 0, *(1 / float(w) - 1 for w in row.separator_weights.split(", ") if w)]
        precision = np.linalg.inv(values[[row.gene_a, row.gene_b, *given]].corr() + np.diag(noise))
        rho = -precision[0, 1] / np.sqrt(precision[0, 0] * precision[1, 1])
        assert row.partial_correlation == pytest.approx(rho, abs=1e-5)


def test_not_tested_is_never_shown_as_no_edge(result, tmp_path):
    changes = result.changes()
    own = (changes["gene_a"].str[0] != "g") | (changes["gene_b"].str[0] != "g")
    assert set(changes["change"][own]) == {"untested"} and "untested" not in set(
        changes["change"][~own]
    )
    assert result.nodes(genes="a0")["condition"].tolist() == ["a"]
    evidence = result.edge("a0", "a1")
    assert evidence["tested"].tolist() == [True, False, False] and list(evidence)[-2] == "tested"
    assert evidence.loc[1:, ["partial_correlation", "score", "q_value"]].isna().all(axis=None)
    result.export(tmp_path / "own.graphml")
    for graph in (nx.read_graphml(tmp_path / "own.graphml"), result.to_networkx()):
        assert "degree_a" in graph.nodes["a0"] and "degree_b" not in graph.nodes["a0"]
    assert result.to_anndata().var.loc["a0", ["fbia_a_tested", "fbia_b_tested"]].tolist() == [
        True,
        False,
    ]


def test_a_module_lives_where_its_genes_do_and_is_enriched_among_those(result):
    module_of = result.modules().set_index("gene")["module"]
    own = module_of["a0"]
    assert {gene[0] for gene in module_of.index[module_of == own]} <= {"a", "g"}
    holding = result.modules("preservation").set_index(["module", "condition"]).loc[own]
    assert holding["coherence"].isna().tolist() == [False, True, True]
    # Half of this set is never tested beside the module, so it could not have been in it.
    sets = {"mixed": [f"{tissue}{i}" for tissue in "ab" for i in range(20)]}
    assert result.enrichment(sets).set_index("module").loc[own, "set_size"] == 20


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"integration": "mcmc"},
        {"test": "mixture", "separators": "screening", "hidden_factors": 0},
    ],
)
def test_tiles_keeping_and_gene_order_change_no_edge(study, options):
    options = PRESET | options | {"prior": "spatial"}
    first = own_genes.called(fit(study[0], **options | {"keep": "all"}))
    turned = {name: counts.iloc[:, ::-1] for name, counts in study[0].items()}
    assert own_genes.called(fit(turned, tile_size=64, **options)) == first
    assert {own_genes.kind(edge) for edge in first} == {"own", "common"}


def test_stability_counts_own_edges(result):
    table = result.stability(subsamples=2, fraction=0.9, dashboard="off")
    assert table["stability"][table["gene_a"].str[0] == "a"].mean() > 0.5


def genes_tested(data, **options):
    coverage = analyse(data, options).dataset.coverage
    return [set(np.array(coverage.genes)[row]) for row in coverage.tested]


def test_a_stated_share_is_asked_of_every_condition(study):
    common = {f"g{i}" for i in range(100)}
    assert genes_tested(study[0], **PRESET, min_detected=0.5) == [common] * 3
    assert genes_tested(study[0], **PRESET, min_detected=0.5, genes_in="any")[0] > common


def test_stray_reads_in_every_sample_are_not_expression():
    rng = np.random.default_rng(0)
    data = [pd.DataFrame(rng.poisson(1e5, (30, 120))).add_prefix("g") for _ in range(2)]
    data[1]["g0"] = rng.poisson(4, 30)  # a third of a CPM
    assert ["g0" in genes for genes in genes_tested(data, **PRESET)] == [True, False]


def test_the_most_variable_genes_may_be_one_conditions_own():
    rng = np.random.default_rng(0)
    data = [
        pd.DataFrame(rng.normal(8, 1, (60, 20))).add_prefix("g").assign(own=0.0) for _ in range(4)
    ]
    data[0]["own"] = rng.normal(8, 1.6, 60)
    assert "own" in genes_tested(data, genes_in="any", most_variable=3)[0]


@pytest.mark.parametrize("missing", ["drop", "impute", "refuse"])
def test_platforms_keep_the_genes_that_the_other_lacks(missing):
    study = simulate("hub", p=60, n=200, conditions=2)
    first, second = (pd.DataFrame(x, columns=study.genes) for x in study.data)
    data = {"old": first.iloc[:, :40], "new": second.iloc[:, 20:]}
    result = fit(data, missing=missing, **own_genes.PRESET)
    reasons = result.coverage(genes=[study.genes[0], study.genes[-1]])["reason"]
    assert reasons.tolist() == ["", "not measured", "not measured", ""]
    assert set(result.edges(genes=study.genes[0])["condition"]) == {"old"}
    assert len(fit(data, dashboard="off").genes) == 20


def test_subjects_who_recur_make_no_edges_among_own_genes():
    study = simulate("none", p=120, n=60, conditions=6, subject_correlation=0.7)
    data = pd.DataFrame(np.vstack(study.data), study.samples["sample"], study.genes)
    data.iloc[:180, :60] = 0
    given = {"samples": study.samples, "condition": "condition", "subject": "subject"}
    assert len(fit(data, **given, **own_genes.PRESET).edges()) <= 3
