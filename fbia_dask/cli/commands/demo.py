from pathlib import Path

import click


@click.command("demo")
@click.option(
    "--out",
    type=click.Path(path_type=Path),
    default="fbia-demo",
    show_default=True,
    metavar="FOLDER",
    help="Where the study, the store and the report go.",
)
def command(out: Path) -> None:
    """Run a simulated study from files to report, with the preset for real studies."""
    from fbia_dask import fit, simulate
    from fbia_dask.simulation.accuracy import precision_recall

    simulation = simulate(structure="ar2", p=200, n=100, conditions=4)
    study = out / "study"
    simulation.write(study)
    result = fit(
        study / "expression.tsv",
        samples=study / "samples.tsv",
        condition="condition",
        preset="robust",
        store=out / "demo.zarr",
        update=True,
    )
    edges = result.edges()
    precision, recall = precision_recall(edges, simulation)
    click.echo(f"Edges found: {len(edges):,} in {len(result.conditions)} conditions")
    click.echo(f"Precision:   {precision:.3f}")
    click.echo(f"Recall:      {recall:.3f}")
    click.echo(f"Report:      {result.report(out / 'report.html')}")
