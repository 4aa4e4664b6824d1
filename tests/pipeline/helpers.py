import numpy as np
import pandas as pd

import fbia_dask


def fit(data, **options):
    return fbia_dask.fit(data, **{"dashboard": "off", **options})


def frames(p=40, n=(50, 60, 45), seed=0, structure="ar2"):
    """A simulated study as named DataFrames, one per condition."""
    study = fbia_dask.simulate(structure=structure, p=p, n=list(n), conditions=len(n), seed=seed)
    return {
        f"t{k}": pd.DataFrame(x, [f"s{k}-{i}" for i in range(len(x))], list(study.genes))
        for k, x in enumerate(study.data)
    }


def pairs(result, kind="integrated"):
    """(pairs, K) in numpy.triu_indices order."""
    rows, columns = np.triu_indices(len(result.genes), 1)
    return result.scores(kind).values[:, rows, columns].T


def assert_same(result, expected):
    assert len(expected.edges()) > 20
    pd.testing.assert_frame_equal(result.edges(), expected.edges(), check_exact=True)
    for kind in ("separate", "integrated"):
        np.testing.assert_array_equal(result.scores(kind), expected.scores(kind))


def counts(seed=0):
    """Counts of 20 genes in three conditions. Gene g1 is silent in the first."""
    rng, data = np.random.default_rng(seed), frames(p=20, n=(40, 40, 40))
    data = {
        name: pd.DataFrame(
            rng.poisson(3000 * np.exp(x.sample(frac=1, random_state=seed) / 3)), x.index, x.columns
        )
        for name, x in data.items()
    }
    next(iter(data.values()))["g1"] = 0
    return data
