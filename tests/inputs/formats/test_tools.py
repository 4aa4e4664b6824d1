"""What quantification tools write gives the counts that went in."""

import numpy as np
import pandas as pd
import pytest

from fbia_dask.errors import InputError
from fbia_dask.inputs.assembly.load import read_study
from tests.inputs import writers
from tests.inputs.writers import ONE_SAMPLE, per_sample, symbols, tsv


@pytest.mark.parametrize("path", ONE_SAMPLE)
def test_a_file_for_each_sample(counts, path):
    files = per_sample(counts, path, ONE_SAMPLE[path])
    counts.check(counts.read(files))
    counts.write(f"{path.partition('/')[0]}/logs/run.log", "Started\n")
    counts.check(counts.read(counts.folder))  # which holds the sheet too
    with pytest.raises(InputError, match=r"Each file is one sample.*--samples"):
        read_study(files)


def test_names_lose_what_all_share_even_within_a_word(counts):
    counts.sheet["sample"] = counts.matrix.columns = list("ABCDEFGHIJKLMNOP")
    counts.check(counts.read(per_sample(counts, "mouse{}quant.sf", writers.salmon)))


def test_a_folder_for_each_condition(counts):
    for name, stage in zip(counts.sheet["sample"], counts.sheet["stage"], strict=True):
        counts.write(f"{stage}/{name}/quant.sf", writers.salmon(counts.matrix[name]))
    counts.check(read_study([counts.folder / "day10", counts.folder / "day2"]))


def test_another_quantity_and_other_names(counts):
    files = per_sample(counts, "{}.tsv", writers.gdc)
    assert counts.read(files).annotations["gene_name"] == tuple(symbols(counts.matrix.index))
    counts.matrix = counts.matrix.set_axis(symbols(counts.matrix.index))
    counts.check(counts.read(files, gene_column="gene_name"))
    counts.matrix /= 4
    counts.check(counts.read(files, layer="TPM_unstranded", gene_column="gene_name"))
    with pytest.raises(InputError, match=r"no layer 'TPM'.*'tpm_unstranded'"):
        counts.read(files, layer="TPM")


def test_the_gdcs_sheet_names_its_files(counts):
    ids = [f"{i:04x}-9f" for i in range(4000, 4016)]
    names = [f"{i:04x}-c1.rna_seq.augmented_star_gene_counts.tsv" for i in range(16)]
    for folder, name, (_, c) in zip(ids, names, counts.matrix.items(), strict=True):
        counts.write(f"cart/{folder}/{name}", writers.gdc(c))
    counts.write("cart/MANIFEST.txt", "id\tfilename\n")
    counts.sheet["sample"] = counts.matrix.columns = names
    sheet = pd.DataFrame({"File ID": ids, "File Name": names, "stage": counts.sheet["stage"]})
    counts.check(counts.read(counts.folder / "cart", sheet))


@pytest.mark.parametrize("write", [writers.star, writers.gdc])
@pytest.mark.parametrize("strand", ["unstranded", "forward", "reverse"])
def test_the_strand_is_detected_or_stated(counts, said, write, strand):
    files = per_sample(counts, "{}.tab", lambda c: write(c, strand))
    assert f"Read the {strand} counts" in said(counts.check(counts.read(files)), "info")
    assert not said(counts.check(counts.read(files, strand=strand)), "warning")
    if strand == "reverse":
        counts.matrix //= 30
        assert "looks reverse" in said(
            counts.check(counts.read(files, strand="forward")), "warning"
        )


def test_libraries_of_different_strands(counts, said):
    files = per_sample(counts, "{}.tab", lambda c: writers.star(c, "reverse"))
    counts.write("s3.tab", writers.star(counts.matrix["s3"], "forward"))
    counts.matrix += counts.matrix // 30 + 1
    assert "15 reverse, 1 forward (forward: 's3')" in said(
        counts.check(counts.read(files)), "warning"
    )


def test_a_file_that_is_cut_short_or_from_another_tool(counts, said):
    files = per_sample(counts, "{}.txt", writers.rsem)
    counts.write("s5.txt", writers.rsem(counts.matrix["s5"][:5]))
    with pytest.raises(InputError, match=r"s5\.txt has 5 rows and s1\.txt has 24"):
        counts.read(files)
    counts.write("s5.txt", writers.star(counts.matrix["s5"]))
    with pytest.raises(InputError, match=r"from RSEM, but s5\.txt has genes from STAR"):
        counts.read(files)
    counts.matrix = counts.matrix[:-2]
    counts.write("s5.txt", writers.rsem(counts.matrix["s5"]))
    assert "'s5.txt' may be cut short" in said(counts.check(counts.read(files)), "warning")


@pytest.mark.parametrize("headings", [("raw_count", "RPKM"), ("hits", "score")])
def test_an_unknown_tool_needs_its_column_named(counts, headings):
    files = per_sample(
        counts, "{}.txt", lambda c: tsv({"id": c.index, headings[0]: c, headings[1]: 1})
    )
    for sheet in [{}, {"samples": None, "condition": None}][: 1 + (headings[1] == "RPKM")]:
        with pytest.raises(InputError, match=f"one sample.*--layer, from '{headings[0]}'"):
            counts.read(files, **sheet)
    counts.check(counts.read(files, layer=headings[0]))


@pytest.fixture
def transcripts(counts):
    """Two for each gene, and their map."""
    parts = pd.concat([counts.matrix // 3, counts.matrix - counts.matrix // 3])
    genes = list(parts.index)
    genes = [gene if gene not in ("NA", "nan") else gene + "2" for gene in genes]
    counts.matrix.index = genes[:24]
    parts.index = [f"ENST{i:011d}.4" for i in range(48)]
    return parts, pd.DataFrame({"TXNAME": parts.index, "GENEID": genes, "SYMBOL": symbols(genes)})


MAPS = {
    "headed": lambda m: m.to_csv(index=False),
    "bare": lambda m: m.to_csv(sep="\t", index=False, header=False),
    "from R": lambda m: m.to_csv(sep=" ", index_label=False, quoting=1),
    "genes first": lambda m: m[["GENEID", "TXNAME", "SYMBOL"]].to_csv(),
    "other versions": lambda m: m.replace(r"\.4$", "", regex=True).to_csv(index=False),
    "GTF": lambda m: "".join(
        f'1\tx\texon\t1\t9\t.\t+\t.\tgene_id "{g}"; transcript_id "{t}"; gene_name "{s}";\n' * 2
        for t, g, s in m.to_numpy()
    ),
}


@pytest.mark.parametrize("form", MAPS)
def test_transcripts_are_summed_by_a_map(counts, said, transcripts, form):
    parts, mapping = transcripts
    tx2gene = counts.write("map", MAPS[form](mapping))
    parts.index += "|ENSG1|-|name|"  # as in GENCODE's FASTA
    files = [counts.write(f"{name}/quant.sf", writers.salmon(c)) for name, c in parts.items()]
    for data in (files, parts.to_csv()):
        study = counts.check(counts.read(data, tx2gene=tx2gene))
        assert study.annotations == {"gene_name": tuple(symbols(study.genes))}
        assert not said(study, "warning")
        assert "are transcripts" in said(counts.read(data), "warning")


def test_transcripts_are_summed_by_their_own_column(counts, transcripts):
    parts, mapping = transcripts
    counts.check(counts.read(parts.assign(gene=list(mapping["GENEID"])).to_csv(), tx2gene="gene"))


def test_rsems_isoforms_name_their_genes(counts, said, transcripts):
    parts, mapping = transcripts
    names = {"transcript_id": parts.index, "gene_id": list(mapping["GENEID"])}
    tables = {
        s: tsv(names | {"expected_count": c, "TPM": 1, "IsoPct": 50}) for s, c in parts.items()
    }
    tables["s9"] = tables["s9"].partition(parts.index[-1])[0]
    files = [counts.write(f"{name}.isoforms.results", text) for name, text in tables.items()]
    assert "add --tx2gene gene_id" in said(counts.read(files), "warning")
    counts.matrix = counts.matrix[:-1]  # as one file lacks a transcript of this gene
    counts.check(counts.read(files, tx2gene="gene_id"))


@pytest.mark.parametrize("write", [writers.htseq, writers.htseq_with_names])
def test_the_first_gene_is_no_header(counts, write):
    counts.check(counts.read(per_sample(counts, "{}", lambda c: write(c).replace("\n", "\t\n"))))


def test_a_store_in_the_folder_is_passed_over(counts):
    per_sample(counts, "study/{}", writers.htseq)
    for name in ("zarr.json", *(f"scores/c/{i}" for i in range(20))):
        counts.write(f"study/result/{name}", "{}")
    counts.check(counts.read(counts.folder / "study"))


def test_maps_that_do_not_fit(counts, said, transcripts):
    parts, mapping = transcripts

    def read(rows, data=parts):
        return counts.read(data.to_csv(), tx2gene=counts.write("map", rows.to_csv(index=False)))

    assert "Left out 1 transcript" in said(read(mapping[1:]), "warning")
    for rows, data, message in [
        (mapping[:5], parts, "only 5 of the 48 rows"),
        (pd.concat([mapping, mapping[:1].assign(GENEID="G3")]), parts, "more than one gene"),
        (mapping, counts.matrix, "genes already"),
        (mapping, np.log(parts / 100 + 0.1), "negative values"),
    ]:
        with pytest.raises(InputError, match=message):
            read(rows, data)


def test_a_folder_with_both_levels(counts, said, transcripts):
    parts, mapping = transcripts
    per_sample(counts, "out/{}/quant.genes.sf", writers.salmon)
    for name, c in parts.items():
        counts.write(f"out/{name}/quant.sf", writers.salmon(2 * c))
    assert not said(counts.check(counts.read(counts.folder / "out")), "warning")
    counts.matrix *= 2
    tx2gene = counts.write("out/tx2gene.tsv", MAPS["bare"](mapping))
    counts.check(counts.read(counts.folder / "out", tx2gene=tx2gene))


@pytest.mark.parametrize(
    ("write", "heading", "names"),
    [(writers.maxquant, "Intensity {}", "Gene names"), (writers.fragpipe, "{} Intensity", "Gene")],
)
def test_proteins(counts, said, write, heading, names):
    text = write(counts.matrix)
    counts.check(counts.read(text.replace("MaxLFQ ", "Max.LFQ.").replace("LFQ i", "LFQ.i")))
    study = counts.check(counts.read(text))
    assert study.annotations[names] == tuple(symbols(study.genes))
    assert not said(study, "warning")
    assert len(counts.read(text, samples=None, condition=None).conditions[0].samples) == 16
    assert counts.read(text, gene_column=names).genes == study.annotations[names]
    counts.matrix *= 2
    counts.check(counts.read(text, layer="intensity"))
    counts.sheet["sample"] = counts.matrix.columns = counts.matrix.columns.map(heading.format)
    counts.check(counts.read(text))


@pytest.mark.parametrize(
    "row", ["_empty", "_ambiguous_readpair_position", "X__no_feature", "REV__P1", "contam_sp|P1|A"]
)
def test_rows_that_are_no_genes(counts, said, row):
    table = pd.concat([counts.matrix, pd.DataFrame(10**6, [row], counts.matrix.columns)])
    assert row in said(counts.check(counts.read(table.to_csv())), "info")


def test_several_columns_for_each_sample(counts):
    table = counts.matrix.add_suffix("_count").join((counts.matrix / 4).add_suffix("_FPKM"))
    with pytest.raises(
        InputError, match=r"several columns for each.*--layer, from 'count', 'FPKM'"
    ):
        counts.read(table.to_csv())
    counts.check(counts.read(table.to_csv(), layer="count"))


def test_a_second_header_row(counts, said):
    header, rows = counts.text.split("\n", 1)
    text = f"{header}\ngene_id" + "\tnormalized_count" * 16 + f"\n{rows}"
    assert "'normalized_count'" in said(counts.check(counts.read(text)), "info")
    assert counts.read(text, samples=None, condition=None).genes == tuple(counts.matrix.index)
    both = pd.concat({"raw_count": counts.matrix, "scaled_estimate": counts.matrix / 4}, axis=1)
    text = both.swaplevel(axis=1).rename_axis(None).to_csv()
    with pytest.raises(InputError, match="--layer, from 'raw_count', 'scaled_estimate'"):
        counts.read(text)
    counts.check(counts.read(text, layer="raw_count"))


def test_columns_that_the_sheet_does_not_list_may_hold_anything(counts):
    counts.check(counts.read(counts.matrix.assign(peptides=["4;3", *[2] * 23]).to_csv()))


@pytest.mark.parametrize("chromosome", ["chr{}", "{}"])
@pytest.mark.parametrize("heading", ["gene_id", "phenotype_id", "pid", "ID"])
def test_bed(example, chromosome, heading):
    places = {"#chr": [chromosome.format(i) for i in range(2, 26)], "start": 5, "end": 6}
    table = pd.DataFrame(places | {heading: example.matrix.index}, example.matrix.index)
    text = table.join(example.matrix).to_csv(sep="\t", index=False)
    text += "Total\t\t\t" + "\t9" * 16
    example.check(example.read(text))
    study = example.read(text, samples=None, condition=None)
    assert (study.genes, len(study.conditions[0].samples)) == (tuple(example.matrix.index), 16)


@pytest.mark.parametrize("ids", [range(24), range(7, 79, 3)])
def test_gct_with_numbered_rows(example, ids):
    table = example.matrix.rename_axis("Name").reset_index().set_axis(pd.Index(ids, name="id"))
    table.insert(1, "Description", symbols(example.matrix.index))
    study = example.check(example.read("#1.3\n24\t16\t2\t0\n" + table.to_csv(sep="\t")))
    assert study.annotations["Description"] == tuple(table["Description"])
