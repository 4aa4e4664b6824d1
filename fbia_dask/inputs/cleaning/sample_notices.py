"""What a run says of its samples: which are at fault, and the remedy."""

import shlex
from collections.abc import Sequence

import numpy as np

from fbia_dask.inputs.cleaning.sample_checks import Link, SampleChecks, sounds_technical
from fbia_dask.inputs.names import MISSING, counted
from fbia_dask.notices import Notice, some

# Numbers cannot tell a batch from biology: receptor status rightly explains up to 55% of a leading
# component of breast tumours. So less suffices only for a column with a technical name.
_EXPLAINS, _EXPLAINS_IF_TECHNICAL = 0.75, 0.4
_LEADING = 2  # later components are too small to warn of
_CHANCE = 0.001  # that a study's unrelated columns draw a warning


def sample_notices(checks: SampleChecks) -> list[Notice]:
    replicates, column = _replicates(checks)
    return _failed(checks) + _mislabelled(checks) + replicates + _batches(checks, column)


def _failed(checks: SampleChecks) -> list[Notice]:
    texts = []
    for k, (name, samples) in enumerate(zip(checks.conditions, checks.samples, strict=True)):
        texts += [
            f"Sample {samples[row]!r} alone holds {checks.shares[k][row]:.0%} of the variance of "
            f"{name!r}, as a failed or unnormalised sample would. It can fake or hide edges in "
            "every condition. Remove it, or normalise the data."
            for row in np.flatnonzero(checks.dominant(k)).tolist()
        ]
        if len(rows := np.flatnonzero(checks.noisy(k) & ~checks.dominant(k))):
            texts.append(
                f"Condition {name!r} has {counted(len(rows), 'noisy sample')}, with up to "
                f"{checks.noise[k][rows].max():.1f} times the usual noise: "
                f"{some(samples[row] for row in rows.tolist())}. Noise hides edges. To leave a "
                "sample out, remove its row from the sheet."
            )
    return [Notice("warning", text) for text in texts]


def _mislabelled(checks: SampleChecks) -> list[Notice]:
    texts = []
    for name, samples, others in zip(
        checks.conditions, checks.samples, checks.resembled, strict=True
    ):
        for other in np.unique(others[others >= 0]):
            rows = np.flatnonzero(others == other)
            verb = "looks" if len(rows) == 1 else "look"
            texts.append(
                f"{counted(len(rows), 'sample')} of {name!r} {verb} like "
                f"{checks.conditions[other]!r}: {some(samples[row] for row in rows.tolist())}. "
                "A mislabelled sample ties together the genes that differ. Check the sheet, and "
                "correct or remove those rows."
            )
    return [Notice("warning", text) for text in texts]


def _replicates(checks: SampleChecks) -> tuple[list[Notice], str | None]:
    """Report near-identical samples, and return the sheet's column that groups them, if any."""
    sets = [(k, rows) for k, own in enumerate(checks.replicates) for rows in own]
    if not sets:
        return [], None
    k, rows = sets[0]
    found = (
        f"{sum(len(rows) for _, rows in sets):,} samples come in "
        f"{counted(len(sets), 'near-identical set')}, such as "
        f"{some(checks.samples[k][row] for row in rows)}."
    )
    if not any(checks.are_many(k, own) for k, own in enumerate(checks.replicates)):
        return [Notice("info", f"{found} `fbia samples` lists them.")], None
    column = _column_of(checks, sets)
    remedy = (
        f"Add --subject {shlex.quote(column)}, which averages them."
        if column
        else "Say in a column of the sheet which belong together, and give it to --subject."
    )
    text = f"{found} Replicates are not independent samples, and can hide or fake edges. {remedy}"
    return [Notice("warning", text)], column


def _column_of(checks: SampleChecks, sets: Sequence[tuple[int, np.ndarray]]) -> str | None:
    """The finest column that is alike within nine sets of ten, and tells most sets apart."""
    levels = {}
    for name in filter(None, checks.sheets[0].columns):
        cells = [(k, {checks.sheets[k].columns[name][row] for row in rows}) for k, rows in sets]
        alike = [(k, *own) for k, own in cells if len(own) == 1 and own.isdisjoint(MISSING)]
        if len(alike) >= 0.9 * len(sets) and 2 * len(set(alike)) > len(sets):
            levels[name] = len(set(alike))
    return max(levels, key=levels.__getitem__, default=None)


def _batches(checks: SampleChecks, told: str | None) -> list[Notice]:
    strongest: dict[str, tuple[float, int, Link]] = {}
    for link in checks.links:
        least = _EXPLAINS_IF_TECHNICAL if sounds_technical(link.column) else _EXPLAINS
        sure = link.p_values * _LEADING * len(checks.links) < _CHANCE
        shares = np.where(sure, link.shares, 0)[:_LEADING]
        if link.column != told and shares.max() > strongest.get(link.column, (least,))[0]:
            strongest[link.column] = shares.max(), int(shares.argmax()), link
    notices = []
    for column, (share, factor, link) in strongest.items():
        remedy = f"--covariates {shlex.quote(column)}"
        remedy += f" --categorical {shlex.quote(column)}" * link.of_numbers
        remedy += "" if sounds_technical(column) else ", or make it the --condition"
        text = (
            f"Column {column!r} explains {share:.0%} of the {('first', 'second')[factor]} "
            f"component of {checks.conditions[link.condition]!r}, so it ties together the genes "
            f"that it moves. Add {remedy}."
        )
        notices.append(Notice("warning", text))
    return notices
