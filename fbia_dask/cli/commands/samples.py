"""`fbia samples`"""

from functools import cache
from pathlib import Path

import click

from fbia_dask.cli.figure_output import plot_flag
from fbia_dask.cli.flags import GroupedCommand, flags, given, store_argument
from fbia_dask.cli.table_flags import output_flags
from fbia_dask.cli.table_output import TableOutput
from fbia_dask.notices import logger
from fbia_dask.options.findings import Describing


@click.command("samples", cls=GroupedCommand)
@store_argument
@click.option(
    "--table",
    type=click.Choice(["samples", "factors"]),
    default="samples",
    help="factors says which columns of the sheet the hidden factors follow.",
)
@plot_flag
@output_flags
@flags(Describing)
def command(store: Path, table: str, plot: Path | None, **rest: object) -> None:
    """Check the samples for noise, mix-ups, replicates and batches.

    There is a row for each sample, with its flag and its place on the principal components.
    """
    from fbia_dask.results.followup.samples import check_samples

    output = TableOutput.taking(store, rest)
    found = cache(lambda: check_samples(output.run, given(rest)))
    if plot:
        from fbia_dask.results.pictures.canvas import save_figure
        from fbia_dask.results.pictures.finding_figures import samples_figure

        save_figure(lambda: samples_figure(found()), plot, store)
        logger.info(f"Drew {plot}")
    output.write(lambda: found().table(table))
