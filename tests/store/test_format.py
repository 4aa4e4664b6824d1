"""What users have stored keeps opening, with this package and without it."""

import json
import shutil
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from fbia_dask import StoreError, open_result
from fbia_dask.api import analyse
from fbia_dask.options.settings import Settings
from fbia_dask.pipeline.driver.earlier import was_cleaned_otherwise
from fbia_dask.pipeline.driver.status import describe_status
from fbia_dask.pipeline.tasks.scorer import Scorer
from fbia_dask.store.layout import FORMAT_VERSION
from tests.pipeline.helpers import counts, fit, frames

STORES = Path(__file__).parents[1] / "data" / "stores"


def test_the_current_format_has_a_fixture():
    assert list(STORES.glob(f"v{FORMAT_VERSION}-*.zarr"))


@pytest.mark.parametrize("fixture", sorted(STORES.glob("*.zarr")), ids=lambda path: path.stem)
def test_a_released_store_opens_whole(fixture, tmp_path):
    """Beside each store is the table that its release gave at a level beyond its candidates."""
    result = open_result(shutil.copytree(fixture, tmp_path / "s.zarr"))
    names = dict.fromkeys(("gene_a", "gene_b", "condition"), str)
    expected = pd.read_csv(fixture.with_suffix(".tsv"), sep="\t", dtype=names)
    for alpha2 in (0.05, 0.5):
        rows = expected[expected.q_value <= alpha2].reset_index(drop=True)
        found = result.edges(alpha2).astype(names).iloc[:, : rows.shape[1]]  # new columns go last
        pd.testing.assert_frame_equal(found, rows, check_dtype=False, rtol=1e-5)
    where = {name: xr.DataArray(expected[name].to_numpy(object)) for name in names}
    np.testing.assert_allclose(result.scores().compute().sel(where), expected.score, rtol=1e-6)
    tested = result._run.tested[:, :, None] & result._run.tested[:, None]
    assert np.isfinite(result.scores("separate").values[tested]).all()
    if (probabilities := fixture.with_suffix(".npy")).exists():
        np.testing.assert_allclose(result.scores("probability"), np.load(probabilities), atol=2e-5)
    assert describe_status(result.path).splitlines()[0].endswith("complete")
    assert "q_value" in result.diff(*result.conditions[:2], dashboard="off")
    assert result.genes[0] in result.report(tmp_path / "report.html").read_text()


@pytest.mark.parametrize("keep", ["all", "edges"])
def test_a_run_of_format_2_is_kept_whole_or_continued_where_it_lacks(keep, tmp_path, monkeypatch):
    store = shutil.copytree(STORES / f"v2-{keep}.zarr", tmp_path / "s.zarr")
    expected, scored, compute = open_result(store).edges(), [], Scorer.separate
    monkeypatch.setattr(Scorer, "separate", lambda *x: scored.append(x[1].tile) or compute(*x))
    given = {"data": frames(p=20, n=(40, 40, 40)), "store": store, "keep": keep}
    assert fit(**given)._run.attributes["fbia_format"] == 2
    next(store.glob("integrated/c.0.0.1" if keep == "all" else "*/score-*/0-1.bin")).unlink()
    result = fit(**given)
    assert [tile.label for tile in scored] == ["0-1"]
    assert result._run.attributes["fbia_format"] == FORMAT_VERSION
    pd.testing.assert_frame_equal(result.edges(), expected, rtol=1e-4)


def test_a_released_command_succeeds_on_its_store_though_the_preset_has_changed(tmp_path, caplog):
    store = shutil.copytree(STORES / "v2-edges-counts.zarr", tmp_path / "s.zarr")
    given = {"store": store, "preset": "robust", "keep": "edges"}
    expected = open_result(store).edges()
    pd.testing.assert_frame_equal(fit(counts(), **given).edges(), expected)
    assert "is kept as it is" in caplog.text and "g1" not in open_result(store).genes
    for data, more in [(counts(seed=1), {}), (counts(), {"alpha2": 0.1})]:
        with pytest.raises(StoreError, match="holds another analysis"):
            fit(data, **given, **more)
    assert "g1" in fit(counts(), **given, update=True).genes


@pytest.mark.parametrize("changed", [None, "age", "who"])
def test_other_covariates_or_subjects_do_not_pass_for_an_earlier_cleaning(changed):
    rng, table = np.random.default_rng(0), pd.concat(frames(p=20, n=(40, 40)).values())
    sheet = pd.DataFrame({"sample": table.index, "condition": np.repeat(["a", "b"], 40)})
    sheet = sheet.assign(age=rng.normal(size=80), who=[f"p{at % 40}" for at in range(80)])
    options = {"samples": sheet, "covariates": "age", "subject": "who", "outliers": "rank"}
    result = fit(table, **options)
    if changed:
        sheet[changed] = np.roll(sheet[changed], 1)
    stored = result._run.attributes | {"fbia_format": 2}
    assert was_cleaned_otherwise(result.path, stored, analyse(table, options)) == (not changed)


def test_a_store_of_format_3_is_kept_though_the_preset_has_changed(tmp_path, caplog):
    store = shutil.copytree(STORES / "v3-edges-robust.zarr", tmp_path / "s.zarr")
    given = {"store": store, "preset": "robust", "keep": "edges"}
    expected = open_result(store).edges()
    pd.testing.assert_frame_equal(fit(counts(), **given).edges(), expected)
    assert "is kept as it is" in caplog.text
    with pytest.raises(StoreError, match="holds another analysis"):
        fit(counts(seed=1), **given)


def test_saved_subsamples_of_an_earlier_method_are_used_but_not_added_to(tmp_path, caplog):
    store = shutil.copytree(STORES / "v2-edges-groups.zarr", tmp_path / "s.zarr")
    (earlier,), result = store.glob("*/stability-*"), open_result(store)
    assert len(result.stability(subsamples=2, dashboard="off"))
    assert list(store.glob("*/stability-*")) == [earlier] and "corrected" not in caplog.text
    result.stability(subsamples=3, dashboard="off")
    counts = {x == earlier: len(list(x.glob("*.bin"))) for x in store.glob("*/stability-*")}
    assert counts == {True: 2, False: 3} and "The method has been corrected" in caplog.text


def test_a_newer_format_is_refused(tmp_path):
    attributes = {"fbia_format": FORMAT_VERSION + 1}
    (tmp_path / "zarr.json").write_text(json.dumps({"attributes": attributes}))
    for attempt in (lambda: open_result(tmp_path), lambda: fit(frames(), store=tmp_path)):
        with pytest.raises(StoreError, match="Upgrade fbia-dask"):
            attempt()


@pytest.mark.parametrize("consolidated", [None, False])
def test_plain_xarray_reads_the_upper_triangle(consolidated):
    data = {name: x.rename(columns={"g1": "01005", "g2": "é"}) for name, x in frames().items()}
    result = fit(data, tile_size=16, test="posterior")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        plain = xr.open_zarr(result.path, consolidated=consolidated).load()
    assert plain.attrs["complete"] is True
    assert tuple(plain.gene_b.values[:2]) == ("01005", "é")
    assert tuple(plain.condition.values) == result.conditions
    upper = np.triu(np.ones((40, 40), bool), 1)
    for kind in ("separate", "integrated", "probability"):
        np.testing.assert_array_equal(plain[kind], np.where(upper, result.scores(kind), np.nan))


def test_the_same_command_keeps_a_result_whose_method_has_changed(tmp_path, monkeypatch, caplog):
    given = {"store": tmp_path / "s.zarr", "test": "posterior"}
    with monkeypatch.context() as earlier:
        earlier.setattr(Settings, "revision", 1)
        before = fit(frames(), **given)._run.attributes
    assert fit(frames(), **given)._run.attributes == before
    assert "Add --update to compute it again" in caplog.text
    assert fit(frames(), **given, update=True)._run.attributes["stages"] != before["stages"]
