"""A result's genes by identifier and by label."""

import difflib
import os
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property

from fbia_dask.errors import InputError
from fbia_dask.notices import logger, some
from fbia_dask.results.naming.loci import Loci
from fbia_dask.results.naming.shipped import human_genes, means
from fbia_dask.results.naming.spelling import Finder, finder_of, names_in_file

Names = str | int | os.PathLike[str] | Iterable[str | int]

FACTORS = "transcription-factors"
"""In a choice of genes, all human ones."""
_MOST_NAMES_LISTED = 20
_LONG_LIST = 10
"""From this many names on, a list was made for another purpose and not typed for this result."""


def entries_of(given: Names) -> list[str]:
    several = isinstance(given, Iterable) and not isinstance(given, str)
    return [str(entry) for entry in given] if several else [str(given)]  # type: ignore[union-attr]


def unknown_names(unknown: Sequence[str], known: Sequence[str], what: str) -> InputError:
    others = f" (nor {len(unknown) - 1} more of those given)" if len(unknown) > 1 else ""
    by_lower_case = {candidate.lower(): candidate for candidate in known}
    if len(known) <= _MOST_NAMES_LISTED:
        remedy = f"Use: {', '.join(known)}."
    elif close := difflib.get_close_matches(unknown[0].lower(), by_lower_case, n=1):
        remedy = f"Did you mean {by_lower_case[close[0]]!r}?"
    else:
        remedy = f"Its names look like {', '.join(known[:3])}."
    return InputError(f"The result has no {what} {unknown[0]!r}{others}. {remedy}")


class GeneNames:
    """Identifiers are the keys. A label may be missing, or belong to several genes."""

    def __init__(
        self,
        genes: Sequence[str],
        labels: Mapping[str, str] | None = None,
        why_left_out: Callable[[str], str] = lambda name: "",
        loci: Loci | None = None,
    ) -> None:
        """`why_left_out` gives the reason for a name that the input had and the result lacks."""
        self.genes, self.every_label, self._why_left_out = genes, labels or {}, why_left_out
        self.loci = loci
        found = tuple((labels or {}).get(gene, "") for gene in genes)
        self._labels = found if any(found) else ()

    @cached_property
    def labels(self) -> tuple[str, ...] | None:
        """For tables: each gene's label, or its identifier if it has none. None without labels."""
        return tuple(map(lambda x, gene: x or gene, self._labels, self.genes)) or None

    @cached_property
    def shown(self) -> Sequence[str]:
        """For pictures and prose: labels, with the identifier where genes share one."""
        if self.labels is None:
            return self.genes
        uses = Counter(self.labels)
        pairs = zip(self.labels, self.genes, strict=True)
        return tuple(x if uses[x] == 1 or x == gene else f"{x} ({gene})" for x, gene in pairs)

    @cached_property
    def _index(self) -> dict[str, int]:
        return {gene: at for at, gene in enumerate(self.genes)}

    @cached_property
    def _by_identifier(self) -> Finder:
        return finder_of(self.genes)

    @cached_property
    def _by_label(self) -> Finder:
        return finder_of(self._labels) if self._labels else lambda name: []

    def typed(self, name: str) -> list[int]:
        """The gene with this identifier, or else all with this label."""
        return [self._index[name]] if name in self._index else self._by_label(name)

    def listed(self, name: str) -> list[int]:
        """The genes that a name in someone else's file stands for."""
        return self._by_identifier(name) or self._by_label(name)

    def resolve(self, given: Names) -> list[int]:
        """Indices of the genes in names, comma lists of names, and files of names."""
        typed: list[str] = []
        found: set[int] = set()
        for entry in entries_of(given):
            if self.typed(entry):
                typed.append(entry)
            elif os.path.exists(path := os.path.expanduser(entry)) and not os.path.isdir(path):
                found.update(self._of_list(names_in_file(path, self.listed), entry))
            elif means(entry, FACTORS):
                found.update(self._transcription_factors())
            else:
                typed += [part.strip() for part in entry.split(",")]
        if not (typed or found):
            raise InputError("The list of genes is empty. Name at least one, or leave it out.")
        unknown = [name for name in typed if not self.typed(name)]
        if not unknown:
            return sorted(found.union(*map(self.typed, typed)))
        if len(typed) < _LONG_LIST and 2 * len(unknown) >= len(typed):
            raise self._no_such(unknown)
        return sorted(found.union(self._of_list(typed, "the list")))

    def _transcription_factors(self) -> list[int]:
        known = human_genes(self.genes, self.every_label, f"--gene {FACTORS}")
        factors = [at for at, gene in enumerate(known) if gene and gene.transcription_factor == "1"]
        if not factors:
            raise InputError("No gene of the result is a human transcription factor.")
        return factors

    def _no_such(self, unknown: Sequence[str]) -> InputError:
        if why := self._why_left_out(unknown[0]):
            return InputError(f"{unknown[0]} was left out of the run: {why}. See `fbia genes`.")
        error = unknown_names(unknown, [*filter(None, self._labels), *self.genes], "gene")
        if os.sep in unknown[0] or unknown[0].lower().endswith((".txt", ".tsv", ".csv")):
            return InputError(f"{error} There is no such file either.")
        return error if self.labels else InputError(f"{error} For symbols, give --labels.")

    def _of_list(self, names: Sequence[str], source: str) -> list[int]:
        names = list(dict.fromkeys(names))
        absent = [name for name in names if not self.listed(name)]
        reasons = [f"{name} ({why})" for name in absent if (why := self._why_left_out(name))]
        told = f" The run left out {len(reasons):,}, such as {reasons[0]}." if reasons else ""
        if len(absent) == len(names) and reasons:
            raise InputError(f"No gene of {source} is in the result.{told} See `fbia genes`.")
        if len(absent) == len(names):
            raise InputError(
                f"No gene of {source} is in the result: it has {some(names, 3) or 'no names'} and "
                f"the result has {some(self.genes, 3)}. Use the same kind of name, or --labels."
            )
        if absent:
            logger.warning(
                f"{len(absent):,} of the {len(names):,} genes of {source} are not in the result: "
                f"{some(absent)}.{told}"
            )
        return [at for name in names for at in self.listed(name)]
