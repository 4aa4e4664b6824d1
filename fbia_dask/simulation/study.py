"""A simulated study, in memory and as files."""

import dataclasses
import json
import os
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import csv
from scipy import sparse

from fbia_dask.errors import InputError
from fbia_dask.options.simulation import Design

_RECORD = "simulation.json"
_RECORD_KEY = "fbia_simulation"
_DECIMALS = 4


@dataclasses.dataclass(frozen=True, repr=False)
class Simulation:
    """A simulated study with its true networks, as `simulate` returns it.

    Its `data` can be passed to `fit`, and its `design` holds the arguments that made it.

    Examples
    --------
    >>> simulation = fbia_dask.simulate(p=50)
    >>> dict(zip(simulation.conditions, simulation.data))
    """

    design: Design
    data: list[np.ndarray]
    """One (n, p) array per condition. With groups, those of the first group come first."""
    genes: tuple[str, ...]
    samples: pd.DataFrame
    """The sample sheet, with rows in the order of the stacked `data`."""
    truth: list[sparse.csr_array]
    """Per condition, the partial correlations of the true edges; upper-triangular (p, p)."""
    differential: tuple[str, ...]
    """Genes whose mean differs between groups."""

    def __repr__(self) -> str:
        return f"<Simulation of {self.design}>"

    @property
    def conditions(self) -> tuple[str, ...]:
        """The conditions' names, as a result would give them."""
        labels = self.samples["condition"]
        if "group" in self.samples:
            labels = self.samples["group"] + ":" + labels
        return tuple(labels.unique())

    def truth_pairs(self) -> np.ndarray:
        """Mark the true edges among all pairs of genes, which must be few enough to list.

        Returns
        -------
        numpy.ndarray
            Booleans, with a column for each condition and a row for each pair, in the order of
            `numpy.triu_indices(p, 1)`.

        Examples
        --------
        >>> fbia_dask.simulate(p=50).truth_pairs().sum(axis=0)
        """
        upper = np.triu_indices(len(self.genes), 1)
        return np.column_stack([(network != 0).toarray()[upper] for network in self.truth])

    def truth_table(self) -> pd.DataFrame:
        """List the true edges.

        Returns
        -------
        pandas.DataFrame
            A row for each edge and condition: `gene_a`, `gene_b`, `condition` and the true
            `partial_correlation`.

        Examples
        --------
        >>> fbia_dask.simulate(p=50).truth_table()
        """
        genes = np.array(self.genes, object)
        networks = [network.tocoo() for network in self.truth]
        return pd.DataFrame(
            {
                "gene_a": genes[np.concatenate([each.row for each in networks])],
                "gene_b": genes[np.concatenate([each.col for each in networks])],
                "condition": np.repeat(self.conditions, [each.nnz for each in networks]),
                "partial_correlation": np.concatenate([each.data for each in networks]),
            }
        )

    def write(self, folder: str | os.PathLike[str]) -> None:
        """Write expression.tsv (genes in rows), samples.tsv, truth.tsv and simulation.json.

        Parameters
        ----------
        folder
            It must be new, empty, or an earlier simulation's, whose files are replaced.

        Examples
        --------
        >>> fbia_dask.simulate(p=50).write("simulated")
        """
        folder = Path(folder)
        check_folder(folder)
        folder.mkdir(parents=True, exist_ok=True)
        (folder / _RECORD).write_text(
            json.dumps({_RECORD_KEY: dataclasses.asdict(self.design)}, indent=2) + "\n"
        )
        columns = [row.round(_DECIMALS).astype(np.float32) for x in self.data for row in x]
        truth = self.truth_table().round(6)
        tables = {
            "samples.tsv": pa.Table.from_pandas(self.samples, preserve_index=False),
            "truth.tsv": pa.Table.from_pandas(truth, preserve_index=False),
            "expression.tsv": pa.table(
                [pa.array(self.genes), *columns], names=["gene", *self.samples["sample"]]
            ),
        }
        for name in tables:  # an interruption must not leave one study's truth with another's data
            (folder / name).unlink(missing_ok=True)
        for name, table in tables.items():
            _write_table(table, folder / name)


def check_folder(folder: Path) -> None:
    """Refuse a path that holds anything but an earlier simulation."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not nearest.is_dir():
        raise InputError(f"{nearest} is a file. Name a new or empty folder for the simulation.")
    if nearest == folder and any(folder.iterdir()) and not _holds_simulation(folder):
        raise InputError(
            f"{folder} holds files that are not a simulation's; they were left untouched. "
            "Name a new or empty folder."
        )
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise InputError(f"You may not write in {nearest}. Name another folder.")


def _holds_simulation(folder: Path) -> bool:
    try:
        return list(json.loads((folder / _RECORD).read_text())) == [_RECORD_KEY]
    except (OSError, ValueError, TypeError):
        return False


def _write_table(table: pa.Table, path: Path) -> None:
    partial = path.with_suffix(".partial")
    options = csv.WriteOptions(include_header=False, delimiter="\t", quoting_style="none")
    try:
        with partial.open("wb") as file:
            file.write(("\t".join(table.column_names) + "\n").encode())  # Arrow would quote it
            csv.write_csv(table, file, options)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
