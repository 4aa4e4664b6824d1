"""Score: one task per tile keeps the pairs that can matter. Probability: another weighs them."""

from dataclasses import dataclass

import numpy as np

from fbia_dask.method.posterior.fdr import histogram
from fbia_dask.method.posterior.model import Model
from fbia_dask.method.posterior.null import Null
from fbia_dask.method.posterior.sampling import STRATA, strata_of
from fbia_dask.method.scoring.evidence import floor_of, reaching
from fbia_dask.method.scoring.psi import by_owner, fisher_scores, owned_correlations
from fbia_dask.method.shortlisting import Scannable, scan_tile
from fbia_dask.pipeline.records.shortlist import Shortlist, strongest_share
from fbia_dask.pipeline.records.tiles import Tile, bands
from fbia_dask.pipeline.tasks.conditions import blank_untested, keep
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
        found = (
            _scanned(scorer, listing, files) if listing.scans else _salient(listing, tile, scores)
        )
        salience = listing.null.salience(found["separate"])
        found.columns["stratum"] = strata_of(salience)
        shortlist = found.select(salience >= listing.level)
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
        share = strongest_share(job.conditions * job.tiling.n_pairs)
        floor = floor_of(scores, share, two_sided=scorer.signed)
        chosen = reaching(scores, floor, two_sided=scorer.signed)
        shortlist = Shortlist.of(tile, chosen, {"integrated": scores}, floor)
    return Receipt.of(job.save("score", tile.label, shortlist.to_arrays()), values, chunks)


def _salient(listing: Listing, tile: Tile, scores: np.ndarray) -> Shortlist:
    salience = np.full((1, *scores.shape[1:]), np.nan, np.float32)
    for band in bands(tile, len(scores), whole=True):
        band.put(salience, listing.null.salience(band.take(scores))[None])
    return Shortlist.of(tile, salience[0] >= listing.level, {"separate": scores})


def _scannable(scorer: Scorer, null: Null, file: Sealed, start: int) -> Scannable:
    """A block made ready for scanning, and cached. Its samples take three bytes each."""

    def make() -> Scannable:
        blocks = load_blocks(scorer.root, file, start, len(scorer.prepared))
        return Scannable([condition.vectors for condition in scorer.conditions], blocks, null)

    return keep(scorer.root, ("scannable", file), make)


def _scanned(scorer: Scorer, listing: Listing, files: TileFiles) -> Shortlist:
    """The pairs that a rough scan finds, scored one by one."""
    (top, left), conditions = files.tile.corner, scorer.conditions
    rows = _scannable(scorer, listing.null, files.left, top)
    columns = _scannable(scorer, listing.null, files.right, left)
    found = Shortlist.of(files.tile, scan_tile(rows, columns, listing.null, listing.level), {})
    a, b = found["gene_a"], found["gene_b"]
    scores = np.empty((len(conditions), len(a)), np.float32)
    divided = by_owner(rows.blocks[0], columns.blocks[0], a - top, b - left)
    for each, row, column, out in zip(conditions, rows.blocks, columns.blocks, scores, strict=True):
        out[:] = fisher_scores(*owned_correlations(each.correlations, row, column, divided), each.n)
    blank_untested(conditions, scores, a, b)
    return Shortlist(found.columns | {"separate": scores})


def weigh_tile(job: Job, scorer: Scorer, model: Model, keep_all: bool, files: TileFiles) -> Receipt:
    tile, shortlist, chunks = files.tile, scorer.shortlist(files), []
    assert shortlist is not None
    found = {"probability": model.probabilities(shortlist["separate"])}
    counts = histogram(found["probability"], gaps=scorer.integrator.gaps).astype(np.int32)
    counts[: job.conditions, -1] += tile.n_pairs - len(shortlist["gene_a"])
    if keep_all:
        scores = scorer.scores("probability", files)
        scores[shortlist.places(tile)] = found["probability"]
        chunks.append(job.write_chunk("probability", tile, scores))
    return Receipt.of(job.save("probability", tile.label, found), {"counts": counts}, chunks)
