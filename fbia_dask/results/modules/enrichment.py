"""Which gene sets are over-represented in modules, or among genes' neighbours."""

from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from fbia_dask.errors import InputError
from fbia_dask.inputs.names import original
from fbia_dask.method.modules.significance import overlap_p_values, q_values
from fbia_dask.notices import logger, some
from fbia_dask.options.modules import Enriching
from fbia_dask.results.modules.gene_sets import GO, GeneSetSource, read_gene_sets
from fbia_dask.results.naming.gene_names import GeneNames
from fbia_dask.results.naming.shipped import human_genes, means
from fbia_dask.results.tables.selection import Selection
from fbia_dask.results.tables.table import Batch, Table, take

NAMING_SHARE = 0.15
"""Of a group's genes, that a set must hold to name it. Annotation is sparse: of 58 enriched modules
in a leukaemia study, 26 reach this share and only 10 a quarter. No test depends on it."""
_NAMING_GENES, _NAMING_LEVEL = 3, 0.05
_NAMING_CHOICES = 3


class Hit(NamedTuple):
    title: str
    overlap: int
    set_size: int
    q: float


def _incidence(groups: Sequence[np.ndarray], width: int) -> csr_array:
    starts = np.cumsum([0, *map(len, groups)])
    members = np.concatenate([np.empty(0, np.intp), *groups])
    return csr_array((np.ones(len(members), np.int32), members, starts), (len(groups), width))


def _by_human_symbol(names: GeneNames) -> Callable[[str], list[int]]:
    """So that Ensembl identifiers and older symbols need no labels."""
    found: defaultdict[str, list[int]] = defaultdict(list)
    for at, gene in enumerate(human_genes(names.genes, names.every_label, "--gene-sets go")):
        if gene:
            found[gene.symbol].append(at)
    return found.__getitem__


class Library:
    """Gene sets among the analysed genes. Probes that share a label count as one gene."""

    def __init__(self, source: GeneSetSource, selection: Selection, options: Enriching) -> None:
        self.options, names, sets = options, selection.names, read_gene_sets(source)
        count = len(names.genes) - len(selection.run.settings["nodes"] or ())
        called = [original(name) for name in (names.labels or names.genes)[:count]]
        self.background, self._unit = np.unique(np.array(called, object), return_inverse=True)
        self.is_shipped = means(source, GO)
        find = _by_human_symbol(names) if self.is_shipped else cache(names.listed)
        members = [self.units([at for name in s.genes for at in find(name)]) for s in sets]
        if not any(map(len, members)):
            theirs = some((gene for each in sets[:3] for gene in each.genes[:1]), 3)
            raise InputError(
                f"No gene of the gene sets is in the result: they have {theirs or 'none'} and it "
                f"has {some(called, 3)}. Give the genes' symbols with --labels."
            )
        tested = [i for i, m in enumerate(members) if options.min_set <= len(m) <= options.max_set]
        if not tested:
            raise InputError(
                f"No gene set has {options.min_set} to {options.max_set} of the analysed genes; "
                f"the largest has {max(map(len, members))}. Change --min-set or --max-set, or "
                "give the genes' symbols with --labels."
            )
        self.sets = [sets[i] for i in tested]
        self.members = _incidence([members[i] for i in tested], len(self.background))
        covered = len(np.unique(self.members.indices))
        logger.info(
            f"Testing {len(tested):,} of {len(sets):,} gene sets, which cover "
            f"{covered:,} of the {len(self.background):,} analysed genes."
        )

    def units(self, genes: Sequence[int] | np.ndarray) -> np.ndarray:
        genes = np.asarray(genes, dtype=np.intp)
        return np.unique(self._unit[genes[genes < len(self._unit)]])


class Enrichment:
    """One-sided Fisher tests, with one false discovery rate over all groups and sets."""

    def __init__(
        self, library: Library, groups: Sequence[np.ndarray], backgrounds: np.ndarray
    ) -> None:
        """`backgrounds` (groups, genes) mark those that could have been in each group."""
        self.library, width = library, len(library.background)
        self._groups = _incidence([library.units(genes) for genes in groups], width)
        among = np.zeros((len(groups), width), bool)
        for row, genes, background in zip(among, groups, backgrounds, strict=True):
            row[library.units(np.r_[np.flatnonzero(background), genes])] = True
        shared = (self._groups @ library.members.T).tocoo()
        size = np.diff(self._groups.indptr)[shared.row].astype(np.int64)
        set_size = (library.members @ among.T)[shared.col, shared.row].astype(np.int64)
        total = among.sum(axis=1)[shared.row]
        p = overlap_p_values(shared.data, size, set_size, total)
        rows = {
            "group": shared.row,
            "gene_set": shared.col,
            "description": shared.col,
            "overlap": shared.data.astype(np.int64),
            "size": size,
            "set_size": set_size,
            "fold": (shared.data / (size * set_size / total)).astype(np.float32),
            "p_value": p,
            "q_value": q_values(p, len(groups) * len(library.sets)),
        }
        order = np.lexsort((shared.col, p, shared.row))
        rows = take(rows, order)
        self._rows = take(rows, rows["q_value"] <= library.options.alpha)
        # Whatever --alpha lists, so that a name is the same in every output.
        least = np.maximum(NAMING_SHARE * rows["size"], _NAMING_GENES)
        self._fitting = take(rows, (rows["q_value"] <= _NAMING_LEVEL) & (rows["overlap"] >= least))

    @cached_property
    def names(self) -> list[Hit | None]:
        """Each group's naming set: one of the strongest that hold a fair part of it.

        The most enriched group chooses first, and a set that names no other is preferred.
        """
        groups = range(self._groups.shape[0])
        choices = [self._hits(self._fitting, group)[:_NAMING_CHOICES] for group in groups]
        chosen: list[Hit | None] = [None] * len(groups)
        uses: Counter[str] = Counter()
        for group in sorted((g for g in groups if choices[g]), key=lambda g: choices[g][0].q):
            chosen[group] = hit = min(choices[group], key=lambda each: uses[each.title])
            uses[hit.title] += 1
        return chosen

    def of(self, group: int) -> list[Hit]:
        """Strongest first."""
        return self._hits(self._rows, group)

    def _hits(self, among: Batch, group: int) -> list[Hit]:
        rows = take(among, among["group"] == group)
        columns = (rows[name].tolist() for name in ("gene_set", "overlap", "set_size", "q_value"))
        return [Hit(self.library.sets[s].title, *rest) for s, *rest in zip(*columns, strict=True)]

    def table(self, heading: str, names: Sequence[str], codes: Sequence[int]) -> Table:
        """`heading` is the column of the groups, and `codes` are their positions in `names`."""
        library, rows = self.library, dict(self._rows)
        group = rows.pop("group")
        shared = self._groups[group].multiply(library.members[rows["gene_set"]]).sorted_indices()
        genes = np.split(library.background[shared.indices], shared.indptr[1:-1])
        rows = {heading: np.array(codes, np.intp)[group]} | rows | {"genes": np.arange(len(group))}
        texts = {
            heading: names,
            "gene_set": [each.name for each in library.sets],
            "description": [each.description for each in library.sets],
            "genes": [", ".join(each) for each in genes],
        }
        return Table(tuple(rows), texts, [rows])


def neighbour_table(library: Library, selection: Selection) -> Table:
    """The enrichment of each selected gene's partners in any selected condition."""
    partners: dict[int, list[int]] = {gene: [] for gene in selection.genes or ()}
    for batch in selection.batches():
        for a, b in zip(batch["gene_a"].tolist(), batch["gene_b"].tolist(), strict=True):
            partners.get(a, []).append(b)
            partners.get(b, []).append(a)
    # A gene's other probes would only say which sets the gene itself is in.
    called = selection.names.labels or selection.run.genes
    groups = {
        gene: np.array(others)
        for gene, found in partners.items()
        if (others := [other for other in found if called[other] != called[gene]])
    }
    if lonely := len(partners) - len(groups):
        logger.info(f"{lonely:,} of the {len(partners):,} gene(s) have no neighbour to test.")
    tested = selection.run.tested[selection.conditions]
    enrichment = Enrichment(library, list(groups.values()), tested[:, list(groups)].T @ tested)
    return enrichment.table("gene", selection.run.genes, list(groups))
