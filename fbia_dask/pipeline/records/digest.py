"""Short hashes that identify inputs and stages."""

import hashlib
import json
from typing import Any

import numpy as np


def digest(*parts: Any) -> str:
    """Of arrays and of anything that JSON can hold."""
    running = hashlib.sha256()
    for part in parts:
        is_array = isinstance(part, np.ndarray)
        running.update(json.dumps(part.shape if is_array else part).encode())
        running.update(np.ascontiguousarray(part).ravel().data if is_array else b"")
    return running.hexdigest()[:16]
