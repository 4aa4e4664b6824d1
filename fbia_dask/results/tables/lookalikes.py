"""Edges that are no regulation: between two probes of one gene, or genes that lie side by side."""

import numpy as np

from fbia_dask.inputs.names import original
from fbia_dask.notices import Notice
from fbia_dask.options.labelling import distance_text
from fbia_dask.results.naming.loci import Loci
from fbia_dask.results.tables.selection import Selection

NEAR = 10_000_000
"""A change of copy number often spans this many bases."""
_STRONGEST = 100
_DOMINANT = 1 / 3
"""Near genes have 6% of the edges in normal tissues and 55% in tumours, so this lies in a gap."""
_FEWEST = 10
"""Fewer such edges are a few facts, and no pattern."""


def lookalike_notices(selection: Selection) -> list[Notice]:
    """For all conditions and genes at the selection's level."""
    loci, notices = selection.names.loci, _of_probes(selection)
    if loci is None:
        return notices
    reach, near, placed, total = loci.least or NEAR, 0, 0, 0
    for batch in selection.run.edge_batches(selection.alpha2):
        distance = loci.distance(batch["gene_a"], batch["gene_b"])
        near += int((distance < reach).sum())
        placed += int((~np.isnan(distance)).sum())
        total += len(distance)
    if loci.least:
        return [*notices, _of_filter(loci, near, total - placed, total)]
    if near >= max(_FEWEST, _DOMINANT * placed):
        text = (
            f"Of the {placed:,} edges with a distance, {near / placed:.0%} join genes within "
            f"{distance_text(NEAR)}, against {_by_chance(loci):.1%} of random pairs. Copy number "
            "or a shared locus ties such genes without regulation. --min-distance "
            f"{distance_text(NEAR).replace(' ', '')} leaves them out of edges, hubs and modules."
        )
        notices.append(Notice("warning", text))
    return notices


def _of_probes(selection: Selection) -> list[Notice]:
    names = selection.names
    called = np.array(names.labels or [original(gene) for gene in names.genes])
    if len(set(called)) == len(called):
        return []
    edges = selection.strongest(_STRONGEST)
    same = called[edges["gene_a"]] == called[edges["gene_b"]]
    if same.sum() < max(_FEWEST, _DOMINANT * len(same)):
        return []
    text = (
        f"Of the {len(same):,} strongest edges, {same.sum():,} join two rows with one label, such "
        "as two probes of a gene. To keep one row for each, run with --labels and --collapse."
    )
    return [Notice("warning", text)]


def _of_filter(loci: Loci, near: int, unknown: int, total: int) -> Notice:
    apart = f"genes less than {distance_text(loci.least)} apart"
    kept = f"; {unknown:,} of unknown distance were kept" * bool(unknown)
    caveat = "The false discovery rate was set before this filter, and may be higher among the rest"
    return Notice(
        "info",
        f"Left out {near:,} of {total:,} edges, which join {apart}{kept}. {caveat}.",
        "filter",
        f"Pairs of {apart} were left out of the network ({near:,} of {total:,} edges{kept}) and "
        f"of the search for modules. {caveat}.",
    )


def _by_chance(loci: Loci) -> float:
    a, b = np.random.default_rng(0).choice(np.flatnonzero(loci.placed), (2, 200_000))
    return float((loci.distance(a, b)[a != b] < NEAR).mean())
