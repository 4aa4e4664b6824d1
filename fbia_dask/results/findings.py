"""The methods of a result that relate it to samples, traits and other studies."""

from __future__ import annotations

from typing import TYPE_CHECKING

from fbia_dask.options.cleaning import Cleaning
from fbia_dask.options.docstrings import shares_passages
from fbia_dask.options.findings import Describing, Matching, Relating
from fbia_dask.options.modules import Clustering
from fbia_dask.options.reading import Reading
from fbia_dask.options.signature import shows_options
from fbia_dask.results.opened import OpenedRun

if TYPE_CHECKING:
    import pandas as pd

    from fbia_dask.inputs.study import Study
    from fbia_dask.options.arguments import Expressions
    from fbia_dask.results.modules.gene_sets import GeneSetSource


@shares_passages
class Findings(OpenedRun):
    @shows_options(Describing)
    def samples(self, table: str = "samples", **options: object) -> pd.DataFrame:
        """Check the samples for noise, mix-ups, replicates and batches.

        Parameters
        ----------
        table
            `"samples"`, or `"factors"` for the sheet's columns that hidden factors follow.

        Returns
        -------
        pandas.DataFrame
            The table of samples has a row for each `sample`, with its `condition`.

            - `flag`: blank, dominant, noisy, mislabelled or replicate.
            - `noise`: what the other samples cannot explain of it. 1 is usual.
            - `variance_share`: its share of its condition's variance.
            - `looks_like`, `replicate_of`: another condition or sample that it resembles.
            - `pc1`, `pc2`: its place on the first two principal components.

            The table of factors has a row for each `condition`, leading component (`factor`) and
            `column` of the sheet. It gives the component's `variance_share`, the part of it that is
            `explained` by the column, and a `p_value`.

        Examples
        --------
        >>> result.samples().query("flag != ''")
        >>> result.samples("factors")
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
        **options: object,
    ) -> pd.DataFrame:
        """Test each module's activity against traits, the condition or survival.

        Conditions, covariates and subjects are allowed for.

        Parameters
        ----------
        by_level
            Give each level of a trait its own row.
        {gene_sets}
        {alpha2}

        Returns
        -------
        pandas.DataFrame
            A row for each `module` and `trait`.

            - `effect`: in standard deviations of activity, for one standard deviation of a number,
              or for the `level` that stands out against the rest. For survival it is the log hazard
              ratio.
            - `correlation`: the partial correlation of the activity and the trait.
            - `p_value`, `q_value`: the test, and its false discovery rate within the trait.
            - `n`, `test`: the number of independent samples or subjects, and how they were
              compared.
            - `title`: the module's name, from its hubs or `gene_sets`.

        Examples
        --------
        >>> result.traits(traits=["age", "grade"], survival="days,died")
        """
        from fbia_dask.results.followup.asking import titles_of
        from fbia_dask.results.followup.traits import relate_traits

        found = relate_traits(self._finder, options := options | {"alpha2": alpha2})
        return self._described(found.table(titles_of(self._finder, gene_sets, options), by_level))

    @shows_options(Matching, Reading, Cleaning, Clustering)
    def replicate(
        self,
        data: Study | Expressions,
        table: str = "modules",
        *,
        gene_sets: GeneSetSource | None = None,
        alpha2: float | None = None,
        **options: object,
    ) -> pd.DataFrame:
        """Test which modules and edges hold in another study.

        Its outliers, library sizes and rare genes are treated as the run's were, unless options say
        otherwise.

        Parameters
        ----------
        data
            The other study, given as for `fit`.
        table
            `"modules"`, `"edges"` or `"summary"`.
        {gene_sets}
        {alpha2}

        Returns
        -------
        pandas.DataFrame
            One of three tables.

            - modules: a row for each `module`, with its `title`, its number of `genes` and how many
              are `matched`. Its `coherence` here stands beside its `other_coherence` there and what
              `chance` gives. `z`, `p_value` and `q_value` say whether it `holds`.
            - edges: a row for each `gene_a`, `gene_b` and `condition`, with the
              `partial_correlation` here and the `other_partial_correlation` there. `p_value` and
              `q_value` say whether it `holds`.
            - summary: a row for each `condition`, with its `edges`, how many join `matched` genes,
              and how many of those were `tested`. Then come the shares that have the `same_sign`,
              that are `replicated`, and that would be by `chance`.

        Examples
        --------
        >>> result.replicate("cohort2.tsv")
        >>> result.replicate("cohort2.tsv", "edges")
        >>> result.replicate("cohort2.tsv", "summary")
        """
        from fbia_dask.options.declare import refuse_unknown
        from fbia_dask.results.followup.asking import titles_of
        from fbia_dask.results.followup.replication import TABLES, Replication

        refuse_unknown([table], TABLES, "table")
        found = Replication(self._finder, data, options := options | {"alpha2": alpha2})
        return self._described(found.table(table, titles_of(self._finder, gene_sets, options)))
