"""`fbia modules`"""

from pathlib import Path

import click

from fbia_dask.cli.flags import GroupedCommand, flags, given, store_argument
from fbia_dask.cli.table_flags import alpha2_flag, gene_flag, gene_sets_flag, output_flags
from fbia_dask.cli.table_output import TableOutput
from fbia_dask.notices import logger
from fbia_dask.options.modules import Clustering, Enriching

_TABLES = ["genes", "hubs", "summary", "activity", "preservation", "enrichment"]


@click.command("modules", cls=GroupedCommand)
@store_argument
@click.option(
    "--table",
    type=click.Choice(_TABLES),
    metavar="NAME",
    help=f"One of {', '.join(_TABLES)}.  [default: genes; with --gene-sets, enrichment]",
)
@gene_sets_flag
@gene_flag("With --gene-sets: test these genes' neighbours instead of modules.")
@click.option(
    "--condition",
    "conditions",
    multiple=True,
    metavar="A,B,...",
    help="With --gene: only the neighbours in these conditions.",
)
@click.option(
    "--rewiring",
    nargs=2,
    metavar="A B",
    help="Test which modules are rewired between two conditions or groups.",
)
@alpha2_flag
@output_flags
@flags(Clustering, Enriching)
def command(
    store: Path,
    table: str | None,
    gene_sets: str | None,
    genes: tuple[str, ...],
    conditions: tuple[str, ...],
    rewiring: tuple[str, str] | None,
    **rest: object,
) -> None:
    """Find modules, their pathways and their changes.

    Modules are shared by all conditions, and the same options always give the same ones.
    """
    from fbia_dask.results.modules.finder import ModuleFinder

    if rewiring and (table or gene_sets or genes):
        raise click.UsageError("--rewiring has its table. Drop --table, --gene and --gene-sets.")
    if (genes and (table not in (None, "enrichment") or not gene_sets)) or (
        conditions and not genes
    ):
        raise click.UsageError("--gene needs --gene-sets and no --table; --condition needs --gene.")
    output = TableOutput.taking(store, rest)
    finder, options = ModuleFinder(output.run, output.names), given(rest)
    table = table or ("enrichment" if gene_sets else "genes")
    if rewiring:
        from fbia_dask.results.differences.levels import Differences

        asked = options | {"level": "modules", "dashboard": "off"}
        rows = output.write(Differences(finder, *rewiring, asked).rewiring)
    elif genes and gene_sets:
        rows = output.write(
            lambda: finder.neighbours(gene_sets, genes, conditions or None, options)
        )
    else:
        rows = output.write(lambda: finder.table(table, gene_sets, options))
    if table == "enrichment":
        level = Enriching.pick(options).alpha
        logger.info(f"{rows:,} enrichment(s) at a false discovery rate of {level:g}.")
