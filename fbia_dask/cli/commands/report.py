"""`fbia report`"""

from pathlib import Path

import click

from fbia_dask.cli.flags import GroupedCommand, flags, given, store_argument
from fbia_dask.cli.table_flags import (
    alpha2_flag,
    file_flag,
    gene_sets_flag,
    naming_flags,
    take_naming,
)
from fbia_dask.options.findings import Relating, Replicating
from fbia_dask.options.modules import Clustering, Enriching


@click.command("report", cls=GroupedCommand)
@store_argument
@file_flag("The .html file to write.  [default: beside the store, named after it]")
@alpha2_flag
@naming_flags
@gene_sets_flag
@click.option(
    "--diff",
    "comparisons",
    nargs=2,
    multiple=True,
    metavar="A B",
    help="First compare these conditions or groups. Earlier comparisons are always shown.",
)
@flags(Clustering, Enriching, Relating, Replicating)
def command(
    store: Path,
    out: Path | None,
    gene_sets: str | None,
    comparisons: tuple[tuple[str, str], ...],
    **options: object,
) -> None:
    """Write an interactive report: one HTML file that works offline."""
    from fbia_dask.results.finished import FinishedRun
    from fbia_dask.results.modules.finder import ModuleFinder
    from fbia_dask.results.opened import names_for
    from fbia_dask.results.report.page import write_report

    run = FinishedRun(store)
    if out is None:
        folder = store if store.name not in ("", "..") else store.resolve()
        out = folder.with_name(folder.name.removesuffix(".zarr") + ".html")
    finder = ModuleFinder(run, names_for(run, *take_naming(options)))
    click.echo(write_report(finder, out.expanduser(), gene_sets, given(options), comparisons))
