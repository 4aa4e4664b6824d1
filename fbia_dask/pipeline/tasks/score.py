"""Score: one task per tile keeps the pairs that can matter. Probability: another weighs them."""

from dataclasses import dataclass

import numpy as np

from fbia_dask.method.posterior.fdr import histogram
from fbia_dask.method.posterior.model import Model
from fbia_dask.method.posterior.null import Null
from fbia_dask.method.posterior.sampling import STRATA, strata_of
from fbia_dask.method.posterior.scan import Scannable, scan_tile
from fbia_dask.method.scoring.cholesky import partial_correlations
from fbia_dask.method.scoring.psi import fisher_scores, row_owns
from fbia_dask.pipeline.records.shortlist import Shortlist, strongest_share
from fbia_dask.pipeline.records.tiles import Tile, bands
from fbia_dask.pipeline.tasks.conditions import keep
from fbia_dask.pipeline.tasks.factorise import load_blocks
from fbia_dask.pipeline.tasks.job import Job
from fbia_dask.pipeline.tasks.scorer import Scorer, TileFiles
from fbia_dask.store.journal import Receipt
from fbia_dask.store.sealed import Arrays, Sealed


@dataclass(frozen=True)
class Listing:
    """Under the posterior test, the shortlist holds the pairs whose salience reaches `level`."""

    null: Null
    level: float
    scans: bool
    """Whether a rough scan finds them, which spares scoring the others."""


def score_tile(
    job: Job, scorer: Scorer, listing: Listing | None, keep_all: bool, files: TileFiles
) -> Receipt:
    """Score a tile and save its shortlist, and with `keep_all` its chunks of scores too.

    Without a `listing`, the test is the paper's, which integrates and counts every pair.
    """
    tile, chunks = files.tile, []
    values: Arrays = {}
    if keep_all or listing is None or not listing.scans:
        scores = scorer.separate(files)
    if listing:
        shortlist = (
            _scanned(scorer, listing, files) if listing.scans else _salient(listing, tile, scores)
        )
        shortlist.columns["stratum"] = strata_of(listing.null.salience(shortlist["separate"]))
        values["strata"] = np.bincount(shortlist["stratum"], minlength=STRATA)
    if keep_all:
        if listing:
            shortlist.overlay("separate", tile, scores)
        chunks.append(job.write_chunk("separate", tile, scores))
    if keep_all or listing is None:
        values |= scorer.integrate(tile, scores)
    if keep_all:
        chunks.append(job.write_chunk("integrated", tile, scores))
    if listing is None:
        evidence = strongest(scores, two_sided=scorer.signed)
        share = strongest_share(job.conditions * job.tiling.n_pairs)
        floor = _floor_of(evidence, share)
        shortlist = Shortlist.of(tile, evidence >= floor, {"integrated": scores}, floor)
    return Receipt.of(job.save("score", tile.label, shortlist.to_arrays()), values, chunks)


def strongest(scores: np.ndarray, *, two_sided: bool) -> np.ndarray:
    """Each pair's greatest evidence in any condition, which is NaN if it has none."""
    highest = np.fmax.reduce(scores, axis=0)
    return np.maximum(highest, -np.fmin.reduce(scores, axis=0)) if two_sided else highest


def _floor_of(evidence: np.ndarray, share: float) -> float:
    """The evidence that about `share` of the pairs exceed. A sample will do: it decides no edge."""
    some = evidence.ravel()[:: 1 + evidence.size // 8191]
    some = np.append(some[~np.isnan(some)], np.float32(0))
    return float(np.nextafter(np.quantile(some, 1 - share, method="lower"), np.float32(np.inf)))


def _salient(listing: Listing, tile: Tile, scores: np.ndarray) -> Shortlist:
    salience = np.full((1, *scores.shape[1:]), np.nan, np.float32)
    for band in bands(tile, len(scores), whole=True):
        band.put(salience, listing.null.salience(band.take(scores))[None])
    return Shortlist.of(tile, salience[0] >= listing.level, {"separate": scores})


def _scannable(scorer: Scorer, null: Null, file: Sealed, start: int) -> Scannable:
    """A block made ready for scanning, and cached. All blocks take half the conditions' memory."""

    def make() -> Scannable:
        blocks = load_blocks(scorer.root, file, start, len(scorer.prepared))
        return Scannable([condition.vectors for condition in scorer.conditions], blocks, null)

    return keep(scorer.root, ("scannable", file), make)


def _scanned(scorer: Scorer, listing: Listing, files: TileFiles) -> Shortlist:
    """The pairs that a rough scan finds, scored one by one."""
    top, left = files.tile.corner
    rows, columns = (
        _scannable(scorer, listing.null, files.left, top),
        _scannable(scorer, listing.null, files.right, left),
    )
    found = Shortlist.of(files.tile, scan_tile(rows, columns, listing.null, listing.level), {})
    a, b = found["gene_a"], found["gene_b"]
    by_row = row_owns(rows.blocks[0], columns.blocks[0], a - top, b - left)
    scores, conditions = (
        np.full((len(scorer.prepared), len(a)), np.nan, np.float32),
        scorer.conditions,
    )
    for side, pairs, owners, partners in (rows, by_row, a, b), (columns, ~by_row, b, a):
        pairs = np.flatnonzero(pairs)
        pairs = pairs[
            np.argsort(owners[pairs], kind="stable")
        ]  # so that an owner stays in the cache
        for c, block, out in zip(conditions, side.blocks, scores, strict=True):
            own = pairs[c.tested[a[pairs]] & c.tested[b[pairs]]] if c.has_gaps else pairs
            ends = owners[own] - block.start, partners[own]
            out[own] = fisher_scores(
                *partial_correlations(c.correlations, block.cholesky, *ends), c.n
            )
    return Shortlist(found.columns | {"separate": scores})


def weigh_tile(job: Job, scorer: Scorer, model: Model, keep_all: bool, files: TileFiles) -> Receipt:
    tile, shortlist, chunks = files.tile, scorer.shortlist(files), []
    assert shortlist is not None
    found = {"probability": model.probabilities(shortlist["separate"])}
    counts = histogram(found["probability"], gaps=scorer.integrator.gaps)
    counts[: job.conditions, -1] += tile.n_pairs - len(shortlist["gene_a"])
    if keep_all:
        scores = scorer.scores("probability", files)
        scores[shortlist.places(tile)] = found["probability"]
        chunks.append(job.write_chunk("probability", tile, scores))
    return Receipt.of(job.save("probability", tile.label, found), {"counts": counts}, chunks)
