"""Short hashes that identify inputs and stages."""

import hashlib
import json

import numpy as np

from fbia_dask.store.attributes import Json


def digest(*parts: np.ndarray | Json) -> str:
    """Hash arrays and JSON values together into 16 hexadecimal digits."""
    running = hashlib.sha256()
    for part in parts:
        if isinstance(part, np.ndarray):
            running.update(json.dumps(part.shape).encode())
            running.update(np.ascontiguousarray(part).ravel().data)
        else:
            running.update(json.dumps(part).encode())
    return running.hexdigest()[:16]
