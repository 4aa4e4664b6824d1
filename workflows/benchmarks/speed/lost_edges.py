"""The edges that the preset's scan loses, beside scoring every pair.

Give FOLDERS that hold expression.tsv.gz and samples.tsv. Simulated studies are always run.
"""

import logging
from pathlib import Path
from typing import Any
from unittest import mock

import click
import numpy as np
import pandas as pd

import fbia_dask
from fbia_dask.pipeline.planning.workload import Workload
from workflows.command import markdown, quick_option, run

SURE = 0.9
_SIMULATED: dict[str, dict[str, Any]] = {
    "AR(2)": {},
    "Modules": {"structure": "modules", "hidden_factors": 3},
    "Hubs, K=12, n=50": {"structure": "hub", "conditions": 12, "n": 50},
    "Scale-free, K=2, n=600": {"structure": "scale-free", "conditions": 2, "n": 600},
}


def compare(data: Any, **options: Any) -> dict[str, object]:
    """An edge is lost if the run with the scan does not call it even at twice the rate.

    The two runs learn from slightly different samples, so edges also slip just past the cut.
    """
    options |= {"preset": "robust", "keep": "edges", "dashboard": "off"}
    decided, scans = [], Workload.scans

    def recorded(work: Workload, share: float) -> bool:
        decided.append(scans(work, share))
        return decided[-1]

    with mock.patch.object(Workload, "scans", recorded):
        scanned = fbia_dask.fit(data, **options)
    with mock.patch.object(Workload, "scans", return_value=False):
        whole = fbia_dask.fit(data, **options).edges()
    keys = ["gene_a", "gene_b", "condition"]
    q = whole[keys].merge(scanned.edges(alpha2=0.1), how="left")["q_value"].to_numpy()
    lost, sure = np.isnan(q), whole["probability"].to_numpy() > SURE
    return {
        "Genes": len(scanned.genes),
        "Scanned": "yes" if all(decided) else "no",
        "Edges": len(whole),
        "Just past the cut": f"{np.mean(q > 0.05):.2%}",
        "Lost": int(lost.sum()),
        f"Over {SURE:.0%} sure": int(sure.sum()),
        "Of those, lost": int((lost & sure).sum()),
    }


@click.command(help=__doc__)
@quick_option
@click.argument("folders", nargs=-1, type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.option("--condition", default="condition", show_default=True, help="Of the sheets.")
@click.option("--seed", default=100, show_default=True)
def main(quick: bool, folders: tuple[Path, ...], condition: str, seed: int) -> None:
    rows = []
    for name, design in _SIMULATED.items():
        study = fbia_dask.simulate(p=2500 if quick else 5000, seed=seed, **design)
        rows.append({"Study": name} | compare(study.data))
    for folder in folders:
        sheet = {"samples": folder / "samples.tsv", "condition": condition, "prior": "spatial"}
        fewer = {"most_variable": 2500} if quick else {}
        rows.append(
            {"Study": folder.name} | compare(folder / "expression.tsv.gz", **sheet, **fewer)
        )
    print(markdown(pd.DataFrame(rows)))


if __name__ == "__main__":
    run(main, notices=logging.ERROR)
