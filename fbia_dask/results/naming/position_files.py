"""The positions that `--positions` stands for: the shipped ones, or those of a table."""

import os
import re
from collections.abc import Callable, Iterator, Mapping, Sequence

from fbia_dask.errors import InputError
from fbia_dask.inputs.names import MISSING, letters
from fbia_dask.notices import logger, some
from fbia_dask.results.naming.gene_names import GeneNames
from fbia_dask.results.naming.label_files import columns_of, delimiters_of, text_lines
from fbia_dask.results.naming.loci import Positions
from fbia_dask.results.naming.shipped import human_genes, means

Column = tuple[str, ...]

_HEADINGS = (
    re.compile(r"(chr|chrom|chromosome)(scaffold)?(names?)?|seq(names?|id)|contig"),
    re.compile(r"(gene|chrom|tx)?(start|pos|position|tss)(position|location)?(bp)?"),
    re.compile(r"(gene|chrom|tx)?(end|stop)(position|location)?(bp)?"),
)


def find_positions(source: str, genes: Sequence[str], labels: Mapping[str, str]) -> Positions:
    if means(source, "none"):
        return {}
    found: Positions
    if means(source, "human"):
        known = zip(genes, human_genes(genes, labels, "--positions human"), strict=True)
        found = {g: (x.chromosome, int(x.start), int(x.end)) for g, x in known if x and x.start}
    elif not os.path.exists(os.path.expanduser(source).split("#")[0]):
        raise InputError(f"--positions {source} is no file. Name one, or human.")
    else:
        found = _read(source, genes, GeneNames(genes, labels).listed)
    if len(found) < len(genes):
        logger.info(f"{len(found):,} of {len(genes):,} genes have a position in {source}.")
    return found


def _layouts(columns: list[Column]) -> Iterator[tuple[Column, ...]]:
    """The ways to take these as the columns of gene, chromosome, start and end."""
    chromosome, start, end = (
        next((at for at, cells in enumerate(columns) if each.fullmatch(letters(cells[0]))), None)
        for each in _HEADINGS
    )
    if chromosome is not None and start is not None:
        place = columns[chromosome], columns[start], columns[start if end is None else end]
        yield from ((cells, *place) for cells in columns if cells not in place)
    elif len(columns) == 3:
        yield *columns, columns[2]
    elif len(columns) > 3:
        if len(columns) == 4:  # in a wider table, other numbers could be taken for the place
            yield tuple(columns)
        yield columns[3], *columns[:3]  # BED


def _read(path: str, genes: Sequence[str], find: Callable[[str], list[int]]) -> Positions:
    """Of several rows for one gene, the first wins."""
    lines, readings = text_lines(path), []
    for delimiter in delimiters_of(lines):
        for layout in _layouts(columns_of(lines, delimiter)):
            found: dict[str, tuple[str, int, int]] = {}
            for name, chromosome, *ends in zip(*layout, strict=True):
                if chromosome not in MISSING and all(map(_is_base, ends)):
                    start, end = sorted(int(float(cell)) for cell in ends)
                    for at in find(name):
                        found.setdefault(genes[at], (chromosome.removeprefix("chr"), start, end))
            readings.append(found)
    if not any(readings):
        raise InputError(
            f"No gene has a position in {path}. It needs the columns gene, chromosome, start and "
            f"end, in whole bases, with genes such as {some(genes, 2)} or their --labels. It "
            f"starts with {some(lines, 2)}."
        )
    return max(readings, key=len)


def _is_base(cell: str) -> bool:
    """A whole number, also as pandas and R write one: 1200.0, 1.2e+07."""
    return bool(re.fullmatch(r"\d+(\.0*|(\.\d+)?e\+?\d\d?)?", cell))
