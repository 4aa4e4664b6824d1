"""Co-expression in single blood cells, as average precision against CORUM's protein complexes.

DATA is a folder with blood-cells/ and knowledge/. Every method gets the genes that pass the
preset's filter, and is scored on the pairs of those that are in some complex. The ribosome holds
many of the known pairs, so the table also scores the pairs without it, and gives the mean centile
of its own pairs.
"""

import logging
from collections.abc import Iterator
from pathlib import Path

import click
import numpy as np
import pandas as pd
from scipy.stats import rankdata

import fbia_dask
from fbia_dask.api import analyse
from fbia_dask.errors import InputError
from fbia_dask.inputs.cleaning.library_sizes import size_factors
from fbia_dask.inputs.dataset import Dataset
from fbia_dask.simulation.accuracy import auprc
from workflows.benchmarks.accuracy import knowledge_data, peers
from workflows.benchmarks.accuracy.counts import moment_scores
from workflows.command import markdown, out_option, quick_option, run

# A ranking needs every pair scored in the same conditions.
PRESET = {"preset": "robust", "prior": "spatial", "genes_in": "all"}
OURS = {
    "Robust": {},
    "Co-expression": {"separators": "none"},
    "Co-expression, factors left in": {"separators": "none", "hidden_factors": 0},
}
_RIBOSOMAL = r"RP[LS](\d+[AXY]?\d?|P\d|A)$"


def _evidence(study: fbia_dask.Study, dataset: Dataset, options: dict) -> Iterator[tuple]:
    """Each method's name, its (genes, genes) evidence, and the pairs that it calls, if any."""
    for name, more in OURS.items():
        result = fbia_dask.fit(study, dashboard="off", **PRESET | options | more)
        called = len(result.edges()[["gene_a", "gene_b"]].drop_duplicates())
        yield name, np.abs(result.scores().mean("condition").to_numpy()), called
    kept = pd.Index(study.genes).get_indexer(dataset.genes)
    counts = [condition.expression for condition in study.conditions]
    depths = {"totals": [x.sum(axis=1) for x in counts], "size factors": size_factors(counts)[0]}
    for name, sizes in depths.items():
        z = sum(moment_scores(x[:, kept], size) for x, size in zip(counts, sizes, strict=True))
        yield f"Moments, by {name}", np.abs(z), ""
    for name, evidence in peers.rankings(peers.pooled(dataset)):
        yield name, evidence, ""


def measure(study: fbia_dask.Study, folder: Path, **options) -> pd.DataFrame:
    dataset = analyse(study, PRESET | options).dataset
    genes = pd.Index(dataset.genes)
    truths = knowledge_data.complexes(folder, genes)
    member, ribosomal = truths["CORUM"].any(axis=0), genes.str.match(_RIBOSOMAL)
    pairs = np.nonzero(np.triu(np.outer(member, member), 1))
    ends = np.add(ribosomal[pairs[0]], ribosomal[pairs[1]], dtype=int)
    every, small = (truth[pairs] for truth in truths.values())

    def row(values: np.ndarray) -> dict[str, float]:
        return {
            "CORUM": auprc(values, every),
            "Small CORUM": auprc(values, small),
            "No ribosome": auprc(values[ends == 0], every[ends == 0]),
            "Ribosome's centile": 100 * rankdata(values)[ends == 2].mean() / len(values),
        }

    rows = [{"Method": "Chance", "Called": ""} | row(np.zeros(len(every)))]
    for name, evidence, called in _evidence(study, dataset, options):
        rows.append({"Method": name, "Called": called} | row(evidence[pairs]))
    return pd.DataFrame(rows)


def _studies(folder: Path) -> Iterator[tuple[str, fbia_dask.Study]]:
    cells = folder / "blood-cells"
    yield "by type", fbia_dask.read_study(cells / "labelled.h5ad", condition="cell_type")
    yield "types mixed", fbia_dask.read_study(cells / "wide.h5ad", condition="condition")


@click.command(help=__doc__)
@click.argument("data", type=click.Path(path_type=Path, exists=True, file_okay=False))
@out_option("cell-complexes")
@quick_option
def main(data: Path, out: Path, quick: bool) -> None:
    out.mkdir(parents=True, exist_ok=True)
    try:
        for name, study in _studies(data):
            table = measure(study, data, **({"min_detected": 0.3} if quick else {}))
            table.to_csv(out / f"{name.replace(' ', '-')}.tsv", sep="\t", index=False)
            print(f"## Cells, {name}\n\n{markdown(table)}\n")
            if quick:
                break
    except FileNotFoundError as error:
        raise InputError(f"{error.filename} is missing. See --help for the folders.") from None


if __name__ == "__main__":
    run(main, notices=logging.ERROR)
