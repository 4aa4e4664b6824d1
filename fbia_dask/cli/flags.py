"""Command-line flags generated from the declared options."""

import dataclasses
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import click

from fbia_dask.options.declare import Options, flag_name, switch

Callback = Callable[..., None]
"""The function of a command, to which click passes each flag's value by name."""
Decorator = Callable[[Callback], Callback]

store_argument = click.argument("store", type=click.Path(path_type=Path))


class _GroupedOption(click.Option):
    def __init__(self, *args: Any, heading: str, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.heading = heading


class GroupedCommand(click.Command):
    """Lists each group of options under its own heading."""

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        sections: dict[str, list[tuple[str, str]]] = {}
        for parameter in self.get_params(ctx):
            if isinstance(parameter, click.Option) and (record := parameter.get_help_record(ctx)):
                sections.setdefault(getattr(parameter, "heading", "Options"), []).append(record)
        for heading, records in sections.items():
            with formatter.section(heading):
                formatter.write_dl(records)


def _help(field: dataclasses.Field[object]) -> str:
    default = field.default
    if default is None or default is False or default == ():
        return field.metadata["help"]
    values = default if isinstance(default, tuple) else (default,)
    shown = ",".join(f"{value:g}" if isinstance(value, float) else str(value) for value in values)
    return f"{field.metadata['help']}  [default: {shown}]"


def _metavar(field: dataclasses.Field[object]) -> str:
    """That of a list has "...", which also makes the flag gather its values if it is repeated."""
    own, of_parser = field.metadata["metavar"], getattr(field.metadata["parse"], "metavar", "")
    return own + ",..." * ("..." in of_parser and "..." not in own)


def flags(*groups: type[Options]) -> Decorator:
    """Add one flag per option. Values arrive as typed, and None when not given."""

    def decorate(command: Callback) -> Callback:
        for group in reversed(groups):
            for field in reversed(dataclasses.fields(group)):
                is_flag = field.metadata["parse"] is switch
                command = click.option(
                    flag_name(field.name),
                    cls=_GroupedOption,
                    heading=group.__doc__,
                    default=None,
                    is_flag=is_flag,
                    multiple=field.metadata["repeats"],
                    metavar=None if is_flag else _metavar(field),
                    help=_help(field),
                )(command)
        return command

    return decorate


def given(options: Mapping[str, object]) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value not in (None, ())}
