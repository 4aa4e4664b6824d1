"""How connected each gene is: the node table, hubs and the degree distribution."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from fbia_dask.results.tables.changes import repeats_pair
from fbia_dask.results.tables.power_law import PowerLaw, fit_power_law
from fbia_dask.results.tables.selection import Selection
from fbia_dask.results.tables.table import Batch, Table, concatenate, condition_table

POOLED = "(any)"
"""The name of the network of pairs that are an edge in any of the chosen conditions."""

DEFAULT_HUBS = 10


@dataclass(frozen=True)
class Hubs:
    """One condition's best-connected genes, best first."""

    genes: np.ndarray
    ties: np.ndarray
    """How many other genes, listed or not, have the same degree."""


class Degrees:
    """Counts over the selected edges, made in one pass."""

    def __init__(self, selection: Selection) -> None:
        self.selection = selection
        self.run = selection.run
        n_conditions, n_genes = len(self.run.conditions), len(self.run.genes)
        degree = np.zeros(n_conditions * n_genes, dtype=np.int64)
        strength = np.zeros(n_conditions * n_genes)
        for batch in selection.batches():
            weight = np.abs(batch["score"]).astype(np.float64)
            for end in ("gene_a", "gene_b"):
                cell = batch["condition"].astype(np.int64) * n_genes + batch[end]
                np.add.at(degree, cell, 1)
                np.add.at(strength, cell, weight)
        self.degree = degree.reshape(n_conditions, n_genes)
        self.strength = strength.astype(np.float32).reshape(n_conditions, n_genes)

    def hubs(self, condition: int, top: int) -> Hubs:
        degree = self.degree[condition]
        order = np.lexsort((-self.strength[condition], -degree))
        if self.selection.genes is not None:
            order = order[np.isin(order, self.selection.genes)]
        genes = order[degree[order] > 0][:top]
        return Hubs(genes, np.bincount(degree[order])[degree[genes]] - 1)

    def node_table(self) -> Table:
        chosen = self.selection.genes
        genes = np.arange(len(self.run.genes)) if chosen is None else np.array(chosen)
        tested = self.run.tested[:, genes]  # a degree of 0 would say that there is no edge
        batches = (self._rows(k, genes[tested[k]]) for k in self.selection.conditions)
        columns = ("gene", "condition", "degree", "strength")
        return condition_table(self.run, columns, batches, gene=self.run.genes)

    def hub_table(self, top: int) -> Table:
        batches = []
        for condition in self.selection.conditions:
            hubs = self.hubs(condition, top)
            places = {"rank": np.arange(1, len(hubs.genes) + 1), "ties": hubs.ties}
            batches.append(self._rows(condition, hubs.genes) | places)
        columns = ("condition", "rank", "gene", "degree", "strength", "ties")
        return condition_table(self.run, columns, batches, gene=self.run.genes)

    def _rows(self, condition: int, genes: np.ndarray) -> Batch:
        return {
            "gene": genes,
            "condition": np.full(len(genes), condition),
            "degree": self.degree[condition, genes],
            "strength": self.strength[condition, genes],
        }


@dataclass(frozen=True)
class Distribution:
    """How many genes of one network have each degree that occurs, from 1 up."""

    name: str
    degrees: np.ndarray
    genes: np.ndarray
    fit: PowerLaw

    @classmethod
    def of(cls, name: str, degree: np.ndarray) -> "Distribution":
        degrees, genes = np.unique(degree[degree > 0], return_counts=True)
        return cls(name, degrees, genes, fit_power_law(degrees, genes))


def distributions(degrees: Degrees) -> list[Distribution]:
    """One for each selected condition and, where there are several, one for their union."""
    run, selection = degrees.run, degrees.selection
    each = [
        Distribution.of(run.conditions[k].name, degrees.degree[k]) for k in selection.conditions
    ]
    if len(each) == 1:
        return each
    pooled = np.zeros(len(run.genes), dtype=np.int64)
    for batch in selection.batches():
        first_of_pair = ~repeats_pair(batch)
        for end in ("gene_a", "gene_b"):
            pooled += np.bincount(batch[end][first_of_pair], minlength=len(pooled))
    return [*each, Distribution.of(POOLED, pooled)]


def _network_table(
    networks: Sequence[Distribution], rows_of: Callable[[Distribution], Batch]
) -> Table:
    parts = []
    for index, network in enumerate(networks):
        rows = rows_of(network)
        parts.append({"condition": np.full(len(rows["genes"]), index)} | rows)
    texts = {"condition": [network.name for network in networks]}
    return Table(tuple(parts[0]), texts, [concatenate(parts)])


def distribution_table(degrees: Degrees) -> Table:
    def rows_of(network: Distribution) -> Batch:
        fitted = network.fit.line(network.degrees)
        return {"degree": network.degrees, "genes": network.genes, "fitted": fitted}

    return _network_table(distributions(degrees), rows_of)


def power_law_table(degrees: Degrees) -> Table:
    def rows_of(network: Distribution) -> Batch:
        row = {
            "genes": network.genes.sum(),
            "edges": network.degrees @ network.genes // 2,
            "exponent": network.fit.exponent,
            "r_squared": network.fit.r_squared,
            "likelihood_exponent": network.fit.likelihood_exponent,
        }
        return {column: np.array([value]) for column, value in row.items()}

    return _network_table(distributions(degrees), rows_of)
