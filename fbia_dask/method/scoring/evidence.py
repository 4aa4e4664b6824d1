"""A pair's evidence: its greatest score in any condition, by size if scores are signed."""

import numpy as np

from fbia_dask.method.kernels.compiled import kernel

_RUN = 4096  # pairs whose marks stay in the first cache while the conditions go by
_SAMPLED = 8191  # a prime, so that the sampled pairs fall in all columns of a tile


def reaching(scores: np.ndarray, cut: float, *, two_sided: bool) -> np.ndarray:
    """Mark the pairs of (K, ...) float32 scores whose evidence is at least `cut`. NaN is none."""
    flat = np.require(scores, np.float32, ["C", "W"]).reshape(len(scores), -1)
    marks = np.zeros(flat.shape[1], bool)
    _mark(flat, np.float32(cut), np.float32(-cut if two_sided else np.nan), marks)
    return marks.reshape(scores.shape[1:])


def floor_of(scores: np.ndarray, share: float, *, two_sided: bool) -> float:
    """The evidence that about `share` of the pairs exceed. A sample will do: it decides no edge."""
    flat = scores.reshape(len(scores), -1)
    some = flat[:, :: 1 + flat.shape[1] // _SAMPLED]
    some = np.fmax.reduce(np.abs(some) if two_sided else some, axis=0)
    some = np.append(some[~np.isnan(some)], np.float32(0))
    return float(np.nextafter(np.quantile(some, 1 - share, method="lower"), np.float32(np.inf)))


@kernel
def _mark(scores: np.ndarray, above: float, below: float, marks: np.ndarray) -> None:
    for start in range(0, len(marks), _RUN):
        own = marks[start : start + _RUN]
        for k in range(len(scores)):
            run = scores[k, start : start + _RUN]
            for i in range(len(own)):
                own[i] |= (run[i] >= above) | (run[i] <= below)
