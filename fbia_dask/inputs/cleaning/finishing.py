"""The steps that treat each gene alone, and so wait until genes have been selected."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import compress

import numpy as np

from fbia_dask.inputs.cleaning.depth import Depth, even_residuals
from fbia_dask.inputs.cleaning.drawn_scores import (
    heavy_tailed,
    light_residuals,
    nonparanormal,
    sample_order,
    with_drawn_scores,
)
from fbia_dask.inputs.cleaning.gene_choice import GeneChoice
from fbia_dask.inputs.cleaning.shape import FEWEST_RANKS
from fbia_dask.inputs.cleaning.storage import Values, columns, dense, is_sparse
from fbia_dask.inputs.cleaning.threads import over_matrices, threaded
from fbia_dask.inputs.dataset import Unranked
from fbia_dask.inputs.names import counted
from fbia_dask.method.keys import name_keys
from fbia_dask.notices import Notice, in_words, some

_BLOCK_VALUES = 2**18
"""A block of genes stays in the cache through its steps, yet threads seldom meet at the GIL."""

Treatment = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]
"""From some genes' (genes, samples) values and positions, to new values and which were ranked."""


def finish(
    choice: GeneChoice,
    all_genes: Sequence[str],
    steps: tuple[str, ...],
    depth: Depth | None,
    outliers: str,
    *,
    has_counts: bool,
) -> tuple[Unranked, ...]:
    """Apply the steps that treat each gene alone, such as ranking and removing depth.

    The matrices of `choice` are replaced by dense ones, a few at a time. A comparison of modules
    needs the genes as they were, so those are returned unless it `has_counts` to start from.
    """
    ranks = "nonparanormal" in steps
    if ranks:
        choice.matrices = [nonparanormal(dense(matrix)) for matrix in choice.matrices]
        account = (
            "Within each condition, each gene's values were replaced by normal scores of their "
            "ranks (the nonparanormal transform)."
        )
        text = "Applied the nonparanormal transform."
        choice.notices.append(Notice("info", text, "values", account))
        choice.drop_explained()
    keys = name_keys(all_genes if outliers == "rank" else ())
    prints = _fingerprints(choice, keys) if outliers == "rank" else []
    all_tested, levels = choice.tested, choice.levels()
    heavy = np.zeros(all_tested.shape, dtype=bool)
    tiny = [ranks and not depth and len(basis) < FEWEST_RANKS for basis in choice.bases]

    def finish_condition(k: int) -> Unranked | None:
        matrix, basis, tested = choice.matrices[k], choice.bases[k], all_tested[k]
        matrix = matrix if tested.all() else columns(matrix, tested)
        matrix = matrix if outliers == "rank" else dense(matrix)
        genes, positions = list(compress(choice.genes, tested)), choice.positions[tested]
        design = np.column_stack([np.full(len(basis), len(basis) ** -0.5), basis])
        moved, given = np.zeros(len(genes), dtype=bool), matrix
        if tiny[k]:
            matrix = with_drawn_scores(matrix, ~moved, k, genes, basis)
        elif outliers == "rank":
            treat = _lightening(prints[k], keys[positions], design, of_cells=bool(depth))
            matrix = _by_blocks(matrix, genes, treat, moved, of_cells=bool(depth))
        elif depth:
            treat = _drawing(genes, design, k, sample_order(matrix, basis))
            matrix = _by_blocks(matrix, genes, treat, moved, of_cells=True)
        elif ranks and (moved := heavy_tailed(matrix, basis)).any():
            matrix = with_drawn_scores(matrix, moved, k, genes, basis)
        if depth:
            # No correlation depends on them, but module activity compares conditions by them.
            mean, deviation = depth.levels[k][:, positions]
            matrix *= deviation
            matrix += mean
        heavy[k, tested] = moved
        if not tested.all():
            resting = np.zeros_like(levels[k]) if ranks and not depth else levels[k]
            own, matrix = matrix, np.tile(resting.astype(matrix.dtype), (len(matrix), 1))
            matrix[:, tested] = own
        choice.matrices[k] = matrix
        if has_counts or depth or ranks:
            return None
        before = dense(columns(given, moved))
        standard = (before - before.mean(axis=0)) / before.std(axis=0)
        return Unranked(heavy[k], standard.astype(np.float32))

    size = len(choice.genes) * sum(map(len, choice.bases))
    unranked = threaded(finish_condition, range(len(tiny)), values=size)
    names = [condition.name for condition in compress(choice.conditions, tiny)]
    choice.notices += _notices(bool(depth), names, heavy, blended=outliers == "rank")
    return tuple(filter(None, unranked))


def _by_blocks(
    matrix: Values, genes: list[str], treat: Treatment, heavy: np.ndarray, *, of_cells: bool
) -> np.ndarray:
    """Apply `treat` to a few genes at a time, and return the (samples, genes) result.

    The genes that were ranked are marked in `heavy`.
    """
    n, by_gene = matrix.shape[0], matrix.T.tocsr() if is_sparse(matrix) else matrix.T
    result = np.empty(by_gene.shape, np.float32 if of_cells else np.float64)

    def fill(block: np.ndarray) -> None:
        result[block], ranked = treat(dense(by_gene[block]), block)
        heavy[block] |= ranked

    # By name, so that each gene is rounded alike in any order of the input.
    width = max(_BLOCK_VALUES // n, 8)
    blocks = np.split(np.argsort(np.array(genes)), range(width, len(genes), width))
    threaded(fill, blocks, values=result.size)
    return np.ascontiguousarray(result.T)


def _fingerprints(choice: GeneChoice, keys: np.ndarray) -> list[np.ndarray]:
    """Fingerprint the samples from all their genes, so that selecting genes changes nothing."""
    from fbia_dask.inputs.cleaning.scatter import fingerprints

    return over_matrices(partial(fingerprints, keys=keys), [c.values for c in choice.conditions])


def _lightening(
    prints: np.ndarray, keys: np.ndarray, design: np.ndarray, *, of_cells: bool
) -> Treatment:
    """Build the treatment that `--outliers rank` applies to one condition's genes.

    `prints` are the fingerprints of its samples, and `keys` are the hashes of the genes' names.
    """
    from fbia_dask.inputs.cleaning.scatter import noise
    from fbia_dask.inputs.cleaning.tails import lightened

    single = design.astype(np.float32)

    def even(values: np.ndarray) -> np.ndarray:
        return even_residuals(values.astype(np.float32, copy=False).T, single).T

    def plain(values: np.ndarray) -> np.ndarray:
        centred = values - values.mean(axis=1, keepdims=True, dtype=np.float64)
        return centred - centred @ design @ design.T

    def standard(values: np.ndarray) -> np.ndarray:
        residuals = plain(values)
        return residuals / np.maximum(residuals.std(axis=1, keepdims=True), np.finfo(float).tiny)

    def treat(values: np.ndarray, block: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        residuals_of = even if of_cells else standard
        light, moved = lightened(
            values, residuals_of, lambda rows: noise(prints, keys[block[rows]])
        )
        if of_cells:
            return light, moved
        # A gene keeps its mean, its variance and its fit on the covariates.
        residuals = plain(values[moved])
        values[moved] += residuals.std(axis=1, keepdims=True) * light[moved] - residuals
        return values, moved

    return treat


def _drawing(genes: list[str], design: np.ndarray, position: int, order: np.ndarray) -> Treatment:
    """Build the treatment for `umi` without `--outliers rank`, in the condition at `position`."""
    residuals_of = partial(even_residuals, design=design)

    def treat(values: np.ndarray, block: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        names = [genes[at] for at in block.tolist()]
        residuals, ranked = light_residuals(values.T, residuals_of, position, names, order)
        return residuals.T, ranked

    return treat


def _notices(of_cells: bool, tiny: list[str], heavy: np.ndarray, *, blended: bool) -> list[Notice]:
    said = []
    if of_cells:
        text = "Applied umi: logarithms, with each gene's mean and variance freed of depth."
        account = (
            "On a logarithmic scale, each gene's mean and variance were adjusted for sequencing "
            "depth within each condition."
        )
        said.append((text, account))
    if tiny:
        text = (
            f"With fewer than {FEWEST_RANKS} samples, genes share their ranks by chance. So in "
            f"{some(tiny)} each gene has its own seeded normal scores."
        )
        account = (
            f"In {in_words(tiny)}, with fewer than {FEWEST_RANKS} samples, the scores were seeded "
            "normal draws in the order of the ranks."
        )
        said.append((text, account))
    if count := int(heavy.any(axis=0).sum()):
        genes = f"{count:,} of {counted(heavy.shape[1], 'gene')}"
        text = (
            f"As a routine step, {genes} were moved towards their ranks to soften outliers or ties."
        )
        how = "blended, as far as needed, with" if blended else "replaced by"
        account = (
            f"Where they had long tails or ties, the values of {genes} were {how} normal scores of "
            "their ranks, with seeded noise to break ties."
        )
        said.append((text, account))
    return [Notice("info", text, "values", account) for text, account in said]
