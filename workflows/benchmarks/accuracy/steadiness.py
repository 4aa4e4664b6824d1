"""Measure how far the preset's network moves when the input changes a little, or grows.

DATA is a folder with the real studies that STUDIES names. The example is always included.
"""

import logging
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from importlib.resources import files
from pathlib import Path

import click
import numpy as np
import pandas as pd

import fbia_dask
from fbia_dask.errors import InputError
from workflows.benchmarks.accuracy.error_rates import Target
from workflows.benchmarks.accuracy.paper_tables import FIRST_SEED
from workflows.command import markdown, out_option, quick_option, run

Edges = set[tuple[int, str, str]]
"""The condition's position, and the two genes in alphabetical order."""

LARGE = 200  # the samples from which one more or less must hardly matter
FEWEST = 10  # samples in each condition, for a growing study to be fitted
EXPRESSED = 4000  # panels are drawn from this many genes of the highest mean


@dataclass(frozen=True)
class Study:
    values: pd.DataFrame
    """Samples × genes."""
    sheet: pd.DataFrame
    """By sample, with a column "condition"."""
    options: dict = field(default_factory=dict)

    def part(self, samples: Iterable | None = None, genes: Iterable | None = None) -> "Study":
        rows = self.values.index if samples is None else list(samples)
        columns = self.values.columns if genes is None else list(genes)
        return replace(self, values=self.values.loc[rows, columns], sheet=self.sheet.loc[rows])

    def panel(self, size: int) -> "Study":
        return self.part(genes=self.values.columns[:size])

    def renamed(self) -> "Study":
        """Other names in the same order: times get a unit, and words a prefix."""
        names = [f"{name}h" if name.isdigit() else f"my_{name}" for name in self.sheet.condition]
        return replace(self, sheet=self.sheet.assign(condition=names))

    def fit(self, **options) -> fbia_dask.Result:
        sheet = self.sheet.rename_axis("sample").reset_index()
        options |= {"preset": "robust", "keep": "edges", "dashboard": "off"} | self.options
        return fbia_dask.fit(self.values, samples=sheet, condition="condition", **options)

    def edges(self) -> Edges:
        result = self.fit()
        position = {name: k for k, name in enumerate(result.conditions)}
        rows = result.edges()[["condition", "gene_a", "gene_b"]].itertuples(index=False)
        return {(position[name], min(a, b), max(a, b)) for name, a, b in rows}


def _read(matrix: Path, condition: str | None = None, **options) -> Study:
    """A matrix with genes in rows, and the sheet beside it if there are conditions."""
    table = pd.read_csv(matrix, sep="\t", index_col=0, keep_default_na=False)
    values = table.select_dtypes("number").T
    if condition is None:
        return Study(values, pd.DataFrame({"condition": "all"}, values.index), options)
    sheet = pd.read_csv(matrix.with_name("samples.tsv"), sep="\t", dtype=str)
    sheet = sheet.set_index(sheet.columns[0]).loc[values.index]
    return Study(values, sheet.assign(condition=sheet[condition]), options)


def _in(path: str, condition: str | None = None, **options) -> Callable[[Path], Study]:
    file = path if path.endswith(".gz") else f"{path}/expression.tsv.gz"
    return lambda data: _read(data / file, condition, **options)


def _interferon(data: Path) -> Study:
    study = _read(data / "interferon/expression.tsv.gz", "time", group="group", subject="subject")
    response = _read(data / "interferon/expression.tsv.gz", "condition").sheet.condition
    return replace(study, sheet=study.sheet.assign(group=response))


def _blood_cells(data: Path) -> Study:
    import anndata

    cells = anndata.read_h5ad(data / "blood-cells/wide.h5ad")
    return Study(cells.to_df(), cells.obs[["condition"]].astype(str))


def example(data: Path | None = None) -> Study:
    return _read(Path(str(files("fbia_dask") / "example/expression.tsv.gz")), "hours")


STUDIES: dict[str, Callable[[Path], Study]] = {
    "example": example,
    "bacillus": _in("bacillus"),
    "breast/expo": _in("breast/expo.tsv.gz"),
    "breast/nki": _in("breast/nki.tsv.gz"),
    "breast/vdx": _in("breast/vdx.tsv.gz"),
    "tissues": _in("tissues", "condition", prior="spatial"),
    "leukaemia": _in("leukaemia", "lineage", prior="spatial"),
    "blood-cells": _blood_cells,
    "rectal-tumours": _in("rectal-tumours"),
    "interferon": _interferon,
    "tcell": _in("tcell", "time", covariates="experiment"),
    "sachs": _in("sachs", "condition", prior="spatial"),
    "dream4": _in("dream4/net3.tsv.gz"),
    "knockdown": _in("knockdown", "condition"),
}
# Changes that once lost most of a network: the first genes, and two numbers of first samples.
CLIFFS = {"bacillus": (150, 220, 266), "breast/expo": (246, 275, 300)}


def drawn(name: str, study: Study, rng: np.random.Generator) -> Study:
    """The genes in the order in which panels take them.

    Those of Bacillus follow its chromosome from a random start, so that operons stay together.
    """
    genes = study.values.columns
    if name == "bacillus":
        return study.part(genes=np.roll(genes, rng.integers(len(genes))))
    return study.part(genes=rng.permutation(study.values.mean().nlargest(EXPRESSED).index))


def compare(before: Edges, after: Edges) -> dict:
    return {
        "Edges": len(before),
        "After": len(after),
        "Jaccard": len(before & after) / len(before | after) if before | after else 1.0,
        "Count moves by": abs(len(after) - len(before)) / max(len(before), 1),
    }


def small_changes(study: Study, rng: np.random.Generator, tries: int = 3) -> Iterator[dict]:
    """One row for each change. A dropped gene's own edges are not counted."""
    edges, (samples, genes) = study.edges(), study.values.axes
    changed = [("rename", study.renamed())]
    changed += [("reorder", study.part(rng.permutation(samples), rng.permutation(genes)))]
    changed += [
        ("drop a sample", study.part(samples.drop(sample)))
        for sample in rng.choice(samples, tries, replace=False)
    ]
    shape = {"n": len(samples), "p": len(genes)}
    for change, other in changed:
        yield shape | {"Change": change} | compare(edges, other.edges())
    gene = rng.choice(genes)
    others = {edge for edge in edges if gene not in edge[1:]}
    after = study.part(genes=genes.drop(gene)).edges()
    yield shape | {"Change": "drop a gene"} | compare(others, after)


def worst_fall(counts: Sequence[int]) -> dict:
    """The deepest fall below the best so far, and the same over the 15% or 10 edges allowed."""
    best = np.maximum.accumulate(counts)
    used = (best - counts) / np.maximum(0.15 * best, 10)
    at = used.argmax()
    return {
        "Edges": " ".join(map(str, counts)),
        "Worst fall": f"{best[at]} to {counts[at]}" if used[at] else "none",
        "Of the allowed": float(used[at]),
    }


def _steps(first: int, last: int, most: int) -> list[int]:
    """Sizes that grow by one ratio, which is at least about 1.15."""
    count = min(most, 1 + int(np.ceil(np.log(last / first) / np.log(1.15))))
    return np.geomspace(first, last, count).round().astype(int).tolist()


def more_samples(study: Study, rng: np.random.Generator, steps: int = 8) -> dict:
    """Nested samples from 50 to all, in which the conditions keep their shares."""
    sheet = study.sheet.iloc[rng.permutation(len(study.sheet))]
    cells = sheet.groupby([name for name in ("group", "condition") if name in sheet]).condition
    share = ((cells.cumcount() + 1) / cells.transform("size")).sort_values(kind="stable")
    first = max(50, int((share <= FEWEST / cells.size().min()).sum()))
    sizes = _steps(first, len(sheet), steps)
    counts = [len(study.part(share.index[:n]).edges()) for n in sizes]
    return {"n": f"{first} to {len(sheet)}", "p": study.values.shape[1]} | worst_fall(counts)


def more_genes(study: Study, most: int, steps: int = 8) -> dict:
    """Nested panels from 80 genes."""
    sizes = _steps(80, min(most, study.values.shape[1]), steps)
    counts = [len(study.panel(p).edges()) for p in sizes]
    return {"n": len(study.sheet), "p": f"80 to {sizes[-1]}"} | worst_fall(counts)


def cliff(study: Study, genes: int, *sizes: int) -> dict:
    counts = [len(study.part(study.values.index[:n]).panel(genes).edges()) for n in sizes]
    return {"n": f"first {sizes[0]} to {sizes[-1]}", "p": genes} | worst_fall(counts)


def _of(column: str, changes: Sequence[str], least: int, table: pd.DataFrame) -> pd.Series:
    return table.loc[table["Change"].isin(changes) & (table["n"] >= least), column]


CHANGE_TARGETS = [
    Target(
        "Jaccard, renamed or reordered", partial(_of, "Jaccard", ["rename", "reorder"], 0), "≥", 1
    ),
    *(
        Target(f"{column}, n ≥ {LARGE}: {change}", partial(_of, column, [change], LARGE), *bound)
        for change in ("drop a sample", "drop a gene")
        for column, bound in {"Jaccard": ("≥", 0.8), "Count moves by": ("≤", 0.1)}.items()
    ),
]
FALL_TARGET = Target("Fall as a study grows, of the allowed", lambda t: t["Of the allowed"], "≤", 1)


def measure(name: str, whole: Study, seed: int, quick: bool) -> tuple[list[dict], list[dict]]:
    """The rows of one study: for small changes, and for growth."""
    rng = np.random.default_rng([seed, list(STUDIES).index(name)])
    study, genes = drawn(name, whole, rng), whole.values.shape[1]
    panels, steps = ([80], 2) if quick else ([80, 250, 2000], 8)
    changed = study.panel(80) if quick else whole if name == "example" else study.panel(1000)
    changes = list(small_changes(changed, rng, 1 if quick else 3))
    growth = [
        more_samples(study.panel(p), rng, steps) for p in sorted({min(p, genes) for p in panels})
    ]
    if genes > 200:
        growth.append(more_genes(study, 100 if quick else 2000, steps))
    if name in CLIFFS:
        growth.append(cliff(whole, *CLIFFS[name]))
    return [{"Study": name} | row for row in changes], [{"Study": name} | row for row in growth]


@click.command(help=__doc__, context_settings={"show_default": True})
@click.argument("data", type=click.Path(path_type=Path, exists=True, file_okay=False))
@click.argument("studies", nargs=-1, type=click.Choice(list(STUDIES)))
@click.option("--first-seed", default=FIRST_SEED, type=click.IntRange(0))
@click.option("--workers", type=click.IntRange(1), help="For each fit.  [default: as fbia's]")
@out_option("steadiness")
@quick_option
def main(
    data: Path,
    studies: tuple[str, ...],
    first_seed: int,
    workers: int | None,
    out: Path,
    quick: bool,
) -> None:
    changes, growth = [], []
    for name in studies or (["example", "breast/expo"] if quick else STUDIES):
        click.echo(f"Measuring {name}", err=True)
        try:
            study = STUDIES[name](data)
        except FileNotFoundError as error:
            raise InputError(
                f"{error.filename} is missing. Name the studies that you have."
            ) from None
        study = replace(study, options=study.options | {"workers": workers})
        rows = measure(name, study, first_seed, quick)
        changes, growth = changes + rows[0], growth + rows[1]
    tables = {"small-changes": pd.DataFrame(changes), "growth": pd.DataFrame(growth)}
    verdicts = [target.judge(tables["small-changes"]) for target in CHANGE_TARGETS]
    verdicts.append(FALL_TARGET.judge(tables["growth"]))
    tables["targets"] = pd.DataFrame(filter(None, verdicts))
    out.mkdir(parents=True, exist_ok=True)
    for name, table in tables.items():
        table.to_csv(out / f"{name}.tsv", sep="\t", index=False)
        print(f"## {name}\n\n{markdown(table)}\n")


if __name__ == "__main__":
    run(main, notices=logging.ERROR)
