"""Columns of numbers as short text, which the report's `unpack` reads."""

import base64

import numpy as np
from numpy.typing import ArrayLike

Packed = dict[str, str | float]


def rounded(values: ArrayLike, digits: int = 4) -> list[float | None]:
    """To significant digits, for a short file; JSON has no NaN."""
    numbers = np.asarray(values, dtype=float).tolist()
    return [float(f"{value:.{digits}g}") if value == value else None for value in numbers]


def packed(values: ArrayLike, step: float = 1) -> Packed:
    """Rounded to multiples of `step`, in the fewest bytes that hold them. The code 0 is NaN."""
    steps = np.round(np.asarray(values, dtype=float).ravel() / step)
    known = ~np.isnan(steps)
    origin = float(steps[known].min(initial=0)) - 1
    codes = np.where(known, steps - origin, 0)
    width = np.min_scalar_type(int(codes.max(initial=0))).itemsize
    text = base64.b64encode(codes.astype(f"<u{width}").tobytes()).decode()
    return {"packed": text, "width": width, "origin": origin, "step": step}
