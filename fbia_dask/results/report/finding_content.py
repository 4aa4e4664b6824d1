"""The report's views of samples, traits and replication, which the template draws itself."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import groupby
from typing import Any

import numpy as np

from fbia_dask.errors import InputError
from fbia_dask.inputs.cleaning.sample_notices import sample_notices
from fbia_dask.options.findings import Relating, Replicating
from fbia_dask.results.followup.asking import OF_MODULES
from fbia_dask.results.followup.replication import VERDICTS, Replication
from fbia_dask.results.followup.samples import FLAGS, SampleFindings
from fbia_dask.results.followup.stored_samples import StoredSamples
from fbia_dask.results.followup.traits import TraitFindings
from fbia_dask.results.modules.enrichment import Enrichment
from fbia_dask.results.modules.finder import ModuleFinder
from fbia_dask.results.modules.listing import module_titles
from fbia_dask.results.modules.partition import Modules
from fbia_dask.results.pictures import heat_maps, sample_points
from fbia_dask.results.pictures.heat_maps import HeatMap

_MOST_POINTS = 1500
_MOST_TRAITS = 20  # of those that nobody asked for
_FRAME = np.array([[34, 330], [466, -316]])
"""The corner of the scatter plot, and its extent."""


def finding_data(
    finder: ModuleFinder,
    enrichment: Enrichment | None,
    options: Mapping[str, object],
    relating: Relating,
    replicating: Replicating,
) -> dict[str, object]:
    titles = module_titles(modules := finder.modules(options), enrichment)
    stored, other = StoredSamples(modules.run, modules.graph.conditions, relating), None
    traits = _traits(modules, stored, titles, relating)
    if replicating.replicate is not None:
        chosen = {name: options[name] for name in OF_MODULES if name in options}
        chosen["other_labels"] = replicating.other_labels
        other = _replication(Replication(finder, replicating.replicate, chosen), titles)
    return {"samples": _samples(stored), "traits": traits, "replication": other}


def _cells(heat: HeatMap) -> dict[str, object]:
    rows = [
        [
            (text, heat_maps.shade(x), heat_maps.ink_on(x), bold)
            for text, x, bold in zip(*row, strict=True)
        ]
        for row in zip(heat.texts, heat.values, heat.marked, strict=True)
    ]
    headings = [(name, len(list(own))) for name, own in groupby(name for name, _ in heat.columns)]
    return heat._asdict() | {"rows": list(zip(heat.rows, rows, strict=True)), "headings": headings}


def _samples(stored: StoredSamples) -> dict[str, object] | None:
    """None for a store that lacks what it takes."""
    try:
        found = SampleFindings(stored)
    except InputError:
        return None
    points, heat = found.components[0], heat_maps.factor_map(found)
    places = (points - points.min(axis=0)) / np.maximum(np.ptp(points, axis=0), 1e-9)
    places = (_FRAME[0] + _FRAME[1] * places.astype(float)).round(1).tolist()
    rows, each = sample_points.shown_samples(found, _MOST_POINTS), range(len(found.run.conditions))
    faults = sample_points.at_fault(found)
    return {
        "styles": [(sample_points.condition_colour(k), sample_points.is_hollow(k)) for k in each],
        "points": [(*places[row], found.condition_of[row], found.names[row]) for row in rows],
        "radius": 3.5 if len(rows) < 500 else 2,
        "faults": [(*places[row], found.names[row], FLAGS[found.flags[row]]) for row in faults],
        "axes": sample_points.axis_titles(found),
        "total": len(points),
        "centred": found.centred,
        "notices": sample_notices(found.checks),
        "factors": heat and _cells(heat),
    }


def _traits(
    modules: Modules, stored: StoredSamples, titles: list[str], options: Relating
) -> dict[str, object] | None:
    """None if there is nothing to test, unless something was asked for."""
    try:
        found = TraitFindings(modules, stored, options, _MOST_TRAITS)
    except InputError:
        if replace(options, samples=None) != Relating():
            raise
        return None
    if not titles:
        return None
    adjusted = dict.fromkeys(name for each in found.associations for name in each.adjusted_for)
    told = {
        "cautions": found.cautions,
        "adjusted": list(adjusted),
        "subjects": found.subjects_recur,
    }
    return _cells(heat_maps.trait_map(found, titles)) | told


def _replication(found: Replication, titles: list[str]) -> dict[str, object]:
    def records(table: dict[str, np.ndarray]) -> list[dict[str, Any]]:
        return [
            dict(zip(table, row, strict=True))
            for row in zip(*(c.tolist() for c in table.values()), strict=True)
        ]

    modules = [
        row | {"title": f"{name} {title}", "holds": VERDICTS[row["holds"]]}
        for row, name, title in zip(
            records(found.module_rows), found.modules.names, titles, strict=True
        )
    ]
    edges = records(found.summary_rows)
    return {
        "summary": found.summary(),
        "cautions": found.cautions,
        "modules": modules,
        "edges": edges,
    }
