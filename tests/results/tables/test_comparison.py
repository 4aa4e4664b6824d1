import io
import os
import shutil

import numpy as np
import pandas as pd
import pytest
from distributed import Client

import fbia_dask
from fbia_dask.errors import InputError, RunError
from fbia_dask.pipeline.tasks import compare as stages
from fbia_dask.results.finished import FinishedRun
from fbia_dask.results.tables.comparison import stored_comparisons
from fbia_dask.simulation.generate import simulate

GENES = ["=cmd", *(f"g{number}" for number in range(1, 40))]


@pytest.fixture(scope="module")
def client():
    loopback = {"protocol": "tcp", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with Client(processes=False, n_workers=1, **loopback) as client:
        yield client


def chain(rng, n, cut=()):
    """Each gene follows the one before it, but for those in `cut`."""
    x = rng.normal(size=(n, len(GENES)))
    for gene in range(1, len(GENES)):
        x[:, gene] += 0.7 * x[:, gene - 1] * (gene not in cut)
    return pd.DataFrame(x, columns=GENES)


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    return {"A": chain(rng, 300), "B": chain(rng, 200, cut=(1, 30)), "C": chain(rng, 100)}


@pytest.fixture(scope="module")
def finished(data, client, tmp_path_factory):
    store = tmp_path_factory.mktemp("diff") / "run.zarr"
    return fbia_dask.fit(data, store=store, client=client, separators="forward", tile_size=16).path


@pytest.fixture
def result(finished, tmp_path):
    return fbia_dask.open_result(shutil.copytree(finished, tmp_path / "run.zarr"))


def pairs(table):
    return set(map(frozenset, zip(table["gene_a"], table["gene_b"], strict=True)))


PLANTED = {frozenset({"=cmd", "g1"}), frozenset({"g29", "g30"})}


@pytest.mark.parametrize("separators", ["screening", "forward"])
def test_finds_the_cut_links_in_any_tiling_and_gene_order(data, client, separators):
    table = fbia_dask.fit(data, client=client, separators=separators).diff("A", "B", client=client)
    assert pairs(table.head(2)) == PLANTED
    assert set(table["condition"]) == {"A vs B"}
    assert (table["partial_correlation_a"].head(2) > 0.4).all()
    assert (table["partial_correlation_b"].head(2).abs() < 0.2).all()
    assert table["q_value"].is_monotonic_increasing

    backwards = {name: frame.iloc[:, ::-1] for name, frame in data.items()}
    tiled = fbia_dask.fit(backwards, client=client, separators=separators, tile_size=7)
    swapped = tiled.diff("B", "A", client=client)
    assert swapped["gene_a"].tolist() == table["gene_b"].tolist()
    np.testing.assert_allclose(swapped["score"], -table["score"], rtol=1e-5)
    np.testing.assert_allclose(
        swapped["partial_correlation_a"], table["partial_correlation_b"], 1e-5
    )


def test_a_stricter_level_keeps_the_same_q_values(result, client):
    loose, strict = (result.diff("A", "B", alpha=alpha, client=client) for alpha in (0.9, 1e-3))
    assert len(loose) > len(strict) > 0
    pd.testing.assert_frame_equal(strict, loose[loose["q_value"] <= 1e-3])


def fit_sheet(frames, sheet, folder, **options):
    expression = pd.concat(frames, ignore_index=True).rename(index="s{}".format)
    expression.T.to_csv(folder / "x.tsv", sep="\t")
    pd.DataFrame({"sample": expression.index, **sheet}).to_csv(folder / "s.csv", index=False)
    return fbia_dask.fit(folder / "x.tsv", samples=folder / "s.csv", condition="time", **options)


def test_groups_are_compared_at_each_time_and_pooled(client, tmp_path):
    rng = np.random.default_rng(1)
    frames = [chain(rng, 60, cut) for cut in [()] * 4 + [(10,)] * 4]
    frames[5]["g35"] += 4 * frames[5]["g20"]
    sheet = {"group": np.repeat(["case", "control"], 240), "time": np.repeat([1, 2, 3, 4] * 2, 60)}
    result = fit_sheet(frames, sheet, tmp_path, group="group", client=client, separators="forward")
    table = result.diff("case", "control", client=client).set_index(["gene_a", "gene_b"])
    lasting = table.loc[[("g9", "g10")]].set_index("condition")["score"]
    assert lasting.idxmax() == "pooled"
    assert lasting["pooled"] > 5
    assert set(table.loc[[("g20", "g35")], "condition"]) - {"pooled"} == {"2"}
    one_time = result.diff("case:2", "control:2", client=client)
    assert frozenset({"g20", "g35"}) in pairs(one_time)
    with pytest.raises(InputError, match="two groups or two conditions"):
        result.diff("case", "control:2")


def test_a_covariate_removes_the_difference_that_it_fakes(client, tmp_path):
    rng = np.random.default_rng(2)
    frames, batch = [chain(rng, 150), chain(rng, 150)], np.arange(300) % 2
    frames[0][["g5", "g25"]] += 5 * batch[:150, None]
    sheet = {"time": np.repeat([1, 2], 150), "batch": batch}
    plain, adjusted = (
        fit_sheet(frames, sheet, tmp_path, client=client, **more).diff(1, 2, client=client)
        for more in ({}, {"covariates": "batch"})
    )
    assert frozenset({"g5", "g25"}) in pairs(plain)
    assert adjusted.empty
    assert list(adjusted.columns) == list(plain.columns)


@pytest.mark.parametrize("separators", ["screening", "forward"])
def test_identical_networks_with_unequal_n_hardly_differ(client, separators):
    studies = (simulate("ar2", p=150, n=(15, 90), rewire=0, seed=seed) for seed in range(4))
    results = (fbia_dask.fit(s.data, client=client, separators=separators) for s in studies)
    assert sum(len(result.diff("0", "1", client=client)) for result in results) <= 1


def test_random_splits_of_heavy_tailed_cells_hardly_differ(client, shared_data):
    cells = pd.read_csv(shared_data / "sachs" / "expression.tsv.gz", sep="\t", index_col=0)
    rng, found = np.random.default_rng(3), 0
    for _ in range(5):  # all of the first condition
        halves = np.split(rng.permutation(cells.to_numpy().T[:800]), 2)
        result = fbia_dask.fit(halves, client=client, transform="none")
        found += len(result.diff("0", "1", client=client))
    assert found <= 1


def test_a_failed_comparison_resumes_and_a_finished_one_is_kept(result, client, monkeypatch):
    def fail(*_):
        raise OSError("lost")

    with monkeypatch.context() as patch, pytest.raises(RunError, match="lost"):
        patch.setattr(stages, "confirm", fail)
        result.diff("A", "B", client=client)
    assert stored_comparisons(FinishedRun(result.path)) == []

    monkeypatch.setattr(stages, "count_scores", fail)
    table = result.diff("A", "B", client=client)
    assert pairs(table) >= PLANTED
    for file in result.path.glob("*/diff-[st]*/*.bin"):
        file.write_bytes(file.read_bytes()[:-9])
    pd.testing.assert_frame_equal(result.diff("A", "B", client=client), table)

    monkeypatch.setattr("fbia_dask.results.tables.comparison.compare", fail)
    pd.testing.assert_frame_equal(result.diff("A", "B"), table)
    [(a, b, stored)] = stored_comparisons(FinishedRun(result.path))
    assert (a, b) == ("A", "B")
    pd.testing.assert_frame_equal(stored, table)


def test_comparisons_of_an_earlier_result_are_not_shown(result, data, client, tmp_path):
    result.diff("A", "B", client=client)
    (folder,) = result.path.glob("*/diff-table-*")
    kept = shutil.copytree(folder, tmp_path / "kept")
    fbia_dask.fit(data | {"B": data["C"][::-1]}, store=result.path, client=client, update=True)
    shutil.copytree(kept, folder, dirs_exist_ok=True)
    assert stored_comparisons(FinishedRun(result.path)) == []


def test_a_read_only_store_is_compared_and_left_alone(result, client, monkeypatch):
    access, before = os.access, sorted(result.path.rglob("*"))
    # File modes would not stop root.
    monkeypatch.setattr(
        os, "access", lambda p, *a, **k: "run.zarr" not in str(p) and access(p, *a, **k)
    )
    assert pairs(result.diff("A", "B", client=client)) >= PLANTED
    assert sorted(result.path.rglob("*")) == before


@pytest.mark.parametrize(
    ("sides", "options", "words"),
    [
        ("AD", {}, "Unknown condition 'D'. Use: A, B, C"),
        ("AA", {}, "Both sides are A"),
        ("AB", {"alpha": 5}, "--alpha must be"),
        ("AB", {"alpha2": 0.1}, "Did you mean 'alpha'"),
    ],
)
def test_bad_requests_are_refused(result, sides, options, words):
    with pytest.raises(InputError, match=words):
        result.diff(*sides, **options)


def test_the_command_prints_and_writes_the_table(result, client, fbia, tmp_path):
    done = fbia("diff", result.path, "A", "B", "--dashboard", "off")
    assert "different subjects" in done.stderr
    printed, table = pd.read_csv(io.StringIO(done.stdout), sep="\t"), result.diff("A", "B")
    pd.testing.assert_frame_equal(printed, table, check_dtype=False, rtol=1e-4)

    fbia("diff", result.path, "A", "B", "-o", tmp_path / "d.csv")
    assert "'=cmd" in set(pd.read_csv(tmp_path / "d.csv")["gene_a"])
    refused = fbia("diff", result.path, "A", "C", "-o", tmp_path / "no" / "d.tsv", expect=2)
    assert "does not exist" in refused.stderr
    assert [each[:2] for each in stored_comparisons(FinishedRun(result.path))] == [("A", "B")]
    assert "A vs B" in result.report(tmp_path / "report.html").read_text()
