"""The tutorials run from top to bottom, and show what their text says."""

import ast
import shutil
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

ROOT = Path(__file__).parents[1]


@pytest.fixture
def execute(tmp_path, monkeypatch):
    """Run a notebook in a copy of the folders that it reads, and return its cells' outputs."""
    shutil.copytree(ROOT / "fbia_dask" / "example", tmp_path / "fbia_dask" / "example")
    (tmp_path / "notebooks").mkdir()
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path / "ipython"))

    def run(name):
        notebook = nbformat.read(ROOT / "notebooks" / f"{name}.ipynb", as_version=4)
        NotebookClient(notebook, timeout=280).execute(cwd=tmp_path / "notebooks")
        outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
        return [output.data for output in outputs if output.output_type == "execute_result"]

    return run


def texts_with(outputs, word):
    return [output["text/plain"] for output in outputs if word in output["text/plain"]]


def test_notebooks_are_all_tested_and_saved_with_their_pictures():
    paths = list((ROOT / "notebooks").glob("*.ipynb"))
    assert len(paths) == 3
    for path in paths:
        for cell in nbformat.read(path, as_version=4).cells:
            if ".plot." in cell.source:
                assert "image/png" in cell.outputs[0].data


def test_first_network(execute, tmp_path):
    outputs = execute("1-first-network")
    assert "1,244 genes" in outputs[0]["text/html"]
    assert sum("image/png" in output for output in outputs) == 3
    by_level = ast.literal_eval(texts_with(outputs, "{0.001:")[0])
    assert 0 < by_level[0.001] < by_level[0.05]
    assert (tmp_path / "out" / "muscle-edges.tsv").read_text().count("\n") == by_level[0.05] + 1


def test_case_control_over_time(execute, tmp_path):
    outputs = execute("2-case-control-over-time")
    accuracy = ast.literal_eval(texts_with(outputs, "precision")[0])
    assert accuracy["precision"] > 0.8 and accuracy["recall"] > 0.6
    report = (tmp_path / "out" / "case-control.html").read_text()
    assert "What differs: case against control" in report
    assert "The networks differ" in report


def test_cluster_and_dashboard(execute):
    outputs = execute("3-cluster-and-dashboard")
    assert outputs[0]["text/plain"].startswith("'http://127.0.0.1:")
    first, updated = texts_with(outputs, "Counter(")
    assert "screen" in first and "score" in first
    assert "score" in updated and "screen" not in updated
