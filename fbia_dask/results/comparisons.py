"""The methods of a result that say what differs between conditions."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from fbia_dask.options.comparing import Comparing
from fbia_dask.options.execution import Placement
from fbia_dask.options.modules import Clustering
from fbia_dask.options.signature import shows_options
from fbia_dask.results.opened import OpenedRun

if TYPE_CHECKING:
    import pandas as pd
    from distributed import Client

    from fbia_dask.results.modules.gene_sets import GeneSetSource


class Comparisons(OpenedRun):
    @shows_options(Comparing, Clustering, Placement)
    def diff(
        self,
        a: str | None = None,
        b: str | None = None,
        *,
        gene_sets: GeneSetSource | None = None,
        client: Client | None = None,
        **options: Any,
    ) -> pd.DataFrame:
        """What differs in `a` against `b`, two conditions or groups; without them, anywhere.

        Edges are listed if they differ: `gene_a`, `gene_b`, `condition`, `partial_correlation_a`
        and `_b`, `score`, `q_value`, `change` (gained, lost, reversed, stronger or weaker in `a`),
        `difference` with `low` and `high`, the genes' levels on both sides, and `p_value`.
        At the other levels every unit has a row with `score`, `p_value` and `q_value`; genes also
        have `status`, `level_a`, `level_b` and their changed `partners`.

        The level gene-sets needs `gene_sets`. With the level genes, they give the enrichment of
        the rewired genes instead. `client` is a Dask client to run on.

            result.diff("tumour", "normal", level="genes").query("q_value <= 0.05")
        """
        from fbia_dask.results.differences.levels import Differences

        return self._described(Differences(self._finder, a, b, options, gene_sets, client).table())

    @shows_options(Clustering)
    def rewiring(
        self, a: str, b: str, *, alpha2: float | None = None, **options: Any
    ) -> pd.DataFrame:
        """Each module's test of other correlations in `a` than in `b`: conditions or groups.

        It is `diff(a, b, level="modules")`, without the pooled rows of two groups. The columns are
        `module`, `condition`, `genes`, `coherence_a`, `coherence_b`, `change`, `p_value`,
        `q_value`, `score` and `status`.
        """
        from fbia_dask.results.differences.levels import Differences

        options = {"dashboard": "off", **options, "alpha2": alpha2, "level": "modules"}
        return self._described(Differences(self._finder, a, b, options).rewiring())
