import codecs
import io
import os
import threading
import tracemalloc

import numpy as np
import openpyxl
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from fbia_dask.errors import InputError
from fbia_dask.results.export import arrow, typed

NAMES = dict.fromkeys(["gene_a", "gene_b", "gene", "condition", "group", "time"], str)


def read(path, **options):
    if path.suffix == ".parquet":
        return pd.read_parquet(path)
    options |= {"dtype": NAMES, "keep_default_na": False, "na_values": [""]}
    if path.suffix == ".xlsx":
        return pd.read_excel(path, **options)
    return pd.read_csv(path, sep="," if ".csv" in path.name else "\t", **options)


def assert_same_values(found, expected):
    assert_frame_equal(found, expected, check_dtype=False, rtol=1e-6, atol=0)


@pytest.mark.parametrize("name", ["e.tsv", "e.TSV", "e.tsv.gz", "e.csv", "e.parquet", "e.xlsx"])
def test_edges_read_back_with_exact_names(awkward, tmp_path, monkeypatch, name):
    monkeypatch.setattr(arrow, "_ROWS_AT_ONCE", 13)
    result, run = awkward
    assert result.export(tmp_path / name, names="exact") == len(run.expected())
    assert_same_values(read(tmp_path / name), run.expected())


@pytest.mark.parametrize("suffix", [".tsv", ".parquet", ".xlsx"])
@pytest.mark.parametrize("table", ["changes", "nodes", "hubs", "degree-distribution", "power-law"])
def test_every_table_reads_back_as_its_data_frame(scripted, tmp_path, table, suffix):
    result, _ = scripted(genes=20, groups=("a", "b"), two_sided=False, probability=True)
    result.export(path := tmp_path / f"table{suffix}", table=table)
    assert_same_values(read(path), getattr(result, table.replace("-", "_"))())


def test_text_loses_no_digit(scripted):
    result, run = scripted()
    result.export(stream := io.BytesIO())
    found = pd.read_csv(io.BytesIO(stream.getvalue()), sep="\t", float_precision="round_trip")
    assert np.array_equal(found.score.astype(np.float32), run.expected().score)
    assert np.array_equal(found.q_value, run.expected().q_value)
    assert b'"' not in stream.getvalue()


@pytest.mark.parametrize("name", ["e.tsv", "e.csv.gz", "e.parquet", "e.xlsx"])
def test_no_edges_give_a_header(scripted, tmp_path, name):
    result, run = scripted(density=0)
    assert result.export(tmp_path / name) == 0
    assert list(read(tmp_path / name)) == [*run.edge_columns, "adjusted_for"]


@pytest.mark.parametrize(("name", "names"), [("e.csv", None), ("e.tsv", "spreadsheet")])
def test_files_for_spreadsheets_hold_no_formula(awkward, tmp_path, caplog, name, names):
    result, run = awkward
    result.export(tmp_path / name, names=names)
    formulas = ["=1+1", "+A1", "-2+3", "@SUM(A1)", "=day"]
    expected = run.expected().replace({formula: "'" + formula for formula in formulas})
    assert_same_values(read(tmp_path / name), expected)
    assert (tmp_path / name).read_bytes().startswith(codecs.BOM_UTF8)
    assert "5 of the names" in caplog.text and "--names exact" in caplog.text


def test_exact_formulas_get_a_warning_and_plain_names_none(awkward, scripted, tmp_path, caplog):
    scripted(times=("-1", "0", "+2.5"))[0].export(tmp_path / "plain.csv")
    assert not caplog.text
    assert (tmp_path / "plain.csv").read_bytes().startswith(b"gene_a,")
    awkward[0].export(tmp_path / "e.tsv")
    assert "--names spreadsheet" in caplog.text


def test_xlsx_names_are_text_cells(awkward, tmp_path):
    awkward[0].export(tmp_path / "e.xlsx")
    sheet = openpyxl.load_workbook(tmp_path / "e.xlsx").active
    assert {cell.data_type for column in "ABC" for cell in sheet[column]} == {"s"}
    assert sheet["A2"].value == "=1+1"


def test_xlsx_refuses_more_rows_than_excel_shows(scripted, tmp_path, monkeypatch):
    monkeypatch.setattr(typed, "EXCEL_ROWS", 50)
    with pytest.raises(InputError, match="more than Excel's 50 rows"):
        scripted()[0].export(tmp_path / "e.xlsx")


@pytest.mark.parametrize("name", ["e.tsv", "e.tsv.gz", "e.parquet", "e.graphml", "e.xlsx"])
def test_a_failure_midway_leaves_the_old_file(scripted, tmp_path, name):
    result, run = scripted()
    batches = run.edge_batches

    def failing(alpha2):
        yield next(batches(alpha2))
        raise OSError("No space left on device")

    run.edge_batches = failing
    (tmp_path / name).write_text("precious")
    with pytest.raises(OSError, match="No space"):
        result.export(tmp_path / name)
    assert (tmp_path / name).read_text() == "precious"
    assert {path.name for path in tmp_path.iterdir()} == {name, "study.zarr"}


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("study.zarr/edges.tsv", {}, "into a store"),
        ("link/edges.tsv", {}, "into a store"),
        ("study.zarr", {"format": "tsv"}, "into a store"),
        ("other.zarr/zarr.json", {"format": "tsv"}, "into a store"),
        (".", {"format": "tsv"}, "is a folder"),
        ("missing/e.tsv", {}, "does not exist"),
        ("e.xls", {}, "Cannot tell a format"),
        ("e.parquet.gz", {}, "compressed already"),
        ("e.tsv", {"format": "tvs"}, "Did you mean 'tsv'"),
        ("e.tsv", {"names": "safe"}, "exact, spreadsheet"),
        ("e.tsv", {"table": "edge"}, "Did you mean 'edges'"),
        ("e.graphml", {"table": "hubs"}, "GraphML holds edges"),
        ("e.tsv", {"table": "power-law", "top": 5}, "whole networks"),
    ],
)
def test_bad_requests_write_nothing(scripted, tmp_path, name, options, message):
    result, run = scripted()
    (tmp_path / "link").symlink_to(run.path)
    (tmp_path / "other.zarr").mkdir()
    (tmp_path / "other.zarr" / "zarr.json").write_text("{}")
    before = set(tmp_path.rglob("*"))
    with pytest.raises(InputError, match=message):
        result.export(tmp_path / name, **options)
    assert set(tmp_path.rglob("*")) == before


def test_replacing_a_file_keeps_its_links_and_permissions(scripted, tmp_path):
    (private := tmp_path / "private.tsv").touch(mode=0o600)
    (link := tmp_path / "link.tsv").symlink_to(private)
    scripted()[0].export(link)
    assert link.is_symlink()
    assert private.read_text().startswith("gene_a")
    assert private.stat().st_mode & 0o777 == 0o600


def test_a_named_pipe_is_written_not_replaced(scripted, tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    received = []
    reader = threading.Thread(target=lambda: received.append(pipe.read_text()), daemon=True)
    reader.start()
    rows = scripted()[0].export(pipe)
    reader.join(30)
    assert pipe.is_fifo()
    assert received[0].count("\n") == rows + 1


@pytest.mark.parametrize("name", ["e.tsv", "e.parquet", "e.graphml"])
def test_memory_does_not_grow_with_the_table(scripted, tmp_path, name):
    result, run = scripted(genes=100, density=0.5, genes_per_batch=100)
    batch = next(run.edge_batches())
    result.export(tmp_path / name)  # imports
    run.edge_batches = lambda alpha2: ({k: v.copy() for k, v in batch.items()} for _ in range(30))
    tracemalloc.start()
    rows = result.export(tmp_path / name)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert rows == 30 * len(batch["score"])
    assert peak < 8 * sum(values.nbytes for values in batch.values())
