from collections import Counter

import numpy as np
import pytest
from scipy import stats

from fbia_dask.errors import InputError
from fbia_dask.results.tables.overlap import jaccard, shared_edges
from fbia_dask.results.tables.power_law import fit_power_law
from fbia_dask.results.tables.selection import Selection
from tests.oracles import summaries


def networks(result, run, alpha2=0.05):
    return summaries.pairs_by_condition(run.expected(alpha2), result.conditions)


@pytest.mark.parametrize("groups", [(None,), ("case", "control")])
@pytest.mark.parametrize("alpha2", [0.05, 0.001])
def test_changes_compare_adjacent_times_within_a_group(scripted, groups, alpha2):
    result, run = scripted(groups=groups)
    pairs = list(networks(result, run, alpha2).values())
    table = result.changes(alpha2)
    assert set(table.change) == {"appear", "disappear", "both", "stay"}
    for edge in table.itertuples():
        group, time = divmod(result.conditions.index(edge.condition), 4)
        series = pairs[4 * group : 4 * group + 4]
        assert edge.change == summaries.change((edge.gene_a, edge.gene_b), series, time)


def test_filters_do_not_alter_an_edges_change(scripted):
    result, _ = scripted()
    few = result.changes(conditions="t2", top=20)
    assert len(few.merge(result.changes())) == len(few) == 20


def test_changes_need_times(scripted, caplog):
    with pytest.raises(InputError, match="at least two times"):
        scripted(times=("t",), groups=("case", "control"))[0].changes()
    scripted(prior="spatial")[0].changes()
    assert "follow their list: t1, t2, t3, t4" in caplog.text


def test_nodes_hold_every_genes_degree_and_strength(scripted):
    result, run = scripted()
    edges, nodes = run.expected(), result.nodes()
    assert len(nodes) == 40 * 4
    for node in nodes.itertuples():
        own = edges[
            (edges.condition == node.condition)
            & ((edges.gene_a == node.gene) | (edges.gene_b == node.gene))
        ]
        assert node.degree == len(own)
        assert node.strength == pytest.approx(own.score.abs().sum(), rel=1e-5)
    chosen = nodes.query("gene == 'g7' and condition == 't3'").reset_index(drop=True)
    assert result.nodes(genes="g7", conditions="t3").equals(chosen)


def test_hubs_rank_by_degree_then_strength_and_count_ties(scripted):
    result, run = scripted()
    hubs = result.hubs(top=5)
    for name, pairs in networks(result, run).items():
        own = hubs[hubs.condition == name]
        ranked = result.nodes(conditions=name).sort_values(["degree", "strength"], ascending=False)
        assert list(own.gene) == list(ranked.gene[:5])
        assert list(own["rank"]) == [1, 2, 3, 4, 5]
        genes_with = Counter(summaries.degrees(pairs).values())
        assert list(own.ties) == [genes_with[degree] - 1 for degree in own.degree]


def test_a_gene_without_edges_is_no_hub(scripted):
    result, _ = scripted(density=0.02)
    assert len(result.hubs(top=1000)) == (result.nodes().degree > 0).sum() < 160


def test_degree_distributions_of_each_condition_and_their_union(scripted):
    result, run = scripted()
    pairs = networks(result, run)
    pairs["(any)"] = set().union(*pairs.values())
    table, fits = result.degree_distribution(), result.power_law().set_index("condition")
    assert list(fits.index) == list(pairs)
    for name, network in pairs.items():
        own = table[table.condition == name]
        expected = Counter(summaries.degrees(network).values())
        assert dict(zip(own.degree, own.genes, strict=True)) == expected
        line = stats.linregress(np.log(own.degree), np.log(own.genes))
        assert fits.edges[name] == len(network)
        assert fits.exponent[name] == pytest.approx(-line.slope)
        assert fits.r_squared[name] == pytest.approx(line.rvalue**2)
        np.testing.assert_allclose(own.fitted, np.exp(line.intercept) * own.degree**line.slope)


def test_the_likelihood_recovers_a_known_exponent():
    degrees, genes = np.unique(np.random.default_rng(1).zipf(2.5, 50_000), return_counts=True)
    fit = fit_power_law(degrees, genes)
    assert fit.likelihood_exponent == pytest.approx(2.5, abs=0.03)
    np.testing.assert_allclose(fit.likeliest(degrees[:3]), genes[:3], rtol=0.05)


def test_two_points_are_no_power_law():
    assert np.isnan(fit_power_law(np.array([1, 2]), np.array([9, 3])).exponent)


def test_overlap_counts_shared_pairs(scripted):
    result, run = scripted(groups=("a", "b"))
    pairs = networks(result, run).values()
    shared, either = shared_edges(Selection(run))
    assert shared.tolist() == [[len(a & b) for b in pairs] for a in pairs]
    expected = [[len(a & b) / len(a | b) for b in pairs] for a in pairs]
    np.testing.assert_allclose(jaccard(shared, either), expected)
