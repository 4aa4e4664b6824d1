"""Integration by MCMC: short chains for every pair, and longer ones where they are needed.

A pair's integrated score is the mean of its chains' estimates, and its squared Monte Carlo error
is their variance over their number. The rule for how long to run, in `Sampler._judge`, is ours.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fbia_dask.method.integration.chains import SWEEPS_PER_TURN, run_chains
from fbia_dask.method.integration.model import Model
from fbia_dask.method.integration.tallies import CHAINS, Terms
from fbia_dask.method.kernels.lanes import LANES
from fbia_dask.method.keys import name_keys, scramble

Enumeration = Callable[[Model, tuple[float, ...], np.ndarray, np.ndarray, np.ndarray], None]

DEFAULT_SWEEPS = {2: 24, 3: 192}  # by components
LENGTHS = (1, 1, 2, 4, 8, 16, 32, 64, 128)  # of the runs that a pair may get, in first runs
SLACK = 1.5  # runs are in steps of two, so a length within this ratio of the need will do
BATCH_SCORES = 2**20  # enough pairs that the long runs' blocks of lanes are mostly full


@functools.lru_cache(maxsize=64)
def _terms(model: Model, weights: tuple[float, ...]) -> Terms:
    count, sizes = model.conditions, model.log_cluster_constants()
    high, low = np.divmod(np.arange((count + 1) ** 2), count + 1)
    steps = count - model.temporal
    low = np.minimum(low, steps)  # places that no configuration has get a neighbour's value
    log_prior = model.log_prior_of_steps if model.temporal else model.log_prior_of_sizes
    if model.components == 3:
        constants, size_constants = log_prior(low, np.minimum(high, steps - low)), sizes
    else:
        size = high if model.temporal else low
        constants = log_prior(low, 0 * low) + sizes[size] + sizes[count - size]
        size_constants = sizes[:0]
    # Whole units add up exactly. Otherwise a light cluster's Σw² is lost beside a heavy one's.
    unit = 2 ** np.ceil(np.log2(np.square(weights).sum())) / 2**22
    squares = np.maximum(np.round(np.square(weights) / unit), 1) * unit
    urn = [[c, 0, *np.log(c + np.arange(count)).cumsum()] for c in model.step_prior[:2]]
    return Terms(
        weights=np.sqrt(squares).astype(np.float32),
        squared_weights=squares.astype(np.float32),
        constants=(constants - constants.max()).astype(np.float32),
        size_constants=size_constants.astype(np.float32),
        urn=np.array(urn, np.float32),
        scale=model.scale,
        a2=model.a2,
        temporal=model.temporal,
    )


@dataclass(frozen=True)
class Sampler:
    model: Model
    weights: tuple[float, ...]
    sweeps: int  # of each chain in the first run
    seed: tuple[int, ...]
    exact_seconds: float  # a pair that needs a longer run than this is enumerated; may be infinite

    @property
    def _first_run_seconds(self) -> float:
        return 30e-9 * self.model.conditions * self.sweeps

    @property
    def typical_seconds(self) -> float:
        """The time that a pair takes, longer runs included, when nearly all pairs are noise."""
        return self._first_run_seconds * (1.3 + min(self.model.conditions, 100) / 70)

    def pool(
        self,
        psi: np.ndarray,
        keys: np.ndarray,
        out: np.ndarray,
        rows: np.ndarray,
        exact: Enumeration,
    ) -> float:
        """Pool psi[rows] into out[rows], and return the sum of the squared errors.

        Both are (any, pairs), and `keys` (pairs,) seed the chains. `exact` takes over the pairs
        that would be slower to sample than to enumerate.
        """
        squared_error, width = 0.0, BATCH_SCORES // len(rows)
        for start in range(0, psi.shape[1], width):
            batch = slice(start, start + width)
            out[rows, batch], errors = self._pool_batch(psi[rows, batch], keys[batch], exact)
            squared_error += float(errors.sum()) * len(rows)
        return squared_error

    def _pool_batch(
        self, psi: np.ndarray, keys: np.ndarray, exact: Enumeration
    ) -> tuple[np.ndarray, np.ndarray]:
        """The pooled scores (K, pairs), and their mean squared error (pairs,)."""
        count, pairs = psi.shape
        keys = scramble(keys ^ name_keys([repr(self.seed)]))
        pooled, errors = np.empty_like(psi), np.zeros(pairs)
        means = np.zeros((count + 2, CHAINS, pairs), np.float32)  # over all of a pair's runs
        done, lacking = np.zeros(pairs, np.float32), np.ones(pairs, np.float32)
        for run, length in enumerate(LENGTHS):
            if length * self._first_run_seconds > self.exact_seconds:
                chosen = np.flatnonzero(lacking > 0)
                scores = psi.take(chosen, axis=1)
                exact(self.model, self.weights, scores, scores, np.arange(count))
                pooled[:, chosen], errors[chosen] = scores, 0
                break
            enough = math.inf if length == LENGTHS[-1] else 1.5 * length
            chosen = np.flatnonzero((lacking > 0) & (lacking <= enough))
            if not len(chosen):
                continue
            # Whole blocks of lanes. NumPy would also sum a lone column in another order.
            chosen = np.resize(chosen, -(-len(chosen) // LANES) * LANES)
            chains = np.arange(run * CHAINS, (run + 1) * CHAINS, dtype=np.uint64)
            found = run_chains(
                _terms(self.model, self.weights),
                psi.take(chosen, axis=1),
                scramble(keys[chosen] + chains[:, None]).astype(np.int32),
                turns=self.sweeps // SWEEPS_PER_TURN * length,
            )
            done[chosen] += length
            if run:
                earlier = means.take(chosen, axis=2)
                means[..., chosen] = found = earlier + (found - earlier) * (length / done[chosen])
            else:
                means[:] = found[..., :pairs]
            pooled[:, chosen], errors[chosen], needed = self._judge(found, done[chosen])
            lacking[chosen] = np.where(needed > SLACK * done[chosen], needed - done[chosen], 0)
        return pooled, errors

    def _judge(self, means: np.ndarray, done: np.ndarray) -> tuple[np.ndarray, ...]:
        """The scores, their mean squared error, and the length that they need, in first runs.

        Four chains measure the error too roughly to steer by: stopping when they happen to agree
        is both inaccurate and overconfident. So the length follows the posterior's variance, with
        an allowance for rare states that matter when scores are large, and the error overrules it
        only when gross. The multipliers were fitted against enumeration, for an error near 0.08.
        """
        scores = means[:-2].mean(axis=1)
        squares, leaps = means[-2:].mean(axis=1)
        error = means[:-2].var(axis=1, ddof=1).mean(axis=0) / CHAINS
        variance = np.maximum(squares - np.square(scores).mean(axis=0), 0)
        rare = np.sqrt(variance) * np.sqrt(np.maximum(squares - 4, 0))
        rare = np.minimum(rare, 12) + np.minimum(80 * leaps, 48)
        rare *= self.model.components - 1  # a third label is slow to find its place
        effort = self.sweeps / DEFAULT_SWEEPS[self.model.components]
        needed = np.maximum(
            np.maximum(2 * variance + np.clip(variance - 0.75, 0, 3), rare),
            60 * effort * error * done,
        )
        # Short series can afford more. In long ones the error may grow as √K, like an edge's
        # score, which keeps the cost near linear in K.
        count = self.model.conditions
        return scores, error, needed * (2 if count < 16 else 18 / count)
