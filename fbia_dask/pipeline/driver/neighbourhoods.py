"""The stages before any pair is scored: prepare, screen and factor."""

from collections.abc import Iterator, Sequence
from itertools import groupby

import numpy as np

from fbia_dask.inputs.dataset import Dataset
from fbia_dask.method.keys import name_keys
from fbia_dask.method.preparation.factor_notices import describe_removals, remaining_notices
from fbia_dask.method.preparation.hidden_factors import Removal
from fbia_dask.method.separators.screening import CORRELATION_BINS, fit_screening
from fbia_dask.notices import Notice
from fbia_dask.pipeline.driver.computation import Computation, total
from fbia_dask.pipeline.records.coverage import COVERAGE, coverage_arrays
from fbia_dask.pipeline.records.migration import read_removal
from fbia_dask.pipeline.records.outcome import CHOLESKY
from fbia_dask.pipeline.records.stages import Cut
from fbia_dask.pipeline.tasks import screen
from fbia_dask.pipeline.tasks.factorise import factorise_block
from fbia_dask.pipeline.tasks.job import Job
from fbia_dask.pipeline.tasks.prepare import prepare_condition
from fbia_dask.store import journal
from fbia_dask.store.journal import Receipt
from fbia_dask.store.sealed import Arrays, Sealed, find_damaged, json_array


def prepare(run: Computation) -> None:
    """Run the stage "prepare". The input reaches workers through the store, not the scheduler."""
    job, dataset = run.job, run.analysis.dataset
    tasks = list(enumerate(_save_inputs(job, dataset)))
    if dataset.coverage:
        run.files[COVERAGE] = [job.save("prepare", COVERAGE, coverage_arrays(dataset.coverage))]
    role = "counts" if dataset.counts else "unranked"
    for k in range(len(dataset.counts or dataset.unranked)):
        run.files[role].append(job.save("prepare", f"{role}-{k}", _kept_arrays(dataset, k)))
    dataset.free_values()
    receipts = run.stage("prepare", prepare_condition, tasks, "prepared")
    for source in (job.root / job.folder("prepare")).glob("input-*"):
        source.unlink(missing_ok=True)
    removals = [read_removal(receipt.values()) for receipt in receipts]
    run.note(_removal_notices(run, removals))
    run.summary["effective_samples"] = run.by_condition(removal.n for removal in removals)


def _save_inputs(job: Job, dataset: Dataset) -> Iterator[Sealed]:
    """A file for each condition. One that is already prepared gives that file, as a stand-in."""
    nodes, earlier = dataset.nodes, journal.read(job.root / job.folder("prepare"))
    name_rank = np.argsort(sorted(range(len(nodes)), key=nodes.__getitem__))
    names = {"name_rank": name_rank, "name_keys": name_keys(nodes)}
    for k, c in enumerate(dataset.conditions):
        arrays = {"expression": c.expression, "covariates": c.covariates, "discrete": c.discrete}
        arrays |= {"samples": json_array(c.samples), "subjects": json_array(c.subjects), **names}
        if c.tested is not None:
            arrays["tested"] = c.tested
        kept = earlier[k].file if k in earlier else None
        if kept and not find_damaged(job.root, [job.bounds.vetted(kept, k)]):
            yield kept
        else:
            yield job.save("prepare", f"input-{k}", arrays)


def _kept_arrays(dataset: Dataset, k: int) -> Arrays:
    fields = vars((dataset.counts or dataset.unranked)[k])
    arrays = {name: np.asarray(value) for name, value in fields.items()}
    return arrays | {"samples": json_array(dataset.conditions[k].samples)}


def _removal_notices(run: Computation, removals: Sequence[Removal]) -> list[Notice]:
    settings = run.analysis.settings
    done = describe_removals(run.labels, removals, run.analysis.dataset.genes)
    said = [f"{done[0].upper()}{done[1:]}."] if settings.scoring.hidden_factors else []
    if (preset := settings.preset.preset) != "paper":
        method = f"separators {settings.scoring.separators}, test {settings.testing.test}"
        said = [f"Preset {preset}: {method}" + f"; {done}" * len(said) + "."]
    return [Notice("info", text) for text in said] + remaining_notices(run.labels, removals)


def find_neighbourhoods(run: Computation) -> None:
    job, prepared, separators = run.job, run.files["prepared"], run.job.scoring.separators
    parts = screen.screen_parts(job.tiling, job.conditions, separators, each := run.parts("screen"))
    shared = prepared, Cut(each, len(parts))
    receipts = run.stage("screen", screen.TASKS[separators], [(*shared, part) for part in parts])
    screened = list(zip(parts, receipts, strict=True))
    cuts = _screening_cuts(run, screened) if separators == "screening" else None
    tasks = [
        (prepared, cuts, block, [receipt.sealed for _, receipt in own])
        for block, own in groupby(screened, lambda both: both[0].block)
    ]
    sizes = total(run.stage("factor", factorise_block, tasks, CHOLESKY), "neighbours")
    run.summary["mean_neighbours"] = run.by_condition((sizes / _tested_counts(run)).tolist())


def _tested_counts(run: Computation) -> np.ndarray:
    masks = (condition.tested for condition in run.analysis.dataset.conditions)
    return np.array([run.job.tiling.genes if mask is None else mask.sum() for mask in masks])


def _screening_cuts(
    run: Computation, screened: Sequence[tuple[screen.Part, Receipt]]
) -> list[float]:
    """Each condition's least significant |r|."""
    genes = _tested_counts(run)
    histograms = np.zeros((len(genes), CORRELATION_BINS), np.int64)
    for part, receipt in screened:
        histograms[part.conditions.start : part.conditions.stop] += receipt.values()["counts"]
    histograms[:, 0] -= run.job.tiling.n_pairs - genes * (genes - 1) // 2  # untested, with r = 0
    sizes = zip(histograms, run.summary["effective_samples"].values(), genes.tolist(), strict=True)
    fits = [fit_screening(*each, run.job.scoring) for each in sizes]
    if fell_back := [k for k, (_, test) in run.by_condition(fits).items() if test != "mixture"]:
        run.note([Notice("info", f"Screening used Benjamini–Hochberg in: {', '.join(fell_back)}.")])
    if twins := int(histograms[:, -1].max()):
        text = (
            f"Up to {twins:,} pair(s) of genes per condition are all but perfectly correlated "
            "(|r| > 0.9998). Each hides the other's edges; keep one of each with --genes."
        )
        run.note([Notice("warning", text)])
    return [cut for cut, _ in fits]
