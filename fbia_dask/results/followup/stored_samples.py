"""The samples of a finished run, each with its row of the sheet."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from fbia_dask.errors import InputError
from fbia_dask.inputs.assembly.joining import mismatch
from fbia_dask.inputs.assembly.matching import best_match, name_columns
from fbia_dask.inputs.formats.file import File
from fbia_dask.inputs.formats.frames import frame_sheet
from fbia_dask.inputs.formats.opening import read_sheet
from fbia_dask.inputs.formats.request import Request
from fbia_dask.inputs.names import counted, fold
from fbia_dask.inputs.sheet import Sheet, stacked
from fbia_dask.notices import announce, logger, some
from fbia_dask.options.findings import Describing
from fbia_dask.options.reading import Reading
from fbia_dask.pipeline.records.sheets import SHEETS, KeptSheet, read_sheets
from fbia_dask.pipeline.tasks.conditions import Condition
from fbia_dask.results.finished import FinishedRun
from fbia_dask.store.sealed import read_bundle

RUN_AGAIN = "Repeat the run with --update."


class StoredSamples:
    """All conditions' samples in a row, in the order of the store's vectors."""

    def __init__(
        self, run: FinishedRun, conditions: Sequence[Condition], given: Describing
    ) -> None:
        self.run, self.conditions = run, conditions
        self._own = [
            stored.samples or [f"{info.name}#{i + 1}" for i in range(info.n)]
            for info, stored in zip(run.conditions, conditions, strict=True)
        ]
        self.names = [name for own in self._own for name in own]
        sizes = list(map(len, self._own))
        self.condition_of = np.repeat(np.arange(len(sizes)), sizes)
        self.spans = [range(*ends) for ends in pairwise(np.cumsum([0, *sizes]).tolist())]
        self.sheet = self.own_sheet
        if given.samples is not None:
            more, kept = self._joined(_read(given)), self.sheet
            replaced = set(map(fold, more.columns))
            old = [name for name in kept.columns if fold(name) not in replaced]
            self.sheet = Sheet(
                more.columns | {name: kept.columns[name] for name in old},
                more.categories | {n: kept.categories[n] for n in old if n in kept.categories},
                more.disputes | {n: kept.disputes[n] for n in old if n in kept.disputes},
            )

    @cached_property
    def kept(self) -> list[KeptSheet]:
        """Empty in formats 1 and 2, and if there was nothing to keep."""
        files = self.run.outcome.files.get(SHEETS)
        return read_sheets(read_bundle(self.run.path, files[0])) if files else []

    @cached_property
    def own_sheet(self) -> Sheet:
        """The run's, whatever another sheet replaces."""
        parts = []
        for kept, names in zip(self.kept, self._own, strict=False):
            row_of = {name: row for row, name in enumerate(kept.samples)}
            parts.append(kept.sheet.take([row_of[name] for name in names]))
        return stacked(parts, list(map(len, self._own))[: len(parts)])

    @cached_property
    def subjects(self) -> Sequence[str] | None:
        """By the run's --subject, if the store knows them."""
        if (column := self.run.settings["subject"]) and self.kept:
            return self.own_sheet.columns[self.own_sheet.find(column, "--subject")]
        return [s for condition in self.conditions for s in condition.subjects or ()] or None

    def as_read(self, k: int) -> list[int]:
        """A condition's rows in the order that the run read them in, which is by name."""
        row_of = {self.names[row]: row for row in self.spans[k]}
        return [row_of[name] for name in (self.kept[k].samples if self.kept else sorted(row_of))]

    def _joined(self, sheet: Sheet) -> Sheet:
        """Its rows for our samples. It may name them or their subjects, and lack some."""
        if self.conditions[0].samples is None:
            raise InputError(f"This store of format 1 lacks the samples' names. {RUN_AGAIN}")
        # Averaged samples are named after their subject, and the run's sheet has their own names.
        own = self.own_sheet
        first = [own.columns[name] for name in name_columns(own)[:1]]
        keys = [key for key in first if len(set(key)) == len(key)] + [self.names]
        cells: list[str] = []
        for key in keys + ([self.subjects] if self.subjects else []):
            distinct = list(dict.fromkeys(key))
            match = best_match(distinct, sheet)
            listed = {distinct[at]: cell for at, cell in match.pairs.items()}
            # A name that fits several of ours, as 's1' does 's1-a' and 's1-b', is no match.
            if len(match) == len(listed) and sum(n in listed for n in key) > sum(map(bool, cells)):
                cells, column = [listed.get(name, "") for name in key], match.column
            if cells and all(cells):
                break
        if not cells:
            raise mismatch("the result", self.names, sheet)
        if absent := [name for name, cell in zip(self.names, cells, strict=True) if not cell]:
            logger.warning(f"The sheet lacks {counted(len(absent), 'sample')}: {some(absent)}.")
        rows = defaultdict(list)
        for row, cell in enumerate(sheet.columns[column]):
            rows[cell].append(row)
        groups = {cell: rows[cell] for cell in cells if cell}
        merged, row_of = sheet.merged(groups), {cell: row for row, cell in enumerate(groups)}
        padded = replace(merged, columns={n: (*own, "") for n, own in merged.columns.items()})
        return padded.take([row_of.get(cell, -1) for cell in cells])


def _read(given: Describing) -> Sheet:
    request, source = Request(Reading()), given.samples
    with request.open_files:
        sheet = (
            read_sheet(File.at(source), request) if isinstance(source, str) else frame_sheet(source)
        )
    announce(request.notices)
    if sheet.by_position or not len(sheet):
        raise InputError("The sample sheet names no samples. Give it a named row for each.")
    return sheet
