"""How a run's scores or probabilities become q-values, kept so that it can be thresholded anew."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from fbia_dask.method.integration.integrator import Integrator
from fbia_dask.method.posterior.fdr import BayesianFdr, bayesian_fdr, families
from fbia_dask.method.posterior.format2 import Format2Model
from fbia_dask.method.posterior.sampling import Sample
from fbia_dask.method.testing.fdr import TestFit, fit_test
from fbia_dask.method.testing.histogram import score_edges
from fbia_dask.store.attributes import Json
from fbia_dask.store.records import restore
from fbia_dask.store.sealed import Arrays, json_array, json_value

_FIT_ARRAYS = ("edges", "counts", "null_counts", "q")


@dataclass(frozen=True)
class Criterion:
    fit: TestFit | None = None
    """The fit to all integrated scores, under the paper's tests."""
    probability_counts: np.ndarray | None = None
    """The histogram of all probabilities, which the posterior test has in place of `fit`."""
    sample: Sample | None = None
    """The pairs that the posterior test learnt from."""
    model: Format2Model | None = None
    """Only in a store of format 2."""

    @property
    def array(self) -> str:
        """The array that is tested."""
        return "integrated" if self.probability_counts is None else "probability"

    @cached_property
    def test(self) -> TestFit | BayesianFdr:
        if self.probability_counts is not None:
            return bayesian_fdr(self.probability_counts)
        assert self.fit is not None
        return self.fit

    def q_values(self, tested: np.ndarray) -> np.ndarray:
        """The q-values of (K, pairs) scores or probabilities, as `array` says. NaN stays NaN."""
        q, seen = np.full(tested.shape, np.nan), ~np.isnan(tested)
        if isinstance(self.test, TestFit):
            q[seen] = self.test.q_values(tested[seen])
        else:  # format 2 has NaN also for what it did not list, but one family for each condition
            q[seen] = self.test.q_values(tested[seen], families(tested)[seen] % len(self.test.q))
        return q

    def about_how_many(self, alpha: float) -> int:
        test = self.test
        counts = test.counts if isinstance(test, TestFit) else self.probability_counts
        return int((np.asarray(counts) * (test.q <= alpha)).sum())

    def integrated_scores(self, integrator: Integrator) -> TestFit:
        """The histogram of integrated scores. The posterior test estimates it from its sample."""
        if self.fit is not None:
            return self.fit
        assert self.sample is not None
        scores, edges = np.array(self.sample.psi, order="C"), score_edges(two_sided=True)
        integrator.pool(scores, self.sample.keys, scores)
        weights = np.broadcast_to(self.sample.weights, scores.shape)
        counts = np.histogram(np.abs(scores).clip(max=edges[-1]), edges, weights=weights)[0]
        return fit_test(np.diff(counts.cumsum().round(), prepend=0).astype(np.int64))

    def to_arrays(self) -> Arrays:
        if (fit := self.fit) is None:
            assert self.sample is not None and self.probability_counts is not None
            return {"probability_counts": self.probability_counts, **self.sample._asdict()}
        facts: Json = {"test": fit.test, "two_sided": fit.two_sided, "bulk_scale": fit.bulk_scale}
        return {name: getattr(fit, name) for name in _FIT_ARRAYS} | {"facts": json_array(facts)}

    @classmethod
    def from_arrays(cls, arrays: Arrays) -> Self:
        counts = arrays.get("probability_counts")
        if "facts" not in arrays:
            return cls(None, counts, Sample(*(arrays[name] for name in Sample._fields)))
        fit = TestFit(**json_value(arrays["facts"]) | {name: arrays[name] for name in _FIT_ARRAYS})
        model = restore(Format2Model, arrays, "model") if "model" in arrays else None
        return cls(fit, counts, model=model)
