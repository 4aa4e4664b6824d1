"""Long tables, Olink's export, and the rows, columns and words that portals put among numbers."""

import numpy as np
import pandas as pd
import pytest

from fbia_dask.errors import InputError
from fbia_dask.inputs.assembly.load import read_study
from tests.inputs.formats.test_text import FORMS


def melted(example, gene="gene", sample="sample", value="value"):
    return (
        example.matrix.rename_axis(index=gene, columns=sample).stack().rename(value).reset_index()
    )


def tsv(frame):
    return frame.to_csv(sep="\t", index=False, lineterminator="\n")


def olink(example):
    genes = list(example.matrix.index)
    rows = [
        ["a project", "Olink NPX Signature"],
        ["Panel", *["Inflammation"] * (len(genes) + 3)],
        ["Assay", *genes, "Inc Ctrl 1", "Plate ID", "QC Deviation from median"],
        ["Uniprot ID", *(f"P{at:05}" for at in range(len(genes))), "-"],
        ["OlinkID", *(f"OID{at:05}" for at in range(len(genes)))],
        [],
        *([name, *values, 1.5, 1, 0.02] for name, values in example.matrix.items()),
        *[["CONTROL", *[2.5] * len(genes), 1.5, 1, 0.01]] * 2,
        [],
        ["LOD", *[1.25] * len(genes)],
        ["Missing Data freq.", *["2%"] * len(genes)],
    ]
    return pd.DataFrame(rows, dtype=object).to_csv(sep="\t", index=False, header=False)


@pytest.mark.parametrize("form", FORMS)
def test_a_long_table_however_it_is_saved(example, form):
    long = melted(example)
    if form.startswith("R,"):
        long.insert(0, "", range(1, len(long) + 1))
    example.check(example.read(FORMS[form](tsv(long))))


@pytest.mark.parametrize(
    "headings",
    [
        ("Var1", "Var2", "Freq"),
        ("gene", "name", "value"),
        ("Assay", "SampleID", "NPX"),
        ("Target Name", "Sample Name", "CT"),
        ("PG.ProteinGroups", "R.FileName", "PG.Quantity"),
        ("feature", "library", "log2 intensity"),
    ],
)
@pytest.mark.parametrize("sheet", [True, False])
def test_a_long_table_by_any_headings(example, headings, sheet):
    long = melted(example, *headings).assign(note="checked")
    if sheet:
        example.check(example.read(long.to_csv()))
    else:
        long["stage"] = long[headings[1]].map(example.sheet.set_index("sample")["stage"])
        example.check(read_study(long, condition="stage"))


def test_subjects_are_not_taken_for_samples(example):
    long = (
        melted(example)
        .sample(frac=1, random_state=0)
        .sort_values("gene", key=example.matrix.index.get_indexer)
    )
    long.insert(
        0, "subject", long["sample"].map({s: f"p{at // 2}" for at, s in enumerate(example.matrix)})
    )
    long["stage"] = long["sample"].map(example.sheet.set_index("sample")["stage"])
    study = example.check(read_study(example.write("long", tsv(long)), condition="stage"))
    assert len(set(study.conditions[0].sheet.columns["subject"])) == 4


def test_several_quantities_need_a_layer(example):
    long = melted(example, value="count").assign(tpm=lambda t: t["count"] * 2)
    with pytest.raises(InputError, match=r"long table.*--layer, from 'count', 'tpm'"):
        example.read(tsv(long))
    example.check(example.read(tsv(long), layer="Count"))


def test_rows_that_agree_are_one_and_others_are_refused(example):
    long = melted(example, "Protein.Group", "Run", "PG.MaxLFQ")
    both = pd.concat([long, long[::3]]).assign(RT=lambda t: np.arange(len(t)) / 7)
    example.check(example.read(tsv(both)))
    with pytest.raises(InputError, match="several values of 'RT' for 'TP53'"):
        example.read(tsv(both), layer="RT")


def test_an_assay_on_two_panels_stays_two_and_controls_may_recur(example, said):
    long = melted(example, "Assay", "SampleID", "NPX").assign(OlinkID=lambda t: "OID" + t["Assay"])
    controls = pd.concat([long[:1].assign(SampleID="CONTROL", NPX=value) for value in (1.5, 2.5)])
    long = pd.concat([long.replace({"Assay": {"G17": "G16"}}), controls])
    example.matrix = example.matrix.rename(index={"G17": "G16~2"})
    assert "Left out 'CONTROL'" in said(example.check(example.read(tsv(long))), "warning")


def test_absent_rows_are_missing_and_reported(example, said):
    text = tsv(melted(example).drop(index=17))
    example.matrix.iloc[1, 1] = np.nan
    assert "no row for 1 pair" in said(example.check(example.read(text)), "warning")


def test_wide_tables_with_recurring_labels_stay_wide(example):
    wide = example.matrix.T.reset_index(drop=True)
    labels = {"time": np.repeat(["t1", "t2", "t3", "t4"], 4), "subject": list("abcd") * 4}
    study = read_study(pd.concat([pd.DataFrame(labels), wide], axis=1), condition="time")
    assert study.genes == tuple(example.matrix.index)
    screen = example.matrix.T.assign(subject=labels["subject"], gene=labels["time"])
    example.check(example.read(screen.to_csv()))


@pytest.mark.parametrize(
    "form", ["clean", "quotes", "decimal comma, semicolon", "UTF-16", "empty columns"]
)
def test_olinks_wide_export(example, form):
    study = example.check(example.read(FORMS[form](olink(example))))
    assert study.annotations["Uniprot ID"][3] == "P00003"


@pytest.mark.parametrize("word", ["< LOD", "<LLOQ", "> ULOQ", "Filtered", "n.d.", "BLQ", "No Data"])
@pytest.mark.parametrize("layout", [pd.DataFrame, np.transpose])
def test_words_for_a_missing_value(example, said, word, layout):
    example.matrix.iloc[0, :] = example.matrix.iloc[1:20, 3] = example.matrix.iloc[7, 15] = np.nan
    example.matrix.iloc[0, 5] = 1.5
    study = example.check(example.read(layout(example.matrix).to_csv(na_rep=word)))
    assert f"{word!r} for a missing value, in 35 cells" in said(study, "warning")


@pytest.fixture
def levelled(example):
    """With genes at their own levels, as in real studies."""
    random = np.random.default_rng(1)
    values = random.normal(9, 3, (80, 1)) + random.normal(0, 0.5, (80, 16))
    example.matrix = pd.DataFrame(
        values.round(4), [f"G{at}" for at in range(80)], example.matrix.columns
    )
    example.matrix.index.name = "gene"
    return example


@pytest.mark.parametrize(
    "heading",
    [
        "Chr",
        "gene_chr",
        "row m/z",
        "Average Rt(min)",
        "MW [kDa]",
        "# Peptides",
        "NumberPSM",
        "MaxPepProb",
        "ReferenceIntensity",
        "A_vs_B_padj",
        "Detection Pval.1",
    ],
)
def test_numeric_annotations_are_no_samples(levelled, heading):
    study = read_study(levelled.write("m", levelled.matrix.assign(**{heading: range(80)}).to_csv()))
    assert sorted(study.conditions[0].samples) == sorted(levelled.matrix)


def test_an_unknown_annotation_is_pointed_out(levelled, said):
    assert not said(read_study(levelled.write("m", levelled.text)), "warning")
    odd = levelled.matrix.assign(hydropathy=np.random.default_rng(2).random(80))
    assert "'hydropathy'" in said(read_study(levelled.write("m", odd.to_csv())), "warning")


def test_several_quantities_for_each_sample_need_a_layer(levelled):
    both = levelled.matrix.add_suffix("_FPKM").join((levelled.matrix * 2).add_suffix("_read_count"))
    with pytest.raises(InputError, match="--layer, from 'FPKM', 'read_count'"):
        read_study(levelled.write("m", both.to_csv()))
    levelled.check(levelled.read(both.to_csv(), layer="FPKM"))


def test_the_heading_sample_is_judged_by_the_values(levelled):
    for matrix in (levelled.matrix, levelled.matrix.T):
        study = read_study(levelled.write("m", matrix.to_csv(index_label="sample")))
        assert study.genes == tuple(levelled.matrix.index)
    tall = (
        levelled.matrix[:10]
        .sample(50, replace=True, axis=1, random_state=0)
        .T.reset_index(drop=True)
    )
    assert len(read_study(levelled.write("m", tall.to_csv(index_label="sample"))).genes) == 10


@pytest.mark.parametrize("rows", [["stage"], ["sex", "age", "stage"], ["stage", "age", "sex"]])
def test_rows_of_labels_are_a_sheet(example, rows):
    labels = example.sheet.set_index("sample")[rows].T
    path = example.write("m", pd.concat([labels, example.matrix]).to_csv(index_label="Sample"))
    study = example.check(read_study(path, condition="stage"))
    assert list(study.conditions[0].sheet.columns) == rows


def test_a_row_of_numbered_classes_is_no_gene(example):
    labels = pd.DataFrame([[0, 1] * 8], ["Label"], example.matrix.columns, dtype=object)
    path = example.write("m", pd.concat([labels, example.matrix]).to_csv(index_label="Sample"))
    study = read_study(path, condition="Label")
    assert (study.genes, len(study.conditions)) == (tuple(example.matrix.index), 2)


@pytest.mark.parametrize("first", ["#SampleID", "#Sample ID", "sample-id", "#name"])
def test_qiimes_sheets(example, first):
    header, _, rows = example.sheet_text.partition("\n")
    notes = "#q2:types\tcategorical\tcategorical\tnumeric\n#A note\n"
    example.check(example.read(sheet=f"{header.replace('sample', first)}\n{notes}{rows}"))


def test_only_depmaps_default_rows_are_read(example):
    rows = example.matrix.T.rename_axis("ModelID").reset_index()
    rows.insert(1, "IsDefaultEntryForModel", "Yes")
    rows = pd.concat(
        [rows[:2].assign(IsDefaultEntryForModel="No", TP53=0), rows], ignore_index=True
    )
    rows.insert(0, "SequencingID", [f"CDS-{at}" for at in rows.index])
    example.check(example.read(rows.to_csv()))


def test_a_donors_row_serves_each_of_the_tables_own_conditions(example):
    rows = example.matrix.T.assign(stage=example.sheet["stage"].to_numpy())
    donors = [f"d{at // 4 * 2 + at % 2}" for at in range(16)]
    rows.index = [f"{donor}_{stage}" for donor, stage in zip(donors, rows["stage"], strict=True)]
    sheet = pd.DataFrame({"subject": sorted(set(donors)), "sex": list("FM") * 4})
    study = example.read(rows.to_csv(), sheet)
    for condition in study.conditions:
        expected = rows.loc[[f"{donor}_{condition.name}" for donor in condition.samples]]
        np.testing.assert_array_equal(condition.expression, expected.iloc[:, :-1])
        assert condition.sheet.columns["sex"] == tuple("FM") * 4


def test_genes_are_found_by_either_part_of_their_name_and_in_several_files(example, cleaned):
    example.matrix.index = [f"G{at} ({7000 + at})" for at in range(24)]
    lists = [str(example.write(name, text)) for name, text in [("a.txt", "g1\n"), ("b", "7002\n")]]
    dataset = cleaned(example.read(), genes=",".join([*lists, "G3"]))
    assert dataset.genes == ("G1 (7001)", "G2 (7002)", "G3 (7003)")


def test_files_of_one_sample_may_differ_in_versions(counts, said):
    bare = pd.Index([f"ENSG{at:011}" for at in range(24)])
    files = [
        counts.write(
            f"{name}.txt", values.set_axis(bare + f".{at % 2 + 1}").to_csv(sep="\t", header=False)
        )
        for at, (name, values) in enumerate(counts.matrix.items())
    ]
    counts.matrix.index = bare + ".1"
    assert "version suffixes" in said(counts.check(counts.read(files)), "warning")


def test_rows_without_names_are_left_out(example, said):
    study = example.check(example.read(tsv(melted(example)) + "Total\t\t99.5\n\tPé-0\t1.5\n"))
    assert "Left out 2 rows" in said(study, "warning")


def test_replicates_are_numbered_within_their_conditions(example):
    sheet = example.sheet.assign(replicate=example.sheet.groupby("stage").cumcount() + 1)
    long = melted(example).merge(sheet)[["gene", "stage", "replicate", "value"]]
    example.sheet["sample"] = example.matrix.columns = (
        sheet["replicate"].astype(str) + ":" + sheet["stage"]
    )
    example.check(read_study(example.write("long", tsv(long)), condition="stage"))


@pytest.mark.parametrize("files", ["{}.raw", "run {}"])
def test_an_unknown_report_is_not_taken_for_a_matrix(example, files):
    long = melted(example, "Protein", "Source", "MS1").assign(MS2=lambda t: t["MS1"] * 2)
    long["Source"] = long["Source"].map(files.format)
    with pytest.raises(InputError, match=r"long table.*--layer, from 'MS1', 'MS2'"):
        read_study(example.write("long", tsv(long[["Source", "Protein", "MS1", "MS2"]])))


def labelled(example):
    return melted(example).merge(example.sheet[["sample", "stage"]])


@pytest.mark.parametrize("row", [0, -1])
def test_a_slip_in_one_rows_label_makes_no_sample(example, row):
    long = labelled(example)
    sample, stage = long.iloc[row][["sample", "stage"]]
    for harmless in (f" {stage} ", ""):
        long.iloc[row, -1] = harmless
        example.check(read_study(example.write("m", tsv(long)), condition="stage"))
    long.iloc[row, -1] = stage.upper()
    with pytest.raises(InputError, match=f"{sample!r} more than once.*{stage.upper()!r}"):
        read_study(example.write("m", tsv(long)), condition="stage")


def test_a_covariate_of_a_long_table_may_be_spelt_in_two_ways(example):
    long = labelled(example).assign(site="Orléans")
    long.loc[:1, "site"] = ["Orle\N{COMBINING ACUTE ACCENT}ans", " Orléans"]
    study = example.check(read_study(example.write("m", tsv(long)), condition="stage"))
    assert {site for c in study.conditions for site in c.sheet.columns["site"]} == {"Orléans"}


@pytest.mark.parametrize("word", ["<0.1", "> 5000", "≤1e-3", "<\N{NO-BREAK SPACE}LOD"])
@pytest.mark.parametrize(
    "layout", [pd.DataFrame, np.transpose, lambda m: m.melt(ignore_index=False)]
)
def test_a_bound_is_missing(example, said, word, layout):
    example.matrix.iloc[0, :3] = np.nan
    study = example.check(example.read(layout(example.matrix).to_csv(na_rep=word)))
    assert "in 3 cells of matrix.txt. To keep them as low or high" in said(study, "warning")


def test_bounds_may_name_conditions(example):
    table = example.matrix.T.assign(age=["<50", ">=50"] * 8)
    study = read_study(example.write("m", table.to_csv()), condition="age")
    assert [condition.name for condition in study.conditions] == ["<50", ">=50"]
    assert study.genes == tuple(example.matrix.index)


@pytest.mark.parametrize("rows", [["sample", "stage"], ["stage", "sample"]])
def test_labels_above_or_below_the_names_as_pandas_writes_them(example, rows):
    table = example.matrix.set_axis(pd.MultiIndex.from_frame(example.sheet[rows]), axis=1)
    example.check(read_study(example.write("m", table.to_csv()), condition="stage"))


@pytest.mark.parametrize("above", [1, 24])
def test_a_row_of_labels_among_the_genes_is_named(example, above):
    labels = example.sheet.set_index("sample")[["stage"]].T
    table = pd.concat([example.matrix[:above], labels, example.matrix[above:]])
    with pytest.raises(InputError, match=r"row 'stage'.*among the genes.*under the header"):
        read_study(example.write("m", table.to_csv()), condition="stage")


def test_units_under_a_header_without_a_corner_are_no_names(example):
    units = pd.DataFrame("pg/mL", [""], example.matrix.index)
    example.check(example.read(pd.concat([units, example.matrix.T]).to_csv()))


def test_names_may_follow_the_numbers(example):
    table = example.matrix.T.reset_index(drop=True).join(example.sheet[["sample", "stage", "sex"]])
    table["index"] = range(len(table))
    example.check(read_study(example.write("m", tsv(table)), condition="stage"))
    example.check(example.read(tsv(table)))


@pytest.mark.parametrize("slip", ["DAY2", "day2."])
def test_a_label_that_is_nearly_another_gets_a_warning(example, said, slip):
    example.sheet.loc[2, "stage"] = slip
    first, second = sorted([slip, "day2"])
    assert f"{first!r}, {second!r}, which count as different" in said(example.read(), "warning")
