"""The tables that describe modules."""

from dataclasses import replace

import numpy as np

from fbia_dask.notices import logger
from fbia_dask.results.modules.enrichment import Enrichment
from fbia_dask.results.modules.partition import Modules
from fbia_dask.results.tables.table import Table, concatenate, condition_table

HUBS_NAMED = 5
_HUBS_IN_TITLE = 3


def hub_names(modules: Modules, count: int = HUBS_NAMED) -> list[str]:
    names = modules.selection.names
    called = names.labels or names.genes
    # A probe without a label says nothing, so it comes last.
    ranked = (sorted(genes, key=lambda g: called[g] == names.genes[g]) for genes in modules.members)
    distinct = (dict.fromkeys(called[gene] for gene in genes) for genes in ranked)
    return [", ".join(list(hubs)[:count]) for hubs in distinct]


def module_titles(modules: Modules, enrichment: Enrichment | None) -> list[str]:
    """What every output calls each module: its naming gene set, or else its first hubs."""
    named = enrichment.names if enrichment else [None] * len(modules)
    hubs = hub_names(modules, _HUBS_IN_TITLE)
    return [hit.title if hit else own for hit, own in zip(named, hubs, strict=True)]


def hub_table(modules: Modules) -> Table:
    genes = np.concatenate([np.empty(0, np.intp), *modules.members])
    module = modules.of_gene[genes]
    rows = {
        "gene": genes,
        "module": module,
        "rank": 1 + np.arange(len(genes)) - np.searchsorted(module, module),
        "degree": modules.degree[genes],
        "membership": modules.membership[genes].astype(np.float32),
    }
    return Table(tuple(rows), {"gene": modules.run.genes, "module": modules.names}, [rows])


def gene_table(modules: Modules) -> Table:
    ranked = hub_table(modules)
    return Table(("gene", "module"), ranked.texts, ranked.batches)


def summary_table(modules: Modules, enrichment: Enrichment | None = None) -> Table:
    each = np.arange(len(modules))
    rows = {
        "module": each,
        "genes": np.array([len(genes) for genes in modules.rows], np.int64),
        "edges": modules.edges.sum(axis=1),
        "hubs": each,
    }
    texts = {"module": modules.names, "hubs": hub_names(modules)}
    if enrichment is not None:
        best = enrichment.names
        rows |= {"gene_set": each, "q_value": np.array([x.q if x else np.nan for x in best])}
        texts["gene_set"] = [x.title if x else "" for x in best]
    rows["title"], texts["title"] = each, module_titles(modules, enrichment)
    return Table(tuple(rows), texts, [rows])


def activity_table(modules: Modules) -> Table:
    samples: list[str] = []
    batches = []
    for k, (stored, activity) in enumerate(
        zip(modules.graph.conditions, modules.activity, strict=True)
    ):
        numbered = [f"{modules.run.conditions[k].name}#{i + 1}" for i in range(activity.shape[1])]
        order = np.argsort(stored.samples) if stored.samples else np.arange(len(numbered))
        module, sample = (axis.ravel() for axis in np.indices(activity.shape))
        batches.append(
            {
                "module": module,
                "sample": len(samples) + order[sample],
                "condition": np.full(len(module), k),
                "activity": activity[:, order].ravel().astype(np.float32),
            }
        )
        samples += stored.samples or numbered
    if modules.graph.conditions[0].samples is None:
        logger.warning(
            "This store keeps neither the samples' names nor the genes' levels, so samples are "
            "numbered in its own order, and activity has mean 0 in each condition. Run the study "
            "into a new store to get them."
        )
    elif not modules.has_levels and len(batches) > 1:
        logger.warning("The genes are centred in each condition, so activity has mean 0 in each.")
    rows = concatenate(batches)
    return condition_table(modules.run, tuple(rows), [rows], module=modules.names, sample=samples)


def preservation_table(modules: Modules) -> Table:
    coherence, z = modules.preservation
    module, condition = (axis.ravel() for axis in np.indices(z.shape))
    measures = {"coherence": coherence, "z": z, "activity": modules.level}
    rows = {"module": module, "condition": condition, "edges": modules.edges.ravel()}
    rows |= {name: values.ravel().astype(np.float32) for name, values in measures.items()}
    rows["tested"] = modules.tested.ravel()
    table = condition_table(modules.run, tuple(rows), [rows], module=modules.names)
    return replace(table, last=("tested",))


MODULE_TABLES = {
    "genes": gene_table,
    "hubs": hub_table,
    "summary": summary_table,
    "activity": activity_table,
    "preservation": preservation_table,
}
