"""Sequencing counts over a latent network of tied pairs.

Pairs, because counts are a noisy view: given a noisy middle gene, the ends of a chain stay
dependent, and no transform could be blamed for an edge between them.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

_TIES = (0.5, 0.9)  # the latent correlation of a pair
_ABUNDANCE_SPREAD = 1.5  # of genes' log means
_CONDITION_SPREAD = 0.3  # of a gene's log mean between conditions
_DOMINANT_SHARE = 0.1  # of the library, for each dominant gene


@dataclass(frozen=True)
class Counts:
    counts: pd.DataFrame
    """Samples in rows."""
    sheet: pd.DataFrame
    """`condition` and `donor` of each sample."""
    pairs: frozenset[tuple[str, str]]
    """The true edges of every condition."""

    def score(self, edges: pd.DataFrame) -> tuple[int, int]:
        """How many rows of `Result.edges` are true, and how many are false."""
        called = zip(edges["gene_a"], edges["gene_b"], strict=True)
        true = sum(pair in self.pairs for pair in called)
        return true, len(edges) - true


def simulate_counts(
    *,
    p: int = 1000,
    n: int = 500,
    conditions: int = 3,
    pairs: int = 100,
    mean_count: float = 1.0,
    depth_spread: float = 0.5,
    variation: float = 0.6,
    donors: int = 1,
    donor_spread: float = 0.5,
    dominant: int = 0,
    seed: int = 0,
) -> Counts:
    """Simulate Poisson counts with log-normal rates, in which `pairs` pairs of genes correlate.

    The spreads and `variation` are standard deviations on the log scale. Each donor shifts every
    gene's level and the sequencing depth. The last `dominant` genes each take a large and erratic
    share of the library.
    """
    rng = np.random.default_rng(seed)
    abundance = rng.lognormal(0, _ABUNDANCE_SPREAD, p)
    abundance *= mean_count / abundance.mean()
    deviations = variation * rng.uniform(0.6, 1.4, p)
    abundance[p - dominant :], deviations[p - dominant :] = _DOMINANT_SHARE * mean_count * p, 1.2
    ties, signs = rng.uniform(*_TIES, pairs), rng.choice([-1, 1], pairs, p=[0.25, 0.75])
    donor = np.arange(n) % donors
    shifts = donor_spread * (donors > 1) * rng.standard_normal((donors, p + 1))
    blocks = []
    for _ in range(conditions):
        latent = rng.standard_normal((n, p))
        first, second = latent[:, : 2 * pairs : 2], latent[:, 1 : 2 * pairs : 2]
        second[:] = signs * ties * first + np.sqrt(1 - ties**2) * second
        logs = deviations * latent - deviations**2 / 2 + _CONDITION_SPREAD * rng.standard_normal(p)
        log_depth = depth_spread * (rng.standard_normal(n) + shifts[donor, p])
        blocks.append(
            rng.poisson(abundance * np.exp(logs + shifts[donor, :p] + log_depth[:, None]))
        )
    genes = [f"g{number}" for number in range(1, p + 1)]
    samples = [f"s{number}" for number in range(1, n * conditions + 1)]
    sheet = {
        "condition": np.repeat([f"c{number}" for number in range(1, conditions + 1)], n),
        "donor": [f"d{number + 1}" for number in donor] * conditions,
    }
    return Counts(
        pd.DataFrame(np.vstack(blocks), samples, genes),
        pd.DataFrame(sheet, samples),
        frozenset(zip(genes[: 2 * pairs : 2], genes[1 : 2 * pairs : 2], strict=True)),
    )
