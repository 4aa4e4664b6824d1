"""How often each edge returns when the analysis is repeated on subsamples."""

from __future__ import annotations

import contextlib
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Self

import numpy as np

from fbia_dask.errors import InputError, StoreError
from fbia_dask.inputs.dataset import ConditionData, Dataset
from fbia_dask.notices import logger
from fbia_dask.options.declare import refuse_unknown
from fbia_dask.options.execution import Placement
from fbia_dask.options.settings import Settings
from fbia_dask.options.subsampling import Subsampling
from fbia_dask.pipeline.records.digest import digest
from fbia_dask.pipeline.stability.subsamples import HALF, draw, edge_keys, subsample
from fbia_dask.results.tables.expression import lost_measurements, read_conditions
from fbia_dask.results.tables.selection import Selection
from fbia_dask.results.tables.table import Batch, Table
from fbia_dask.store import journal
from fbia_dask.store.journal import Receipt
from fbia_dask.store.layout import stage_folder
from fbia_dask.store.lease import lease
from fbia_dask.store.sealed import Sealed, find_damaged, json_array, json_value, read_bundle

if TYPE_CHECKING:
    from distributed import Client

    from fbia_dask.results.finished import FinishedRun

REVISION = 1
"""Raised whenever a release draws or analyses subsamples otherwise."""
_STAGE = "stability"
_REQUEST = -1
"""The journal's entry for the options that were last completed."""
STABLE = 0.5


class Stability:
    """The subsamples of one result. More of them add to those that its store already has."""

    def __init__(self, run: FinishedRun, options: Subsampling) -> None:
        self.run, self.options = run, options
        self._unsaved: dict[int, np.ndarray] = {}
        """The edges of the subsamples that a read-only store could not take."""
        # Up to format 2, every method's subsamples were keyed as revision 1. If those suffice they
        # are used, but the present method's are never added to them.
        self._folder = self._folder_of(1)
        if run.attributes["fbia_format"] > 2 or self._missing():
            self._folder = self._folder_of(self._revision)

    @property
    def _revision(self) -> int:
        """Of the run's method, as this release computes it."""
        return Settings.pick(self.run.settings).revision

    def _folder_of(self, revision: int) -> str:
        files, draws = self.run.outcome.files, (self.options.fraction, self.options.seed)
        source = files["prepared"], files["candidates"]
        key = digest(REVISION, revision, source, self.run.settings["alpha2"], draws)
        return stage_folder(_STAGE, key)

    @classmethod
    def stored(cls, run: FinishedRun) -> Self | None:
        """The latest that is complete for this result."""
        journals = run.path.glob(f"{stage_folder(_STAGE, '*')}/{journal.JOURNAL}")
        for path in sorted(journals, key=lambda path: -path.stat().st_mtime):
            if receipt := journal.read(path.parent).get(_REQUEST):
                with contextlib.suppress(StoreError):
                    found = cls(run, Subsampling(**json_value(receipt.values()["options"])))
                    if run.path / found._folder == path.parent and not found._missing():
                        return found
        return None

    def _files(self, root: Path | None = None) -> dict[int, Sealed]:
        receipts = journal.read((root or self.run.path) / self._folder)
        return {i: receipts[i].sealed for i in range(self.options.subsamples) if i in receipts}

    def _missing(self) -> list[int]:
        files = self._files()
        damaged = find_damaged(self.run.path, list(files.values()))
        return [i for i in range(self.options.subsamples) if i not in files or files[i] in damaged]

    def _study(self) -> tuple[Dataset, Settings]:
        """The cleaned study, less its covariates' effects, which every subsample removes anew."""
        run, stored = self.run, read_conditions(self.run)
        if run.settings["nodes"]:
            raise InputError(
                "A subsample may lack a level of the discrete --nodes. "
                "Run again with them as --covariates."
            )
        settings = run.settings | {"keep": "edges"}
        if any(map(lost_measurements, stored)):
            settings["hidden_factors"] = 0
            logger.warning(
                "This store keeps expression only after its hidden factors were removed, so "
                "subsamples share that step. Run the study into a new store to repeat it too."
            )
        conditions = tuple(
            ConditionData(
                info.name,
                info.group,
                info.time,
                tuple(c.samples or map(str, range(info.n))),
                c.measured.T.astype(np.float64),
                c.covariate_basis,
                np.empty((info.n, 0), np.int64),
                tuple(c.subjects) if c.subjects else None,
                c.tested if c.has_gaps else None,
            )
            for info, c in zip(run.conditions, stored, strict=True)
        )
        return Dataset(run.genes, (), conditions, run.grid, (), (), {}), Settings.pick(settings)

    def complete(self, placement: Placement, client: Client | None) -> None:
        from fbia_dask.cluster.connect import capacity, preflight, serve_unless_driver
        from fbia_dask.pipeline.analysis import Analysis
        from fbia_dask.pipeline.driver.execute import running
        from fbia_dask.pipeline.driver.placing import place
        from fbia_dask.pipeline.driver.plan import Plan
        from fbia_dask.pipeline.running.workplace import workplace
        from fbia_dask.pipeline.stability.repeats import Repeats

        serve_unless_driver(placement)
        if not (missing := self._missing()):
            return
        (study, settings), options = self._study(), self.options
        for index in missing:  # whatever would be refused, before any work
            draw(study.conditions, options, index)
        preflight(placement)
        if self.run.attributes["method_revision"] != self._revision:
            logger.warning(
                "The method has been corrected since this run, and the subsamples use today's, so "
                "fewer edges may return. Repeat the run with --update to compare like with like."
            )

        def analysis_of(index: int) -> Analysis:
            return Analysis(subsample(study, options, index), settings)

        with workplace(self.run.path, placement, self._folder) as root:
            plan = Plan(analysis_of(missing[0]), capacity(placement, client), root)
            plan.require_fit()
            if client is None:
                plan, placement = place(plan, placement, len(missing))
            # Only its own folder is held, so that comparisons can go on meanwhile.
            with lease(root, self._folder) as writer, running(placement, client, writer) as runner:
                Repeats(writer, self._folder, analysis_of).run(
                    runner, missing, options.subsamples, plan
                )
                request = Receipt.of(None, {"options": json_array(vars(options))})
                journal.append(root / self._folder, [(_REQUEST, request)])
            if root != self.run.path:
                self._unsaved = {
                    i: read_bundle(root, f)["keys"] for i, f in self._files(root).items()
                }

    def _keys(self, batch: Batch) -> np.ndarray:
        return edge_keys(batch, len(self.run.genes), len(self.run.conditions))

    def tally(self) -> Tally:
        edges = np.concatenate([self._keys(batch) for batch in Selection(self.run).batches()])
        returns, called, repeated = np.zeros(len(edges)), 0, 0
        before = edges[:0]
        files = self._files()
        for index in range(self.options.subsamples):
            if (keys := self._unsaved.get(index)) is None:
                keys = read_bundle(self.run.path, files[index])["keys"]
            returns += np.isin(edges, keys, assume_unique=True)
            if index % 2 and self.options.fraction == HALF:
                called += len(keys) + len(before)
                repeated += 2 * len(np.intersect1d(keys, before, assume_unique=True))
            before = keys
        shares = (returns / self.options.subsamples).astype(np.float32)
        return Tally(self, edges, shares, repeated / called if called else None)


class Tally:
    def __init__(
        self, source: Stability, keys: np.ndarray, shares: np.ndarray, replication: float | None
    ) -> None:
        self._source, self._keys, self._shares = source, keys, shares
        self.replication = replication
        """Of the edges that a half calls, the share that the other half calls too."""

    def of(self, batch: Batch) -> np.ndarray:
        """(rows,) shares of the subsamples; NaN for what is no edge at the run's level."""
        keys = self._source._keys(batch)
        at = np.searchsorted(self._keys, keys)
        found = np.append(self._keys, -1)[at] == keys
        return np.where(found, np.append(self._shares, self._shares.dtype.type(0))[at], np.nan)

    def __str__(self) -> str:
        options = self._source.options
        if not len(self._keys):
            return "The result has no edge that could return."
        text = (
            f"{np.mean(self._shares >= STABLE):.0%} of the {len(self._keys):,} edges return in at "
            f"least half of {options.subsamples} subsamples of {options.fraction:.0%}."
        )
        if self.replication is not None:
            text += f" Of the edges that one half calls, the other calls {self.replication:.0%}."
        return text + " Fewer samples find fewer edges, so an unstable edge may be weak but true."


def stability_table(
    selection: Selection, *, client: Client | None = None, **options: object
) -> Table:
    """The selected edges, with the share of subsamples that call each."""
    refuse_unknown(options, Subsampling.names() + Placement.names())
    stability = Stability(selection.run, Subsampling.pick(options))
    stability.complete(Placement.pick(options), client)
    tally, table = stability.tally(), selection.table()
    logger.info(str(tally))
    batches = (batch | {"stability": tally.of(batch)} for batch in table.batches)
    return replace(table, columns=(*table.columns, "stability"), batches=batches)
