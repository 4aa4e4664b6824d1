"""Time and memory of a run on 100,000 sparse cells × 20,000 independent genes in 8 types."""

import tempfile
from pathlib import Path

import click
import numpy as np
import pandas as pd
from scipy import sparse

import fbia_dask
from workflows.benchmarks.speed.timing import command
from workflows.command import markdown, quick_option, run

TYPES = 8
UMIS_PER_GENE = 0.1  # 2,000 in a cell
BURST = 1.5  # UMIs that come together, on average


def cells_of_a_type(
    cells: int, abundance: np.ndarray, rng: np.random.Generator
) -> sparse.csr_array:
    """Bursts of each gene fall on cells by their depth, so genes share nothing else."""
    depth = rng.lognormal(0, 0.5, cells)
    rates = abundance * rng.lognormal(0, 0.5, len(abundance))
    bursts = rng.poisson(rates / rates.mean() * UMIS_PER_GENE / BURST * cells)
    genes = np.repeat(np.arange(len(abundance), dtype=np.int32), bursts)
    where = rng.choice(cells, len(genes), p=depth / depth.sum()).astype(np.int32)
    sizes = rng.geometric(1 / BURST, len(genes)).astype(np.float32)
    return sparse.csr_array((sizes, (where, genes)), (cells, len(abundance)))


def write_atlas(file: Path, cells: int, genes: int, seed: int) -> int:
    """Returns the number of values that are not zero."""
    from anndata import AnnData

    rng = np.random.default_rng(seed)
    abundance, each = rng.lognormal(0, 1.5, genes), cells // TYPES
    counts = sparse.vstack([cells_of_a_type(each, abundance, rng) for _ in range(TYPES)], "csr")
    types = pd.Categorical(np.repeat([f"type{k + 1}" for k in range(TYPES)], each))
    obs = pd.DataFrame({"type": types}, [f"cell{i}" for i in range(len(types))])
    AnnData(counts, obs, pd.DataFrame(index=[f"g{i}" for i in range(genes)])).write_h5ad(file)
    return counts.nnz


@click.command(help=__doc__)
@quick_option
@click.option("--seed", default=100, show_default=True)
@click.option(
    "--baseline", type=click.Path(exists=True, path_type=Path), help="A checkout to time too."
)
def main(quick: bool, seed: int, baseline: Path | None) -> None:
    cells, genes, kept = (2400, 2000, 100) if quick else (100_000, 20_000, 2000)
    with tempfile.TemporaryDirectory() as folder:
        file, rows = Path(folder, "atlas.h5ad"), []
        filled = write_atlas(file, cells, genes, seed)
        flags = f"--condition type --prior spatial --preset robust --most-variable {kept}".split()
        for checkout in [None, baseline] if baseline else [None]:
            store = Path(folder, f"{len(rows)}.zarr")
            usage = command(
                "run", file, *flags, "--dashboard", "off", "--out", store, checkout=checkout
            )
            row = {
                "Code": "baseline" if checkout else "this",
                "Cells × genes": f"{cells:,} × {genes:,}",
                "Not zero": f"{filled / cells / genes:.1%}",
                "Wall s": round(usage.seconds),
                "CPU s": round(usage.cpu_seconds),
                "Peak GB": usage.memory / 1e9,
                "Edges, all false": sum(fbia_dask.open_result(store).summary["edges"].values()),
            }
            rows.append(row)
    print(markdown(pd.DataFrame(rows)))


if __name__ == "__main__":
    run(main)
