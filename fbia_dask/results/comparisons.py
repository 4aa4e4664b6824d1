"""The methods of a result that say what differs between conditions."""

from __future__ import annotations

from typing import TYPE_CHECKING

from fbia_dask.options.comparing import Comparing
from fbia_dask.options.docstrings import shares_passages
from fbia_dask.options.execution import Placement
from fbia_dask.options.modules import Clustering
from fbia_dask.options.signature import shows_options
from fbia_dask.results.opened import OpenedRun

if TYPE_CHECKING:
    import pandas as pd
    from distributed import Client

    from fbia_dask.results.modules.gene_sets import GeneSetSource


@shares_passages
class Comparisons(OpenedRun):
    @shows_options(Comparing, Clustering, Placement)
    def diff(
        self,
        a: str | None = None,
        b: str | None = None,
        *,
        gene_sets: GeneSetSource | None = None,
        client: Client | None = None,
        **options: object,
    ) -> pd.DataFrame:
        """Test what differs between two conditions or groups, or among all conditions.

        The option `level` chooses what is tested. The comparison is kept in the store.

        Parameters
        ----------
        a, b
            The two conditions or groups. Without them, side A is the condition that stands out; in
            a `trend` it is the last time, and B the first.
        gene_sets
            The sets that `level="gene-sets"` tests, given as for `enrichment`. With
            `level="genes"`, the table is instead their enrichment among the rewired genes.
        {client}

        Returns
        -------
        pandas.DataFrame
            Every table has a `condition`, a `score`, a `p_value` and a `q_value`. Edges are listed
            only if they differ, while at the other levels everything has a row.

            - edges: `gene_a` and `gene_b`, with `partial_correlation_a` and `partial_correlation_b`
              on the two sides. Their `difference` has the 95% interval `low` to `high`. The
              `change` in A is gained, lost, reversed, stronger or weaker. The genes' mean levels
              are `gene_a_level_a`, `gene_a_level_b`, `gene_b_level_a` and `gene_b_level_b`.
            - genes: the `gene`, its `status` (rewired, or where it is off), its mean `level_a` and
              `level_b`, and its changed `partners`.
            - modules: the columns of `rewiring`.
            - gene-sets: the `gene_set`, its `description` and its number of `genes`, with `change`
              and `status` as in `rewiring`.
            - network: the overall `change`, and the numbers of `edges` and `genes` found.

        Examples
        --------
        >>> result.diff("tumour", "normal")
        >>> result.diff("tumour", "normal", level="genes").query("q_value <= 0.05")
        >>> result.diff("tumour", "normal", level="gene-sets", gene_sets="pathways.gmt")
        >>> result.diff("tumour", "normal", level="network")
        """
        from fbia_dask.results.differences.levels import Differences

        return self._described(Differences(self._finder, a, b, options, gene_sets, client).table())

    @shows_options(Clustering)
    def rewiring(
        self, a: str, b: str, *, alpha2: float | None = None, **options: object
    ) -> pd.DataFrame:
        """Test whether each module's correlations differ between two conditions or groups.

        It is `diff(a, b, level="modules")`, without the pooled rows of two groups.

        Parameters
        ----------
        a, b
            The two conditions or groups. Groups are compared at each time.
        {alpha2}

        Returns
        -------
        pandas.DataFrame
            A row for each `module` and comparison, which `condition` names.

            - `genes`: its number of genes.
            - `coherence_a`, `coherence_b`: its coherence on each side, as in `modules`.
            - `change`: the root mean square difference in correlation, beyond chance.
            - `score`, `p_value`, `q_value`: the permutation test, and its false discovery rate.
            - `status`: whether it is rewired, and where it is off.

        Examples
        --------
        >>> result.rewiring("tumour", "normal")
        """
        from fbia_dask.results.differences.levels import Differences

        options = {"dashboard": "off", **options, "alpha2": alpha2, "level": "modules"}
        return self._described(Differences(self._finder, a, b, options).rewiring())
