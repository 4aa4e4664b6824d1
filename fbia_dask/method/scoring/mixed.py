"""Binary and categorical nodes beside genes, scored as Φ⁻¹(1 − p) of a test given the separator.

The paper's discussion proposes generalised linear models for this, and the choice of tests is ours.
A gene is regressed on a discrete node's indicators, with an F-test. Two discrete nodes get a
likelihood-ratio test in a multinomial logit model of the one with fewer levels.

Nodes are the genes, then the discrete ones. A discrete node's own row of the vectors is zero;
its indicator columns follow after all nodes, so separators can hold them like genes.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from fbia_dask.method import pvalues
from fbia_dask.method.preparation.standardise import COLLINEAR, unit_vectors
from fbia_dask.method.scoring.cholesky import factorise
from fbia_dask.method.scoring.psi import Block, rank_blocks
from fbia_dask.method.separators.screening import correlation_edges, correlation_log_p


class Discrete(NamedTuple):
    """One condition's discrete nodes."""

    codes: np.ndarray
    """(n, discrete nodes) each sample's level, numbered from 0."""
    covariates: np.ndarray
    """(n, rank) orthonormal columns."""
    rows: np.ndarray
    """(nodes, width) the rows of the vectors that stand for each node, padded with −1."""

    @property
    def genes(self) -> int:
        return len(self.rows) - self.codes.shape[1]

    def expand(self, neighbours: np.ndarray) -> np.ndarray:
        """(m, k) nodes as (m, k · width) rows of the vectors, both padded with −1."""
        expanded = np.where(neighbours[..., None] >= 0, self.rows[neighbours], -1)
        return expanded.reshape(len(neighbours), neighbours.shape[1] * self.rows.shape[1])

    def trim(self, neighbours: np.ndarray, cap: int) -> np.ndarray:
        """Cut (m, k) neighbourhoods to `cap` indicators and genes: each costs a dimension."""
        widths = (self.rows[neighbours] >= 0).sum(axis=2) * (neighbours >= 0)
        return np.where(widths.cumsum(axis=1) <= cap, neighbours, -1)


def add_discrete(
    vectors: np.ndarray, codes: np.ndarray, covariates: np.ndarray
) -> tuple[np.ndarray, Discrete]:
    """Append to the (genes, n) unit vectors a zero row for each node, then their indicators."""
    genes, (n, count) = len(vectors), codes.shape
    rows = np.full((genes + count, max(codes.max(), 1)), -1)
    rows[:genes, 0] = np.arange(genes)
    parts = [vectors, np.zeros((count, n))]
    for node, levels in enumerate(codes.T):
        indicators = levels[:, None] == np.arange(1, levels.max() + 1)
        rows[genes + node, : levels.max()] = sum(map(len, parts)) + np.arange(levels.max())
        parts.append(unit_vectors(indicators, covariates))
    return np.vstack(parts), Discrete(codes, covariates, rows)


def log_p_values(
    vectors: np.ndarray,
    n: int,
    discrete: Discrete,
    node: int,
    others: np.ndarray,
    separators: np.ndarray,
    name_rank: np.ndarray,
) -> np.ndarray:
    """Test a discrete node against each of `others`, given that pair's row of `separators`."""
    in_pair = (separators == node) | (separators == others[:, None])
    given = discrete.expand(np.where(in_pair, -1, separators))
    log_p = np.zeros(len(others))
    is_gene = others < discrete.genes
    log_p[is_gene] = _linear(vectors, n, others[is_gene], given[is_gene], discrete.rows[node])
    for at in np.flatnonzero(~is_gene & (others != node)):
        response, tested = sorted(
            (node, others[at]), key=lambda v: ((discrete.rows[v] >= 0).sum(), name_rank[v])
        )
        base = np.column_stack([discrete.covariates, vectors[given[at][given[at] >= 0]].T])
        added = vectors[discrete.rows[tested][discrete.rows[tested] >= 0]].T
        log_p[at] = _likelihood_ratio(discrete.codes[:, response - discrete.genes], base, added)
    return log_p


def associations(
    vectors: np.ndarray, n: int, discrete: Discrete, name_rank: np.ndarray
) -> np.ndarray:
    """(discrete nodes, nodes): the |r| that has the marginal test's p-value; −1 with itself."""
    nodes = np.arange(len(discrete.rows))
    nothing = np.zeros((len(nodes), 0), np.int64)
    evidence = -correlation_log_p(n, exact=True)
    rows = []
    for node in nodes[discrete.genes :]:
        log_p = log_p_values(vectors, n, discrete, node, nodes, nothing, name_rank)
        rows.append(np.where(nodes == node, -1, np.interp(-log_p, evidence, correlation_edges())))
    return np.stack(rows)


def score_discrete(
    vectors: np.ndarray,
    n: int,
    rows: Block,
    columns: Block,
    discrete: Discrete,
    name_rank: np.ndarray,
    out: np.ndarray,
) -> None:
    """Put the unsigned scores of a tile's discrete columns into `out`."""
    row_places, column_places = rank_blocks(rows, columns)
    others = rows.start + np.arange(len(rows))
    for column in range(max(discrete.genes - columns.start, 0), len(columns)):
        by_row = row_places < column_places[column]
        separators = np.where(by_row[:, None], rows.neighbours, columns.neighbours[column])
        node = columns.start + column
        log_p = log_p_values(vectors, n, discrete, node, others, separators, name_rank)
        out[: len(rows), column] = pvalues.unsigned_score(log_p)


def _linear(
    vectors: np.ndarray, n: int, genes: np.ndarray, given: np.ndarray, tested: np.ndarray
) -> np.ndarray:
    """F-tests of the rows `tested`, with each gene as the response."""
    without = factorise(vectors, genes, given)
    full = factorise(vectors, genes, np.column_stack([given, np.tile(tested, (len(genes), 1))]))
    df_tested, df_left = full.ranks - without.ranks, n - 1 - full.ranks
    testable = (df_tested > 0) & (df_left > 0) & (without.residuals > COLLINEAR)
    log_p = np.zeros(len(genes))
    unexplained = full.residuals[testable] / without.residuals[testable]
    log_p[testable] = pvalues.log_p_regression(unexplained, df_tested[testable], df_left[testable])
    return log_p


def _likelihood_ratio(levels: np.ndarray, base: np.ndarray, added: np.ndarray) -> float:
    """The log p-value of the columns `added` in a multinomial logit model."""
    smaller, larger = _span(base), _span(np.column_stack([base, added]))
    df = (larger.shape[1] - smaller.shape[1]) * levels.max()
    if df == 0:
        return 0.0
    statistic = 2 * max(_log_likelihood(levels, larger) - _log_likelihood(levels, smaller), 0)
    if (p := special.chdtrc(df, statistic)) > 1e-300:
        return float(np.log(p))
    return (df / 2 - 1) * np.log(statistic / 2) - statistic / 2 - special.gammaln(df / 2)


def _span(columns: np.ndarray) -> np.ndarray:
    """An orthonormal basis of the intercept and the columns."""
    intercept = np.full(len(columns), len(columns) ** -0.5)
    basis, lengths, _ = np.linalg.svd(np.column_stack([intercept, columns]), full_matrices=False)
    return basis[:, lengths**2 > COLLINEAR]


def _log_likelihood(levels: np.ndarray, design: np.ndarray) -> float:
    """The supremum, by Newton's method; under separation it is finite though the slopes are not."""
    classes, width = levels.max(), design.shape[1]
    observed = levels[:, None] == np.arange(classes + 1)

    def evaluate(slopes: np.ndarray) -> tuple[float, np.ndarray]:
        log_odds = np.column_stack([np.zeros(len(design)), design @ slopes])
        log_chance = special.log_softmax(log_odds, axis=1)
        return float(log_chance[observed].sum()), np.exp(log_chance[:, 1:])

    slopes = np.zeros((width, classes))
    best, chance = evaluate(slopes)
    for _ in range(100):
        weights = chance[:, :, None] * (np.eye(classes) - chance[:, None, :])
        information = np.einsum("ni,nj,nab->iajb", design, design, weights, optimize=True)
        information = information.reshape(slopes.size, -1) + 1e-12 * np.eye(slopes.size)
        gradient = design.T @ (observed[:, 1:] - chance)
        step = np.linalg.solve(information, gradient.ravel()).reshape(slopes.shape)
        for _ in range(40):
            if (trial := evaluate(slopes + step))[0] >= best:
                break
            step /= 2
        if trial[0] < best + 1e-10:
            break
        slopes, (best, chance) = slopes + step, trial
    return best
