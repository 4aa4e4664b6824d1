# Written by `python -m docs.make_reference`.
import os
from collections.abc import Iterable
from typing import Any, Literal

import numpy as np
from distributed import Client
from numpy.typing import ArrayLike

from fbia_dask.api import open_result as open_result
from fbia_dask.errors import FbiaError as FbiaError
from fbia_dask.errors import InputError as InputError
from fbia_dask.errors import RunError as RunError
from fbia_dask.errors import StoreError as StoreError
from fbia_dask.inputs.study import Study as Study
from fbia_dask.results.result import Result as Result
from fbia_dask.simulation.generate import simulate as simulate
from fbia_dask.version import __version__ as __version__

def fit(
    data: Any,
    *,
    store: str | os.PathLike[str] | None = None,
    client: Client | None = None,
    samples: Any = None,
    condition: str | list[str] | None = None,
    order: Iterable[str] | str | None = None,
    group: str | None = None,
    baseline: str | None = None,
    orientation: Literal["auto", "genes-in-rows", "samples-in-rows"] = "auto",
    gene_column: str | None = None,
    layer: str | None = None,
    strand: Literal["auto", "unstranded", "forward", "reverse"] = "auto",
    tx2gene: str | os.PathLike[str] | None = None,
    decimal: Literal["auto", "point", "comma"] = "auto",
    encoding: str | None = None,
    labels: Any = None,
    preset: Literal["paper", "robust"] = "paper",
    covariates: Iterable[str] | str = (),
    subject: str | None = None,
    nodes: Iterable[str] | str = (),
    categorical: Iterable[str] | str = (),
    transform: Iterable[str] | str = ("auto",),
    library_sizes: Literal["auto", "plain", "robust"] = "auto",
    outliers: Literal["keep", "rank"] = "keep",
    missing: Literal["drop", "impute", "refuse"] = "drop",
    genes: str | Iterable[str] | os.PathLike[str] | None = None,
    genes_in: Literal["all", "any"] = "all",
    min_detected: float | str | None = None,
    differential: float | None = None,
    paired: str | None = None,
    most_variable: int | None = None,
    hidden_factors: int | str = 0,
    separators: Literal["screening", "forward", "none"] = "screening",
    xi: float = 1.0,
    score: Literal["fisher", "pvalue"] = "fisher",
    alpha1: float = 0.2,
    prior: Literal["temporal", "spatial"] = "temporal",
    integration: Literal["auto", "exact", "mcmc"] = "auto",
    components: int = 2,
    weights: Iterable[float] | str | None = None,
    a1: float = 1.0,
    b1: float = 10.0,
    a2: float = 1.0,
    b2: float = 1.0,
    dirichlet: Iterable[float] | str = (10.0, 1.0, 1.0),
    seed: int = 0,
    sweeps: int | None = None,
    test: Literal["mixture", "bh", "by", "posterior"] = "mixture",
    alpha2: float = 0.05,
    workers: int | None = None,
    processes: bool = False,
    scheduler: str | None = None,
    scheduler_file: str | os.PathLike[str] | None = None,
    cluster: str | os.PathLike[str] | None = None,
    dashboard: str = "127.0.0.1:8787",
    performance_report: str | os.PathLike[str] | None = None,
    update: bool = False,
    tile_size: int | None = None,
    keep: Literal["all", "edges"] = "all",
) -> Result:
    """Estimate the network of each condition.

    `data` is a `Study`, one or more paths, an AnnData object, or a list or dict of samples × genes
    arrays or DataFrames, one per condition. The options are the flags of `fbia run`; for a real
    study, start with `preset="robust"`.

    An unfinished run in `store` is continued. Without a store, the result lives in a temporary
    one for as long as it is referred to. A Dask `client` is used and left open; without one, the
    run has a local cluster of its own."""

def read_study(
    paths: Any,
    *,
    samples: Any = None,
    condition: str | list[str] | None = None,
    order: Iterable[str] | str | None = None,
    group: str | None = None,
    baseline: str | None = None,
    orientation: Literal["auto", "genes-in-rows", "samples-in-rows"] = "auto",
    gene_column: str | None = None,
    layer: str | None = None,
    strand: Literal["auto", "unstranded", "forward", "reverse"] = "auto",
    tx2gene: str | os.PathLike[str] | None = None,
    decimal: Literal["auto", "point", "comma"] = "auto",
    encoding: str | None = None,
) -> Study:
    """Read matrices or samples with their sample sheet, or one matrix per condition.

    `paths` is a file or a folder, a list of them, or a dict of them by condition. What was assumed
    or left out is in the study's `notices`."""

def integrate(
    psi: ArrayLike,
    *,
    prior: Literal["temporal", "spatial"] = "temporal",
    integration: Literal["auto", "exact", "mcmc"] = "auto",
    components: int = 2,
    weights: Iterable[float] | str | None = None,
    a1: float = 1.0,
    b1: float = 10.0,
    a2: float = 1.0,
    b2: float = 1.0,
    dirichlet: Iterable[float] | str = (10.0, 1.0, 1.0),
    seed: int = 0,
    sweeps: int | None = None,
) -> np.ndarray:
    """Pool (pairs, K) ψ-scores across their K conditions. Returns float32 (pairs, K).

    The options are those of `fit` for this step. Under MCMC a row's number is its identity."""
