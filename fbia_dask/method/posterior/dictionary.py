"""The fixed dictionary of the ways to be an edge: a strength, and a pattern of presence.

Only the shares of its classes are learnt, which is why the fit has one answer. The patterns are,
in order: all conditions, each condition alone, and some Markov chains along the conditions.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from fbia_dask.method.grid import Grid
from fbia_dask.method.posterior.chains import LEAST_RATE, Chains
from fbia_dask.method.posterior.design import Design
from fbia_dask.method.posterior.null import Null
from fbia_dask.method.posterior.scores import LARGEST

# Results barely depend on these; the tests vary each.
WEAKEST = 3.5  # standard errors over all conditions; a weaker edge is like a slightly wide null
STEP = 1.3  # between strengths, so that the wobble bridges the gaps
WOBBLE = 0.15  # an edge's strength varies between conditions by this share
ERRATIC = (4.0, 12.0)  # the spreads of edges that change sign, or strength by far more
RATES = (0.2, 0.5, 0.8)  # the shares of the conditions that an edge is scattered over


@dataclass(frozen=True)
class Dictionary:
    means: np.ndarray  # (strengths,) a present edge's mean score, in a condition of average size
    spreads: np.ndarray  # (strengths,) the standard deviation that it adds to that score
    chains: Chains
    prior: np.ndarray  # (strengths, patterns) first guesses of the shares; 0 if too weak to find

    @classmethod
    def of(cls, null: Null) -> Self:
        """Build the classes from the design and the null alone, without looking at any edge."""
        design, chains = null.design, _chains(null.design)
        steady = null.gains @ null.direction  # the length of a steady edge of strength 1
        largest = min(2 * np.sqrt(design.freedom.mean() + 3), LARGEST)  # a correlation of 0.99
        steps = max(np.log(largest * steady / WEAKEST) / np.log(STEP), 0)
        grid = WEAKEST / steady * STEP ** np.arange(steps + 1)
        means = np.concatenate([grid, -grid, np.zeros(len(ERRATIC))])
        spreads = np.concatenate([WOBBLE * grid, WOBBLE * grid, ERRATIC])

        scattered = np.sqrt(chains.expected_conditions().clip(1))
        kinds = np.array([steady]), null.gains, scattered
        lengths = np.concatenate(kinds).clip(max=steady)
        weights = np.concatenate([np.ones(len(kind)) / max(len(kind), 1) for kind in kinds])
        sizes = np.where(means == 0, spreads, np.abs(means))
        prior = weights * (np.outer(sizes, lengths) > WEAKEST - 1e-9)
        return cls(means, spreads, chains, prior / prior.sum())


def _chains(design: Design) -> Chains:
    """Chains in which groups change apart or together, and those of edges in only some groups."""
    times, groups, conditions = design.times, design.groups, design.conditions
    grid = design.grid or Grid.full(times, groups)
    shared = [] if grid.baseline is None else [grid.baseline]
    own = [course[len(shared) :] for course in grid.courses]
    by_group, by_time = np.concatenate([np.array(shared, int), *own]), np.concatenate(grid.moments)
    # A course is the probability of being present: at first, after absent, and after present.
    courses = [(rate,) * 3 for rate in (*RATES, 1 - 1 / conditions)] * (conditions > 1)
    if design.prior == "temporal" and times > 1:
        once = 1 / times
        courses += [(1, 0, 1 - once), (0, once, 1), (0, once, 1 - once)]  # fades, emerges, both
    orders, steps = [], []
    for first, *later in courses:
        # After a baseline, a group starts where one step from it leads.
        start = later[0] + first * (later[1] - later[0]) if shared else first
        apart = np.tile(np.array(later, float), (conditions, 1))
        apart[[each[0] for each in own]], apart[shared] = start, first
        orders.append(by_group)
        steps.append(apart[by_group])
        if groups > 1 and times > 1:
            alike = np.tile([0.0, 1.0], (conditions, 1))  # each group copies the one before it
            alike[[each[0] for each in grid.moments]], alike[by_time[0]] = later, first
            orders.append(by_time)
            steps.append(alike[by_time])
    if groups > 1 and times > 1:
        alone, lengths = np.eye(groups + len(shared))[:, :groups], list(map(len, own))
        for present in np.unique(np.vstack([alone, 1 - alone]), axis=0):
            for at_baseline in range(1 + len(shared)):
                pattern = np.r_[[at_baseline] * len(shared), np.repeat(present, lengths)]
                if 1 < pattern.sum() < conditions or not shared:
                    orders.append(by_group)
                    steps.append(np.column_stack([pattern, pattern]))
    rates = np.array(steps, np.float32).reshape(-1, conditions, 2).clip(LEAST_RATE, 1 - LEAST_RATE)
    return Chains(np.array(orders, np.int64).reshape(-1, conditions), rates)
