"""`fbia traits`"""

from functools import cache
from pathlib import Path

import click

from fbia_dask.cli.figure_output import plot_flag
from fbia_dask.cli.flags import GroupedCommand, flags, given, store_argument
from fbia_dask.cli.table_flags import alpha2_flag, gene_sets_flag, output_flags
from fbia_dask.cli.table_output import TableOutput
from fbia_dask.notices import logger
from fbia_dask.options.findings import Relating
from fbia_dask.options.modules import Clustering


@click.command("traits", cls=GroupedCommand)
@store_argument
@click.option("--by-level", is_flag=True, help="A row for each level of a trait, against the rest.")
@plot_flag
@gene_sets_flag
@alpha2_flag
@output_flags
@flags(Relating, Clustering)
def command(
    store: Path, by_level: bool, gene_sets: str | None, plot: Path | None, **rest: object
) -> None:
    """Test which modules follow a trait, the condition or survival.

    Conditions, the run's covariates and its subjects are allowed for.
    """
    from fbia_dask.results.followup.asking import titles_of
    from fbia_dask.results.followup.traits import relate_traits
    from fbia_dask.results.modules.finder import ModuleFinder

    output = TableOutput.taking(store, rest)
    finder, options = ModuleFinder(output.run, output.names), given(rest)
    found = cache(lambda: relate_traits(finder, options))
    titles = cache(lambda: titles_of(finder, gene_sets, options))
    if plot:
        from fbia_dask.results.pictures.canvas import save_figure
        from fbia_dask.results.pictures.finding_figures import traits_figure

        save_figure(lambda: traits_figure(found(), titles()), plot, store)
        logger.info(f"Drew {plot}")
    output.write(lambda: found().table(titles(), by_level))
