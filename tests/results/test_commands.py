"""`fbia edges`, `hubs` and `report` on real stores."""

import io
import logging
import subprocess
import sys

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from click.testing import CliRunner
from pandas.testing import assert_frame_equal

import fbia_dask
from fbia_dask.cli.main import fbia as fbia_group
from fbia_dask.results.finished import FinishedRun
from fbia_dask.results.report.methods import methods_paragraph

LOCAL = {"workers": 1, "dashboard": "off"}


@pytest.fixture(scope="module")
def data():
    study = fbia_dask.simulate("hub", p=60, n=600, conditions=3, rewire=0.3)
    frames = [pd.DataFrame(x, columns=study.genes) for x in study.data]
    return dict(zip(["early", "mid", "late"], frames, strict=True))


@pytest.fixture(scope="module")
def result(data, tmp_path_factory):
    return fbia_dask.fit(data, store=tmp_path_factory.mktemp("run") / "study.zarr", **LOCAL)


def invoke(*arguments):
    """In this process, which spares each test the start-up."""
    return CliRunner().invoke(fbia_group, list(map(str, arguments)), catch_exceptions=False)


def assert_prints(text, expected):
    assert len(expected) > 0
    found = pd.read_csv(io.StringIO(text), sep="\t")
    assert_frame_equal(found, expected, check_dtype=False, rtol=1e-6, atol=0)


def test_edges_go_to_standard_output_and_nothing_else_does(fbia, result):
    done = fbia("edges", result.path)
    assert_prints(done.stdout, result.edges())
    assert done.stderr == ""


@pytest.mark.parametrize(
    ("arguments", "table", "filters"),
    [
        ("edges --alpha2 0.001", "edges", {"alpha2": 0.001}),
        ("edges --alpha2 0.8 -o -", "edges", {"alpha2": 0.8}),
        ("edges --gene g1,g2 --gene g21 --top 4", "edges", {"genes": "g1,g2,g21", "top": 4}),
        ("edges --changes --condition mid", "changes", {"conditions": "mid"}),
        ("hubs", "hubs", {}),
        ("hubs --top 2 --condition late", "hubs", {"top": 2, "conditions": "late"}),
        ("hubs --table nodes", "nodes", {}),
        ("hubs --table degree-distribution", "degree_distribution", {}),
        ("hubs --table power-law", "power_law", {}),
    ],
)
def test_commands_print_the_results_tables(result, arguments, table, filters):
    done = invoke(*arguments.split(), result.path)
    assert_prints(done.stdout, getattr(result, table)(**filters))


def test_the_simulated_hubs_are_found(result):
    assert set(result.hubs(conditions="early", top=3).gene) == {"g1", "g21", "g41"}


def test_tile_size_changes_no_byte_of_the_table(data, result):
    tiled = fbia_dask.fit(data, tile_size=16, **LOCAL)
    for table in ("edges", "changes", "hubs"):
        result.export(whole := io.BytesIO(), table=table)
        tiled.export(in_tiles := io.BytesIO(), table=table)
        assert whole.getvalue() == in_tiles.getvalue()


def test_plain_xarray_reads_the_scores_of_the_edges(result):
    edges = result.edges()
    at = {column: xr.DataArray(edges[column]) for column in ("condition", "gene_a", "gene_b")}
    assert np.array_equal(xr.open_zarr(result.path)["integrated"].sel(at), edges.score)
    assert np.array_equal(result.scores().sel(at), edges.score)


def test_files_are_written_and_announced(result, tmp_path, caplog):
    caplog.set_level(logging.INFO, "fbia_dask")
    assert invoke("edges", result.path, "-o", tmp_path / "n.graphml").stdout == ""
    assert nx.read_graphml(tmp_path / "n.graphml").size() == len(result.edges())
    assert f"Wrote {len(result.edges())} rows" in caplog.text


def test_an_empty_table_is_explained(result, caplog):
    caplog.set_level(logging.INFO, "fbia_dask")
    assert invoke("edges", result.path, "--alpha2", "1e-200").stdout.count("\n") == 1
    assert "No edge passes a false discovery rate of 1e-200" in caplog.text


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("edges --gene TP53", "no gene 'TP53'"),
        ("hubs --alpha2 5", "--alpha2 must be"),
        ("report --diff early never", "never"),
    ],
)
def test_bad_input_exits_2_and_prints_no_table(fbia, result, arguments, message):
    done = fbia(*arguments.split(), result.path, expect=2)
    assert message in done.stderr
    assert done.stdout == ""


def test_a_reader_that_stops_early_is_no_error(result):
    command = [sys.executable, "-m", "fbia_dask", "edges", result.path]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.close()
        assert process.stderr.read() == b""
    assert process.returncode == 0


def test_the_report_lands_beside_the_store_and_keeps_comparisons(result):
    page = result.path.with_name("study.html")
    assert invoke("report", result.path).stdout == f"{page}\n"
    assert "What differs: any of the 3 conditions" in page.read_text()
    invoke("report", result.path, "--diff", "early", "late")
    page.unlink()
    invoke("report", result.path)
    assert "What differs: early against late" in page.read_text()
    assert f"{len(result.diff('early', 'late'))} found" in page.read_text()


def test_the_methods_say_when_counts_were_recognised(result):
    counts = np.random.default_rng(0).poisson(200, (40, 30))
    converted = fbia_dask.fit([counts], **LOCAL)
    paragraph = methods_paragraph(FinishedRun(converted.path), 0.05)
    assert "log counts per million" in paragraph
    assert "Benjamini–Hochberg" in paragraph  # too few scores for the mixture
    assert "integrated" not in paragraph
    assert "counts" not in methods_paragraph(FinishedRun(result.path), 0.05)
