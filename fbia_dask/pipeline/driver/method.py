"""The method from end to end, and what is said of the edges that it finds."""

import math
from statistics import median_high

import numpy as np

from fbia_dask.notices import Notice
from fbia_dask.pipeline.driver import neighbourhoods, testing
from fbia_dask.pipeline.driver.computation import Computation, total
from fbia_dask.pipeline.records.criterion import Criterion
from fbia_dask.pipeline.records.outcome import Outcome
from fbia_dask.pipeline.records.sheets import SHEETS, sheet_arrays
from fbia_dask.pipeline.records.stages import Cut
from fbia_dask.pipeline.tasks.edges import SPARE_EDGES, pieces, select_strip, strips

_MOST_EDGES_PER_GENE = 20
# A shuffled condition retains up to 0.15. A real one can too, so it must also have few edges.
_ESTRANGED = 0.2


def find_network(run: Computation) -> Outcome:
    run.summary |= {"integration": run.analysis.integrator.method, "monte_carlo_error": None}
    neighbourhoods.prepare(run)
    neighbourhoods.find_neighbourhoods(run)
    if run.analysis.settings.testing.test == "posterior":
        criterion, model = testing.test_probabilities(run)
        kept_level = _select(run, criterion)
        run.note(_estrangement_notices(run.summary["edges"], model.retention))
    else:
        kept_level = _select(run, testing.test_scores(run))
    _keep_sheets(run)
    nodes = run.analysis.dataset.nodes
    return Outcome(nodes, run.summary, tuple(run.notices), kept_level, dict(run.files))


def _keep_sheets(run: Computation) -> None:
    """Last, as no key covers the sheet: a finished store that is run again gets the new one."""
    conditions = run.analysis.dataset.conditions
    if any(condition.sheet.columns or condition.probe for condition in conditions):
        run.files[SHEETS] = [run.job.save("prepare", SHEETS, sheet_arrays(conditions))]


def _select(run: Computation, criterion: Criterion) -> float:
    """Returns the level up to which candidates are kept."""
    job, alpha = run.job, run.analysis.settings.testing.alpha2
    affordable = [level for level in (0.1, 0.2) if criterion.about_how_many(level) <= SPARE_EDGES]
    kept_level = max([alpha, *affordable])
    run.files["criterion"] = [test := job.save("select", "test", criterion.to_arrays())]
    whole = list(strips(job.tiling, run.tiles(), criterion.about_how_many(kept_level)))
    parts = list(pieces(whole, each := run.parts("select")))
    shared = run.scorer, test, (alpha, kept_level), Cut(each, len(parts))
    receipts = run.stage("select", select_strip, [(*shared, *part) for part in parts], "candidates")
    run.summary["edges"] = run.by_condition(total(receipts, "edges").tolist())
    if criterion.array == "probability" and run.summary["integration"] == "mcmc":
        squared_error, scores = total(receipts, "error")
        error = math.sqrt(squared_error / max(scores, 1))
        run.summary["monte_carlo_error"] = float(f"{error:.4g}")  # its last digits follow the cut
    run.note(_density_notices(run))
    return kept_level


def _density_notices(run: Computation) -> list[Notice]:
    tiling, settings = run.job.tiling, run.analysis.settings
    most, label = max((count, label) for label, count in run.summary["edges"].items())
    per_gene, share = 2 * most / tiling.genes, most / max(tiling.n_pairs, 1)
    sparse = tiling.genes < 100 or (per_gene < _MOST_EDGES_PER_GENE and share < 0.2)
    if sparse or settings.scoring.network != "direct":
        return []
    text = (
        f"In condition {label!r} a gene has {per_gene:,.0f} edges on average, far more than a "
        "network of direct dependencies has. Look for a failed sample or a batch"
    )
    remedy = "." if settings.preset.preset == "robust" else ", and use --preset robust."
    return [Notice("warning", text + remedy)]


def _estrangement_notices(edges: dict[str, int], retention: np.ndarray) -> list[Notice]:
    """Of conditions whose scores contradict the edges that the others share."""
    return [
        Notice(
            "warning",
            f"Condition {label!r} shows hardly any of the edges that the others share, so it "
            "borrows few. Check its samples for a mix-up or a failed batch.",
        )
        for (label, own), kept in zip(edges.items(), retention, strict=True)
        if kept < _ESTRANGED and own + 1 < _ESTRANGED * median_high(edges.values())
    ]
