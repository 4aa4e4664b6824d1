"""False edges and recall on simulated counts, and the ways to treat UMI counts side by side.

The other transforms get all that the preset does beside transforming: its genes, size factors,
covariates for depth and donor, and its treatment of outliers and ties.
"""

import logging
from collections.abc import Callable, Iterator
from pathlib import Path

import click
import numpy as np
import pandas as pd
from scipy import stats

import fbia_dask
from fbia_dask.api import analyse
from fbia_dask.inputs.cleaning.library_sizes import size_factors
from fbia_dask.inputs.dataset import Dataset
from fbia_dask.method.preparation.standardise import unit_vectors
from fbia_dask.simulation.counts import Counts, simulate_counts
from workflows.command import markdown, out_option, quick_option, run

FIRST_SEED = 4000
BULK = {"n": 60, "depth_spread": 0.33, "variation": 0.4}  # threefold from the 5th to 95th centile
CASES = {
    "Bulk, 1,000 reads a gene": BULK | {"mean_count": 1000},
    "Bulk, 100 reads a gene": BULK | {"mean_count": 100},
    "Bulk, three dominant genes": BULK | {"mean_count": 1000, "dominant": 3},
    "Cells, 5 UMIs a gene": {"mean_count": 5, "n": 300, "depth_spread": 0.8},
    "Cells, 1 UMI a gene": {"mean_count": 1},
    "Cells, 0.3 UMIs a gene": {"mean_count": 0.3, "n": 1000},
    "Cells, six donors": {"mean_count": 1, "n": 1000, "donors": 6},
}
DESIGN = {"condition": "condition", "prior": "spatial", "preset": "robust"}


def scaled_log1p(counts: np.ndarray, depth: np.ndarray) -> np.ndarray:
    return np.log1p(counts / depth[:, None])


def _moments(counts: np.ndarray, depth: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each count's mean and variance: Poisson about a rate that varies between cells."""
    mean = np.outer(depth, counts.sum(axis=0) / depth.sum()) + 1e-12
    variance, squares = mean, depth[:, None] ** 2
    for _ in range(3):  # reweighted least squares
        weights = squares / variance**2
        excess = (weights * ((counts - mean) ** 2 - mean)).sum(0) / (weights * squares).sum(0)
        variance = mean + squares * np.maximum(excess, 0)
    return mean, variance


def pearson_residuals(counts: np.ndarray, depth: np.ndarray) -> np.ndarray:
    mean, variance = _moments(counts, depth)
    return ((counts - mean) / np.sqrt(variance)).clip(max=np.sqrt(len(counts)))


def moment_scores(counts: np.ndarray, depth: np.ndarray) -> np.ndarray:
    """(genes, genes) z-scores of the rates' covariance, in the manner of CS-CORE."""
    mean, variance = _moments(counts, depth)
    weights = depth[:, None] ** 2 / variance
    weighted = (counts - mean) * weights / depth[:, None]
    return weighted.T @ weighted / np.sqrt(weights.T @ weights)


def _blocks(study: Counts) -> Iterator[tuple[pd.Index, np.ndarray, np.ndarray]]:
    """For each condition: its samples, the counts of all genes, and the size factors."""
    rows = list(study.sheet.groupby("condition").groups.values())
    counts = [study.counts.loc[each].to_numpy(float) for each in rows]
    return zip(rows, counts, size_factors(counts)[0], strict=True)


def _ours(study: Counts) -> dict:
    """The arguments of `fit` for the preset alone."""
    donors = {"subject": "donor"} if study.sheet["donor"].nunique() > 1 else {}
    return {"data": study.counts, "samples": study.sheet} | DESIGN | donors


def _transformed(study: Counts, transform: Callable, ours: Dataset, half_seen: bool) -> dict:
    """The arguments of `fit` for another transform, on our genes or the commoner among them."""
    genes = pd.Index(ours.genes)
    if half_seen:
        shares = (study.counts[genes] > 0).groupby(study.sheet["condition"]).mean()
        genes = genes[shares.min() >= 0.5]
    kept, parts, depths = study.counts.columns.get_indexer(genes), [], []
    for rows, counts, sizes in _blocks(study):
        parts.append(pd.DataFrame(transform(counts[:, kept], sizes), rows, genes))
        depths.append(pd.Series(np.log(sizes), rows))
    degree = 3 if "umi" in ours.transform else 1
    terms = {f"depth{power}": pd.concat(depths) ** power for power in range(1, degree + 1)}
    given = {"data": pd.concat(parts), "samples": study.sheet.assign(**terms), "min_detected": 0}
    return given | DESIGN | {"transform": "none", "covariates": [*terms, "donor"]}


def _cleaned(arguments: dict) -> Dataset:
    return analyse(arguments["data"], {k: v for k, v in arguments.items() if k != "data"}).dataset


def _treatments(study: Counts) -> dict[str, dict]:
    """The arguments of `fit` for each.

    Where the preset does not see cells, as after another transform, its filter asks that a gene be
    seen in half of the samples. So for cells the others get that filter too.
    """
    ours = _cleaned(_ours(study))
    filters = {"": False} | ({", genes seen in half": True} if "umi" in ours.transform else {})
    return {"Ours": _ours(study)} | {
        name + suffix: _transformed(study, transform, ours, half_seen)
        for name, transform in TRANSFORMS.items()
        for suffix, half_seen in filters.items()
    }


def _with_preset(study: Counts, arguments: dict) -> tuple[int, int]:
    return study.score(fbia_dask.fit(dashboard="off", keep="edges", **arguments).edges())


def _fisher(dataset: Dataset) -> list[np.ndarray]:
    scores = []
    for c in dataset.conditions:
        vectors = unit_vectors(c.expression, c.covariates)
        freedom = len(c.samples) - c.covariates.shape[1] - 3
        scores.append(np.arctanh((vectors @ vectors.T).clip(-0.999, 0.999)) * np.sqrt(freedom))
    return scores


def _called(study: Counts, genes: pd.Index, scores: list[np.ndarray]) -> tuple[int, int]:
    """Stouffer's sum over conditions, then Benjamini–Hochberg. Counted once a condition."""
    a, b = np.triu_indices(len(genes), 1)
    z = sum(scores)[a, b] / np.sqrt(len(scores))
    found = stats.false_discovery_control(2 * stats.norm.sf(np.abs(z))) <= 0.05
    true, false = study.score(pd.DataFrame({"gene_a": genes[a[found]], "gene_b": genes[b[found]]}))
    return true * len(scores), false * len(scores)


def _with_plain_test(study: Counts, treatments: dict[str, dict]) -> dict[str, tuple[int, int]]:
    """The moment estimator is no transform, so all meet it on plain correlations of equal genes."""
    datasets = {name: _cleaned(treatments[name]) for name in ("Ours", *TRANSFORMS)}
    genes = pd.Index(datasets["Ours"].genes)
    kept = study.counts.columns.get_indexer(genes)
    scores = {name: _fisher(dataset) for name, dataset in datasets.items()}
    scores["Moments"] = [moment_scores(x[:, kept], sizes) for _, x, sizes in _blocks(study)]
    return {name: _called(study, genes, each) for name, each in scores.items()}


TRANSFORMS = {"Scaled log1p": scaled_log1p, "Pearson residuals": pearson_residuals}


def measure(cases: dict[str, dict], seeds: range, peers: bool = True, **size: int) -> pd.DataFrame:
    rows = []
    for case, design in cases.items():
        for seed in seeds:
            study = simulate_counts(**design | size, seed=seed)
            ways = _treatments(study) if peers else {"Ours": _ours(study)}
            found = {("preset", name): _with_preset(study, way) for name, way in ways.items()}
            if peers and case.startswith("Cells") and "donors" not in design:
                plain = _with_plain_test(study, ways)
                found |= {("plain", name): each for name, each in plain.items()}
            edges = len(study.pairs) * study.sheet["condition"].nunique()
            zeros = (study.counts == 0).mean(axis=None) / len(seeds)
            rows += [(test, case, way, zeros, edges, *each) for (test, way), each in found.items()]
    names = ["Test", "Case", "Treatment", "Zeros", "edges", "true", "false"]
    sums = pd.DataFrame(rows, columns=names).groupby(names[:3], sort=False).sum()
    sums["False share"] = sums["false"] / (sums["true"] + sums["false"]).clip(lower=1)
    sums["Recall"] = sums["true"] / sums["edges"]
    table = sums.drop(columns=names[4:]).reset_index()
    return table.sort_values("Test", ascending=False, kind="stable")


@click.command(help=__doc__)
@quick_option
@out_option("counts")
@click.option("--replicates", type=click.IntRange(1), default=5, show_default=True)
@click.option("--first-seed", default=FIRST_SEED, type=click.IntRange(0), show_default=True)
@click.option("--peers/--no-peers", default=True, help="They take most of the time.")
def main(quick: bool, out: Path, replicates: int, first_seed: int, peers: bool) -> None:
    if quick:
        table = measure(dict(list(CASES.items())[3:4]), range(1), peers, p=200, pairs=40)
    else:
        table = measure(CASES, range(first_seed, first_seed + replicates), peers, p=1000, pairs=200)
    out.mkdir(parents=True, exist_ok=True)
    table.to_csv(out / "counts.tsv", sep="\t", index=False)
    print(markdown(table))


if __name__ == "__main__":
    run(main, notices=logging.ERROR)
