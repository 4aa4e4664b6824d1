"""Transforms, missing values, covariates, discrete nodes and gene selection."""

import dataclasses
import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from fbia_dask.errors import InputError
from fbia_dask.inputs.assembly.load import read_study
from fbia_dask.inputs.cleaning.mean_filter import paired_scores, welch_scores
from fbia_dask.options.cleaning import Cleaning


@pytest.fixture
def random():
    return np.random.default_rng(0)


@pytest.fixture
def x(random):
    return random.normal(size=(2, 20, 30))


@pytest.fixture
def counts(random):
    return random.poisson(random.uniform(20, 900, 120), (2, 20, 120)).astype(float)


def values(dataset):
    return np.array([condition.expression for condition in dataset.conditions])


def test_ordinary_data_pass_unchanged_and_without_warning(cleaned, said, x):
    for data in (x, np.abs(x) + 7, x * 1e-30, x + 1e6, (x * 100).round()):
        dataset = cleaned(data)
        np.testing.assert_array_equal(values(dataset), data)
        assert not said(dataset, "warning")


def test_auto_takes_log_cpm_of_counts_before_selection(cleaned, said, counts):
    dataset = cleaned(counts, genes=["3", "5"])
    expected = np.log2(counts / counts.sum(axis=2, keepdims=True) * 1e6 + 1)
    np.testing.assert_allclose(values(dataset), expected[..., [3, 5]], rtol=1e-14)
    assert "look like raw counts; if they are not, use --transform none" in said(dataset, "info")
    np.testing.assert_array_equal(values(cleaned(counts, transform="none")), counts)


def test_auto_warns_where_it_cannot_tell(cleaned, said, random, x, counts):
    for data, doubt in [
        (random.integers(0, 3, x.shape), "small whole numbers"),
        (np.exp(2 * x) / np.exp(2 * x).sum(axis=2, keepdims=True), "skewed"),
        (np.array([counts[0], counts[1] / np.e]), "in some conditions only"),
        (np.array([counts[0], np.log(counts[1])]), "scales differ"),
    ]:
        np.testing.assert_array_equal(values(dataset := cleaned(data)), data)
        assert doubt in said(dataset, "warning")
    assert "from only 9 genes" in said(cleaned(counts[..., :9]), "warning")
    assert "log-cpm,nonparanormal" in said(cleaned(counts, transform="nonparanormal"), "warning")


def test_log(cleaned, said, counts):
    np.testing.assert_array_equal(values(cleaned(counts, transform="log")), np.log2(counts))
    counts[1, 0, 0] = 0
    np.testing.assert_array_equal(
        values(d := cleaned(counts, transform="log")), np.log2(counts + 1)
    )
    assert "log2(x + 1)" in said(d, "info")
    counts[1, 4, 7] = -2
    with pytest.raises(InputError, match="gene '7' is -2 in sample '4'"):
        cleaned(counts, transform="log")


def test_an_empty_library_is_refused(cleaned, counts):
    counts[1, 3] = 0
    with pytest.raises(InputError, match="'3' of '1' is all zeros"):
        cleaned(counts)


def test_nonparanormal_comes_after_selection_and_shares_tied_ranks(cleaned, x):
    x = x.round(1)
    x[..., [4, 9]] *= 8
    dataset = cleaned(x, transform="nonparanormal", most_variable=2)
    expected = stats.norm.ppf(stats.rankdata(x[..., [4, 9]], axis=1) / 21)
    np.testing.assert_allclose(values(dataset), expected, atol=1e-14)


def test_constant_genes(cleaned, said, counts):
    counts[0, :, 2], counts[1, :, 5], counts[1, :, 6] = 0, 0, 7
    dataset = cleaned(counts)
    assert set(map(str, range(120))) - set(dataset.genes) == {"2", "5", "6"}
    expected = (
        "3 of 120 genes as constant in a condition "
        "(1 gene in condition '0', 2 genes in condition '1'): '2', '5', '6'"
    )
    assert expected in said(dataset, "warning")
    with pytest.raises(InputError, match=r"as constant.*at least 2 genes"):
        cleaned(counts[..., [1, 2, 5]], transform="none")


def test_rarely_detected_genes(cleaned, said, counts):
    counts[0, 3:, 2] = 0
    assert "1 gene with zeros in most samples" in said(cleaned(counts), "warning")
    assert "2" in cleaned(counts, min_detected=0.15).genes
    assert "2" not in cleaned(counts, min_detected=0.16).genes


def test_missing_values(cleaned, said, x):
    x[0, :2, 3] = x[1, :5, 8] = np.nan
    dropped = cleaned(x)
    np.testing.assert_array_equal(values(dropped), np.delete(x, [3, 8], axis=2))
    assert "2 of 30 genes for their 7 missing values: '3', '8'" in said(dropped, "warning")
    filled = cleaned(x, missing="impute")
    assert "8" not in filled.genes
    assert values(filled)[0, :2, 3] == pytest.approx(np.nanmean(x[0, :, 3]))
    assert "Imputed 2 missing values in 1 gene" in said(filled, "warning")
    with pytest.raises(InputError, match="gene '3' in sample '0'"):
        cleaned(x, missing="refuse")
    assert cleaned(x, missing="refuse", genes="1,2").genes == ("1", "2")


def test_imputed_values_leave_no_residual_from_a_batch(cleaned, x):
    batch = np.arange(20) % 2
    data = x[0] + 50 * batch[:, None]
    data[4, :2] = np.nan
    (c,) = cleaned(data, {"batch": batch}, covariates="batch", missing="impute").conditions
    np.testing.assert_allclose(c.expression[4, :2], np.nanmean(data[::2, :2], axis=0))


def test_a_failed_sample_does_not_take_the_genes_with_it(cleaned, said, x):
    x[1, 6, 2:] = x[:, :, 0] = np.nan
    dataset = cleaned(x)
    assert (len(dataset.genes), len(dataset.conditions[1].samples)) == (29, 19)
    assert "1 sample in which most genes are missing: '6'" in said(dataset, "warning")


@pytest.mark.parametrize("value", [np.inf, -np.inf, 1e300])
def test_infinite_values(cleaned, x, value):
    x[0, 0, 0], x[1, 4, 7] = np.nan, value
    with pytest.raises(InputError, match=r"Gene '7' is .* in sample '4' of '1'"):
        cleaned(x)


def test_a_sample_entered_twice(cleaned, said, x):
    x[1, 3] = x[0, 9]
    assert "'3' of '1' equals '9' of '0'" in said(cleaned(x), "warning")


def test_small_conditions(cleaned, said, x):
    assert "Very few samples: '1' has 5" in said(cleaned([x[0], x[1, :5]]), "warning")
    with pytest.raises(InputError, match=r"'1' has 4 samples.*--order"):
        cleaned([x[0], x[1, :4]])
    with pytest.raises(InputError, match=r"20 samples, less 19 for covariates.*fewer covariates"):
        cleaned(x[0], {"who": [f"p{i}" for i in range(20)]}, covariates="who")


def test_covariates_span_the_design(cleaned, said, random, x):
    age = random.normal(50, 9, 40)
    sheet = pd.DataFrame(
        {
            "age": age,
            "born": 2024 - age,
            "site": [*"abcd" * 5, *"ab" * 10],
            "kit": ["old"] * 30 + ["new"] * 10,
        }
    )
    dataset = cleaned(x, sheet, covariates=list(sheet))
    for condition, rows, rank in zip(
        dataset.conditions, (sheet[:20], sheet[20:]), (4, 3), strict=True
    ):
        design = pd.get_dummies(rows).to_numpy(float)
        basis = np.column_stack([np.full(20, 20**-0.5), condition.covariates])
        np.testing.assert_allclose(basis.T @ basis, np.eye(rank + 1), atol=1e-12)
        np.testing.assert_allclose(
            basis @ basis.T, design @ np.linalg.pinv(design, 1e-12), atol=1e-9
        )
    for report in (
        "'born' is collinear",
        "'kit' is constant, so has no effect, in condition(s) '0'",
        "'site' lacks",
    ):
        assert report in said(dataset, "info")


def test_numbers_as_labels(cleaned, said, x):
    sheet = pd.DataFrame({"batch": [1, 2, 3, 4] * 5})
    as_number = cleaned(x[0], sheet, covariates="batch")
    assert as_number.conditions[0].covariates.shape == (20, 1)
    assert "--categorical batch" in said(as_number, "warning")
    for dataset in (
        cleaned(x[0], sheet, covariates="batch", categorical="batch"),
        cleaned(x[0], sheet.astype("category"), covariates="batch"),
    ):
        assert dataset.conditions[0].covariates.shape == (20, 3)


def test_a_missing_covariate_leaves_its_sample_out(cleaned, said, x):
    dataset = cleaned(x[0], {"age": [np.nan, *range(19)]}, covariates="age")
    np.testing.assert_array_equal(values(dataset)[0], x[0, 1:])
    assert "1 sample with no 'age': '0'" in said(dataset, "warning")


@pytest.mark.parametrize("option", ["covariates", "nodes"])
@pytest.mark.parametrize("sheet", [(), ({"site": ["a", "b"] * 10},)])
def test_a_variable_among_the_genes_is_named_as_that(cleaned, x, sheet, option):
    with pytest.raises(InputError, match=rf"--{option}: '7' was read as a gene.*--samples"):
        cleaned(x[0], *sheet, **{option: "7"})


def test_a_gene_that_the_covariates_explain(cleaned, said, x):
    dataset = cleaned(x[0], {"dose": 3 * x[0, :, 4] + 1}, covariates="dose")
    assert len(dataset.genes) == 29
    assert "once covariates are removed: '4'" in said(dataset, "warning")


def test_discrete_nodes(cleaned, said, x):
    sheet = {"type": [*"abcd" * 5, *"db" * 10], "sick": [0, 1] * 20, "kit": [1] * 30 + [2] * 10}
    dataset = cleaned(x, sheet, nodes="type,kit,sick")
    assert dataset.discrete_nodes == ("type", "sick")
    assert dataset.conditions[0].discrete[:4].tolist() == [[0, 0], [1, 1], [2, 0], [3, 1]]
    assert dataset.conditions[1].discrete[:2].tolist() == [[1, 0], [0, 1]]
    assert "node 'kit', which is constant" in said(dataset, "warning")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"nodes": "age"}, "binary or categorical columns, but 'age' has 20 values"),
        ({"nodes": "age", "categorical": "age"}, "20 levels among the 20 samples"),
        ({"nodes": "3"}, "both a gene and a node"),
        ({"nodes": "3", "covariates": "3"}, "twice"),
        ({"covariates": "weight"}, "mixes numbers with '7O'"),
        ({"covariates": "income"}, "'1,200' may mark decimals or thousands"),
        ({"covariates": "blank"}, "is empty"),
        ({"covariates": "agee"}, "Did you mean 'age'"),
        ({"categorical": "age"}, "Add it to --covariates or --nodes"),
        ({"transform": "nonparanormal,log"}, "nonparanormal last"),
        ({"transform": "sqrt"}, "--transform must be"),
        ({"paired": "age"}, "Add --differential"),
        ({"differential": 0.05}, "only one"),
        ({"genes": ["A", "B"]}, "No gene of --genes .* 'A', 'B' .* '0', '1'"),
        ({"genes": []}, "no names"),
        ({"genes": "absent.txt"}, "Cannot read absent.txt"),
        ({"genes": ["3"]}, "at least 2 genes"),
    ],
)
def test_bad_options(cleaned, x, options, message):
    sheet = {
        "age": np.arange(20) + 0.5,
        "3": [0, 1] * 10,
        "weight": ["7O", *range(19)],
        "income": ["1,200", "950"] * 10,
        "blank": "",
    }
    with pytest.raises(InputError, match=message):
        cleaned(x[0], sheet, **options)


def test_gene_list(cleaned, said, x):
    frame = pd.DataFrame(x[0, :, :6], columns=["A", "a", "B", "B", "ENSG00000141510.18", "C"])
    dataset = cleaned(frame, genes={"a", "B", "ENSG00000141510", "2-Sep"})
    assert dataset.genes == ("a", "B", "B~2", "ENSG00000141510.18")
    assert "lacks 1 name of --genes: '2-Sep'" in said(dataset, "warning")
    assert "into dates" in said(dataset, "warning")


def test_most_variable_ignores_shifts_between_conditions(cleaned, x):
    x[..., [7, 3, 21]] *= 4
    x[1, :, 0] += 100
    assert cleaned(x, most_variable=3).genes == ("3", "7", "21")


def test_t_tests_agree_with_scipy(x):
    a, b = x[0], 2 * x[1] + 0.5
    for scores, test in [
        (welch_scores(a, b[:12]), stats.ttest_ind(a, b[:12], equal_var=False)),
        (paired_scores(a - b), stats.ttest_rel(a, b)),
    ]:
        expected = np.sign(test.statistic) * stats.norm.isf(test.pvalue / 2)
        np.testing.assert_allclose(scores, expected, atol=1e-6)
    assert np.isfinite(paired_scores(np.array([[0.0, 9.0]] * 4))).all()


@pytest.mark.parametrize("paired", ["pair", None])
def test_the_differential_filter_is_a_union_over_times(cleaned, random, paired):
    data = random.normal(size=(2, 2, 20, 2000))  # group, time, pair, gene
    if paired:  # so much in common that only a paired test can see the shifts
        data += 30 * random.normal(size=(2, 20, 2000))
    data[1, 0, :, :20] += 3
    data[1, 1, :, 20:40] -= 3
    data[:, 1, :, 40:60] += 50  # changes with time, but alike in both groups
    shuffle = random.permutation(80)
    sheet = pd.DataFrame(np.array(list(np.ndindex(2, 2, 20)))[shuffle], columns=["g", "t", "pair"])
    study = read_study(data.reshape(80, -1)[shuffle], samples=sheet, condition="t", group="g")
    found = set(map(int, cleaned(study, differential=0.05, paired=paired).genes))
    assert set(range(40)) <= found
    assert len(found) <= 50
    with pytest.raises(InputError, match="several samples with 'g'"):
        cleaned(study, differential=0.05, paired="g")


@pytest.mark.parametrize("transform", ["none", "log-cpm", "log,nonparanormal"])
def test_the_order_of_genes_and_samples_changes_no_bit(cleaned, random, transform):
    data = np.exp(random.normal(size=(40, 37)))
    data[:, :12] = 1 + 50 * data[:, :1] ** 4  # ties at the cut
    data[3, 20] = np.nan
    frame = pd.DataFrame(data).add_prefix("g").add_prefix("s", axis=0)
    sheet = pd.DataFrame({"t": [0, 1] * 20, "age": random.normal(size=40)}, frame.index)
    shuffled = frame.iloc[random.permutation(40), random.permutation(37)]
    for keep in (7, 37):
        options = {"covariates": "age", "missing": "impute", "most_variable": keep}
        first, second = (
            cleaned(read_study(m, samples=s, condition="t"), transform=transform, **options)
            for m, s in [(frame, sheet), (shuffled, sheet[::-1])]
        )
        assert second.genes == tuple(gene for gene in shuffled if gene in first.genes)
        columns = [second.genes.index(gene) for gene in first.genes]
        np.testing.assert_array_equal(values(first), values(second)[..., columns])
        for ours, theirs in zip(first.conditions, second.conditions, strict=True):
            assert ours.samples == theirs.samples
            np.testing.assert_array_equal(ours.covariates, theirs.covariates)


def test_settings_survive_json(tmp_path):
    for genes in (tmp_path / "genes.txt", pd.Index(["B", "A"]), np.array([7157, 672])):
        cleaning = Cleaning(genes=genes, covariates="a,b", most_variable=np.int64(5))
        assert Cleaning(**json.loads(json.dumps(dataclasses.asdict(cleaning)))) == cleaning


@pytest.mark.parametrize("mark", [",", ".", "'", " ", "\u202f"])
def test_thousands_separators_in_a_covariate(cleaned, random, x, mark):
    reads = np.append(random.integers(10**4, 10**8, 19), 950)
    spelt = [f"{count:,}".replace(",", mark) for count in reads]
    plain, grouped = (cleaned(x[0], {"reads": r}, covariates="reads") for r in (reads, spelt))
    np.testing.assert_array_equal(grouped.conditions[0].covariates, plain.conditions[0].covariates)


def test_adjusted_t_tests_estimate_the_effect_of_a_regression(random, x):
    age = random.normal(size=(40, 1)) + np.repeat([1, 0], 20)[:, None]
    y = x.reshape(40, 30) + age

    def regression(design, values):
        fit, squares = np.linalg.lstsq(design, values)[:2]
        freedom = len(design) - design.shape[1]
        t = fit[0] / np.sqrt(squares / freedom * np.linalg.inv(design.T @ design)[0, 0])
        return stats.norm.isf(stats.t.sf(t, freedom))

    pooled = regression(np.column_stack([np.repeat([1, 0], 20), np.ones(40), age]), y)
    np.testing.assert_allclose(welch_scores(y[:20], y[20:], age), pooled, atol=0.1)
    paired = regression(np.column_stack([np.ones(40), age]), y)
    np.testing.assert_allclose(paired_scores(y, age), paired, atol=1e-5)


def test_the_differential_filter_adjusts_for_covariates(cleaned, random):
    batch = np.repeat([0, 1, 0, 1], [32, 8, 8, 32])
    data = random.normal(size=(80, 1000))
    data[40:, :20] += 3
    data[:, 20:40] += 6 * batch[:, None]
    sheet = {"batch": batch, "site": ["a"] * 40 + ["b"] * 40}
    plain, adjusted = (
        set(map(int, cleaned(np.split(data, 2), sheet, differential=0.05, covariates=c).genes))
        for c in ((), "batch,site")
    )
    assert set(range(40)) <= plain
    assert set(range(20)) <= adjusted
    assert len(adjusted) <= 24
