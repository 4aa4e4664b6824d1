"""The tools whose tables hold several quantities, so that not every column is a sample."""

from dataclasses import dataclass

COMPRESSED = r"(\.(gz|bz2|xz|zst|zip))?"

QUANTITY = (
    r"(raw|norm(ali[sz]ed)?|est(imated?)?|eff(ective)?|expected|scaled|uniq(ue)?|tot(al)?|num"
    r"|reads?|counts?|fragments|tpm|[fr]pkm|[cr]pm|cov(erage)?|abundance|(un)?stranded|uq"
    r"|log(2|10)?(?=.)|values?|expr(ession)?|intensity|signal|area|height|quantity|lfq|ibaq"
    r"|conc(entration)?)+"
)
"""The pattern of a heading that names a quantity of any tool, without its punctuation."""

# The columns of long tables, the preferred first: DIA-NN, Spectronaut, Olink, MSstats and others.
LONG_GENES = (
    *("Protein.Group", "PG.ProteinGroups", "PG.ProteinAccessions", "PG.Genes"),
    *("Assay", "OlinkID", "analyte", "metabolite", "compound", "lipid", "Target Name"),
)
LONG_SAMPLES = (
    *("Run", "R.FileName", "originalRUN", "File.Name", "Raw file", "Replicate Name"),
    *("replicate", "donor", "animal", "individual", "participant"),
)
LONG_VALUES = ("PG.MaxLFQ", "PG.Normalised", "PG.Quantity", "NPX", "LogIntensities")


@dataclass(frozen=True)
class Tool:
    """The columns that one tool writes.

    Headings are compared without their case and punctuation, which R and spreadsheets change.
    """

    name: str
    names: str
    """The heading of the column that names the rows."""
    quantities: tuple[str, ...]
    """What --layer chooses from; the default is the first that is there. A table of many samples
    has {} where a heading names one. Without it, the file is one sample."""
    marks: tuple[str, ...] = ()
    """Other headings that the table must have."""
    files: str = ""
    """The pattern of its files' names, by which they are found in a folder."""
    gene_files: str = ""
    """If its rows are transcripts: the pattern of like files that hold sums over genes."""
    of_transcripts: bool = False
    strands: tuple[str, ...] = ()
    """The headings of unstranded, forward and reverse counts."""
    unheaded: tuple[str, ...] = ()
    """For a file without a header: the name of its first row, and then its columns' headings."""
    flags: tuple[str, ...] = ()
    """Columns in which + marks a decoy or a contaminant."""
    annotations: tuple[str, ...] = ()
    """Of a table of many samples: the columns that describe its rows."""
    other_columns: tuple[str, ...] = ()
    """Headings that only look like those of a quantity."""


TOOLS = (
    Tool(
        "RSEM",
        names="transcript_id",
        quantities=("expected_count", "TPM", "FPKM"),
        marks=("gene_id", "IsoPct"),
        files=r".*isoforms\.results",
        of_transcripts=True,
    ),
    Tool(
        "RSEM",
        names="gene_id",
        quantities=("expected_count", "TPM", "FPKM"),
        marks=("expected_count",),
        files=r".*genes\.results",
    ),
    Tool(
        "salmon",
        names="Name",
        quantities=("NumReads", "TPM"),
        marks=("NumReads",),
        files=r".*(?<!genes)\.sf",
        gene_files=r".*genes\.sf",
        of_transcripts=True,
    ),
    Tool(
        "kallisto",
        names="target_id",
        quantities=("est_counts", "tpm"),
        marks=("est_counts",),
        files=r".*abundance\.(tsv|txt)",
        of_transcripts=True,
    ),
    Tool(
        "GDC",
        names="gene_id",
        quantities=("unstranded", "tpm_unstranded", "fpkm_unstranded", "fpkm_uq_unstranded"),
        files=r".*star_gene_counts\.tsv",
        strands=("unstranded", "stranded_first", "stranded_second"),
    ),
    Tool(
        "GDC",
        names="miRNA_ID",
        quantities=("read_count", "reads_per_million_miRNA_mapped"),
        files=r".*mirnas\.quantification\.txt",
    ),
    Tool(
        "STAR",
        names="gene",
        quantities=("unstranded",),
        files=r".*ReadsPerGene\.out\.tab",
        strands=("unstranded", "forward", "reverse"),
        unheaded=("N_unmapped", "gene", "unstranded", "forward", "reverse"),
    ),
    Tool(
        "StringTie",
        names="Gene ID",
        quantities=("TPM", "FPKM", "Coverage"),
        marks=("Reference", "Coverage"),
        files=r".*gene[._]abund(ances?)?\.(tab|tsv|txt)",
    ),
    Tool(
        "Cufflinks",
        names="tracking_id",
        quantities=("FPKM",),
        marks=("FPKM_status",),
        files=r".*genes\.fpkm_tracking",
    ),
    Tool(
        "MaxQuant",
        names="Protein IDs",
        quantities=(
            "LFQ intensity {}",
            "Reporter intensity corrected {}",
            "Reporter intensity {}",
            "Intensity {}",
            "iBAQ {}",
        ),
        files=r".*proteinGroups\.txt",
        flags=("Reverse", "Potential contaminant", "Contaminant", "Only identified by site"),
        annotations=("Majority protein IDs", "Gene names", "Protein names"),
        other_columns=("iBAQ peptides", "Reporter intensity count {}"),
    ),
    Tool(
        "FragPipe",
        names="Protein",
        quantities=("{} MaxLFQ Intensity", "{} Intensity", "{} Spectral Count"),
        marks=("Protein ID", "Entry Name"),
        files=r".*combined_protein\.tsv",
        annotations=("Protein ID", "Entry Name", "Gene", "Description"),
        other_columns=(
            "Combined Spectral Count",
            *(
                f"{{}} {kind} {what}"
                for kind in ("Unique", "Total")
                for what in ("Intensity", "Spectral Count")
            ),
        ),
    ),
)
