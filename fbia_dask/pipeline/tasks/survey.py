"""Survey: one task per block of genes scores their part of a random sample of all pairs."""

from collections.abc import Sequence

import numpy as np

from fbia_dask.method.posterior.sampling import surveyed_pairs
from fbia_dask.method.scoring.cholesky import partial_correlations
from fbia_dask.method.scoring.psi import fisher_scores
from fbia_dask.pipeline.tasks.conditions import blank_untested, load_conditions, load_recurrence
from fbia_dask.pipeline.tasks.factorise import load_blocks
from fbia_dask.pipeline.tasks.job import Job
from fbia_dask.store.journal import Receipt
from fbia_dask.store.sealed import Sealed, read_bundle


def survey_block(job: Job, prepared: Sequence[Sealed], index: int, cholesky: Sealed) -> Receipt:
    """Score the surveyed pairs that have a gene in this block, given that gene's neighbours.

    Which gene owns a pair depends on the other gene's block too. So each pair is scored from both
    sides, and `read_survey` keeps the owner's score.
    """
    genes, conditions = job.tiling.block(index), load_conditions(job.root, prepared)
    blocks = load_blocks(job.root, cholesky, genes.start, len(conditions))
    a, b = surveyed_pairs(conditions[0].name_keys, genes)
    psi = [
        fisher_scores(*partial_correlations(c.correlations, own.cholesky, a - genes.start, b), c.n)
        for c, own in zip(conditions, blocks, strict=True)
    ]
    precedence = np.array([block.precedence for block in blocks])
    arrays = {"a": a, "b": b, "psi": np.array(psi), "precedence": precedence}
    return Receipt.of(job.save("survey", index, arrays))


def read_survey(
    job: Job, prepared: Sequence[Sealed], files: Sequence[Sealed], *, subjects: bool, gaps: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each surveyed pair once: its two genes, and the (K, pairs) scores by its owner."""
    parts = [read_bundle(job.root, file) for file in files]
    a, b, psi, precedence = (np.concatenate([x[name] for x in parts], -1) for name in parts[0])
    # Sorted by pair, the two ways round lie side by side.
    one, other = np.lexsort((a, np.maximum(a, b), np.minimum(a, b))).reshape(-1, 2).T
    places = np.array([np.argsort(np.lexsort(keys)) for keys in precedence])
    a, b = a[one], b[one]
    psi = np.ascontiguousarray(np.where(places[:, a] < places[:, b], psi[:, one], psi[:, other]))
    if subjects and (recurrence := load_recurrence(job.root, prepared)):
        recurrence.deflate(psi, a, b)
    if gaps:
        blank_untested(load_conditions(job.root, prepared), psi, a, b)
    return a, b, psi
