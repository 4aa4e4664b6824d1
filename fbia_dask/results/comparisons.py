"""The methods of a result that say what differs between conditions."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from fbia_dask.options.execution import Placement
from fbia_dask.options.modules import Clustering
from fbia_dask.options.signature import shows_options
from fbia_dask.results.opened import OpenedRun

if TYPE_CHECKING:
    import pandas as pd
    from distributed import Client


class Comparisons(OpenedRun):
    @shows_options(Placement)
    def diff(
        self, a: str, b: str, *, alpha: float = 0.05, client: Client | None = None, **placement: Any
    ) -> pd.DataFrame:
        """Pairs whose partial correlation differs between two conditions or two groups.

        `alpha` is the false discovery rate. The other options say where to run.
        """
        from fbia_dask.results.tables.comparison import Comparison

        return self._described(
            Comparison(self._run, a, b).table(alpha=alpha, client=client, **placement)
        )

    @shows_options(Clustering)
    def rewiring(
        self, a: str, b: str, *, alpha2: float | None = None, **options: Any
    ) -> pd.DataFrame:
        """Each module's test of other correlations in `a` than in `b`: conditions or groups."""
        return self._described(self._finder.rewiring(a, b, options | {"alpha2": alpha2}))
