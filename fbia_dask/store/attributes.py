"""The types of what a store keeps as JSON in its root's attributes."""

from collections.abc import Mapping, Sequence
from typing import NotRequired, TypeAlias, TypedDict

Json: TypeAlias = Mapping[str, "Json"] | Sequence["Json"] | str | int | float | bool | None


class ConditionEntry(TypedDict):
    name: str
    group: str | None
    time: str
    n: int
    """The number of samples."""


class GridEntry(TypedDict, total=False):
    """The order of times and the shared baseline. It is empty if the conditions imply both."""

    times: list[str]
    baseline: int | None
    """The index of the condition from which every group starts."""


class Attributes(TypedDict):
    """What a store says of its run. docs/store.md describes the format."""

    fbia_format: NotRequired[int]
    """It is added when the attributes are written, so every store has it."""
    complete: bool
    settings: dict[str, Json]
    """The value of each option that bears on the result."""
    input: dict[str, str]
    """A hash of each part of the input."""
    genes: int
    conditions: list[ConditionEntry]
    grid: NotRequired[GridEntry]
    """Formats 1 and 2 lack it."""
    tile_size: int
    stages: dict[str, str]
    """The key of each stage, which names the folder of its output."""
    method_revision: int
    versions: dict[str, str]
    outcome: NotRequired[tuple[str, int, int]]
    """Once the run is complete, the name, size and checksum of the file that records its result."""
