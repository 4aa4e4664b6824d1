"""The report's evidence for pairs: as many as fit, those of the modules' hubs first."""

import numpy as np
from scipy.sparse import csr_array

from fbia_dask.results.evidence.pairs import PairReader, interval
from fbia_dask.results.modules.partition import Modules
from fbia_dask.results.report.packing import packed
from fbia_dask.results.tables.partners import by_score, ranked_pairs
from fbia_dask.results.tables.table import Batch

MOST_ESTIMATES = 450_000
"""One is a pair in a condition."""
MOST_POINTS = 1_200_000
MOST_SCATTER_PLOTS = 30_000
_POINTS_PER_PLOT = 100
_MOST_SEPARATORS_NAMED = 12


def _by_priority(modules: Modules, edges: Batch) -> np.ndarray:
    """(2, pairs)"""
    count = len(modules.run.genes)
    hub_rank = np.full(count, max(map(len, modules.rows), default=1))
    for members in modules.members:
        hub_rank[members] = 1 + np.arange(len(members))
    graph = csr_array((by_score(edges), (edges["gene_a"], edges["gene_b"])), shape=(count, count))
    return np.array(np.divmod(ranked_pairs(graph + graph.T, hub_rank), count))


def pair_data(modules: Modules, edges: Batch) -> dict[str, object]:
    reader, conditions = PairReader(modules.run), modules.run.conditions
    a, b = _by_priority(modules, edges)
    a, b = (
        end[b < reader.conditions[0].genes][: MOST_ESTIMATES // len(conditions)] for end in (a, b)
    )
    rho, freedom = reader.estimates(a, b)
    low, high = interval(rho, freedom)
    samples = [np.random.default_rng(0).permutation(c.n)[:_POINTS_PER_PLOT] for c in conditions]
    most = min(MOST_POINTS // sum(map(len, samples)), MOST_SCATTER_PLOTS // len(conditions))
    before: dict[int, np.ndarray] = {}
    after, separators, sizes, counted, correlations = [], [], [], [], []
    for pair in zip(a[:most].tolist(), b[:most].tolist(), strict=True):
        views = [reader.conditioning(*pair, k) for k in range(len(conditions))]
        shown = list(zip(views, samples, strict=True))
        before.update(zip(pair, np.hstack([v.before[:, s] for v, s in shown]), strict=True))
        after.append(np.hstack([_filling(v.after[:, s]) for v, s in shown]))
        for view in views:
            separators += view.separator[:_MOST_SEPARATORS_NAMED]
            sizes.append(len(view.separator))
            counted.append(view.counted)
            r = view.before.prod(axis=0).sum() / (view.before.shape[1] - 1)
            correlations.append(r if view.before.any(axis=1).all() else np.nan)
    return {
        "a": packed(a),
        "b": packed(b),
        **{name: packed(x, 0.01) for name, x in {"rho": rho, "low": low, "high": high}.items()},
        "plotted": len(after),
        "points": [len(each) for each in samples],
        "genes": packed(list(before)),
        "before": packed(np.clip(list(before.values()), -6.3, 6.3), 0.05),
        "after": packed(after, 0.01),
        "correlation": packed(correlations, 0.01),
        "separatorSizes": packed(sizes),
        "adjustedFor": packed(counted),
        "separators": packed(separators),
        "mostNamed": _MOST_SEPARATORS_NAMED,
    }


def _filling(values: np.ndarray) -> np.ndarray:
    """Rows scaled into −1 to 1, since residuals may be tiny."""
    return values / np.maximum(np.abs(values).max(axis=1, keepdims=True), 1e-9)
