"""`fbia edges`"""

from pathlib import Path

import click

from fbia_dask.cli.flags import store_argument
from fbia_dask.cli.table_flags import table_flags, write_table


@click.command("edges")
@store_argument
@click.option("--top", type=int, metavar="N", help="Only the N strongest edges of each condition.")
@click.option(
    "--changes",
    is_flag=True,
    help="Add whether each edge appears, disappears, does both or stays, by the adjacent times.",
)
@table_flags
def command(store: Path, changes: bool, out: str | None, **options: object) -> None:
    """Write the edges of a finished run as a table or a graph."""
    write_table(store, "changes" if changes else "edges", out=out, **options)
