"""R's files, against what R itself reads from them. tests/data/r/make.R writes both."""

import gzip
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from fbia_dask.errors import InputError
from fbia_dask.inputs.assembly.load import read_study

FOLDER = Path(__file__).parents[2] / "data" / "r"
WITH_SAMPLES = [
    *("experiment.rds", "deseq.rds", "single-cell.rds", "expression-set.rds", "dge.rds"),
    *("seurat4.rds", "seurat5.rds", "seurat5-split.rds", "long.rds", "workspace.RData"),
    *("several.RData#study$logs", "image.RData", "image.RData#counts"),
]


def dump(name, kind):
    path = FOLDER / f"{name}.{kind}.tsv"
    return pd.read_csv(path, sep="\t", dtype=str, keep_default_na=False).set_index("Unnamed: 0")


def check(study, name):
    expected = dump(name, "values").replace("NA", "nan").astype(float)
    assert sorted(study.genes) == sorted(expected.index)
    assert sorted(s for c in study.conditions for s in c.samples) == sorted(expected.columns)
    for condition in study.conditions:
        own = expected.loc[list(study.genes), list(condition.samples)]
        np.testing.assert_array_equal(condition.expression, own.T)
    return study


@pytest.mark.parametrize("file", WITH_SAMPLES)
def test_an_object_brings_its_samples(file):
    name = file.partition(".")[0]
    study = check(read_study(FOLDER / file, condition="stage"), name)
    assert sorted(condition.name for condition in study.conditions) == ["early", "late"]
    expected = dump(name, "samples")
    for condition in study.conditions:
        for column, cells in expected.loc[list(condition.samples)].items():
            assert condition.sheet.columns[column] == tuple(cells)


@pytest.mark.parametrize(
    "name", ["matrix", "transposed", "ascii", "frame", "tibble", "sparse", "triplets"]
)
@pytest.mark.parametrize("sheet", ["sheet.rds", "workspace.RData", "experiment.rds"])
def test_a_matrix_with_a_sheet_from_r(name, sheet):
    study = read_study(FOLDER / f"{name}.rds", samples=FOLDER / sheet, condition="stage")
    check(study, name)
    assert [condition.name for condition in study.conditions] == ["late", "early"]  # as ordered


@pytest.mark.parametrize(
    ("name", "layer"), [("experiment", "logs"), ("seurat4", "ADT"), ("seurat5", "data")]
)
def test_layers(name, layer):
    check(read_study(FOLDER / f"{name}.rds", layer=layer), f"{name}.{layer}")
    with pytest.raises(InputError, match=f"no layer 'absent'.*{layer}"):
        read_study(FOLDER / f"{name}.rds", layer="absent")


@pytest.mark.parametrize("name", ["experiment", "deseq", "single-cell", "expression-set", "dge"])
def test_genes_keep_their_symbols(name):
    study = read_study(FOLDER / f"{name}.rds", gene_column="symbol")
    assert study.genes == tuple(f"SYM{number}" for number in range(1, 13))


@pytest.mark.parametrize(
    ("file", "message"),
    [
        ("several.RData", r"holds 'counts', 'study\$logs'. Name one, as in 'several.RData#counts'"),
        ("several.RData#absent", "has no object 'absent'. It holds 'counts'"),
        ("no-matrix.rds", "R data file with no matrix"),
        ("delayed.rds", "DelayedMatrix.*as.matrix"),
    ],
)
def test_refusals(file, message):
    with pytest.raises(InputError, match=message):
        read_study(FOLDER / file, condition="stage")


@pytest.mark.parametrize("name", ["experiment", "matrix"])
def test_a_file_that_is_cut_short_is_refused(tmp_path, name):
    whole = gzip.decompress((FOLDER / f"{name}.rds").read_bytes())
    for size in np.linspace(20, len(whole) - 1, 20, dtype=int):
        (path := tmp_path / "cut.rds").write_bytes(whole[:size])
        with pytest.raises(InputError, match=r"R data file.*cut short"):
            read_study(path)


def test_one_of_several_sheets_is_named():
    path = FOLDER / "two-sheets.RData"
    with pytest.raises(InputError, match=r"'sheet', 'other'.*--samples 'two-sheets.RData#sheet'"):
        read_study(path, condition="stage")
    check(read_study(path, samples=f"{path}#sheet", condition="stage"), "image")
