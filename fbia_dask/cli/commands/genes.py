"""`fbia genes`"""

from pathlib import Path

import click

from fbia_dask.cli.flags import store_argument
from fbia_dask.cli.table_flags import condition_flag, file_flags, gene_flag, labels_flag
from fbia_dask.cli.table_output import TableOutput


@click.command("genes")
@store_argument
@gene_flag("Only these genes.")
@condition_flag
@labels_flag
@file_flags
def command(
    store: Path, genes: tuple[str, ...], conditions: tuple[str, ...], **rest: object
) -> None:
    """Say where each gene was tested, and why not elsewhere.

    There is a row for each gene of the input and each condition. Its level is the gene's mean
    there, after the transform.
    """
    from fbia_dask.results.tables.coverage import coverage_table

    output = TableOutput.taking(store, rest)
    output.write(
        lambda: coverage_table(output.run, output.names, conditions or None, genes or None)
    )
