"""One expression matrix, whatever it was read from: tidying its names and joining several."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

from fbia_dask.errors import InputError
from fbia_dask.inputs.names import (
    counted,
    fold,
    heads_genes,
    heads_names,
    is_numbering,
    kept_apart,
    names_genes,
    numbered,
    repeated,
    without_versions,
)
from fbia_dask.inputs.non_genes import is_decoy, is_summary
from fbia_dask.inputs.sheet import Sheet
from fbia_dask.inputs.values import ABSENT, Values
from fbia_dask.notices import Notice, some

_MONTH = "(jan|feb|m[aä]r|mrz|apr|ma[iy]|jun|jul|aug|sep|sept|o[ck]t|nov|de[cz])"
_DATE = re.compile(
    rf"\d\d?[-./ ]+{_MONTH}\.?([-./ ]+\d{{2,4}})?|{_MONTH}-\d\d"
    r"|\d{4}-\d\d-\d\d([ T]00:00:00)?|\d\d?[./]\d\d?[./](19|20)?\d\d",
    re.IGNORECASE,
)
_EXCEL_DAY_NUMBER = re.compile(r"(3[6-9]|4\d)\d{3}")


@dataclass(frozen=True, eq=False)
class Matrix:
    source: str
    """How messages refer to it."""
    values: Values
    genes: Sequence[str] | None = None
    samples: Sequence[str] | None = None
    sheet: Sheet = field(default_factory=Sheet)
    """What the matrix itself says of its samples, row by row."""
    annotations: Mapping[str, Sequence[str]] = field(default_factory=dict)
    """Columns of text that describe the genes."""
    gene_heading: str = ""
    """What the format calls the column that `genes` are from."""
    aliases: tuple[Sequence[str], ...] = ()
    """Other spellings of `samples` that a sheet may use, such as the paths of their files."""
    is_bulk: bool = False
    """Whether its format, unlike AnnData or 10x, is not made for libraries of single cells."""

    @property
    def gene_names(self) -> Sequence[str]:
        return numbered(self.values.shape[1]) if self.genes is None else self.genes

    @property
    def sample_names(self) -> Sequence[str]:
        return numbered(len(self.values)) if self.samples is None else self.samples

    def of_samples(self, positions: Sequence[int]) -> "Matrix":
        samples = self.sample_names
        return replace(
            self,
            values=self.values.of_samples(positions),
            samples=[samples[at] for at in positions],
            sheet=self.sheet.take(positions),
            aliases=tuple([names[at] for at in positions] for names in self.aliases),
        )

    def named_by(self, column: str) -> "Matrix":
        """Name the genes by the annotation `column`, and keep the old names as an annotation."""
        former = {} if self.genes is None else {self.gene_heading or "id": self.genes}
        columns = former | dict(self.annotations)
        for spell in (str, fold):
            for heading in columns:
                if spell(heading) == spell(column):
                    genes = columns.pop(heading)
                    kept = {name: c for name, c in columns.items() if not is_numbering(c)}
                    return replace(self, genes=genes, annotations=kept, gene_heading=heading)
        raise InputError(
            f"--gene-column: {self.source} has no column {column!r}. "
            f"Its columns of names are {some(columns, 12)}."
        )

    @property
    def other_names(self) -> list[str]:
        """The annotations that could name the genes, the likeliest first."""
        found = [name for name, cells in self.annotations.items() if names_genes(cells)]
        return sorted(found, key=lambda heading: not heads_names(heading))

    def of_genes(self, positions: Sequence[int]) -> "Matrix":
        genes = self.gene_names
        return replace(
            self,
            values=self.values.of_genes(positions),
            genes=[genes[at] for at in positions],
            annotations={
                name: ["" if at == ABSENT else cells[at] for at in positions]
                for name, cells in self.annotations.items()
            },
        )


def no_such_layer(source: str, layer: str, layers: Iterable[str]) -> InputError:
    choices = some(layers, 20)
    remedy = f"Set --layer to one of {choices}." if choices else "It has no other layers."
    return InputError(f"{source} has no layer {layer!r}. {remedy}")


def tidied(matrix: Matrix, notices: list[Notice]) -> Matrix:
    """Drop the rows that are not genes, and make the names unique."""
    if 0 in matrix.values.shape:
        raise InputError(f"{matrix.source} has no expression values. Check that it is complete.")
    if twice := repeated(matrix.samples or ()):
        raise InputError(
            f"{matrix.source} has more than one sample named {some(twice)}. "
            "Rename or remove the repeats. If it is a long table, name its columns of genes "
            "and of values with --gene-column and --layer."
        )
    if matrix.genes is None:
        return matrix
    matrix = _of_genes_only(matrix, notices)
    genes = list(matrix.gene_names)
    if all(map(str.isdigit, genes)) and not heads_genes(matrix.gene_heading) and matrix.other_names:
        text = (
            f"The genes of {matrix.source} are named by numbers, such as {genes[-1]!r}. For their "
            f"names, set --gene-column to {some(matrix.other_names, 3)}."
        )
        notices.append(Notice("warning", text))
    notices += turned_into_dates(genes)
    notices.extend(Notice("warning", text) for text in _doubts(genes))
    return replace(matrix, genes=kept_apart([gene or "unnamed" for gene in genes]))


def _of_genes_only(matrix: Matrix, notices: list[Notice]) -> Matrix:
    """Set aside summary, decoy and contaminant rows.

    Annotations are searched too, since such a row has no symbol in the column of --gene-column.
    """
    columns = [matrix.gene_names, *(matrix.annotations[name] for name in matrix.other_names)]
    aside: dict[int, str] = {}
    for kind, is_one in (("summary", is_summary), ("decoy and contaminant", is_decoy)):
        found = {at: name for cells in columns for at, name in enumerate(cells) if is_one(name)}
        aside |= found
        if found:
            text = f"Set aside the {kind} rows {some(sorted(set(found.values())))}."
            notices.append(Notice("info", text))
    kept = [at for at in range(matrix.values.shape[1]) if at not in aside]
    if not kept:
        raise InputError(f"{matrix.source} has only rows such as {some(aside.values())}, no genes.")
    return matrix.of_genes(kept) if aside else matrix


def turned_into_dates(genes: Sequence[str]) -> list[Notice]:
    dates = list(filter(_DATE.fullmatch, genes))
    digits = list(filter(str.isdigit, genes))
    if len(digits) < 0.1 * len(genes):
        dates += filter(_EXCEL_DAY_NUMBER.fullmatch, digits)
    text = (
        f"A spreadsheet seems to have turned {counted(len(dates), 'gene name')} into dates: "
        f"{some(sorted(set(dates)))}. They are not repaired, as 1-Mar may be MARCH1 or MARC1. "
        "Restore them from the original file."
    )
    return [Notice("warning", text)] if dates else []


def _doubts(genes: list[str]) -> list[str]:
    doubts = []
    if blank := genes.count(""):
        doubts.append(f"The name 'unnamed' is given to {counted(blank, 'gene')} without one.")
    if twice := sorted(repeated(filter(None, genes))):
        doubts.append(
            f"Found {counted(len(twice), 'duplicate gene name')}: {some(twice)}. They are kept "
            f"apart in order of appearance, as {twice[0]!r} and {twice[0] + '~2'!r}."
        )
    return doubts


def aligned(
    matrices: list[Matrix], notices: list[Notice], *, every_gene: bool = False
) -> list[Matrix]:
    """The genes that all matrices have, in the order of the first.

    With `every_gene` the others stay too, and are missing where a matrix lacks them.
    """
    if any(matrix.genes is None for matrix in matrices):
        return _aligned_by_position(matrices)
    first, *_ = matrices = _with_common_versions(matrices, notices)
    shared = set(first.gene_names)
    for matrix in matrices[1:]:
        if len(shared := shared.intersection(matrix.gene_names)) < 2:
            raise InputError(
                f"{matrix.source} shares {counted(len(shared), 'gene')} with the matrices before "
                f"it: it has {some(matrix.gene_names, 3)}, and {first.source} has "
                f"{some(first.gene_names, 3)}. Use the same gene names in all, and if these are "
                "samples, state --orientation."
            )
    genes = list(dict.fromkeys(gene for matrix in matrices for gene in matrix.gene_names))
    if lacked := sorted(set(genes) - shared):
        text = f"{counted(len(lacked), 'gene')} that some matrices lack: {some(lacked)}."
        kept, lost = Notice("info", f"Kept {text}"), Notice("warning", f"Left out {text}")
        notices.append(kept if every_gene else lost)
    genes = [gene for gene in genes if every_gene or gene in shared]
    return [_with_genes(matrix, genes) for matrix in matrices]


def _with_common_versions(matrices: list[Matrix], notices: list[Notice]) -> list[Matrix]:
    """Drop the version suffixes of identifiers, if that makes more genes match across matrices.

    Different releases of an annotation give one gene different versions.
    """
    every = {gene for matrix in matrices for gene in matrix.gene_names}
    if all(len(matrix.gene_names) == len(every) for matrix in matrices):
        return matrices
    bare = [without_versions(matrix.gene_names) for matrix in matrices]
    if len(set().union(*bare)) == len(every):
        return matrices
    text = "The matrices differ in their identifiers' version suffixes, so these were removed."
    notices.append(Notice("info", text))
    return [replace(matrix, genes=genes) for matrix, genes in zip(matrices, bare, strict=True)]


def _with_genes(matrix: Matrix, genes: list[str]) -> Matrix:
    if list(matrix.gene_names) == genes:
        return matrix
    position = {gene: at for at, gene in enumerate(matrix.gene_names)}
    return replace(matrix.of_genes([position.get(gene, ABSENT) for gene in genes]), genes=genes)


def _aligned_by_position(matrices: list[Matrix]) -> list[Matrix]:
    first = matrices[0]
    for matrix in matrices[1:]:
        if matrix.values.shape[1] != first.values.shape[1]:
            raise InputError(
                f"{first.source} has {counted(first.values.shape[1], 'gene')} and {matrix.source} "
                f"has {matrix.values.shape[1]:,}. Each must be samples × the same genes."
            )
        if list(matrix.gene_names) != list(first.gene_names):
            raise InputError(
                f"Only one of {first.source} and {matrix.source} names its genes. "
                "Name them in all matrices or in none."
            )
    return matrices
