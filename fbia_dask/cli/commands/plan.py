from pathlib import Path

import click

from fbia_dask.cli.flags import GroupedCommand, flags, given
from fbia_dask.options.execution import Placement
from fbia_dask.options.groups import RUN_OPTIONS


@click.command("plan", cls=GroupedCommand)
@click.argument("files", nargs=-1, required=True, type=click.Path(path_type=Path))
@click.option("--out", default="fbia.zarr", metavar="STORE", help="Where the store would go.")
@flags(*RUN_OPTIONS)
def command(files: tuple[Path, ...], out: str, **options: object) -> None:
    """Show what a run would need, without computing.

    Takes the arguments of `fbia run`. Exits with 2 if the run would not fit.
    """
    from fbia_dask.api import analyse
    from fbia_dask.cluster.connect import capacity
    from fbia_dask.pipeline.driver.placing import place
    from fbia_dask.pipeline.driver.plan import Plan
    from fbia_dask.store.layout import refuse_foreign, store_path

    chosen, root = given(options), store_path(out)
    refuse_foreign(root)
    available = capacity(placement := Placement.pick(chosen))
    plan, _ = place(Plan(analyse(list(files), chosen), available, root), placement)
    click.echo(plan.describe())
    plan.require_fit()
