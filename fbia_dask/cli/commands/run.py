import shlex
from pathlib import Path

import click

from fbia_dask.cli.flags import GroupedCommand, flags, given
from fbia_dask.notices import logger
from fbia_dask.options.groups import RUN_OPTIONS


@click.command("run", cls=GroupedCommand)
@click.argument("files", nargs=-1, required=True, type=click.Path(path_type=Path))
@click.option("--out", required=True, metavar="STORE", help="The Zarr store to write or continue.")
@flags(*RUN_OPTIONS)
def command(files: tuple[Path, ...], out: str, **options: object) -> None:
    """Estimate each condition's network.

    FILES is one matrix with a sample sheet, one matrix per condition, or a file per sample with a
    sheet. A folder stands for the files in it. Repeat the command to continue an interrupted run.
    """
    from fbia_dask.api import fit

    summary = fit(list(files), store=out, **given(options)).summary
    for condition, count in summary["edges"].items():
        click.echo(f"{condition}: {count:,} edges")
    store = shlex.quote(out)
    logger.info(f"Done. Next: fbia edges {store} -o edges.tsv, or fbia report {store}")
