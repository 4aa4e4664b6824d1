"""The modules of a result."""

from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from fbia_dask.cluster.runtime.blas import single_threaded_blas
from fbia_dask.cluster.runtime.capacity import usable_cpus
from fbia_dask.method.modules.activity import halfway, loadings, pool_tested, standard_scores
from fbia_dask.method.modules.closeness import PARTNERS, closeness, strongest_correlations
from fbia_dask.method.modules.finding import find_modules
from fbia_dask.method.modules.preservation import preservation
from fbia_dask.options.modules import Clustering
from fbia_dask.results.tables.expression import read_conditions
from fbia_dask.results.tables.partners import strongest_partners
from fbia_dask.results.tables.selection import Selection
from fbia_dask.results.tables.table import Batch


class GeneGraph:
    """What modules are cut from, at any resolution.

    Its arrays follow the genes' names, not the input's order, and leave out discrete nodes.
    """

    def __init__(self, selection: Selection) -> None:
        self.selection, self.run = selection, selection.run
        self.conditions = read_conditions(self.run)
        self.sizes = [condition.n for condition in self.conditions]
        first = self.conditions[0]
        self.genes = np.argsort(first.name_rank[: first.genes])
        """The result's index of each row."""
        self.freedom = np.subtract(self.sizes, 1) @ self.run.tested[:, self.genes]
        self.measured = [c.measured[self.genes] for c in self.conditions]
        adjusted = [c.vectors[self.genes] for c in self.conditions]
        self.with_factors = None
        if any(c.removal.trimmed for c in self.conditions):
            adjusted = list(map(halfway, adjusted, self.measured))
        elif any(c.removal.shrunk for c in self.conditions):
            self.with_factors = pool_tested(self.measured, self.sizes).astype(float)
        self.pooled = pool_tested(adjusted, self.sizes)
        correlations = strongest_correlations(self.pooled, self.freedom, usable_cpus())
        correlations = self._far_enough(correlations)
        self.edges = self._edges()
        self.closeness = closeness(self.edges, correlations)

    def _far_enough(self, ties: csr_array) -> csr_array:
        if (loci := self.selection.names.loci) is None:
            return ties
        links = ties.tocoo()
        kept = ~loci.too_near(self.genes[links.row], self.genes[links.col])
        return csr_array((links.data[kept], (links.row[kept], links.col[kept])), shape=ties.shape)

    def is_one_locus(self, rows: np.ndarray) -> bool:
        """Whether `--min-distance` leaves out most pairs of these genes."""
        if (loci := self.selection.names.loci) is None or not loci.least:
            return False
        genes = self.genes[rows]
        near = sum(loci.too_near(np.array(gene), genes[:at]).sum() for at, gene in enumerate(genes))
        return bool(4 * near > len(genes) * (len(genes) - 1))

    def _edges(self) -> csr_array:
        """Each gene's strongest edges, by the mean of ρ² over the conditions that test them."""
        sizes, tested = np.array(self.sizes), self.run.tested

        def weigh(batch: Batch) -> np.ndarray:
            both = tested[:, batch["gene_a"]] & tested[:, batch["gene_b"]]
            shares = sizes[batch["condition"]] / np.einsum("k,ki->i", sizes, both)
            return np.nan_to_num(batch["partial_correlation"]) ** 2 * shares

        return strongest_partners(self.selection, PARTNERS, weigh)[self.genes][:, self.genes]


class Modules:
    """One partition. Genes are the result's indices, except where a name says rows."""

    @single_threaded_blas()  # on many small matrices, threads only wait for each other
    def __init__(self, graph: GeneGraph, options: Clustering) -> None:
        self.graph, self.options = graph, options
        self.selection, self.run = graph.selection, graph.run
        found = find_modules(
            graph.closeness,
            graph.pooled,
            graph.freedom,
            **vars(options),
            with_factors=graph.with_factors,
        )
        groups = (np.flatnonzero(found == number) for number in range(found.max() + 1))
        # Near genes have no tie in the graph, but those left over are searched again without it.
        self.rows = [rows for rows in groups if not graph.is_one_locus(rows)]
        """Each module's rows of the graph."""
        self.names = [f"M{number + 1}" for number in range(len(self.rows))]
        self.of_gene = np.full(len(self.run.genes), -1)
        for number, rows in enumerate(self.rows):
            self.of_gene[graph.genes[rows]] = number

    def __len__(self) -> int:
        return len(self.rows)

    @cached_property
    def tested(self) -> np.ndarray:
        """(modules, conditions) how many of its genes are tested."""
        counts = [self.run.tested[:, self.graph.genes[rows]].sum(axis=1) for rows in self.rows]
        return np.array(counts, np.int64).reshape(len(self), len(self.run.conditions))

    @cached_property
    def lives_in(self) -> np.ndarray:
        """(modules, conditions) where at least half as many of its genes are tested as anywhere."""
        return 2 * self.tested >= self.tested.max(axis=1, keepdims=True)

    @cached_property
    def _counts(self) -> tuple[np.ndarray, np.ndarray]:
        degree = np.zeros(len(self.of_gene), np.int64)
        edges = np.zeros((len(self), len(self.run.conditions)), np.int64)
        for batch in self.selection.batches():
            module = self.of_gene[batch["gene_a"]]
            inner = (module >= 0) & (module == self.of_gene[batch["gene_b"]])
            np.add.at(edges, (module[inner], batch["condition"][inner]), 1)
            for end in ("gene_a", "gene_b"):
                degree += np.bincount(batch[end][inner], minlength=len(degree))
        return degree, edges

    @property
    def degree(self) -> np.ndarray:
        """(genes,) edges within the gene's module, summed over conditions."""
        return self._counts[0]

    @property
    def edges(self) -> np.ndarray:
        """(modules, conditions) edges within each module."""
        return self._counts[1]

    @cached_property
    @single_threaded_blas()
    def _components(self) -> tuple[list[np.ndarray], np.ndarray]:
        weights, membership = [], np.zeros(len(self.of_gene))
        for rows in self.rows:
            pooled = pool_tested(
                [v[rows].astype(float) for v in self.graph.measured], self.graph.sizes
            )
            weights.append(loadings(pooled))
            component = weights[-1] @ pooled
            membership[self.graph.genes[rows]] = pooled @ component / np.linalg.norm(component)
        return weights, membership

    @property
    def membership(self) -> np.ndarray:
        """(genes,) correlation with the module's activity, within conditions."""
        return self._components[1]

    @cached_property
    def members(self) -> list[np.ndarray]:
        """Each module's genes, hubs first: by degree within it, then by membership."""
        each = (self.graph.genes[rows] for rows in self.rows)
        return [g[np.lexsort((-np.abs(self.membership[g]), -self.degree[g]))] for g in each]

    @cached_property
    def has_levels(self) -> bool:
        """Not in format 1, nor after a transform that centres each condition."""
        levels = np.array([c.levels for c in self.graph.conditions if c.levels is not None])
        if len(levels) < 2:
            return len(levels) == 1
        return bool(np.median(np.ptp(levels[:, 0], axis=0) / levels[:, 1].max(axis=0)) > 1e-3)

    @cached_property
    def activity(self) -> list[np.ndarray]:
        """Each condition's (modules, samples), with mean 0 and variance 1 over all samples."""
        graph = self.graph
        levels = [c.levels[:, graph.genes] for c in graph.conditions if c.levels is not None]
        scores = np.hstack(standard_scores(graph.measured, levels or None))
        activity = np.zeros((len(self), scores.shape[1]))
        for at, (rows, weights) in enumerate(zip(self.rows, self._components[0], strict=True)):
            activity[at] = weights @ scores[rows]
        activity /= activity.std(axis=1, ddof=1, keepdims=True)
        return np.split(activity, np.cumsum([v.shape[1] for v in graph.measured[:-1]]), axis=1)

    @cached_property
    def level(self) -> np.ndarray:
        """(modules, conditions) mean activity; NaN where the store lacks the genes' levels."""
        means = np.column_stack([each.mean(axis=1) for each in self.activity])
        return means if self.has_levels else np.full_like(means, np.nan)

    @cached_property
    def preservation(self) -> tuple[np.ndarray, np.ndarray]:
        """(modules, conditions) coherence and its z-score, or NaN where it does not live."""
        rng = np.random.default_rng(self.options.seed)
        coherence, z = preservation(self.graph.measured, self.graph.sizes, self.rows, rng)
        return np.where(self.lives_in, coherence, np.nan), np.where(self.lives_in, z, np.nan)
