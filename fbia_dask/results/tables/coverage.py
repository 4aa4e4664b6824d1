"""The table of where each gene of the input was tested, and why not elsewhere."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from fbia_dask.notices import logger
from fbia_dask.pipeline.records.coverage import COVERAGE
from fbia_dask.results.naming.gene_names import GeneNames, Names
from fbia_dask.results.tables.expression import read_conditions
from fbia_dask.results.tables.selection import Selection
from fbia_dask.results.tables.table import Table, condition_table, described

if TYPE_CHECKING:
    from fbia_dask.results.finished import FinishedRun


def coverage_table(
    run: FinishedRun, names: GeneNames, conditions: Names | None, genes: Names | None
) -> Table:
    """As users get it. Its genes are the input's, so it has their labels already."""
    coverage, chosen = run.coverage, Selection(run, conditions=conditions).conditions
    names, levels = GeneNames(coverage.genes, names.every_label), coverage.levels
    if COVERAGE not in run.outcome.files:
        logger.warning(
            "This store lists only the genes that were analysed. For the others and their "
            "reasons, repeat the run with --update."
        )
        if stored := [c.levels[0] for c in read_conditions(run) if c.levels is not None]:
            levels = np.array(stored, np.float32)
    wanted = range(len(coverage.genes)) if genes is None else names.resolve(genes)
    gene, condition = (axis.ravel() for axis in np.meshgrid(wanted, chosen, indexing="ij"))
    rows = {
        "gene": gene,
        "condition": condition,
        "tested": coverage.tested[condition, gene].astype(np.int8),
        "reason": coverage.codes[condition, gene],
        "level": levels[condition, gene],
    }
    table = condition_table(run, tuple(rows), [rows], gene=coverage.genes, reason=coverage.reasons)
    return described(table, run, names)
