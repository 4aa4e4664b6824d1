# Written by `python -m docs.make_stub`.
import os
from collections.abc import Iterable
from typing import Literal

import numpy as np
import pandas as pd
from distributed import Client
from numpy.typing import ArrayLike

from fbia_dask.api import open_result as open_result
from fbia_dask.errors import FbiaError as FbiaError
from fbia_dask.errors import InputError as InputError
from fbia_dask.errors import RunError as RunError
from fbia_dask.errors import StoreError as StoreError
from fbia_dask.inputs.study import Study as Study
from fbia_dask.options.arguments import Expressions, LabelSource, StrPath
from fbia_dask.results.result import Result as Result
from fbia_dask.simulation.generate import simulate as simulate
from fbia_dask.version import __version__ as __version__

def fit(
    data: Study | Expressions,
    *,
    store: str | os.PathLike[str] | None = None,
    client: Client | None = None,
    samples: StrPath | pd.DataFrame | None = None,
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
    labels: LabelSource | None = None,
    positions: str | os.PathLike[str] | None = None,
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
    collapse: bool = False,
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
    """Estimate the gene network of each condition.

    The options are the flags of `fbia run`. Their defaults are the paper's method; for a real
    study, start with `preset="robust"`.

    Parameters
    ----------
    data
        The expression: a file or folder, an AnnData object, a samples × genes DataFrame or array,
        or a `Study`. A list or dict of files or matrices has one for each condition.
    store
        The folder that keeps the result. An unfinished run there is continued. Without one, the
        result is kept in a temporary folder for as long as it is in use.
    client
        A Dask client to run on, which is left open. By default a cluster is started.

    Returns
    -------
    Result
        The networks, with methods for their tables, modules and plots.

    Raises
    ------
    InputError
        If the data or an option cannot be used. The message gives the remedy.

    Examples
    --------
    >>> result = fbia_dask.fit(
    ...     "expression.tsv",
    ...     samples="samples.tsv",
    ...     condition="tissue",
    ...     order=["normal", "tumour"],
    ...     preset="robust",
    ...     store="study.zarr",
    ... )"""

def read_study(
    paths: Expressions,
    *,
    samples: StrPath | pd.DataFrame | None = None,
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
    """Read expression and its sample sheet, to look at them before `fit`.

    Parameters
    ----------
    paths
        A file or a folder, a list of them, or a dict of them by condition. Each holds a matrix or
        one sample.

    Returns
    -------
    Study
        The genes, and each condition's samples. Its `notices` say what was assumed or left out.

    Examples
    --------
    >>> study = fbia_dask.read_study("expression.tsv", samples="samples.tsv", condition="tissue")
    >>> study.notices"""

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
    """Pool scores of your own across conditions, as `fit` pools its ψ-scores.

    A pair's score borrows strength from the conditions in which the pair behaves alike.

    Parameters
    ----------
    psi
        The z-scores, with a row for each pair of genes and a column for each condition. Under MCMC,
        a row's random draws depend on its number.

    Returns
    -------
    numpy.ndarray
        The pooled z-scores, as float32 in the same shape.

    Examples
    --------
    >>> fbia_dask.integrate([[3.1, 2.8, 3.4], [0.2, -0.5, 4.0]], prior="spatial")"""
