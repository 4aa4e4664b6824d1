"""Text files as people save them give the clean file's study, or a message with the cause."""

import bz2
import gzip
import io
import lzma
import re
import subprocess
import sys
import tracemalloc
import zipfile

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fbia_dask.errors import InputError
from fbia_dask.inputs import size_limits
from fbia_dask.inputs.assembly.load import read_study
from fbia_dask.inputs.cleaning.gene_list import listed_genes
from fbia_dask.inputs.formats import delimited, textfile


def each_line(change):
    return lambda text: "".join(change(line) + "\n" for line in text.splitlines())


def each_cell(change, delimiter="\t"):
    return each_line(lambda line: delimiter.join(map(change, line.split("\t"))))


def in_header(change):
    return lambda text: change(text.partition("\n")[0]) + "\n" + text.partition("\n")[2]


def after_line(number, line):
    return lambda text: "\n".join(np.insert(np.array(text.split("\n"), object), number, line))


def padded(line):
    return lambda text: line + "\t" * text.partition("\n")[0].count("\t")


def zipped(text):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        archive.writestr("data/table.tsv", text)
        archive.writestr("__MACOSX/._table.tsv", "resource fork")
    return buffer.getvalue()


def as_r_writes(delimiter):
    def save(text):
        quoted = each_cell(lambda c: c if "." in c else f'"{c}"', delimiter)(text)
        return quoted.split(delimiter, 1)[1]

    return save


FORMS = {
    "clean": str,
    "comma": each_cell(str, ","),
    "comma and space": each_cell(str, ", "),
    "semicolon": each_cell(str, ";"),
    "bar": each_cell(str, "|"),
    "space": each_cell(str, " "),
    "aligned with spaces": each_cell(lambda cell: cell.rjust(9), " "),
    "decimal comma, semicolon": each_cell(lambda cell: cell.replace(".", ","), ";"),
    "decimal comma, tab": lambda text: text.replace(".", ","),
    "decimal comma, space": each_cell(lambda cell: cell.replace(".", ","), " "),
    "decimal comma, quoted": each_cell(lambda cell: '"' + cell.replace(".", ",") + '"', ","),
    "typographic minus": lambda text: text.replace("\t-", "\t\N{MINUS SIGN}"),
    "BOM": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "UTF-16BE without BOM": lambda text: text.encode("utf-16-be"),
    "UTF-32": lambda text: text.encode("utf-32"),
    "Windows-1252": lambda text: text.encode("cp1252"),
    "CRLF": lambda text: text.replace("\n", "\r\n"),
    "CR": lambda text: text.replace("\n", "\r"),
    "CRCRLF": lambda text: text.replace("\n", "\r\r\n"),
    "no last line end": str.rstrip,
    "quotes": each_cell('"{}"'.format, ","),
    "stray spaces": each_cell(" {}  ".format),
    "title": lambda text: "Liver study, exported 2024-01-02\n\n" + text,
    "title, comma": lambda text: "Liver study, second batch\n" + text.replace("\t", ","),
    "padded title": lambda text: padded("Liver\tv2")(text)[:-1] + "\n" + text,
    "comments": lambda text: "# made by a script\n#\n" + after_line(4, "# checked")(text),
    "commented row": lambda text: text + "#" + text.splitlines()[1] + "\n",
    "commented header": lambda text: "# a note\n#" + text,
    "footer": lambda text: text + "\nSource: our laboratory\n",
    "Excel's sep line": lambda text: "sep=;\n" + text.replace("\t", ";"),
    "empty lines": lambda text: "\n\n" + after_line(3, "  ")(text) + "\n\n",
    "empty rows": lambda text: after_line(3, padded("")(text))(text) + padded("")(text) + "\n",
    "empty columns": each_line("\t{}\t\t".format),
    "rows end in a tab": lambda text: text.replace("\n", "\t\n").replace("\t\n", "\n", 1),
    "header ends in a tab": in_header("{}\t".format),
    "upper-case header": in_header(str.upper),
    "empty corner": lambda text: text[text.index("\t") :],
    "R, tab": as_r_writes("\t"),
    "R, space": as_r_writes(" "),
    "row numbers": lambda text: "".join(
        f"{row or ''}\t{line}\n" for row, line in enumerate(text.splitlines())
    ),
    "columns reversed": each_line(lambda line: "\t".join(line.split("\t")[::-1])),
    "gzip": lambda text: gzip.compress(text.encode()),
    "bzip2": lambda text: bz2.compress(text.encode()),
    "xz": lambda text: lzma.compress(text.encode()),
    "zstd": lambda text: pa.compress(text.encode(), "zstd", asbytes=True),
    "zip": zipped,
}


@pytest.mark.parametrize("form", FORMS)
def test_matrix(example, form):
    example.check(example.read(FORMS[form](example.text)))


@pytest.fixture
def in_pieces(monkeypatch):
    monkeypatch.setattr(delimited, "_PIECE_BYTES", 1)
    monkeypatch.setattr(delimited, "_PIECE_ROWS", 2)


@pytest.mark.usefixtures("in_pieces")
@pytest.mark.parametrize("form", FORMS)
def test_matrix_parsed_in_pieces(example, form):
    example.check(example.read(FORMS[form](example.text)))


@pytest.mark.usefixtures("in_pieces")
def test_a_late_piece_may_hold_a_gap_or_a_mistake(example):
    rows = ["gene\ta\tb\tc", *(f"g{row}\t{row}.5\t1.25\t2" for row in range(300))]
    rows[280] = "late\t1.5\tNA\t3"
    (condition,) = read_study(example.write("m", "\n".join(rows))).conditions
    np.testing.assert_array_equal(condition.expression[:, 279], [1.5, np.nan, 3])
    assert condition.expression[0, 280:].tolist() == [row + 0.5 for row in range(280, 300)]
    with pytest.raises(InputError, match="'1x' in row 'late', column 'b'"):
        read_study(example.write("m", "\n".join(rows).replace("NA", "1x")))


@pytest.mark.parametrize("form", FORMS)
def test_matrix_without_a_sheet(example, form):
    (condition,) = (study := read_study(example.write("m", FORMS[form](example.text)))).conditions
    assert study.genes == tuple(example.matrix.index)
    expected = example.matrix.rename(columns=str.upper)[list(map(str.upper, condition.samples))]
    assert expected.shape == example.matrix.shape
    np.testing.assert_array_equal(condition.expression, expected.T)


@pytest.mark.parametrize("form", FORMS)
def test_sheet(example, cleaned, form):
    study = example.check(example.read(sheet=FORMS[form](example.sheet_text)))
    found, expected = (cleaned(s, covariates="age, Sex") for s in (study, example.read()))
    for ours, theirs in zip(found.conditions, expected.conditions, strict=True):
        assert ours.covariates.shape == (8, 2)
        np.testing.assert_array_equal(ours.covariates, theirs.covariates)


@pytest.mark.parametrize("form", sorted(set(FORMS) - {"R, tab", "R, space", "commented header"}))
def test_gene_list(example, cleaned, form):
    text = "gene\tp\nCafé\t0.5\nG3\t0.25\nNA\t0.125\n007\t0.5\n"
    path = example.write("genes", FORMS[form](text))
    assert cleaned(example.read(), genes=path).genes == ("NA", "007", "Café", "G3")


@pytest.mark.parametrize(
    "text", ["TP53\nG3\n", "TP53, G3", "tp53 g3", "Symbol\r\n TP53 \r\n\r\nG3", "TP53;G3;TP53"]
)
def test_plain_gene_list(example, cleaned, said, text):
    dataset = cleaned(example.read(), genes=example.write("genes", text))
    assert dataset.genes == ("TP53", "G3")
    assert "--genes" not in said(dataset, "warning")


def test_a_guessed_code_page_is_reported_and_can_be_stated(example, said):
    text = example.text.replace("Café", "Łódź").encode("cp1250").replace(b"\x9f", b"z")
    assert re.search("Windows-1252.*'Pé'.*--encoding", said(example.read(text), "warning"))
    stated = example.read(text, encoding="cp1250")
    assert "Łódz" in stated.genes
    assert not said(stated, "warning")


@pytest.mark.parametrize(("form", "decimal"), [("{:,.1f}", "auto"), ("{:,.0f}", "point")])
@pytest.mark.parametrize("german", [False, True])
def test_thousands(example, form, decimal, german):
    example.matrix = (example.matrix * 100).round()
    text = example.matrix.map(form.format).to_csv(sep=";")
    if german:
        text, decimal = text.translate(str.maketrans(".,", ",.")), decimal.replace("point", "comma")
    example.check(example.read(text, decimal=decimal))
    if decimal != "auto":
        with pytest.raises(InputError, match=r"may mark decimals or thousands.*--decimal"):
            example.read(text)


@pytest.mark.parametrize(
    "cell", ["1.2.3", "~0.1", "<0.1x", "#DIV/0!", "1,234", "1_000", "0x1F", "TRUE"]
)
@pytest.mark.parametrize("gene", ["TP53", "G9"])
@pytest.mark.parametrize("sheet", [{}, {"samples": None, "condition": None}])
def test_a_bad_cell_is_named(example, cell, gene, sheet):
    matrix = example.matrix.astype(object)
    matrix.loc[gene, "01005"] = cell
    with pytest.raises(InputError, match=re.escape(f"{cell!r} in row {gene!r}, column '01005'")):
        example.read(matrix.to_csv(sep="\t"), **sheet)


@pytest.mark.parametrize("cell", ["", "NA", "nan", "#N/A", "null", " NA "])
def test_missing_cells(example, cell):
    example.matrix.iloc[[0, 7], [0, 15]] = np.nan
    example.check(example.read(example.matrix.to_csv(na_rep=cell)))


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: text[:-30], "Line 25 .* 'G17'.* instead of 17.*cut short"),
        (lambda text: text[: text.rindex("G17") + 2], "Line 25 .*cut short"),
        (lambda text: re.sub(r"G3\t[^\t]*", "G3", text), "Line 11 .* has 16 cells instead of 17"),
        (lambda text: text.replace("G3\t", "G3\t1\t"), "Line 11 .* has 18 cells"),
        (lambda text: text.replace("\t01005", ""), "header on line 1 .* 16 cells"),
        (lambda text: gzip.compress(text.encode())[:-40], "cut short or damaged"),
        (lambda text: text.encode().replace(b"G3", b"G\xff"), "Line 11 .* not valid utf-8"),
        (lambda text: text.partition("\n")[0], "holds no table"),
        (lambda text: "\n", "is empty"),
        (lambda text: "<!DOCTYPE html>\n<p>Sign in</p>", "web page"),
        (lambda text: gzip.compress(b"X\n\0\0\0\3\0\4\3\1" + bytes(range(200))), "write.table"),
    ],
)
def test_damaged_matrix(example, damage, message):
    with pytest.raises(InputError, match=message):
        example.read(damage(example.text))


def test_stray_quotes_swallow_no_gene(example):
    genes = example.read(example.text.replace("G3\t", '"G3\t').replace("G6\t", 'G6"\t')).genes
    assert [gene.strip('"') for gene in genes] == list(example.matrix.index)


def test_cells_with_separators_quotes_and_line_breaks(example):
    notes = ['5" probe, old', "two\nlines", "a;b\tc"] * 8
    matrix = example.matrix.assign(note=notes).set_index("note", append=True)
    sheet = example.sheet.assign(note=notes[:16])
    example.check(example.read(matrix.to_csv(), sheet.to_csv(index=False)))


def test_numbers_in_the_first_line(example):
    counts = "A\t5\t17\t9\nB\t0\t3\t12\nC\t7\t7\t1\n"
    with pytest.raises(InputError, match="may be a header or the counts of 'A'"):
        read_study(example.write("m", counts))
    assert read_study(example.write("m", "gene" + counts[1:])).genes == ("B", "C")
    assert read_study(example.write("m", counts.replace("\t5", "\t5.5"))).genes == ("A", "B", "C")


@given(st.lists(st.floats(-1e99, 1e99), min_size=12, max_size=12), st.sampled_from("\t,; "))
def test_values_are_read_to_the_last_bit(tmp_path_factory, values, delimiter):
    values = np.reshape(values, (4, 3))
    rows = [["gene", *"abc"], *([f"g{i}", *map(repr, v)] for i, v in enumerate(values.tolist()))]
    path = tmp_path_factory.mktemp("bits") / "m"
    path.write_text("\n".join(map(delimiter.join, rows)))
    np.testing.assert_array_equal(read_study(path).conditions[0].expression, values.T)


@pytest.mark.parametrize(
    ("limit", "value", "message"),
    [
        ("MAX_VALUES", 100, "24 × 17 values; the limit is 100"),
        ("MAX_COLUMNS", 10, "17 columns; the limit is 10"),
        ("MAX_TEXT_BYTES", 2000, "GiB of text"),
    ],
)
def test_limits(example, monkeypatch, limit, value, message):
    monkeypatch.setattr(size_limits, limit, value)
    with pytest.raises(InputError, match=message):
        example.read(gzip.compress(example.text.encode()))


def test_reading_text_imports_neither_pandas_nor_scipy(example):
    script = """if True:
        import sys
        from fbia_dask.inputs.cleaning.clean import Cleaning, clean
        from fbia_dask.inputs.assembly.load import read_study
        before = set(sys.modules)
        study = read_study(sys.argv[1], samples=sys.argv[2], condition="stage")
        clean(study, Cleaning(covariates="age"), prior="temporal")
        print(*sorted({"pandas", "scipy", "pyarrow.csv"} & set(sys.modules) - before))
    """
    files = example.write("m", example.text), example.write("s", example.sheet_text)
    done = subprocess.run([sys.executable, "-c", script, *files], capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (0, "pyarrow.csv\n"), done.stderr


@pytest.mark.parametrize("form", ["clean", "quotes", "R, space", "decimal comma, semicolon"])
def test_a_slip_of_the_hand_is_refused_or_changes_little(example, form):
    """One character typed or deleted may change a value, a row's name or a column's, no more."""
    random = np.random.default_rng(0)
    text, refused = FORMS[form](example.text), 0
    for _ in range(100):
        at = random.integers(len(text) if random.random() < 0.7 else 300)
        slip = random.choice(["", "", "\t", "\n", '"', ",", ";", " ", "#", "x"])
        try:
            study = example.read(text[:at] + slip + text[at + (not slip) :])
        except InputError:
            refused += 1
            continue
        rows = [row for row, gene in enumerate(study.genes) if gene in example.matrix.index]
        expected = example.matrix.loc[[study.genes[row] for row in rows]]
        changed = [expected[list(c.samples)] != c.expression[:, rows].T for c in study.conditions]
        assert len(rows) >= 23
        assert np.hstack(changed).shape[1] == 16
        assert np.hstack(changed).sum() <= 1
    assert 0 < refused < 100


def test_text_past_the_limit_is_measured_without_being_kept(example, monkeypatch):
    monkeypatch.setattr(textfile, "_PIECE", 2**16)
    monkeypatch.setattr(textfile, "_KEPT_UNMEASURED", 1000)
    monkeypatch.setattr(size_limits, "MAX_TEXT_BYTES", 2**24)
    example.check(example.read(gzip.compress(example.text.encode())))
    path = example.write("large", gzip.compress(b"0\t" * 2**19) * 17)
    tracemalloc.start()
    with pytest.raises(InputError, match="GiB of text"):
        read_study(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2**22


def test_listed_symbols_are_found_in_an_annotation(example):
    symbols = ["A;B", *(f"s{i}" for i in range(23))]
    study = example.read(example.matrix.assign(symbol=symbols, biotype="coding").to_csv())
    kept = listed_genes(["b", "S2", "G0", "coding"], study.genes, notices := [], study.annotations)
    assert np.flatnonzero(kept).tolist() == [0, 3, 6]
    assert "2 names of --genes in the column 'symbol'" in notices[0].text
