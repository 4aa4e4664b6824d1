import numpy as np
import pytest

from fbia_dask import simulate
from fbia_dask.method.posterior.design import Design
from fbia_dask.method.posterior.null import Null
from fbia_dask.method.posterior.scores import padded, salience
from fbia_dask.method.preparation.standardise import unit_vectors
from fbia_dask.method.scoring.cholesky import factorise
from fbia_dask.method.scoring.psi import Block, precedence
from fbia_dask.method.shortlisting import Scannable, scan_tile

P, SIZES, LEVEL = 150, (31, 60, 44), 5.0


@pytest.mark.parametrize(
    ("rows", "columns"),
    [(range(P), range(P)), (range(70), range(70, P)), (range(1), range(149, P))],
)
def test_the_scan_lists_neighbours_and_the_pairs_that_its_formula_makes_salient(rows, columns):
    rng = np.random.default_rng(0)
    data = simulate(p=P, n=SIZES).data
    data[0][:, 60:80] += 2 * data[0].std() * rng.normal(size=(SIZES[0], 1))  # a tight module
    data[1][:, ::5] = 0  # untested
    vectors = [unit_vectors(x, np.empty((len(x), 0))) for x in data]
    neighbours = (np.arange(P)[:, None] + [1, 2, 7]) % P
    neighbours[np.arange(3) >= rng.integers(4, size=(P, 1))] = -1
    keys = precedence(neighbours, rng.random(P), np.arange(P))
    null = Null(Design("temporal", 3, 1, SIZES, 1000), np.array([1, 1.2, 1]), 0.2 + 0.8 * np.eye(3))

    z, left, linked = np.empty((3, P, P)), np.empty((3, P)), np.zeros((P, P), bool)
    for gene in range(P):
        linked[gene, own := neighbours[gene][neighbours[gene] >= 0]] = True
        for k, x in enumerate(vectors):
            residual = x[gene] - np.linalg.lstsq(x[own].T, x[gene])[0] @ x[own]
            left[k, gene], total, m = residual @ residual, np.zeros(SIZES[k]), x[own].any(1).sum()
            for neighbour in x[own]:
                total += neighbour if total @ neighbour >= 0 else -neighbour
            v = 1 - m * (x @ total) ** 2 / max(total @ total, 1e-9)
            r = x @ residual / max(np.linalg.norm(residual), 1e-9) / np.sqrt(v.clip(0.008))
            z[k, gene] = r * (1 + 0.4 * r**2) * np.sqrt(SIZES[k] - 1 - m)
    weights = null.direction[:, None] * (left > 0)
    variances = np.diag(weights.T @ null.correlation @ weights)
    given = null.scales, null.direction, padded(np.minimum.outer(variances, variances).ravel())
    levels = salience(padded(z.reshape(3, -1)), *given)[: P * P].reshape(P, P)
    place = np.argsort(np.lexsort(keys))
    levels = np.where(np.less.outer(place, place), levels, levels.T)
    levels[linked | linked.T] = np.inf
    levels = np.triu(levels, 1)[np.ix_(rows, columns)]

    def blocks(genes):
        own = np.array(genes)
        return [
            Block(genes.start, neighbours[own], factorise(x, own, neighbours[own]), keys[:, own])
            for x in vectors
        ]

    found = scan_tile(*(Scannable(vectors, blocks(x), null) for x in (rows, columns)), null, LEVEL)
    # Rounding blurs the level, most where the separator leaves little of the partner.
    assert found[levels > 1.1 * LEVEL].all() and not found[levels < 0.8 * LEVEL].any()
    assert levels.size == 1 or 0.02 < found.mean() < 0.3
