"""What a design is pooled over, by which algorithm, and at what cost."""

import math
from dataclasses import dataclass

import numpy as np

from fbia_dask.errors import InputError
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
    count = model.conditions
    if count > MOST_ENUMERATED[model.components]:
        return math.inf
    if _has_half_powers(model):
        return 1e-9 * (count + 0.35 * 2**count)
    partitions = model.components**count / math.factorial(model.components)
    return 1e-9 * (count + 1.1 * 2**count + 0.8 * partitions)


@dataclass(frozen=True)
class _Step:
    """Pooling some rows of the scores with each other."""

    model: Model
    rows: tuple[int, ...]
    weights: tuple[float, ...]
    sampler: Sampler | None
    seconds: float


class Integrator:
    """Pools over times within each group, then across groups at each time."""

    def __init__(self, options: Integration, *, times: int, groups: int = 1) -> None:
        self._options = options
        self._conditions = groups * times
        weights = _condition_weights(options.weights, times, groups)
        grid = np.arange(self._conditions).reshape(groups, times)
        self._steps = [
            self._plan(rows, weights[rows], temporal)
            for sets, temporal in [(grid, options.prior == "temporal"), (grid.T, False)]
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
        if not self._steps:
            out[:] = psi
        squared_error = 0.0  # pooling across groups preserves the sum of independent errors
        pooled: set[int] = set()
        for step in self._steps:
            source, rows = out if step.rows[0] in pooled else psi, np.array(step.rows)
            exact = pool_splits if _has_half_powers(step.model) else pool_partitions
            if step.sampler is None:
                exact(step.model, step.weights, source, out, rows)
            elif keys is None or keys.shape != psi.shape[1:]:
                raise ValueError("The MCMC needs one key for each pair")
            else:
                squared_error += step.sampler.pool(source, keys, out, rows, exact)
            pooled.update(step.rows)
        return squared_error


def _condition_weights(given: tuple[float, ...] | None, times: int, groups: int) -> np.ndarray:
    if given is None:
        return np.ones(groups * times)
    if len(given) not in (times, groups * times):
        wanted = f"one for each of the {times} conditions"
        if groups > 1:
            wanted = f"{times}, one for each time, or {groups * times}, group by group"
        raise InputError(f"--weights has {len(given)} numbers. Give {wanted}.")
    return np.resize(given, groups * times)


def error_notices(error: float) -> list[Notice]:
    text = f"The integrated scores have a Monte Carlo error of {error:.3f}."
    if error > LARGE_ERROR:
        return [Notice("warning", f"{text} That is large: raise --sweeps.")]
    return [Notice("info", text)]
