"""A comparison of two conditions or groups: its stages in order, and its multiple test."""

from collections.abc import Sequence

import numpy as np

from fbia_dask.method.differences.families import Family
from fbia_dask.method.testing.histogram import score_edges
from fbia_dask.options.method import Scoring
from fbia_dask.pipeline.records.digest import digest
from fbia_dask.pipeline.running.runner import Runner, tasks_of
from fbia_dask.pipeline.tasks.compare import Contrast, count_tile, factorise_both, select_tile
from fbia_dask.pipeline.tasks.job import Job
from fbia_dask.store.sealed import Arrays, Sealed, Writer, read_bundle


def compare(
    runner: Runner, writer: Writer, contrast: Contrast, cholesky: Sequence[Sealed], alpha: float
) -> tuple[Arrays, np.ndarray]:
    """The columns of the pairs that differ at FDR `alpha`, and each layer's null scale."""
    key, times = contrast.key(cholesky), len(contrast.times)
    keys = {"diff-factor": key, "diff-count": key, "diff-select": digest(key, alpha)}
    job = Job(writer, keys, contrast.tiling, 2 * times, Scoring())
    blocks = runner.run(
        tasks_of(job, "diff-factor", factorise_both, [(contrast, *f) for f in enumerate(cholesky)])
    )
    tiles = [(t, blocks[t.row].sealed, blocks[t.column].sealed) for t in job.tiling.tiles()]
    counted = runner.run(
        tasks_of(job, "diff-count", count_tile, [(contrast, *tile) for tile in tiles])
    )

    edges = score_edges(two_sided=True)
    counts = np.zeros((contrast.layers, len(edges) - 1), np.int64)
    largest = np.zeros((len(tiles), contrast.layers))  # a bound on each tile's scores
    for task, receipt in enumerate(counted):
        counts += (own := receipt.values()["counts"])
        largest[task] = (edges[1:] * (own > 0)).max(axis=1)
    # The times are tested together; their pool asks another question and has its own test.
    families = [Family.of(part, alpha) for part in (counts[:times], counts[times:]) if len(part)]
    scales = np.concatenate([family.scales for family in families])
    cuts = np.concatenate([family.cut * family.scales for family in families])

    tasks = [(contrast, cuts, *tiles[task]) for task in np.flatnonzero((largest >= cuts).any(1))]
    selected = runner.run(tasks_of(job, "diff-select", select_tile, tasks)) if tasks else []
    parts = [read_bundle(job.root, r.file)["found"] for r in selected if r.file]
    return _test(np.hstack([np.empty((6, 0)), *parts]), families, scales, alpha), scales


def _test(found: np.ndarray, families: list[Family], scales: np.ndarray, alpha: float) -> Arrays:
    gene_a, gene_b, layer = found[:3].astype(np.int32)
    score, q = found[5] / scales[layer], np.empty(len(layer))
    for index, family in enumerate(families):
        members = (layer >= len(families[0].scales)) == index
        q[members] = family.q_values(score[members])
    columns = {
        "gene_a": gene_a,
        "gene_b": gene_b,
        "condition": layer,
        "partial_correlation_a": found[3].astype(np.float32),
        "partial_correlation_b": found[4].astype(np.float32),
        "score": score.astype(np.float32),
        "q_value": q,
    }
    order = np.lexsort((layer, gene_b, gene_a, -np.abs(columns["score"])))
    return {name: column[order[q[order] <= alpha]] for name, column in columns.items()}
