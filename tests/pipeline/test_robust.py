"""The preset and --subject on studies shaped like real ones."""

from functools import partial

import numpy as np
import pandas as pd
import pytest

from fbia_dask import InputError, simulate
from fbia_dask.pipeline.tasks import prepare
from fbia_dask.simulation.accuracy import precision_recall
from tests.pipeline.helpers import fit, frames
from workflows.benchmarks.accuracy import knowledge_data
from workflows.benchmarks.accuracy.backgrounds import (
    as_input,
    long_tail,
    recurring,
    regulated,
    with_shuffled,
)
from workflows.benchmarks.accuracy.differences import paired_visits


def said(result):
    return " ".join(notice.text for notice in result.notices)


def test_a_given_option_wins_and_the_store_records_what_the_preset_stood_for(tmp_path):
    store = tmp_path / "s.zarr"
    result = fit(frames(), store=store, preset="robust", test="bh")
    chosen = {"separators": "forward", "hidden_factors": "auto", "test": "bh"}
    assert (chosen | {"preset": "robust"}).items() <= result.settings.items()
    assert "Preset robust: separators forward, test bh; found no hidden factor." in said(result)


@pytest.mark.parametrize(
    "study", [simulate("hub", hidden_factors=3), regulated(1, 100, 200, 100, 0, hidden_factors=3)]
)
def test_hidden_factors_go_and_the_network_stays(study):
    precision, recall = precision_recall(fit(study.data, preset="robust").edges(), study)
    assert precision > 0.94 and recall > 0.85
    assert "--preset robust" in said(fit(study.data))


def test_what_is_left_of_a_long_tail_joins_hardly_any_genes(monkeypatch):
    def pairs():
        edges = fit(long_tail(1000, 100, 200, 0).data, preset="robust", keep="edges").edges()
        return len(edges.drop_duplicates(["gene_a", "gene_b"]))

    assert pairs() <= 2
    monkeypatch.setattr(prepare, "remove_factors", partial(prepare.remove_factors, fading=0))
    assert pairs() > 5


def test_each_condition_is_treated_by_its_own_factors():
    data = [
        simulate("none", p=1000, hidden_factors=3).data[0],
        long_tail(1000, 100, 300, 0).data[0],
    ]
    words = "removed 3 hidden factors in condition '0'; trimmed a long tail of hidden factors in "
    assert words + "condition '1'" in said(fit(data, preset="robust", keep="edges"))


def test_a_shuffled_condition_is_named_and_gets_no_edges():
    result = fit(with_shuffled(simulate("hub", n=[100, 100, 15, 100]), 2).data, preset="robust")
    edges = list(result.summary["edges"].values())
    assert edges[2] <= 1 and edges[1] > 150
    assert "Condition '2' shows hardly any of the edges" in said(result)


def test_no_separators_give_the_marginal_correlation():
    data = frames()
    result = fit(data, separators="none")
    assert result.summary["network"] == "co-expression"
    r = np.array([np.corrcoef(x.T) - np.eye(40) for x in data.values()])
    roots = np.sqrt([len(x) - 3 for x in data.values()])[:, None, None]
    np.testing.assert_allclose(result.scores("separate"), np.arctanh(r) * roots, atol=1e-3)
    (changed,) = result.diff("t0", "t1", dashboard="off").itertuples()  # a rewired pair
    marginal = data["t1"][changed.gene_a].corr(data["t1"][changed.gene_b])
    assert changed.partial_correlation_b == pytest.approx(marginal, abs=1e-5)


def test_stable_genes_make_no_edges_once_subjects_are_named():
    study = recurring("hub", "two-level", 9, 1, 0, p=200)
    without, named = (
        precision_recall(fit(**as_input(study), preset="robust", **more).edges(), study)
        for more in ({}, {"subject": "subject"})
    )
    assert without[0] < 0.9 and named[0] > 0.94 and named[1] > without[1] - 0.05


@pytest.mark.parametrize("options", [{"test": "bh"}, {"score": "pvalue", "test": "bh"}])
def test_every_test_allows_for_subjects(options):
    given = as_input(recurring("none", "constant", 12, 1, 0, p=100)) | options
    assert len(fit(**given).edges()) > 20
    assert len(fit(**given, subject="subject").edges()) <= 12  # one pair


def test_subjects_change_no_bit_with_tiles_keep_or_sample_order():
    given = as_input(recurring("hub", "skewed", 3, 2, 0, p=60))
    given |= {"preset": "robust", "subject": "subject"}
    edges = fit(**given).edges()
    other = fit(**given | {"data": given["data"][::-1]}, tile_size=16, keep="edges").edges()
    assert len(edges) > 50 and edges.equals(other)


def differences(values, **options):
    return fit(values, condition="visit", **options).diff("a", "b", dashboard="off")


def test_a_paired_comparison_finds_what_an_unpaired_one_cannot():
    values = paired_visits(0, 0.55)
    found = differences(values, subject="who")
    planted = found.gene_b.astype(int) - found.gene_a.astype(int) == 10
    assert planted.sum() >= 5 and (~planted).sum() <= 1
    assert len(differences(values)) <= 1


def test_a_paired_comparison_of_equal_networks_finds_next_to_nothing():
    # At a rate of 5%, one of four such studies has a false pair about one time in five. The
    # benchmark's section `paired` measures that rate.
    found = pd.concat(differences(paired_visits(seed, 0), subject="who") for seed in range(4))
    assert len(found) <= 1 and (found.q_value > 0.01).all()


def test_subjects_and_discrete_nodes_are_refused_together():
    with pytest.raises(InputError, match="leave out --subject"):
        fit(paired_visits(0, 0), condition="visit", subject="who", nodes="visit")


def test_bacillus_gives_operons_and_its_rotation_nothing(shared_data):
    study = knowledge_data.bacillus(shared_data)
    edges = fit(study.data, preset="robust", keep="edges").edges()
    genes = pd.Index(study.genes)
    within = study.cliques["same operon"][*map(genes.get_indexer, (edges.gene_a, edges.gene_b))]
    assert within.sum() >= 700 and within.mean() >= 0.28
    null = knowledge_data.rotated(study.data["all"], np.random.default_rng(0))
    assert len(fit(null, preset="robust", keep="edges").edges()) <= 20
