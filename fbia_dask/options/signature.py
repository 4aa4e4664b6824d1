"""Declared options as a function's parameters, so that help() shows them."""

import dataclasses
import inspect
import textwrap
from collections.abc import Callable
from typing import TypeVar, get_args, get_origin

from fbia_dask.options.declare import Options

Function = TypeVar("Function", bound=Callable[..., object])


class _Source(str):
    """An annotation that prints as it is written."""

    __repr__ = str.__str__


def accepted_type(field: dataclasses.Field[object]) -> str:
    """What a caller may pass, which is more than the parsed value's type."""
    metavar, stored = field.metadata["metavar"], field.type
    parts = get_args(stored) if get_args(stored) and get_origin(stored) is not tuple else [stored]
    if isinstance(stored, str):  # quoted, so that its library is not imported
        return stored
    if stored is str and "|" in metavar:
        return f"Literal[{', '.join(map(repr, metavar.split('|')))}]"
    names = []
    for part in parts:
        if get_origin(part) is tuple:
            names += [f"Iterable[{get_args(part)[0].__name__}]", "str"]
        else:
            names.append("None" if part is type(None) else getattr(part, "__name__", "object"))
    names += ["list[str]"] * field.metadata["repeats"]
    names += ["os.PathLike[str]"] * metavar.startswith("FILE")
    return " | ".join(sorted(dict.fromkeys(names), key="None".__eq__))


def shows_options(*groups: type[Options]) -> Callable[[Function], Function]:
    """Spell out a function's `**options` in its signature and docstring. Calls are unchanged."""

    def decorate(function: Function) -> Function:
        signature = inspect.signature(function)
        parameters = {n: p for n, p in signature.parameters.items() if p.kind != p.VAR_KEYWORD}
        sections = []
        for group in groups:
            lines = [f"Options for {(group.__doc__ or '').lower()}:"]
            for field in dataclasses.fields(group):
                if field.name in parameters:
                    continue
                parameters[field.name] = inspect.Parameter(
                    field.name,
                    inspect.Parameter.KEYWORD_ONLY,
                    default=field.default,
                    annotation=_Source(accepted_type(field)),
                )
                lines.append(f"    `{parameters[field.name]}`")
                lines += [f"        {line}" for line in textwrap.wrap(field.metadata["help"], 84)]
            sections.append("\n".join(lines))
        function.__dict__["__signature__"] = signature.replace(parameters=list(parameters.values()))
        # NumPy's "Other Parameters" can have no headings, and `fit` has dozens of options.
        own = inspect.cleandoc(function.__doc__ or "")
        function.__doc__ = f"{own}\n\nNotes\n-----\n" + "\n\n".join(sections)
        return function

    return decorate
