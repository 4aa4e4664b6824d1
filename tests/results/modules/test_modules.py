import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import fbia_dask
from fbia_dask import InputError
from tests.pipeline.helpers import fit
from tests.results.planted import GENES, LOST, MODULE, RAISED, SIZES, planted_frames
from workflows.benchmarks.accuracy.module_rates import adjusted_rand_index


def test_planted_modules_and_their_hubs_are_found(planted):
    module = planted.modules().set_index("gene").module.reindex(GENES).fillna("none")
    assert adjusted_rand_index(module, MODULE) >= 0.9
    hubs = planted.modules("hubs")
    assert list(hubs.query("rank == 1").gene) == [GENES[i] for i in np.cumsum([0, *SIZES[:-1]])]
    edges = planted.edges()
    inner = edges[(module[edges.gene_a].values == module[edges.gene_b].values)]
    degree = pd.concat([inner.gene_a, inner.gene_b]).value_counts()
    assert list(hubs.degree) == list(degree.reindex(hubs.gene, fill_value=0))
    summary = planted.modules("summary")
    assert list(summary.genes) == list(hubs.groupby("module").size())
    assert summary.hubs[1].startswith("SYM30, ")


@pytest.mark.parametrize("preset", ["paper", "robust"])
def test_large_modules_that_are_hidden_factors_come_out_whole(preset):
    rng, module = np.random.default_rng(5), np.repeat(range(4), [200, 100, 60, 40])
    data = [0.8 * rng.normal(size=(100, 4))[:, module] + rng.normal(size=(100, 400)) for _ in "ab"]
    result = fit(data, preset=preset)
    found = result.modules().set_index("gene").module.reindex(result.genes).fillna("none")
    assert adjusted_rand_index(found, module) >= 0.95


def test_the_order_of_genes_and_samples_does_not_matter(planted):
    shuffled = {k: x.iloc[::-1, ::-1] for k, x in planted_frames().items()}
    again = fit(shuffled, separators="forward")
    for resolution in (1, 12):  # the second cuts modules where chance decides
        expected = planted.modules(resolution=resolution, min_size=2)[["gene", "module"]]
        assert_frame_equal(again.modules(resolution=resolution, min_size=2), expected)
    assert expected.module.nunique() > len(SIZES)


def test_activity_is_the_first_component_with_its_level_kept(planted):
    name, frames = f"M{RAISED + 1}", planted_frames()
    genes = planted.modules().query(f"module == {name!r}").gene
    within = pd.concat([(x - x.mean()) / x.std(ddof=0) for x in frames.values()])[genes]
    whole = pd.concat(frames.values())[genes]
    weights = np.linalg.svd(within)[2][0]
    expected = (whole - whole.mean()) / whole.std() @ weights * np.sign(weights.sum())
    activity = planted.modules("activity").query(f"module == {name!r}").set_index("sample").activity
    np.testing.assert_allclose(activity[expected.index], expected / expected.std(), atol=0.01)
    level = planted.modules("preservation").query(f"module == {name!r}").activity
    assert level.iloc[2] > 1 > 0 > level.iloc[0]


def test_ranks_within_conditions_leave_the_level_unknown():
    result = fit(planted_frames(), transform="nonparanormal")
    assert result.modules("preservation").activity.isna().all()


def test_only_the_lost_module_is_rewired_and_unpreserved(planted, table_of):
    found = planted.rewiring("t0", "t2")
    assert list(found.query("q_value <= 0.05").module) == [f"M{LOST + 1}"]
    assert found.coherence_a[0] > 0.3 > 0.1 > found.coherence_b[0]
    mirrored = table_of("modules", planted.path, "--rewiring", "t2", "t0")
    np.testing.assert_allclose(
        mirrored[["coherence_b", "p_value"]], found[["coherence_a", "p_value"]], 1e-6
    )
    weakest = planted.modules("preservation").sort_values("coherence").iloc[0]
    assert (weakest.module, weakest.condition) == (f"M{LOST + 1}", "t2")
    assert weakest.z < 2
    assert weakest.coherence == found.coherence_b[0]


def test_groups_are_compared_at_each_time_with_shared_subjects():
    frames = [*planted_frames((40, 40, 40)).values()]
    frames.insert(0, planted_frames((40, 40), seed=1)["t0"].rename(lambda name: "other" + name))
    sheet = pd.DataFrame(
        {"group": np.repeat(["a", "b"], 80), "time": np.tile(np.repeat([1, 2], 40), 2)}
    )
    sheet["who"], sheet.index = np.tile(range(40), 4), pd.concat(frames).index
    result = fit(pd.concat(frames), samples=sheet, condition="time", group="group", subject="who")
    found = result.rewiring("a", "b")
    assert found.condition.value_counts().to_dict() == {"a:1 vs b:1": 4, "a:2 vs b:2": 4}
    assert (found.module[0], found.condition[0]) == (f"M{LOST + 1}", "a:2 vs b:2")
    assert found.q_value[0] < 0.01
    with pytest.raises(InputError, match="two groups or two conditions"):
        result.rewiring("a", "b:1")


@pytest.mark.parametrize("table", ["genes", "hubs", "summary", "activity", "preservation"])
def test_the_command_prints_the_methods_tables(planted, table_of, table):
    printed = table_of("modules", planted.path, "--table", table, "--seed", "3")
    assert_frame_equal(printed, planted.modules(table, seed=3), check_dtype=False, rtol=1e-6)


def test_a_result_without_modules_has_empty_tables(planted):
    for table in ("genes", "summary", "activity", "preservation"):
        assert planted.modules(table, min_size=100).empty
    assert planted.rewiring("t0", "t1", min_size=100).empty
    with pytest.raises(InputError, match="Did you mean 'resolution'"):
        planted.modules(resolutoin=2)


def test_a_store_of_format_1_has_modules_and_says_what_it_lacks(old_store, caplog):
    result = fbia_dask.open_result(old_store)
    count = result.modules().module.nunique()
    assert count > 1
    assert result.modules("preservation").activity.isna().all()
    assert result.modules("activity")["sample"].str.contains("#").all()
    assert "neither the samples' names nor" in caplog.text
    assert len(result.rewiring(*result.conditions[:2])) == count
