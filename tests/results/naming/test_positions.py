import logging
from functools import partial

import igraph
import networkx as nx
import numpy as np
import openpyxl
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import fbia_dask
from fbia_dask import InputError
from tests.pipeline import helpers
from tests.results.planted import GENES, MODULE, SYMBOLS, planted_frames

# The first module is one locus. The others' genes lie 20 Mb apart, on two chromosomes.
PLACES = pd.DataFrame(
    {
        "gene": GENES,
        "chromosome": np.where(MODULE == 0, "chrX", np.resize(["chr1", "chr2"], len(GENES))),
        "start": np.arange(len(GENES)) * np.where(MODULE == 0, 10**4, 10**7),
    }
).assign(end=lambda table: table.start + 12_000)


@pytest.fixture
def places(tmp_path):
    PLACES.drop(index=31).to_csv(tmp_path / "places.tsv", sep="\t", index=False)
    return tmp_path / "places.tsv"


def distance(a, b):
    a, b = (PLACES.iloc[GENES.index(gene)] for gene in (a, b))
    if GENES[31] in (a.gene, b.gene):
        return np.nan
    return np.inf if a.chromosome != b.chromosome else max(b.start - a.end, a.start - b.end, 0)


def test_edges_get_a_distance_last_in_every_format(planted, places, tmp_path):
    result = fbia_dask.open_result(planted.path, positions=places)
    edges = result.edges()
    assert_frame_equal(edges.iloc[:, :-1], planted.edges())
    np.testing.assert_array_equal(edges.distance, list(map(distance, edges.gene_a, edges.gene_b)))
    assert {0, np.inf} < set(edges.distance) and edges.distance.isna().any()
    for name in ("e.graphml", "e.xlsx"):
        result.export(tmp_path / name)
    by_igraph = igraph.Graph.Read_GraphML(str(tmp_path / "e.graphml")).es["distance"]
    np.testing.assert_array_equal(by_igraph, edges.distance)
    assert np.inf in [d for *_, d in nx.read_graphml(tmp_path / "e.graphml").edges(data="distance")]
    assert "inf" in [row[-1] for row in openpyxl.load_workbook(tmp_path / "e.xlsx").active.values]


def test_the_filter_reaches_edges_hubs_and_modules(planted, places, table_of, caplog):
    caplog.set_level(logging.INFO, "fbia_dask")
    whole = fbia_dask.open_result(planted.path, positions=places).edges()
    far = fbia_dask.open_result(planted.path, positions=places, min_distance="1Mb")
    kept = whole[~(whole.distance < 1e6)].reset_index(drop=True)
    assert_frame_equal(far.edges(), kept)
    assert f"Left out {len(whole) - len(kept)} of {len(whole)} edges" in caplog.text
    assert "may be higher among the rest" in caplog.text
    flags = planted.path, "--positions", places, "--min-distance", "1000kb"
    assert planted.hubs().label[0] == "SYM0"
    assert "SYM0" not in list(table_of("hubs", *flags, "--top", "2").label)
    assert far.nodes().degree.sum() == 2 * len(kept)
    modules = table_of("modules", *flags).groupby("module").gene
    planted_of = [MODULE[GENES.index(genes.iloc[0])] for _, genes in modules]
    assert planted_of == [1, 2, 3]
    assert len(far.edge("probe000", "probe002")) == 3  # a pair that is asked for by name stays
    with pytest.raises(InputError, match="Add --positions"):
        fbia_dask.open_result(planted.path, min_distance=1000)
    with pytest.raises(InputError, match="such as 10Mb"):
        fbia_dask.open_result(planted.path, positions=places, min_distance="far")


def test_a_run_keeps_its_positions_and_warns_only_if_neighbours_dominate(places, tmp_path, caplog):
    data, store = planted_frames()["t0"], tmp_path / "s.zarr"
    fit = partial(helpers.fit, separators="forward")
    with pytest.raises(InputError, match="is no file"):
        fit(data, store=store, positions="absent.bed")
    assert not store.exists()
    assert len(fit(data.iloc[:, 30:], positions=places).edges()) > 20
    assert "join genes within" not in caplog.text
    near = fit(data.iloc[:, :45], store=store, positions=places).edges().distance.dropna() < 1e7
    assert f"{near.mean():.0%} join genes within 10 Mb" in caplog.text
    assert "distance" in fit(data.iloc[:, :45], store=store).edges()
    assert "distance" not in fbia_dask.open_result(store, positions="none").edges()


@pytest.mark.parametrize(
    "write",
    [
        lambda t, p: t.to_csv(p, sep="\t", header=False, index=False),
        lambda t, p: (
            t[["chromosome", "start", "end", "gene"]]
            .assign(score=0, strand="+")
            .to_csv(p, sep="\t", header=False, index=False)
        ),
        lambda t, p: t.assign(gene=[SYMBOLS.get(g, g) for g in t.gene], start=t.start * 1.0)[
            ["end", "start", "chromosome", "gene"]
        ].to_csv(p, header=["Gene end (bp)", "Gene start (bp)", "Chromosome/scaffold name", "x"]),
    ],
    ids=["inferCNV", "BED", "BioMart by label"],
)
def test_position_files_in_their_usual_shapes(planted, places, tmp_path, write):
    write(PLACES.drop(index=31), tmp_path / "other.txt")
    found, expected = (
        fbia_dask.open_result(planted.path, positions=path).edges(genes=GENES[30:])
        for path in (tmp_path / "other.txt", places)
    )
    assert_frame_equal(found.query("gene_a > 'probe001'"), expected.query("gene_a > 'probe001'"))


def test_positions_in_megabases_are_refused(planted, tmp_path):
    PLACES.assign(start=1.5, end=2.5).to_csv(tmp_path / "mb.csv")
    with pytest.raises(InputError, match="in whole bases"):
        fbia_dask.open_result(planted.path, positions=tmp_path / "mb.csv")
