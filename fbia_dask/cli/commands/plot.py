"""`fbia plot`"""

from pathlib import Path

import click

from fbia_dask.cli.flags import GroupedCommand, flags, given, store_argument
from fbia_dask.cli.table_flags import (
    alpha2_flag,
    file_flag,
    gene_flag,
    gene_sets_flag,
    naming_flags,
    take_naming,
)
from fbia_dask.options.modules import Clustering


@click.command("plot", cls=GroupedCommand)
@store_argument
@file_flag("A .png, .pdf or .svg file.", required=True)
@click.option("--module", metavar="NAME", help="Draw this module.")
@gene_flag("Draw these genes with their partners.")
@click.option("--alone", is_flag=True, help="With --gene: only the edges among those genes.")
@click.option("--condition", metavar="NAME", help="The condition to draw.  [default: the first]")
@click.option(
    "--colour",
    metavar="NAME",
    help="Of edges: change, sharing or sign. Of the map: peak, activity or coherence.",
)
@gene_sets_flag
@alpha2_flag
@naming_flags
@flags(Clustering)
def command(
    store: Path,
    out: Path,
    module: str | None,
    genes: tuple[str, ...],
    alone: bool,
    **rest: object,
) -> None:
    """Draw the map of all modules, one module, or some genes."""
    from fbia_dask.results.finished import FinishedRun
    from fbia_dask.results.pictures.canvas import save_figure
    from fbia_dask.results.result import Result

    naming, options = take_naming(rest), given(rest)
    if genes and (module or options.keys() & {"gene_sets", *Clustering.names()}):
        raise click.UsageError("--gene draws no module. Drop the options of modules.")
    if alone and not genes:
        raise click.UsageError("--alone needs --gene.")
    plot = Result(FinishedRun(store), *naming).plot
    if genes:
        draw = plot.genes if alone else plot.neighbourhood
        save_figure(lambda: draw(genes, **options), out, store)
    elif module:
        save_figure(lambda: plot.module(module, **options), out, store)
    else:
        save_figure(lambda: plot.modules(**options), out, store)
    click.echo(out)
