"""The public functions."""

import os
import shutil
import tempfile
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from fbia_dask.errors import InputError
from fbia_dask.notices import announce
from fbia_dask.options.declare import refuse_unknown
from fbia_dask.options.execution import Placement, Storage
from fbia_dask.options.groups import RUN_OPTIONS
from fbia_dask.options.method import Integration
from fbia_dask.options.reading import Reading
from fbia_dask.options.settings import Settings
from fbia_dask.options.signature import shows_options
from fbia_dask.results.finished import FinishedRun
from fbia_dask.results.naming.labels import (
    annotation_columns,
    find_labels,
    keep_labels,
    kept_labels,
    positions_of,
    stored_names,
)
from fbia_dask.results.result import Result
from fbia_dask.results.tables.lookalikes import lookalike_notices
from fbia_dask.results.tables.selection import Selection

if TYPE_CHECKING:
    from distributed import Client

    from fbia_dask.inputs.study import Study
    from fbia_dask.options.arguments import Expressions, LabelSource
    from fbia_dask.pipeline.analysis import Analysis

StrPath = str | os.PathLike[str]


def _labelled(study: "Study", given: object) -> "Study":
    """With the labels among its annotations, for `--collapse`."""
    from fbia_dask.inputs.cleaning.gene_choice import LABELS
    from fbia_dask.inputs.names import original

    labels = find_labels(given, study.genes, annotation_columns(study.genes, study.annotations))
    if labels:
        column = tuple(labels.get(gene, "") for gene in study.genes)
        return replace(study, annotations={**study.annotations, LABELS: column})
    if all(gene == original(gene) for gene in study.genes):
        raise InputError(
            "--collapse keeps one row for each label, but no name is repeated and there are no "
            "labels. Add --labels with a table of symbols, an annotation column, or human."
        )
    return study


def analyse(data: "Study | Expressions", options: Mapping[str, object]) -> "Analysis":
    """Check the options, then read and clean the data."""
    from fbia_dask.inputs.assembly.load import as_study
    from fbia_dask.inputs.cleaning.clean import clean
    from fbia_dask.pipeline.analysis import Analysis

    settings, storage = Settings.pick(options), Storage.pick(options)
    study = as_study(data, Reading.pick(options), every_gene=settings.cleaning.genes_in == "any")
    if settings.cleaning.collapse:
        study = _labelled(study, options.get("labels"))
    dataset = clean(study, settings.cleaning, prior=settings.integration.prior)
    announce(dataset.notices)
    return Analysis(dataset, settings, storage.tile_size)


def _run(
    analysis: "Analysis", root: Path, client: "Client | None", options: Mapping[str, object]
) -> None:
    from fbia_dask.inputs.cleaning.gene_choice import LABELS
    from fbia_dask.pipeline.driver.execute import execute

    dataset = analysis.dataset
    genes = dataset.coverage.genes if dataset.coverage else dataset.genes
    columns = annotation_columns(genes, dataset.annotations)
    # Before the work, since they may be refused.
    nodes = genes + dataset.discrete_nodes
    labels = columns.pop(LABELS, None) or find_labels(options.get("labels"), nodes, columns)
    in_force = kept_labels(root) if labels is None else labels
    positions = positions_of(options.get("positions"), genes, in_force)
    execute(analysis, root, Placement.pick(options), client, update=Storage.pick(options).update)
    keep_labels(root, columns, labels, positions)


def _finished(root: Path) -> FinishedRun:
    """Warns of edges that labels and positions show to be no regulation."""
    run = FinishedRun(root)
    announce(lookalike_notices(Selection(run, names=stored_names(run))))
    return run


@shows_options(*RUN_OPTIONS)
def fit(
    data: "Study | Expressions",
    *,
    store: StrPath | None = None,
    client: "Client | None" = None,
    **options: object,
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
    ... )
    """
    from fbia_dask.cluster.connect import serve_unless_driver
    from fbia_dask.store.layout import refuse_foreign, store_path

    refuse_unknown(options, (name for group in RUN_OPTIONS for name in group.names()))
    placement = Placement.pick(options)
    if store is None and placement.cluster:
        raise InputError("Workers on a cluster need a store that they can all see. Pass store=.")
    serve_unless_driver(placement)
    if store is not None:
        root = store_path(store)
        refuse_foreign(root)
        _run(analyse(data, options), root, client, options)
        return Result(_finished(root))

    analysis = analyse(data, options)
    root = Path(tempfile.mkdtemp(prefix="fbia-", suffix=".zarr"))
    try:
        _run(analysis, root, client, options)
        run = _finished(root)
    except BaseException as error:
        shutil.rmtree(root, ignore_errors=True)
        error.add_note("This run's store was temporary and is gone. Pass store= to keep one.")
        raise
    run.delete_with_self()
    return Result(run)


def open_result(
    path: StrPath,
    *,
    labels: "LabelSource | None" = None,
    positions: StrPath | None = None,
    min_distance: int | str | None = None,
) -> Result:
    """Open the result of a finished run.

    Parameters
    ----------
    path
        The run's store.
    labels
        Symbols to show in place of the run's: a file, an annotation column of the matrix, a dict or
        Series from identifier to label, `"human"` or `"none"`. The store is not changed.
    positions
        Where the genes lie, in place of the run's positions: a file, `"human"` or `"none"`.
    min_distance
        Pairs of genes that lie closer than this, such as `"10Mb"`, are left out of the edges, hubs,
        modules and plots. It needs positions.

    Returns
    -------
    Result
        The same as `fit` returned.

    Raises
    ------
    StoreError
        If the store is unfinished or damaged.

    Examples
    --------
    >>> result = fbia_dask.open_result("study.zarr")
    """
    return Result(FinishedRun(path), labels, positions, min_distance)


@shows_options(Integration)
def integrate(psi: ArrayLike, **options: object) -> np.ndarray:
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
    >>> fbia_dask.integrate([[3.1, 2.8, 3.4], [0.2, -0.5, 4.0]], prior="spatial")
    """
    from fbia_dask.method.grid import Grid
    from fbia_dask.method.integration.integrator import Integrator, error_notices

    refuse_unknown(options, Integration.names())
    try:
        scores = np.asarray(psi, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"psi must be a (pairs, conditions) array of numbers: {error}") from None
    if scores.ndim != 2 or scores.shape[1] == 0:
        raise InputError(f"psi must have the shape (pairs, conditions), not {scores.shape}.")
    if not (usable := np.abs(scores) <= 1e6).all():
        row, column = np.argwhere(~usable)[0]
        raise InputError(
            f"psi[{row}, {column}] is {scores[row, column]}, which is no z-score. Drop that row."
        )
    integrator = Integrator(Integration.pick(options), Grid.full(scores.shape[1]))
    integrator.refuse_if_endless(len(scores))
    by_condition = np.array(scores.T, dtype=np.float32, order="C")
    pooled = np.empty_like(by_condition)
    sampled = integrator.method == "mcmc"
    keys = np.arange(len(scores), dtype=np.uint64) if sampled else None
    squared_error = integrator.pool(by_condition, keys, pooled)
    if sampled and scores.size:
        announce(error_notices((squared_error / scores.size) ** 0.5))
    return pooled.T
