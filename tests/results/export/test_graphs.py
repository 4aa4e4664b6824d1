import anndata
import igraph
import networkx as nx
import numpy as np
import pandas as pd
import pytest

from fbia_dask.errors import InputError
from tests.results.scripted import AWKWARD_GENES


def signed_edges(edges):
    return {
        (frozenset((a, b)), data["condition"]): data["weight"] * data["sign"]
        for a, b, data in edges
    }


def expected_edges(table):
    return pytest.approx(
        {(frozenset((e.gene_a, e.gene_b)), e.condition): e.score for e in table.itertuples()}
    )


def test_networkx_reads_the_graphml(awkward, tmp_path):
    result, run = awkward
    assert result.export(tmp_path / "n.graphml.gz") == len(run.expected())
    graph = nx.read_graphml(tmp_path / "n.graphml.gz")
    assert not graph.is_directed()
    assert tuple(graph.nodes) == AWKWARD_GENES
    assert signed_edges(graph.edges(data=True)) == expected_edges(run.expected())
    assert all(weight > 0 for *_, weight in graph.edges(data="weight"))
    for node in result.nodes().itertuples():
        assert graph.nodes[node.gene][f"degree_{node.condition}"] == node.degree


def test_igraph_reads_the_graphml(awkward, tmp_path):
    result, run = awkward
    result.export(tmp_path / "n.graphml", conditions="=day", table="changes")
    graph = igraph.Graph.Read_GraphML(str(tmp_path / "n.graphml"))
    names = graph.vs["name"]
    assert tuple(names) == AWKWARD_GENES
    edges = [(names[edge.source], names[edge.target], edge.attributes()) for edge in graph.es]
    assert signed_edges(edges) == expected_edges(run.expected().query("condition == '=day'"))
    assert graph.vs["degree_=day"] == graph.degree()
    assert graph.es["change"] == list(result.changes(conditions="=day").change)
    assert graph.distances(0, 1, weights="weight")[0][0] > 0  # refuses negative weights


def test_unsigned_scores_take_the_sign_of_the_partial_correlation(scripted, tmp_path):
    result, _ = scripted(two_sided=False, density=0.3)
    result.export(tmp_path / "n.graphml")
    signs = set()
    for a, b, data in nx.read_graphml(tmp_path / "n.graphml").edges(data=True):
        assert ("partial_correlation" in data) == ("g39" not in (a, b))
        assert data["sign"] == np.sign(data.get("partial_correlation", 0))
        signs.add(data["sign"])
    assert signs == {-1, 0, 1}


def test_graphml_without_edges_has_the_nodes(scripted, tmp_path):
    scripted(density=0)[0].export(tmp_path / "n.graphml")
    graph = nx.read_graphml(tmp_path / "n.graphml")
    assert (len(graph), graph.size()) == (40, 0)


@pytest.mark.parametrize("name", ["n.graphml", "n.xlsx"])
def test_xml_formats_refuse_control_characters(scripted, tmp_path, name):
    with pytest.raises(InputError, match="control character"):
        scripted(genes=("a", "b", "bell\x07"))[0].export(tmp_path / name)


def test_networkx_graphs(awkward):
    result, run = awkward
    several = result.to_networkx()
    assert signed_edges(several.edges(data=True)) == expected_edges(run.expected())
    assert {key for *_, key in several.edges(keys=True)} == set(result.conditions)
    one = result.to_networkx(conditions="BCR/ABL")
    assert type(one) is nx.Graph
    assert dict(one.degree) == dict(one.nodes(data="degree_BCR/ABL"))


def test_a_narrowed_graph_drops_unconnected_genes(scripted):
    result, _ = scripted()
    strongest = result.edges(conditions="t1", top=3)
    assert set(result.to_networkx(conditions="t1", top=3)) == {*strongest.gene_a, *strongest.gene_b}
    assert list(scripted(density=0)[0].to_networkx(genes="g5")) == ["g5"]


def dense(table, genes, values="score"):
    matrix = pd.DataFrame(0.0, list(genes), list(genes))
    for edge in table.itertuples():
        matrix.loc[edge.gene_a, edge.gene_b] = float(getattr(edge, values))
    return matrix + matrix.T


@pytest.mark.parametrize("values", ["score", "partial_correlation"])
def test_sparse_matrices_are_symmetric_over_all_genes(scripted, values):
    result, run = scripted()
    matrices = result.to_sparse(values=values)
    assert tuple(matrices) == result.conditions
    for name, table in run.expected().groupby("condition"):
        assert np.array_equal(matrices[name].toarray(), dense(table, run.genes, values))
    with pytest.raises(InputError, match="Unknown kind of values 'q_value'"):
        result.to_sparse(values="q_value")


def test_varp_follows_the_objects_own_genes_and_survives_h5ad(scripted, tmp_path, caplog):
    result, run = scripted(times=("NEG", "BCR/ABL"))
    order = ["other", *reversed(run.genes[1:])]
    adata = anndata.AnnData(np.zeros((2, 40)), var=pd.DataFrame(index=order))
    assert result.to_anndata(adata) is adata
    assert "1 of the result's genes, such as 'g0'" in caplog.text
    adata.write_h5ad(tmp_path / "a.h5ad")
    expected = dense(run.expected().query("condition == 'BCR/ABL'"), run.genes)
    assert np.array_equal(
        anndata.read_h5ad(tmp_path / "a.h5ad").varp["fbia_BCR_ABL"].toarray(),
        expected.reindex(index=order, columns=order, fill_value=0),
    )


def test_a_new_anndata_and_an_unrelated_one(scripted):
    result, run = scripted()
    new = result.to_anndata(values="weight")
    assert tuple(new.var_names) == run.genes
    assert (new.varp["fbia_t2"] != abs(result.to_sparse()["t2"])).nnz == 0
    with pytest.raises(InputError, match="None of the result's genes"):
        result.to_anndata(anndata.AnnData(np.zeros((2, 3))))


def test_nodes_carry_their_module_whatever_the_filters(planted, tmp_path):
    expected = planted.modules().set_index("gene").module
    planted.export(tmp_path / "n.graphml", alpha2=0.001)
    for graph in (nx.read_graphml(tmp_path / "n.graphml"), planted.to_networkx(conditions="t2")):
        found = {gene: module for gene, module in graph.nodes(data="module") if module}
        assert found == expected.to_dict()
    large = planted.to_networkx(min_size=22)
    assert {module for _, module in large.nodes(data="module")} == {"", "M1", "M2"}
