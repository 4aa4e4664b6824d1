"""Time exact integration against NumPy, and the MCMC against exact integration, on one core.

Run it alone: python workflows/benchmark_integration.py
"""

import json
import time
from collections.abc import Callable

import numpy as np
from scipy.special import betaln, gammaln
from threadpoolctl import threadpool_limits

import fbia_dask
from fbia_dask.method.grid import Grid
from fbia_dask.method.integration.integrator import Integrator
from fbia_dask.options.method import Integration
from fbia_dask.simulation.generate import simulate

BLOCK_BYTES = 2**17  # of one NumPy temporary: of the sizes tried, the fastest


def numpy_enumeration(psi: np.ndarray, dtype: type = np.float64) -> np.ndarray:
    """The default model for (pairs, K) scores, by matrix products over blocks that fit the cache.

    It weighs each cluster once and uses the symmetry of the labels. In float32 its sums of squares
    cancel when scores are large.
    """
    count = psi.shape[1]
    members = (np.arange(2**count)[:, None] >> np.arange(count) & 1).astype(dtype)
    sizes, changes = members.sum(1), np.abs(np.diff(members)).sum(1)
    exponents, divisors = (sizes + 1) / 2, np.maximum(sizes, 1)
    constants = np.where(sizes > 0, gammaln(exponents) - np.log(divisors) / 2, 0)
    constants = (constants + betaln(1 + changes, 10 + count - 1 - changes) / 2).astype(dtype)
    to_stouffer = (members / np.sqrt(divisors)[:, None]).T.copy()
    half, block = 2 ** (count - 1), max(BLOCK_BYTES // members[:, 0].nbytes, 1)
    pooled = np.empty_like(psi)
    for start in range(0, len(psi), block):
        scores = psi[start : start + block].astype(dtype)
        stouffer = scores @ to_stouffer
        squares = (scores * scores) @ members.T - stouffer * stouffer
        fits = constants - exponents * np.log(squares / 2 + 1)
        logs = fits[:, :half] + fits[:, : half - 1 : -1]
        weights = np.exp(logs - logs.max(1, keepdims=True))
        stouffer[:, :half] *= weights
        stouffer[:, half:] *= weights[:, ::-1]
        pooled[start : start + block] = stouffer @ members / weights.sum(1, keepdims=True)
    return pooled


def _least_seconds(work: Callable[[], object], repeats: int) -> float:
    times = []
    for _ in range(repeats):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)


def _pool(psi: np.ndarray, integration: str, repeats: int = 3) -> tuple[np.ndarray, float, float]:
    """The pooled (pairs, K) scores, their reported error, and CPU microseconds per pair."""
    integrator = Integrator(Integration(integration=integration), Grid.full(psi.shape[1]))
    scores = np.ascontiguousarray(psi.T, np.float32)
    keys, pooled = np.arange(len(psi), dtype=np.uint64), np.empty_like(scores)
    few = scores[:, :16].copy()
    integrator.pool(few, keys[:16], few)  # compiles, and builds the tables
    errors: list[float] = []
    seconds = _least_seconds(lambda: errors.append(integrator.pool(scores, keys, pooled)), repeats)
    return pooled.T, (errors[0] / psi.size) ** 0.5, seconds / len(psi) * 1e6


def _exact_against_numpy(psi: np.ndarray) -> dict[str, float]:
    pooled, _, ours = _pool(np.tile(psi, (16, 1)), "exact", repeats=5)
    double, single = (
        _least_seconds(lambda kind=kind: numpy_enumeration(psi, kind), 5) / len(psi) * 1e6
        for kind in (np.float64, np.float32)
    )
    return {
        "exact_us": ours,
        "numpy_us": double,
        "ratio": double / ours,
        "numpy_float32_us": single,
        "ratio_to_float32": single / ours,
        "largest_difference": float(np.abs(pooled[: len(psi)] - numpy_enumeration(psi)).max()),
    }


def _sampling_against_exact(psi: np.ndarray) -> dict[str, float]:
    exact, _, exact_time = _pool(psi, "exact", repeats=2)
    figures = {"exact_us": exact_time}
    for integration in "mcmc", "auto":
        pooled, reported, microseconds = _pool(psi, integration)
        figures[f"{integration}_us"] = microseconds
        figures[f"{integration}_ratio"] = exact_time / microseconds
        figures[f"{integration}_rmse"] = float(np.sqrt(np.square(pooled - exact).mean()))
        figures[f"{integration}_reported_error"] = reported
    return figures


def _study_scores(random: np.random.Generator, pairs: int) -> np.ndarray:
    """Some pairs' ψ-scores in a simulated AR(2) study of 2,000 genes at 18 times."""
    data = simulate(structure="ar2", p=2000, n=100, conditions=18).data
    first, second = random.permutation(np.transpose(np.triu_indices(2000, 1)))[:pairs].T
    # ψ-scores do not depend on other conditions, and six at a time are quick to integrate.
    parts = [fbia_dask.fit(data[start : start + 6]) for start in (0, 6, 12)]
    return np.vstack([part.scores("separate").values[:, first, second] for part in parts]).T


def _edge_scores(random: np.random.Generator, pairs: int) -> np.ndarray:
    """The hardest input: every pair a step, a pulse, alternating or scattered, of height 5."""
    times = np.arange(18)
    shapes = [times >= 9, (times >= 6) & (times < 10), times % 2]
    present = np.vstack([np.repeat(shapes, pairs // 4, 0), random.integers(0, 2, (pairs // 4, 18))])
    return random.normal(5.0 * present)


def measure() -> dict[str, dict]:
    """Times are CPU microseconds per pair. A ratio is the other's time over ours."""
    random = np.random.default_rng(0)
    study = _study_scores(random, 2**15)
    with threadpool_limits(1):
        growth = {}
        for count in 18, 36, 72, 100:
            _, error, microseconds = _pool(random.normal(size=(2**18 // count, count)), "mcmc")
            growth[count] = {
                "us": microseconds,
                "us_per_condition": microseconds / count,
                "reported_error": error,
            }
        return {
            "exact_k9": _exact_against_numpy(study[:8192, :9]),
            "mcmc_k18_study": _sampling_against_exact(study),
            "mcmc_k18_noise": _sampling_against_exact(random.normal(size=(2**14, 18))),
            "mcmc_k18_only_edges": _sampling_against_exact(_edge_scores(random, 1024)),
            "mcmc_noise_by_k": growth,
        }


if __name__ == "__main__":
    print(json.dumps(measure(), indent=2))
