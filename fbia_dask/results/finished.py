"""A complete store, opened for reading."""

import os
import shutil
import weakref
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from fbia_dask.errors import InputError
from fbia_dask.inputs.coverage import Coverage
from fbia_dask.method.grid import Grid
from fbia_dask.notices import logger
from fbia_dask.options.method import Integration, Scoring, Testing
from fbia_dask.pipeline.records.candidates import read_candidates
from fbia_dask.pipeline.records.coverage import COVERAGE, read_coverage
from fbia_dask.pipeline.records.migration import current_settings, current_summary
from fbia_dask.pipeline.records.outcome import CHUNKS, Outcome
from fbia_dask.pipeline.records.tiles import Tiling
from fbia_dask.store.layout import DIMENSIONS, SCORE_ARRAYS, read_attributes, store_path
from fbia_dask.store.sealed import Arrays, read_bundle

if TYPE_CHECKING:
    import xarray as xr

    from fbia_dask.pipeline.records.criterion import Criterion
    from fbia_dask.pipeline.tasks.scorer import Scorer, TileFiles

_COLUMNS = ("gene_a", "gene_b", "condition", "score", "partial_correlation", "q_value")


@dataclass(frozen=True)
class ConditionInfo:
    name: str
    group: str | None
    time: str
    n: int


class FinishedRun:
    def __init__(self, path: str | os.PathLike[str]) -> None:
        """Refuses a store that is unfinished or damaged."""
        self.path = store_path(path)
        self.attributes = read_attributes(self.path)
        self.outcome = Outcome.of(self.path, self.attributes)
        self.genes = self.outcome.genes
        self.summary = current_summary(self.outcome, self.attributes)
        self.notices = self.outcome.notices
        self.settings: dict[str, Any] = current_settings(self.attributes)
        self.versions: dict[str, str] = self.attributes["versions"]
        self.conditions = tuple(ConditionInfo(**info) for info in self.attributes["conditions"])
        places = [(condition.group, condition.time) for condition in self.conditions]
        self.grid = Grid.of(places, **self.attributes.get("grid", {}))
        self.tiling = Tiling(len(self.genes), self.attributes["tile_size"])
        self.two_sided = self.settings["score"] == "fisher"
        self.edge_columns = _COLUMNS + ("probability",) * (self.settings["test"] == "posterior")

    @property
    def condition_names(self) -> list[str]:
        return [condition.name for condition in self.conditions]

    def delete_with_self(self) -> None:
        """For a temporary store: remove it once nothing refers to this run."""
        weakref.finalize(self, shutil.rmtree, self.path, ignore_errors=True)

    def __deepcopy__(self, memo: object) -> "FinishedRun":
        return self  # it never changes, and a copy would not keep a temporary store alive

    @cached_property
    def coverage(self) -> Coverage:
        """Of every gene of the input. Formats 1 and 2 know only those that were analysed."""
        if COVERAGE in self.outcome.files:
            return read_coverage(read_bundle(self.path, self.outcome.files[COVERAGE][0]))
        genes = self.genes[: len(self.genes) - len(self.settings["nodes"])]
        return Coverage.whole(genes, np.full((len(self.conditions), len(genes)), np.nan))

    @cached_property
    def tested(self) -> np.ndarray:
        """(conditions, genes) where each gene was tested. Elsewhere its pairs have no score."""
        tested = self.coverage.tested[:, self.coverage.analysed]
        nodes = len(self.genes) - tested.shape[1]
        return np.pad(tested, [(0, 0), (0, nodes)], constant_values=True)

    @cached_property
    def _criterion(self) -> "Criterion":
        from fbia_dask.pipeline.records.criterion import Criterion

        return Criterion.from_arrays(read_bundle(self.path, self.outcome.files["criterion"][0]))

    def edge_batches(self, alpha2: float | None = None) -> Iterator[Arrays]:
        """Columns of edges, with genes and conditions as indices, sorted across batches."""
        alpha = Testing(alpha2=self.settings["alpha2"] if alpha2 is None else alpha2).alpha2
        return self._candidates(alpha) if alpha <= self.outcome.kept_level else self._scan(alpha)

    def _candidates(self, alpha: float) -> Iterator[Arrays]:
        return read_candidates(self.path, self.outcome.files["candidates"], alpha)

    @cached_property
    def _tiles(self) -> dict[tuple[int, int], "TileFiles"]:
        from fbia_dask.pipeline.tasks.scorer import tile_files

        files = self.outcome.files
        # An earlier format's scores may not come out the same again, so those are refused on use.
        if self.attributes["fbia_format"] >= 3 and (gone := self.outcome.missing_chunks(self.path)):
            logger.info(f"{len(gone):,} chunk(s) of scores are missing, and are computed on use.")
            files = files | {CHUNKS: list(set(files[CHUNKS]).difference(gone))}
        return tile_files(self.tiling, files)

    @cached_property
    def _scorer(self) -> "Scorer":
        from fbia_dask.method.integration.integrator import Integrator
        from fbia_dask.pipeline.tasks.scorer import Scorer

        gaps = not self.tested.all()
        integrator = Integrator(Integration.pick(self.settings), self.grid, gaps=gaps)
        given = self.outcome.files["prepared"], Scoring.pick(self.settings), integrator
        return Scorer(self.path, self.tiling, *given, self._criterion.model)

    def _scan(self, alpha: float) -> Iterator[Arrays]:
        """Beyond the candidates, go through the tiles again."""
        from fbia_dask.pipeline.tasks.conditions import forget_conditions
        from fbia_dask.pipeline.tasks.edges import find_edges, strips

        try:
            for strip in strips(self.tiling, self._tiles, self._criterion.about_how_many(alpha)):
                yield find_edges(self._scorer, strip, self._criterion, alpha)[0]
        finally:
            forget_conditions()

    def pair(self, a: int, b: int) -> Arrays:
        """The "score", "q_value" and any "probability" of genes a < b, each (conditions,)."""
        tile = self._tiles[a // self.tiling.size, b // self.tiling.size]
        files, criterion = tile.part(range(a, a + 1), range(b, b + 1)), self._criterion
        kinds = {"integrated", criterion.array}
        found = {kind: self._scorer.scores(kind, files).flatten() for kind in kinds}
        q_value = criterion.q_values(found[criterion.array][:, None]).ravel()
        return {"score": found.pop("integrated"), "q_value": q_value, **found}

    def score_histogram(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Bin edges, counts, and the counts that the null expects."""
        fit = self._criterion.integrated_scores(self._scorer.integrator)
        return fit.edges, fit.counts, fit.null_counts

    def scores(self, kind: str) -> "xr.DataArray":
        import dask.array as da
        import xarray as xr

        kinds = [
            name for name in SCORE_ARRAYS if name != "probability" or name in self.edge_columns
        ]
        if kind not in kinds:
            hint = " Run with --test posterior to get it." if kind in SCORE_ARRAYS else ""
            raise InputError(f"This result has no {kind!r}; it has {', '.join(kinds)}.{hint}")
        sides = tuple(len(self.tiling.block(index)) for index in range(self.tiling.n_blocks))
        array = da.map_blocks(
            _SymmetricBlocks(self, kind),
            chunks=((len(self.conditions),), sides, sides),
            meta=np.empty((0, 0, 0), np.float32),
            token=f"read-{kind}",
        )
        labels = [condition.name for condition in self.conditions], self.genes, self.genes
        coordinates = [np.array(axis, dtype=object) for axis in labels]
        return xr.DataArray(
            array, dict(zip(DIMENSIONS, coordinates, strict=True)), DIMENSIONS, kind
        )


class _SymmetricBlocks:
    """Any block of the symmetric array, read or computed again. The diagonal is 0."""

    def __init__(self, run: FinishedRun, kind: str) -> None:
        self._run, self._kind = run, kind  # which also keeps a temporary store alive

    def __dask_tokenize__(self) -> object:
        return str(self._run.path), self._run.attributes["outcome"], self._kind

    def __call__(self, block_id: tuple[int, int, int]) -> np.ndarray:
        run, (_, row, column) = self._run, block_id
        block = run._scorer.scores(self._kind, run._tiles[min(row, column), max(row, column)])
        if row == column:
            block = np.triu(block, 1)
            return block + block.transpose(0, 2, 1)
        return (block if row < column else block.transpose(0, 2, 1)).copy()
