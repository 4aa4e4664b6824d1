"""Tiny analyses with the usual options, whose only use is that their kernels get compiled.

`cluster.local.first_run` runs this module as `python -m fbia_dask.cli.rehearsal FOLDER PART...`.
Real analyses, and not calls of the kernels, are sure to compile the types that others will need.
"""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from fbia_dask.api import fit
from fbia_dask.method.integration.integrator import MOST_ENUMERATED
from fbia_dask.method.integration.unrolled import MOST_UNROLLED
from fbia_dask.results.result import Result
from fbia_dask.simulation.generate import simulate

if TYPE_CHECKING:
    from fbia_dask.options.arguments import Expressions


def _fit(folder: Path, data: "Expressions", **options: Any) -> Result:
    return fit(data, store=folder / "store", update=True, workers=1, dashboard="off", **options)


def robust(folder: Path) -> None:
    """The preset: on counts with ties from subjects who recur, and on many genes."""
    study = simulate("hub", p=100, n=40, conditions=2, subject_correlation=0.5)
    counts = np.random.default_rng(0).poisson(np.exp(1 + np.vstack(study.data)))
    table = pd.DataFrame(counts, study.samples["sample"], study.genes)
    design = {"samples": study.samples, "condition": "condition", "subject": "subject"}
    result = _fit(folder, table, preset="robust", keep="edges", **design)
    result.diff(*result.conditions, workers=1, dashboard="off")
    _fit(folder, simulate("hub", p=2000, n=30, conditions=2).data, preset="robust", keep="edges")


def defaults(folder: Path) -> None:
    """The paper's method, with small and large separators, and each kernel of integration."""
    result = _fit(folder, simulate("modules", p=60, n=[20, 250, 300], hidden_factors=1).data)
    result.edges()
    result.modules()
    for conditions in [*range(2, MOST_UNROLLED + 2), MOST_ENUMERATED[2] + 1]:
        _fit(folder, simulate(p=12, n=20, conditions=conditions).data)


if __name__ == "__main__":
    for part in sys.argv[2:]:
        (own := Path(sys.argv[1], part)).mkdir()
        {"robust": robust, "defaults": defaults}[part](own)
