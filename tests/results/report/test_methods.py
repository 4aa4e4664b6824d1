"""The paragraph says what was done, and nothing else."""

import re
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fbia_dask
from fbia_dask.notices import Notice
from fbia_dask.results.report.methods import methods_paragraph, references
from tests.pipeline.helpers import fit, frames

STORES = Path(__file__).parents[2] / "data" / "stores"


def paragraph(result):
    return methods_paragraph(result._run, 0.05)


def without_accounts(result):
    """As an earlier release would have left it."""
    result._run.notices = [Notice(notice.level, notice.text) for notice in result.notices]
    return paragraph(result)


def study(names, n=30):
    x = pd.concat(frames(p=24, n=[n] * len(names)).values())
    return x, pd.DataFrame({"sample": x.index, "when": np.repeat(names, n)})


@pytest.mark.parametrize(
    ("donors", "said"),
    [(np.arange(60) % 3, "regressed out"), (np.arange(60) % 30, "as dependent"), (range(60), "")],
)
def test_subjects_are_told_as_they_were_treated(donors, said):
    x, sheet = study(["0", "1"])
    result = fit(x, samples=sheet.assign(donor=donors), condition="when", subject="donor")
    for text in (paragraph(result), without_accounts(result)):
        assert re.findall("regressed out|as dependent", text) == [said] * bool(said)


def test_the_preset_blends_counts_its_genes_and_holds_its_rate_in_each_condition():
    data = dict(zip(["lung", "gut", "skin"], frames().values(), strict=True))
    for x in data.values():
        x.iloc[:, :3] *= 2
    data["gut"].iloc[:, 0], data["lung"].iloc[0, 1] = 1.0, 30
    result = fit(data, preset="robust", most_variable=30, prior="spatial", transform="none")
    text = paragraph(result)
    for fact in (
        "Of 40 genes, the 30 that varied most",
        "blended, as far as needed, with normal scores",
        "1 were not tested in some conditions (constant), which left 29 to 30",
        "0.05 in each condition, held separately",
    ):
        assert fact in text
    assert not re.search("replaced|integrated|temporal|in the order|Ćevid", text)
    assert "Ćevid" not in str(references(result._run, modules=False))
    assert "Of 40 genes, 30 were analysed" in without_accounts(result)
    assert not any("fake" in notice.text for notice in result.notices)


def test_a_step_that_changed_nothing_is_not_claimed():
    text = paragraph(fit(frames(), missing="impute", min_detected="auto", order="t0,t1,t2"))
    assert not re.search("imputed|left out|detect|ranks", text)
    assert "temporal prior, in the order t0, t1, t2" in text
    assert "0.05 over all conditions together" in text


@pytest.mark.parametrize("names", [["lung", "gut"], ["lung", "gut", "skin"]])
def test_unordered_conditions_are_no_sequence(names):
    x, sheet = study(names)
    text = paragraph(fit(x, samples=sheet, condition="when"))
    assert not re.search(r"temporal|in the order|\btimes?\b", text)
    assert ("no natural order" in text) == (len(names) > 2)


def test_a_baseline_and_a_missing_time_are_told():
    x, sheet = study(["0", "1", "2", "2"])
    sheet["arm"] = np.repeat(["none", "a", "a", "b"], 30)
    design = {"samples": sheet, "condition": "when", "group": "arm", "baseline": "none:0"}
    text = paragraph(fit(x, test="posterior", **design))
    for fact in ("4 conditions of 2 groups", "shared the baseline none:0", "no samples of b:1,"):
        assert fact in text


@pytest.mark.parametrize(
    ("name", "scope"),
    [("v1-posterior", "over all conditions together"), ("v2-edges-robust", "in each condition")],
)
def test_an_old_store_is_told_by_the_rules_of_its_release(name, scope, tmp_path):
    result = fbia_dask.open_result(shutil.copytree(STORES / f"{name}.zarr", tmp_path / "s.zarr"))
    assert f"0.05 {scope}." in paragraph(result)
    old = Notice("info", "In some condition, 3 of 40 genes had outliers or ties that would fake")
    result._run.notices = [old, replace(old, text="Imputed 2 missing values in 1 gene.")]
    assert "3 of 40 genes were moved part or all of the way" in paragraph(result)
    assert "imputed 2 missing values in 1 gene." in paragraph(result)
