"""`fbia simulate`: write a study whose networks are known."""

import shlex
from pathlib import Path

import click

from fbia_dask.cli.flags import GroupedCommand, flags, given
from fbia_dask.notices import logger
from fbia_dask.options.simulation import Design


@click.command("simulate", cls=GroupedCommand)
@click.option(
    "--out",
    required=True,
    type=click.Path(path_type=Path),
    metavar="DIR",
    help="Folder for expression.tsv, samples.tsv and truth.tsv.",
)
@flags(Design)
def command(out: Path, **options: object) -> None:
    """Simulate a study with known networks.

    Prints the command that analyses it.
    """
    design = Design(**given(options))

    from fbia_dask.simulation.effects import COVARIATES
    from fbia_dask.simulation.generate import simulate
    from fbia_dask.simulation.study import check_folder

    check_folder(out)
    simulation = simulate(**given(options))
    simulation.write(out)
    logger.info(
        f"Wrote {design.p:,} genes, {len(simulation.samples):,} samples and "
        f"{sum(network.nnz for network in simulation.truth):,} true edges to {out}. Analyse with:"
    )
    folder = out.absolute() if str(out).startswith("-") else out  # else it would read as a flag
    words = ["fbia", "run", folder / "expression.tsv", "--samples", folder / "samples.tsv"]
    words += ["--condition", "condition"]
    if design.groups > 1:
        words += ["--group", "group", "--covariates", ",".join(COVARIATES)]
    if design.prior != "temporal":
        words += ["--prior", design.prior]
    click.echo(shlex.join(map(str, [*words, "--out", folder / "network.zarr"])))
