"""The selected edges as matrices, and the modules, in an AnnData object."""

from __future__ import annotations

import json
from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np

from fbia_dask.errors import InputError
from fbia_dask.inputs.names import kept_apart
from fbia_dask.notices import logger
from fbia_dask.results.export.graphs import to_sparse
from fbia_dask.results.tables.selection import Selection

if TYPE_CHECKING:
    import pandas as pd
    from anndata import AnnData

    from fbia_dask.results.modules.partition import Modules

MODULE, ACTIVITY = "fbia_module", "fbia_activity"


def _positions_among(names: Iterable[object], genes: tuple[str, ...]) -> np.ndarray:
    places = {name: at for at, name in enumerate(kept_apart(list(map(str, names))))}
    return np.array([places.get(gene, -1) for gene in genes])


def _positions_in(adata: AnnData, genes: tuple[str, ...]) -> np.ndarray:
    """Where each gene is among the variables, or -1."""
    positions = _positions_among(adata.var_names, genes)
    if (positions < 0).all():  # --gene-column names genes from a column of var
        others = (_positions_among(adata.var[column], genes) for column in adata.var)
        positions = max([positions, *others], key=lambda found: int((found >= 0).sum()))
    elif not adata.var_names.is_unique:
        raise InputError(
            "The AnnData object repeats variable names, so edges cannot be placed. "
            "Call its var_names_make_unique() before fitting."
        )
    absent = [gene for gene, position in zip(genes, positions, strict=True) if position < 0]
    if len(absent) == len(genes):
        raise InputError(
            f"None of the result's genes, such as {genes[0]!r}, is among the var_names of the "
            "AnnData object. Pass the object that was fitted, or none to get a new one."
        )
    if absent:
        logger.warning(
            f"{len(absent):,} of the result's genes, such as {absent[0]!r}, are not among the "
            "var_names. Their edges are left out."
        )
    return positions


def _samples(modules: Modules) -> pd.DataFrame:
    """Each sample's `condition`, in the order of the activity. Format 1 only numbers them."""
    import pandas as pd

    names, conditions = [], []
    for name, stored in zip(modules.run.condition_names, modules.graph.conditions, strict=True):
        own = stored.samples or [f"{name}#{i + 1}" for i in range(stored.vectors.shape[1])]
        names += own
        conditions += [name] * len(own)
    return pd.DataFrame({"condition": conditions}, names)


def _add_activity(adata: AnnData, modules: Modules, rows: np.ndarray) -> None:
    """`rows` are each observation's place among the run's samples, or -1."""
    import pandas as pd

    adata.obsm.pop(ACTIVITY, None)  # another result's would not go with these modules
    if not len(modules):
        return
    if (absent := int((rows < 0).sum())) == len(rows):
        logger.warning(
            "No obs_name stands for one sample of the run, so the modules' activity is left out. "
            'modules("activity") lists it.'
        )
        return
    if absent:
        logger.info(f"{absent:,} of {len(rows):,} observations were not analysed, and have NaN.")
    values = np.where(rows >= 0, np.hstack(modules.activity)[:, rows], np.nan).astype(np.float32)
    adata.obsm[ACTIVITY] = pd.DataFrame(values.T, adata.obs_names, modules.names)


def to_anndata(
    selection: Selection, modules: Modules, adata: AnnData | None, values: str
) -> AnnData:
    """Put each condition's matrix in `varp`, in the order of the object's own variables.

    `uns["fbia"]` says, under the same keys, what each holds, and `var[KEY + "_tested"]` which
    genes the condition tested.
    """
    import pandas as pd
    from scipy.sparse import csr_matrix

    genes, samples = selection.run.genes, _samples(modules)
    if adata is None:
        try:
            from anndata import AnnData
        except ImportError:
            raise InputError("This needs anndata: pip install 'fbia-dask[anndata]'.") from None
        obs = samples.set_axis(kept_apart(list(samples.index)))
        adata, rows = AnnData(obs=obs, var=pd.DataFrame(index=list(genes))), np.arange(len(obs))
    else:  # a name that several conditions use stands for none
        places = pd.Series(range(len(samples)), samples.index)[~samples.index.duplicated(False)]
        rows = places.reindex(adata.obs_names, fill_value=-1).to_numpy()
    positions = _positions_in(adata, genes)
    present = np.flatnonzero(positions >= 0)
    matrices = to_sparse(selection, values)
    keys = {name: "fbia_" + name.replace("/", "_") for name in matrices}  # "/" nests in HDF5
    if len(set(keys.values())) < len(keys):
        raise InputError("Two conditions differ only by '/' and '_'. Choose one with conditions=.")
    records, replaced = dict(adata.uns.get("fbia", {})), []
    for k, (name, matrix) in zip(selection.conditions, matrices.items(), strict=True):
        kept = matrix[present][:, present].tocoo()
        ends = positions[present[kept.row]], positions[present[kept.col]]
        key, placed = keys[name], csr_matrix((kept.data, ends), shape=(adata.n_vars,) * 2)
        if key in adata.varp and (csr_matrix(adata.varp[key]) != placed).nnz:
            replaced.append(f"{key!r} ({records.get(key, {}).get('values', 'of unknown origin')})")
        adata.varp[key], records[key] = placed, _record(selection, k, values)
        tested = positions[selection.run.tested[k]]
        adata.var[f"{key}_tested"] = np.isin(np.arange(adata.n_vars), tested)
    adata.uns["fbia"] = records
    codes = np.full(adata.n_vars, -1)
    codes[positions[present]] = modules.of_gene[present]
    adata.var[MODULE] = pd.Categorical.from_codes(codes, modules.names)
    _add_activity(adata, modules, rows)
    if replaced:
        logger.warning(
            f"Replaced other values in varp: {', '.join(replaced)}. To keep such matrices, copy "
            "them to other keys first."
        )
    return adata


def _record(selection: Selection, k: int, values: str) -> dict[str, object]:
    """What one matrix holds, in types that h5ad can store."""
    run = selection.run
    record = {
        "condition": run.conditions[k].name,
        "values": values,
        "network": run.summary.get("network", "direct"),
        "alpha2": selection.level,
        "tested_genes": int(run.tested[k].sum()),
        "transform": ",".join(run.summary["transform"]) or "none",
        "settings": json.dumps(run.settings),
        "version": run.versions["fbia-dask"],
    }
    if (loci := selection.names.loci) and loci.least:
        record["min_distance"] = loci.least
    if selection.top is not None:
        record["top"] = selection.top
    if selection.genes is not None:
        record["genes"] = [run.genes[at] for at in selection.genes]
    return record
