"""`fbia diff`"""

from pathlib import Path

import click

from fbia_dask.cli.flags import GroupedCommand, flags, given, store_argument
from fbia_dask.cli.table_flags import gene_sets_flag, output_flags
from fbia_dask.cli.table_output import TableOutput
from fbia_dask.options.comparing import Comparing
from fbia_dask.options.execution import Placement
from fbia_dask.options.modules import Clustering


@click.command("diff", cls=GroupedCommand)
@store_argument
@click.argument("a", required=False)
@click.argument("b", required=False)
@gene_sets_flag
@click.option(
    "--plot",
    type=click.Path(path_type=Path),
    metavar="FILE",
    help="Also draw all levels, as .png, .pdf or .svg.",
)
@output_flags
@flags(Comparing, Clustering, Placement)
def command(
    store: Path,
    a: str | None,
    b: str | None,
    gene_sets: str | None,
    plot: Path | None,
    **rest: object,
) -> None:
    """Say which edges, genes, modules or gene sets differ in A against B.

    A and B are two conditions, or two groups, which are compared at each time and pooled. Without
    them all conditions are compared. With --level genes, --gene-sets gives the enrichment of the
    rewired genes. The report shows the comparisons made so far.
    """
    from fbia_dask.results.differences.levels import Differences
    from fbia_dask.results.modules.finder import ModuleFinder

    output = TableOutput.taking(store, rest)
    differences = Differences(ModuleFinder(output.run, output.names), a, b, given(rest), gene_sets)
    if plot:
        from fbia_dask.results.pictures.canvas import save_figure
        from fbia_dask.results.pictures.difference_figure import difference_figure

        save_figure(lambda: difference_figure(differences), plot, output.run.path)
        if differences.options.level not in ("genes", "gene-sets"):
            differences.gene_sets = None  # they were for the figure
    output.write(differences.table)
