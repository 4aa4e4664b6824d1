"""The sample sheet: what is known of each sample, as text."""

import difflib
import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

from fbia_dask.errors import InputError
from fbia_dask.inputs.names import MISSING, fold, kept_apart, letters
from fbia_dask.notices import Notice, some

_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d{1,2})?", re.ASCII)


@dataclass(frozen=True)
class Sheet:
    columns: dict[str, tuple[str, ...]] = field(default_factory=dict)
    categories: dict[str, tuple[str, ...] | None] = field(default_factory=dict)
    """Columns declared categorical in pandas, with their levels if those are ordered."""
    disputes: dict[str, str] = field(default_factory=dict)
    """Columns in which the rows of one sample disagree, with an example. They cannot be used."""
    by_position: bool = False
    """Whether its rows follow the matrix's order, as the format has no names."""

    @classmethod
    def of(cls, header: Sequence[str], columns: Iterable[Sequence[str]]) -> "Sheet":
        return cls(dict(zip(kept_apart(header), map(tuple, columns), strict=True)))

    def __len__(self) -> int:
        return len(next(iter(self.columns.values()), ()))

    def take(self, rows: Sequence[int]) -> "Sheet":
        taken = {name: tuple(cells[row] for row in rows) for name, cells in self.columns.items()}
        return replace(self, columns=taken)

    def merged(self, groups: Mapping[str, Sequence[int]]) -> "Sheet":
        """Merge each sample's rows into one. A missing value agrees with any other."""
        firsts = self.take([rows[0] for rows in groups.values()])
        several = [(at, *group) for at, group in enumerate(groups.items()) if len(group[1]) > 1]
        columns = {name: list(cells) for name, cells in firsts.columns.items()}
        disputes: dict[str, str] = {}
        for name, cells in self.columns.items():
            for at, sample, rows in several:
                given = [c for c in dict.fromkeys(cells[row] for row in rows) if c not in MISSING]
                if len(given) > 1:
                    columns[name][at] = "; ".join(given)
                    disputes.setdefault(name, f"{sample!r} more than once, with {some(given)}")
                elif given:
                    columns[name][at] = given[0]
        return Sheet({n: tuple(cells) for n, cells in columns.items()}, self.categories, disputes)

    def meaning(self, wanted: str) -> list[str]:
        """The columns that `wanted` may mean, whatever its case and spacing."""
        for spell in (str, fold, letters, _in_brackets):
            if found := [name for name in self.columns if spell(name) == spell(wanted) != ""]:
                return found + [f"{name}~2" for name in found if f"{name}~2" in self.columns]
        return []

    def find(self, wanted: str, flag: str) -> str:
        """The column that the user means by `wanted`, if it is fit for use."""
        if not self.columns:
            raise InputError(
                f"{flag} {wanted} names a column of the sample sheet, but there is no sheet. "
                "Give one with --samples."
            )
        if found := self.meaning(wanted):
            if len({self.columns[name] for name in found}) > 1:
                raise InputError(
                    f"The sample sheet has several columns {wanted!r} that differ: {some(found)}. "
                    "Name one in full, or rename it."
                )
            if found[0] in self.disputes:
                raise InputError(
                    f"The sample sheet lists {self.disputes[found[0]]} in the column {found[0]!r} "
                    f"of {flag}. Give each sample one value there."
                )
            return found[0]
        close = difflib.get_close_matches(wanted, self.columns, n=1)
        raise InputError(
            f"{flag}: the sample sheet has no column {wanted!r}. "
            + (f"Did you mean {close[0]!r}? " if close else "")
            + f"Its columns are {some(filter(None, self.columns), 30)}."
        )


def _in_brackets(heading: str) -> str:
    """Take the name from within brackets, as in SDRF's heading 'Characteristics[disease]'."""
    return letters(re.sub(r".*\[(.*)\]", r"\1", heading))


def stacked(sheets: Sequence[Sheet], lengths: Sequence[int]) -> Sheet:
    """One sheet under another; a column that a sheet lacks is blank there."""
    names = dict.fromkeys(name for sheet in sheets for name in sheet.columns)
    parts = list(zip(sheets, lengths, strict=True))
    columns = {
        name: tuple(cell for sheet, n in parts for cell in sheet.columns.get(name, ("",) * n))
        for name in names
    }
    categories = {k: v for sheet in sheets for k, v in sheet.categories.items()}
    return Sheet(columns, categories, {k: v for sheet in sheets for k, v in sheet.disputes.items()})


def as_number(cell: str) -> float | None:
    """A cell of a sheet as a finite number, with either decimal mark."""
    cell = cell.replace("\N{MINUS SIGN}", "-")
    return float(cell.replace(",", ".")) if _NUMBER.fullmatch(cell) else None


def lookalike_labels(column: str, labels: Iterable[str]) -> list[Notice]:
    """Warn of labels such as 'Control' and 'control', or '1' and '1.0'."""
    spellings = defaultdict(list)
    for label in sorted(set(labels)):
        number = as_number(label)
        spellings[fold(label).rstrip(".") if number is None else number].append(label)
    return [
        Notice(
            "warning",
            f"Column {column!r} has the labels {some(alike)}, which count as different. "
            "If they are the same, spell them alike.",
        )
        for alike in spellings.values()
        if len(alike) > 1
    ]
