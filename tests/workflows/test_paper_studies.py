import re

import pandas as pd
import pytest
from click.testing import CliRunner

import fbia_dask
from fbia_dask.errors import InputError
from fbia_dask.simulation.generate import simulate
from workflows import leukaemia, teddy
from workflows.benchmarks.accuracy import paper_tables


def run(workflow, *arguments):
    done = CliRunner().invoke(workflow.main, list(map(str, arguments)), catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return done.stdout


@pytest.mark.xdist_group("gglasso")
def test_paper_tables_show_what_was_measured(tmp_path):
    pytest.importorskip("gglasso")
    printed = run(paper_tables, "--quick", "--out", tmp_path)
    runs = pd.read_csv(tmp_path / "replicates.tsv", sep="\t")
    areas = runs.pivot(index="Prior", columns="method", values="auprc")
    assert areas.shape == (2, 6)
    assert (areas["FBIA"] > areas["Separate"]).all() and (areas["FBIA"] > 0.85).all()
    assert (areas["Fused, best"] >= areas["Fused, AIC"]).all()
    assert all(f"| {area:.3f} |" in printed for area in runs["auprc"])
    assert (tmp_path / "tables.md").read_text() == printed
    assert (tmp_path / "precision-recall.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("prior", "structure", "expected"),  # of an independent dense implementation
    [
        ("temporal", "ar2", 0.869),
        ("spatial", "ar2", 0.886),
        ("temporal", "hub", 0.919),
        ("spatial", "hub", 0.945),
    ],
)
def test_accuracy_at_the_papers_size(prior, structure, expected):
    runs = paper_tables.measure([(prior, 100, structure)], 200, 3, 0, cache=None)
    assert paper_tables.fbia_table(runs)["FBIA"].item() > expected - 0.02


def test_teddy_finds_the_planted_hubs(tmp_path):
    printed = run(teddy, "--quick", "--out", tmp_path)
    hubs = pd.read_csv(tmp_path / "hubs.tsv", sep="\t")
    assert hubs["condition"].nunique() == 8
    assert set(hubs.loc[hubs["rank"] == 1, "gene"]) <= {"g1", "g21", "g41"}
    assert int(re.search(r"with (\d+) of the 60", printed)[1]) >= 55
    assert float(re.search(r"precision ([\d.]+),", printed)[1]) > 0.8
    assert (tmp_path / "report.html").is_file()


def test_teddy_takes_a_users_own_columns(tmp_path):
    study = simulate("hub", p=400, n=60, conditions=3, groups=2, seed=3)
    study.write(tmp_path)
    sheet = tmp_path / "cohort.csv"
    names = {"condition": "visit", "group": "status", "pair": "match"}
    study.samples.rename(columns=names).to_csv(sheet, index=False)
    flags = "--condition visit --order c3,c1 --group status --paired match --covariates sex,age"
    out = tmp_path / "result"
    run(teddy, tmp_path / "expression.tsv", "--samples", sheet, *flags.split(), "--out", out)
    result = fbia_dask.open_result(out / "network.zarr")
    assert result.conditions == ("case:c3", "case:c1", "control:c3", "control:c1")
    assert set(study.differential) <= set(result.genes) and len(result.genes) < 60
    assert set(result.hubs(top=1)["gene"]) <= {"g1", "g21"}


@pytest.mark.parametrize(
    "arguments", ["mine.tsv", "--samples mine.tsv", "a.tsv --samples b.tsv --quick"]
)
def test_teddy_never_simulates_in_place_of_a_users_files(tmp_path, arguments):
    with pytest.raises(InputError, match=r"Give both|--quick"):
        run(teddy, *arguments.split(), "--out", tmp_path)
    assert not any(tmp_path.iterdir())


def test_leukaemia_runs_and_runs_again(tmp_path):
    printed = run(leukaemia, "--quick", "--out", tmp_path)
    counts = pd.read_csv(tmp_path / "edges.tsv", sep="\t")["condition"].value_counts()
    assert sorted(counts.index) == ["B1", "B2", "B3", "B4"]
    assert all(f"| {stage} | {count} |" in printed for stage, count in counts.items())
    assert run(leukaemia, "--quick", "--out", tmp_path) == printed
