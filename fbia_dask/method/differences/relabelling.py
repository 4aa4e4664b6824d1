"""Random assignments of samples to conditions that the null cannot tell from the true one.

Subjects move whole, so that what a subject's samples share is in the null too. Every assignment
keeps the conditions' sizes, or nearly, so the noise of a small condition is in it as well.
"""

from collections import defaultdict

import numpy as np

# Subjects trade with those who came at the same times. If fewer than this did, they would mostly
# keep their group, so they trade with all such subjects, and the conditions' sizes vary a little.
_FEWEST_ALIKE = 6


def _by_subject(subjects: np.ndarray, strata: np.ndarray) -> dict[tuple[int, ...], np.ndarray]:
    """For each pattern of strata, the (subjects, visits) samples of those who have it."""
    order = np.lexsort((strata, subjects))
    alike = defaultdict(list)
    for samples in np.split(order, np.flatnonzero(np.diff(subjects[order])) + 1):
        alike[tuple(strata[samples].tolist())].append(samples)
    return {pattern: np.array(samples) for pattern, samples in sorted(alike.items())}


def shuffle_within(
    labels: np.ndarray,
    subjects: np.ndarray,
    stratum_of: np.ndarray,
    count: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """(count, samples) conditions, each from the stratum of the sample's own condition.

    Subjects with as many samples in each stratum trade their conditions, in a random order.
    """
    drawn = np.empty((count, len(labels)), np.int16)
    for pattern, samples in _by_subject(subjects, stratum_of[labels]).items():
        donors = rng.permuted(np.tile(np.arange(len(samples)), (count, 1)), axis=1)
        traded = labels[samples][donors]
        if len(pattern) > 1:
            order = np.argsort(np.array(pattern) + rng.random(traded.shape), axis=2)
            traded = np.take_along_axis(traded, order, 2)
        drawn[:, samples] = traded
    return drawn


def trade_groups(
    labels: np.ndarray,
    subjects: np.ndarray,
    cells: np.ndarray,
    count: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """(count, samples) conditions, each at the sample's own time. `cells` is (2 groups, times).

    A subject of one group goes to a group with all visits. One who is in both can only swap them.
    """
    group, time = np.array(np.unravel_index(np.argsort(cells, axis=None), cells.shape))[:, labels]
    in_second = np.bincount(subjects, group) / np.maximum(np.bincount(subjects), 1)
    swaps = rng.integers(2, size=(count, len(in_second)), dtype=np.int8)
    classes, rare = list[np.ndarray](), list[np.ndarray]()
    for samples in _by_subject(subjects, time).values():
        who = subjects[samples[:, 0]]
        who = who[in_second[who] % 1 == 0]
        (classes if len(who) >= _FEWEST_ALIKE else rare).append(who)
    for who in [*classes, np.concatenate([np.empty(0, int), *rare])]:
        swaps[:, who] = rng.permuted(np.tile(in_second[who], (count, 1)), axis=1) != in_second[who]
    return cells.astype(np.int16)[group ^ swaps[:, subjects], time]
