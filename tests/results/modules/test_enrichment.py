import gzip

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from scipy import stats

import fbia_dask
from fbia_dask import InputError
from fbia_dask.results.modules.gene_sets import read_gene_sets
from fbia_dask.results.pictures.module_map import draw_map
from tests.results.planted import gene_sets


def by_scipy(groups, background):
    rows = []
    for group, ours in groups.items():
        for name, genes in gene_sets().items():
            cells = pd.crosstab(*([g in each for g in background] for each in (ours, genes)))
            p = stats.fisher_exact(cells, alternative="greater").pvalue
            rows.append((group, name, ", ".join(sorted(set(ours) & set(genes))), p))
    table = pd.DataFrame(rows, columns=["group", "gene_set", "genes", "p_value"])
    table["q_value"] = stats.false_discovery_control(table.p_value)
    return table[table.genes != ""].sort_values(["group", "p_value"], ignore_index=True)


def test_modules_agree_with_scipy_with_probes_of_one_gene_counted_once(planted, gmt, table_of):
    background = sorted(set(planted.labels.values()))
    expected = by_scipy(planted.modules().groupby("module").label.agg(set), background)
    found = planted.enrichment(gmt, alpha=1).rename(columns={"module": "group"})
    assert_frame_equal(found[expected.columns], expected)
    printed = table_of("modules", planted.path, "--gene-sets", gmt)
    assert list(printed.gene_set) == list(expected.query("q_value <= 0.05").gene_set)
    named = planted.modules("summary", gene_sets=gene_sets()).gene_set
    assert list(named) == ["pathway 0", "pathway 1", "pathway 2", ""]


def test_a_genes_neighbours_agree_with_scipy(planted, gmt, table_of):
    edges = planted.edges(genes="SYM30", conditions="t0")
    neighbours = {*edges.label_a, *edges.label_b} - {"SYM30"}
    expected = by_scipy({"probe030": neighbours}, sorted(set(planted.labels.values())))
    options = "--gene", "SYM30", "--condition", "t0", "--alpha", "1"
    found = table_of("modules", planted.path, "--gene-sets", gmt, *options)
    np.testing.assert_allclose(found.q_value, expected.q_value)
    assert (found.gene_set[0], found.gene[0]) == ("pathway 1", "probe030")


def test_sets_that_cannot_be_tested_are_an_error_not_an_empty_table(planted, gmt, tmp_path):
    with pytest.raises(InputError, match="symbols with --labels"):
        fbia_dask.open_result(planted.path, labels="none").enrichment({"a": ["SYM1", "SYM2"]})
    with pytest.raises(InputError, match="--min-set"):
        planted.enrichment(gmt, min_set=50)
    (tmp_path / "list.txt").write_text("SYM1\nSYM2\n")
    with pytest.raises(InputError, match="has no gene set"):
        planted.enrichment(tmp_path / "list.txt")
    assert planted.enrichment(gmt, alpha=1e-200).empty


def test_gmt_files_are_read_as_their_sources_write_them(tmp_path):
    text = (
        "\ufeffMy sets\r\nR-HSA-1234\tCell cycle, mitotic\tA\tB \t\r\n\r\n"
        "HALLMARK_X\thttps://example.org\tC\r\n"
        '"Quoted" (GO:1)\t\tD,1.0\tE,0.5\r\n'
    )
    (tmp_path / "sets.gmt.gz").write_bytes(gzip.compress(text.encode()))
    sets = read_gene_sets(tmp_path / "sets.gmt.gz")
    assert [each.genes for each in sets] == [("A", "B"), ("C",), ("D", "E")]
    assert [each.title for each in sets[:2]] == ["Cell cycle, mitotic", "HALLMARK_X"]


def test_a_long_table_gives_what_its_gmt_file_gives(planted, gmt, tmp_path):
    rows = [(name, gene) for name, genes in gene_sets().items() for gene in genes]
    long, expected = pd.DataFrame(rows, columns=["source", "target"]), planted.enrichment(gmt)
    long.assign(weight=1.0).to_csv(tmp_path / "decoupler.csv")
    long.to_csv(tmp_path / "bare.tsv", sep="\t", header=False, index=False)
    msigdbr = long.set_axis(["gs_name", "gene_symbol"], axis=1).iloc[:, ::-1].assign(gs_cat="H")
    for source in (long, msigdbr, tmp_path / "decoupler.csv", tmp_path / "bare.tsv"):
        found = planted.enrichment(source)
        assert_frame_equal(found.drop(columns="description"), expected.drop(columns="description"))
    long.assign(weight=1).to_csv(tmp_path / "odd.csv", header=["a", "b", "c"], index=False)
    with pytest.raises(InputError, match="head the column of sets"):
        planted.enrichment(tmp_path / "odd.csv")


def test_a_set_names_a_module_only_if_it_covers_it_and_then_everywhere(planted):
    sets = {
        "a_corner": ["SYM2", "SYM3", "SYM4", "SYM5"],
        "a_half": [f"SYM{i}" for i in range(30, 42)],
    }
    assert set(planted.enrichment(sets).gene_set) == set(sets)
    summary = planted.modules("summary", gene_sets=sets)
    assert list(summary.gene_set) == ["", "a_half", "", ""]
    assert summary.hubs[0].startswith(summary.title[0])
    assert_frame_equal(planted.modules("summary", gene_sets=sets, alpha=1), summary)
    drawn = draw_map(planted._finder.modules({}), planted._finder.enrichment(sets, {}))
    assert drawn.titles == list(summary.title)
    assert planted.plot.module("M2", gene_sets=sets).axes[0].get_title().startswith("M2: a_half\n")
