"""Prepare: one task per condition leaves unit vectors, free of covariates and hidden factors."""

import threading
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from functools import cached_property, lru_cache
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from fbia_dask.method.integration.keys import name_keys
from fbia_dask.method.kernels.correlations import Correlations, correlation_matrix
from fbia_dask.method.kernels.products import pack_panels
from fbia_dask.method.preparation.factor_notices import describe_removals, remaining_notices
from fbia_dask.method.preparation.hidden_factors import Removal, remove_factors
from fbia_dask.method.preparation.recurrence import Recurrence, subject_codes
from fbia_dask.method.preparation.standardise import canonical_sample_order, unit_vectors
from fbia_dask.method.scoring import mixed
from fbia_dask.notices import Notice
from fbia_dask.pipeline.job import Job
from fbia_dask.pipeline.planning import costs
from fbia_dask.pipeline.planning.workload import Workload
from fbia_dask.pipeline.stage import Needs, Stage, per_condition
from fbia_dask.store.journal import Receipt
from fbia_dask.store.sealed import Arrays, Sealed, json_array, json_value, read_bundle

if TYPE_CHECKING:
    from fbia_dask.pipeline.compute import Computation


@dataclass(frozen=True)
class Condition:
    """A prepared condition, as tasks see it."""

    arrays: Arrays

    @property
    def vectors(self) -> np.ndarray:
        return self.arrays["vectors"]

    @property
    def n(self) -> int:
        """The samples, less the covariates' rank and the hidden factors."""
        return int(self.arrays["n"])

    @property
    def correlations(self) -> Correlations:
        """With their matrix where genes are few beside samples. Format 1 lacks it."""
        return Correlations(self.vectors, self.arrays.get("matrix", np.zeros((0, 0))))

    @property
    def measured(self) -> np.ndarray:
        """The unit vectors before hidden factors were removed. Format 1 lacks them."""
        return self.arrays.get("measured", self.vectors)

    @property
    def removal(self) -> Removal:
        return _removal(self.arrays)

    @property
    def levels(self) -> np.ndarray | None:
        """(2, genes): each gene's mean and standard deviation. Format 1 lacks them."""
        return self.arrays.get("levels")

    @property
    def covariates(self) -> np.ndarray | None:
        """(samples, rank) orthonormal columns. Format 1 lacks them."""
        return self.arrays.get("covariates")

    @property
    def samples(self) -> list[str] | None:
        """The names along the vectors. Format 1 lacks them."""
        return json_value(self.arrays["samples"]) if "samples" in self.arrays else None

    @property
    def subjects(self) -> list[str] | None:
        return json_value(self.arrays["subjects"]) if "subjects" in self.arrays else None

    @property
    def name_rank(self) -> np.ndarray:
        return self.arrays["name_rank"]

    @property
    def name_keys(self) -> np.ndarray:
        return self.arrays["name_keys"]

    @property
    def discrete(self) -> mixed.Discrete | None:
        if "codes" not in self.arrays:
            return None
        return mixed.Discrete(*(self.arrays[name] for name in mixed.Discrete._fields))

    @property
    def genes(self) -> int:
        return self.discrete.genes if self.discrete else len(self.vectors)

    @cached_property
    def panels(self) -> np.ndarray:
        """For products of the samples, which a matrix of correlations makes needless."""
        return pack_panels(self.vectors[: 0 if len(self.correlations.matrix) else self.genes])


_cache: dict[tuple[Path, Sealed], Condition] = {}
_cache_lock, _recurrence_lock = threading.Lock(), threading.Lock()


def load_conditions(root: Path, files: Sequence[Sealed]) -> list[Condition]:
    """Any gene may be in a separator, so a process reads each condition whole, and only once."""
    with _cache_lock:
        for key in [key for key in _cache if key[0] != root]:
            del _cache[key]
        for file in files:
            if (root, file) not in _cache:
                _cache[root, file] = Condition(read_bundle(root, file))
        return [_cache[root, file] for file in files]


def load_recurrence(root: Path, files: Sequence[Sealed]) -> Recurrence | None:
    """Of these conditions, if the run has --subject and someone is in two of them."""
    with _recurrence_lock:
        return _recurrence(root, tuple(files))


@lru_cache(maxsize=2)
def _recurrence(root: Path, files: tuple[Sealed, ...]) -> Recurrence | None:
    conditions = load_conditions(root, files)
    subjects = [condition.subjects or [] for condition in conditions]
    if not all(subjects):
        return None
    found = Recurrence.of([condition.vectors for condition in conditions], subject_codes(subjects))
    return found if found.links.any() else None


def forget_conditions() -> None:
    with _cache_lock:
        _cache.clear()


def standardised(given: Arrays) -> tuple[np.ndarray, np.ndarray, int]:
    """Of a saved input: the samples' order, the unit vectors in it, and the effective samples."""
    order = canonical_sample_order(given["expression"])
    covariates = given["covariates"][order]
    return (
        order,
        unit_vectors(given["expression"][order], covariates),
        len(order) - covariates.shape[1],
    )


def _prepare(job: Job, index: int, source: Sealed) -> Receipt:
    given = read_bundle(job.root, source)
    order, measured, n = standardised(given)
    expression, covariates, codes = (
        given[name][order] for name in ("expression", "covariates", "discrete")
    )
    requested = job.scoring.hidden_factors
    vectors, removal = remove_factors(measured, n, requested, given["name_rank"])
    arrays = {name: given[name] for name in ("name_rank", "name_keys")}
    arrays["covariates"] = covariates
    with np.errstate(over="ignore"):
        arrays["levels"] = np.array([expression.mean(axis=0), expression.std(axis=0, ddof=1)])
    for name in ("samples", "subjects"):
        if labels := json_value(given[name]):
            arrays[name] = json_array([labels[row] for row in order])
    if vectors is not measured:
        arrays["measured"] = measured.astype(np.float32)
    if codes.shape[1]:
        vectors, discrete = mixed.add_discrete(vectors, codes, covariates)
        arrays |= discrete._asdict()
        arrays["associations"] = mixed.associations(vectors, n, discrete, given["name_rank"])
    else:
        arrays["matrix"] = correlation_matrix(vectors)
    facts = {"n": np.array(removal.n), "removal": json_array(asdict(removal))}
    return Receipt.of(job.save("prepare", index, {"vectors": vectors, **arrays, **facts}), facts)


@dataclass(frozen=True)
class Prepared:
    files: tuple[Sealed, ...]
    n: tuple[int, ...]


def save_inputs(run: "Computation", wanted: set[int]) -> dict[int, Sealed]:
    """The input goes to the workers through the store, not through the scheduler."""
    job, dataset = run.job, run.analysis.dataset
    nodes = dataset.nodes
    names = {
        "name_rank": np.argsort(sorted(range(len(nodes)), key=nodes.__getitem__)),
        "name_keys": name_keys(nodes),
    }
    return {
        index: job.save(
            "prepare",
            f"input-{index}",
            {"expression": c.expression, "covariates": c.covariates, "discrete": c.discrete}
            | {"samples": json_array(c.samples), "subjects": json_array(c.subjects)}
            | names,
        )
        for index, c in enumerate(dataset.conditions)
        if index in wanted
    }


def _run(run: "Computation") -> Prepared:
    job = run.job
    unfinished = {k for k in range(job.conditions) if not job.is_finished("prepare", k)}
    sources = save_inputs(run, unfinished)
    arguments = [(k, sources.get(k)) for k in range(job.conditions)]
    receipts = run.run(job.tasks("prepare", _prepare, arguments))
    for source in (job.root / job.folder("prepare")).glob("input-*"):
        source.unlink(missing_ok=True)
    removals = [_removal(receipt.values()) for receipt in receipts]
    run.note(_notices(run, removals))
    run.summary["effective_samples"] = dict(zip(run.labels, (r.n for r in removals), strict=True))
    return Prepared(tuple(receipt.sealed for receipt in receipts), tuple(r.n for r in removals))


def _removal(facts: Arrays) -> Removal:
    if "removal" in facts:
        return Removal(**json_value(facts["removal"]))
    shrunk, found = facts["factors"].tolist()  # as format 1 journalled it
    return Removal(int(facts["n"]), shrunk, remaining=max(found - shrunk, 0))


def _notices(run: "Computation", removals: Sequence[Removal]) -> list[Notice]:
    settings = run.analysis.settings
    done = describe_removals(run.labels, removals, run.analysis.dataset.genes)
    said = [f"{done[0].upper()}{done[1:]}."] if settings.scoring.hidden_factors else []
    if (preset := settings.preset.preset) != "paper":
        method = f"separators {settings.scoring.separators}, test {settings.testing.test}"
        said = [f"Preset {preset}: {method}" + f"; {done}" * len(said) + "."]
    return [Notice("info", text) for text in said] + remaining_notices(run.labels, removals)


def _needs(work: Workload) -> Needs:
    removing = bool(work.settings.scoring.hidden_factors)
    return Needs(
        memory=5 * 8 * work.tiling.genes * max(work.samples)
        + work.matrix_bytes // len(work.samples),
        disk=3 * work.expression_bytes + work.matrix_bytes + 100 * work.tiling.genes,
        files=2 * len(work.samples),
        seconds=sum(costs.preparing(n, work.tiling.genes, removing=removing) for n in work.samples),
    )


STAGE = Stage("prepare", _run, per_condition, _needs, role="prepared")
