"""The report's data on modules."""

from dataclasses import asdict

import numpy as np

from fbia_dask.results.modules.enrichment import Enrichment
from fbia_dask.results.modules.partition import Modules
from fbia_dask.results.pictures import module_map
from fbia_dask.results.pictures.heat import RANGE, heat_map, lacks_edges
from fbia_dask.results.pictures.module_colours import module_colourings
from fbia_dask.results.report.packing import packed, rounded

_MOST_GENE_SETS = 8
MOST_HEAT_CELLS = 500_000
_HEAT_GENES, _FEWEST_HEAT_SAMPLES, _MOST_HEAT_SAMPLES = 30, 12, 100


def _heat_maps(modules: Modules) -> list[dict[int, dict[str, object]]]:
    """Each module's, by condition. The more there are, the fewer samples each shows."""
    wanted = lacks_edges(modules)
    rows = np.minimum(modules.tested, _HEAT_GENES)[wanted].sum()
    samples = int(
        np.clip(MOST_HEAT_CELLS // max(rows, 1), _FEWEST_HEAT_SAMPLES, _MOST_HEAT_SAMPLES)
    )
    found: list[dict[int, dict[str, object]]] = [{} for _ in modules.names]
    for number, k in np.argwhere(wanted).tolist():
        genes, values = heat_map(modules, number, k, _HEAT_GENES, samples)
        found[number][k] = {"genes": packed(genes), "values": packed(values, RANGE / 10)}
    return found


def _gene_sets(enrichment: Enrichment, number: int) -> list[dict[str, object]]:
    """The strongest, and always the one that names the module."""
    hits = [*enrichment.of(number)[:_MOST_GENE_SETS], enrichment.names[number]]
    return [hit._asdict() for hit in dict.fromkeys(hits) if hit]


def module_data(modules: Modules, enrichment: Enrichment | None) -> dict[str, object]:
    drawn, (coherence, z) = module_map.draw_map(modules, enrichment), modules.preservation
    spread = np.array(
        [np.quantile(a, [0.05, 0.25, 0.5, 0.75, 0.95], axis=1) for a in modules.activity]
    )
    heat_maps = _heat_maps(modules)
    each = [
        {
            "name": name,
            "title": drawn.titles[at],
            "byGeneSet": drawn.by_gene_set[at],
            "genes": packed(modules.members[at]),
            "membership": packed(modules.membership[modules.members[at]], 0.01),
            "centre": drawn.centres[at].round(1).tolist(),
            "radius": round(float(drawn.radii[at]), 1),
            "spots": packed(drawn.spots[at], 0.1),
            "shape": packed(drawn.shapes[at], 0.01),
            "edges": modules.edges[at].tolist(),
            "coherence": rounded(coherence[at], 2),
            "z": rounded(z[at], 3),
            "activity": spread[:, :, at].round(2).tolist(),
            "geneSets": _gene_sets(enrichment, at) if enrichment else None,
            "heat": heat_maps[at],
        }
        for at, name in enumerate(modules.names)
    ]
    return {
        "modules": each,
        "heatRange": RANGE,
        "hasLevels": modules.has_levels,
        "frame": [module_map.WIDTH, module_map.HEIGHT, module_map.FONT, module_map.LINE],
        "links": drawn.links.tolist(),
        "linkEdges": drawn.link_edges.tolist(),
        "captions": [caption._asdict() for caption in drawn.captions],
        "colourings": [
            asdict(c) | {"name": name} for name, c in module_colourings(modules).items()
        ],
    }
