"""Write the stub that shows editors each option by name: `python -m docs.make_stub`."""

import inspect
import re
import subprocess
import sys
from pathlib import Path

import fbia_dask

STUB = Path(__file__).parents[1] / "fbia_dask" / "__init__.pyi"
SPELT_OUT = ("fit", "read_study", "integrate")
_STUB_IMPORTS = """import os
from collections.abc import Iterable
from typing import Literal

import numpy as np
import pandas as pd
from distributed import Client
from numpy.typing import ArrayLike

from fbia_dask.options.arguments import Expressions, LabelSource, StrPath
"""


def stub() -> str:
    lines = ["# Written by `python -m docs.make_stub`.", _STUB_IMPORTS]
    for name in fbia_dask.__all__:
        if name not in SPELT_OUT:
            home = getattr(getattr(fbia_dask, name), "__module__", "fbia_dask.version")
            lines.append(f"from {home} import {name} as {name}")
    for name in SPELT_OUT:
        function = getattr(fbia_dask, name)
        signature = re.sub(r"fbia_dask(\.\w+)*\.", "", str(inspect.signature(function)))
        signature = re.sub(r"psi: .*?, \*", "psi: ArrayLike, *", signature)
        signature = re.sub(r": '(.*?)'", r": \1", signature).replace("numpy.", "np.")
        summary = "\n\n".join(
            part for part in function.__doc__.split("\n\n") if ":\n    " not in part
        )
        lines.append(
            f'def {name}{signature}:\n    """{summary.replace(chr(10), chr(10) + "    ")}"""'
        )
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    STUB.write_text(stub())
    for action in (["check", "--quiet", "--fix", "--select", "I"], ["format", "--quiet"]):
        subprocess.run([sys.executable, "-m", "ruff", *action, STUB], check=True)
