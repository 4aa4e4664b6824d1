"""Human genes by symbol, Entrez or Ensembl identifier. `README.md` gives the sources."""

import gzip
import re
from collections.abc import Mapping, Sequence
from functools import cache
from importlib.resources import files
from typing import NamedTuple

GENES_FILE, PROCESSES_FILE = "human-genes.tsv.gz", "human-processes.gmt.gz"
PROCESSES = "Gene Ontology biological processes (release 2022-07-01, from org.Hs.eg.db 3.16.0)"

_SUFFIX = re.compile(r"~\d+$|(?<=^ENSG\d{11})\.\d+(_PAR_Y)?")
"""A repeated name's number, or Ensembl's version."""


class Gene(NamedTuple):
    """A row of the table, as text. What is unknown is empty."""

    symbol: str
    entrez: str
    ensembl: str
    aliases: str
    chromosome: str
    start: str
    end: str
    transcription_factor: str


COLUMNS = Gene._fields


def _rows(name: str) -> list[list[str]]:
    text = gzip.decompress((files("fbia_dask.annotation") / name).read_bytes()).decode()
    return [line.split("\t") for line in text.splitlines()]


def processes() -> list[list[str]]:
    """Read the biological processes, each as its accession, its name and its genes' symbols."""
    return _rows(PROCESSES_FILE)


@cache
def _by_name() -> dict[str, Gene]:
    """Index the genes by every name that they have.

    Where genes share an identifier, as a read-through gene does, the oldest gets it.
    """
    found: dict[str, Gene] = {}
    for gene in map(Gene._make, _rows(GENES_FILE)[1:]):
        for name in (gene.symbol, gene.entrez, *f"{gene.ensembl}|{gene.aliases}".split("|")):
            found.setdefault(name, gene)
    del found[""]
    return found


def identify(genes: Sequence[str], labels: Mapping[str, str]) -> list[Gene | None]:
    """Look up each gene by its label, or else by its identifier. An unknown gene gives None.

    Case counts, so that the mouse's Cd4 is not given the place of CD4. The label comes first,
    since a probe's number would pass for an Entrez identifier.
    """
    known = _by_name()

    def find(name: str) -> Gene | None:
        parts = re.split(r"\||_(?=ENSG)", _SUFFIX.sub("", name))  # TP53|7157, CCL5_ENSG…
        return next(filter(None, map(known.get, parts)), None)

    return [find(labels.get(gene, "")) or find(gene) for gene in genes]
