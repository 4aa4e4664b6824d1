"""A stand-in for a finished run, whose edges, names and batch size a test can choose."""

from collections import defaultdict
from dataclasses import asdict
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
from scipy import stats

from fbia_dask.inputs.coverage import Coverage
from fbia_dask.method.grid import Grid
from fbia_dask.notices import Notice
from fbia_dask.options import method
from fbia_dask.options.cleaning import Cleaning
from fbia_dask.results.result import Result

AWKWARD_GENES = (
    "=1+1",
    "+A1",
    "-2+3",
    "@SUM(A1)",
    "NA",
    "nan",
    "01005",
    "1-Mar",
    "-1",
    "a,b",
    'say "hi"',
    "tab\there",
    "two\nlines",
    "TNF-α",
    "</script><script>window.ran=1</script>",
    "<img src=x onerror=window.ran=1>",
    "R&D <!--",
    r"$\frac$",
)
AWKWARD_CONDITIONS = ("=day", "<b>late</b>", "BCR/ABL")


class ScriptedRun:
    def __init__(
        self,
        path,
        *,
        genes=40,
        times=("t1", "t2", "t3", "t4"),
        groups=(None,),
        density=0.12,
        genes_per_batch=7,
        two_sided=True,
        probability=False,
        **settings,
    ):
        self.path = Path(path)
        self.path.mkdir(exist_ok=True)
        self.genes = tuple(f"g{i}" for i in range(genes)) if isinstance(genes, int) else genes
        self.conditions = tuple(
            SimpleNamespace(name=f"{group}:{time}" if group else time, group=group, time=time, n=30)
            for group in groups
            for time in times
        )
        self.condition_names = [condition.name for condition in self.conditions]
        self.grid = Grid.of([(c.group, c.time) for c in self.conditions])
        self.tested = np.ones((len(self.conditions), len(self.genes)), bool)
        self.coverage = Coverage.whole(self.genes, np.zeros(self.tested.shape))
        self.two_sided = two_sided
        self.genes_per_batch = genes_per_batch
        groups_of_options = (Cleaning(), method.Scoring(), method.Integration(), method.Testing())
        self.settings = {k: v for each in groups_of_options for k, v in asdict(each).items()}
        self.settings |= settings
        self.attributes = {"settings": self.settings, "fbia_format": 3}
        self.outcome = SimpleNamespace(files=defaultdict(list))
        self.versions = {"fbia-dask": "9.9"}
        self.notices = (Notice("warning", f"Look at {self.genes[-3]}."), Notice("info", "A note."))
        self.rows = self._draw(density, probability)
        self.edge_columns = tuple(self.rows)
        called = self.rows["condition"][self.rows["q_value"] <= self.settings["alpha2"]]
        self.summary = {
            "edges": {c.name: int((called == k).sum()) for k, c in enumerate(self.conditions)},
            "test": "posterior" if probability else "mixture",
            "bulk_scale": 1.0,
            "ordered": self.settings["prior"] == "temporal",
            "transform": [s for s in self.settings["transform"] if s not in ("auto", "none")],
            "threshold": None if probability or not len(called) else 3.0,
            "integration": "exact" if len(self.conditions) > 1 else "none",
        }

    def _draw(self, density, probability):
        rng = np.random.default_rng(0)
        a, b = np.triu_indices(len(self.genes), 1)
        present = (rng.random((len(a), 1)) < density) & (
            rng.random((len(a), len(self.conditions))) < 0.7
        )
        pair, condition = np.nonzero(present)
        size = (2.5 + rng.exponential(2, len(pair))).round(2)  # rounded, so that there are ties
        sign = rng.choice([-1, 1], len(pair))
        rows = {
            "gene_a": a[pair].astype(np.int32),
            "gene_b": b[pair].astype(np.int32),
            "condition": condition.astype(np.int16),
            "score": (size * sign if self.two_sided else size).astype(np.float32),
            "partial_correlation": (sign * np.tanh(size / 8)).astype(np.float32),
            "q_value": 0.05 * stats.norm.sf(size) / stats.norm.sf(3),
        }
        if not self.two_sided:  # the last node is discrete
            rows["partial_correlation"][rows["gene_b"] == len(self.genes) - 1] = np.nan
        if probability:
            rows["probability"] = (1 - rows["q_value"]).astype(np.float32)
        return rows

    def edge_batches(self, alpha2=None):
        passes = self.rows["q_value"] <= (alpha2 or self.settings["alpha2"])
        block = self.rows["gene_a"] // self.genes_per_batch
        for number in np.unique(block[passes]):
            yield {name: values[passes & (block == number)] for name, values in self.rows.items()}

    def score_histogram(self):
        edges = np.linspace(0, 40, 2001)
        null = -np.diff(2e4 * stats.norm.sf(edges))
        return edges, null.astype(int) + np.histogram(abs(self.rows["score"]), edges)[0], null

    def expected(self, alpha2=0.05):
        """The edge table, made without the package."""
        table = pd.DataFrame(self.rows).query("q_value <= @alpha2").reset_index(drop=True)
        for end in ("gene_a", "gene_b"):
            table[end] = [self.genes[i] for i in table[end]]
        conditions = [self.conditions[k] for k in table["condition"]]
        table["condition"] = [condition.name for condition in conditions]
        if self.conditions[0].group:
            table["group"] = [condition.group for condition in conditions]
            table["time"] = [condition.time for condition in conditions]
        return table.assign(adjusted_for=np.int32(0))  # it has no neighbourhoods


class NoModules:
    """A scripted run has edges, but no expression."""

    names = ()

    def __init__(self, selection):
        self.selection, self.run = selection, selection.run
        self.of_gene = np.full(len(self.run.genes), -1)
        samples = [SimpleNamespace(samples=[name]) for name in self.run.condition_names]
        self.graph = SimpleNamespace(conditions=samples)

    def __len__(self):
        return 0


def scripted_result(folder, **design):
    run = ScriptedRun(folder / "study.zarr", **design)
    result = Result(run)
    result._finder.modules = lambda options: NoModules(result._select(options.get("alpha2")))
    return result, run
