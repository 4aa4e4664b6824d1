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


def blocks(language, page=ROOT / "README.md"):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.DOTALL)


def in_shell(commands, folder):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    where = {"cwd": folder, "env": os.environ | {"PATH": path}}
    done = subprocess.run(["bash", "-ec", commands], capture_output=True, text=True, **where)
    assert done.returncode == 0, done.stderr
    return done


def test_the_case_control_tutorial_runs_and_shows_what_it_says(tmp_path):
    (tmp_path / "workflows").symlink_to(ROOT / "workflows")
    done = in_shell("".join(blocks("sh", ROOT / "docs" / "case-control.md")), tmp_path)
    assert "Warning" not in done.stderr
    traits, network, modules = (
        pd.read_csv(tmp_path / f"{name}.tsv", sep="\t") for name in ("traits", "network", "modules")
    )
    assert set(traits["trait"][traits["q_value"] <= 0.05]) == {"subtype"}
    assert network["q_value"].item() > 0.05 and network["edges"].item() == 0
    module_of = (
        fbia_dask.open_result(tmp_path / "leukaemia.zarr").modules().set_index("gene").module
    )
    interferon = modules.set_index("module").loc[module_of["37641_at"]]
    assert interferon.status == "rewired" and interferon.coherence_a < interferon.coherence_b


def test_the_readmes_examples_agree_and_show_what_it_says(tmp_path, monkeypatch, caplog):
    done = in_shell(blocks("sh")[1], tmp_path)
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

    rows = re.findall(r"\| (.*) \| (.*) \| (.*) → (.*) \| (yes|no) \|", PAGES[0].read_text())
    assert len(rows) >= 3
    sheet = pd.read_csv("samples.tsv", sep="\t", dtype=str).iloc[1:]
    given = {"condition": "hours", "labels": "symbol", "preset": "robust"}
    without_a_cell = fbia_dask.fit("expression.tsv.gz", samples=sheet, **given)
    for each in (result, without_a_cell):
        module_of = each.modules().set_index("label").module
        enriched = each.enrichment("go").groupby("module").description.agg(set)
        rewiring = each.rewiring("0", "72").set_index("module")
        for hubs, process, before, after, rewired in rows:  # another CPU may move a gene or two
            (module,) = set(module_of[hubs.split(", ")])
            assert process in enriched[module]
            found = rewiring.loc[module]
            coherence = [found.coherence_a, found.coherence_b]
            assert coherence == pytest.approx(
                [float(before), float(after)], abs=0.03 if each is result else 0.06
            )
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
