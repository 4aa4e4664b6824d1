"""The data that the report's script draws, cut to a size that a browser opens at once."""

from copy import copy
from dataclasses import asdict
from typing import Any

import numpy as np

from fbia_dask.results.evidence.stability import Stability
from fbia_dask.results.modules.enrichment import Enrichment
from fbia_dask.results.modules.partition import Modules
from fbia_dask.results.naming.loci import Loci
from fbia_dask.results.pictures.drawing import (
    COLOURINGS,
    Drawing,
    colourings_of,
    draw,
    with_classes,
)
from fbia_dask.results.pictures.score_bins import coarse_histogram
from fbia_dask.results.report.methods import gene_set_source
from fbia_dask.results.report.module_content import module_data
from fbia_dask.results.report.packing import packed, rounded
from fbia_dask.results.report.pair_content import pair_data
from fbia_dask.results.tables.adjustment import SeparatorSizes, adjustment_summary
from fbia_dask.results.tables.degrees import DEFAULT_HUBS, Degrees, Distribution, distributions
from fbia_dask.results.tables.kind import DIRECT, network_kind
from fbia_dask.results.tables.lookalikes import lookalike_notices
from fbia_dask.results.tables.overlap import shared_edges
from fbia_dask.results.tables.partners import by_score, ranked_pairs, strongest_partners
from fbia_dask.results.tables.selection import Selection, pair_keys
from fbia_dask.results.tables.table import Batch, concatenate, take

MOST_EDGES = 180_000
"""Shared equally among genes. The hubs' edges and those drawn come on top."""
MOST_HUB_EDGES = 40_000
_HUB_PARTNERS = 500


def _row_keys(selection: Selection, batch: Batch) -> np.ndarray:
    return pair_keys(selection.run, batch) * len(selection.run.conditions) + batch["condition"]


def _within(most: int, ranked: np.ndarray, selection: Selection) -> np.ndarray:
    """The first pairs, whose edges in all conditions number at most `most`."""
    run = selection.run
    pairs, first = np.unique(ranked, return_index=True)
    edges = np.zeros(len(pairs), np.int64)
    for batch in selection.batches():
        keys = pair_keys(run, batch)
        edges += np.searchsorted(keys, pairs, "right") - np.searchsorted(keys, pairs)
    order = np.argsort(first)
    return pairs[order[edges[order].cumsum() <= most]]


def _edges_to_hold(
    degrees: Degrees, drawing: Drawing, module: np.ndarray
) -> tuple[Batch, dict[str, np.ndarray]]:
    """The edges that the file holds, and each colouring's (K, classes) counts over all edges.

    A pair is held in all its conditions, or one left out would read as not called.
    """
    run, selection = degrees.run, degrees.selection
    n_conditions = len(run.conditions)

    def weigh(batch: Batch) -> np.ndarray:
        """Edges within modules count double, so that each module can be drawn."""
        return by_score(batch) * (1 + (module[batch["gene_a"]] == module[batch["gene_b"]]))

    wanted = None
    if degrees.degree.sum() // 2 > MOST_EDGES:
        at_hubs = copy(selection)
        at_hubs.genes = [
            g for k in range(n_conditions) for g in degrees.hubs(k, DEFAULT_HUBS).genes
        ]
        partners = strongest_partners(selection, 2 + 2 * MOST_EDGES // len(run.genes), weigh)
        of_hubs = strongest_partners(at_hubs, _HUB_PARTNERS)
        of_hubs = of_hubs.multiply(np.isin(np.arange(len(run.genes)), at_hubs.genes)[:, None])
        of_hubs.eliminate_zeros()
        parts = (
            _within(MOST_EDGES, ranked_pairs(partners), selection),
            _within(MOST_HUB_EDGES, ranked_pairs(of_hubs), at_hubs),
        )
        wanted = np.unique(np.concatenate([*parts, pair_keys(run, drawing.edges)]))
    counts = {
        name: np.zeros((n_conditions, len(COLOURINGS[name].labels)), dtype=np.int64)
        for name in colourings_of(run)
    }
    held = []
    for batch in selection.batches():
        batch = with_classes(run, batch)
        condition = batch["condition"]
        for name, tally in counts.items():
            np.add.at(tally, (condition, batch[name]), 1)
        if wanted is not None:
            keys = pair_keys(run, batch)
            found = wanted.take(np.searchsorted(wanted, keys), mode="clip") == keys
            batch = take(batch, found)
        held.append(batch)
    return concatenate(held), counts


def _distribution(network: Distribution) -> dict[str, object]:
    fit = network.fit
    figures = rounded([fit.exponent, fit.r_squared, fit.likelihood_exponent], 8)
    return {
        "degrees": network.degrees.tolist(),
        "genes": network.genes.tolist(),
        "line": rounded(fit.line(network.degrees)),
        "likeliest": rounded(fit.likeliest(network.degrees)),
    } | dict(zip(("exponent", "rSquared", "likelihoodExponent"), figures, strict=True))


def _histogram(selection: Selection) -> dict[str, object]:
    histogram = coarse_histogram(selection)
    return {
        "label": histogram.label,
        "edges": rounded(histogram.edges, 5),
        "counts": histogram.counts.tolist(),
        "nullCounts": rounded(histogram.null_counts),
        "threshold": histogram.threshold,
        "beyond": histogram.beyond,
    }


def _coverage(selection: Selection) -> dict[str, object]:
    """Why genes are untested: the result's by condition, and those left out by their names."""
    run, labels = selection.run, selection.names.every_label
    coverage, nodes = run.coverage, len(run.settings["nodes"])
    left_out = np.flatnonzero(~coverage.analysed)
    _, first, kind = np.unique(coverage.codes[:, left_out], True, True, axis=1)
    genes = [coverage.genes[gene] for gene in left_out.tolist()]
    return {
        "reasons": coverage.reasons,
        "codes": [packed(np.pad(own[coverage.analysed], (0, nodes))) for own in coverage.codes],
        "leftOut": [[gene, labels[gene]] if gene in labels else [gene] for gene in genes],
        "kinds": packed(kind),
        "why": [coverage.explain(gene, run.condition_names) for gene in left_out[first]],
    }


def _loci(loci: Loci) -> dict[str, object]:
    """By gene, which takes less room than a distance for each edge."""
    return {
        "chromosome": packed(loci.chromosome),
        "start": packed(loci.start),
        "end": packed(loci.end),
    }


def _from_expression(
    modules: Modules, enrichment: Enrichment | None, edges: Batch
) -> dict[str, object]:
    """What needs more of the store than its edges."""
    tally = stability.tally() if (stability := Stability.stored(modules.run)) else None
    return {
        "map": module_data(modules, enrichment) if len(modules) else None,
        "pairs": pair_data(modules, edges),
        "stability": tally and {"summary": str(tally), "shares": packed(tally.of(edges), 0.01)},
    }


def report_data(modules: Modules, enrichment: Enrichment | None) -> dict[str, Any]:
    selection = modules.selection
    run, names = selection.run, selection.names
    degrees = Degrees(selection)
    drawing = draw(degrees)
    edges, counts = _edges_to_hold(degrees, drawing, modules.of_gene)
    networks, (shared, either) = distributions(degrees), shared_edges(selection)
    is_drawn = np.isin(_row_keys(selection, edges), _row_keys(selection, drawing.edges))
    whole = ("gene_a", "gene_b", "condition", "adjusted_for", *counts)
    if direct := network_kind(run) is DIRECT:
        edges["adjusted_for"] = SeparatorSizes(run).of(edges)
    lookalikes = lookalike_notices(selection)
    edges["log_q"] = np.log10(np.maximum(edges["q_value"], 1e-31))
    steps: dict[str, float] = {
        "score": 0.01,
        "partial_correlation": 0.01,
        "log_q": 0.0005,
        "probability": 0.001,
    }
    steps |= dict.fromkeys(whole, 1)
    return _from_expression(modules, enrichment, edges) | {
        "genes": names.shown,
        "identifiers": run.genes if names.labels else None,
        "kind": asdict(network_kind(run)),
        "adjustment": adjustment_summary(selection) if direct else "",
        "notices": list(map(asdict, lookalikes)),
        "closingMethods": gene_set_source(enrichment)
        + [n.account for n in lookalikes if n.account],
        "loci": names.loci and _loci(names.loci),
        "held": len(edges["condition"]),
        "level": selection.level,
        "conditions": [
            {
                "name": condition.name,
                "group": condition.group,
                "time": condition.time,
                "n": int(condition.n),
                "edges": int(degrees.degree[k].sum() // 2),
                "degree": packed(degrees.degree[k]),
                "hubs": degrees.hubs(k, DEFAULT_HUBS).genes.tolist(),
                "distribution": _distribution(networks[k]),
            }
            for k, condition in enumerate(run.conditions)
        ],
        "colourings": [
            asdict(COLOURINGS[name]) | {"name": name, "counts": tally.tolist()}
            for name, tally in counts.items()
        ],
        "edges": {name: packed(edges[name], step) for name, step in steps.items() if name in edges},
        "overview": {
            "genes": drawing.genes.tolist(),
            "positions": drawing.positions.round(2).tolist(),
            "rows": np.flatnonzero(is_drawn).tolist(),
        },
        "shared": shared.tolist(),
        "either": either.tolist(),
        "coverage": _coverage(selection),
        "histogram": _histogram(selection),
    }
