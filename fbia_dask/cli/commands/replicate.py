"""`fbia replicate`"""

from functools import cache
from pathlib import Path

import click

from fbia_dask.cli.figure_output import plot_flag
from fbia_dask.cli.flags import GroupedCommand, flags, given, store_argument
from fbia_dask.cli.table_flags import alpha2_flag, gene_sets_flag, output_flags
from fbia_dask.cli.table_output import TableOutput
from fbia_dask.notices import logger
from fbia_dask.options.cleaning import Cleaning
from fbia_dask.options.findings import Matching
from fbia_dask.options.modules import Clustering
from fbia_dask.options.reading import Reading


@click.command("replicate", cls=GroupedCommand)
@store_argument
@click.argument("files", nargs=-1, required=True, type=click.Path(path_type=Path))
@click.option(
    "--table",
    type=click.Choice(["modules", "edges", "summary"]),
    default="modules",
    help="A row for each module, for each edge, or for each condition's edges.",
)
@plot_flag
@gene_sets_flag
@alpha2_flag
@output_flags
@flags(Matching, Reading, Cleaning, Clustering)
def command(
    store: Path,
    files: tuple[Path, ...],
    table: str,
    gene_sets: str | None,
    plot: Path | None,
    **rest: object,
) -> None:
    """Test which modules and edges hold in another study.

    FILES and the options that read and prepare them are as for `fbia run`. Outliers, library
    sizes and rare genes are treated as the run's were, unless options say otherwise.
    """
    from fbia_dask.results.followup.asking import titles_of
    from fbia_dask.results.followup.replication import Replication
    from fbia_dask.results.modules.finder import ModuleFinder

    output = TableOutput.taking(store, rest)
    finder, options = ModuleFinder(output.run, output.names), given(rest)
    found = cache(lambda: Replication(finder, list(files), options))
    titles = cache(lambda: titles_of(finder, gene_sets, options))
    if plot:
        from fbia_dask.results.pictures.canvas import save_figure
        from fbia_dask.results.pictures.finding_figures import replication_figure

        save_figure(lambda: replication_figure(found(), titles()), plot, store)
        logger.info(f"Drew {plot}")
    output.write(lambda: found().table(table, titles()))
