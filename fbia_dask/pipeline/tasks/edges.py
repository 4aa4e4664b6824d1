"""Select: each task turns the shortlists of a strip of tiles, or of a piece, into sorted edges."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from fbia_dask.method.keys import pair_keys
from fbia_dask.method.scoring.evidence import reaching
from fbia_dask.method.scoring.psi import pair_correlations
from fbia_dask.pipeline.records.criterion import Criterion
from fbia_dask.pipeline.records.shortlist import Shortlist
from fbia_dask.pipeline.records.stages import Cut
from fbia_dask.pipeline.records.tiles import Tiling, split
from fbia_dask.pipeline.tasks.job import Job
from fbia_dask.pipeline.tasks.scorer import Scorer, TileFiles
from fbia_dask.store.journal import Receipt
from fbia_dask.store.sealed import Arrays, Sealed, read_bundle

SPARE_EDGES = 1 << 20
"""A run keeps candidates beyond its own level, up to this many, for a quick new threshold."""
EDGES_PER_TASK = 1 << 20

Strip = Sequence[TileFiles]
"""The same rows of each tile in a row of tiles: some genes' pairs with all later genes."""


def strips(
    tiling: Tiling, tiles: Mapping[tuple[int, int], TileFiles], edges: int
) -> Iterator[Strip]:
    """Cut the genes into ranges that each hold a bounded number of the edges, on average."""
    edges_per_tile = edges * tiling.size**2 / tiling.n_pairs
    for row in range(tiling.n_blocks):
        block, columns = tiling.block(row), range(row, tiling.n_blocks)
        parts = 1 + int(edges_per_tile * (len(columns) - 0.5) / EDGES_PER_TASK)
        height = -(-len(block) // parts)
        for top in range(0, len(block), height):
            yield [tiles[row, column].part(block[top : top + height]) for column in columns]


def pieces(whole: Sequence[Strip], parts: int) -> Iterator[tuple[str, Strip]]:
    """Cut each strip into about `parts` pieces, labelled STRIP.PIECE.

    Pieces are runs of whole tiles, since one cut by rows would read the factorisations of all
    blocks. Only the tile on the diagonal, which tends to hold most edges, is cut by rows.
    """
    width = -(-max(map(len, whole)) // parts)
    for index, strip in enumerate(whole):
        if parts == 1:
            yield str(index), strip
            continue
        own: list[Strip] = [
            [strip[0].part(rows)] for rows in split(strip[0].tile.rows, -(-parts // 2))
        ]
        own += [strip[first : first + width] for first in range(1, len(strip), width)]
        yield from ((f"{index}.{number}", piece) for number, piece in enumerate(own))


def select_strip(
    job: Job,
    scorer: Scorer,
    test: Sealed,
    levels: tuple[float, float],
    cut: Cut,
    label: str,
    strip: Strip,
) -> Receipt:
    """`levels` are the false discovery rates of the run's edges and of the candidates it keeps."""
    criterion = Criterion.from_arrays(read_bundle(job.root, test))
    table, error = find_edges(scorer, strip, criterion, levels[1])
    edges = np.bincount(table["condition"][table["q_value"] <= levels[0]], minlength=job.conditions)
    values = cut.values() | {"edges": edges, "error": error}
    return Receipt.of(job.save("select", label, table), values)


def find_edges(
    scorer: Scorer, strip: Strip, criterion: Criterion, alpha: float
) -> tuple[Arrays, np.ndarray]:
    """The strip's edges with q ≤ alpha, sorted by gene_a, gene_b and condition.

    Also returns the squared Monte Carlo errors of the scores integrated here: sum and count.
    """
    cut = criterion.test.cut(alpha) - 1e-4  # the q-values decide; this only narrows the search
    listed = [_reaching(scorer, files, criterion.array, cut) for files in strip]
    error = _integrate(scorer, [pairs for pairs in listed if "integrated" not in pairs.columns])
    found = [_called(scorer, *each, criterion, alpha) for each in zip(strip, listed, strict=True)]
    table = {name: np.concatenate([edges.pop(name) for edges in found]) for name in list(found[0])}
    pair = table["gene_a"].astype(np.int64) * scorer.tiling.genes + table["gene_b"]
    order = np.argsort(pair, kind="stable")
    return {name: column[order] for name, column in table.items()}, error


def _reaching(scorer: Scorer, files: TileFiles, kind: str, cut: float) -> Shortlist:
    """The pairs whose scores of this kind reach the cut: from the shortlist, if that has them."""
    tile, stored = files.tile, scorer.shortlist(files)
    if stored and stored.floor <= cut:
        return stored.select(reaching(stored[kind], cut, two_sided=scorer.signed)).within(tile)
    scores = scorer.scores(kind, files)
    found = Shortlist.of(tile, reaching(scores, cut, two_sided=scorer.signed), {kind: scores})
    if kind == "probability":
        other = "integrated" if files.chunks else "separate"
        found.columns[other] = scorer.scores(other, files)[found.places(tile)]
    return found


def _integrate(scorer: Scorer, listed: Sequence[Shortlist]) -> np.ndarray:
    """Add the integrated scores. All tiles go together, which fills the MCMC's batches."""
    if not listed:
        return np.zeros(2)
    a, b, scores = (
        np.hstack([x[name] for x in listed]) for name in ("gene_a", "gene_b", "separate")
    )
    scores, keys = np.ascontiguousarray(scores), pair_keys(scorer.name_keys[a], scorer.name_keys[b])
    squared_error, ends = (
        scorer.integrator.pool(scores, keys, scores),
        np.cumsum([len(x["gene_a"]) for x in listed]),
    )
    for pairs, part in zip(listed, np.split(scores, ends[:-1], axis=1), strict=True):
        pairs.columns["integrated"] = part
    return np.array([squared_error, scores.size])


def _called(
    scorer: Scorer, files: TileFiles, pairs: Shortlist, criterion: Criterion, alpha: float
) -> Arrays:
    tested = pairs[criterion.array]
    q = criterion.q_values(tested)
    condition, pair = np.nonzero(q <= alpha)
    q = q[condition, pair]
    a, b, rho = pairs["gene_a"][pair], pairs["gene_b"][pair], np.empty(len(pair), np.float32)
    if len(pair):
        (top, left), conditions = files.tile.corner, scorer.conditions
        for k, blocks in enumerate(zip(*scorer.blocks(files), strict=True)):
            own, source = condition == k, conditions[k].correlations
            rho[own], _ = pair_correlations(source, *blocks, a[own] - top, b[own] - left)
        rho[b >= conditions[0].genes] = np.nan  # a discrete node has none
    table = {"gene_a": a, "gene_b": b, "condition": condition.astype(np.int32)}
    table |= {"score": pairs["integrated"][condition, pair], "partial_correlation": rho}
    probability = {"probability": tested[condition, pair]} if "probability" in pairs.columns else {}
    return table | {"q_value": q} | probability
