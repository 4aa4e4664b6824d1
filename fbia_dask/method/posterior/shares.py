"""The shares of a mixture's fixed classes. Their likelihood is concave, so it has one maximum."""

import numpy as np

_TOLERANCE = 1e-8  # twice what the objective, a log likelihood, may lack of its maximum
_MOST_STEPS = 200
# A class of m pairs adds about m² to its curvature. Below this share of what its prior adds, that
# is left out. Most classes are so empty, and their products would take most of the time.
_NEGLIGIBLE = 0.03
_TINY = 1e-15  # products of smaller float32 numbers are slow denormals


def best_shares(
    likelihood: np.ndarray, weights: np.ndarray, imagined: np.ndarray
) -> tuple[np.ndarray, bool]:
    """Maximise Σ weights · ln(shares · likelihood) + Σ imagined · ln shares.

    `likelihood` is (classes, rows), and `imagined` (classes,) is a Dirichlet prior in pairs.
    Returns the shares and whether they converged. EM alone needs thousands of steps when edges are
    rare, so each of its steps is followed by one of Newton's.
    """

    def members(counts: np.ndarray, mixture: np.ndarray) -> np.ndarray:
        return counts * (likelihood @ (weights / mixture))

    # The counts are the shares times all pairs. The last term holds them to that total.
    def gain(counts: np.ndarray, mixture: np.ndarray, change: np.ndarray) -> float:
        """How much the objective rises when the counts are multiplied by 1 + change."""
        rows = (counts * change) @ likelihood / mixture
        return weights @ np.log1p(rows) + imagined @ np.log1p(change) - counts @ change

    counts, converged = imagined + np.eye(1, len(imagined))[0] * weights.sum(), False
    rough = np.maximum(likelihood, _TINY, dtype=np.float32)
    for _ in range(_MOST_STEPS):
        for _ in range(3):
            counts = members(counts, counts @ likelihood) + imagined
        expected = members(counts, mixture := counts @ likelihood)
        # Derivatives by relative changes. The diagonal keeps a shrinking share above zero.
        gradient = expected + imagined - counts
        diagonal = imagined + np.maximum(-gradient, 0)
        step, used = gradient / diagonal, expected**2 > _NEGLIGIBLE * imagined
        # Rounding the curvature changes the path, but not the maximum that it leads to.
        scaled = rough[used]
        scaled *= (np.sqrt(weights) / mixture).astype(np.float32)
        scaled *= counts[used, None].astype(np.float32)
        np.maximum(scaled, _TINY, out=scaled)
        step[used] = np.linalg.solve(scaled @ scaled.T + np.diag(diagonal[used]), gradient[used])
        if converged := bool(gradient @ step < _TOLERANCE):
            break
        changes = (np.maximum(step / 2**halvings, -0.95) for halvings in range(12))
        counts = counts * (1 + next((x for x in changes if gain(counts, mixture, x) > 0), 0))
    return counts / counts.sum(), converged
