"""Measure `--genes-in any` and irregular designs, in simulation and on the real studies in DATA."""

import logging
from collections.abc import Iterable
from pathlib import Path

import click
import numpy as np
import pandas as pd
from scipy.sparse import csr_array

import fbia_dask
from workflows.benchmarks.accuracy.paper_tables import FIRST_SEED
from workflows.command import markdown, quick_option, run

Edges = set[tuple[str, str, str]]
"""The condition, and the two genes in alphabetical order."""

PRESET = {"preset": "robust", "keep": "edges", "dashboard": "off"}
TISSUES = ("a", "b", "c")
STRAY_READS = 0.2  # a silent gene's mean count


def called(result: fbia_dask.Result) -> Edges:
    rows = result.edges()[["condition", "gene_a", "gene_b"]].itertuples(index=False)
    return {(name, min(a, b), max(a, b)) for name, a, b in rows}


def _true(network: csr_array, genes: list[str], condition: str) -> Edges:
    return {
        (condition, *sorted((genes[a], genes[b]))) for a, b in zip(*network.nonzero(), strict=True)
    }


def own_counts(
    seed: int, common: int = 400, own: int = 100, n: int = 100
) -> tuple[dict[str, pd.DataFrame], Edges]:
    """Counts with hubs among the common genes, and among each condition's own.

    Elsewhere an own gene has stray reads, which follow a trace of its own condition.
    """
    rng = np.random.default_rng(seed)
    shared = fbia_dask.simulate("hub", p=common, n=n, conditions=3, prior="spatial", seed=seed)
    names = {x: [f"{x}{i}" for i in range(own)] for x in TISSUES}
    names[""] = [f"g{i}" for i in range(common)]
    depth = {x: rng.lognormal(np.log(300), 0.7, len(genes)) for x, genes in names.items()}
    data, truth = {}, set()
    for k, tissue in enumerate(TISSUES):
        alone = fbia_dask.simulate("hub", p=own, n=n, conditions=1, seed=10 * seed + k + 1)
        means = {x: STRAY_READS * rng.lognormal(-0.5, 1, (n, 1)) * np.ones(own) for x in TISSUES}
        for x, study, at in ((tissue, alone, 0), ("", shared, k)):
            latent = study.data[at] / study.data[at].std(axis=0)
            means[x] = depth[x] * np.exp(0.4 * latent)
            truth |= _true(study.truth[at], names[x], tissue)
        counts = rng.poisson(np.hstack(list(means.values())) * rng.lognormal(0, 0.2, (n, 1)))
        genes = [gene for x in means for gene in names[x]]
        data[tissue] = pd.DataFrame(counts, [f"{tissue}.{i}" for i in range(n)], genes)
    return data, truth


def _rates(found: Edges, truth: Edges) -> dict[str, float]:
    return {
        "called": len(found),
        "false": len(found - truth),
        "true": len(found & truth),
        "edges": len(truth),
    }


def _shares(rows: list[dict], by: list[str]) -> pd.DataFrame:
    sums = pd.DataFrame(rows).groupby(by, sort=False).sum()
    shares = {"False share": sums["false"] / sums["called"], "Recall": sums["true"] / sums["edges"]}
    return pd.DataFrame({"Called": sums["called"]} | shares).reset_index()


def kind(edge: tuple[str, str, str]) -> str:
    """Common, or whether the genes of one condition in it are "own" or "silent" here."""
    owners = {gene[0] for gene in edge[1:]} - {"g"}
    return "common" if not owners else "own" if owners == {edge[0]} else "silent"


def own_edges(seeds: Iterable[int], **size: int) -> pd.DataFrame:
    rows = []
    for seed in seeds:
        data, truth = own_counts(seed, **size)
        options = PRESET | {"prior": "spatial", "transform": "log-cpm"}
        runs = {x: called(fbia_dask.fit(data, genes_in=x, **options)) for x in ("any", "all")}
        alone = (called(fbia_dask.fit({x: data[x]}, **options)) for x in TISSUES)
        for name, found in (runs | {"each alone": set().union(*alone)}).items():
            for which in ("own", "common", "silent"):
                ours, true = ({e for e in edges if kind(e) == which} for edges in (found, truth))
                rows.append({"Genes in": name, "Edges": which} | _rates(ours, true))
    return _shares(rows, ["Genes in", "Edges"])


def course(seed: int, design: str, p: int = 200, n: int = 60) -> tuple[dict, Edges]:
    """The arguments of `fit` for 2 groups at 4 times: "full", or with a "gap" or "baseline"."""
    study = fbia_dask.simulate("hub", p=p, n=n, conditions=4, groups=2, seed=seed)
    places = [(group, str(time)) for group in ("x", "y") for time in range(4)]
    lacking = {"full": None, "gap": ("y", "2"), "baseline": ("y", "0")}[design]
    kept, genes = [k for k in range(8) if places[k] != lacking], [f"g{i}" for i in range(p)]
    sheet = pd.DataFrame([places[k] for k in kept for _ in range(n)], columns=["group", "time"])
    sheet.insert(0, "sample", [f"s{i}" for i in range(len(sheet))])
    covariates = study.samples[["age", "sex", "country"]]
    sheet = sheet.join(covariates[np.isin(np.arange(8 * n) // n, kept)].reset_index(drop=True))
    data = pd.DataFrame(np.vstack([study.data[k] for k in kept]), sheet["sample"], genes)
    truth = set().union(*(_true(study.truth[k], genes, ":".join(places[k])) for k in kept))
    given = {"data": data, "samples": sheet, "condition": "time", "group": "group"}
    given["covariates"] = list(covariates)
    return given | {"baseline": "x:0" if design == "baseline" else None}, truth


def designs(seeds: Iterable[int]) -> pd.DataFrame:
    rows = []
    for seed in seeds:
        for design in ("full", "gap", "baseline"):
            given, truth = course(seed, design)
            rows.append(
                {"Design": design} | _rates(called(fbia_dask.fit(**given, **PRESET)), truth)
            )
    return _shares(rows, ["Design"])


def specific_genes(folder: Path) -> pd.DataFrame:
    """Of each tissue's 100 genes with the greatest lead in median log-CPM, how many it tests."""
    counts = pd.read_csv(folder / "expression.tsv.gz", sep="\t", index_col=0, keep_default_na=False)
    tissue = pd.read_csv(folder / "samples.tsv", sep="\t", index_col=0)["condition"]
    counts = counts[tissue.index]
    level = np.log2(1 + counts / counts.sum() * 1e6).T.groupby(tissue).median()
    given = {"samples": folder / "samples.tsv", "condition": "condition", "prior": "spatial"}
    result = fbia_dask.fit(folder / "expression.tsv.gz", **given, **PRESET)
    tested = result.coverage().set_index(["condition", "gene"])["tested"]
    edges, rows = result.edges(), []
    for name, own in level.iterrows():
        specific = (own - level.drop(name).max()).nlargest(100).index
        ends = edges.loc[edges["condition"] == name, ["gene_a", "gene_b"]]
        rows.append(
            {"Tissue": name, "Genes": tested[name].sum(), "Of 100": tested[name][specific].sum()}
            | {
                "Edges": len(ends),
                "With a gene below 1 CPM": ends.isin(own.index[own < 1]).any(axis=1).mean(),
            }
        )
    return pd.DataFrame(rows)


@click.command(help=__doc__, context_settings={"show_default": True})
@click.argument("data", required=False, type=click.Path(path_type=Path, exists=True))
@click.option("--first-seed", default=FIRST_SEED, type=click.IntRange(0))
@quick_option
def main(data: Path | None, first_seed: int, quick: bool) -> None:
    seeds = range(first_seed, first_seed + (1 if quick else 10))
    tables = [own_edges(seeds), designs(seeds)] + (
        [specific_genes(data / "tissues")] if data else []
    )
    print("\n\n".join(map(markdown, tables)))


if __name__ == "__main__":
    run(main, notices=logging.ERROR)
