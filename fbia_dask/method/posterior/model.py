"""The posterior test, which is ours: the probability that a pair is an edge in each condition.

A pair with the scores z is null, or in a class c of the fixed `dictionary`. The shares π maximise

    Σ over pairs of ln Σ_c π_c p(z | c)  +  Σ_c a_c ln π_c,

with a small Dirichlet prior a. Where scores are missing, each family of pairs (see `fdr`) then gets
its own odds of being an edge, since a condition's own genes may have fewer edges. Last, each
condition gets a retention r: the model holds there for that share of the pairs, and the others have
no edge there. So a failed condition borrows no edges. Each fit is concave and runs to convergence.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from fbia_dask.method.posterior.dictionary import Dictionary
from fbia_dask.method.posterior.fdr import family_of
from fbia_dask.method.posterior.likelihood import weigh
from fbia_dask.method.posterior.null import Null
from fbia_dask.method.posterior.sampling import Sample
from fbia_dask.method.posterior.scores import chunks
from fbia_dask.method.posterior.shares import best_shares
from fbia_dask.method.testing.fdr import WIDE_BULK
from fbia_dask.notices import Notice

# The prior, in imagined pairs. It only matters where there are hardly any edges.
NULL_PAIRS, EDGE_PAIRS = 10.0, 2.0
_FEW_PAIRS = 200  # those of 20 genes
_CORRELATED = 0.1  # as with subjects who recur and hold a third of a gene's variance


@dataclass(frozen=True)
class Model:
    null: Null
    dictionary: Dictionary
    shares: np.ndarray  # (strengths, patterns) each class's π over the null's
    odds: np.ndarray  # (3,) what multiplies the shares in each family of pairs
    retention: np.ndarray  # (K,) each condition's r
    converged: bool

    def probabilities(self, psi: np.ndarray) -> np.ndarray:
        """From (K, pairs) ψ to float32 P(edge), which is NaN where a score is missing."""
        found, retention = np.empty(psi.shape, np.float32), self.retention[:, None]
        for chunk in chunks(psi):
            z = self.null.standard_scores(psi[:, chunk])
            present, bereft = self.weigh(z)
            found[:, chunk] = present * retention / (retention + (1 - retention) * bereft)
        found[np.isnan(psi)] = np.nan
        return found

    def weigh(self, z: np.ndarray, *, fitting: bool = False) -> np.ndarray:
        """(2, K, pairs): the `present` and `bereft` of standard scores, before retention."""
        found, family = np.empty((2, *z.shape), np.float32), family_of(z)
        for index in np.flatnonzero(np.bincount(family)):
            own, shares = family == index, self.shares * self.odds[index]
            columns = slice(None) if own.all() else own
            evidence = weigh(z[:, columns], self.null, self.dictionary, shares, fitting=fitting)
            found[:, :, columns] = evidence[1:]
        return found

    @property
    def notices(self) -> list[Notice]:
        design, notices = self.null.design, []
        if not self.converged:
            text = "The edge probabilities did not converge. Compare the edges with --test bh."
            notices.append(Notice("warning", text))
        if design.pairs < _FEW_PAIRS:
            text = (
                f"Edge probabilities are rough with so few pairs of genes ({design.pairs}) to "
                "learn from. Compare the edges with those of --test bh."
            )
            notices.append(Notice("warning", text))
        if self.null.scale > WIDE_BULK:
            text = (
                f"The bulk of the scores is {self.null.scale:.2f} times as wide as noise. "
                "An edge is a pair that stands out from this bulk."
            )
            notices.append(Notice("info", text))
        between = self.null.correlation[np.triu_indices(design.conditions, 1)]
        if between.size and between.mean() > _CORRELATED and design.inflation is None:
            text = (
                f"Scores in the bulk have a correlation of {between.mean():.2f} between "
                "conditions. The probabilities allow for its average. If subjects recur, name "
                "them with --subject."
            )
            notices.append(Notice("info", text))
        return notices


def fit_model(sample: Sample, null: Null) -> Model:
    dictionary, z = Dictionary.of(null), null.standard_scores(sample.psi)
    used = dictionary.prior > 0
    classes = weigh(z, null, dictionary, used.astype(float), fitting=True).logs[used]
    logs = np.vstack([np.zeros_like(classes[0]), classes])
    likelihood = np.exp(np.maximum(logs - logs.max(axis=0), -60), dtype=float)
    imagined = np.append(NULL_PAIRS, EDGE_PAIRS * dictionary.prior[used])
    fitted, converged = best_shares(likelihood, sample.weights, imagined)
    # A pair must not vouch for its own class, or the largest score of noise would. So each class
    # loses one pair, smoothly: m pairs count as m − tanh m.
    counts = fitted * (sample.weights.sum() + imagined.sum())
    members = np.maximum(counts - imagined, 0)
    shares = np.zeros(used.shape, np.float32)
    shares[used] = (imagined + members - np.tanh(members))[1:] / counts[0]

    odds, family, edges = np.ones(3), family_of(z), shares.sum(dtype=float)
    if family.any():
        ratio = special.expit(np.log(shares[used] @ likelihood[1:] / edges) - np.log(likelihood[0]))
        for index in range(len(odds)):
            either, own = np.array([1 - ratio, ratio]), family == index
            prior = np.array([EDGE_PAIRS / edges, EDGE_PAIRS])
            (absent, present), done = best_shares(either[:, own], sample.weights[own], prior)
            odds[index], converged = present / absent / edges, converged and done

    model = Model(null, dictionary, shares, odds, retention := np.ones(len(z), np.float32), False)
    for k, bereft in enumerate(model.weigh(z, fitting=True)[1]):
        either = np.array([np.ones(len(bereft)), bereft])
        (retention[k], _), done = best_shares(either, sample.weights, np.array([EDGE_PAIRS, 1e-3]))
        converged &= done
    return replace(model, converged=converged and null.converged)
