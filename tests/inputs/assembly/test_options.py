"""Every reading option against every format: it acts, or is refused, or is said to do nothing."""

import anndata
import pytest

from fbia_dask.errors import InputError
from fbia_dask.inputs.assembly.load import read_study
from fbia_dask.options.declare import flag_name
from fbia_dask.options.reading import Reading
from tests.inputs import writers


def saved(example, name, save):
    save(path := example.folder / name)
    return path


def as_anndata(example):
    return anndata.AnnData(example.matrix.T * 1.0)


def with_accent(example, text):
    """Each code page reads the é of Café otherwise."""
    return example.write("m", text.encode("cp1252"))


def series(write):
    return lambda e: [e.write(name, write(c).encode("cp1252")) for name, c in e.matrix.items()]


FORMATS = {
    "text": lambda e: with_accent(e, e.text),
    "GCT": lambda e: with_accent(e, "#1.3\n24\t16\t0\t0\n" + e.text),
    "GEO": lambda e: with_accent(
        e,
        "\t".join(["!Sample_geo_accession", *e.matrix])
        + f"\n!series_matrix_table_begin\n{e.text}!series_matrix_table_end\n",
    ),
    "MaxQuant": lambda e: with_accent(e, writers.maxquant(e.matrix)),
    "salmon": series(writers.salmon),
    "STAR": series(writers.star),
    "HTSeq": series(writers.htseq),
    "xlsx": lambda e: saved(e, "m.xlsx", e.matrix.to_excel),
    "Parquet": lambda e: saved(e, "m.parquet", e.matrix.to_parquet),
    "h5ad": lambda e: saved(e, "m.h5ad", as_anndata(e).write_h5ad),
    "loom": lambda e: writers.loom(e.folder / "m.loom", e.matrix),
    "10x h5": lambda e: writers.tenx_h5(e.folder / "m.h5", e.matrix),
    "10x folder": lambda e: writers.tenx_folder(e, e.matrix).parent,
    "AnnData": as_anndata,
    "DataFrame": lambda e: e.matrix,
    "array": lambda e: e.matrix.T.to_numpy(),
}


def content(study):
    return study.genes, [(c.name, c.samples, c.expression.tolist()) for c in study.conditions]


@pytest.mark.parametrize("form", FORMATS)
def test_no_option_is_ignored_in_silence(counts, form):
    counts.matrix = counts.matrix / 8 + 0.0001
    data = FORMATS[form](counts)
    usual = {"samples": counts.sheet, "condition": "stage"}
    tried = {
        "samples": [counts.sheet.assign(stage=counts.sheet["sex"])],
        "condition": ["sex"],
        "order": ["day10"],
        "group": ["sex"],
        "baseline": ["F:day2"],
        "orientation": ["genes-in-rows" if form == "array" else "samples-in-rows"],
        "gene_column": ["absent", "gene_name"],
        "layer": ["absent", "TPM", "spliced"],
        "strand": ["forward"],
        "tx2gene": [counts.write("map", "G1\tA\nG2\tA\n")],
        "decimal": ["comma"],
        "encoding": ["cp1251"],
    }
    assert list(tried) == Reading.names()
    before = content(read_study(data, **usual))
    for option, values in tried.items():
        for value in values:
            try:
                study = read_study(data, **usual | {option: value})
            except InputError:
                continue
            told = any(flag_name(option) in notice.text for notice in study.notices)
            assert told or content(study) != before, (option, value)


def test_the_decimal_mark_is_for_text_and_leaves_a_worksheets_numbers(example):
    example.check(example.read(saved(example, "m.xlsx", example.matrix.to_excel), decimal="comma"))
    as_text = example.matrix.map(lambda value: str(value).replace(".", ","))
    example.check(example.read(as_text, decimal="comma"))
