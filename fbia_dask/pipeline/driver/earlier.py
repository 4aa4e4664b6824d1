"""Recognising the same command in a store whose release cleaned the input otherwise.

The fingerprints of such a run differ from today's, so its expression is compared instead.
"""

from pathlib import Path

import numpy as np

from fbia_dask.inputs.dataset import ConditionData
from fbia_dask.method.preparation.standardise import unit_vectors
from fbia_dask.pipeline.analysis import Analysis
from fbia_dask.pipeline.records.migration import current_settings
from fbia_dask.pipeline.records.outcome import Outcome
from fbia_dask.pipeline.tasks.conditions import Condition
from fbia_dask.store.attributes import Attributes
from fbia_dask.store.sealed import read_bundle

_PROBED_GENES = 500
# The correlation of a gene with itself, at the upper quartile, and of the covariates. Other data
# give about 0, and the same gave over 0.9999 in real studies of tissues and of cells.
_ALIKE = 0.9


def was_cleaned_otherwise(root: Path, stored: Attributes, analysis: Analysis) -> bool:
    """Whether a store of format 2 holds this study with these options, cleaned otherwise."""
    now, before = analysis.settings.as_json(), current_settings(stored)
    if now["preset"] == before["preset"] == "robust":
        before["genes_in"] = now["genes_in"]
    drawn = {"umi", "nonparanormal"}.intersection(analysis.dataset.transform)
    revised = drawn or now["outliers"] == "rank" or now["library_sizes"] == "robust"
    alike = all(stored["input"][x] == analysis.fingerprint[x] for x in ("conditions", "samples"))
    tiles = analysis.requested_tile_size is None or analysis.tiling.size == stored["tile_size"]
    if not (stored["fbia_format"] == 2 and revised and before == now and alike and tiles):
        return False
    if not stored["complete"]:
        return True  # nothing of it is used
    outcome, place = Outcome.of(root, stored), {g: i for i, g in enumerate(analysis.dataset.genes)}
    genes = np.array([(i, place[g]) for i, g in enumerate(outcome.genes) if g in place])
    # With genes that only some conditions have, most of those that vary most may be new.
    shared = 0.1 if now["most_variable"] else 0.5
    return len(genes) > shared * len(outcome.genes) and all(
        _agree(Condition(read_bundle(root, file)), given, *genes[:_PROBED_GENES].T)
        for file, given in zip(outcome.files["prepared"], analysis.dataset.conditions, strict=True)
    )


def _agree(stored: Condition, given: ConditionData, then: np.ndarray, now: np.ndarray) -> bool:
    row = {name: at for at, name in enumerate(given.samples)}
    order = [row[name] for name in stored.samples or ()]
    vectors = unit_vectors(given.expression[:, now], given.covariates)[:, order]
    genes = np.quantile((vectors * stored.measured[then]).sum(axis=1), 0.75)
    # The cosines of the angles between the two sets of covariates.
    covariates = np.linalg.svd(given.covariates[order].T @ stored.covariates, compute_uv=False)
    subjects = given.subjects and [given.subjects[at] for at in order]
    return bool(min([genes, *covariates]) > _ALIKE and subjects == stored.subjects)
