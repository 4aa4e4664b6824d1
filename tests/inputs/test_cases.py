"""Each folder of tests/data/cases: its `cmd` gives what is `expected`, with the values that
pandas, scipy, h5py or the format's own library reads."""

import re
import runpy
import shlex
import time
import tracemalloc
from pathlib import Path

import anndata
import h5py
import numpy as np
import pandas as pd
import pytest
from scipy import io

from fbia_dask.cli.flags import given
from fbia_dask.cli.main import fbia
from fbia_dask.errors import InputError
from fbia_dask.inputs import size_limits
from fbia_dask.inputs.assembly.load import as_study
from fbia_dask.inputs.cleaning.clean import clean
from fbia_dask.options.cleaning import Cleaning
from fbia_dask.options.reading import Reading

FOLDER = Path(__file__).parents[1] / "data" / "cases"


def table(name, index=0, **how):
    how = {"sep": "," if name.endswith("csv") else "\t"} | how
    return lambda case: pd.read_csv(case / name, index_col=index, **how)


def each_file(path, column, **how):
    return lambda case: pd.DataFrame(
        {
            sample: table(path.format(sample), **how)(case)[column].filter(like="XGEN")
            for sample in pd.read_csv(case / "samples.csv")["sample"]
        }
    )


def tenx(case):
    genes, cells = (
        table(f"mtx/{name}.tsv.gz", header=None)(case).index for name in ("features", "barcodes")
    )
    return pd.DataFrame(io.mmread(case / "mtx/matrix.mtx.gz").toarray(), genes, cells)


def loom(case):
    with h5py.File(case / "cells.loom") as file:
        names = (file[name].asstr()[:] for name in ("row_attrs/Gene", "col_attrs/CellID"))
        return pd.DataFrame(file["matrix"][:], *names)


def h5ad(case):
    data = anndata.read_h5ad(case / "cells.h5ad")
    return data.to_df().T.set_axis(data.var["feature_name"])


def proteins(case):
    whole = table("proteinGroups.txt")(case)[2:].filter(like="LFQ")
    return whole.join(whole.rename(columns=lambda name: name.split()[-1]))


def then(read, change):
    return lambda case: change(read(case))


def side_by_side(*names):
    def read(case):
        parts = [table(name)(case).rename(index=lambda gene: gene.split(".")[0]) for name in names]
        return pd.concat(parts, axis=1)

    return read


def donors(case):
    """By condition, as both name a sample after its donor."""
    tissues = {name: table(f"{name}.tsv")(case) for name in ("liver", "lung")}
    return {name: each.rename(columns=lambda sample: sample[:9]) for name, each in tissues.items()}


def renamed(read, pattern):
    return then(
        read, lambda t: t.filter(regex=pattern).rename(columns=lambda c: re.search(pattern, c)[1])
    )


def pivot(name, genes, samples, values):
    return then(
        table(name, None), lambda t: t.pivot_table(values, genes, samples, "first", sort=False)
    )


def mudata(case):
    return pytest.importorskip("mudata").read_h5mu(case / "cells.h5mu")["rna"].to_df().T


EXPR, COUNTS = table("expr.tsv"), table("counts.tsv")
READ = {
    # The independent reading; then the genes and each condition's samples once it is cleaned.
    "10x-dir": (tenx, None),
    "10x-mtx": (tenx, None),
    "accent-two-spellings": (table("expr.csv"), (40, 20, 20)),
    "anndata-zarr": (lambda case: anndata.read_zarr(case / "cells.zarr").to_df().T, (40, 60, 60)),
    "annotation-chromosome": (table("gene_count.xls"), (60, 40)),
    "annotation-detection-pval": (table("probe_profile.txt"), (60, 40)),
    "cls-sheet": (EXPR, None),
    "covariate-thousands": (EXPR, None),
    "depmap-model-column": (
        then(table("expr.csv", "ModelID"), lambda t: t.iloc[:, 3:].T),
        (60, 30, 30),
    ),
    "dexseq-summary-rows": (table("counts.tsv", nrows=120), None),
    "diann-six-digits": (renamed(table("report.pg_matrix.tsv"), r"(s\d\d)"), (300, 20, 20)),
    "donor-sheet-two-tissues": (donors, (60, 30, 30)),
    "ensembl-versions-differ": (side_by_side("studyA.tsv", "studyB.tsv"), (60, 20, 20)),
    "estimated-counts": (table("salmon.merged.gene_counts.tsv"), None),
    "floor-log-offset": (EXPR, (136, 20, 20)),
    "fragpipe-contaminants": (
        renamed(table("combined_protein.tsv", skiprows=range(1, 5)), r"(s\d\d) MaxLFQ"),
        (56, 20, 20),
    ),
    "gct-id-column": (table("tpm.gct", "Name", skiprows=2), None),
    "genes-by-symbol": (COUNTS, (5, 16, 16)),
    "h5ad-gene-column": (h5ad, None),
    "long-diann-report": (pivot("report.tsv", "Protein.Group", "Run", "PG.MaxLFQ"), (20, 12)),
    "long-table": (pivot("long.csv", "gene", "sample", "value"), (60, 20, 20)),
    "loom": (loom, None),
    "maxquant-names": (proteins, None),
    "maxquant-unlisted-column": (proteins, None),
    "maxquant-zeros": (proteins, None),
    "missing-below-lod": (then(table("conc.csv", na_values="< LOD"), np.transpose), (51, 20, 20)),
    "mixed-log-and-fpkm": (side_by_side("array.tsv", "fpkm.tsv"), (150, 40, 40)),
    "mudata-h5mu": (mudata, (40, 60, 60)),
    "olink-wide": (
        then(table("npx.csv", sep=";", skiprows=[0, 1, 2, 4, 5, 6], nrows=40), lambda t: t.T[:30]),
        (30, 20, 20),
    ),
    "orientation-metaboanalyst": (table("peaks.csv", skiprows=[1]), (60, 20, 20)),
    "orientation-xena": (table("HiSeqV2"), (200, 40)),
    "qiime-comment-row": (EXPR, (60, 20, 20)),
    "r-rds": (table("as-r-reads-it.tsv"), (60, 20, 20)),
    "repeated-covariates": (EXPR, (60, 20, 20)),
    "rsem": (each_file("{}.genes.results", "expected_count"), None),
    "salmon-quant": (each_file("{}/quant.sf", "NumReads"), None),
    "second-header-row": (table("expr.txt", skiprows=[1]), None),
    "sheet-row-per-lane": (COUNTS, None),
    "sheet-superset": (table("reads.gct", skiprows=2), None),
    "star-cut": (each_file("{}_ReadsPerGene.out.tab", 1, header=None), None),
    "tcga-barcodes": (renamed(EXPR, r"^(.{12})"), None),
}
SAID = {
    "covariate-thousands": r"reads \(numeric\)",
    "diann-six-digits": r"intensities.*Applied log2\(x\)",
    "ensembl-versions-differ": "version suffixes",
    "estimated-counts": "estimated counts.*Applied log-CPM",
    "floor-log-offset": "-3.3219.*not detected",
    "maxquant-zeros": "REV__Z1.*zeros among large intensities.*count as missing",
    "missing-below-lod": "'< LOD' for a missing value, in 9 cells",
    "mixed-log-and-fpkm": "scales differ.*40 of 40 samples of 'array'",
    "repeated-covariates": "Adjusting for sex .*, batch",
    "sheet-superset": "The matrix lacks",
}
REFUSED = {"gdc-star-no-sheet": "Each file is one sample", "geo-gds-soft": "SOFT.*series matrix"}


def prepared(case):
    """The study of the case's first fbia command, as it is read and as it is cleaned."""
    name, *words = shlex.split(re.search("fbia ([^&]*)", (case / "cmd").read_text())[1])
    words = [str(each) for word in words for each in sorted(Path().glob(word)) or [word]]
    options = given(fbia.get_command(None, name).make_context(name, words).params)
    study = as_study(list(options["files"]), Reading.pick(options))
    return study, clean(study, Cleaning.pick(options), prior="temporal")


def check_values(study, expected):
    for condition in study.conditions:
        own = expected[condition.name] if isinstance(expected, dict) else expected
        assert study.genes == tuple(own.index)
        values = own[list(condition.samples)].T.astype(float)
        np.testing.assert_allclose(condition.expression, values, 1e-14)


@pytest.mark.filterwarnings("ignore::FutureWarning")
@pytest.mark.parametrize("name", READ)
def test_read(monkeypatch, name):
    parse, sizes = READ[name]
    monkeypatch.chdir(case := FOLDER / name)
    study, dataset = prepared(case)
    check_values(study, parse(case))
    found = len(dataset.genes), *(len(condition.samples) for condition in dataset.conditions)
    if sizes is None:
        assert len(found) == 3
        assert found[1] == found[2] >= 5
    else:
        assert found == sizes
    if name in SAID:
        assert re.search(SAID[name], " ".join(notice.text for notice in dataset.notices))


@pytest.mark.parametrize("name", REFUSED)
def test_refused(monkeypatch, name):
    monkeypatch.chdir(case := FOLDER / name)
    with pytest.raises(InputError, match=REFUSED[name]):
        prepared(case)


def test_the_files_of_the_gdc_are_read_with_a_sheet():
    case = FOLDER / "gdc-star-no-sheet"
    reading = Reading(samples=case / "samples.csv", condition="condition")
    expected = each_file("{}.star_gene_counts.tsv", "unstranded", skiprows=1)(case)
    check_values(as_study(sorted(case.glob("*.tsv")), reading), expected)


@pytest.fixture
def made(tmp_path, monkeypatch):
    """Enter a folder with the files of a case that is too large to keep."""

    def make(name):
        monkeypatch.chdir(tmp_path)
        runpy.run_path(str(FOLDER / name / "make.py"))
        return FOLDER / name

    return make


def test_text_past_the_limit_is_refused_before_it_fills_the_memory(made, monkeypatch):
    case = made("gzip-past-limit")
    monkeypatch.setattr(size_limits, "MAX_TEXT_BYTES", 3 * 2**28)  # 4 GiB take ten seconds
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match="GiB of text, which is the limit"):
            prepared(case)
        assert tracemalloc.get_traced_memory()[1] < 5 * 2**27
    finally:
        tracemalloc.stop()


def test_cells_are_chosen_from_a_file_past_the_limit(made):
    study, dataset = prepared(made("h5ad-over-limit"))
    check_values(study, anndata.read_h5ad("cells.h5ad")[:100].to_df().T)
    assert list(dataset.genes) == ["g1", "g2", "g3"]
    assert [len(condition.samples) for condition in dataset.conditions] == [50, 50]


def test_a_larger_sheet_is_matched_as_fast_as_an_exact_one(made):
    study, _ = prepared(made("slow-sample-matching"))
    check_values(study, table("m.tsv")(Path()))
    assert [len(condition.samples) for condition in study.conditions] == [6, 6]

    def seconds(sheet):
        start = time.process_time()
        as_study("m.tsv", Reading(samples=sheet, condition="c", order=("a", "b")))
        return time.process_time() - start

    # Respelling every gene for each of the sheet's columns takes twenty times as long.
    assert seconds("all.csv") < 4 * seconds("exact.csv") + 0.5


def test_out_points_to_store():
    *_, code = shlex.split((FOLDER / "python-out-option" / "cmd").read_text())
    with pytest.raises(InputError, match="store="):
        exec(code, {})
