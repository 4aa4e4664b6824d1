from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fbia_dask
from fbia_dask import InputError
from fbia_dask.annotation import human
from fbia_dask.results.naming.shipped import human_genes
from tests.pipeline.helpers import fit

STEROL = [
    "HMGCR",
    "HMGCS1",
    "SQLE",
    "FDFT1",
    "DHCR7",
    "DHCR24",
    "LSS",
    "MVD",
    "MVK",
    "IDI1",
    "SREBF2",
]


@pytest.fixture(scope="module")
def by_ensembl(tmp_path_factory):
    """One module of cholesterol's genes among others, all named by versioned identifiers."""
    others = [gene for row in human.processes()[::97] for gene in row[2:3] if gene not in STEROL]
    known = human.identify([*dict.fromkeys(STEROL + others)], {})
    names = [f"{gene.ensembl.split('|')[0]}.7" for gene in known if gene.ensembl]
    x = np.random.default_rng(0).normal(size=(90, len(names)))
    x[:, :10] += x[:, [10]]
    return fit(
        pd.DataFrame(x, columns=names),
        separators="forward",
        store=tmp_path_factory.mktemp("human") / "s.zarr",
    )


def test_the_table_is_small_and_knows_a_gene_by_each_of_its_names():
    assert sum(f.stat().st_size for f in Path(human.__file__).parent.glob("*.*")) < 5e6
    names = [
        "TP53",
        "7157",
        "ENSG00000141510.18",
        "TP53|7157",
        "LFS1",
        "X_ENSG00000141510",
        "TP53~2",
        "probe",
    ]
    (gene,) = set(human.identify(names, {"probe": "TP53"}))
    assert (gene.symbol, gene.chromosome, gene.transcription_factor) == ("TP53", "17", "1")
    assert 7_660_000 < int(gene.start) < int(gene.end) < 7_690_000  # on the minus strand of GRCh38
    assert human.identify(["MT-CO1"], {})[0].ensembl == "ENSG00000198804"


@pytest.mark.parametrize("genes", [["Cd4", "Trp53", "Actb"], ["1", "2", "3"], ["1000_at"]])
def test_mice_numbered_rows_and_bare_probes_are_refused(genes):
    with pytest.raises(InputError, match="For another species"):
        human_genes(genes, {}, "--positions human")


def test_identifiers_need_no_other_file(by_ensembl, table_of):
    summary = table_of("modules", by_ensembl.path, "--gene-sets", "go", "--table", "summary")
    assert "sterol" in summary.title[0]
    flags = "--labels", "human", "--positions", "human"
    edges = table_of("edges", by_ensembl.path, *flags, "--gene", "HMGCR")
    assert edges.query("label_b == 'SREBF2'").distance.tolist() == [np.inf]
    assert (
        table_of("hubs", by_ensembl.path, *flags, "--gene", "transcription-factors").label[0]
        == "SREBF2"
    )


def test_a_file_of_that_name_wins(by_ensembl, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("human").write_text(f"{by_ensembl.genes[0]}\tmine\n")
    Path("go").write_text("\t".join(["my set", "", *by_ensembl.genes[:9]]))
    assert (
        fbia_dask.open_result(by_ensembl.path, labels="human").labels[by_ensembl.genes[0]] == "mine"
    )
    assert list(by_ensembl.enrichment("go").gene_set) == ["my set"]
