"""Computing the evidence on a question, and keeping it in the run's store."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from fbia_dask.errors import InputError, StoreError
from fbia_dask.options.execution import Placement
from fbia_dask.pipeline.driver.comparison import Stages, compare_pairs, compare_sets
from fbia_dask.pipeline.records.digest import digest
from fbia_dask.pipeline.records.outcome import CHOLESKY
from fbia_dask.pipeline.records.soundness import Bounds
from fbia_dask.pipeline.tasks.compare.design import Design, Source
from fbia_dask.pipeline.tasks.compare.stack import genes_on
from fbia_dask.pipeline.tasks.conditions import Condition
from fbia_dask.results.differences.question import ask
from fbia_dask.results.tables.expression import lost_measurements
from fbia_dask.store import journal
from fbia_dask.store.journal import Receipt
from fbia_dask.store.layout import stage_folder
from fbia_dask.store.lease import lease
from fbia_dask.store.sealed import Arrays, json_array, json_value, read_bundle

if TYPE_CHECKING:
    from distributed import Client

    from fbia_dask.results.finished import FinishedRun

Asked = tuple[str | None, str | None, bool]
"""A, B, and whether it is about the trend."""
_STAGE = "diff-table"


class Comparison:
    """A question, checked on construction. Its evidence is computed once, when first needed."""

    def __init__(
        self,
        run: FinishedRun,
        asked: Asked,
        seed: int = 0,
        placement: Placement | None = None,
        client: Client | None = None,
    ) -> None:
        self.run, self.asked, self.question = run, asked, ask(run, *asked)
        self._placement, self._client = placement or Placement(dashboard="off"), client
        self._design = Design(self.question.contrasts, self.question.cells, seed)
        chosen, files, steps = self.question.conditions, run.outcome.files, run.summary["transform"]
        prepared, counts, unranked = (
            tuple(files[role][k] for k in chosen if files.get(role))
            for role in ("prepared", "counts", "unranked")
        )
        ranked = "nonparanormal" in steps
        logged = bool({"log", "log-cpm", "umi"}.intersection(steps)) and not ranked
        self._source = Source(run.path, chosen, prepared, counts, unranked, ranked, logged)

    @cached_property
    def conditions(self) -> list[Condition]:
        return [Condition(read_bundle(self.run.path, file)) for file in self._source.prepared]

    @cached_property
    def on(self) -> np.ndarray:
        """(conditions, genes) where each gene is tested and not switched off."""
        return genes_on(self.conditions, self._source.has_abundances)

    @cached_property
    def levels(self) -> np.ndarray:
        """(conditions, genes) means after the transform, or NaN if the store lacks them."""
        coverage = self.run.coverage
        levels = coverage.levels[list(self.question.conditions)][:, coverage.analysed]
        own = [c.levels[0] for c in self.conditions if c.levels is not None]
        return np.array(own) if own and np.isnan(levels).all() else levels

    @property
    def evens_depth(self) -> bool:
        return bool(self._source.counts)

    @cached_property
    def pairs(self) -> Arrays:
        """As `compare_pairs` gives it."""
        adjusted = any(map(lost_measurements, self.conditions))
        factors = 0 if adjusted else self.run.settings["hidden_factors"]
        given = self._design, factors, self.run.outcome.files[CHOLESKY]
        return self._kept(digest(given[1:]), lambda stages: compare_pairs(stages, *given))

    def sets(self, members: Sequence[np.ndarray]) -> Arrays:
        """As `compare_sets` gives it."""
        if any(map(lost_measurements, self.conditions)):
            raise InputError(
                "This store of format 1 keeps only adjusted expression, in which a smaller "
                "condition would pass for a rewired one. Run the study into a new store."
            )
        if not members:
            nothing = np.empty((len(self.question.contrasts), 0))
            return dict.fromkeys(("scores", "changes", "p"), nothing) | {
                "standouts": np.empty(0, int)
            }
        members = [np.sort(genes) for genes in members]
        return self._kept(
            digest(*members), lambda stages: compare_sets(stages, self._design, members)
        )

    def _kept(self, key: str, compute: Callable[[Stages], Arrays]) -> Arrays:
        from fbia_dask.cluster.connect import preflight, serve_unless_driver

        serve_unless_driver(self._placement)  # also if the answer is stored: one rank goes on
        folder = stage_folder(_STAGE, digest(self._source.key, self._design.key, key))
        if receipt := journal.read(self.run.path / folder).get(0):
            with contextlib.suppress(StoreError):  # a damaged table is computed again
                bounds = Bounds(self.run.tiling, len(self._source.conditions))
                return read_bundle(self.run.path, bounds.vetted(receipt.sealed, 0))

        from fbia_dask.pipeline.driver.execute import running
        from fbia_dask.pipeline.running.workplace import workplace

        preflight(self._placement)
        with workplace(self.run.path, self._placement) as root, lease(root) as writer:
            with running(self._placement, self._client, writer) as runner:
                found = compute(Stages(runner, writer, self.run.tiling, self._source))
            file = writer.write_bundle(f"{folder}/table.bin", found)
            journal.append(
                root / folder, [(0, Receipt.of(file, {"names": json_array(self.asked)}))]
            )
        return found


def asked_before(run: FinishedRun) -> list[Asked]:
    """The questions that the store has answers to, also those of earlier releases."""
    asked = set()
    for folder in run.path.glob(stage_folder(_STAGE, "*")):
        for receipt in journal.read(folder).values():
            a, b, *trend = json_value(receipt.values()["names"])
            with contextlib.suppress(InputError):  # of an earlier design
                ask(run, a, b, any(trend))
                asked.add((a, b, any(trend)))
    return sorted(asked, key=lambda each: (each[0] or "", each[1] or "", each[2]))
