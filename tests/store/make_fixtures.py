"""Write the current format's stores in tests/data/stores: `python -m tests.store.make_fixtures`.

Run it only while the format is unreleased. A released format's stores are never written again.
"""

import shutil

import numpy as np

from fbia_dask.store.layout import FORMAT_VERSION
from tests.pipeline.helpers import counts, fit, frames
from tests.store.test_format import STORES

KINDS = {"edges": {"keep": "edges"}, "edges-robust": {"keep": "edges", "preset": "robust"}}

if __name__ == "__main__":
    for kind, options in KINDS.items():
        store = STORES / f"v{FORMAT_VERSION}-{kind}.zarr"
        shutil.rmtree(store, ignore_errors=True)
        data = counts() if "preset" in options else frames(p=20, n=(40, 40, 40))
        result = fit(data, store=store, tile_size=16, **options)
        result.export(store.with_suffix(".tsv"), alpha2=0.5)
        if result.settings["test"] == "posterior":
            np.save(store.with_suffix(".npy"), result.scores("probability").values)
