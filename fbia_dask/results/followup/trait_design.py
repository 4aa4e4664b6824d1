"""What a test of traits takes from the sheet and the design: traits, covariates and subjects."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fbia_dask.errors import InputError
from fbia_dask.inputs.cleaning.variables import find_variables
from fbia_dask.inputs.names import MISSING, fold
from fbia_dask.inputs.sheet import as_number, lookalike_labels
from fbia_dask.inputs.study import Condition
from fbia_dask.inputs.traits import Trait, read_trait, words_among_numbers
from fbia_dask.method.traits.models import FEWEST_EVENTS
from fbia_dask.notices import announce, logger, some
from fbia_dask.options.cleaning import Cleaning
from fbia_dask.options.findings import Relating
from fbia_dask.results.followup.stored_samples import StoredSamples

_FEWEST_OF_A_LEVEL = 3  # a level of fewer tests one or two samples for being outliers
_MOST_LEVELS = 12  # of a column that nobody asked for
_EVENTS = {
    **dict.fromkeys(("1", "true", "yes", "dead", "died", "deceased", "event", "1:deceased"), 1.0),
    **dict.fromkeys(("0", "false", "no", "alive", "living", "censored", "0:living"), 0.0),
}


class Survival(NamedTuple):
    name: str
    times: np.ndarray
    events: np.ndarray


class TraitDesign:
    def __init__(self, stored: StoredSamples, options: Relating) -> None:
        self._stored, self._options, self._sheet = stored, options, stored.sheet
        forced = {self._sheet.find(name, "--categorical") for name in options.categorical}
        self._labels = forced | self._sheet.categories.keys()
        self.subjects = self._subjects()
        """(samples,) codes. Without subjects, each sample is its own."""
        self.conditions = self._conditions()
        """The condition as a trait, if there are several; with groups, the group and the time."""
        self.covariates = self._covariates()

    def _subjects(self) -> np.ndarray:
        stored, cells = self._stored, self._stored.subjects
        self._subject_columns = {
            column
            for name in (stored.run.settings["subject"], self._options.subject)
            for column in (self._sheet.meaning(name) if name else ())
        }
        if wanted := self._options.subject:
            cells = self._sheet.columns[column := self._sheet.find(wanted, "--subject")]
            if blank := [n for n, cell in zip(stored.names, cells, strict=True) if cell in MISSING]:
                raise InputError(
                    f"Column {column!r} names no subject for {some(blank)}. Fill it in."
                )
        return (
            np.arange(len(stored.names))
            if cells is None
            else np.unique(cells, return_inverse=True)[1]
        )

    def _conditions(self) -> list[Trait]:
        """Each is named after the column that it came from, if the sheet has that."""
        infos, found = self._stored.run.conditions, []
        sides = {"group": [c.group or "" for c in infos]}
        sides["time" if infos[-1].group else "condition"] = [c.time for c in infos]
        for name, labels in sides.items():
            if len(levels := tuple(dict.fromkeys(labels))) > 1:
                codes = np.array(list(map(levels.index, labels)))[self._stored.condition_of]
                cells = tuple(levels[code] for code in codes.tolist())
                same = (column for column, own in self._sheet.columns.items() if own == cells)
                found.append(Trait(next(same, name), codes.astype(float), levels))
        return found

    def _covariates(self) -> list[Trait]:
        """The run's and the added ones, read as a run reads them."""
        settings, found = self._stored.run.settings, {}
        sources = (
            (self._stored.own_sheet, settings["covariates"], settings["categorical"]),
            (self._sheet, self._options.covariates, self._labels),
        )
        for sheet, names, labels in sources:
            columns = [sheet.find(name, "--covariates") for name in names]
            columns = [c for c in dict.fromkeys(columns) if c not in self._subject_columns]
            forced = tuple(c for name in labels for c in sheet.meaning(name) if c in columns)
            whole = Condition(None, "", (), None, sheet)
            cleaning = Cleaning(covariates=tuple(columns), categorical=forced)
            for each in find_variables([whole], cleaning, [])[0]:
                cells = [cell.replace(each.thousands, "") for cell in sheet.columns[each.column]]
                found[each.column] = read_trait(each.column, cells, labels=not each.numeric)
        return list(found.values())

    def traits(self) -> list[Trait]:
        """Those asked for; or else the condition and every column that can be tested."""
        if self._options.traits or self._options.survival:
            return list({t.name: t for t in map(self._named, self._options.traits)}.values())
        taken = {"", *self._subject_columns, *self._sheet.disputes}
        taken |= {trait.name for trait in self.conditions}
        usable = (
            read_trait(name, cells, labels=name in self._labels)
            for name, cells in self._sheet.columns.items()
            if name not in taken
            and not words_among_numbers(cells)
            and not self._names_samples(cells)
        )
        few = (t for t in usable if t.levels is None or 1 < len(t.levels) <= _MOST_LEVELS)
        return [*self.conditions, *(_without_rare(trait)[0] for trait in few)]

    def _names_samples(self, cells: Sequence[str]) -> bool:
        return list(cells) == self._stored.names

    def _named(self, wanted: str) -> Trait:
        columns = self._sheet.meaning(wanted)
        for trait in self.conditions:
            if trait.name in (columns or [wanted]):
                return trait
        if wanted == "condition" and not columns and len(self.conditions) == 1:
            return self.conditions[0]
        cells = self._sheet.columns[column := self._sheet.find(wanted, "--traits")]
        if column not in self._labels and (words := words_among_numbers(cells)):
            raise InputError(
                f"Trait {column!r} mixes numbers with {some(words)}. Correct those cells, leave "
                f"them blank, or add --categorical {column} if all are labels."
            )
        trait, rare = _without_rare(read_trait(column, cells, labels=column in self._labels))
        announce(lookalike_labels(column, [*(trait.levels or ()), *rare]))
        if rare:
            few = f"fewer than {_FEWEST_OF_A_LEVEL} samples"
            logger.info(f"Left out the levels of {column!r} that have {few}: {some(rare)}.")
        return trait

    def survival(self) -> Survival | None:
        if not self._options.survival:
            return None
        time, event = (self._sheet.find(name, "--survival") for name in self._options.survival)
        times, events = self._read(time, of_events=False), self._read(event, of_events=True)
        known = np.flatnonzero(~np.isnan(times + events))
        outcomes = np.unique(np.column_stack([self.subjects, times, events])[known], axis=0)
        if len(outcomes) > len(np.unique(outcomes[:, 0])):
            raise InputError(
                f"Samples of one subject differ in {time!r} or {event!r}. Give each subject one "
                "time and one event."
            )
        if outcomes[:, 2].sum() < FEWEST_EVENTS:
            raise InputError(
                f"Column {event!r} has {outcomes[:, 2].sum():.0f} event(s) with a time, and a test "
                f"of survival needs {FEWEST_EVENTS}."
            )
        return Survival("survival", times, events)

    def _read(self, column: str, *, of_events: bool) -> np.ndarray:
        cells, values = self._sheet.columns[column], {}
        for cell in sorted(set(cells).difference(MISSING)):
            value = _EVENTS.get(fold(cell), as_number(cell)) if of_events else as_number(cell)
            if value is None or value < 0 or (of_events and value not in (0, 1)):
                meant = "1 for an event and 0 for none" if of_events else "times of at least 0"
                raise InputError(
                    f"--survival takes TIME,EVENT, so column {column!r} must hold {meant}, unlike "
                    f"{cell!r}. Correct it, or leave it blank."
                )
            values[cell] = value
        return np.array([values.get(cell) for cell in cells], float)


def _without_rare(trait: Trait) -> tuple[Trait, list[str]]:
    """Also the levels that were too rare, whose samples now count as missing."""
    if trait.levels is None:
        return trait, []
    codes = np.nan_to_num(trait.values, nan=-1).astype(int)
    common = np.bincount(codes[codes >= 0], minlength=len(trait.levels)) >= _FEWEST_OF_A_LEVEL
    values = np.append(np.where(common, common.cumsum() - 1, np.nan), np.nan)[codes]
    levels = np.array(trait.levels, object)
    return replace(trait, values=values, levels=tuple(levels[common])), list(levels[~common])
