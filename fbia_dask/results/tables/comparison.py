"""Comparing two conditions or two groups of a finished run, and keeping the answer in its store."""

from __future__ import annotations

import contextlib
import os
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from fbia_dask.errors import InputError, StoreError
from fbia_dask.method.testing.fdr import WIDE_BULK
from fbia_dask.notices import logger
from fbia_dask.options.comparing import Comparing
from fbia_dask.options.declare import refuse_unknown
from fbia_dask.options.execution import Placement
from fbia_dask.pipeline.driver.comparison import compare
from fbia_dask.pipeline.records.outcome import CHOLESKY
from fbia_dask.pipeline.tasks.compare import Contrast
from fbia_dask.results.tables.table import Table
from fbia_dask.store import journal
from fbia_dask.store.journal import Receipt
from fbia_dask.store.layout import PRIVATE, stage_folder
from fbia_dask.store.lease import lease
from fbia_dask.store.sealed import Arrays, json_array, json_value, read_bundle

if TYPE_CHECKING:
    import pandas as pd
    from distributed import Client

    from fbia_dask.results.finished import FinishedRun

POOLED = "pooled"
_STAGE = "diff-table"


class Comparison:
    """Two names, checked on construction."""

    def __init__(self, run: FinishedRun, a: object, b: object) -> None:
        self.run, self.a, self.b = run, str(a), str(b)
        if run.settings["nodes"]:
            raise InputError(
                "Discrete --nodes have no partial correlation to compare. "
                "Run again with them as --covariates."
            )
        first, second, self.labels = self._resolve()
        files = run.outcome.files
        times = tuple(zip(first, second, strict=True))
        self._contrast = Contrast(run.path, run.tiling, tuple(files["prepared"]), times)
        self.folder = stage_folder(_STAGE, self._contrast.key(files[CHOLESKY]))

    def _resolve(self) -> tuple[list[int], list[int], list[str]]:
        """Each side's conditions, and a label for each layer."""
        conditions, sides = self.run.conditions, (self.a, self.b)
        names = [condition.name for condition in conditions]
        groups = {condition.group for condition in conditions if condition.group is not None}
        if len(names) == 1:
            raise InputError(f"This result has only the condition {names[0]}. Run with two.")
        refuse_unknown(sides, [*names, *groups], "condition or group" if groups else "condition")
        if self.a == self.b:
            raise InputError(f"Both sides are {self.a}. Name two different conditions or groups.")
        if self.a in names and self.b in names:
            return [names.index(self.a)], [names.index(self.b)], [f"{self.a} vs {self.b}"]
        if not groups.issuperset(sides):
            raise InputError(
                f"One of {self.a} and {self.b} is a group and the other a condition. "
                "Name two groups or two conditions."
            )
        first, second = ([k for k, c in enumerate(conditions) if c.group == s] for s in sides)
        labels = [conditions[k].time for k in first]
        if len(labels) > 1:
            labels.append(f"{POOLED} times" if POOLED in labels else POOLED)
        return first, second, labels

    def table(self, *, client: Client | None = None, **options: Any) -> Table:
        """Compute the comparison, unless the store already has it at this level."""
        refuse_unknown(options, Comparing.names() + Placement.names())
        alpha, placement = Comparing.pick(options).alpha, Placement.pick(options)
        found = self.stored()
        if found is None or found["alpha"] != alpha:
            found = self._compute(alpha, placement, client)
        self._remark(found["scales"])
        return self.as_table(found)

    def stored(self) -> Arrays | None:
        receipt = journal.read(self.run.path / self.folder).get(0)
        with contextlib.suppress(StoreError):  # a damaged table is computed again
            return read_bundle(self.run.path, receipt.sealed) if receipt else None
        return None

    def as_table(self, found: Arrays) -> Table:
        columns = {name: found[name] for name in found if name not in ("alpha", "scales")}
        labels = {"gene_a": self.run.genes, "gene_b": self.run.genes, "condition": self.labels}
        return Table(tuple(columns), labels, [columns])

    def _compute(self, alpha: float, placement: Placement, client: Client | None) -> Arrays:
        from fbia_dask.cluster.connect import preflight, serve_unless_driver
        from fbia_dask.pipeline.driver.execute import running

        serve_unless_driver(placement)
        preflight(placement)
        cholesky = self.run.outcome.files[CHOLESKY]
        with _workplace(self.run.path, placement) as root, lease(root) as writer:
            with running(placement, client, writer) as runner:
                columns, scales = compare(runner, writer, self._contrast, cholesky, alpha)
            found = columns | {"alpha": np.array(alpha), "scales": scales}
            file = writer.write_bundle(f"{self.folder}/table.bin", found)
            receipt = Receipt.of(file, {"names": json_array([self.a, self.b])})
            journal.append(root / self.folder, [(0, receipt)])
        return found

    def _remark(self, scales: np.ndarray) -> None:
        first, second = (self.run.conditions[k] for k in self._contrast.times[0])
        if self.run.settings["subject"]:
            if shared := self._contrast.shared_subjects():
                logger.info(f"The test is paired: {shared:,} subjects are on both sides.")
        elif first.group == second.group and self.run.settings["prior"] == "temporal":
            logger.info(
                f"The test assumes that {self.a} and {self.b} hold different subjects. "
                "If the same ones recur, a run with --subject finds more differences."
            )
        if scales.max() > WIDE_BULK:
            logger.info(
                f"The bulk of the scores has scale {scales.max():.2f} in "
                f"{self.labels[scales.argmax()]}, so a pair must stand out from that. Recurring "
                "subjects, batches and differences in most pairs all widen it."
            )


@contextlib.contextmanager
def _workplace(store: Path, placement: Placement) -> Iterator[Path]:
    """The store itself, or a temporary folder if it is read-only."""
    if os.access(store / PRIVATE, os.W_OK):
        yield store
        return
    logger.info(f"{store} is read-only, so this comparison is not kept for resuming or the report.")
    # Workers on other hosts are more likely to share the working directory than the system's.
    shared = (placement.cluster or placement.scheduler or placement.scheduler_file) and os.access(
        ".", os.W_OK
    )
    with tempfile.TemporaryDirectory(
        prefix="fbia-diff-", dir=Path.cwd() if shared else None, ignore_cleanup_errors=True
    ) as folder:
        yield Path(folder)


def differential_edges(
    run: FinishedRun,
    a: str,
    b: str,
    *,
    alpha: float = 0.05,
    client: Client | None = None,
    **placement: Any,
) -> pd.DataFrame:
    """The pairs that differ at FDR `alpha`, strongest first."""
    return Comparison(run, a, b).table(alpha=alpha, client=client, **placement).frame()


def stored_comparisons(run: FinishedRun) -> list[tuple[str, str, pd.DataFrame]]:
    """Those made of the current result, each at the level last asked for."""
    comparisons = []
    for folder in run.path.glob(stage_folder(_STAGE, "*")):
        for receipt in journal.read(folder).values():
            with contextlib.suppress(InputError):  # of an earlier design
                comparison = Comparison(run, *json_value(receipt.values()["names"]))
                if run.path / comparison.folder == folder and (found := comparison.stored()):
                    table = comparison.as_table(found).frame()
                    comparisons.append((comparison.a, comparison.b, table))
    return sorted(comparisons, key=lambda each: each[:2])
