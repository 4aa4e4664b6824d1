from pathlib import Path

import click

from fbia_dask.cli.flags import store_argument


@click.command("status")
@store_argument
def command(store: Path) -> None:
    """Show a store's progress, stage by stage."""
    from fbia_dask.pipeline.driver.status import describe_status

    click.echo(describe_status(store))
