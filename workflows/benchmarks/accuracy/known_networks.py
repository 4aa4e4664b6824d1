"""Score fbia and its peers against outside knowledge, and count its edges in rotation nulls.

DATA is a folder with bacillus/, tissues/, leukaemia/, dream4/ and knowledge/; the manual's page on
accuracy names their sources.
"""

import logging
from collections.abc import Callable, Iterator
from functools import partial
from itertools import chain
from pathlib import Path

import click
import numpy as np
import pandas as pd

import fbia_dask
from fbia_dask.api import analyse
from fbia_dask.errors import InputError
from fbia_dask.pipeline.records.digest import digest
from fbia_dask.simulation.accuracy import auprc, precision_recall
from workflows.benchmarks.accuracy import knowledge_data, peers
from workflows.benchmarks.accuracy.backgrounds import planted
from workflows.benchmarks.accuracy.knowledge_data import (
    KnownStudy,
    factors_alone,
    rotated,
    rotated_alike,
)
from workflows.benchmarks.accuracy.paper_tables import FIRST_SEED
from workflows.command import markdown, out_option, quick_option, run

OURS = {
    "Default": {},
    "Robust": {"preset": "robust"},
    "Co-expression": {"preset": "robust", "separators": "none"},
}
# A false pair is called in every condition, so 500 calls leave the false share 2 points unsure.
ENOUGH_CALLS = 3000
PANELS = (80, 250, 2000)
_AS_LOGGED = {"prior": "spatial", "transform": "none"}


def _fit(data, **options):
    return fbia_dask.fit(data, dashboard="off", **_AS_LOGGED, **options)


def _trees(x: np.ndarray, trees: int, cache: Path) -> np.ndarray:
    """They take nearly all of the time, so they are kept."""
    file = cache / f"trees-{digest(x.round(6) + 0.0, trees)}.npy"
    if not file.exists():
        np.save(file, peers.tree_ensemble(x, trees).astype(np.float32))
    return np.load(file)


def score(study: KnownStudy, trees: Callable | None = None) -> tuple[list[dict], dict]:
    """Average precision for each truth, and the known pairs among the edges called.

    A quick peer gets the better of the values as given and as the preset cleans them.
    """
    genes, upper = pd.Index(study.genes), np.triu_indices(len(study.genes), 1)
    truths = {label: t[upper] for label, t in (study.direct | study.cliques).items() if t.any()}
    rows = {
        label: {"Study": study.name, "Truth": label, "Chance": truth.mean()}
        for label, truth in truths.items()
    }

    def enter(name: str, evidence: np.ndarray) -> None:
        for label, truth in truths.items():
            rows[label][name] = max(rows[label].get(name, 0), auprc(evidence[upper], truth))

    called, results = {"Study": study.name}, {}
    called["Truth"], known = next(iter((study.cliques or study.direct).items()))
    for name, options in OURS.items():
        result = results[name] = _fit(study.data, **options)
        enter(name, np.abs(result.scores().mean("condition").to_numpy()))
        pairs = result.edges()[["gene_a", "gene_b"]].astype(str).drop_duplicates()
        hits = known[genes.get_indexer(pairs.gene_a), genes.get_indexer(pairs.gene_b)]
        called[name] = f"{hits.sum():,} of {len(hits):,}"
    given, cleaned = (
        peers.pooled(analyse(study.data, _AS_LOGGED | OURS[name]).dataset)
        for name in ("Default", "Robust")
    )
    after_ours = peers.rankings_after_ours(results["Co-expression"], len(given))
    for name, evidence in chain(peers.rankings(given), peers.rankings(cleaned), after_ours):
        enter(name, evidence)
    if trees:
        enter("Trees", trees(cleaned))
    return list(rows.values()), called


def nulls(study: KnownStudy, seeds: range) -> dict:
    """The most edges in any rotation null."""
    row = {"Study": study.name} | dict.fromkeys(OURS, 0)
    for seed in seeds:
        rng = np.random.default_rng(seed)
        null = {label: rotated(values, rng) for label, values in study.data.items()}
        for name, options in OURS.items():
            edges = _fit(null, keep="edges", **options).summary["edges"]
            row[name] = max(row[name], sum(edges.values()))
    return row


def shared_nulls(study: KnownStudy, seeds: range) -> Iterator[dict]:
    """The preset's edges where conditions share factors and nothing else, by size of panel."""
    for size in sorted({min(size, len(study.genes)) for size in PANELS}):
        found = []
        for seed in seeds:
            rng = np.random.default_rng(seed)
            genes = rng.choice(study.genes, size, replace=False)
            panel = {label: values[genes] for label, values in study.data.items()}
            fits = (
                _fit(x, keep="edges", preset="robust") for x in (panel, rotated_alike(panel, rng))
            )
            found.append([sum(each.summary["edges"].values()) for each in fits])
        real, null = np.transpose(found)
        counts = {"Real": real.mean(), "Null": null.mean(), "Null, most": null.max()}
        yield {"Study": study.name, "Genes": size} | counts


def factor_null(study: KnownStudy, seed: int) -> dict:
    """The pairs that the preset calls in a study, and in its leading components alone."""
    rng, row = np.random.default_rng(seed), {"Study": study.name}
    null = {label: factors_alone(values, rng) for label, values in study.data.items()}
    for name, data in (("Real", study.data), ("Null", null)):
        edges = _fit(data, keep="edges", preset="robust").edges()
        row[name] = len(edges.drop_duplicates(["gene_a", "gene_b"]))
    return row


def planted_hubs(study: KnownStudy, seeds: range) -> dict:
    """The false share and recall of hubs on rotation nulls, from seeds enough for ENOUGH_CALLS."""
    four, outcomes = (list(study.data.values()) * 4)[:4], []
    shape = {"p": len(study.genes), "n": [len(values) for values in four], "prior": "spatial"}
    for seed in seeds:
        rng = np.random.default_rng(seed)
        backgrounds = [rotated(values, rng).to_numpy() for values in four]
        hubs = planted(fbia_dask.simulate("hub", seed=seed, **shape), backgrounds)
        edges = _fit(hubs.data, keep="edges", preset="robust").edges()
        outcomes.append((len(edges), *precision_recall(edges, hubs)))
        if sum(calls for calls, *_ in outcomes) >= ENOUGH_CALLS and len(outcomes) >= 3:
            break
    called, precision, recall = np.transpose(outcomes)
    false = called @ (1 - precision) / max(called.sum(), 1)
    return {"Study": study.name, "Seeds": len(called), "False": false, "Recall": recall.mean()}


@click.command(help=__doc__, context_settings={"show_default": True})
@click.argument("data", type=click.Path(path_type=Path, exists=True, file_okay=False))
@click.option("--trees", default=100, type=click.IntRange(0), help="Per gene; 0 leaves them out.")
@click.option("--first-seed", default=FIRST_SEED, type=click.IntRange(0))
@out_option("known-networks")
@quick_option
def main(data: Path, trees: int, first_seed: int, out: Path, quick: bool) -> None:
    genes, seeds = (300, 1) if quick else (knowledge_data.GENES, 3)
    try:
        leukaemia = knowledge_data.leukaemia(data, genes, first_seed)
        studies = [
            knowledge_data.bacillus(data, genes),
            knowledge_data.tissues(data, genes, first_seed),
            leukaemia,
            *(knowledge_data.dream4(data, network) for network in (1, 3)),
        ]
        every_tissue = knowledge_data.tissues(data, genes, first_seed, count=8)
    except FileNotFoundError as error:
        raise InputError(f"{error.filename} is missing. See --help for the folders.") from None
    out.mkdir(parents=True, exist_ok=True)
    ensemble = partial(_trees, trees=trees, cache=out) if trees else None
    scored = [score(study, ensemble) for study in studies]
    tables = {
        "average-precision": [row for rows, _ in scored for row in rows],
        "known-pairs": [called for _, called in scored],
        "rotation-nulls": [nulls(each, range(first_seed, first_seed + seeds)) for each in studies],
        # The leading components of DREAM4 are its network, so it has no such null.
        "factor-nulls": [factor_null(each, first_seed) for each in studies[:3]],
        "shared-nulls": [
            row
            for each in (every_tissue, leukaemia)
            for row in shared_nulls(each, range(first_seed, first_seed + (1 if quick else 10)))
        ],
        "planted-hubs": [
            planted_hubs(each, range(first_seed, first_seed + (1 if quick else 30)))
            for each in studies
        ],
    }
    for name, rows in tables.items():
        (table := pd.DataFrame(rows)).to_csv(out / f"{name}.tsv", sep="\t", index=False)
        print(f"## {name}\n\n{markdown(table)}\n")


if __name__ == "__main__":
    run(main, notices=logging.ERROR)
