"""The figures that a run reports of itself."""

from typing import TypedDict


class Summary(TypedDict, total=False):
    """Each stage adds its own entries. Counts are keyed by condition, and `seconds` by stage."""

    network: str
    ordered: bool
    """Whether the conditions form a sequence."""
    transform: list[str]
    """The steps that were applied to the expression values."""
    seconds: dict[str, float]
    integration: str
    """How the conditions' scores were pooled: "exact", "mcmc" or "none"."""
    monte_carlo_error: float | None
    effective_samples: dict[str, int]
    """The number of samples, less the covariates' rank and the hidden factors."""
    mean_neighbours: dict[str, float]
    test: str
    bulk_scale: float
    """The spread of the scores of pairs without an edge, which theory puts at 1."""
    threshold: float | None
    """The least score that makes an edge. It is None if no score does, or probabilities decide."""
    converged: bool
    """Whether the posterior test's fit converged. Other tests leave it out."""
    edges: dict[str, int]
