"""`fbia hubs`"""

from pathlib import Path

import click

from fbia_dask.cli.flags import store_argument
from fbia_dask.cli.table_flags import table_flags, write_table


@click.command("hubs")
@store_argument
@click.option("--top", type=int, metavar="N", help="Hubs of each condition.  [default: 10]")
@click.option(
    "--table",
    type=click.Choice(["hubs", "nodes", "degree-distribution", "power-law"]),
    default="hubs",
    help="The hubs, every gene's degree, the genes per degree, or its fit.  [default: hubs]",
)
@table_flags
def command(store: Path, table: str, out: str | None, **options: object) -> None:
    """List the best-connected genes, or all genes' degrees."""
    if table != "hubs" and options["top"] is not None:
        raise click.UsageError(f"--top counts hubs. Drop it for --table {table}.")
    write_table(store, table, out=out, **options)
