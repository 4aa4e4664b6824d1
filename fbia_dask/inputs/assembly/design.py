"""Sorting samples into conditions, and conditions into a groups × times grid."""

import shlex
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from fbia_dask.errors import InputError
from fbia_dask.inputs.assembly.ordering import evident_order, natural_order, stated_order
from fbia_dask.inputs.matrix import Matrix
from fbia_dask.inputs.names import MISSING, counted, fold, match, repeated
from fbia_dask.inputs.sheet import Sheet, lookalike_labels, stacked
from fbia_dask.inputs.size_limits import MAX_CONDITIONS
from fbia_dask.inputs.study import Condition, Study, grid_of
from fbia_dask.inputs.values import gathered
from fbia_dask.method.grid import Place
from fbia_dask.notices import Notice, some
from fbia_dask.options.reading import Reading


@dataclass(frozen=True)
class Label:
    """The condition of a whole matrix, from its file name or its key."""

    time: str
    group: str | None = None


def arranged(
    matrices: list[Matrix],
    labels: list[Label],
    reading: Reading,
    notices: list[Notice],
    *,
    listed_in_order: bool,
) -> Study:
    """Sort the samples of aligned matrices into the conditions of a study.

    `labels` has each matrix's own condition. `listed_in_order` says that the user chose their
    order.
    """
    sizes = [len(matrix.values) for matrix in matrices]
    sheet = stacked([matrix.sheet for matrix in matrices], sizes)
    samples = [name for matrix in matrices for name in matrix.sample_names]
    inherited = [label for label, size in zip(labels, sizes, strict=True) for _ in range(size)]
    times, groups = [label.time for label in inherited], [label.group for label in inherited]
    usable = [True] * len(samples)
    declared = None
    if reading.condition is not None:
        column = sheet.find(reading.condition, "--condition")
        times, declared = list(sheet.columns[column]), sheet.categories.get(column)
        usable = _labelled(sheet, column, samples, reading.order or (), notices)
        listed_in_order = False
    if reading.group is not None:
        column = sheet.find(reading.group, "--group")
        groups = list(sheet.columns[column])
        has_group = _labelled(sheet, column, samples, (), notices)
        usable = [a and b for a, b in zip(usable, has_group, strict=True)]
        if len({group for group, ok in zip(groups, usable, strict=True) if ok}) < 2:
            raise InputError(f"--group needs two or more groups in column {column!r}.")

    members = defaultdict(list)
    for row in sorted(range(len(samples)), key=lambda row: _sort_key(samples[row])):
        if usable[row]:
            members[groups[row], times[row]].append(row)
    present = list(dict.fromkeys(time for time, ok in zip(times, usable, strict=True) if ok))
    order, ordered = _order(present, reading.order, declared, listed_in_order)
    places, baseline = _with_baseline(_in_order(list(members), order), order, reading.baseline)
    chosen = {place: members[place] for place in places}
    stored = [(matrix.source, matrix.values) for matrix in matrices]
    read = gathered(stored, list(map(np.array, chosen.values())))
    conditions = [
        Condition(group, time, tuple(samples[row] for row in rows), values, sheet.take(rows))
        for ((group, time), rows), values in zip(chosen.items(), read, strict=True)
    ]
    _check_names(conditions)
    annotations: dict[str, tuple[str, ...]] = {}
    for matrix in matrices[::-1]:
        for name, cells in matrix.annotations.items():
            later = annotations.get(name, cells)
            annotations[name] = tuple(own or other for own, other in zip(cells, later, strict=True))
    genes = tuple(matrices[0].gene_names)
    study = Study(genes, tuple(conditions), ordered, (), annotations, tuple(order), baseline)
    return replace(study, notices=tuple(dict.fromkeys(notices + _gap_notices(study))))


def reordered(study: Study, order: Sequence[str]) -> Study:
    cells = {(condition.group, condition.time): condition for condition in study.conditions}
    times = stated_order(order, list(dict.fromkeys(time for _, time in cells)))
    places, _ = _with_baseline(_in_order(list(cells), times), times, study.baseline)
    return replace(
        study, conditions=tuple(map(cells.__getitem__, places)), ordered=True, times=tuple(times)
    )


def _sort_key(sample: str) -> tuple[int, str, str]:
    """Sort by length first, so that "2" precedes "10" and numbered samples stay as they are."""
    return len(folded := fold(sample)), folded, sample


def _labelled(
    sheet: Sheet, column: str, samples: list[str], real: Sequence[str], notices: list[Notice]
) -> list[bool]:
    """Mark the samples that have a label in `column`, and warn of those that lack one.

    The cells in `real` count as labels even if they look like missing values.
    """
    cells = sheet.columns[column]
    labelled = [cell not in MISSING or cell in real for cell in cells]
    if not any(labelled):
        raise InputError(f"Column {column!r} of the sample sheet is empty. Fill it in.")
    if blank := sorted(name for name, ok in zip(samples, labelled, strict=True) if not ok):
        text = f"Left out {counted(len(blank), 'sample')} with no {column!r}: {some(blank)}."
        notices.append(Notice("warning", text))
    notices.extend(lookalike_labels(column, (cell for cell in cells if cell not in MISSING)))
    return labelled


def _order(
    present: list[str],
    stated: Sequence[str] | None,
    declared: Sequence[str] | None,
    listed_in_order: bool,
) -> tuple[list[str], bool]:
    if stated is not None:
        return stated_order(stated, present), True
    if declared is not None and set(present) <= set(declared):
        return [label for label in declared if label in present], True
    if evident := evident_order(present):
        return evident, True
    return (present if listed_in_order else natural_order(present)), False


def _in_order(filled: list[Place], times: list[str]) -> list[Place]:
    """Sort the (group, time) pairs that have samples by group, and then as `times` are listed.

    Pairs at other times are left out.
    """
    rank = {time: at for at, time in enumerate(times)}
    places = [(group, time) for group, time in filled if time in rank]
    if len(places) > MAX_CONDITIONS:
        raise InputError(
            f"The design has {len(places):,} conditions; the limit is {MAX_CONDITIONS:,}. Check "
            "that --condition and --group name columns of labels, and not of measurements."
        )
    groups = natural_order(list({group for group, _ in places if group is not None}))
    row: dict[str | None, int] = {group: at for at, group in enumerate(groups)}
    return sorted(places, key=lambda place: (row.get(place[0], 0), rank[place[1]]))


def _with_baseline(
    places: list[Place], times: list[str], wanted: str | None
) -> tuple[list[Place], str | None]:
    """Put the baseline first among the (group, time) pairs, and return them with its name."""
    if wanted is None:
        return places, None
    if places[0][0] is None:
        raise InputError(
            "--baseline is where several groups start. Name their column with --group."
        )
    names = [f"{group}:{time}" for group, time in places]
    if not (found := match([wanted], names, (str, fold))):
        raise InputError(f"--baseline names {wanted!r}, but the conditions are {some(names, 30)}.")
    start, name = places[found[0]], names[found[0]]
    if start[1] != times[0] or len(times) == 1:
        raise InputError(
            f"The baseline {name!r} must come before the other times, which are {some(times, 10)}. "
            "State their order with --order."
        )
    others = [place for place in places if place != start]
    if rivals := [f"{group}:{time}" for group, time in others if time == start[1]]:
        raise InputError(
            f"Every group starts from the baseline {name!r}, but {some(rivals)} is at that time "
            "too. Leave out --baseline, or give those samples the baseline's group."
        )
    return [start, *others], name


def _gap_notices(study: Study) -> list[Notice]:
    grid = grid_of(study)
    if not (gaps := [f"{grid.groups[g]}:{grid.times[t]}" for g, t in np.argwhere(grid.cells < 0)]):
        return []
    text = f"There are no samples of {some(gaps)}."
    if grid.baseline is None and len(first := grid.moments[0]) == 1 and study.ordered:
        name = study.conditions[first[0]].name
        text += f" If every group starts from {name!r}, add --baseline {shlex.quote(name)}"
        return [Notice("warning", f"{text} and --preset robust.")]
    return [Notice("info", text)]


def _check_names(conditions: list[Condition]) -> None:
    if twice := repeated(condition.name for condition in conditions):
        raise InputError(f"Two conditions would be named {some(twice)}. Remove ':' from labels.")
    for condition in conditions:
        if twice := repeated(condition.samples):
            raise InputError(
                f"Condition {condition.name!r} has {some(twice)} from more than one matrix. "
                "Give each sample its own name."
            )
