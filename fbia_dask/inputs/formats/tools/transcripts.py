"""Summing transcripts to genes by a map."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from fbia_dask.errors import InputError
from fbia_dask.inputs.formats.dialect import is_comment, lines_of, split
from fbia_dask.inputs.formats.file import File
from fbia_dask.inputs.formats.request import Request
from fbia_dask.inputs.matrix import Matrix
from fbia_dask.inputs.names import MISSING, counted, fold, heads_names, letters
from fbia_dask.inputs.non_genes import is_summary
from fbia_dask.inputs.values import Numbers, Parts, Values
from fbia_dask.notices import some

if TYPE_CHECKING:
    from scipy import sparse

_ENSEMBL = re.compile(r"ENS[A-Z]*T\d{11}")
_ATTRIBUTES = ("transcript_id", "gene_id", "gene_name")


def warn_of_transcripts(matrix: Matrix, request: Request, *, known: bool = False) -> None:
    """Warn if the rows are transcripts. `known` says that the file's tool lists transcripts."""
    names = matrix.gene_names[:100]
    headed = re.fullmatch(r"(tx|transcript|isoform)(s|id|name)?", letters(matrix.gene_heading))
    ensembl = 2 * sum(bool(_ENSEMBL.match(name)) for name in names) > len(names)
    if names and (known or headed or ensembl):
        own = next((name for name in matrix.annotations if letters(name) == "geneid"), "FILE")
        request.warn(
            f"The rows of {matrix.source} are transcripts, such as {names[0]!r}, so the network "
            f"will join transcripts. To sum them to genes, add --tx2gene {own}."
        )


@dataclass(frozen=True, eq=False)
class Summing:
    genes: list[str]
    annotations: dict[str, list[str]]
    members: sparse.csr_array
    """(transcripts, genes), sparse."""

    def __call__(self, source: str, values: Numbers) -> Numbers:
        """Sum (samples, transcripts) values to (samples, genes)."""
        if ((values if isinstance(values, np.ndarray) else values.data) < 0).any():
            raise InputError(
                f"--tx2gene sums counts or TPM, but {source} has negative values, as logarithms "
                "do. Give the values before they were transformed."
            )
        sums = values @ self.members
        return np.ascontiguousarray(sums) if isinstance(sums, np.ndarray) else sums

    def applied(self, matrix: Matrix) -> Matrix:
        return self.naming(matrix, Values.of(_Sums(matrix.values, self)))

    def naming(self, matrix: Matrix, sums: Values) -> Matrix:
        return replace(
            matrix, values=sums, genes=self.genes, annotations=self.annotations, gene_heading="gene"
        )


@dataclass(frozen=True, eq=False)
class _Sums:
    transcripts: Values
    summing: Summing

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.transcripts), len(self.summing.genes)

    def read(self, source: str, parts: Parts) -> list[Numbers]:
        return [self.summing(source, part) for part in self.transcripts.read(source, parts)]


def summing(matrix: Matrix, request: Request) -> Summing:
    """How --tx2gene, a file or a column of the matrix, groups its rows."""
    from scipy import sparse

    given, names = request.heed("tx2gene"), matrix.gene_names
    own = [cells for heading, cells in matrix.annotations.items() if fold(heading) == fold(given)]
    if own:
        rows = {at: [gene] for at, gene in enumerate(own[0]) if gene not in MISSING}
    else:
        rows = _looked_up(names, File.at(given), request)
    unknown = [name for at, name in enumerate(names) if at not in rows and not is_summary(name)]
    if len(unknown) > len(rows):
        raise InputError(
            f"--tx2gene has a gene for only {len(rows):,} of the {len(names):,} rows of "
            f"{matrix.source}, and lacks {some(unknown, 3)}. Give the map of the annotation that "
            "was quantified, or leave it out if the rows are genes."
        )
    if unknown:
        lost = counted(len(unknown), "transcript")
        request.warn(f"Left out {lost} that --tx2gene gives no gene: {some(unknown)}.")
    described = {row[0]: row[-1] for row in rows.values()}
    position = {gene: at for at, gene in enumerate(described)}
    places = list(rows), [position[row[0]] for row in rows.values()]
    members = sparse.csr_array((np.ones(len(rows)), places), shape=(len(names), len(position)))
    request.tell(f"Summed {counted(len(rows), 'transcript')} to {counted(len(position), 'gene')}.")
    genes, symbols = list(described), list(described.values())
    return Summing(genes, {"gene_name": symbols} if symbols != genes else {}, members)


def _bare(name: str) -> str:
    """Strip a transcript's name of its version, and of what GENCODE appends after a bar."""
    return re.sub(r"\.\d+(?=(_PAR_Y)?$)", "", name.partition("|")[0])


def _looked_up(names: Sequence[str], file: File, request: Request) -> dict[int, list[str]]:
    """For each name that the map has, by position: its gene, and its symbol if given."""
    header, rows = _map_rows(file, request)
    bare = set(map(_bare, names))
    sampled = rows[:: len(rows) // 2000 + 1]
    columns = range(len(rows[0]))
    hits = [len({_bare(row[at]) for row in sampled} & bare) for at in columns]
    key = max(columns, key=hits.__getitem__)
    others = [at for at in columns if at != key]
    if header:
        headed = [at for at in others if re.search("gene|symbol", letters(header[at]))]
        others = sorted(headed, key=lambda at: "id" not in letters(header[at])) or others
        others[1:] = [at for at in others[1:] if re.search("name|symbol", letters(header[at]))]
    if not others:
        raise _no_map(file)
    kinds = [len({row[at] for row in rows}) for at in columns]
    by_gene = header and re.search("gene", letters(header[key])) and max(kinds) > kinds[key]
    if hits[key] and (by_gene or kinds[others[0]] > kinds[key]):
        raise InputError(
            f"{file.name} has several rows for names such as {names[0]!r}. If these are "
            "genes already, leave out --tx2gene; otherwise give each transcript one gene."
        )
    found: dict[int, list[str]] = {}
    spellings: tuple[Callable[[str], str], ...] = (_bare, lambda name: name.partition("|")[0], str)
    for spell in spellings:  # the most exact wins
        genes: dict[str, list[str] | None] = {}
        for row in rows:
            if (entry := [row[at] for at in others[:2]])[0] not in MISSING:
                earlier = genes.setdefault(name := spell(row[key]), entry)
                if earlier is None or earlier[0] != entry[0]:
                    genes[name] = None
        found |= {at: gene for at, name in enumerate(names) if (gene := genes.get(spell(name)))}
    if split_up := [name for name in names if genes.get(name, []) is None]:
        raise InputError(f"{file.name} gives {some(split_up)} more than one gene. Keep one each.")
    return dict(sorted(found.items()))


def _map_rows(file: File, request: Request) -> tuple[list[str], list[list[str]]]:
    """The header, if it has one, and the rows of a table or a GTF file."""
    lines = [text for _, _, text in lines_of(file.text_for(request)) if not is_comment(text)]
    if any('transcript_id "' in line for line in lines[:200]):
        patterns = [re.compile(rf'\b{name} "([^"]*)"') for name in _ATTRIBUTES]
        found = (
            tuple(fit[1] if (fit := pattern.search(line)) else "" for pattern in patterns)
            for line in lines
            if 'transcript_id "' in line
        )
        return list(_ATTRIBUTES), list(map(list, dict.fromkeys(found)))
    sampled = lines[:: len(lines) // 50 + 1]
    delimiter = next((d for d in "\t,;| " if 2 * sum(d in s for s in sampled) > len(sampled)), "\t")
    rows = [row for line in lines if sum(map(bool, row := split(line, delimiter))) > 1]
    if len(rows) < 2:
        raise _no_map(file)
    width = max(map(len, rows))
    headed = [at for at, row in enumerate(rows[:5]) if any(map(_heads_map, row))]
    header = rows[headed[0]] if headed else []
    rows = [row + [""] * (width - len(row)) for row in rows[headed[0] + 1 if headed else 0 :]]
    header = [""] * (width - len(header)) + header if header else []  # as R writes it
    kept = [at for at in range(width) if _holds_names(rows, at)]
    return [header[at] for at in kept if header], [[row[at] for at in kept] for row in rows]


def _no_map(file: File) -> InputError:
    return InputError(f"--tx2gene: {file.name} needs a column of transcripts and one of genes.")


def _heads_map(cell: str) -> bool:
    heading = r"(ensembl)?(tx|transcript|gene)(stable)?(id|name)(version)?"
    return bool(cell) and (heads_names(cell) or re.fullmatch(heading, letters(cell)) is not None)


def _holds_names(rows: list[list[str]], column: int) -> bool:
    """Whether a column holds names, and is not empty or the row numbers of R or pandas."""
    cells = [row[column] for row in rows]
    numbers = column == 0 and len(rows[0]) > 2 and all(map(str.isdigit, cells))
    return any(cells) and not (numbers and len(set(cells)) == len(cells))
