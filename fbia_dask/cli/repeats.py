"""The one rule for a flag that is given several times, where click would keep the last in silence.

A list, whose metavar has "...", gathers all its values. Any other flag takes the last, with a
warning. A flag declared with `multiple=True` gets every value, and sees to them itself.
"""

from collections.abc import Callable
from functools import partial

import click

from fbia_dask.notices import logger


def heeding_repeats(command: click.Command) -> click.Command:
    for flag in command.params:
        if isinstance(flag, click.Option) and not (flag.multiple or flag.is_flag or flag.count):
            default = flag.to_info_dict()["default"]
            flag.multiple, flag.default = True, () if default is None else (default,)
            flag.callback = partial(_settled, flag.callback)
    return command


def _settled(
    callback: Callable[..., object] | None,
    context: click.Context,
    flag: click.Option,
    values: tuple[str, ...],
) -> object:
    value = values[-1] if values else None
    if any(other != value for other in values or ()):
        if "..." in (flag.metavar or "") and isinstance(value, str):
            value = ",".join(values)
        else:
            name = max(flag.opts, key=lambda name: name == f"--{flag.name}".replace("_", "-"))
            logger.warning(f"{name} takes one value, so only the last counts: {value}.")
    return callback(context, flag, value) if callback else value
