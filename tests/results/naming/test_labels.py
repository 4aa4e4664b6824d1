import logging

import networkx as nx
import openpyxl
import pandas as pd
import pyarrow.parquet as pq
import pytest
from pandas.testing import assert_frame_equal

import fbia_dask
from fbia_dask import InputError
from fbia_dask.results.report.methods import methods_paragraph
from tests.pipeline.helpers import fit
from tests.results.planted import GENES, SYMBOLS, planted_frames


def test_labels_follow_the_released_columns_and_reach_every_output(planted, tmp_path):
    edges, bare = planted.edges(), fbia_dask.open_result(planted.path, labels="none").edges()
    assert list(edges) == [*bare.columns[:-1], "label_a", "label_b", "adjusted_for"]
    assert list(edges.label_b) == [SYMBOLS.get(gene, gene) for gene in bare.gene_b]
    assert planted.hubs().label[0] == "SYM0"
    planted.export(tmp_path / "e.graphml")
    for graph in (nx.read_graphml(tmp_path / "e.graphml"), planted.to_networkx()):
        assert graph.nodes["probe030"]["label"] == "SYM30"
    ticks = planted.plot.hubs(top=2).axes[0].get_yticklabels()
    assert [tick.get_text() for tick in ticks] == ["SYM0 (probe000)", "SYM30"]


def test_a_label_selects_all_its_probes(planted):
    assert_frame_equal(planted.edges(genes="sym0"), planted.edges(genes=GENES[:2]))
    with pytest.raises(InputError, match="Did you mean 'SYM30'"):
        planted.edges(genes="SYMB30")


def test_a_list_may_have_absent_genes_but_not_only_those(planted, tmp_path, table_of, caplog):
    listed = tmp_path / "factors, human.txt"
    listed.write_text(
        "symbol\tfamily\r\nSYM30\tbZIP\r\nTP53\tp53\r\nprobe054\tETS\r\nMYC\tbHLH\r\n"
    )
    assert set(table_of("hubs", planted.path, "--gene", listed).label) == {"SYM30", "SYM54"}
    assert "2 of the 4 genes" in caplog.text
    long = ["SYM30", *(f"TF{i}" for i in range(20))]
    assert_frame_equal(planted.edges(genes=long), planted.edges(genes="SYM30"))
    listed.write_text("TP53\nMYC\n")
    with pytest.raises(InputError, match="No gene of"):
        planted.edges(genes=listed)
    with pytest.raises(InputError, match="no such file either"):
        planted.edges(genes=tmp_path / "absent.txt")


@pytest.mark.parametrize(
    "text",
    [
        "probe\tsymbol\nprobe002\tCD19\nprobe003\tNA\nprobe004\tMS4A1\n",
        "CD19,probe002\nMS4A1,probe004\n",
        '"id" "entrez" "name"\n"1" "probe002" 930 "CD19"\n"2" "probe004" 931 "MS4A1"\n',
        "Notes\nID;Title;Gene Symbol\nPROBE002;a, b;CD19\nprobe004;c;MS4A1\nprobe005;;---\n",
    ],
)
def test_label_files_in_their_usual_shapes(planted, tmp_path, text):
    (tmp_path / "labels.txt").write_text(text)
    labels = fbia_dask.open_result(planted.path, labels=tmp_path / "labels.txt").labels
    assert {g: x for g, x in labels.items() if g != x} == {"probe002": "CD19", "probe004": "MS4A1"}


def test_an_annotation_column_labels_a_run_or_its_store_and_outlives_an_update(tmp_path):
    matrix = planted_frames()["t0"].T.rename_axis("id")
    matrix.insert(0, "Gene Symbol", [SYMBOLS.get(gene, "") for gene in GENES])
    matrix.to_csv(file := tmp_path / "matrix.tsv", sep="\t")
    store = tmp_path / "study.zarr"
    with pytest.raises(InputError, match="Its columns are 'Gene Symbol'"):
        fit(file, store=store, labels="hgnc")
    assert not store.exists()
    assert fit(file, store=store).labels == {}
    assert fbia_dask.open_result(store, labels="gene_symbol").labels["probe001"] == "SYM0"
    written = {path: path.stat().st_mtime_ns for path in store.glob("*/c.*")}
    assert fit(file, store=store, labels="Gene Symbol").labels["probe030"] == "SYM30"
    assert written == {path: path.stat().st_mtime_ns for path in store.glob("*/c.*")} != {}
    updated = fit(file, store=store, genes=GENES[20:60], update=True)
    assert updated.labels == {gene: SYMBOLS[gene] for gene in GENES[20:60]}


def test_a_store_of_format_1_takes_labels(old_store):
    genes = fbia_dask.open_result(old_store).genes
    result = fbia_dask.open_result(old_store, labels=pd.Series({genes[3]: "CD19", genes[4]: None}))
    assert_frame_equal(result.edges(genes="CD19"), result.edges(genes=genes[3]))
    assert result.labels[genes[4]] == genes[4]
    with pytest.raises(InputError, match="No gene has a label"):
        fbia_dask.open_result(old_store, labels={"other": "CD19"})


def test_every_output_says_which_kind_of_network_it_holds(planted, tmp_path, table_of, caplog):
    caplog.set_level(logging.INFO, "fbia_dask")
    for kind, result in (
        ("direct", planted),
        ("co-expression", fit(planted_frames(), separators="none")),
    ):
        for suffix in ("graphml", "parquet", "xlsx"):
            result.export(tmp_path / f"e.{suffix}", top=2)
        assert nx.read_graphml(tmp_path / "e.graphml").graph["network"] == kind
        assert pq.read_schema(tmp_path / "e.parquet").metadata[b"network"] == kind.encode()
        assert kind in openpyxl.load_workbook(tmp_path / "e.xlsx").properties.description
        assert result.to_networkx().graph["network"] == result.edges().attrs["network"] == kind
        texts = repr(result), result._repr_html_(), result.plot.hubs().get_suptitle()
        assert all(kind in text.lower() for text in (*texts, methods_paragraph(result._run, 0.05)))
    table_of("edges", result.path)
    assert "Co-expression network" in caplog.text
