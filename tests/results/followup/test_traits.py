import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import fbia_dask
from fbia_dask import InputError
from tests.pipeline.helpers import fit
from tests.results.followup.studies import cells, patients, planted_modules

STORES = Path(__file__).parents[2] / "data" / "stores"


def followers(table):
    found = table[table.q_value <= 0.01]
    return set(zip(found.trait, found.module, strict=True))


def test_each_trait_finds_its_module(trial):
    sex, arm, age = planted_modules(trial)
    table = trial.traits(traits="sex,age,ward,arm")
    assert len(table) == 4 * 3 and not table.duplicated(["module", "trait"]).any()
    expected = {("sex", sex), ("age", age), ("arm", arm), ("arm", age)}
    assert followers(table) == expected
    assert followers(trial.traits(survival="days,died", covariates="age")) == {("survival", age)}
    activity = trial.modules("activity").query("module == @arm").groupby("condition").activity
    row = table.set_index(["trait", "module"]).loc["arm", arm]
    assert row.level == "b vs a" and row.effect == pytest.approx(np.diff(activity.mean())[0], 1e-4)
    assert followers(trial.traits(traits="arm", covariates="age")) == {("arm", arm)}
    assert list(trial.traits().trait.unique()) == ["arm", "sex", "age", "ward", "days", "died"]
    assert sorted(trial.traits(traits="ward", by_level=True).level) == sorted("xyz" * 3)


def test_the_runs_covariates_are_put_back_and_allowed_for(trial):
    x, sheet = patients(0)
    adjusted = fit(x, samples=sheet, condition="arm", covariates="age")
    ours = adjusted.traits(traits="arm,age").set_index(["trait", "module"]).effect
    plain = trial.traits(traits="arm,age", covariates="age").set_index(["trait", "module"]).effect
    for mine, theirs in zip(planted_modules(adjusted), planted_modules(trial), strict=True):
        assert ours[:, mine].values == pytest.approx(plain[:, theirs].values, abs=0.02)


def test_a_donors_cells_count_once(caplog):
    counts, sheet = cells(0)
    options = {"samples": sheet, "condition": "treatment", "transform": "umi"}
    result = fit(counts, subject="donor", **options)
    disease, treatment, _ = planted_modules(result)
    rng, names = np.random.default_rng(0), [f"d{d}" for d in range(10)]
    donors = pd.DataFrame({"donor": names, "sick": np.arange(10) % 2})
    table = result.traits(samples=donors, traits="sick,treatment")
    strongest = table.groupby("trait").first()
    assert list(strongest.module) == [disease, treatment] and (strongest.q_value < 0.01).all()
    assert list(strongest.test) == ["between subjects", "within subjects"]
    assert set(table.n) == {10}

    noise = pd.DataFrame(rng.normal(size=(10, 150)), names).add_prefix("t")
    p = result.traits(samples=noise, traits=list(noise)).p_value
    assert stats.kstest(p, "uniform").statistic < 0.08 and np.mean(p < 0.05) < 0.08

    careless, by_cell = fit(counts, **options), noise.loc[sheet.donor].set_axis(sheet.index)
    assert np.mean(careless.traits(samples=by_cell, traits=list(noise)[:20]).p_value < 0.05) > 0.3
    assert "Cells count as independent" in caplog.text
    assert set(careless.traits(samples=by_cell, traits="t0", subject="donor").n) == {10}


def test_a_later_sheet_is_joined_by_name_and_may_have_gaps(trial, caplog):
    sheet = patients(0)[1].rename(columns={"sex": "gender"}).sample(frac=1, random_state=0)
    expected = trial.traits(traits="sex").p_value
    assert trial.traits(samples=sheet, traits="gender").p_value.equals(expected)
    sheet.iloc[0, 1] = None
    assert set(trial.traits(samples=sheet[:100], traits="gender").n) == {99}
    assert "The sheet lacks 20 samples" in caplog.text


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"traits": "agee"}, "Did you mean 'age'"),
        ({"traits": "dose"}, "mixes numbers with 'n.d.'"),
        ({"traits": "same"}, "'same' cannot be tested"),
        ({"traits": "sample"}, "'sample' cannot be tested"),
        ({"traits": "male", "covariates": "sex"}, "once 'arm', 'sex' is allowed for"),
        ({"survival": "days"}, "two columns"),
        ({"survival": "died,days"}, "1 for an event"),
        ({"survival": "days,same"}, "0 event"),
        ({"survival": "days,died", "subject": "ward"}, "Samples of one subject differ"),
        ({"trait": "sex"}, "Did you mean 'traits'"),
        ({"samples": pd.DataFrame({"id": ["p", "q"], "x": [1, 2]})}, "No sample of the result"),
    ],
)
def test_what_cannot_be_tested_is_refused(trial, options, message):
    sheet = patients(0)[1]
    sheet = sheet.assign(dose=["n.d.", *range(119)], same=0, male=sheet.sex == "M")
    with pytest.raises(InputError, match=message):
        trial.traits(**{"samples": sheet} | options)


def test_the_command_gives_the_table_and_the_figure(trial, table_of, tmp_path):
    sheet = patients(0)[1].rename(columns={"sex": r"$\frac$"})
    sheet.to_csv(tmp_path / "s.csv")
    asked = "--samples", tmp_path / "s.csv", "--traits", r"$\frac$,ward", "--survival", "days,died"
    table = table_of("traits", trial.path, *asked, "--plot", tmp_path / "t.png")
    expected = trial.traits(traits="sex,ward", survival="days,died")
    assert table.p_value.values == pytest.approx(expected.p_value.values)
    assert (tmp_path / "t.png").stat().st_size > 10_000
    texts = [text.get_text() for text in trial.plot.traits(traits="sex").axes[0].texts]
    assert [t for t in texts if "*" in t] == [f"{expected.correlation[0]:.2f}*"]


def test_an_earlier_store_serves_if_it_names_its_samples(tmp_path):
    def opened(name):
        return fbia_dask.open_result(shutil.copytree(STORES / name, tmp_path / name))

    result = opened("v2-edges.zarr")
    activity = result.modules("activity", min_size=2).query("module == 'M1'")
    sheet = activity[["sample", "activity"]]
    best = result.traits(samples=sheet, traits="activity", min_size=2).iloc[0]
    assert best.module == "M1" and best.correlation == pytest.approx(1, abs=1e-4)
    with pytest.raises(InputError, match="lacks the samples' names"):
        opened("v1-mixture.zarr").traits(samples=sheet, traits="activity")
