"""The order of conditions."""

import re
from collections.abc import Sequence

from fbia_dask.errors import InputError
from fbia_dask.inputs.names import fold, match
from fbia_dask.inputs.sheet import as_number
from fbia_dask.notices import some

_NUMBER_IN_LABEL = re.compile(r"((?:^-)?\d+(?:[.,]\d+)?)", re.ASCII)
_THOUSANDS = re.compile(r"[1-9]\d*,\d{3}(?!\d)")  # or a decimal comma


def evident_order(labels: Sequence[str]) -> list[str] | None:
    """The labels in order, if they are numbers or differ only in numbers, as day2 and day10."""
    keys: list[list[float]] = [[n] for label in labels if (n := as_number(label)) is not None]
    if len(keys) < len(labels):
        parts = [_NUMBER_IN_LABEL.split(fold(label)) for label in labels]
        if len({tuple(part[::2]) for part in parts}) > 1 or any(map(_THOUSANDS.search, labels)):
            return None
        keys = [[float(number.replace(",", ".")) for number in part[1::2]] for part in parts]
        varying = sum(len(set(numbers)) > 1 for numbers in zip(*keys, strict=True))
        year_first = all(key and key[0] > 1900 for key in keys)
        if varying > 1 and not year_first:  # 01/02/2024 has two readings
            return None
    return [label for _, label in sorted(zip(keys, labels, strict=True))]


def natural_order(labels: Sequence[str]) -> list[str]:
    if evident := evident_order(labels):
        return evident
    from natsort import natsorted

    return natsorted(sorted(labels), key=fold)


def _as_value(label: str) -> str:
    return label if (number := as_number(label)) is None else repr(number)


def stated_order(order: Sequence[str], labels: Sequence[str]) -> list[str]:
    """Return the labels that --order names, in its order."""
    found = match(order, labels, (str, fold, _as_value))
    if unknown := [name for at, name in enumerate(order) if at not in found]:
        raise InputError(
            f"--order names {some(unknown)}, but the conditions are "
            f"{some(natural_order(list(filter(None, labels))), 30)}."
        )
    return [labels[found[at]] for at in range(len(order))]
