import pytest
from pandas.testing import assert_frame_equal

from fbia_dask.errors import InputError

COLUMNS = ["gene_a", "gene_b", "condition", "score", "partial_correlation", "q_value"]


def same(found, expected):
    assert len(expected) > 0
    assert_frame_equal(found, expected.reset_index(drop=True))


@pytest.mark.parametrize("genes_per_batch", [1, 7, 1000])
def test_edges_do_not_depend_on_batches(scripted, genes_per_batch):
    result, run = scripted(genes_per_batch=genes_per_batch)
    assert list(result.edges().columns) == [*COLUMNS, "adjusted_for"]
    same(result.edges(), run.expected())
    same(result.edges(0.001), run.expected(0.001))


def test_probability_group_and_time_follow_the_fixed_columns(scripted):
    result, run = scripted(groups=("case", "control"), probability=True)
    assert list(result.edges().columns) == [
        *COLUMNS,
        "probability",
        "group",
        "time",
        "adjusted_for",
    ]
    same(result.edges(), run.expected())


def test_filters_combine(scripted):
    result, run = scripted()
    table = run.expected()
    touching = table.gene_a.isin(["g3", "g30"]) | table.gene_b.isin(["g3", "g30"])
    expected = table[touching & table.condition.isin(["t2", "t4"])]
    same(result.edges(genes=["g3", "g30"], conditions=["t4", "t2"]), expected)
    same(result.edges(genes="g3, g30", conditions="t2,t4"), expected)


def test_a_group_stands_for_its_times(scripted):
    result, run = scripted(groups=("case", "control"))
    same(result.edges(conditions="control"), run.expected().query("group == 'control'"))


def test_a_name_with_a_comma_is_one_name(awkward):
    result, run = awkward
    same(result.edges(genes="a,b"), run.expected().query("gene_a == 'a,b' or gene_b == 'a,b'"))


def test_numbers_name_unnamed_conditions(scripted):
    result, run = scripted(times=("0", "1"))
    same(result.edges(conditions=0), run.expected().query("condition == '0'"))


@pytest.mark.parametrize("genes_per_batch", [1, 1000])
@pytest.mark.parametrize("top", [1, 17, 10**6])
def test_top_keeps_the_strongest_of_each_condition(scripted, top, genes_per_batch):
    result, run = scripted(genes=80, genes_per_batch=genes_per_batch)
    ranked = run.expected().sort_values(["condition", "q_value"], kind="stable")
    same(result.edges(top=top), ranked.groupby("condition").head(top))


@pytest.mark.parametrize(
    ("filters", "message"),
    [
        ({"genes": "G31"}, "no gene 'G31'. Did you mean 'g31'"),
        ({"genes": ["g1", "TP53", "MYC"]}, r"no gene 'TP53' \(nor 1 more"),
        ({"genes": []}, "empty"),
        ({"conditions": "t9"}, "no condition 't9'. Use: t1, t2, t3, t4"),
        ({"top": 0}, "--top must be a whole number"),
        ({"top": 2.5}, "--top must be a whole number"),
    ],
)
def test_a_bad_filter_is_an_error_not_an_empty_table(scripted, filters, message):
    with pytest.raises(InputError, match=message):
        scripted()[0].edges(**filters)


def test_without_edges_every_table_keeps_its_columns(scripted):
    full, _ = scripted(groups=("a", "b"))
    empty, _ = scripted(groups=("a", "b"), density=0)
    for table in ("edges", "changes", "hubs", "degree_distribution"):
        assert len(getattr(empty, table)()) == 0
        assert list(getattr(empty, table)()) == list(getattr(full, table)())
    assert len(empty.edges(top=3)) == 0
    assert empty.edges().score.dtype == full.edges().score.dtype
    assert (empty.nodes().degree == 0).all()
    assert empty.power_law().exponent.isna().all()


def test_the_notebook_summary_counts_edges_and_escapes_names(awkward):
    result, run = awkward
    page = result._repr_html_()
    assert "&lt;b&gt;late&lt;/b&gt;" in page
    assert "<b>" not in page and "<img" not in page
    assert "Warning: Look at &lt;img" in page
    for count in run.expected().condition.value_counts():
        assert f"<td>{count}</td>" in page
        assert f": {count}" in repr(result)
