"""Gene networks under several conditions, with a false discovery rate.

The names in `__all__` are the public interface. The modules beneath are not.
"""

import importlib
from typing import TYPE_CHECKING

from fbia_dask.errors import FbiaError, InputError, RunError, StoreError
from fbia_dask.version import __version__

if TYPE_CHECKING:
    from fbia_dask.api import fit, integrate, open_result
    from fbia_dask.inputs.assembly.load import read_study
    from fbia_dask.inputs.study import Study
    from fbia_dask.results.result import Result
    from fbia_dask.simulation.generate import simulate

__all__ = [
    "FbiaError",
    "InputError",
    "Result",
    "RunError",
    "StoreError",
    "Study",
    "__version__",
    "fit",
    "integrate",
    "open_result",
    "read_study",
    "simulate",
]

# Imported on use, so that the command starts at once.
_MODULES = {
    "Result": "results.result",
    "Study": "inputs.study",
    "fit": "api",
    "integrate": "api",
    "open_result": "api",
    "read_study": "inputs.assembly.load",
    "simulate": "simulation.generate",
}


def __getattr__(name: str) -> object:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
