"""A condition's principal components: which are too large for a sparse network, and shrinking them.

An eigenvalue counts genes' worth of variance. A factor's grows in proportion to p; a hub's stays
at a few genes, and noise hides all below about √(p / n). The rule, `factor_weights`, is ours.
"""

import numpy as np

# A component of this share of a factor's least size starts to count as one. The largest hubs of the
# paper's networks stay below it.
_ONSET = 0.8
# Factors dilute each other and the hubs, so that size falls with this power of the variance that is
# left. At 0 the weakest of many factors are missed; at 1 a long tail is taken for many factors.
_DILUTION = 0.5
# A step of 1.1 to 1.3 times the next eigenvalue ends a run of factors; more leaves false edges in
# small conditions. The run then dilutes in full, to a floor that spares a small panel's modules.
_STEP, _MOST_DILUTED = (1.1, 1.3), 0.45


def unit_rows(vectors: np.ndarray) -> np.ndarray:
    """Scale each row to length 1, in place. A row of which nothing is left becomes zeros."""
    lengths = np.sqrt(np.einsum("ij,ij->i", vectors, vectors))[:, None]
    vectors /= np.where(lengths > 1e-12, lengths, np.inf)
    return vectors


def gram(vectors: np.ndarray, matrix: np.ndarray | None = None) -> np.ndarray:
    """The smaller of VᵀV and VVᵀ. Either has the nonzero eigenvalues of the correlations."""
    if vectors.shape[1] <= len(vectors):
        return vectors.T @ vectors
    return vectors @ vectors.T if matrix is None else matrix


class Components:
    """The min(n − 1, p) leading components of (p, samples) unit rows with n effective samples."""

    def __init__(self, vectors: np.ndarray, n: int, matrix: np.ndarray | None = None) -> None:
        """`matrix` holds their correlations, if those are at hand."""
        values, eigenvectors = np.linalg.eigh(gram(vectors, matrix))
        self.vectors, self.eigenvectors = vectors, eigenvectors[:, ::-1]
        self.spectrum = np.maximum(values[::-1][: n - 1], 1e-12)

    def axes(self, count: int) -> np.ndarray:
        """(samples, count): the leading components' values in the samples, orthonormal."""
        leading = np.ascontiguousarray(self.eigenvectors[:, :count])
        if len(leading) == self.vectors.shape[1]:
            return leading
        return self.vectors.T @ leading / np.sqrt(self.spectrum[:count])

    def loadings(self) -> np.ndarray:
        """(p, components) rows whose products are the genes' correlations."""
        leading = np.ascontiguousarray(self.eigenvectors[:, : len(self.spectrum)])
        if len(leading) == self.vectors.shape[1]:
            return self.vectors @ leading
        return leading * np.sqrt(self.spectrum)

    def shrunk(self, rows: np.ndarray, values: np.ndarray, matrix: np.ndarray | None) -> np.ndarray:
        """The `rows`, shortened until the leading components have these smaller eigenvalues.

        The `matrix` of the rows' correlations is brought up to date, in place.
        """
        if not len(excess := np.trim_zeros(1 - np.sqrt(values / self.spectrum), "b")):
            return rows
        loadings = rows @ (axes := self.axes(len(excess)))
        if matrix is not None:
            lost = loadings * np.sqrt(excess * (2 - excess))
            matrix -= lost @ lost.T
            scales = np.maximum(matrix.diagonal(), 1e-12) ** -0.5
            matrix *= np.outer(scales, scales)
        return rows - loadings * excess @ axes.T


def factor_weights(spectrum: np.ndarray, p: int, n: int, diluted: bool = True) -> np.ndarray:
    """(2, components) from 0 to 1: how far each counts as a factor, and as one before a step.

    A factor's true eigenvalue exceeds that of a sparse network's largest hub, max(5, 1.5 ln p),
    together with sampling noise, and is at least 1% of all variance.
    """
    rank = np.arange(min(n // 2, p - 1))
    ratio = p / (n - 1 - rank)
    bulk = np.maximum(spectrum.sum() - spectrum.cumsum()[rank], 1e-12) / (p - rank - 1)

    def large(dilution: np.ndarray) -> np.ndarray:
        ends = np.array([[_ONSET], [1]]) * dilution**diluted
        sizes = np.hypot(ends * max(5, 1.5 * np.log(p)), 2.5 * bulk * np.sqrt(ratio))
        sizes = sizes.clip(ends * 0.01 * p)
        # What true eigenvalues become in a sample (the spiked covariance model).
        low, high = sizes * (1 + ratio * bulk / (sizes - bulk))
        return np.minimum.accumulate(((spectrum[rank] - low) / (high - low)).clip(0, 1))

    step = np.interp(spectrum[rank] / spectrum[rank + 1], _STEP, [0, 1])
    last = large(np.r_[1, bulk][rank].clip(_MOST_DILUTED)) * step
    stepped = np.maximum.accumulate(last[::-1])[::-1]
    found = np.maximum(large(bulk**_DILUTION), stepped)
    return np.pad([found, stepped], [(0, 0), (0, len(spectrum) - len(rank))])
