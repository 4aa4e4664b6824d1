"""How often the pairs found in one cohort of breast tumours are found again in another.

DATA is a folder with breast/. For each ordered pair of cohorts, N is the number of edges that we
call in the first. Every method then lists its N best pairs in each cohort, and is scored by the
share of the first list that is in the second. The peers get the values as the preset cleans them.
A pair can replicate without being direct, or even regulation, so this measures steadiness only.
"""

import logging
from itertools import chain, permutations
from pathlib import Path

import click
import numpy as np
import pandas as pd

import fbia_dask
from fbia_dask.api import analyse
from fbia_dask.errors import InputError
from workflows.benchmarks.accuracy import knowledge_data, peers
from workflows.benchmarks.accuracy.known_networks import OURS
from workflows.command import markdown, out_option, quick_option, run

_COUNTING = ("Robust", "Co-expression")


def ranked(values: pd.DataFrame) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
    """Each method's pairs, best first, and the pairs that each of our settings calls.

    A pair is its place in the upper triangle.
    """
    genes, upper = values.columns, np.triu_indices(values.shape[1], 1)
    results = {
        name: fbia_dask.fit(values, transform="none", dashboard="off", **options)
        for name, options in OURS.items()
    }
    x = peers.pooled(analyse(values, {"transform": "none"} | OURS["Robust"]).dataset)
    evidence = chain(
        ((name, np.abs(result.scores().to_numpy()[0])) for name, result in results.items()),
        peers.rankings(x),
        peers.rankings_after_ours(results["Co-expression"], len(x)),
    )
    orders = {name: np.argsort(-matrix[upper], kind="stable") for name, matrix in evidence}
    called = {}
    for name in _COUNTING:
        edges, linked = results[name].edges(), np.zeros((len(genes),) * 2, bool)
        linked[genes.get_indexer(edges.gene_a), genes.get_indexer(edges.gene_b)] = True
        called[name] = np.flatnonzero((linked | linked.T)[upper])
    return orders, called


def _share_in(first: np.ndarray, second: np.ndarray) -> float:
    return np.isin(first, second).sum() / max(len(first), 1)


def measure(cohorts: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """A row for each setting that gives N, and each ordered pair of cohorts.

    "Called again" is the share of our edges in the first cohort that we also call in the second.
    """
    found, rows = {name: ranked(values) for name, values in cohorts.items()}, []
    for setting in _COUNTING:
        for a, b in permutations(cohorts, 2):
            (first, called), (second, again) = found[a], found[b]
            count = len(called[setting])
            row = {"N from": setting, "Cohorts": f"{a} → {b}", "N": count}
            row["Chance"] = count / len(first[setting])
            row["Called again"] = _share_in(called[setting], again[setting])
            rows.append(row | {m: _share_in(first[m][:count], second[m][:count]) for m in first})
    return pd.DataFrame(rows)


@click.command(help=__doc__)
@click.argument("data", type=click.Path(path_type=Path, exists=True, file_okay=False))
@out_option("replication")
@quick_option
def main(data: Path, out: Path, quick: bool) -> None:
    try:
        cohorts = knowledge_data.breast(data)
    except FileNotFoundError as error:
        raise InputError(f"{error.filename} is missing. See --help for the folders.") from None
    if quick:
        cohorts = {name: cohorts[name].iloc[:, :100] for name in list(cohorts)[:2]}
    table = measure(cohorts)
    out.mkdir(parents=True, exist_ok=True)
    table.to_csv(out / "replication.tsv", sep="\t", index=False)
    means = table.drop(columns="Cohorts").groupby("N from", sort=False).mean()
    print(markdown(means.T.reset_index(names="Mean over the pairs of cohorts")))


if __name__ == "__main__":
    run(main, notices=logging.ERROR)
