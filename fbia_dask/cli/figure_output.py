"""`--plot`, for the commands that compute a table and can also draw it."""

from pathlib import Path

import click

plot_flag = click.option(
    "--plot",
    type=click.Path(path_type=Path),
    metavar="FILE",
    help="Also draw it, in a .png, .pdf or .svg file.",
)
