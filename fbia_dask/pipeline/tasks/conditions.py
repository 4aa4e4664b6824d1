"""The prepared conditions, which each process reads once and keeps."""

import random
import threading
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TypeVar, cast

import numpy as np

from fbia_dask.method.kernels.correlations import Correlations
from fbia_dask.method.kernels.products import pack_panels
from fbia_dask.method.preparation.hidden_factors import Removal
from fbia_dask.method.preparation.recurrence import Recurrence, subject_codes
from fbia_dask.method.scoring import mixed
from fbia_dask.method.separators.forward import ForwardSelector
from fbia_dask.pipeline.records.migration import read_removal
from fbia_dask.store.layout import are_siblings
from fbia_dask.store.sealed import Arrays, Sealed, json_value, read_bundle

Value = TypeVar("Value")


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
        """The source of correlations: the vectors, and their matrix if the store holds it.

        The matrix is stored where genes are few compared with samples, and never in format 1.
        """
        return Correlations(self.vectors, self.arrays.get("matrix", np.zeros((0, 0))))

    @property
    def measured(self) -> np.ndarray:
        """The unit vectors before hidden factors were removed. Format 1 lacks them."""
        return self.arrays.get("measured", self.vectors)

    @property
    def tested(self) -> np.ndarray:
        """(genes,) which are tested here. The others have vectors of zeros, and no scores."""
        return self.arrays.get("tested", np.ones(self.genes, bool))

    @property
    def has_gaps(self) -> bool:
        return "tested" in self.arrays

    @property
    def removal(self) -> Removal:
        return read_removal(self.arrays)

    @property
    def levels(self) -> np.ndarray | None:
        """(2, genes): each gene's mean and standard deviation. Format 1 lacks them."""
        return self.arrays.get("levels")

    @property
    def covariates(self) -> np.ndarray | None:
        """(samples, rank) orthonormal columns. Format 1 lacks them."""
        return self.arrays.get("covariates")

    @property
    def covariate_basis(self) -> np.ndarray:
        """The covariates. For format 1, the directions that no gene has a share in, if any tell."""
        if self.covariates is not None:
            return self.covariates
        vectors = self.vectors[: self.genes]
        samples = vectors.shape[1]
        rank = samples - self.n - int(self.arrays["factors"][0])
        if rank == 0 or len(vectors) < self.n:
            return np.empty((samples, 0))
        return np.linalg.eigh(vectors.T @ vectors + 1 / samples)[1][:, :rank]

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
        """The vectors packed for fast products. It is empty if the correlations are stored."""
        return pack_panels(self.vectors[: 0 if len(self.correlations.matrix) else self.genes])


@dataclass
class _Entry:
    making: threading.Lock = field(default_factory=threading.Lock)
    made: list[object] = field(default_factory=list)


_kept: dict[tuple[Path, Hashable], _Entry] = {}
_lock, _SHUFFLER = threading.Lock(), random.Random()


def keep(root: Path, key: Hashable, make: Callable[[], Value]) -> Value:
    """Cache `make()` in this process, dropping the values of other stores except its siblings."""
    with _lock:
        if (root, key) not in _kept:
            stale = {other for other, _ in _kept if other != root}
            stale = {other for other in stale if not are_siblings(root, other)}
            for each in [each for each in _kept if each[0] in stale]:
                del _kept[each]
            _kept[root, key] = _Entry()
        entry = _kept[root, key]
    with entry.making:
        entry.made = entry.made or [make()]
    return cast(Value, entry.made[0])


def forget_conditions() -> None:
    with _lock:
        _kept.clear()


def load_conditions(root: Path, files: Sequence[Sealed]) -> list[Condition]:
    """Any gene may be in a separator, so a process reads each condition whole."""

    def load(file: Sealed) -> Condition:
        return keep(root, file, lambda: Condition(read_bundle(root, file)))

    # Each thread has an order of its own, so that threads share the reading.
    loaded = {file: load(file) for file in _SHUFFLER.sample(files, len(files))}
    return [loaded[file] for file in files]


def load_recurrence(root: Path, files: Sequence[Sealed]) -> Recurrence | None:
    """How these conditions share subjects; None without --subject, or if no subject recurs."""

    def make() -> Recurrence | None:
        conditions = load_conditions(root, files)
        if not all(subjects := [condition.subjects or [] for condition in conditions]):
            return None
        found = Recurrence.of([each.vectors for each in conditions], subject_codes(subjects))
        return found if found.links.any() else None

    return keep(root, ("recurrence", *files), make)


def load_selector(root: Path, files: Sequence[Sealed]) -> ForwardSelector:
    conditions, recurrence = load_conditions(root, files), load_recurrence(root, files)
    given = [c.correlations for c in conditions], [c.n for c in conditions], conditions[0].name_rank
    tested = np.array([c.tested for c in conditions])
    return keep(root, ("selector", *files), lambda: ForwardSelector(*given, recurrence, tested))


def blank_untested(
    conditions: Sequence[Condition], scores: np.ndarray, a: np.ndarray, b: np.ndarray
) -> None:
    """Put NaN into (K, ...) scores wherever a gene is untested. `a` and `b` broadcast to each."""
    for condition, own in zip(conditions, scores, strict=True):
        if condition.has_gaps:
            np.copyto(own, np.nan, where=~(condition.tested[a] & condition.tested[b]))
