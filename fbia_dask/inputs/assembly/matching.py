"""Finding the column of the sample sheet that names the samples, however it spells them."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cache
from itertools import islice

from fbia_dask.inputs.assembly.barcodes import by_barcode
from fbia_dask.inputs.formats.numerals import looks_numeric
from fbia_dask.inputs.names import (
    MISSING,
    SAMPLE_SPELLINGS,
    heads_names,
    heads_samples,
    is_numbering,
    match,
    words,
)
from fbia_dask.inputs.sheet import Sheet

Pairs = dict[int, str]
"""Positions of names, with what the sheet calls them."""


@dataclass(frozen=True)
class Match:
    column: str
    pairs: Pairs = field(default_factory=dict)
    """Several names may fit one of the sheet's."""
    convincing: bool = False
    """Whether it covers most of the names or most of the sheet."""

    def __len__(self) -> int:
        return len(set(self.pairs.values()))


def name_columns(sheet: Sheet) -> list[str]:
    """The columns that may hold sample names, the likeliest first."""
    likely, possible, numbering = [], [], []
    for at, (name, cells) in enumerate(sheet.columns.items()):
        if not name and is_numbering(cells):
            numbering.append(name)
        elif at == 0 or heads_names(name):
            likely.append(name)
        elif len(set(cells)) > 0.9 * len(cells):
            possible.append(name)
    return likely + possible + numbering


def best_match(names: Sequence[str], sheet: Sheet, *aliases: Sequence[str]) -> Match:
    """Find the column of the sheet that matches the names best.

    `aliases` are other spellings of all the names. An earlier one wins a tie.
    """
    best = Match(name_columns(sheet)[0])
    for spelt in (*aliases, names):
        for found in attempts(spelt, sheet):
            if found.convincing:
                break
        rest = _respelt(spelt, found.pairs)(_distinct(sheet, found.column))
        found = Match(found.column, found.pairs | rest, found.convincing)
        if (len(found), -len(found.pairs)) > (len(best), -len(best.pairs)):
            best = found
        if len(best) == len(names):
            break
    return best


def attempts(names: Sequence[str], sheet: Sheet) -> Iterator[Match]:
    """Try ever looser and slower ways to match the names, and yield the best match after each."""
    likely = name_columns(sheet)
    # In a sheet with a row for each run or lane, the samples' names repeat.
    others = [column for column in sheet.columns if column not in likely]
    best, listed = Match(likely[0]), len(_distinct(sheet, likely[0]))
    means = [(_exact, likely), (_exact, others)]
    # Respelling is slow, and most columns of an archive's sheet are measures.
    numbered = any(looks_numeric(SAMPLE_SPELLINGS[-1](name)) for name in names[:3])
    loose = [c for c in likely + others if numbered or c == likely[0] or not _of_measures(sheet, c)]
    means += [(_respelt, loose), (_within, loose)]
    for prepare, columns in means:
        pairs_in = prepare(names)
        for column in columns:
            cells = _distinct(sheet, column)
            pairs = pairs_in(cells)
            found = set(pairs.values())
            most = min(len(names), max(len(cells), listed))
            # A column of ages meets numbered samples here and there by chance.
            numbers = all(map(str.isdigit, found))
            least = 0.9 * min(len(names), len(sheet)) * (numbers and column != best.column)
            if prepare is _within:  # and a word such as 'liver' is within many names
                unsure = (numbers and not heads_samples(column)) or 2 * len(pairs) <= most
                least = len(names) * unsure or (column not in likely) * most / 4
            if len(found) > max(len(best), least):
                best = Match(column, pairs, 2 * len(found) > most)
            if len(best) == len(names):
                break
        yield best


def _of_measures(sheet: Sheet, column: str) -> bool:
    cells = (cell for cell in sheet.columns[column] if cell not in MISSING)
    return not heads_names(column) and all(map(looks_numeric, islice(cells, 50)))


def _distinct(sheet: Sheet, column: str) -> list[str]:
    return list(filter(None, dict.fromkeys(sheet.columns[column])))


def _exact(names: Sequence[str]) -> Callable[[list[str]], Pairs]:
    counts = Counter(names)
    position = {name: at for at, name in enumerate(names) if counts[name] == 1}
    return lambda cells: {position[cell]: cell for cell in cells if cell in position}


def _respelt(names: Sequence[str], taken: Pairs | None = None) -> Callable[[list[str]], Pairs]:
    """Each name is respelt once, however many columns there are."""
    free = [at for at in range(len(names)) if at not in (taken or {})]
    ours, used = [names[at] for at in free], set((taken or {}).values())
    spellings = [cache(spell) for spell in SAMPLE_SPELLINGS]
    keys = cache(lambda: {spell(name) for spell in spellings for name in ours})

    def pairs_in(cells: list[str]) -> Pairs:
        cells = [cell for cell in cells if cell not in used] if ours else []
        if not any(spell(cell) in keys() for cell in cells for spell in spellings):
            return {}
        return {free[at]: cells[row] for at, row in match(ours, cells, spellings).items()}

    return pairs_in


def _within(names: Sequence[str]) -> Callable[[list[str]], Pairs]:
    """Match the sheet's names where they are part of longer names.

    The sheet's s01 is within 's01_S1_L001' and 'salmon/s01/quant.sf', but not within 's010'.
    """
    split = [tuple(words(name)) for name in names]
    holders = defaultdict(list)
    for at, name in enumerate(split):
        for start, word in enumerate(name):
            holders[word].append((at, start))

    def pairs_in(cells: list[str]) -> Pairs:
        if pairs := by_barcode(names, cells):
            return pairs
        fits = defaultdict(list)
        for cell in cells:
            if part := tuple(words(cell)):
                rarest = min(range(len(part)), key=lambda at: len(holders.get(part[at], ())))
                for at, place in holders.get(part[rarest], ()):
                    span = range(place - rarest, place - rarest + len(part))
                    if span.start >= 0 and split[at][span.start : span.stop] == part:
                        fits[at].append((set(span), cell))
        longest = {
            at: {cell for span, cell in found if not any(span < other for other, _ in found)}
            for at, found in fits.items()
        }
        return {at: found.pop() for at, found in longest.items() if len(found) == 1}

    return pairs_in
