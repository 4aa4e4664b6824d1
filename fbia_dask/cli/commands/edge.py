"""`fbia edge`"""

from pathlib import Path

import click

from fbia_dask.cli.flags import store_argument
from fbia_dask.cli.table_flags import (
    alpha2_flag,
    condition_flag,
    file_flags,
    labels_flag,
    positions_flag,
)
from fbia_dask.cli.table_output import TableOutput


@click.command("edge")
@store_argument
@click.argument("a")
@click.argument("b")
@click.option(
    "--plot",
    type=click.Path(path_type=Path),
    metavar="FILE",
    help="Also draw the estimates and scatter plots, as .png, .pdf or .svg.",
)
@alpha2_flag
@condition_flag
@labels_flag
@positions_flag
@file_flags
def command(
    store: Path,
    a: str,
    b: str,
    plot: Path | None,
    alpha2: float | None,
    conditions: tuple[str, ...],
    **rest: object,
) -> None:
    """Show the evidence for one pair of genes, called or not.

    In each condition: its estimate with a 95% interval, its test, and the genes that it was
    conditioned on.
    """
    from fbia_dask.results.evidence.pairs import evidence_table, named_pairs
    from fbia_dask.results.tables.selection import Selection

    output = TableOutput.taking(store, rest)
    selection = Selection(output.run, alpha2, conditions or None, names=output.names)
    pairs = named_pairs(selection, a, b)
    if plot is not None:
        from fbia_dask.results.pictures.canvas import save_figure
        from fbia_dask.results.pictures.edge_figure import edge_figure

        save_figure(lambda: edge_figure(selection, pairs), plot, output.run.path)
    output.write(lambda: evidence_table(selection, pairs))
