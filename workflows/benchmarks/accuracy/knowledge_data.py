"""Studies with outside knowledge of their networks, read from a data folder.

A pair that a reference does not list is unknown, not false, so scores compare methods only.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

GENES = 2000
SMALL_COMPLEX = 10  # the ribosome dominates the pairs of all complexes
SMALL_PATHWAY = 50
TISSUES = 3
KEPT_FACTORS = 20  # more would make the null harder, but would also hold more of the true edges
COHORTS = ("vdx", "nki", "expo")


@dataclass(frozen=True)
class KnownStudy:
    name: str
    data: dict[str, pd.DataFrame]
    """Samples × genes on a log scale, by condition. The conditions have no order."""
    direct: dict[str, np.ndarray]
    """Truths that stand for direct edges: symmetric bool (genes, genes), by name."""
    cliques: dict[str, np.ndarray]
    """Truths that stand for co-expression."""

    @property
    def genes(self) -> list[str]:
        return list(next(iter(self.data.values())).columns)


def _table(file: Path) -> pd.DataFrame:
    return pd.read_csv(file, sep="\t", dtype=str, keep_default_na=False)


def _matrix(file: Path) -> pd.DataFrame:
    return pd.read_csv(file, sep="\t", index_col=0, keep_default_na=False).T


def _linked(genes: pd.Index, a: Iterable[str], b: Iterable[str]) -> np.ndarray:
    ends = np.array([genes.get_indexer(list(a)), genes.get_indexer(list(b))])
    ends = ends[:, (ends >= 0).all(axis=0) & (ends[0] != ends[1])]
    linked = np.zeros((len(genes),) * 2, bool)
    linked[*ends] = linked[*ends[::-1]] = True
    return linked


def _together(genes: pd.Index, sets: Iterable[Iterable[str]]) -> np.ndarray:
    together = np.zeros((len(genes),) * 2, bool)
    for members in sets:
        found = genes.get_indexer(list(members))
        together[np.ix_(found[found >= 0], found[found >= 0])] = True
    np.fill_diagonal(together, False)
    return together


def bacillus(folder: Path, genes: int = GENES) -> KnownStudy:
    """The matrix's first genes."""
    table = _table(folder / "bacillus" / "genes.tsv")  # in the chromosome's order
    values = _matrix(folder / "bacillus" / "expression.tsv.gz")
    names, along, operon = values.columns[:genes], table.gene, table.operon.to_numpy()
    adjacent = (operon[:-1] == operon[1:]) & (operon[1:] != "")
    return KnownStudy(
        "bacillus",
        {"all": values[names]},
        {"adjacent in an operon": _linked(names, along[:-1][adjacent], along[1:][adjacent])},
        {"same operon": _together(names, table[operon != ""].groupby("operon").gene.agg(list))},
    )


def _corum(folder: Path) -> pd.DataFrame:
    return _table(folder / "knowledge" / "corum_pairs.tsv.gz")


def complexes(folder: Path, genes: pd.Index) -> dict[str, np.ndarray]:
    """Which pairs of these symbols share a protein complex, and which a small one."""
    pairs = _corum(folder)
    small = pairs[pairs.smallest_complex.astype(int) <= SMALL_COMPLEX]
    return {
        "CORUM": _linked(genes, pairs.gene_a, pairs.gene_b),
        "small CORUM": _linked(genes, small.gene_a, small.gene_b),
    }


def _human(
    name: str, data: dict[str, pd.DataFrame], folder: Path, genes: int, seed: int
) -> KnownStudy:
    """A random choice among the members of protein complexes."""
    pairs = _corum(folder)
    members = sorted({*pairs.gene_a, *pairs.gene_b}.intersection(*data.values()))
    names = pd.Index(sorted(np.random.default_rng(seed).permutation(members)[:genes]))
    lines = (folder / "knowledge" / "reactome.gmt").read_text().splitlines()
    pathways = (line.split("\t")[2:] for line in lines)
    cliques = complexes(folder, names) | {
        "small Reactome": _together(names, (s for s in pathways if len(s) <= SMALL_PATHWAY))
    }
    return KnownStudy(name, {label: values[names] for label, values in data.items()}, {}, cliques)


def tissues(folder: Path, genes: int = GENES, seed: int = 0, count: int = TISSUES) -> KnownStudy:
    """The largest tissues, as log2(CPM + 1) of the genes expressed in each."""
    counts = _matrix(folder / "tissues" / "expression.tsv.gz")
    sheet = _table(folder / "tissues" / "samples.tsv").set_index("sample")
    logged = np.log2(counts.div(counts.sum(axis=1), axis=0) * 1e6 + 1)
    largest = sorted(sheet.condition.value_counts().index[:count])
    data = {label: logged.loc[sheet.index[sheet.condition == label]] for label in largest}
    expressed = {label: values.loc[:, values.median() > 1] for label, values in data.items()}
    return _human("tissues", expressed, folder, genes, seed)


def leukaemia(folder: Path, genes: int = GENES, seed: int = 0) -> KnownStudy:
    """The two lineages, with one probe for each symbol."""
    symbols = _table(folder / "leukaemia" / "symbols.tsv").set_index("probe").symbol
    values = _matrix(folder / "leukaemia" / "expression.tsv.gz")[symbols.index]
    values = values[values.mean().sort_values(ascending=False, kind="stable").index]
    values = values.rename(columns=symbols)
    values = values.loc[:, ~values.columns.duplicated()]
    sheet = _table(folder / "leukaemia" / "samples.tsv").set_index("sample")
    data = {label: values.loc[rows.index] for label, rows in sheet.groupby("lineage")}
    return _human("leukaemia", data, folder, genes, seed)


def dream4(folder: Path, network: int) -> KnownStudy:
    values = _matrix(folder / "dream4" / f"net{network}.tsv.gz")
    truth = _table(folder / "dream4" / f"net{network}-truth.tsv")
    direct = {"regulation": _linked(values.columns, truth.gene_a, truth.gene_b)}
    return KnownStudy(f"dream4 net{network}", {"all": values}, direct, {})


def breast(folder: Path) -> dict[str, pd.DataFrame]:
    """Three cohorts of tumours, as samples × the same genes."""
    cohorts = {name: _matrix(folder / "breast" / f"{name}.tsv.gz") for name in COHORTS}
    return {name: values.sort_index(axis=1) for name, values in cohorts.items()}


def rotated(values: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    """The rotation null: the standardised study's spectrum, with random genes and so no network."""
    standard = ((values - values.mean()) / values.std()).to_numpy()
    samples, spectrum, _ = np.linalg.svd(standard, full_matrices=False)
    genes = np.linalg.qr(rng.standard_normal((values.shape[1], len(spectrum))))[0]
    return pd.DataFrame(samples * spectrum @ genes.T, values.index, values.columns)


def factors_alone(values: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    """A null with the study's leading components as they are, and the rest rotated.

    Real genes follow a factor far less evenly than rotated ones. The components also hold a share
    of every true edge, so this null errs on the hard side.
    """
    standard = ((values - values.mean()) / values.std()).to_numpy()
    samples, spectrum, genes = np.linalg.svd(standard, full_matrices=False)
    kept = min(KEPT_FACTORS, min(values.shape) // 4)
    factors = samples[:, :kept] * spectrum[:kept] @ genes[:kept]
    random = np.linalg.qr(rng.standard_normal((values.shape[1], len(spectrum) - kept)))[0]
    rest = samples[:, kept:] * spectrum[kept:] @ random.T
    rest *= (standard - factors).std(axis=0) / rest.std(axis=0)
    return pd.DataFrame(factors + rest, values.index, values.columns)


def rotated_alike(data: dict[str, pd.DataFrame], rng: np.random.Generator) -> dict:
    """A harder null for a joint method: one rotation, so that conditions still share factors."""
    null = rotated(pd.concat({name: (x - x.mean()) / x.std() for name, x in data.items()}), rng)
    return {name: null.loc[name] for name in data}
