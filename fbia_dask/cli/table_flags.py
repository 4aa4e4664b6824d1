"""What the commands that print a table of a result have in common."""

import sys
from pathlib import Path
from typing import Any, BinaryIO

import click

from fbia_dask.cli.flags import Callback, Decorator
from fbia_dask.errors import InputError
from fbia_dask.notices import logger
from fbia_dask.options.labelling import LABELS_HELP, MIN_DISTANCE_HELP, POSITIONS_HELP

alpha2_flag = click.option(
    "--alpha2", type=float, metavar="X", help="False discovery rate.  [default: the run's]"
)

gene_sets_flag = click.option(
    "--gene-sets",
    metavar="FILE|go",
    help="Sets to test for enrichment: a GMT file, a table with a row for each set and gene, or go "
    "for human biological processes.",
)

labels_flag = click.option(
    "--labels", metavar="FILE|COLUMN|human", help=f"{LABELS_HELP}  [default: the run's]"
)

positions_flag = click.option(
    "--positions", metavar="FILE|human", help=f"{POSITIONS_HELP}  [default: the run's]"
)

min_distance_flag = click.option("--min-distance", metavar="BASES", help=MIN_DISTANCE_HELP)

NAMING = ("labels", "positions", "min_distance")
"""The flags that every output of one command shares, in the order in which a result takes them."""

condition_flag = click.option(
    "--condition",
    "conditions",
    multiple=True,
    metavar="A,B,...",
    help="Only these conditions or groups.",
)


def file_flag(help: str, *, required: bool = False) -> Decorator:
    names = "-o", "--out", "--output", "out"
    path = click.Path(path_type=Path)
    return click.option(*names, required=required, type=path, metavar="FILE", help=help)


def gene_flag(
    help: str = "Only these identifiers or labels, or transcription-factors.",
) -> Decorator:
    return click.option(
        "--gene", "--genes", "genes", multiple=True, metavar="A,B,...|FILE", help=help
    )


_FILE_FLAGS = (
    click.option(
        "-o",
        "--out",
        "--output",
        "out",
        metavar="FILE",
        help="Write here, in the format of the suffix; .gz compresses.  [default: standard output]",
    ),
    click.option(
        "--format",
        metavar="FORMAT",
        help="tsv, csv, parquet, xlsx or, for edges, graphml.  [default: the suffix, else tsv]",
    ),
    click.option(
        "--names",
        metavar="exact|spreadsheet",
        help="spreadsheet puts an apostrophe before names that would run as formulas.  "
        "[default: spreadsheet for CSV, exact for TSV]",
    ),
)


def _decorate(command: Callback, flags: tuple[Decorator, ...]) -> Callback:
    for flag in reversed(flags):
        command = flag(command)
    return command


def naming_flags(command: Callback) -> Callback:
    return _decorate(command, (labels_flag, positions_flag, min_distance_flag))


def file_flags(command: Callback) -> Callback:
    return _decorate(command, _FILE_FLAGS)


def output_flags(command: Callback) -> Callback:
    return naming_flags(file_flags(command))


def take_naming(options: dict[str, Any]) -> list[str | None]:
    """Removes the values of `naming_flags` from a command's options."""
    return [options.pop(name, None) for name in NAMING]


def table_flags(command: Callback) -> Callback:
    return _decorate(command, (alpha2_flag, condition_flag, gene_flag(), output_flags))


def destination(out: str | None, format: str | None) -> str | BinaryIO:
    """The file that was named, or standard output."""
    if out is not None and out != "-":
        return out
    if format in ("parquet", "xlsx") and sys.stdout.isatty():
        raise InputError(f"The {format} format is not text. Name a file with -o.")
    return sys.stdout.buffer


def write_table(store: Path, table: str, *, out: str | None, **options: Any) -> None:
    from fbia_dask.results.finished import FinishedRun
    from fbia_dask.results.result import Result
    from fbia_dask.results.tables.kind import DIRECT, network_kind

    target = destination(out, options["format"])
    options = {name: value for name, value in options.items() if value != ()}
    narrowed = options.keys() & {"conditions", "genes"} or options["min_distance"]
    run = FinishedRun(store)
    result = Result(run, *take_naming(options))
    rows = result.export(target, table=table, **options)
    # A pipe of direct edges has always been silent, and scripts may rely on that.
    if network_kind(run) is not DIRECT or target == out or sys.stderr.isatty():
        logger.info(str(network_kind(run)))
    if rows == 0:
        level = options["alpha2"] or result.settings["alpha2"]
        chosen = " of those chosen" if narrowed else ""
        logger.info(f"No edge{chosen} passes a false discovery rate of {level:g}.")
    if target == out:
        logger.info(f"Wrote {rows:,} {'row' if rows == 1 else 'rows'} to {out}")
