"""`fbia stability`"""

from pathlib import Path

import click

from fbia_dask.cli.flags import GroupedCommand, flags, given, store_argument
from fbia_dask.cli.table_flags import condition_flag, gene_flag, output_flags
from fbia_dask.cli.table_output import TableOutput
from fbia_dask.options.execution import Placement
from fbia_dask.options.subsampling import Subsampling


@click.command("stability", cls=GroupedCommand)
@store_argument
@condition_flag
@gene_flag()
@output_flags
@flags(Subsampling, Placement)
def command(
    store: Path, conditions: tuple[str, ...], genes: tuple[str, ...], **rest: object
) -> None:
    """Count how often each edge returns in subsamples.

    The analysis is repeated on each. Repeat the command to continue it, or to add subsamples. The
    report shows the latest count.
    """
    from fbia_dask.results.evidence.stability import stability_table
    from fbia_dask.results.tables.selection import Selection

    output = TableOutput.taking(store, rest)
    selection = Selection(output.run, None, conditions or None, genes or None, names=output.names)
    output.write(lambda: stability_table(selection, **given(rest)))
