"""Rebuilds a dataclass from a bundle. Unlike unpickling, this runs no code from the file."""

import dataclasses
from typing import TypeVar, get_type_hints

from fbia_dask.store.sealed import Arrays, json_value

Record = TypeVar("Record")


def restore(kind: type[Record], arrays: Arrays, name: str) -> Record:
    """Rebuild a `kind`. The array `name` holds its JSON fields, and `name.field` each other one."""
    plain = json_value(arrays[name])
    fields: dict[str, object] = {
        field: tuple(value) if isinstance(value, list) else value for field, value in plain.items()
    }
    for field, hint in get_type_hints(kind).items():
        if (own := f"{name}.{field}") in arrays:
            nested = isinstance(hint, type) and dataclasses.is_dataclass(hint)
            fields[field] = restore(hint, arrays, own) if nested else arrays[own]
    return kind(**fields)
