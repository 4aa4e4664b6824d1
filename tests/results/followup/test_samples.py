"""Each planted fault is named, by the run and from its store, and sound studies raise none."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fbia_dask
from fbia_dask.api import analyse
from tests.pipeline.helpers import fit
from tests.results.followup.studies import patients

LANES = Path(__file__).parents[2] / "data" / "replicates-lanes"


def study(seed=0, n=(50, 30), p=300):
    """Two conditions that differ in a tenth of the genes, with two hidden factors."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(sum(n), p)) + rng.normal(size=(sum(n), 2)) @ rng.normal(0, 0.6, (2, p))
    x[n[0] :, :30] += 3
    x = pd.DataFrame(x, [f"s{i:02}" for i in range(sum(n))]).add_prefix("g")
    columns = {"type": np.repeat(["B", "T"], n), "batch": rng.integers(1, 4, sum(n))}
    return x, pd.DataFrame(columns | {"age": rng.normal(50, 9, sum(n))}, x.index)


def warnings_of(x, sheet, **options):
    notices = analyse(x, {"samples": sheet, "condition": "type"} | options).dataset.notices
    return [notice.text for notice in notices if notice.level == "warning"]


def with_faults():
    (x, sheet), rng = study(), np.random.default_rng(1)
    x.loc["s07"] += rng.normal(0, 5, x.shape[1])
    sheet.loc[["s60", "s61", "s62"], "type"] = "B"
    x += 1.5 * rng.normal(size=(4, x.shape[1]))[sheet.batch]
    x.loc["s71"] = x.loc["s70"] + rng.normal(0, 0.1, x.shape[1])
    return x, sheet


@pytest.mark.parametrize("n", [(50, 30), (8, 8), (200, 12)])
def test_sound_studies_get_no_warning(n):
    texts = [text for seed in range(8) for text in warnings_of(*study(seed, n))]
    assert [text for text in texts if not text.startswith("Very few samples")] == []


@pytest.mark.parametrize("preset", ["paper", "robust"])
def test_each_fault_is_named_with_its_remedy(preset):
    x, sheet = study()
    noisy = x.copy()
    noisy.loc["s07"] += np.random.default_rng(1).normal(0, 4.5, x.shape[1])
    (text,) = warnings_of(noisy, sheet, preset=preset)
    assert "'s07'" in text

    swapped = sheet.copy()
    swapped.loc[["s60", "s61", "s62"], "type"] = "B"
    (text,) = warnings_of(x, swapped, preset=preset)
    assert text.startswith("3 samples of 'B' look like 'T': 's60', 's61', 's62'.")

    x += np.random.default_rng(1).normal(size=(4, x.shape[1]))[sheet.batch]
    (text,) = warnings_of(x, sheet, preset=preset)
    assert text.endswith("Add --covariates batch --categorical batch.")
    assert warnings_of(x, sheet, preset=preset, covariates="batch", categorical="batch") == []


def test_lanes_of_one_library_are_pointed_to_subject(fbia):
    given = "--samples", "samples.csv", "--condition", "condition", "--preset", "robust"
    said = " ".join(fbia("plan", "counts.tsv", *given, cwd=LANES).stderr.split())
    assert "100 samples come in 50 near-identical sets" in said and "--subject library" in said
    assert "--covariates" not in said
    options = {"condition": "condition", "subject": "library"}
    averaged = warnings_of(LANES / "counts.tsv", LANES / "samples.csv", **options)
    assert not [text for text in averaged if "near-identical" in text]


@pytest.mark.parametrize("outliers", ["keep", "rank"])
def test_the_store_repeats_the_runs_checks(outliers, tmp_path, table_of, caplog):
    x, sheet = with_faults()
    result = fit(x, samples=sheet, condition="type", outliers=outliers, store=tmp_path / "x.zarr")
    caplog.clear()
    table = result.samples().set_index("sample")
    told = [record.message for record in caplog.records if record.levelname == "WARNING"]
    assert len(told) == 3 and set(told) <= {notice.text for notice in result.notices}
    flags = {"s07": "noisy", "s70": "replicate", "s71": "replicate"}
    flags |= dict.fromkeys(["s60", "s61", "s62"], "mislabelled")
    assert table.flag[table.flag != ""].to_dict() == flags
    assert (table.looks_like["s60"], table.replicate_of["s70"]) == ("T", "s71")

    factors = table_of("samples", result.path, "--table", "factors", "--plot", tmp_path / "s.png")
    first = factors.query("factor == 1").groupby("column").explained
    assert first.max()["batch"] > 0.9 and first.max()["age"] < 0.2
    assert "s07" in [text.get_text() for text in result.plot.samples().axes[0].texts]
    assert "s07: noisy" in result.report(tmp_path / "x.html").read_text()

    fit(
        x,
        samples=sheet.rename(columns={"age": "years"}),
        condition="type",
        outliers=outliers,
        store=result.path,
    )
    assert "years" in set(fbia_dask.open_result(result.path).samples("factors").column)


def test_the_components_are_those_of_the_standardised_genes(trial):
    x, table = patients(0)[0], trial.samples().set_index("sample")
    u, s, _ = np.linalg.svd((x - x.mean()) / x.std(ddof=0), full_matrices=False)
    assert np.abs(table.loc[x.index, ["pc1", "pc2"]].values) == pytest.approx(
        np.abs(u[:, :2] * s[:2]), abs=1e-3
    )


def test_faults_planted_in_a_real_study_are_named_and_it_has_none(shared_data):
    folder = shared_data / "leukaemia"
    x = pd.read_csv(folder / "expression.tsv.gz", sep="\t", index_col=0).iloc[::8].T
    sheet = pd.read_csv(folder / "samples.tsv", sep="\t", dtype=str).set_index("sample")
    sheet = sheet.rename(columns={"lineage": "type"}).drop(columns="stage")
    assert warnings_of(x, sheet, preset="robust") == []
    x.loc["01005"] += np.random.default_rng(0).normal(0, 1.2, x.shape[1])
    sheet.loc[wrong := sheet.index[sheet.type == "T"][:3], "type"] = "B"
    noisy, swapped = warnings_of(x, sheet, preset="robust")
    assert "'01005'" in noisy and all(name in swapped for name in wrong)
    sheet["plate"] = np.where(second := np.arange(len(sheet)) % 2, "p2", "p1")
    x += np.outer(second, np.random.default_rng(1).normal(0, 0.4, x.shape[1]))
    assert warnings_of(x, sheet, preset="robust")[-1].endswith("Add --covariates plate.")
