"""What `fbia diff` finds and what it invents, beside Fisher's z-test of plain correlations.

python -m workflows.benchmarks.accuracy.differences DATA [SECTION ...]
"""

import logging
import time
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import click
import numpy as np
import pandas as pd
from scipy import stats

import fbia_dask
from workflows.benchmarks.accuracy.steadiness import STUDIES
from workflows.command import markdown, run

ALPHA = 0.05
HERE = {"workers": 1, "dashboard": "off"}
ROBUST = {"preset": "robust", "prior": "spatial", "keep": "edges", **HERE}
CO_EXPRESSION = {"separators": "none", "hidden_factors": 0}
LEVELS = ("edges", "genes", "modules", "gene-sets", "network")


def pairs_of(table: pd.DataFrame) -> set[frozenset]:
    return set(map(frozenset, zip(table.gene_a, table.gene_b, strict=True)))


def called(result, level: str, *sides: str, **options) -> pd.DataFrame:
    return result.diff(*sides, level=level, **HERE, **options).query(f"q_value <= {ALPHA}")


def fisher_test(a: pd.DataFrame, b: pd.DataFrame) -> set[frozenset]:
    """The pairs whose Pearson correlations differ, by Benjamini–Hochberg."""
    i, j = np.triu_indices(a.shape[1], 1)
    first, second = (np.arctanh(np.corrcoef(x.T)[i, j]) for x in (a, b))
    z = (first - second) / np.sqrt(1 / (len(a) - 3) + 1 / (len(b) - 3))
    found = stats.false_discovery_control(2 * stats.norm.sf(np.abs(z))) <= ALPHA
    return set(map(frozenset, zip(a.columns[i[found]], a.columns[j[found]], strict=True)))


def trees(sizes, seed: int, genes: int = 2000, in_b: float = 1) -> tuple[dict, set[frozenset]]:
    """Trees of five genes with r from 0.4 to 0.8, and the quarter of their edges that is cut.

    The share `in_b` of those is cut in B, and the rest in A.
    """
    rng = np.random.default_rng(seed)
    children = np.flatnonzero(np.arange(genes) % 5)
    parents = children - children % 5 + rng.integers(children % 5)
    r, cut = rng.uniform(0.4, 0.8, len(children)), rng.random(len(children)) < 0.25
    data, from_b = {}, np.arange(len(children)) < in_b * len(children)
    for name, n, lacking in zip("AB", sizes, (cut & ~from_b, cut & from_b), strict=True):
        own = r * ~lacking
        x = rng.normal(size=(n, genes))
        for child, parent, weight in zip(children, parents, own, strict=True):
            x[:, child] = weight * x[:, parent] + np.sqrt(1 - weight**2) * x[:, child]
        data[name] = pd.DataFrame(x).add_prefix("g")
    return data, {
        frozenset({f"g{a}", f"g{b}"}) for a, b in zip(children[cut], parents[cut], strict=True)
    }


def _rates(what: str, found: set, true: set) -> dict[str, float]:
    false = len(found - true) / max(len(found), 1)
    return {
        f"{what}: % false": 100 * false,
        f"{what}: % found": 100 * len(found & true) / len(true),
    }


def with_factors(study: dict, seed: int, own: float) -> dict:
    """Forty fading factors are added. This share of a gene's loadings is each side's `own`."""
    rng, sizes = np.random.default_rng([seed, 1]), 1 / np.arange(1, 41) ** 0.6
    shared, added = rng.normal(size=(40, study["A"].shape[1])), {}
    for name, x in study.items():
        loadings = np.sqrt(1 - own) * shared + np.sqrt(own) * rng.normal(size=shared.shape)
        added[name] = x + rng.normal(size=(len(x), 40)) * (sizes / np.linalg.norm(sizes)) @ loadings
    return added


def planted(data: Path, seeds: range) -> Iterator[dict]:
    designs = [((50, 50), 1, None), *(((100, 100), 1, own) for own in (None, 0, 0.5))]
    for sizes, in_b, own in designs + [((40, 160), share, None) for share in (0, 0.5, 1)]:
        rows = []
        for seed in seeds:
            study, cut = trees(sizes, seed, in_b=in_b)
            study = study if own is None else with_factors(study, seed, own)
            result = fbia_dask.fit(study, **ROBUST)
            row = _rates("Pairs", pairs_of(called(result, "edges")), cut)
            row |= _rates("Genes", set(called(result, "genes").gene), set().union(*cut))
            rows.append(row | _rates("Fisher", fisher_test(*study.values()), cut))
        design = {"n": str(sizes), "Share cut in B": in_b, "Own loadings": str(own)}
        yield design | pd.DataFrame(rows).mean().to_dict()


def _read(folder: Path, column: str) -> dict[str, pd.DataFrame]:
    values = pd.read_csv(folder / "expression.tsv.gz", sep="\t", index_col=0).T
    sheet = pd.read_csv(folder / "samples.tsv", sep="\t", dtype=str, index_col=0)
    return {str(name): values.loc[rows.index] for name, rows in sheet.groupby(column)}


def _logs(counts: pd.DataFrame) -> pd.DataFrame:
    return np.log2(1 + 1e6 * counts.div(counts.sum(axis=1), axis=0))


def _variable(counts: list[pd.DataFrame], genes: int) -> list[str]:
    """The most variable within conditions, of those above 5 CPM on all sides."""
    logs = list(map(_logs, counts))
    expressed = np.all([x.mean() > np.log2(6) for x in logs], axis=0)
    return list(sum(x.var() for x in logs)[expressed].nlargest(genes).index)


def real(data: Path, seeds: range) -> Iterator[dict]:
    """Calls, and how many of the pairs from half the samples differ alike in the other half."""
    tissues = _read(data / "tissues", "condition")
    tissues["lung"] = pd.concat([tissues["lung_luad"], tissues["lung_lusc"]])
    for names in (("kidney", "liver"), ("lung", "thyroid")):
        both = {name: tissues[name] for name in names}
        genes, agree = _variable(list(both.values()), 2000), []
        for seed in seeds:
            half = {name: x.sample(frac=0.5, random_state=seed) for name, x in both.items()}
            found = called(fbia_dask.fit(half, genes=genes, **ROBUST), "edges")
            a, b = (_logs(both[name].drop(half[name].index)) for name in names)
            for row in found.itertuples():
                gap = a[row.gene_a].corr(a[row.gene_b]) - b[row.gene_a].corr(b[row.gene_b])
                agree.append(gap * row.difference > 0)
        result = fbia_dask.fit(both, genes=genes, **ROBUST)
        row = {level: len(called(result, level)) for level in ("edges", "genes", "modules")}
        row["Fisher"] = len(fisher_test(*(_logs(x)[genes] for x in both.values())))
        yield {
            "Study": " and ".join(names),
            **row,
            "In halves": len(agree),
            "Alike": np.mean(agree or [np.nan]),
        }
    result = fbia_dask.fit(_read(data / "leukaemia", "lineage"), most_variable=2000, **ROBUST)
    yield {"Study": "B and T"} | {x: len(called(result, x)) for x in ("edges", "genes", "modules")}


def shaken(data: Path, seeds: range) -> Iterator[dict]:
    """How far the calls between two tissues move: the mean and the least Jaccard index."""
    tissues = _read(data / "tissues", "condition")
    for a, b in (("kidney", "liver"), ("lung_luad", "thyroid")):
        both = {a: tissues[a], b: tissues[b]}
        genes, rows = _variable(list(both.values()), 2000), []
        changes = [("Swap the names", {a: both[b], b: both[a]}, 0)]
        for seed in seeds:
            rest = both[side := (a, b)[seed % 2]]
            rest = rest.sample(len(rest) - 1, random_state=seed)
            changes += [("Another seed", both, seed), ("Drop a sample", both | {side: rest}, 0)]
        before = _pairs_and_genes(both, genes, 0)
        for change, study, seed in changes:
            for level, new in _pairs_and_genes(study, genes, seed).items():
                rows.append((change, level, len(before[level] & new) / len(before[level] | new)))
        table = pd.DataFrame(rows, columns=["Change", "Level", "Jaccard"])
        for (change, level), own in table.groupby(["Change", "Level"]).Jaccard:
            figures = {"Mean": own.mean(), "Least": own.min()}
            yield {"Study": f"{a} and {b}", "Change": change, "Level": level, **figures}


def _pairs_and_genes(study: dict, genes: list[str], seed: int) -> dict[str, set]:
    result = fbia_dask.fit(study, genes=genes, **ROBUST)
    edges, rewired = (called(result, level, seed=seed) for level in ("edges", "genes"))
    return {"edges": pairs_of(edges), "genes": set(rewired.gene)}


def _any_calls(result, seed: int, *sides: str, **options) -> dict[str, bool]:
    rng, genes = np.random.default_rng(seed), np.array(result.genes)
    sets = {f"set {i}": rng.choice(genes, 20, replace=False) for i in range(20)}
    sets |= {name: list(own) for name, own in result.modules().groupby("module").gene}
    given = {"gene-sets": sets}
    return {
        level: not called(result, level, *sides, gene_sets=given.get(level), **options).empty
        for level in LEVELS
    }


def splits(data: Path, seeds: range, genes: int = 600) -> Iterator[dict]:
    """In how many random splits of one condition each level calls anything."""
    tissues = _read(data / "tissues", "condition")
    lung = pd.concat([tissues["lung_luad"], tissues["lung_lusc"]])
    leukaemia = _read(data / "leukaemia", "lineage")["B"]
    studies = {
        "lung": (lung.iloc[:, ::4], {"most_variable": genes}),
        "leukaemia B": (leukaemia[leukaemia.var().nlargest(genes).index], {}),
    }
    return _split(studies, seeds)


def large_splits(data: Path, seeds: range) -> Iterator[dict]:
    """The same with thousands of genes, whose sums show even a slight bias."""
    bacillus, cells = STUDIES["bacillus"](data).values, STUDIES["blood-cells"](data)
    resting = cells.values[cells.sheet.condition == "ctrl"]
    studies = {
        "Bacillus": (bacillus[bacillus.var().nlargest(4000).index], {}),
        "blood cells": (resting[(resting > 0).mean().nlargest(2000).index], {}),
    }
    return _split(studies, seeds)


def small_splits(data: Path, seeds: range) -> Iterator[dict]:
    """The same in eight small parts, among genes that strong factors explain nearly entirely."""
    bacillus = STUDIES["bacillus"](data).values
    tissues = pd.concat(_read(data / "tissues", "condition").values())
    studies = {
        "Bacillus": (bacillus[bacillus.var().nlargest(400).index], {}),
        "mixed tissues": (tissues[_variable([tissues], 150)], {}),
    }
    studies |= {
        f"{name}, factors left in": (x, {"hidden_factors": 0}) for name, (x, _) in studies.items()
    }
    return _split(studies, seeds, [np.arange(1, 8) / 8])


def _split(
    studies: dict[str, tuple[pd.DataFrame, dict]], seeds: range, designs=([0.5], [0.2], [0.2, 0.5])
) -> Iterator[dict]:
    for name, (values, options) in studies.items():
        for number, shares in enumerate(designs):
            rows, ends = [], (np.array(shares) * len(values)).astype(int)
            for seed in seeds:
                order = np.random.default_rng([seed, number]).permutation(len(values))
                parts = [values.iloc[part] for part in np.split(order, ends)]
                rows.append(_any_calls(fbia_dask.fit(parts, **ROBUST | options), seed))
            sizes = ", ".join(str(len(part)) for part in parts)
            yield {"Study": name, "n": sizes, "Splits": len(rows), **pd.DataFrame(rows).sum()}


def shuffled_designs(data: Path, seeds: range) -> Iterator[dict]:
    """The same with a covariate, and with subjects in two groups over time."""
    cells, patients, rows = STUDIES["tcell"](data), STUDIES["interferon"](data), []
    groups = patients.sheet.groupby("subject").group.first()
    for seed in seeds:
        shuffle = np.random.default_rng(seed).permutation
        times = cells.sheet.groupby("experiment").condition.transform(shuffle)
        dealt = patients.sheet.subject.map(pd.Series(shuffle(groups), groups.index))
        for name, study, column, sides in (
            ("T cells' times", cells, {"condition": times}, ()),
            ("Patients' groups", patients, {"group": dealt}, ("good", "poor")),
        ):
            result = replace(study, sheet=study.sheet.assign(**column)).fit(**HERE)
            for trend in (False, True):
                calls = _any_calls(result, seed, *sides, trend=trend)
                rows.append({"Shuffled": name, "Trend": str(trend), "Studies": 1} | calls)
    yield from (
        pd.DataFrame(rows).groupby(["Shuffled", "Trend"], as_index=False).sum().to_dict("records")
    )


def counts(seed: int, mean: float, n: int, scales: np.ndarray | float) -> dict[str, pd.DataFrame]:
    """Poisson counts of one network: 12 modules of 25 genes, and 300 others. B's are scaled."""
    rng = np.random.default_rng(seed)
    levels, study = mean * rng.lognormal(0, 0.7, 600), {}
    for name, scale in (("A", 1), ("B", scales)):
        x = rng.normal(size=(n, 600))
        x[:, :300] = 0.6 * x[:, :300] + 0.8 * rng.normal(size=(n, 12)).repeat(25, axis=1)
        rates = levels * scale * np.exp(0.6 * x) * rng.lognormal(0, 0.25, (n, 1))
        study[name] = pd.DataFrame(rng.poisson(rates)).add_prefix("g")
    return study


def depth(data: Path, seeds: range) -> Iterator[dict]:
    """In how many studies each level calls anything, if only depth or a module's level differs."""
    changes = {
        "A third of the depth": 1 / 3,
        "One module quartered": np.where(np.arange(600) < 25, 0.25, 1),
    }
    for kind, mean, n, transform in (("Bulk", 15, 100, "log-cpm"), ("Cells", 1.5, 300, "umi")):
        for change, scales in changes.items():
            fit = partial(fbia_dask.fit, transform=transform, **ROBUST)
            rows = [_any_calls(fit(counts(seed, mean, n, scales)), seed) for seed in seeds]
            yield {
                "Counts": kind,
                "Change": change,
                "Studies": len(rows),
                **pd.DataFrame(rows).sum(),
            }


def paired_visits(seed: int, change: float) -> pd.DataFrame:
    """Sixty subjects seen twice, with stable genes. Ten pairs gain a link at the second visit."""
    rng = np.random.default_rng(seed)
    people = rng.normal(size=(60, 80))
    first, second = (0.95 * people + 0.3 * rng.normal(size=people.shape) for _ in range(2))
    second[:, :10] += change * second[:, 10:20]
    values = pd.DataFrame(np.vstack([first, second[5:]]))
    subjects = [f"p{number}" for number in [*range(60), *range(5, 60)]]
    return values.assign(visit=["a"] * 60 + ["b"] * 55, who=subjects)


def paired(data: Path, seeds: range) -> Iterator[dict]:
    """In how many studies of subjects who recur any pair is called, though nothing changes."""
    given = {"condition": "visit", "subject": "who", **HERE}
    found = [len(called(fbia_dask.fit(paired_visits(s, 0), **given), "edges")) for s in seeds]
    yield {"Studies": len(found), "With a call": np.count_nonzero(found)}


def knockdown(data: Path, seeds: range) -> Iterator[dict]:
    study = _read(data / "knockdown", "condition")
    truth = pd.read_csv(data / "knockdown" / "truth.tsv", sep="\t")
    truth = truth.rename(columns={"regulator": "gene_a", "target": "gene_b"})
    direct, associated = pairs_of(truth[truth.direct]), pairs_of(truth[truth.association])

    def row(method: str, found: set) -> dict:
        true = {"Direct": len(found & direct), "Associations": len(found & associated)}
        return {"Method": method, "Calls": len(found), **true}

    for method, options in (("Preset", {}), ("Co-expression", CO_EXPRESSION)):
        result = fbia_dask.fit(study, **ROBUST, **options)
        modules = f"{len(called(result, 'modules'))} of {result.modules().module.nunique()}"
        yield row(method, pairs_of(found := called(result, "edges"))) | {"Modules": modules}
    yield row("Fisher's z-test", theirs := fisher_test(*study.values()))
    yield row("Co-expression, as many as Fisher's", pairs_of(found.head(len(theirs))))

    ours, fisher = [], []
    for seed in seeds:
        rest = {name: x.sample(len(x) - 1, random_state=seed) for name, x in study.items()}
        result = fbia_dask.fit(rest, **ROBUST, **CO_EXPRESSION)
        ours.append(row("Co-expression", pairs_of(called(result, "edges", seed=seed))))
        fisher.append(row("Fisher's z-test", fisher_test(*rest.values())))
    for rows in map(pd.DataFrame, (ours, fisher)):
        precision = 100 * rows.Associations / rows.Calls
        yield {
            "Method": f"{rows.Method[0]}, less a sample a side",
            **rows.mean(numeric_only=True),
            "% true": f"{precision.mean():.1f} ({precision.min():.1f} to {precision.max():.1f})",
        }


def cost(data: Path, seeds: range) -> Iterator[dict]:
    """CPU seconds of a genome's run in two conditions, and of its comparison."""
    fbia_dask.fit(trees((50, 50), seeds[0], 300)[0], **ROBUST).diff(**HERE)  # loads the kernels
    study, start = trees((100, 100), seeds[0], 20_000)[0], time.process_time()
    result, ran = fbia_dask.fit(study, **ROBUST), time.process_time()
    found = len(result.diff(**HERE))
    yield {"Run": ran - start, "Comparison": time.process_time() - ran, "Pairs": found}


_FINDINGS = planted, real, shaken, knockdown
_NULLS = splits, large_splits, small_splits, shuffled_designs, depth, paired
SECTIONS = {each.__name__: each for each in (*_FINDINGS, *_NULLS, cost)}


@click.command(help=__doc__)
@click.argument("data", type=click.Path(path_type=Path, exists=True, file_okay=False))
@click.argument("sections", nargs=-1, type=click.Choice(list(SECTIONS)))
@click.option("--seed", default=500, help="The first seed.")
@click.option("--repeats", default=10, help="Of each row.")
def main(data: Path, sections: tuple[str, ...], seed: int, repeats: int) -> None:
    for name in sections or SECTIONS:
        table = pd.DataFrame(SECTIONS[name](data, range(seed, seed + repeats)))
        print(f"## {name}\n\n{markdown(table)}\n", flush=True)


if __name__ == "__main__":
    run(main, notices=logging.ERROR)
