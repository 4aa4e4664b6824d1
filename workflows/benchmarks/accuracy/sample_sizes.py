"""Measure the least correlation that the preset finds four times in five, by the samples."""

import logging
from collections.abc import Sequence

import click
import numpy as np
import pandas as pd

import fbia_dask
from workflows.benchmarks.accuracy.own_genes import PRESET
from workflows.benchmarks.accuracy.paper_tables import FIRST_SEED
from workflows.command import markdown, quick_option, run

CORRELATIONS = np.arange(0.1, 0.96, 0.05)
PAIRS = 20  # of each correlation
POWER = 0.8


def condition(n: int, genes: int, rng: np.random.Generator, *, linked: bool) -> pd.DataFrame:
    """Independent genes, but for gene 2i + 1, which may follow gene 2i."""
    values, r = rng.standard_normal((n, genes)), np.repeat(CORRELATIONS, PAIRS) * linked
    first, second = values[:, 0 : 2 * len(r) : 2], values[:, 1 : 2 * len(r) : 2]
    second[:] = r * first + np.sqrt(1 - r**2) * second
    return pd.DataFrame(values).add_prefix("g")


def recall(found: pd.DataFrame) -> np.ndarray:
    """By correlation, from a table of pairs."""
    pairs = set(zip(found["gene_a"], found["gene_b"], strict=True))
    hits = [(f"g{2 * i}", f"g{2 * i + 1}") in pairs for i in range(PAIRS * len(CORRELATIONS))]
    return np.reshape(hits, (-1, PAIRS)).mean(axis=1)


def least_found(n: int, genes: int, seeds: Sequence[int]) -> dict[str, float]:
    designs = {"One condition": [True], "Shared by four": [True] * 4, "Difference": [True, False]}
    row = {"Samples in each condition": float(n)}
    for name, links in designs.items():
        recalls = []
        for seed in seeds:
            rng = np.random.default_rng(seed)
            data = [condition(n, genes, rng, linked=linked) for linked in links]
            result = fbia_dask.fit(data, **PRESET)
            edges = all(links)
            found = (
                result.edges(conditions="0") if edges else result.diff("0", "1", dashboard="off")
            )
            recalls.append(recall(found))
        rising = np.maximum.accumulate(np.mean(recalls, axis=0))
        row[name] = np.interp(POWER, rising, CORRELATIONS, right=np.nan)
    return row


@click.command(help=__doc__, context_settings={"show_default": True})
@click.option("--genes", default=2000, type=click.IntRange(2 * PAIRS * len(CORRELATIONS)))
@click.option("--first-seed", default=FIRST_SEED, type=click.IntRange(0))
@quick_option
def main(genes: int, first_seed: int, quick: bool) -> None:
    sizes, seeds = ([50], 1) if quick else ([15, 30, 50, 100, 200], 3)
    rows = [least_found(n, genes, range(first_seed, first_seed + seeds)) for n in sizes]
    print(markdown(pd.DataFrame(rows)))


if __name__ == "__main__":
    run(main, notices=logging.ERROR)
