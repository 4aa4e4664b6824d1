"""Edge probabilities under the model that stores of format 2 hold. Nothing is fitted here.

Such a store with `--keep edges` has only the probabilities of 0.25 and more, so the others are
worked out from its model. The names of the fields are those in the store.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from fbia_dask.method.posterior.design import Design
from fbia_dask.method.posterior.scores import chunks, normal_scores, salience

_STEADY, _SWITCHING = 1, 2  # the kinds of class; 0 is the null, and 3 switches in each group apart


@dataclass(frozen=True)
class Classes:
    kinds: np.ndarray
    means: np.ndarray
    spreads: np.ndarray
    rates: np.ndarray
    """(classes, K, 5). A hidden state starts on, appears or vanishes; a condition gains an edge
    though its state is off, or loses one though it is on."""
    shares: np.ndarray
    gains: np.ndarray
    retention: np.ndarray  # (2, K) a condition's share of the steady, then the switching edges


@dataclass(frozen=True)
class Format2Model:
    design: Design
    covariance: np.ndarray
    classes: Classes
    least_salience: float = 0.0
    least_plain_salience: float = 0.0

    def probabilities(self, psi: np.ndarray) -> np.ndarray:
        """From (K, pairs) ψ to float32 P(edge), which is 0 below either least salience."""
        scales, gains = np.sqrt(np.diag(self.covariance)), self.classes.gains
        precision = np.linalg.inv(self.covariance / np.outer(scales, scales))
        direction = precision @ gains / np.sqrt(gains @ precision @ gains)
        z, plain = normal_scores(psi, self.design), self.design.gains / np.sqrt(len(psi))
        ones = np.ones(z.shape[1], np.float32)  # format 2 has every pair in every condition
        salient = salience(z, scales, direction, ones) >= np.float32(self.least_salience)
        salient &= salience(z, np.ones(len(z)), plain, ones) >= np.float32(
            self.least_plain_salience
        )
        columns, found = np.flatnonzero(salient), np.zeros_like(z)
        for chunk in chunks(z[:, columns]):
            own = columns[chunk]
            found[:, own] = self._evaluate(z[:, own] / scales[:, None], precision)
        return found[:, : psi.shape[1]]

    def _evaluate(self, z: np.ndarray, precision: np.ndarray) -> np.ndarray:
        classes, gains, precise = self.classes, self.classes.gains[:, None], precision @ z
        squares, pull = (precise * z).sum(axis=0), precision @ gains
        independent = (squares - (z * z).sum(axis=0) - np.linalg.slogdet(precision)[1]) / 2
        total, found = np.full(z.shape[1], np.log(classes.shares[0])), np.zeros_like(z)
        for c in range(1, len(classes.kinds)):
            kind, mean, spread = classes.kinds[c], classes.means[c], classes.spreads[c]
            variance = 1 + (spread if kind == _STEADY else spread * gains) ** 2
            if kind == _STEADY:
                apart = gains * np.diag(precision)[:, None] / 2 - pull
                ratios = mean * gains * (precise + mean * apart) / variance
            else:
                ratios = (z * z - (z - mean * gains) ** 2 / variance - np.log(variance)) / 2
            retention = classes.retention[int(kind > _STEADY), :, None]
            with np.errstate(divide="ignore"):
                diluted = np.logaddexp(np.log1p(-retention), np.log(retention) + ratios)
            present = retention * np.exp(ratios - diluted)
            if kind == _STEADY:
                shift = (mean * gains * (2 * precise - mean * pull)).sum(axis=0)
                log = ((spread**2 * squares + shift) / variance - len(z) * np.log(variance)) / 2
                log += (diluted - ratios).sum(axis=0)
            else:
                log, due = self._switching(diluted, kind, classes.rates[c])
                log, present = log + independent, present * due
            log += np.log(classes.shares[c])
            total = np.logaddexp(total, log)
            found += np.exp(log - total) * (present - found)
        return found

    def _switching(
        self, ratios: np.ndarray, kind: int, rates: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The log likelihood ratio and P(present), by forward–backward over the hidden states."""
        grid = np.arange(len(ratios)).reshape(self.design.groups, self.design.times)
        if self.design.prior == "temporal" and self.design.times > 1:
            steps, members = grid.shape[1], grid.T if kind == _SWITCHING else grid.reshape(-1, 1)
        else:
            steps, members = 1, grid.reshape(1, -1) if kind == _SWITCHING else grid
        start, appear, vanish, gain, lose = rates.T[..., None]
        if members.shape[1] == 1:
            off, on, if_off, if_on = 0 * ratios, ratios, 0 * ratios, 1 + 0 * ratios
        else:
            off = np.logaddexp(np.log1p(-gain), np.log(gain) + ratios)
            on = np.logaddexp(np.log(lose), np.log1p(-lose) + ratios)
            if_off, if_on = gain * np.exp(ratios - off), (1 - lose) * np.exp(ratios - on)
        total, evidence = off.sum(axis=0), (on - off)[members].sum(axis=1)
        state, expected = np.empty_like(evidence), np.empty_like(evidence)
        for at in range(len(state)):
            expected[at] = start[at]
            if at % steps:
                expected[at] = appear[at - 1] + state[at - 1] * (1 - appear - vanish)[at - 1]
            odds = special.logit(expected[at]) + evidence[at]
            total += np.log1p(-expected[at]) + np.logaddexp(0, odds)
            state[at] = special.expit(odds)
        for at in range(len(state) - 1, 0, -1):
            if at % steps:
                stays, goes = state[at] / expected[at], (1 - state[at]) / (1 - expected[at])
                state[at - 1] *= (1 - vanish[at - 1]) * stays + vanish[at - 1] * goes
        if_off[members] += state[:, None] * (if_on - if_off)[members]
        return total, if_off
