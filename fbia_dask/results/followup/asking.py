"""What the questions about modules share: their options, the modules' titles, and q-values."""

from collections.abc import Mapping

import numpy as np

from fbia_dask.method.modules.significance import q_values
from fbia_dask.options.declare import Options, refuse_unknown
from fbia_dask.options.modules import Clustering
from fbia_dask.results.modules.finder import ModuleFinder
from fbia_dask.results.modules.gene_sets import GeneSetSource
from fbia_dask.results.modules.listing import module_titles

SIGNIFICANT = 0.05
OF_MODULES = ("alpha2", *Clustering.names())


def module_options(options: Mapping[str, object], *others: type[Options]) -> dict[str, object]:
    """Those that choose the modules. The rest must belong to the `others`."""
    refuse_unknown(options, [*OF_MODULES, *(name for group in others for name in group.names())])
    return {name: options[name] for name in OF_MODULES if name in options}


def titles_of(
    finder: ModuleFinder, gene_sets: GeneSetSource | None, options: Mapping[str, object]
) -> list[str]:
    chosen = {name: options[name] for name in OF_MODULES if name in options}
    enrichment = None if gene_sets is None else finder.enrichment(gene_sets, chosen)
    return module_titles(finder.modules(chosen), enrichment)


def known_q_values(p: np.ndarray) -> np.ndarray:
    """Benjamini–Hochberg over the tests that were made."""
    q, made = np.full(p.shape, np.nan), ~np.isnan(p)
    q[made] = q_values(p[made])
    return q
