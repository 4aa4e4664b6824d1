"""Orientation, names, the sample sheet and the design."""

import numpy as np
import pandas as pd
import pytest

from fbia_dask.errors import InputError
from fbia_dask.inputs.assembly.load import read_study

VALUES = np.random.default_rng(0).normal(size=(6, 3))


def names(study):
    return [condition.name for condition in study.conditions]


def per_condition(example, save):
    stages = example.sheet.groupby("stage")["sample"]
    return [example.write(f"{stage}.csv.txt", save(example.matrix[list(s)])) for stage, s in stages]


@pytest.mark.parametrize("corner", ["", "gene", "sample"])
def test_orientation_follows_the_sheet(example, corner):
    for matrix in (example.matrix, example.matrix.T):
        example.check(example.read(matrix.rename_axis(corner).to_csv()))


def test_orientation_with_numbers_for_all_names(example):
    example.matrix.index, example.matrix.columns = (list(map(str, range(1, n))) for n in (25, 17))
    example.sheet["sample"] = example.matrix.columns
    for matrix in (example.matrix, example.matrix.T):
        example.check(example.read(matrix.to_csv()))


def test_orientation_without_a_sheet_is_reported_and_can_be_stated(example, said):
    path = example.write("m.csv", example.matrix.T.to_csv())
    assert "--orientation samples-in-rows" in said(read_study(path), "warning")
    assert read_study(path, orientation="samples-in-rows").genes == tuple(example.matrix.index)


def test_a_file_without_row_names_needs_its_orientation(example):
    path = example.write("m.csv", example.matrix.T.to_csv(index=False))
    with pytest.raises(InputError, match=r"no column of names.*--orientation"):
        read_study(path)
    study = read_study(path, orientation="samples-in-rows")
    np.testing.assert_array_equal(study.conditions[0].expression, example.matrix.T)


def test_a_table_of_samples_may_hold_its_own_conditions(example):
    table = example.sheet.drop(columns="age").join(example.matrix.T, on="sample")
    example.check(example.read(table.to_csv(index=False), samples=None))
    example.check(read_study(table, condition="stage"))
    nameless = read_study(table.drop(columns="sample"), condition="stage")
    assert (nameless.genes, names(nameless)) == (tuple(example.matrix.index), ["day2", "day10"])


def test_annotation_columns_are_set_aside(example, said):
    extra = {"symbol": [f"s{i}" for i in range(24)], "Entrez ID": range(24), "chr": [1, 2, "X"] * 8}
    text = example.matrix.assign(**extra, remark="fine").to_csv()
    assert "4 annotation columns" in said(example.check(example.read(text)), "info")
    assert len(example.read(text, samples=None, condition=None).conditions[0].samples) == 16
    assert example.read(text, gene_column="Symbol").genes == tuple(extra["symbol"])


@pytest.mark.parametrize(
    "spell", [lambda n: "X" * n[0].isdigit() + n.replace("-", "."), lambda n: n.lstrip("0")]
)
def test_sample_names_as_r_and_excel_change_them(example, said, spell):
    study = example.check(example.read(example.matrix.rename(columns=spell).to_csv()))
    assert "despite the spelling" in said(study, "info")


def test_samples_that_differ_only_in_spelling_stay_apart(example):
    example.sheet["sample"] = example.matrix.columns = [*"aAbBcCdD", "1", "01", "001", *"vwxyz"]
    example.check(example.read(sheet=example.sheet[::-1]))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda s: s.replace("01005", "01050"), "lacks: '01050'. The matrix has '01005'"),
        (lambda s: s.assign(sample=s["sample"] + "_x"), "No sample .*'Pé-0'.*'Pé-0_x'"),
        (lambda s: pd.concat([s, s[1:2].assign(stage="day2")]), "lists '01001' more than once"),
        (lambda s: s.rename(columns={"stage": "stages"}), "no column 'stage'. Did you mean"),
        (lambda s: s.rename(columns={"sex": "stage"}), "several columns 'stage'"),
        (lambda s: s.assign(stage=""), "'stage' of the sample sheet is empty"),
    ],
)
def test_bad_sheets(example, change, message):
    with pytest.raises(InputError, match=message):
        example.read(sheet=change(example.sheet).to_csv(index=False))


def test_duplicate_samples_in_the_matrix(example):
    with pytest.raises(InputError, match="more than one sample named '01001'"):
        example.read(example.text.replace("01003", "01001"))


def test_samples_without_a_row_or_a_condition_are_left_out(example, said):
    example.sheet.loc[1, "stage"] = "NA"
    study = example.read(sheet=example.sheet[1:])
    assert len(study.conditions[1].samples) == 6
    assert "1 sample not in the sheet: 'Pé-0'" in said(study, "warning")
    assert "1 sample with no 'stage': '01001'" in said(study, "warning")
    assert names(example.read(order="NA,day2")) == ["NA", "day2"]


def test_only_the_chosen_conditions_must_be_in_the_matrix(example):
    study = example.read(example.matrix.drop(columns="Pé-0").to_csv(), order="day2")
    assert names(study) == ["day2"]


def test_labels_that_look_alike(example, said):
    example.sheet.loc[2, "stage"] = "Day2"
    assert "'Day2', 'day2', which count as different" in said(example.read(), "warning")


def test_duplicate_blank_and_date_like_gene_names(example, said):
    example.matrix.index = [
        "A",
        "A",
        "A~2",
        "",
        "1-Mar",
        "1-Mar",
        "45352",
        *example.matrix.index[7:],
    ]
    study = example.read()
    assert study.genes[:6] == ("A", "A~3", "A~2", "unnamed", "1-Mar", "1-Mar~2")
    assert "2 duplicate gene names: '1-Mar', 'A'" in said(study, "warning")
    assert "3 gene names into dates" in said(study, "warning")


@pytest.mark.parametrize("save", [lambda m: m.to_csv(), lambda m: m.T.to_csv()])
def test_one_file_per_condition(example, save):
    files = per_condition(example, save)
    example.check(read_study(files))
    study = example.check(read_study(files, samples=example.sheet))
    assert study.conditions[0].sheet.columns["stage"] == ("day2",) * 8
    assert names(read_study(files[:1])) == ["day10"]


def test_files_are_aligned_by_gene_name(example, said):
    day10, day2 = per_condition(example, lambda m: m.to_csv())
    lines = day2.read_text().splitlines()
    day2.write_text("\n".join(lines[:1] + lines[:1:-1]))
    example.matrix = example.matrix[1:]
    study = example.check(read_study([day10, day2]))
    assert "1 gene that some matrices lack: 'TP53'" in said(study, "warning")


def test_files_of_one_name_take_their_folders(example):
    files = [example.write(f"{day}/counts.tsv", example.text) for day in ("d7", "d14")]
    assert names(read_study(files)) == ["d7", "d14"]
    with pytest.raises(InputError, match="More than one matrix is named 'counts'"):
        read_study(files[:1] * 2)


def test_arrays_are_numbered_and_keep_their_order():
    values = np.random.default_rng(0).normal(size=(12, 13, 3))
    for data in (values, list(values), list(map(pd.DataFrame, values))):
        study = read_study(data)
        assert (study.genes, names(study)) == (("0", "1", "2"), list(map(str, range(12))))
        np.testing.assert_array_equal([c.expression for c in study.conditions], values)
    assert names(read_study(values[0])) == ["0"]


def test_unnamed_samples_follow_the_sheet():
    sheet = pd.DataFrame({"t": [1.0, 2.0] * 3})
    study = read_study(VALUES, samples=sheet, condition="t")
    assert names(study) == ["1", "2"]
    np.testing.assert_array_equal(study.conditions[1].expression, VALUES[1::2])
    shuffled = read_study(pd.DataFrame(VALUES)[::-1], samples=sheet, condition="t")
    np.testing.assert_array_equal(shuffled.conditions[1].expression, VALUES[1::2])
    with pytest.raises(InputError, match="by position or by number"):
        read_study(pd.DataFrame(VALUES), samples=sheet[::-1], condition="t")


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        ([], {}, "No data"),
        (None, {}, "No data"),
        (VALUES[0], {}, r"shape \(3,\)"),
        (VALUES * 1j, {}, "real numbers"),
        ([[["a", "b"]]], {}, "array of numbers"),
        (VALUES[:0], {}, "no expression values"),
        ([VALUES, VALUES[:, :2]], {}, "3 genes and matrix '1' has 2"),
        ([VALUES, pd.DataFrame(VALUES, columns=[*"abc"])], {}, "names its genes"),
        ([pd.DataFrame(VALUES, columns=[*c]) for c in ("abc", "xyz")], {}, "shares 0 genes"),
        (VALUES, {"condition": "t"}, "there is no sheet"),
        (VALUES, {"group": "t"}, "--group needs --condition"),
        (VALUES, {"layer": "counts"}, "--layer is for AnnData"),
        (VALUES, {"conditon": "t"}, "Did you mean 'condition'"),
        (VALUES, {"samples": pd.DataFrame({"t": [1]})}, "6 unnamed samples .* 1 row"),
        ([VALUES] * 2, {"order": "0,2"}, "--order names '2', but the conditions are '0', '1'"),
        ([VALUES] * 2, {"order": "0,0"}, "once"),
        ([VALUES] * 1001, {}, "1,001 conditions"),
    ],
)
def test_bad_data(data, options, message):
    with pytest.raises(InputError, match=message):
        read_study(data, **options)


@pytest.mark.parametrize(
    ("labels", "evident"),
    [
        ("-1 0 0.25 0.5 2 10", True),
        ("day2 Day7 day10", True),
        ("-2h 0.25h 0.5h 12h", True),
        ("2023-12-30 2024-01-02 2024-01-10", True),
        ("2h 30min 45min", False),
        ("01/03/2024 02/01/2024 03/02/2024", False),
        ("a2 a10 Brain liver", False),
    ],
)
def test_order(cleaned, said, labels, evident):
    labels = labels.split()
    sheet = pd.DataFrame({"t": labels[::-1] * 6})
    study = read_study(np.repeat(VALUES, len(labels), axis=0), samples=sheet, condition="t")
    assert names(study) == labels
    heading = "Conditions, in order" if evident else "Conditions"
    assert f"{heading}: {labels[0]} (n=6), {labels[1]} (n=6)" in said(cleaned(study), "info")
    assert ("no evident order" in said(cleaned(study), "warning")) != evident
    for settled in (cleaned(study, prior="spatial"), cleaned(read_study(study, order=labels))):
        assert "no evident order" not in said(settled, "warning")


def test_order_in_python():
    assert names(read_study({"pre": VALUES, "post": VALUES})) == ["pre", "post"]
    assert names(read_study({"d10": VALUES, "d2": VALUES})) == ["d2", "d10"]
    sheet = pd.DataFrame({"t": pd.Categorical(["post", "pre"] * 3, ["pre", "x", "post"], True)})
    assert names(read_study(VALUES, samples=sheet, condition="t")) == ["pre", "post"]


def test_a_study_takes_no_reading_option_but_order(example):
    assert names(read_study(example.read(), order=["day10"])) == ["day10"]
    with pytest.raises(InputError, match="--group would do nothing"):
        read_study(example.read(), group="sex")


def test_groups_form_a_grid(example):
    study = example.read(group="sex")
    assert names(study) == ["F:day2", "F:day10", "M:day2", "M:day10"]
    assert (study.conditions[2].group, study.conditions[2].time) == ("M", "day2")
    assert study.conditions[2].samples == ("01011", "01015", "Pé-10", "Pé-14")
    assert names(read_study({("b", 1): VALUES, ("a", 1): VALUES})) == ["a:1", "b:1"]
    example.sheet.loc[example.sheet["stage"] == "day2", "sex"] = "F"
    assert names(example.read(group="sex")) == ["F:day2", "F:day10", "M:day10"]


def test_a_sheet_without_a_condition_is_pointed_out(example, said):
    study = example.read(condition=None)
    assert len(study.conditions) == 1
    assert "one condition. The sheet has 'stage', 'sex'" in said(study, "warning")


def test_sample_names_twice_in_each_row(example):
    table = example.matrix.T.assign(sample=example.matrix.columns)
    example.check(example.read(table[["sample", *example.matrix.index]].to_csv()))


def test_names_that_start_with_a_number_sign(example):
    example.sheet["sample"] = example.matrix.columns = [f"#{i}" for i in range(16)]
    example.check(example.read())


def test_a_sheet_whose_last_column_has_no_name_is_not_shifted(example):
    with pytest.raises(InputError, match="has 3 cells, but the rows have 4"):
        example.read(sheet=example.sheet_text.replace("\tage", ""))


def test_a_second_sheet_adds_to_the_matrixs_own(example):
    table = example.sheet[["sample", "stage"]].join(example.matrix.T, on="sample")
    study = example.check(example.read(table, example.sheet.drop(columns="stage")))
    assert {"stage", "sex"} <= set(study.conditions[0].sheet.columns)


def test_an_error_repeats_the_doubts_that_led_to_it(example):
    with pytest.raises(InputError, match=r"(?s)matrix lacks.*Note: .*--encoding"):
        example.read(example.text.encode("mac-roman").replace(b"P\x8e", b"P\x8e\x8e"))
