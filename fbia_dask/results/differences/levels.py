"""A comparison's table at any level, and what a reader should know beside it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from fbia_dask.errors import InputError
from fbia_dask.method.differences.nominees import MOST_NOMINATED
from fbia_dask.notices import logger
from fbia_dask.options.comparing import Comparing
from fbia_dask.options.declare import refuse_unknown
from fbia_dask.options.execution import Placement
from fbia_dask.options.modules import Clustering, Enriching
from fbia_dask.results.differences import units
from fbia_dask.results.differences.comparison import Comparison
from fbia_dask.results.differences.edges import Edges, layer_names
from fbia_dask.results.modules.enrichment import Enrichment, Library
from fbia_dask.results.modules.finder import ModuleFinder
from fbia_dask.results.modules.gene_sets import GeneSetSource
from fbia_dask.results.tables.kind import network_kind
from fbia_dask.results.tables.table import Table, concatenate, take

if TYPE_CHECKING:
    from distributed import Client

_OF_MODULES = ["alpha2", *Clustering.names(), "min_set", "max_set"]


class Differences:
    """`options` are those of `Comparing`, `Placement` and of the finder's modules and gene sets."""

    def __init__(
        self,
        finder: ModuleFinder,
        a: object,
        b: object,
        options: Mapping[str, Any],
        gene_sets: GeneSetSource | None = None,
        client: Client | None = None,
    ) -> None:
        refuse_unknown(options, [*Comparing.names(), *Placement.names(), *_OF_MODULES])
        self.finder, self.gene_sets, self.options = finder, gene_sets, Comparing.pick(options)
        self.of_modules = {name: options[name] for name in _OF_MODULES if name in options}
        selection = finder.select(self.of_modules)
        self.run, self.names, self.alpha = selection.run, selection.names, self.options.alpha
        first, second = (None if side is None else str(side) for side in (a, b))
        where = Clustering.pick(options).seed, Placement.pick(options), client
        self.comparison = Comparison(self.run, (first, second, self.options.trend), *where)

    @cached_property
    def edges(self) -> Edges:
        return Edges(self.comparison)

    def at(self, level: str) -> Table:
        if level == "edges":
            return self.edges.table(self.alpha)
        if level == "genes":
            return units.gene_table(self.edges, self.names, self.alpha)
        if level == "network":
            return units.network_table(self.edges, self.alpha)
        if level == "modules":
            modules = self.finder.modules(self.of_modules)
            return units.module_table(self.comparison, modules, self.alpha)
        return units.gene_set_table(self.comparison, self._library(), self.alpha)

    def table(self) -> Table:
        """The one that the options ask for. Its remarks go to the log."""
        level = self.options.level
        if self.options.level != "modules" and self.of_modules.get("alpha2") is not None:
            raise InputError("--alpha2 only shapes modules. The rate of differences is --alpha.")
        if self.gene_sets is not None and level not in ("genes", "gene-sets"):
            raise InputError("--gene-sets goes with --level gene-sets, or genes for enrichment.")
        if self.gene_sets is not None and level == "genes":
            return self._enrichment()
        table = self.at(level)
        rows = concatenate(table.batches)
        found = int((rows["q_value"] <= self.alpha).sum())
        what = "differential edge(s)" if level == "edges" else f"of {len(rows['q_value']):,} rows"
        logger.info(
            f"Comparing {self.comparison.question.title}: {found:,} {what} at a false discovery "
            f"rate of {self.alpha:g}."
        )
        if not found and level in ("edges", "genes", "network"):
            logger.info(self.reach())
        for remark in self.remarks(of_pairs=level == "edges"):
            logger.info(remark)
        return table

    def rewiring(self) -> Table:
        """The modules' table, which for two groups has each time and not their pool."""
        table, layers = self.table(), len(self.comparison.question.contrasts)
        kept = [take(rows, rows["layer"] < max(layers - 1, 1)) for rows in table.batches]
        return replace(table, batches=kept)

    def _library(self) -> Library:
        if self.gene_sets is None:
            raise InputError("--level gene-sets needs --gene-sets.")
        options = Enriching.pick(self.of_modules | {"alpha": self.alpha})
        return Library(self.gene_sets, self.finder.select(self.of_modules), options)

    def _enrichment(self) -> Table:
        """The gene sets that the rewired genes of each layer fall into, among the tested genes."""
        library, names = self._library(), layer_names(self.comparison)
        rows = units.gene_rows(self.comparison)
        rewired = take(rows, rows["q_value"] <= self.alpha)
        found = np.unique(rewired["condition"]).tolist() or [0]
        groups = [rewired["gene"][rewired["condition"] == code] for code in found]
        tested = ~np.isnan(rows["p_value"]).reshape(-1, len(self.run.genes))
        backgrounds = tested[found if self.comparison.question.labels else [0] * len(found)]
        logger.info(
            f"Testing the enrichment of {len(np.unique(rewired['gene'])):,} rewired gene(s)."
        )
        return Enrichment(library, groups, backgrounds).table("condition", names, found)

    def reach(self) -> str:
        """What these samples could have shown."""
        size, measure = self.edges.detectable(self.alpha), network_kind(self.run).measure
        if size > 0.985:
            return "These samples are too few to show any one pair's change reliably."
        return (
            f"These samples would show a lone pair four times in five if its {measure} were "
            f"{size:.2f} on one side and 0 on the other. Smaller changes may well be there."
        )

    def remarks(self, *, of_pairs: bool) -> list[str]:
        comparison, settings, said = self.comparison, self.run.settings, []
        if off := int((comparison.on.any(axis=0) & ~comparison.on.all(axis=0)).sum()):
            said.append(
                f"{off:,} gene(s) are off in a compared condition. That is no rewiring: they are "
                "not tested there, and --level genes lists them."
            )
        if comparison.evens_depth:
            said.append(
                "For the test, counts were thinned where a side's depth or level is higher."
            )
        elif {"log-cpm", "umi"}.intersection(self.run.summary["transform"]):
            said.append(
                "This store holds no counts, so a lower depth or level on one side can pass for "
                "rewiring. A new run from counts, with one sample a subject, evens that out."
            )
        subjects = [set(condition.subjects or ()) for condition in comparison.conditions]
        groups = {self.run.conditions[k].group for k in comparison.question.conditions}
        if sum(map(len, subjects)) > len(set().union(*subjects)):
            said.append("The test allows for the subjects who recur.")
        elif not settings["subject"] and settings["prior"] == "temporal":
            remedy = "finds more differences" if len(groups) == 1 else "is needed"
            if len(groups) < len(subjects):
                said.append(
                    "The test assumes that the conditions hold different subjects. "
                    f"If the same ones recur, a run with --subject {remedy}."
                )
        if of_pairs and comparison.pairs["truncated"]:
            said.append(
                f"So many pairs differ that only the clearest {MOST_NOMINATED:,} were tested."
            )
        return said
