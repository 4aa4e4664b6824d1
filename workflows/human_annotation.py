"""Make the tables of `fbia_dask/annotation` from two Bioconductor packages. R is not needed.

apt-get download r-bioc-org.hs.eg.db r-bioc-go.db
for package in r-bioc-*.deb; do dpkg -x $package unpacked; done
python -m workflows.human_annotation unpacked fbia_dask/annotation
"""

import gzip
import re
import sqlite3
from collections import defaultdict
from collections.abc import Iterable
from contextlib import closing
from pathlib import Path

import click

from fbia_dask.annotation.human import COLUMNS, GENES_FILE, PROCESSES_FILE

CHROMOSOMES = (*map(str, range(1, 23)), "X", "Y")
DNA_BINDING_FACTOR = "GO:0003700"
SET_SIZES = range(5, 1001)
"""Smaller processes cannot be tested, and larger ones, such as "transport", say little."""


def _grouped(database: sqlite3.Connection, query: str) -> dict:
    """The rest of each row, by its first value."""
    groups = defaultdict(list)
    for key, *rest in database.execute(query):
        groups[key].append(rest[0] if len(rest) == 1 else tuple(rest))
    return groups


def _span(places: list[tuple[str, int, int]]) -> tuple[str, ...]:
    """The first copy of a gene, over all its transcripts. The minus strand is stored negative."""
    spans = sorted(
        (CHROMOSOMES.index(name), abs(start), abs(end))
        for name, start, end in places
        if name in CHROMOSOMES
    )
    if not spans:
        return "", "", ""
    chromosome, start, end = spans[0]
    for other, next_start, next_end in spans:
        if other == chromosome and next_start <= end:
            end = max(end, next_end)
    return CHROMOSOMES[chromosome], str(start), str(end)


def gene_rows(database: sqlite3.Connection) -> Iterable[tuple[str, ...]]:
    """Genes that have a position, an Ensembl identifier or a process."""
    ensembl = _grouped(database, "SELECT DISTINCT _id, ensembl_id FROM ensembl ORDER BY 2")
    places = _grouped(database, "SELECT * FROM chromosome_locations")
    aliases = _grouped(
        database,
        "SELECT min(_id), alias_symbol FROM alias "
        "WHERE alias_symbol NOT IN (SELECT symbol FROM gene_info) "
        "GROUP BY alias_symbol HAVING count(DISTINCT _id) = 1 ORDER BY 2",
    )
    factors = _grouped(database, f"SELECT _id FROM go_mf_all WHERE go_id = '{DNA_BINDING_FACTOR}'")
    mitochondrial = _grouped(database, "SELECT _id FROM chromosomes WHERE chromosome = 'MT'")
    with_process = _grouped(database, "SELECT DISTINCT _id FROM go_bp")
    query = "SELECT _id, symbol, gene_id FROM genes JOIN gene_info USING (_id) ORDER BY 0 + gene_id"
    for key, symbol, entrez in database.execute(query):
        if key in ensembl or key in places or key in with_process:
            others = [name for name in aliases[key] if "|" not in name and not name.isdigit()]
            if key in mitochondrial:  # NCBI's COX1, or MTCO1, is MT-CO1 in most matrices
                others += [f"MT-{name[2:]}" for name in others if re.match(r"MT\w", name)]
            names = symbol, entrez, "|".join(ensembl[key]), "|".join(others)
            yield *names, *_span(places[key]), str(int(key in factors))


def process_rows(database: sqlite3.Connection, ontology: sqlite3.Connection) -> Iterable[tuple]:
    """Lines of a GMT file. A process has the genes of all its parts too."""
    terms = dict(ontology.execute("SELECT go_id, term FROM go_term WHERE ontology = 'BP'"))
    query = "SELECT DISTINCT go_id, symbol FROM go_bp_all JOIN gene_info USING (_id) ORDER BY 1, 2"
    for process, symbols in _grouped(database, query).items():
        if len(symbols) in SET_SIZES:
            yield process, terms[process], *symbols


def _write(path: Path, rows: Iterable[tuple[str, ...]]) -> None:
    text = "".join("\t".join(row) + "\n" for row in rows)
    path.write_bytes(gzip.compress(text.encode(), mtime=0))
    print(f"{path}: {text.count(chr(10)):,} lines, {path.stat().st_size:,} bytes")


@click.command(help=__doc__)
@click.argument("unpacked", type=click.Path(exists=True, path_type=Path))
@click.argument("out", type=click.Path(exists=True, path_type=Path))
def main(unpacked: Path, out: Path) -> None:
    def opened(name: str) -> closing[sqlite3.Connection]:
        if (path := next(unpacked.rglob(name), None)) is None:
            raise click.UsageError(f"{unpacked} has no {name}. Unpack both packages there.")
        return closing(sqlite3.connect(path))

    with opened("org.Hs.eg.sqlite") as genes, opened("GO.sqlite") as ontology:
        _write(out / GENES_FILE, [COLUMNS, *gene_rows(genes)])
        _write(out / PROCESSES_FILE, process_rows(genes, ontology))


if __name__ == "__main__":
    main()
