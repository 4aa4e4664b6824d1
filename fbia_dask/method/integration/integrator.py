"""The integrated score of each pair in each condition k, by the paper's equations 8 and 9:

    ψ̂_k = Σ over configurations of P(configuration | ψ) · Σ w ψ / √Σ w²,

where the inner sums run over the conditions in k's cluster, and `model` gives the probability.
This module chooses which conditions are pooled together, and whether to enumerate (`splits`,
`partitions`) or to sample (`sampler`). Missing scores and shared baselines are our extensions.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from fbia_dask.errors import InputError
from fbia_dask.method.grid import Grid
from fbia_dask.method.integration.model import Model
from fbia_dask.method.integration.partitions import pool_partitions
from fbia_dask.method.integration.sampler import DEFAULT_SWEEPS, Sampler
from fbia_dask.method.integration.splits import pool_splits
from fbia_dask.notices import Notice
from fbia_dask.options.method import Integration

LARGE_ERROR = 0.2  # a root-mean-square Monte Carlo error that deserves a warning
MOST_ENUMERATED = {2: 20, 3: 14}  # conditions, by components; the tables of more fill memory
MOST_HANDED_OVER = 18  # conditions at which `auto` enumerates the pairs that are slow to sample
MOST_SAMPLED = 1000
ENDLESS_SECONDS = 30 * 86_400  # of one core


def _has_half_powers(model: Model) -> bool:
    return model.components == 2 and model.a2 == 1


def _exact_seconds(model: Model) -> float:
    """The time to enumerate one pair's configurations; infinite if they are too many."""
    count = model.conditions
    if count > MOST_ENUMERATED[model.components]:
        return math.inf
    if _has_half_powers(model):
        return 1e-9 * (count + 0.35 * 2**count)
    partitions = model.components**count / math.factorial(model.components)
    return 1e-9 * (count + 1.1 * 2**count + 0.8 * partitions)


@dataclass(frozen=True)
class _Step:
    """One set of conditions that are pooled with each other, by `sampler` or else exactly."""

    model: Model
    rows: tuple[int, ...]
    weights: tuple[float, ...]
    sampler: Sampler | None
    seconds: float


class Integrator:
    """Pools over times within each group, then across groups at each time.

    With `gaps`, a score may be NaN. It stays so, and the pair's others are pooled as if that
    condition did not exist. A baseline is pooled with each group in turn, and gets their mean.
    """

    def __init__(self, options: Integration, grid: Grid, *, gaps: bool = False) -> None:
        self._options, self._baseline, self.gaps = options, grid.baseline, gaps
        self._conditions = len(grid.places)
        weights = _condition_weights(options.weights, grid)
        self._steps = [
            self._plan(rows, weights[rows], temporal)
            for sets, temporal in [
                (grid.courses, options.prior == "temporal"),
                (grid.moments, False),
            ]
            for rows in sets
            if len(rows) > 1
        ]
        sampled = any(step.sampler for step in self._steps)
        self.method = "mcmc" if sampled else "exact" if self._steps else "none"
        self.seconds_per_pair = sum(step.seconds for step in self._steps) or 1e-9

    @property
    def scratch_bytes(self) -> int:
        """A bound on one thread's tables: of subsets, of partitions and of the chains."""
        sizes = [(step.model.components, len(step.rows), step.sampler) for step in self._steps]
        return max(
            (
                (100 << 20) * (sampler is not None)
                + (components == 2 and count <= 20) * (400 << min(count, 20))
                + (components == 3 and count <= 14) * 80 * 3 ** min(count, 14)
                for components, count, sampler in sizes
            ),
            default=0,
        )

    def _plan(self, rows: np.ndarray, weights: np.ndarray, temporal: bool) -> _Step:
        options = self._options
        step_prior = options.dirichlet if options.components == 3 else (options.b1, options.a1)
        model = Model(len(rows), temporal, step_prior, options.a2, options.b2)
        exact = _exact_seconds(model)
        if options.integration == "exact" and math.isinf(exact):
            raise InputError(
                f"--integration exact would enumerate {model.components}^{len(rows)} "
                f"configurations for each pair; it takes at most "
                f"{MOST_ENUMERATED[model.components]} conditions. Use --integration auto or mcmc."
            )
        if len(rows) > MOST_SAMPLED:
            raise InputError(
                f"Integration takes at most {MOST_SAMPLED:,} conditions, not {len(rows):,}. "
                "Merge neighbouring conditions, or choose some with --order."
            )
        relative = tuple((weights / weights.max()).tolist())
        may_hand_over = options.integration == "auto" and len(rows) <= MOST_HANDED_OVER
        sampler = Sampler(
            model,
            relative,
            sweeps=options.sweeps or DEFAULT_SWEEPS[model.components],
            seed=(options.seed, *rows[:2].tolist()),  # no two steps share their random streams
            exact_seconds=exact if may_hand_over else math.inf,
        )
        sampling = sampler.typical_seconds
        if options.integration == "mcmc" or (options.integration == "auto" and sampling < exact):
            return _Step(model, tuple(rows.tolist()), relative, sampler, sampling)
        return _Step(model, tuple(rows.tolist()), relative, None, exact)

    def refuse_if_endless(self, pairs: int) -> None:
        """Refuse a forced enumeration that would take one core more than a month."""
        seconds = pairs * self.seconds_per_pair
        if self._options.integration == "exact" and seconds > ENDLESS_SECONDS:
            raise InputError(
                f"--integration exact would take about {seconds / 86_400:,.0f} CPU-days for "
                f"{pairs:,} pairs. Use --integration auto or mcmc, or fewer genes."
            )

    def pool(self, psi: np.ndarray, keys: np.ndarray | None, out: np.ndarray) -> float:
        """Integrate `psi` into `out`, and return the sum of the squared Monte Carlo errors.

        Both are C-contiguous float32 (groups × times, pairs), and may be one array. `keys` is
        uint64 (pairs,), and is needed only when `method` is "mcmc".
        """
        for scores in psi, out:  # the kernels check no bounds
            shaped = scores.shape == (self._conditions, psi.shape[-1])
            if not (shaped and scores.dtype == np.float32 and scores.flags.c_contiguous):
                raise ValueError(f"Scores must be C-contiguous float32 ({self._conditions}, pairs)")
        if self.method == "mcmc" and (keys is None or keys.shape != psi.shape[1:]):
            raise ValueError("The MCMC needs one key for each pair")
        if out is not psi:
            out[:] = psi
        squared_error = 0.0  # pooling across groups preserves the sum of independent errors
        start, starts = None if self._baseline is None else out[self._baseline].copy(), []
        for step in self._steps:
            pool = self._pool_seen if self.gaps else _pool
            squared_error += pool(step, out, keys)
            if self._baseline in step.rows:
                starts.append(out[self._baseline].copy())
                out[self._baseline] = start
        if starts:
            out[self._baseline] = np.mean(starts, axis=0)
        return squared_error

    def _pool_seen(self, step: _Step, scores: np.ndarray, keys: np.ndarray | None) -> float:
        """Like `_pool`, for scores with gaps. Pairs left with the same weights go together."""
        rows, squared_error = list(step.rows), 0.0
        by_pair = np.ascontiguousarray(scores[rows].T)
        for pairs, weights in _alike(~np.isnan(by_pair), np.array(step.weights)):
            seen = ~np.isnan(own := by_pair[pairs])
            packed = np.ascontiguousarray(own[seen].reshape(len(pairs), -1).T)
            fewer = self._plan(np.array(rows[: len(weights)]), weights, step.model.temporal)
            fewer = replace(fewer, rows=tuple(range(len(weights))))
            squared_error += _pool(fewer, packed, None if keys is None else keys[pairs])
            own[seen] = packed.T.ravel()
            by_pair[pairs] = own
        scores[rows] = by_pair.T
        return squared_error


def _alike(seen: np.ndarray, weights: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Group the pairs whose seen scores have the same weights, given (pairs, conditions) `seen`.

    Yields each group's pairs and those weights. Pairs with fewer than two scores are left out.
    """
    counts = seen.sum(axis=1)
    for count in np.flatnonzero(np.bincount(counts)[2:]) + 2:
        pairs = np.flatnonzero(counts == count)
        if np.ptp(weights) == 0:
            yield pairs, weights[:count]
            continue
        own = weights[np.nonzero(seen[pairs])[1].reshape(-1, count)]
        kinds, kind = np.unique(own, axis=0, return_inverse=True)
        yield from ((pairs[kind == index], each) for index, each in enumerate(kinds))


def _pool(step: _Step, scores: np.ndarray, keys: np.ndarray | None) -> float:
    """Pool a step's rows of (K, pairs) scores in place, and return the summed squared errors."""
    exact, rows = (
        pool_splits if _has_half_powers(step.model) else pool_partitions,
        np.array(step.rows),
    )
    if step.sampler is None or keys is None:
        exact(step.model, step.weights, scores, scores, rows)
        return 0.0
    return step.sampler.pool(scores, keys, scores, rows, exact)


def _condition_weights(given: tuple[float, ...] | None, grid: Grid) -> np.ndarray:
    """(K,) Stouffer weights, from --weights given for each condition or for each time."""
    conditions, times = len(grid.places), len(grid.times)
    if given is None or len(given) == conditions:
        return np.ones(conditions) if given is None else np.array(given)
    if len(given) != times:
        wanted = f"one for each of the {times} conditions"
        if conditions > times:
            wanted = f"{times}, one for each time, or {conditions}, group by group"
        raise InputError(f"--weights has {len(given)} numbers. Give {wanted}.")
    return np.array([given[grid.times.index(time)] for _, time in grid.places])


def error_notices(error: float) -> list[Notice]:
    text = f"The integrated scores have a Monte Carlo error of {error:.3f}."
    if error > LARGE_ERROR:
        return [Notice("warning", f"{text} That is large: raise --sweeps.")]
    return [Notice("info", text)]
