"""The options that readers are given, and a record of those used, so that none is ignored."""

from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from fbia_dask.errors import InputError
from fbia_dask.inputs.names import fold, letters
from fbia_dask.inputs.sheet import Sheet
from fbia_dask.notices import Notice, some
from fbia_dask.options.declare import flag_name
from fbia_dask.options.reading import Reading

_REFUSED = {
    "layer": "--layer is for AnnData and other files with several quantities, but {} has no such "
    "layer or columns",
    "strand": "--strand chooses among the counts of STAR and the GDC, without --layer. It does "
    "not apply to {}",
}
_POINTLESS = {
    "gene_column": "has no columns of names",
    "orientation": "has a fixed orientation",
    "decimal": "has no numbers with a decimal mark to choose",
}
"""These have always been accepted for any input."""


@dataclass
class Request:
    reading: Reading
    notices: list[Notice] = field(default_factory=list)
    sheet: Sheet | None = None
    expected: set[str] = field(default_factory=set)
    """The folded names that a matrix's header may hold: samples, or columns in options."""
    open_files: ExitStack = field(default_factory=ExitStack)
    """Closed once the values are read."""
    heeded: set[str] = field(default_factory=set)
    sheets_beside: list[Sheet] = field(default_factory=list)
    """Tables of samples that came in the same files as the matrices."""

    @property
    def label_headings(self) -> set[str]:
        """The folded names of the columns that sort samples into conditions."""
        return {fold(name) for name in (self.reading.condition, self.reading.group) if name}

    def heed(self, option: str) -> Any:
        """Return an option's value, and record that a reader has acted on it."""
        self.heeded.add(option)
        return getattr(self.reading, option)

    def report_unheeded(self, source: str) -> None:
        """Once a source is read: refuse or point out the options that no reader acted on."""
        for option in filter(self.reading.gives, [*_REFUSED, *_POINTLESS]):
            if option in _REFUSED and option not in self.heeded:
                raise InputError(f"{_REFUSED[option].format(source)}. Leave it out.")
            if option not in self.heeded:
                self.warn(f"{flag_name(option)} has no effect: {source} {_POINTLESS[option]}.")

    def lists(self, names: Iterable[str]) -> bool:
        """Whether any of the names is in the sample sheet."""
        return not self._listed.isdisjoint(map(letters, names))

    def names_samples(self, cells: Iterable[str]) -> bool:
        """Whether most of the cells are among the sheet's names of samples."""
        names = set(map(fold, cells))
        return self.sheet is not None and 2 * len(names & self.expected) > len(names)

    def leaves_out(self, repeats: Sequence[str], samples: Iterable[str]) -> bool:
        """Whether the samples that a file repeats can be left out, as the sheet lists only others.

        Files often repeat their controls. A warning names those that are left out.
        """
        if unlisted := self.lists(samples) and not self.lists(repeats):
            self.warn(f"Left out {some(repeats)}, which recur and are not in the sheet.")
        return unlisted

    @cached_property
    def _listed(self) -> set[str]:
        columns = self.sheet.columns.values() if self.sheet else ()
        return set(map(letters, {cell for cells in columns for cell in cells})) - {""}

    def tell(self, text: str) -> None:
        self.notices.append(Notice("info", text))

    def warn(self, text: str) -> None:
        self.notices.append(Notice("warning", text))
