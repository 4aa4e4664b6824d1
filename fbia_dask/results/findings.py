"""The methods of a result that relate it to samples, traits and other studies."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from fbia_dask.options.cleaning import Cleaning
from fbia_dask.options.findings import Describing, Matching, Relating
from fbia_dask.options.modules import Clustering
from fbia_dask.options.reading import Reading
from fbia_dask.options.signature import shows_options
from fbia_dask.results.opened import OpenedRun

if TYPE_CHECKING:
    import pandas as pd

    from fbia_dask.results.modules.gene_sets import GeneSetSource


class Findings(OpenedRun):
    @shows_options(Describing)
    def samples(self, table: str = "samples", **options: Any) -> pd.DataFrame:
        """One row per sample, with its checks.

        Its `flag` is blank, dominant, noisy, mislabelled or replicate. The evidence is in `noise`
        (1 is usual), `variance_share`, `looks_like` and `replicate_of`; `pc1` and `pc2` place it.
        The `table` factors says how much of each condition's leading components (`factor`) is
        `explained` by each `column` of the sheet. Example: `result.samples().query("flag != ''")`.
        """
        from fbia_dask.results.followup.samples import check_samples

        return self._described(check_samples(self._run, options).table(table))

    @shows_options(Relating, Clustering)
    def traits(
        self,
        *,
        by_level: bool = False,
        gene_sets: GeneSetSource | None = None,
        alpha2: float | None = None,
        **options: Any,
    ) -> pd.DataFrame:
        """One row per `module` and `trait`, allowing for conditions, covariates and subjects.

        `effect` is in standard deviations of activity: per standard deviation of a number, or for
        the `level` that stands out against the rest. For survival it is the log hazard ratio.
        `correlation`, `p_value` and `q_value` follow, then the `n` independent samples or subjects,
        the `test`, and the module's `title` from its hubs or `gene_sets`. With `by_level`, each
        level has a row. Example: `result.traits(traits=["er", "grade"], survival="days,died")`.
        """
        from fbia_dask.results.followup.asking import titles_of
        from fbia_dask.results.followup.traits import relate_traits

        found = relate_traits(self._finder, options := options | {"alpha2": alpha2})
        return self._described(found.table(titles_of(self._finder, gene_sets, options), by_level))

    @shows_options(Matching, Reading, Cleaning, Clustering)
    def replicate(
        self,
        data: Any,
        table: str = "modules",
        *,
        gene_sets: GeneSetSource | None = None,
        alpha2: float | None = None,
        **options: Any,
    ) -> pd.DataFrame:
        """Which modules hold in another study. `data` and its options are as for `fit`.

        A `module` has `genes`, of which some are `matched`; its `coherence` here, its
        `other_coherence` there and what `chance` gives; `z`, `p_value`, `q_value`, whether it
        `holds`, and its `title` from its hubs or `gene_sets`. The `table` edges tests each edge,
        and summary has each condition's share that is `replicated`. The other study's outliers,
        library sizes and rare genes are treated as the run's were, unless options say otherwise.
        Example: `result.replicate("cohort2.tsv", "summary")`.
        """
        from fbia_dask.options.declare import refuse_unknown
        from fbia_dask.results.followup.asking import titles_of
        from fbia_dask.results.followup.replication import TABLES, Replication

        refuse_unknown([table], TABLES, "table")
        found = Replication(self._finder, data, options := options | {"alpha2": alpha2})
        return self._described(found.table(table, titles_of(self._finder, gene_sets, options)))
