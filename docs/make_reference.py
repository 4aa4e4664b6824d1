"""Write the reference page and the stub that editors read: `python -m docs.make_reference`."""

import dataclasses
import inspect
import re
import subprocess
import sys
from pathlib import Path

import click

import fbia_dask
from fbia_dask.cli.main import fbia
from fbia_dask.options.declare import flag_name
from fbia_dask.options.groups import RUN_OPTIONS
from fbia_dask.options.modules import Clustering, Enriching
from fbia_dask.options.signature import accepted_type
from fbia_dask.options.simulation import Design
from fbia_dask.options.subsampling import Subsampling
from fbia_dask.results.pictures.plots import Plots

PAGE = Path(__file__).with_name("reference.md")
STUB = Path(__file__).parents[1] / "fbia_dask" / "__init__.pyi"
SPELT_OUT = ("fit", "read_study", "integrate")
OPTIONS = {
    "`fit` and `fbia run`": RUN_OPTIONS,
    "modules and enrichment": (Clustering, Enriching),
    "stability": (Subsampling,),
    "`simulate`": (Design,),
}
_STUB_IMPORTS = """import os
from collections.abc import Iterable
from typing import Literal

import numpy as np
import pandas as pd
from distributed import Client
from numpy.typing import ArrayLike

from fbia_dask.options.arguments import Expressions, LabelSource, StrPath
"""


def _row(*cells: str) -> str:
    return "| " + " | ".join(" ".join(cell.split()).replace("|", r"\|") for cell in cells) + " |"


def _entry(name: str, member) -> str:
    function = member.fget if isinstance(member, property) else member
    declared = function.__code__.co_varnames[
        : function.__code__.co_argcount + function.__code__.co_kwonlyargcount
    ]
    given = inspect.signature(function).parameters.values()
    shown = [
        str(p.replace(annotation=p.empty)) for p in given if p.name in declared and p.name != "self"
    ]
    shown += ["**options"] * bool(function.__code__.co_flags & inspect.CO_VARKEYWORDS)
    call = "" if isinstance(member, property) else f"({', '.join(shown)})"
    paragraphs = inspect.cleandoc(function.__doc__ or "").split("\n\n")
    text = "\n\n".join(part for part in paragraphs if ":\n    " not in part)  # less the options
    return f"**`{name}{call}`**\n\n{text}".strip()


def _members(prefix: str, owner: type) -> list[str]:
    members = {name: member for each in owner.__mro__ for name, member in vars(each).items()}
    public = {name: member for name, member in members.items() if not name.startswith("_")}
    return [_entry(prefix + name, member) for name, member in public.items()]


def _options(group) -> str:
    rows = [
        _row(
            f"`{field.name}`",
            f"`{flag_name(field.name)}`",
            f"`{accepted_type(field)}`",
            f"`{field.default!r}`",
            field.metadata["help"],
        )
        for field in dataclasses.fields(group)
    ]
    head = [_row("Python", "Flag", "Type", "Default", "Meaning"), "|---" * 5 + "|"]
    return f"### {group.__doc__}\n\n" + "\n".join(head + rows)


def page() -> str:
    context = click.Context(fbia)
    commands = [
        _row(f"`fbia {name}`", fbia.get_command(context, name).get_short_help_str(200))
        for name in fbia.list_commands(context)
    ]
    public = {name: getattr(fbia_dask, name) for name in fbia_dask.__all__}
    errors = {n: e for n, e in public.items() if inspect.isclass(e) and issubclass(e, Exception)}
    parts = [
        "# Reference",
        "Written from the code by `python -m docs.make_reference`.",
        "## Commands",
        "Each lists its flags with `--help`.",
        "\n".join([_row("Command", "Does"), "|---|---|", *commands]),
        "## Functions",
        *(_entry(f"fbia_dask.{n}", f) for n, f in public.items() if inspect.isfunction(f)),
        "## Result",
        inspect.cleandoc(fbia_dask.Result.__doc__),
        *_members("result.", fbia_dask.Result),
        "## Plots",
        *_members("result.plot.", Plots),
        "## Errors",
        "\n".join(f"- `{name}`: {error.__doc__}" for name, error in errors.items()),
    ]
    for owner, groups in OPTIONS.items():
        parts += [f"## Options of {owner}", *map(_options, groups)]
    return "\n\n".join(parts) + "\n"


def stub() -> str:
    lines = ["# Written by `python -m docs.make_reference`.", _STUB_IMPORTS]
    for name in fbia_dask.__all__:
        if name not in SPELT_OUT:
            home = getattr(getattr(fbia_dask, name), "__module__", "fbia_dask.version")
            lines.append(f"from {home} import {name} as {name}")
    for name in SPELT_OUT:
        function = getattr(fbia_dask, name)
        signature = re.sub(r"fbia_dask(\.\w+)*\.", "", str(inspect.signature(function)))
        signature = re.sub(r"psi: .*?, \*", "psi: ArrayLike, *", signature)
        signature = re.sub(r": '(.*?)'", r": \1", signature).replace("numpy.", "np.")
        summary = "\n\n".join(
            part for part in function.__doc__.split("\n\n") if ":\n    " not in part
        )
        lines.append(
            f'def {name}{signature}:\n    """{summary.replace(chr(10), chr(10) + "    ")}"""'
        )
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page())
    STUB.write_text(stub())
    for action in (["check", "--quiet", "--fix", "--select", "I"], ["format", "--quiet"]):
        subprocess.run([sys.executable, "-m", "ruff", *action, STUB], check=True)
