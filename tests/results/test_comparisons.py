import io
import os
import re
import shutil

import numpy as np
import pandas as pd
import pytest
from distributed import Client

import fbia_dask
from fbia_dask.errors import InputError, RunError
from fbia_dask.inputs.cleaning import clean
from fbia_dask.inputs.cleaning.finishing import finish
from fbia_dask.method.differences import comparable, permuted, shared_factors
from fbia_dask.pipeline.driver import comparison, neighbourhoods
from fbia_dask.pipeline.tasks.compare import permute, scan
from fbia_dask.results.differences.comparison import asked_before
from fbia_dask.results.finished import FinishedRun
from fbia_dask.simulation.generate import simulate
from fbia_dask.store import journal
from fbia_dask.store.sealed import json_array
from workflows.benchmarks.accuracy.differences import counts, real
from workflows.benchmarks.accuracy.steadiness import STUDIES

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


@pytest.mark.parametrize("level", ["edges", "genes"])
def test_the_number_of_tasks_changes_no_row(result, finished, client, monkeypatch, tmp_path, level):
    whole = result.diff(level=level, client=client)
    monkeypatch.setattr(comparison, "_MOST_SUMS", 3)
    again = fbia_dask.open_result(shutil.copytree(finished, tmp_path / "again.zarr"))
    pd.testing.assert_frame_equal(again.diff(level=level, client=client), whole, rtol=1e-4)
    assert len(list(again.path.glob("*/diff-tests-*/*.bin"))) == 14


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


def networks_of_halves(values, client, splits):
    """The overall test's row for each random split."""
    rng, rows = np.random.default_rng(0), []
    for _ in range(splits):
        halves = [values.iloc[own] for own in np.split(rng.permutation(len(values)), 2)]
        result = fbia_dask.fit(halves, client=client, preset="robust", keep="edges")
        rows.append(result.diff(level="network", client=client))
    return pd.concat(rows)


def test_halves_of_a_study_with_strong_factors_have_one_network(client, shared_data):
    arrays = STUDIES["bacillus"](shared_data).values
    assert networks_of_halves(arrays, client, 3).q_value.min() > 0.05


def test_a_side_s_own_scaling_among_strong_factors_is_no_rewiring(client, monkeypatch):
    def network_score(seed):
        rng = np.random.default_rng(seed)
        factors = rng.exponential(size=(200, 40)) / np.arange(1, 41) ** 0.7
        x = factors @ rng.normal(size=(40, 1000))
        x = pd.DataFrame(x / x.std(axis=0) + 0.1 * rng.normal(size=x.shape))
        result = fbia_dask.fit([x[:50], x[50:]], client=client, preset="robust", keep="edges")
        return result.diff(level="network", client=client).score.item()

    assert -2 < np.mean([network_score(seed) for seed in range(3)]) < 1.2  # twice its error
    monkeypatch.setattr(shared_factors, "even_slopes", lambda *_: None)
    assert np.mean([network_score(seed) for seed in range(3)]) > 2


def test_genes_that_factors_all_but_explain_have_one_network_in_both_halves(client, monkeypatch):
    def network_score(seed):
        rng = np.random.default_rng(seed)
        x = rng.normal(size=(240, 3)) @ rng.normal(size=(3, 100))
        return networks_of_halves(pd.DataFrame(rng.normal(x, 0.15)), client, 1).score.item()

    assert np.mean([network_score(seed) for seed in range(4)]) < 1  # twice its error
    monkeypatch.setattr(shared_factors, "_ROUNDS", 1)
    assert np.mean([network_score(seed) for seed in range(4)]) > 1


@pytest.fixture
def score_of_eight_parts(client, shared_data):
    """A level's mean score in random splits of arrays, whose modules are active in few samples."""
    arrays = STUDIES["bacillus"](shared_data).values
    arrays = arrays[arrays.var().nlargest(100).index]

    def score(level, splits=4, **options):
        tables = []
        for seed in range(splits):
            order = np.random.default_rng(seed).permutation(len(arrays))
            parts = [arrays.iloc[own] for own in np.array_split(order, 8)]
            result = fbia_dask.fit(
                parts, client=client, preset="robust", prior="spatial", **options
            )
            tables.append(result.diff(level=level, client=client))
        return pd.concat(tables).score.mean()

    return score


def test_small_parts_are_not_rewired_by_their_own_scales(score_of_eight_parts, monkeypatch):
    assert -2 < score_of_eight_parts("network") < 1  # twice its error
    monkeypatch.setattr(permuted, "_STRETCH", 0)
    assert score_of_eight_parts("network") > 2


@pytest.mark.parametrize("transform", ["auto", "nonparanormal"])
def test_small_parts_are_not_rewired_by_their_own_ranks(
    score_of_eight_parts, monkeypatch, transform
):
    options = {"hidden_factors": 0, "transform": transform}
    assert -2 < (allowed := score_of_eight_parts("network", **options)) < 1
    monkeypatch.setattr(comparable, "_EXCESS_OF_RANKS", 0)
    assert score_of_eight_parts("network", **options) > allowed + 1


def test_small_parts_modules_are_not_rewired_by_their_own_ranks(score_of_eight_parts, monkeypatch):
    assert abs(pooled := score_of_eight_parts("modules", 8)) < 0.4  # twice its error
    # A store of an earlier release lacks the values from before the ranks.
    monkeypatch.setattr(clean, "finish", lambda *given, **_: finish(*given, has_counts=True))
    assert score_of_eight_parts("modules", 8) > pooled + 0.4


def test_a_set_joins_ranked_and_other_genes_in_any_order_and_on_any_scale(client):
    rng = np.random.default_rng(0)
    a, b = (pd.DataFrame(rng.normal(size=(n, 40)), columns=GENES) for n in (60, 45))
    a["g1"] += 2 * a["g2"]
    for side in (a, b):
        side[["g1", "g3", "g4"]] = np.exp(side[["g1", "g3", "g4"]])
    a["=cmd"] = 5  # it is untested there, so that the later genes' positions shift
    sets = {"linked": ["g1", "g2", "g3"], "others": GENES[4:12]}

    def table(study):
        result = fbia_dask.fit(study, client=client, preset="robust", transform="none")
        return result.diff(level="gene-sets", gene_sets=sets, client=client)

    first = table({"A": a, "B": b})
    assert first.query("q_value <= 0.005").gene_set.tolist() == ["linked"]
    shaken = table({"A": 1e9 + 50 * a.iloc[::-1, ::-1], "B": b.iloc[::-1, ::-1]})
    np.testing.assert_allclose(shaken.score, first.score, atol=1e-2)


def test_the_stack_has_no_outlier_in_what_a_factor_left(client, monkeypatch):
    stacks, load = [], comparison.load_stack
    monkeypatch.setattr(comparison, "load_stack", lambda *a: stacks.append(load(*a)) or stacks[-1])
    rng = np.random.default_rng(0)
    factor, noise = rng.normal(size=(200, 1)), 0.2 * rng.normal(size=(200, 300))
    factor[50], noise[50, 0] = 0, 2
    x = pd.DataFrame(factor + noise)
    fbia_dask.fit([x[:100], x[100:]], client=client, hidden_factors=1).diff(client=client)
    assert np.abs(stacks[0].vectors[0]).max() * np.sqrt(200) < 3.5  # 8 without the second cut


def test_halves_of_sparse_cells_differ_as_permuted_ones_do(client, shared_data):
    study = STUDIES["blood-cells"](shared_data)
    cells = study.values[study.sheet.condition == "ctrl"]
    detected = (cells > 0).mean().nlargest(2000).index
    assert networks_of_halves(cells[detected], client, 4).score.mean() < 1  # twice its error


@pytest.mark.parametrize("shift", [-6, 6])
def test_one_failed_sample_is_no_rewiring(client, shift):
    """It is as likely to fall on the other side, where it would make the same difference."""
    sides = np.random.default_rng(0).normal(size=(2, 18, 200))
    sides[0, 0] += shift
    result = fbia_dask.fit([pd.DataFrame(x).add_prefix("g") for x in sides], client=client)
    sets = {"some": [f"g{number}" for number in range(30)]}
    assert result.diff(level="gene-sets", gene_sets=sets, client=client).q_value.item() > 0.05


def test_genes_that_follow_sex_are_not_rewired_where_one_sex_is_rarer(client):
    """Only there are they skewed, and so moved towards their ranks."""
    rng, study = np.random.default_rng(0), {}
    for name, women in (("A", 12), ("B", 30)):
        x = rng.normal(size=(60, 40))
        x[:women, :2] -= 12
        study[name] = pd.DataFrame(x, columns=GENES)
    result = fbia_dask.fit(study, client=client, preset="robust", transform="none")
    assert frozenset(GENES[:2]) in pairs(result.edges())
    assert result.diff("A", "B", client=client).empty


def test_pairs_that_differ_between_tissues_do_so_in_other_samples(shared_data):
    kidney_and_liver = next(real(shared_data, range(8000, 8002)))
    assert kidney_and_liver["edges"] >= 40 and kidney_and_liver["genes"] >= 150
    assert kidney_and_liver["Alike"] >= 0.9


def test_a_failed_comparison_resumes_and_a_finished_one_is_kept(result, client, monkeypatch):
    def fail(*_):
        raise OSError("lost")

    with monkeypatch.context() as patch, pytest.raises(RunError, match="lost"):
        patch.setattr(permute, "permuted_z", fail)
        result.diff("A", "B", client=client)
    assert asked_before(FinishedRun(result.path)) == []

    monkeypatch.setattr(scan.Scanner, "nominees", fail)
    table = result.diff("A", "B", client=client)
    assert pairs(table) >= PLANTED
    for file in result.path.glob("*/diff-t*/*.bin"):
        file.write_bytes(file.read_bytes()[:-9])
    pd.testing.assert_frame_equal(result.diff("A", "B", client=client), table)

    monkeypatch.setattr("fbia_dask.results.differences.comparison.compare_pairs", fail)
    pd.testing.assert_frame_equal(result.diff("A", "B"), table)
    assert asked_before(FinishedRun(result.path)) == [("A", "B", False)]


def test_an_earlier_release_s_comparison_is_computed_again_for_the_report(result, tmp_path):
    for number, names in enumerate((["B", "A"], ["A", "gone"])):
        receipt = journal.Receipt.of(None, {"names": json_array(names)})
        journal.append(result.path / f"fbia-run/diff-table-{number}", [(0, receipt)])
    page = result.report(tmp_path / "report.html").read_text()
    assert page.count("What differs: ") == page.count("What differs: B against A") == 1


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
        ("AB", {"alpha2": 0.1}, "The rate of differences is --alpha"),
        ("A", {}, "Name two conditions or groups, or none"),
        ("AB", {"trend": True}, "Name two groups, or nothing"),
        ("AB", {"level": "gene-sets"}, "needs --gene-sets"),
        ("AB", {"gene_sets": {"s": GENES}}, "goes with --level"),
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
    assert asked_before(FinishedRun(result.path)) == [("A", "B", False)]
    assert "A vs B" in result.report(tmp_path / "report.html").read_text()


def test_every_level_tells_the_same_story(result, client):
    sets = {"cut": GENES[27:33], "whole": GENES[18:24]}
    edges, genes, network = (
        result.diff("A", "B", level=level, client=client) for level in ("edges", "genes", "network")
    )
    first = edges.head(2)
    assert set(first.change) == {"gained"} and (first.low > 0.2).all()
    assert sorted(genes.gene) == sorted(GENES)
    assert set(genes.gene.head(4)) == set().union(*PLANTED)
    assert genes.set_index("gene").partners["g30"].startswith("g29 (gained)")
    assert network.q_value[0] < 0.01 and network.edges[0] == len(edges)
    table = result.diff("A", "B", level="gene-sets", gene_sets=sets, client=client)
    assert list(table.status) == ["rewired", ""] and table.gene_set[0] == "cut"
    sets["ends"] = set().union(*PLANTED)
    enriched = result.diff("A", "B", level="genes", gene_sets=sets, client=client)
    assert (enriched.gene_set[0], enriched.genes[0]) == ("ends", "=cmd, g1, g29, g30")
    modules = result.diff("A", "B", level="modules", client=client)
    pd.testing.assert_frame_equal(modules, result.rewiring("A", "B"))


def test_without_sides_the_condition_that_stands_out_is_named(result, client):
    table = result.diff(client=client).head(2)
    assert pairs(table) == PLANTED
    assert set(table.condition) == {"B"} and set(table.change) == {"lost"}
    assert set(result.diff(level="genes", client=client).condition.head(4)) == {"B"}


def linked(rng, n, r):
    """Unrelated genes, but for g1 and g2."""
    x = pd.DataFrame(rng.normal(size=(n, len(GENES))), columns=GENES)
    return x.assign(g2=r * x.g1 + np.sqrt(1 - r * r) * x.g2)


def test_a_change_of_sign_shows_at_every_level_though_the_stack_has_no_edge(client):
    rng = np.random.default_rng(4)
    others = pd.DataFrame(rng.normal(size=(80, 300))).add_prefix("other")
    data = {name: linked(rng, 80, r) for name, r in (("A", 0.6), ("B", -0.6))}
    data = {
        name: x.join(others.sample(frac=1, random_state=rng).reset_index(drop=True))
        for name, x in data.items()
    }
    result = fbia_dask.fit(data, client=client, separators="forward")
    assert result.diff(client=client).change[0] == "reversed"
    assert set(result.diff(level="genes", client=client).query("q_value < 0.05").gene) >= {
        "g1",
        "g2",
    }
    assert result.diff(level="network", client=client).p_value[0] < 0.01


def test_a_trend_follows_the_spacing_of_the_times(client):
    rng, hours = np.random.default_rng(5), (0, 1, 2, 20)
    data = {f"h{t}": linked(rng, 300, np.tanh(t / 25)) for t in hours}
    row = fbia_dask.fit(data, client=client).diff(trend=True, client=client).iloc[0]
    assert (row.gene_a, row.gene_b, row.condition, row.change) == ("g1", "g2", "trend", "gained")
    # Evenly spaced, the line would end at 0.55 and start at −0.14.
    assert row.partial_correlation_a == pytest.approx(np.tanh(0.8), abs=0.06)
    assert row.partial_correlation_b == pytest.approx(0, abs=0.08)
    unordered = fbia_dask.fit(data, client=client, prior="spatial")
    with pytest.raises(InputError, match="in an order"):
        unordered.diff(trend=True)


@pytest.mark.parametrize("baseline", [False, True])
def test_groups_diverge_only_if_their_gap_grows(client, tmp_path, baseline):
    rng = np.random.default_rng(6)
    places = [("x", 1), ("x", 2), ("x", 3), ("x", 4), ("y", 1), ("y", 2), ("y", 4)]  # y lacks 3
    places = places[:4] + places[4 + baseline :]
    frames = [linked(rng, 120, 0.25 * (time - 1) * (group == "x")) for group, time in places]
    for frame in frames[: 0 if baseline else 4]:
        frame["g6"] += frame["g5"]  # a gap that is there from the start
    sheet = dict(zip(("group", "time"), np.repeat(places, 120, axis=0).T, strict=True))
    more = {"baseline": "x:1", "preset": "robust"} if baseline else {}
    result = fit_sheet(frames, sheet, tmp_path, group="group", client=client, **more)
    assert pairs(result.diff("x", "y", trend=True, client=client)) == {frozenset({"g1", "g2"})}
    times = list(result.diff("x", "y", level="network", client=client).condition)
    assert times == ["1", "2", "4", "pooled"][baseline:]


@pytest.mark.parametrize(("mean", "depth", "fooled"), [(6, 1 / 3, 3), (20, 1 / 10, 6)])
def test_depth_is_no_rewiring_and_a_gene_that_is_off_is_listed_apart(client, mean, depth, fooled):
    study = counts(0, mean, 100, depth)
    study["B"]["g0"] = 0
    result = fbia_dask.fit(study, preset="robust", transform="log-cpm", client=client)
    assert (result.rewiring("A", "B").q_value > 0.05).all()
    gene = result.diff(level="genes", client=client).set_index("gene").loc["g0"]
    assert gene.status == "off in B" and np.isnan(gene.q_value) and gene.level_b == 0
    # The same values without their counts show what thinning prevents.
    logs = {name: np.log2(1 + x) for name, x in counts(0, mean, 100, depth).items()}
    plain = fbia_dask.fit(logs, preset="robust", transform="none", client=client)
    assert (plain.rewiring("A", "B").q_value <= 0.05).sum() >= fooled


@pytest.mark.parametrize("subject", [None, "who"])
def test_the_order_of_the_conditions_changes_no_permutation(client, subject):
    rng = np.random.default_rng(0)
    values = pd.DataFrame(np.tile(rng.normal(size=(40, 30)), (3, 1)) + rng.normal(size=(120, 30)))
    values["who"] = [f"p{number}" for number in range(40)] * 3

    def genes(names):
        study = values.assign(tissue=np.repeat(names, 40)).sort_values("tissue")
        result = fbia_dask.fit(study, condition="tissue", subject=subject, client=client)
        return result.diff(level="genes", client=client).set_index("gene").sort_index()

    np.testing.assert_allclose(
        genes(["z", "b", "c"]).score, genes(["a", "b", "c"]).score, atol=1e-3
    )


@pytest.mark.parametrize("transform", ["log-cpm", "umi"])
def test_thinned_sides_hold_still(client, transform):
    """Neither their names nor their order matter, and one sample less leaves the others' noise."""
    deep, shallow = counts(0, 6, 100, 1 / 3).values()

    def genes(study):
        result = fbia_dask.fit(study, preset="robust", transform=transform, client=client)
        return result.diff(level="genes", client=client).set_index("gene").sort_index()

    first = genes({"a": deep, "b": shallow})
    renamed = genes({"b": shallow.iloc[::-1, ::-1], "z": deep.iloc[::-1, ::-1]})
    np.testing.assert_allclose(renamed.score, first.score, atol=1e-3)
    assert genes({"a": deep[1:], "b": shallow}).score.corr(first.score) > 0.8


@pytest.mark.parametrize("lacking", [(), ("depths", "named")])
def test_a_batch_or_a_spread_of_depth_among_cells_is_no_rewiring(client, monkeypatch, lacking):
    """Also in a store that lacks the cells' depths."""
    kept = neighbourhoods._kept_arrays

    def older(*given):
        return {name: array for name, array in kept(*given).items() if name not in lacking}

    monkeypatch.setattr(neighbourhoods, "_kept_arrays", older)
    rng, side, batch = np.random.default_rng(0), np.repeat([0, 1], 200), np.tile([0, 1], 200)
    rates = np.exp(rng.normal(0, 0.2 + 0.4 * side) + 0.5 * batch)[:, None] * np.ones(300)
    rates[:, :20] *= 1 + (side * batch)[:, None]
    cells = pd.DataFrame(rng.poisson(rates)).add_prefix("g")
    cells = cells.assign(side=side, batch=np.array(["x", "y"])[batch])
    options = {"condition": "side", "covariates": ["batch"], "transform": "umi", "client": client}
    sets = {"batch": list(cells.columns[:20]), "others": list(cells.columns[20:60])}
    found = fbia_dask.fit(cells, **options).diff(level="gene-sets", gene_sets=sets, client=client)
    assert len(found) == 2 and found.q_value.min() > 0.05


def test_modules_of_mixed_cells_differ_as_permuted_ones_do(client, shared_data):
    """Depth tells the types of cell apart, so a fit of it on each side would mark their genes."""
    study, rng, scores = STUDIES["blood-cells"](shared_data), np.random.default_rng(0), []
    cells = study.values[study.sheet.condition == "ctrl"]
    cells = cells[(cells > 0).mean().nlargest(600).index]
    for _ in range(12):
        parts = [cells.iloc[own] for own in np.split(rng.permutation(len(cells)), 5)]
        result = fbia_dask.fit(parts, client=client, preset="robust", keep="edges")
        scores.append(result.diff(level="modules", client=client).score.mean())
    assert np.mean(scores) < 0.4  # twice its error


def test_an_empty_table_says_what_it_would_have_found(client, caplog):
    rng = np.random.default_rng(7)

    def compared(r):
        frames = [pd.DataFrame(rng.normal(size=(60, 300))) for _ in "AB"]
        frames[0].iloc[:, :60] *= np.sqrt(1 - r * r)
        frames[0].iloc[:, :60] += r * frames[0].iloc[:, 60:120].to_numpy()
        return fbia_dask.fit(frames, client=client, separators="forward")

    with caplog.at_level("INFO", "fbia_dask"):
        assert compared(0).diff(alpha=0.01, client=client).empty
    size = float(re.search(r"were (0\.\d+) on one side", caplog.text)[1])
    # A pair that is alone has a q-value of its p-value over its share, without its rank.
    found = compared(size).diff(alpha=0.9, client=client)
    alone = found.q_value * np.arange(1, len(found) + 1) <= 0.01
    assert 0.6 < alone.sum() / 60 < 0.95


def test_the_report_and_the_figure_show_what_differs_and_keep_names_as_text(data, client, tmp_path):
    odd = {"g30": "<img src=x>", "g29": r"$\frac$"}
    named = {f"<b>{name}": x.rename(columns=odd) for name, x in data.items()}
    result = fbia_dask.fit(named, client=client, separators="forward", prior="spatial")
    sets = {"<i>cut": [*odd.values(), "g28", "g31"]}
    page = result.report(tmp_path / "report.html", gene_sets=sets).read_text()
    view = page[page.index('class="card comparison"') :].partition("</section>")[0]
    assert "The networks differ" in view and view.count("<svg") >= 2
    assert "&lt;img src=x&gt;</button>" in view and "&lt;i&gt;cut" in view
    assert not re.search("<(img|b>[ABC]|i>)", view)
    figure = result.plot.diff(gene_sets=sets, client=client)
    figure.savefig(tmp_path / "figure.png")
    assert any("<img src=x>" in text.get_text() for axes in figure.axes for text in axes.texts)
