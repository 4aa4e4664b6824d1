"""Sample checks, tests of traits and replication, on real studies.

python -m workflows.benchmarks.accuracy.findings DATA
"""

import logging
import sys
from itertools import permutations
from pathlib import Path

import anndata
import numpy as np
import pandas as pd
from scipy import stats

import fbia_dask
from fbia_dask.inputs.cleaning.sample_checks import probes_of
from fbia_dask.method.samples.checks import resembled

OPTIONS = {"preset": "robust", "keep": "edges", "workers": 1, "dashboard": "off"}
SHUFFLES = 200


def mislabelling(data: Path) -> None:
    x = pd.read_csv(data / "leukaemia/expression.tsv.gz", sep="\t", index_col=0).T
    sheet = pd.read_csv(data / "leukaemia/samples.tsv", sep="\t", dtype=str).set_index("sample")
    truth, named, falsely = (sheet.lineage[x.index] == "T").to_numpy(), 0, 0
    for seed in range(1000, 1020):  # three T as B, and three B as T, in turn
        wrong = np.random.default_rng(seed).choice(np.flatnonzero(truth == seed % 2), 3, False)
        labels = truth ^ np.isin(np.arange(len(x)), wrong)
        rows = [np.flatnonzero(~labels), np.flatnonzero(labels)]
        matrices, bases = [x.to_numpy()[r] for r in rows], [np.empty((len(r), 0)) for r in rows]
        probes = probes_of(matrices, bases, list(x.columns), np.ones((2, x.shape[1]), bool))
        others = resembled([probe.markers or probe for probe in probes])
        flagged = np.concatenate(rows)[np.concatenate(others) >= 0]
        named += np.isin(flagged, wrong).sum()
        falsely += np.isin(flagged, wrong, invert=True).sum()
    print(f"Mislabelled leukaemias: {named} of 60 named, and {falsely} others")


def shuffled_trait(name: str, result: fbia_dask.Result, trait: pd.Series) -> None:
    """`trait` is indexed by sample or by subject."""
    rng = np.random.default_rng(1000)
    sheet = pd.DataFrame({f"t{i}": rng.permutation(trait) for i in range(SHUFFLES)}, trait.index)
    table = result.traits(samples=sheet, traits=list(sheet))
    p = table.p_value.dropna()
    print(
        f"Shuffled {name} ({table.test[0]}): {np.mean(p < 0.05):.1%} of p below 0.05, "
        f"{np.mean(p < 0.01):.1%} below 0.01, "
        f"Kolmogorov distance {stats.kstest(p, 'uniform').statistic:.3f}"
    )


def subjects_and_cells(data: Path) -> None:
    sheet = pd.read_csv(data / "interferon/samples.tsv", sep="\t")
    design = {"samples": sheet, "condition": "time", "subject": "subject"}
    result = fbia_dask.fit(data / "interferon/expression.tsv.gz", **design, **OPTIONS)
    shuffled_trait("response of patients", result, sheet.groupby("subject").condition.first())
    shuffled_trait("times of samples", result, sheet.set_index("sample").time)

    # There are two donors, so each one's cells of a type stand in for a donor of their own.
    cells = anndata.read_h5ad(data / "blood-cells/labelled.h5ad")
    cells.obs["unit"] = cells.obs.donor.astype(str) + cells.obs.cell_type.astype(str)
    result = fbia_dask.fit(cells, condition="condition", subject="unit", **OPTIONS)
    units = sorted(set(cells.obs.unit))
    values = np.random.default_rng(1000).normal(size=len(units))
    shuffled_trait(f"numbers of {len(units)} groups of cells", result, pd.Series(values, units))
    shuffled_trait("types of cells", result, cells.obs.cell_type)


def cohorts(data: Path) -> None:
    names, rng = ("vdx", "nki", "expo"), np.random.default_rng(1000)
    x = {n: pd.read_csv(data / f"breast/{n}.tsv.gz", sep="\t", index_col=0).T for n in names}
    results = {name: fbia_dask.fit(x[name], **OPTIONS) for name in names}
    ages = pd.read_csv(data / "breast/vdx-samples.tsv", sep="\t", index_col=0).age
    shuffled_trait("ages of tumours", results["vdx"], ages)
    for ours, theirs in permutations(names, 2):
        real = x[theirs]
        shuffled = pd.DataFrame(rng.permuted(real.to_numpy(), axis=0), real.index, real.columns)
        for kind, other in (("", real), (", shuffled", shuffled)):
            holds = results[ours].replicate(other).holds
            edges = results[ours].replicate(other, "summary").iloc[0]
            print(
                f"{ours} in {theirs}{kind}: {(holds == 'yes').sum()} of {len(holds)} modules; "
                f"{edges.replicated:.0%} of {edges.tested} edges, random pairs {edges.chance:.0%}"
            )


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    for measure in (cohorts, subjects_and_cells, mislabelling):
        measure(Path(sys.argv[1]))
