"""From what a user asks to the conditions and contrasts that answer it."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fbia_dask.errors import InputError
from fbia_dask.inputs.assembly.ordering import evident_order
from fbia_dask.inputs.sheet import as_number
from fbia_dask.method.differences.contrasts import Contrast
from fbia_dask.options.declare import refuse_unknown
from fbia_dask.results.finished import FinishedRun

POOLED = "pooled"
_NUMBER = re.compile(r"(?:^-)?\d+(?:[.,]\d+)?", re.ASCII)


@dataclass(frozen=True)
class Question:
    """Its contrasts count only its `conditions`. Each gives a layer of rows."""

    conditions: tuple[int, ...]
    """The run's, rising."""
    contrasts: tuple[Contrast, ...]
    labels: tuple[str, ...]
    """Of each layer. Empty if rows are labelled by the condition that stands out in them."""
    title: str
    sides: tuple[str, str]
    cells: tuple[tuple[int, ...], ...] = ()
    """If two groups or conditions are compared: each one's conditions, by time."""

    @property
    def families(self) -> list[slice]:
        """The times are tested together. Their pool asks another question, and has its own test."""
        return [slice(0, -1), slice(-1, None)] if len(self.contrasts) > 1 else [slice(None)]


def ask(run: FinishedRun, a: str | None, b: str | None, trend: bool) -> Question:
    names = run.condition_names
    if run.settings["nodes"]:
        raise InputError(
            "Discrete --nodes have no partial correlation to compare. "
            "Run again with them as --covariates."
        )
    if len(names) == 1:
        raise InputError(f"This result has only the condition {names[0]}. Run with two.")
    if a is None and b is None:
        return _along_times(run) if trend else _anywhere(run)
    if a is None or b is None:
        raise InputError("Name two conditions or groups, or none to compare all conditions.")
    groups = {condition.group for condition in run.conditions if condition.group is not None}
    refuse_unknown((a, b), [*names, *groups], "condition or group" if groups else "condition")
    if a == b:
        raise InputError(f"Both sides are {a}. Name two different conditions or two groups.")
    if a in names and b in names:
        if trend:
            raise InputError("--trend follows all the times. Name two groups, or nothing.")
        return _two_sides(a, b, [(names.index(a), names.index(b))], [f"{a} vs {b}"])
    if not groups.issuperset((a, b)):
        raise InputError(
            f"One of {a} and {b} is a group and the other a condition. "
            "Name two groups or two conditions."
        )
    return _two_groups(run, a, b, trend)


def _anywhere(run: FinishedRun) -> Question:
    names = run.condition_names
    if len(names) == 2:
        return ask(run, names[0], names[1], trend=False)
    every = tuple(range(len(names)))
    title = f"any of the {len(names)} conditions against the rest"
    return Question(every, (Contrast((every,)),), (), title, ("that condition", "the others"))


def _two_sides(a: str, b: str, times: Sequence[tuple[int, int]], labels: list[str]) -> Question:
    conditions = sorted(k for both in times for k in both)
    strata = tuple((conditions.index(x), conditions.index(y)) for x, y in times)
    first, second = zip(*strata, strict=True)
    codes = tuple(1.0 if k in first else -1.0 for k in range(len(conditions)))
    contrasts = [Contrast((stratum,), codes) for stratum in strata]
    if len(times) > 1:
        contrasts.append(Contrast(strata, codes))
        labels = [*labels, f"{POOLED} times" if POOLED in labels else POOLED]
    cells = tuple(sorted((first, second)))  # so that B against A has the same permutations
    title = f"{a} against {b}"
    return Question(tuple(conditions), tuple(contrasts), tuple(labels), title, (a, b), cells)


def _two_groups(run: FinishedRun, a: str, b: str, trend: bool) -> Question:
    grid = run.grid
    first, second = (
        {t: k for k, (group, t) in enumerate(grid.places) if group == side and k != grid.baseline}
        for side in (a, b)
    )
    shared = [time for time in grid.times if time in first and time in second]
    if not shared:
        raise InputError(
            f"The groups {a} and {b} have no time at which both have samples of their own. "
            "Name two conditions, as GROUP:TIME."
        )
    each = _two_sides(a, b, [(first[time], second[time]) for time in shared], shared)
    if not trend:
        return each
    if len(shared) == 1 and grid.baseline is None:
        raise InputError(f"{a} and {b} share only the time {shared[0]}. Leave out --trend.")
    place, pooled = _places(run), each.contrasts[-1]
    sizes = np.array([[run.conditions[side[t]].n for side in (first, second)] for t in shared])
    # From a shared baseline the groups start alike. Otherwise a lasting gap is no divergence.
    start = (
        np.average([place[time] for time in shared], weights=1 / (1 / sizes).sum(axis=1))
        if grid.baseline is None
        else place[grid.places[grid.baseline][1]]
    )
    signs = zip(pooled.codes or (), each.conditions, strict=True)
    codes = tuple(sign * float(place[grid.places[k][1]] - start) for sign, k in signs)
    diverging = Contrast(pooled.strata, codes, shown=each.contrasts[len(shared) - 1])
    title, sides = f"{a} against {b}, over time", (f"{a}:{shared[-1]}", f"{b}:{shared[-1]}")
    return Question(each.conditions, (diverging,), ("divergence",), title, sides, each.cells)


def _along_times(run: FinishedRun) -> Question:
    grid, place, every = run.grid, _places(run), tuple(range(len(run.conditions)))
    # A shared baseline belongs to every course, so it joins them into one.
    courses = [tuple(course.tolist()) for course in grid.courses if len(course) > 1]
    strata = (every,) if grid.baseline is not None else tuple(courses)
    if not strata:
        raise InputError("--trend needs at least two times in a group, and this result has one.")
    conditions = sorted(k for stratum in strata for k in stratum)
    strata = tuple(tuple(map(conditions.index, stratum)) for stratum in strata)
    line = Contrast(strata, tuple(place[grid.places[k][1]] for k in conditions), is_line=True)
    first, last = grid.times[0], grid.times[-1]
    title = f"the trend from {first} to {last}"
    return Question(tuple(conditions), (line,), ("trend",), title, (last, first))


def _places(run: FinishedRun) -> dict[str, float]:
    """The times from 0 to 1: by their numbers, as in day2 and day10, or else evenly spaced."""
    times = list(run.grid.times)
    if len(times) > 2 and not run.summary["ordered"]:
        raise InputError(
            "--trend needs conditions in an order, and these have none. "
            "Run again with --order and the temporal prior, or leave out --trend."
        )
    numbers = np.array([as_number(time) for time in times], float)
    if np.isnan(numbers).any() and evident_order(times):
        found = [_NUMBER.findall(time) for time in times]
        numbers = np.array([x[0].replace(",", ".") if len(x) == 1 else "nan" for x in found], float)
    steps = np.diff(numbers)
    if not (np.isfinite(numbers).all() and ((steps > 0).all() or (steps < 0).all())):
        numbers = np.arange(len(times), dtype=float)
    scaled = (numbers - numbers[0]) / ((numbers[-1] - numbers[0]) or 1)
    return dict(zip(times, scaled.tolist(), strict=True))
