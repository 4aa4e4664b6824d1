"""Named sets of genes, from a GMT file, a long table, a dict or the shipped annotation."""

import os
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Union

from fbia_dask.annotation import human
from fbia_dask.errors import InputError
from fbia_dask.inputs.formats.dialect import split
from fbia_dask.inputs.names import MISSING, letters
from fbia_dask.notices import some
from fbia_dask.results.naming.label_files import delimiters_of, text_lines
from fbia_dask.results.naming.shipped import means

if TYPE_CHECKING:
    import pandas as pd

GeneSetSource = Union[str, os.PathLike[str], Mapping[str, Iterable[str]], "pd.DataFrame"]

GO = "go"
# As decoupler, msigdbr, clusterProfiler and BioMart head their columns, the best first.
_SET_HEADINGS = (
    *("geneset", "gsname", "pathway", "term", "gotermname", "set", "setname", "tf", "source"),
    *("gotermaccession", "goid", "ont"),
)
_GENE_HEADINGS = (
    *("target", "genesymbol", "symbol", "gene", "genename", "geneid", "genestableid"),
    *("ensemblgene", "entrezgene"),
)
_ACCESSION = re.compile(r"[A-Za-z-]{0,8}[:_-]?\d{3,}(\.\d+)?")
_WEIGHT = re.compile(r",\s*-?\d+\.\d+$")  # Enrichr's "TP53,1.0"


@dataclass(frozen=True)
class GeneSet:
    name: str
    description: str
    genes: tuple[str, ...]

    @property
    def title(self) -> str:
        """Whichever of the name and the description is meant for people."""
        has_words = self.description not in MISSING and "://" not in self.description
        return self.description if has_words and _ACCESSION.fullmatch(self.name) else self.name


def _long_table(rows: Sequence[Sequence[str]], where: str) -> list[GeneSet]:
    """A row for each set and gene. Two columns need no header."""
    if (columns := _long_columns(rows[0])) is not None:
        rows = rows[1:]
    elif max(map(len, rows)) != 2:
        raise InputError(
            f"In {where}, head the column of sets 'source' and that of genes 'target'. Its "
            f"first row is {some(rows[0])}."
        )
    name, gene = columns or (0, 1)
    sets: dict[str, list[str]] = {}
    for row in rows:
        if len(row) > max(name, gene) and row[name] not in MISSING and row[gene]:
            sets.setdefault(row[name], []).append(row[gene].removesuffix(".0"))
    return [GeneSet(title, "", tuple(genes)) for title, genes in sets.items()]


def _long_columns(header: Sequence[str]) -> tuple[int, int] | None:
    found = list(map(letters, header))
    name, gene = ([x for x in known if x in found] for known in (_SET_HEADINGS, _GENE_HEADINGS))
    return (found.index(name[0]), found.index(gene[0])) if name and gene else None


def _is_long(rows: Sequence[Sequence[str]]) -> bool:
    """A GMT file names each set once."""
    repeats = 2 * len({row[0] for row in rows}) <= len(rows)
    return bool(rows) and (repeats or _long_columns(rows[0]) is not None)


def read_gene_sets(source: GeneSetSource) -> list[GeneSet]:
    if means(source, GO):
        return [GeneSet(name, title, tuple(genes)) for name, title, *genes in human.processes()]
    if isinstance(source, Mapping):
        if any(isinstance(genes, str) for genes in source.values()):
            raise InputError("Each gene set must be a list of genes, not one text.")
        return [GeneSet(str(name), "", tuple(map(str, genes))) for name, genes in source.items()]
    if not isinstance(source, str | os.PathLike):
        if not hasattr(source, "itertuples"):
            raise InputError(
                'Gene sets must be "go", a file, a DataFrame, or a dict from a name to its genes.'
            )
        cells = source.astype(object).where(source.notna(), "").map(str).to_numpy().tolist()
        return _long_table([list(map(str, source.columns)), *cells], "the table of gene sets")
    lines = text_lines(os.fspath(source))
    delimiter = next(iter(delimiters_of(lines)), "\t")
    rows = [[cell.strip() for cell in split(line, delimiter)] for line in lines]
    if _is_long(rows):
        if len(rows) > 1 and len(rows[0]) + 1 == len(rows[1]):  # R's write.table
            rows[0].insert(0, "")
        return _long_table(rows, str(source))
    sets = [
        GeneSet(row[0], row[1], tuple(_WEIGHT.sub("", cell) for cell in row[2:] if cell))
        for row in rows
        if any(row[2:])
    ]
    if not sets:
        raise InputError(
            f"{source} has no gene set. In a GMT file each line has a name, a description and "
            "the genes, separated by tabs."
        )
    return sets
