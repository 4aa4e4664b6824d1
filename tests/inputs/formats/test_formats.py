"""Each format gives the clean file's study."""

import datetime
import gzip

import anndata
import numpy as np
import openpyxl
import pandas as pd
import pytest
from scipy import sparse

from fbia_dask.errors import InputError
from fbia_dask.inputs.assembly.load import read_study


def geo(example, table=None):
    def line(label, cells):
        return "\t".join([f"!Sample_{label}", *(f'"{cell}"' for cell in cells)]) + "\n"

    first = ["sex: " + sex for sex in example.sheet["sex"]]
    second = ["stage: " + stage for stage in example.sheet["stage"]]
    first[0], second[0] = second[0], ""  # the first sample has no sex
    table = example.text.replace("gene", "ID_REF") if table is None else table
    return (
        '!Series_title\t"A study"\n\n'
        + line("geo_accession", example.sheet["sample"])
        + line("characteristics_ch1", first)
        + line("characteristics_ch1", second)
        + f"!series_matrix_table_begin\n{table}!series_matrix_table_end\n"
    )


def test_geo_is_its_own_sheet(example):
    study = example.check(example.read(gzip.compress(geo(example).encode()), samples=None))
    day10 = study.conditions[1]
    sexes = dict(zip(day10.samples, day10.sheet.columns["sex"], strict=True))
    assert (sexes["Pé-0"], sexes["01001"]) == ("", "F")


def test_empty_geo_table_is_explained_and_serves_as_a_sheet(example):
    empty = geo(example, "ID_REF\t" + "\t".join(example.matrix) + "\n")
    with pytest.raises(InputError, match=r"table is empty.*supplementary.*--samples"):
        example.read(empty, samples=None)
    example.check(example.read(sheet=empty))


def test_geo_cut_at_a_line_end(example):
    with pytest.raises(InputError, match="cut short"):
        example.read(geo(example).partition("G9")[0])


def test_gct_1_2(example):
    table = example.matrix.assign(Description=range(24)).set_index("Description", append=True)
    text = "#1.2\n24\t16\n" + table.rename_axis(["Name", "Description"]).to_csv(sep="\t")
    example.check(example.read(text))
    with pytest.raises(InputError, match="declares 24 genes and 16 samples, but holds 15 and 16"):
        example.read(text.partition("G9")[0])


def test_gct_1_3_is_its_own_sheet(example):
    table = example.matrix.assign(hit=1, dose=0.5).set_index(["hit", "dose"], append=True)
    header, rows = table.to_csv(sep="\t").split("\n", 1)
    stages = "\t".join(["stage", "na", "na", *example.sheet["stage"]])
    example.check(example.read(f"#1.3\n24\t16\t2\t1\n{header}\n{stages}\n{rows}", samples=None))


@pytest.mark.parametrize(
    "path",
    [
        "bams/{}.bam",
        "/data/run 1/{}.sorted.bam",
        "star/{}_Aligned.sortedByCoord.out.bam",
        "star/{}/Aligned.out.bam",
        "C:\\reads\\{}.markdup.sorted.bam",
    ],
)
def test_featurecounts(example, said, path):
    example.matrix = (example.matrix.abs() * 50).round().astype(int)
    places = {"Chr": ["1", "1;1"], "Start": ["5", "5;9"], "End": "7", "Strand": "+", "Length": 900}
    table = pd.DataFrame({k: np.resize(v, 24) for k, v in places.items()}, example.matrix.index)
    table = table.join(example.matrix.rename(columns=path.format)).rename_axis("Geneid")
    text = '# Program:featureCounts v2.0.1; Command:"featureCounts" "-a"\n' + table.to_csv(sep="\t")
    assert "'Length'" in said(example.check(example.read(text)), "info")
    assert len(read_study(example.write("m", text)).conditions[0].samples) == 16


@pytest.mark.parametrize("rows", [["__no_feature", "__ambiguous"], ["N_unmapped", "N_noFeature"]])
def test_summary_rows_are_no_genes_and_no_part_of_library_sizes(example, cleaned, said, rows):
    example.matrix = (example.matrix.abs() * 50).round().astype(int)
    summaries = pd.DataFrame(10**6, rows, example.matrix.columns)
    study = example.check(example.read(pd.concat([summaries, example.matrix]).to_csv()))
    assert rows[0] in said(study, "info")
    totals = (2 ** cleaned(study).conditions[0].expression - 1).sum(axis=1)
    np.testing.assert_allclose(totals, 1e6)


@pytest.mark.parametrize("header", [False, ["count"]])
def test_htseq_files_of_one_sample_each(example, header):
    example.matrix = (example.matrix.abs() * 50).round().astype(int)
    files = [
        example.write(f"{name}.counts", counts.to_csv(sep="\t", header=header) + "__ambiguous\t9\n")
        for name, counts in example.matrix.items()
    ]
    example.check(example.read(files))


def test_stars_three_strands_are_not_three_samples(example):
    with pytest.raises(InputError, match="Each file is one sample"):
        read_study(example.write("m", "N_unmapped\t9\t9\t9\nA\t5\t0\t5\nB\t7\t1\t6\n"))


def test_xlsx(example, said):
    path = example.folder / "book.xlsx"
    with pd.ExcelWriter(path) as book:
        book.book.create_sheet("About")["A1"] = "See the next worksheet."
        example.matrix.to_excel(book, sheet_name="Values", startrow=2, startcol=1)
        book.sheets["Values"]["A1"] = "Table S1"
        example.sheet.to_excel(book, sheet_name="Samples", index=False)
    study = example.check(example.read(path, samples=f"{path}#samples"))
    assert "worksheet 'Values' of book.xlsx. For another, write 'book.xlsx#" in said(
        study, "warning"
    )
    with pytest.raises(
        InputError, match=r"no worksheet 'x'\. Use one of 'About', 'Values', 'Samples'"
    ):
        example.read(path, samples=f"{path}#x")
    with pytest.raises(InputError, match="cut short or damaged"):
        example.read(path.read_bytes()[:2000])


def test_xlsx_dates_are_reported_not_repaired(example, said):
    example.matrix.to_excel(path := example.folder / "book.xlsx")
    book = openpyxl.load_workbook(path)
    book.active["A2"] = datetime.datetime(2024, 3, 1)
    book.save(path)
    study = example.read(path)
    assert study.genes[0] == "2024-03-01"
    assert "1 gene name into dates" in said(study, "warning")


@pytest.mark.parametrize(
    "shape", [lambda m: m, lambda m: m.reset_index(), lambda m: m.T, lambda m: m.T.reset_index()]
)
def test_parquet_and_dataframes(example, shape):
    frame = shape(example.matrix)
    frame.to_parquet(matrix := example.folder / "m.parquet")
    example.sheet.to_parquet(sheet := example.folder / "s.parquet")
    example.check(example.read(matrix, sheet))
    example.check(example.read(frame, example.sheet))
    example.check(example.read(frame, example.sheet.set_index("sample")[::-1]))


@pytest.mark.parametrize("stored", [np.array, sparse.csr_matrix, sparse.csc_array])
@pytest.mark.parametrize("kept", ["in memory", "file", "backed"])
def test_anndata(example, stored, kept):
    values = example.matrix.T.to_numpy()
    data = anndata.AnnData(
        stored(values),
        obs=example.sheet.set_index("sample"),
        var=example.matrix[[]],
        layers={"doubled": stored(2 * values)},
    )
    data.raw = data
    if kept != "in memory":
        data.write_h5ad(path := example.folder / "m.h5ad")
        data = path if kept == "file" else anndata.read_h5ad(path, backed="r")
    example.check(read_study(data, condition="stage"))
    example.check(read_study(data, condition="stage", layer="raw"))
    example.matrix *= 2
    example.check(read_study(data, condition="stage", layer="doubled"))
    with pytest.raises(InputError, match=r"no layer 'counts'.*'doubled'"):
        read_study(data, layer="counts")


def test_unreadable_paths(example):
    with pytest.raises(InputError, match=r"Cannot read .*No such file"):
        read_study(example.folder / "none")
    with pytest.raises(InputError, match="no file of expression in the directory"):
        read_study(example.folder)
    for start in (b"PAR1", b"\x89HDF"):
        with pytest.raises(InputError, match="cut short or damaged"):
            example.read(start + bytes(100))


@pytest.mark.parametrize(
    ("name", "as_pandas_reads"),
    [
        ("GSE19161_series_matrix.txt.gz", lambda read: read(comment="!")),
        ("modzs_n25x50.gct", lambda read: read(skiprows=[0, 1, 3]).iloc[:, 5:]),
        ("cervical.txt", lambda read: read()),
        ("counts_import.txt", lambda read: read()),
    ],
)
def test_real_files(shared_data, name, as_pandas_reads):
    path = shared_data / "formats" / name
    expected = as_pandas_reads(lambda **how: pd.read_csv(path, sep="\t", index_col=0, **how))
    (condition,) = (study := read_study(path)).conditions
    assert study.genes == tuple(expected.index)
    assert sorted(condition.samples) == sorted(expected.columns)
    np.testing.assert_allclose(condition.expression, expected[list(condition.samples)].T, 1e-14)


@pytest.mark.parametrize(
    ("name", "options", "n_genes", "n_conditions", "first"),
    [
        ("leukaemia", {"condition": "stage", "order": "B1,B2,B3,B4"}, 12625, 4, "B1 (n=19)"),
        ("interferon", {"condition": "time", "group": "condition"}, 76, 14, "good:0 (n=33)"),
        ("tcell", {"condition": "time"}, 58, 10, "0 (n=44)"),
        ("sachs", {"condition": "condition"}, 11, 9, "b2camp (n=707)"),
    ],
)
def test_real_studies(shared_data, cleaned, said, name, options, n_genes, n_conditions, first):
    folder = shared_data / name
    dataset = cleaned(
        read_study(folder / "expression.tsv.gz", samples=folder / "samples.tsv", **options)
    )
    assert (len(dataset.genes), len(dataset.conditions)) == (n_genes, n_conditions)
    heading = "Conditions" if name == "sachs" else "Conditions, in order"
    assert said(dataset, "info").startswith(f"{heading}: {first}")
