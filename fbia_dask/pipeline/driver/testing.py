"""The pass over the tiles, and the test that is fitted to what it keeps."""

import math
from collections.abc import Iterator
from statistics import median_low

import numpy as np

from fbia_dask.inputs.cleaning.sizes import SMALL_SAMPLE
from fbia_dask.method.integration.integrator import error_notices
from fbia_dask.method.keys import name_keys, pair_keys
from fbia_dask.method.posterior import sampling
from fbia_dask.method.posterior.design import Design
from fbia_dask.method.posterior.model import Model, fit_model
from fbia_dask.method.posterior.null import fit_null
from fbia_dask.method.testing.fdr import fit_test
from fbia_dask.pipeline.driver.computation import Computation, total
from fbia_dask.pipeline.records.criterion import Criterion
from fbia_dask.pipeline.records.outcome import CHOLESKY, PROBABILITIES, SHORTLISTS
from fbia_dask.pipeline.tasks.conditions import load_recurrence
from fbia_dask.pipeline.tasks.score import Listing, score_tile, weigh_tile
from fbia_dask.pipeline.tasks.survey import read_survey, survey_block
from fbia_dask.store.journal import Receipt
from fbia_dask.store.sealed import read_bundle


def _score(run: Computation, listing: Listing | None) -> list[Receipt]:
    shared = run.scorer, listing, bool(run.analysis.arrays)
    return run.stage("score", score_tile, [(*shared, t) for t in run.tiles().values()], SHORTLISTS)


def test_scores(run: Computation) -> Criterion:
    """The paper's test, or a simpler one, on the histogram of all integrated scores."""
    receipts, testing = _score(run, None), run.analysis.settings.testing
    counts = total(receipts, "counts")
    if run.analysis.integrator.method == "mcmc":
        error = math.sqrt(total(receipts, "squared_error") / counts.sum())
        run.summary["monte_carlo_error"] = error
        run.note(error_notices(error))
    # Among very few samples, those that separators use up make the tails much heavier.
    sizes, used = run.summary["effective_samples"].values(), run.summary["mean_neighbours"].values()
    n = median_low(
        max(n - round(m), 4) if n < SMALL_SAMPLE else n for n, m in zip(sizes, used, strict=True)
    )
    fit = fit_test(counts, testing.test, two_sided=run.scorer.signed, n=n)
    run.note(fit.notices)
    threshold = cut if math.isfinite(cut := fit.cut(testing.alpha2)) else None
    run.summary |= {"test": fit.test, "bulk_scale": fit.bulk_scale, "threshold": threshold}
    return Criterion(fit)


def test_probabilities(run: Computation) -> tuple[Criterion, Model]:
    """The posterior test: the null from a survey, then the model from the shortlists."""
    job, prepared, design = run.job, run.files["prepared"], _design(run)
    blocks = [(prepared, *block) for block in enumerate(run.files[CHOLESKY])]
    files = [receipt.sealed for receipt in run.stage("survey", survey_block, blocks)]
    subjects, gaps = design.inflation is not None, run.analysis.dataset.has_gaps
    a, b, psi = read_survey(job, prepared, files, subjects=subjects, gaps=gaps)
    null = fit_null(psi, design)
    salience = null.salience(psi)
    share = sampling.listed_share(job.tiling.genes, (salience > sampling.STRONG).mean())
    level = float(np.quantile(salience, 1 - share)) if share < 1 else 0.0
    scans = run.analysis.workload(job.tiling).scans(share)
    counts = total(_score(run, Listing(null, level, scans)), "strata")

    sample = _sample(run, counts, (a, b), psi, salience)
    model = fit_model(sample, null)
    run.note(model.notices)
    run.summary |= {"test": "posterior", "bulk_scale": null.scale, "threshold": None}
    run.summary["converged"] = model.converged
    shared = run.scorer, model, bool(run.analysis.arrays)
    tasks = [(*shared, tile) for tile in run.tiles().values()]
    weighed = run.stage("probability", weigh_tile, tasks, PROBABILITIES)
    return Criterion(None, total(weighed, "counts"), sample), model


def _design(run: Computation) -> Design:
    job, dataset = run.job, run.analysis.dataset
    named, grid = dataset.conditions[0].subjects is not None, dataset.grid
    recurrence = load_recurrence(job.root, run.files["prepared"]) if named else None
    layout = run.analysis.settings.integration.prior, len(grid.times), len(grid.groups)
    n = tuple(run.summary["effective_samples"].values())
    inflation = recurrence.inflation() if recurrence else None
    return Design(*layout, n, job.tiling.n_pairs, inflation, grid)


def _sample(
    run: Computation,
    counts: np.ndarray,
    genes: tuple[np.ndarray, np.ndarray],
    psi: np.ndarray,
    salience: np.ndarray,
) -> sampling.Sample:
    """Draw the weighted sample of pairs to which the posterior model is fitted.

    Shortlisted pairs, of which each stratum has `counts`, are sampled from the shortlists. All
    other pairs are represented by the survey, whose `genes`, `psi` and `salience` are given.
    """
    names = name_keys(run.analysis.dataset.nodes)
    surveyed = pair_keys(names[genes[0]], names[genes[1]])
    highest, in_both = surveyed.max(), []

    def shortlists() -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        for file in run.files[SHORTLISTS]:
            pairs = read_bundle(run.job.root, file)
            keys = pair_keys(names[pairs["gene_a"]], names[pairs["gene_b"]])
            in_both.append(keys[keys <= highest])
            yield pairs["separate"], keys, pairs["stratum"]

    listed = sampling.stratified(shortlists(), counts)
    unlisted = ~np.isin(surveyed, np.concatenate(in_both))
    given = psi[:, unlisted], surveyed[unlisted], sampling.strata_of(salience[unlisted])
    rest = sampling.stratified([given], np.bincount(given[2]), float(highest))
    rest.weights[:] *= (run.job.tiling.n_pairs - counts.sum()) / max(unlisted.sum(), 1)
    return sampling.Sample(*(np.concatenate(both, -1) for both in zip(listed, rest, strict=True)))
