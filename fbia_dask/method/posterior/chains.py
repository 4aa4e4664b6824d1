"""Edges that come and go as a Markov chain, by the forward–backward recursion (Rabiner 1989).

If the edge is expected at a step with probability e, the step's likelihood is
L = e · p(z | present) + (1 − e) · p(z | absent), and the chain's is the product of its steps' L.
"""

from typing import NamedTuple

import numpy as np

from fbia_dask.method.kernels.compiled import device
from fbia_dask.method.kernels.lanes import LANES, fma, load, log, splat, store
from fbia_dask.method.kernels.vectors import Lanes

LEAST_RATE = 1e-3  # so that a product of _RUN likelihoods stays within float32
_RUN = 8


class Chains(NamedTuple):
    orders: np.ndarray  # (chains, K) the condition at each step
    rates: np.ndarray  # (chains, K, 2) float32 P(present at a step | absent, present before)

    def expected_conditions(self) -> np.ndarray:
        """(chains,) in how many conditions an edge is present, on average."""
        present, total = np.zeros((2, len(self.orders)))
        for if_absent, if_present in self.rates.transpose(1, 2, 0):
            present = if_absent + present * (if_present - if_absent)
            total += present
        return total


@device
def forward(
    chains: Chains, c: int, absent: np.ndarray, present: np.ndarray, filtered: np.ndarray
) -> Lanes:
    """The log likelihood of chain `c`, given each score's (K, LANES) if `absent` and `present`.

    Leaves each step's P(present | the scores so far) in `filtered` (chains, K, LANES).
    """
    conditions, on = len(absent), splat(np.float32(0))
    total, product = on, on + 1
    for step in range(conditions):
        k, low, high = chains.orders[c, step], chains.rates[c, step, 0], chains.rates[c, step, 1]
        expected = fma(on, high - low, low)
        on = expected * load(present, k * LANES)
        either = fma(1 - expected, load(absent, k * LANES), on)
        on, product = on / either, product * either
        store(filtered, (c * conditions + step) * LANES, on)
        if step % _RUN == _RUN - 1 or step == conditions - 1:
            total, product = total + log(product), splat(np.float32(1))
    return total


@device
def backward(chains: Chains, c: int, filtered: np.ndarray, weight: Lanes, sums: np.ndarray) -> None:
    """Add `weight` times P(present | all scores) under chain `c` to the (K, LANES) `sums`."""
    conditions = len(sums)
    on = load(filtered, ((c + 1) * conditions - 1) * LANES)
    for step in range(conditions - 1, -1, -1):
        if step < conditions - 1:
            low, high = chains.rates[c, step + 1, 0], chains.rates[c, step + 1, 1]
            so_far = load(filtered, (c * conditions + step) * LANES)
            expected = fma(so_far, high - low, low)
            onward = fma(on * (1 - expected), high, (1 - on) * expected * (1 - high))
            on = onward * (so_far / (expected * (1 - expected)))
        cell = chains.orders[c, step] * LANES
        store(sums, cell, fma(weight, on, load(sums, cell)))
