"""Small changes to the input, and more of it, must not upset the preset's network."""

import numpy as np
import pandas as pd
import pytest

from fbia_dask import simulate
from fbia_dask.method.separators import forward_cuts
from workflows.benchmarks.accuracy import steadiness
from workflows.benchmarks.accuracy.backgrounds import long_tail, planted


def cohort(p, n, conditions=1):
    """An AR(2) network under a long tail of factors."""
    network = simulate("ar2", p=p, n=n, conditions=conditions)
    data = planted(network, long_tail(p, n, 200, 0).data[:conditions]).data
    values = pd.DataFrame(np.vstack(data)).rename(index="s{}".format, columns="g{}".format)
    times = np.repeat(np.arange(conditions), n).astype(str)
    return steadiness.Study(values, pd.DataFrame({"condition": times}, values.index))


@pytest.mark.parametrize("draw", [lambda: cohort(120, 250, 2), steadiness.example])
def test_small_changes_leave_the_network(draw):
    table = pd.DataFrame(steadiness.small_changes(draw(), np.random.default_rng(0), tries=1))
    assert table["Edges"].min() > 50
    assert [target.judge(table)["Met"] for target in steadiness.CHANGE_TARGETS] == ["yes"] * 5, (
        table
    )


def test_the_example_keeps_its_edges_as_its_conditions_pass_thirty_cells():
    study = steadiness.example()
    cells = study.sheet.sample(frac=1, random_state=0).groupby("condition")
    counts = [len(study.part(cells.head(n).index).edges()) for n in (20, 25, 30, 36)]
    assert steadiness.worst_fall(counts)["Of the allowed"] <= 1 and counts[0] > 30, counts


def test_a_dense_panel_keeps_its_edges_without_any_of_several_samples(shared_data):
    study = steadiness.STUDIES["interferon"](shared_data)
    edges, samples = study.edges(), study.values.index
    after = [study.part(samples.drop(sample)).edges() for sample in samples[::50]]
    assert np.mean([steadiness.compare(edges, each)["Jaccard"] for each in after]) > 0.9


@pytest.mark.parametrize("levels", [(0.25, 0.00025), (1, 0.001), (0.5, 0.0001)])
def test_the_edges_do_not_hinge_on_where_a_neighbour_starts_to_count(levels, monkeypatch):
    study = cohort(120, 100, 4)
    usual = study.edges()
    monkeypatch.setattr(forward_cuts, "LEVEL", levels[0])
    monkeypatch.setattr(forward_cuts, "SURE_LEVEL", levels[1])
    assert 0.85 < steadiness.compare(usual, study.edges())["Jaccard"] < 1


def test_a_panel_keeps_its_edges_as_a_cohort_grows_past_it():
    found = steadiness.more_samples(cohort(100, 800), np.random.default_rng(0), steps=5)
    assert found["Of the allowed"] <= 1 and int(found["Edges"].split()[-1]) > 50, found


def test_a_network_grows_with_its_genes():
    found = steadiness.more_genes(cohort(300, 400), 300, steps=4)
    assert found["Of the allowed"] <= 1 and int(found["Edges"].split()[-1]) > 150, found


def test_bacillus_keeps_its_edges_with_more_samples_than_genes(shared_data):
    study = steadiness.STUDIES["bacillus"](shared_data)
    found = steadiness.cliff(study, *steadiness.CLIFFS["bacillus"])
    assert found["Of the allowed"] <= 1 and int(found["Edges"].split()[-1]) > 20, found
