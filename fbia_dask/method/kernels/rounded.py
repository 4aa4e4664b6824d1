"""Unit vectors rounded to bytes, whose products take about a third of the time of float32.

A correlation is then off by about ERROR. But the sums are integers, and so the same in any batch
and order. `multiply_block` takes unsigned bytes in its panels and signed ones in its rows.
"""

import numpy as np

from fbia_dask.method.kernels.compiled import device
from fbia_dask.method.kernels.lanes import convert, load, view
from fbia_dask.method.kernels.vectors import Lanes

# A panel's sample x is the byte 128 + 127 x, and a row's the signed byte 105 x. With a larger
# scale, two samples of unit vectors could contribute the 2¹⁵ that `multiply_block` forbids.
_ZERO, _PANEL_SCALE, _ROW_SCALE = 128, 127, 105
UNIT = _PANEL_SCALE * _ROW_SCALE << 16
"""A correlation of 1, in the upper half of a word."""
ERROR = 0.004
"""The standard deviation of what rounding adds to a correlation, at any number of samples."""


@device
def round_for_panel(vector: np.ndarray, out: np.ndarray) -> None:
    for i in range(len(vector)):
        out[i] = np.int32(vector[i] * _PANEL_SCALE + _ZERO + 0.5)


@device
def round_for_row(vector: np.ndarray, out: np.ndarray) -> int:
    """Fill the signed bytes `out`, and return the offset that the row's products need."""
    total = 0
    for i in range(len(vector)):
        out[i] = np.int32(np.rint(vector[i] * _ROW_SCALE))
        total += out[i]
    return -_ZERO * total << 16


@device
def rounded_correlations(products: np.ndarray, at: int, offset: Lanes) -> Lanes:
    """Correlations times UNIT, from the output of `multiply_block` and the row's offset."""
    return convert(view(load(products, at), np.int32) + offset, np.float32)
