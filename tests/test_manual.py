"""The README runs as written, and the manual is current."""

import ast
import inspect
import logging
import os
import re
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from click.testing import CliRunner

import fbia_dask
from docs import make_stub
from fbia_dask.cli.main import fbia
from fbia_dask.options.groups import RUN_OPTIONS

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / "README.md").read_text(), re.DOTALL)


def test_the_readmes_examples_agree_and_show_what_it_says(tmp_path, monkeypatch, caplog):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    where = {"cwd": tmp_path, "env": os.environ | {"PATH": path}}
    done = subprocess.run(["bash", "-ec", blocks("sh")[1]], capture_output=True, text=True, **where)
    assert done.returncode == 0, done.stderr
    assert "Warning" not in done.stderr
    folder = tmp_path / "myoblasts"
    assert "cholesterol biosynthetic process" in (folder / "muscle.html").read_text()

    monkeypatch.chdir(folder)
    (python,), names = blocks("python"), {}
    exec(python.replace("muscle.", "again."), names)
    assert not [record for record in caplog.records if record.levelno >= logging.WARNING]
    result = names["result"]
    assert result.edges().equals(fbia_dask.open_result("muscle.zarr").edges())
    assert len(pd.read_csv("edges.tsv", sep="\t")) == len(result.edges())

    module_of = result.modules().set_index("label").module
    enriched = result.enrichment("go.gmt").groupby("module").gene_set.agg(set)
    rewiring = result.rewiring("0", "72").set_index("module")
    rows = re.findall(r"\| (.*) \| (.*) \| (.*) → (.*) \| (yes|no) \|", PAGES[0].read_text())
    assert len(rows) >= 3
    for hubs, process, before, after, rewired in rows:  # another CPU may move a gene or two
        (module,) = set(module_of[hubs.split(", ")])
        assert process in enriched[module]
        found = rewiring.loc[module]
        coherence = [found.coherence_a, found.coherence_b]
        assert coherence == pytest.approx([float(before), float(after)], abs=0.03)
        assert (found.q_value <= 0.05) == (rewired == "yes")


def test_the_example_overwrites_nothing(tmp_path):
    (tmp_path / "samples.tsv").write_text("mine")
    done = CliRunner().invoke(fbia, ["example", str(tmp_path)])
    assert "left untouched" in str(done.exception)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["mine"]


def test_help_shows_every_option_with_its_type_and_default():
    parameters = inspect.signature(fbia_dask.fit).parameters
    assert {name for group in RUN_OPTIONS for name in group.names()} < set(parameters)
    assert "`alpha2: float = 0.05`\n        False discovery rate" in fbia_dask.fit.__doc__


def test_the_stub_is_current():
    """If not, run `python -m docs.make_stub`."""

    def declarations(source):
        body = ast.parse(source).body
        return sorted(ast.dump(getattr(node, "args", node)) for node in body)

    assert declarations(make_stub.STUB.read_text()) == declarations(make_stub.stub())


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        file = page.parent / target if target else page
        assert file.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", file.read_text(), re.M)
            slugs = [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]
            assert anchor in slugs, (target, anchor)


def test_the_manual_stays_short():
    pages = [page for page in (ROOT / "docs").glob("*.md") if page.stem != "reference"]
    assert sum(len(page.read_text().split()) for page in pages) <= 16_000
