"""The public functions."""

import os
import shutil
import tempfile
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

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
    from fbia_dask.pipeline.analysis import Analysis

StrPath = str | os.PathLike[str]


def _labelled(study: "Study", given: Any) -> "Study":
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


def analyse(data: Any, options: Mapping[str, Any]) -> "Analysis":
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
    analysis: "Analysis", root: Path, client: "Client | None", options: Mapping[str, Any]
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
    data: Any, *, store: StrPath | None = None, client: "Client | None" = None, **options: Any
) -> Result:
    """Estimate the network of each condition.

    `data` is a `Study`, one or more paths, an AnnData object, or a list or dict of samples × genes
    arrays or DataFrames, one per condition. The options are the flags of `fbia run`; for a real
    study, start with `preset="robust"`.

    An unfinished run in `store` is continued. Without a store, the result lives in a temporary
    one for as long as it is referred to. A Dask `client` is used and left open; without one, the
    run has a local cluster of its own.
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
    labels: Any = None,
    positions: StrPath | None = None,
    min_distance: int | str | None = None,
) -> Result:
    """Open a finished store. One that is unfinished or damaged raises `StoreError`.

    `labels` replaces the run's labels while it is open: a file, an annotation column of the
    matrix, a dict or Series from identifier to label, "human" or "none". `positions` replaces its
    positions: a file, "human" or "none". With `min_distance`, such as "10Mb", pairs of genes that
    lie closer are left out of the edges, hubs, modules and plots.
    """
    return Result(FinishedRun(path), labels, positions, min_distance)


@shows_options(Integration)
def integrate(psi: ArrayLike, **options: Any) -> np.ndarray:
    """Pool (pairs, K) ψ-scores across their K conditions. Returns float32 (pairs, K).

    The options are those of `fit` for this step. Under MCMC a row's number is its identity.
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
    integrator = Integrator(Integration(**options), Grid.full(scores.shape[1]))
    integrator.refuse_if_endless(len(scores))
    by_condition = np.array(scores.T, dtype=np.float32, order="C")
    pooled = np.empty_like(by_condition)
    sampled = integrator.method == "mcmc"
    keys = np.arange(len(scores), dtype=np.uint64) if sampled else None
    squared_error = integrator.pool(by_condition, keys, pooled)
    if sampled and scores.size:
        announce(error_notices((squared_error / scores.size) ** 0.5))
    return pooled.T
