"""Maximum likelihood for a mixture of two generalised normals on a histogram.

Bin counts are Poisson with mean width · Σ exp(a − (|z − μ| / α)^β). Free heights `a` stand in
for the weights and normalising constants, so the fit may leave out both ends of the range.

The mixture is that of Liang and Zhang (2008). Fitting it to a histogram in this way is ours.
"""

import numpy as np

# Of the null, then the signal. A null with a shape under 1.5 has tails that swallow the signal.
_LOWER = np.concatenate([[-np.inf, -np.inf, np.log(0.05), np.log(shape)] for shape in (1.5, 0.7)])
_UPPER = np.tile([np.inf, np.inf, np.log(100), np.log(8)], 2)


def density(component: np.ndarray, z: np.ndarray) -> np.ndarray:
    """Scores per unit of z, of a component (a, μ, log α, log β)."""
    height, centre, log_scale, log_shape = component
    return np.exp(height - (np.abs(z - centre) / np.exp(log_scale)) ** np.exp(log_shape))


def normal_like(z: np.ndarray, counts: np.ndarray, least_sd: float) -> np.ndarray:
    """The normal component with the moments of these counts."""
    mean = np.average(z, weights=counts)
    sd = max(np.sqrt(np.average((z - mean) ** 2, weights=counts)), least_sd)
    height = np.log(counts.sum() / (sd * np.sqrt(2 * np.pi)))
    return np.array([height, mean, np.log(sd * np.sqrt(2)), np.log(2)])


def _evaluate(
    components: np.ndarray, z: np.ndarray, widths: np.ndarray, counts: np.ndarray
) -> tuple[float, np.ndarray, np.ndarray]:
    """Half the deviance, the expected counts and their gradient."""
    height, centre, log_scale, log_shape = components.T[:, :, None]
    shape, offset = np.exp(log_shape), z - centre + 1e-12
    log_distance = np.log(np.abs(offset)) - log_scale
    power = np.exp(shape * log_distance)
    parts = widths * np.exp(np.minimum(height - power, 100))
    pull = parts * shape * power
    gradient = np.stack([parts, pull / offset, pull, -pull * log_distance], axis=1)
    expected = parts.sum(axis=0) + 1e-12  # one wild score must not steer the whole fit
    loss = np.sum(expected - counts + counts * np.log(np.maximum(counts, 1e-300) / expected))
    return float(loss), expected, gradient.reshape(-1, len(z))


def fit_components(
    start: np.ndarray, z: np.ndarray, widths: np.ndarray, counts: np.ndarray
) -> np.ndarray:
    """Fit the null and the signal by damped Fisher scoring, from a (2, 4) `start`.

    SciPy's optimisers take longer to import than a small run takes.
    """
    current, damping = start.ravel(), 1e-2
    loss, expected, gradient = _evaluate(start, z, widths, counts)
    for _ in range(300):
        slope = gradient @ (counts / expected - 1)
        free = ~(((current <= _LOWER) & (slope < 0)) | ((current >= _UPPER) & (slope > 0)))
        information = (gradient[free] / expected) @ gradient[free].T
        information += np.diag(damping * np.diag(information) + 1e-9)
        trial = current.copy()
        trial[free] += np.linalg.solve(information, slope[free]).clip(-1, 1)
        trial = trial.clip(_LOWER, _UPPER)
        outcome = _evaluate(trial.reshape(start.shape), z, widths, counts)
        if outcome[0] < loss:
            gain = loss - outcome[0]
            current, (loss, expected, gradient), damping = trial, outcome, damping / 5
            if gain < 1e-4 and damping < 1:
                break
        elif (damping := damping * 5) > 1e6:
            break
    return current.reshape(start.shape)
