"""The tables above edges, in which every gene, module or gene set has a row in every layer."""

from collections.abc import Mapping, Sequence

import numpy as np

from fbia_dask.method.differences.estimates import CHANGES
from fbia_dask.method.modules.significance import q_values
from fbia_dask.results.differences.comparison import Comparison
from fbia_dask.results.differences.edges import Edges, layer_names
from fbia_dask.results.modules.enrichment import Library
from fbia_dask.results.modules.partition import Modules
from fbia_dask.results.naming.gene_names import GeneNames
from fbia_dask.results.tables.table import Batch, Table, take
from fbia_dask.store.sealed import Arrays

CHANGED_PAIR = 0.01
"""The p-value up to which a pair of a rewired gene is named as changed."""
_MOST_PARTNERS = 5


def _rows(comparison: Comparison, found: Arrays, on: np.ndarray) -> Batch:
    """One for each layer and unit, in that order. `on` is (conditions, units)."""
    question = comparison.question
    p = np.where([contrast.tests(on) for contrast in question.contrasts], found["p"], np.nan)
    q = np.full(p.shape, np.nan)
    for family in question.families:
        tested = ~np.isnan(p[family])
        q[family][tested] = q_values(p[family][tested])
    layer, unit = (axis.ravel() for axis in np.indices(p.shape))
    standouts = found.get("standouts", np.zeros(p.shape[1], int))[unit]
    numbers = {"change": found["changes"], "score": found["scores"]}
    return {
        "unit": unit,
        "layer": layer,
        "condition": layer if question.labels else standouts,
        **{
            n: np.where(np.isnan(p), np.nan, x).astype(np.float32).ravel()
            for n, x in numbers.items()
        },
        "p_value": p.ravel(),
        "q_value": q.ravel(),
    }


def _level(found: Arrays, level: str) -> Arrays:
    return {name.partition(".")[2]: x for name, x in found.items() if name.startswith(f"{level}.")}


def _on_sides(comparison: Comparison, rows: Batch, values: np.ndarray, stem: str) -> Batch:
    """(conditions, units) values as the columns of the sides A and B. NaN counts for nothing."""
    sizes = np.array([[condition.n] for condition in comparison.conditions], float)
    standouts, columns = rows["condition"][: values.shape[1]], []
    for contrast in comparison.question.contrasts:
        sides = contrast.sides(sizes * np.ones_like(values), standouts)
        known = (sides * ~np.isnan(values)).sum(axis=1)
        columns.append(
            (sides * np.nan_to_num(values)).sum(axis=1) / np.where(known > 0, known, np.nan)
        )
    return dict(zip((f"{stem}_a", f"{stem}_b"), np.hstack(columns).astype(np.float32), strict=True))


def _statuses(comparison: Comparison, rows: Batch, on: np.ndarray, alpha: float) -> list[str]:
    """Each row's verdict, and where its unit is off."""
    question, statuses = comparison.question, []
    names = np.array([comparison.run.condition_names[k] for k in question.conditions], object)
    for contrast, verdicts in zip(
        question.contrasts,
        (rows["q_value"] <= alpha).reshape(len(question.contrasts), -1),
        strict=True,
    ):
        used = sorted(k for stratum in contrast.strata for k in stratum)
        for rewired, own in zip(verdicts.tolist(), on[used].T, strict=True):
            off = [] if own.all() else [f"off in {', '.join(names[used][~own])}"]
            statuses.append("; ".join(["rewired"] * rewired + off))
    return statuses


def _table(
    rows: Batch, texts: Mapping[str, Sequence[str]], first: Sequence[str], last: Sequence[str]
) -> Table:
    """The clearest change comes first, and what was not tested last."""
    order = np.lexsort((-np.nan_to_num(rows["score"], nan=-np.inf), rows["p_value"]))
    own = {name: np.arange(len(order)) for name in texts if name not in rows}
    return Table((*first, *last), texts, [take(rows | own, order)], last=tuple(last))


def gene_rows(comparison: Comparison) -> Batch:
    rows = _rows(comparison, _level(comparison.pairs, "genes"), comparison.on)
    if not comparison.question.labels:  # a gene that is on in one condition stands out there
        alone = comparison.on.sum(axis=0) == 1
        rows["condition"] = np.where(alone, comparison.on.argmax(axis=0), rows["condition"])
    return rows | {"gene": rows["unit"]}


def gene_table(edges: Edges, names: GeneNames, alpha: float) -> Table:
    comparison = edges.comparison
    rows = gene_rows(comparison)
    rewired = rows["q_value"] <= alpha
    partners: dict[int, list[str]] = {row: [] for row in np.flatnonzero(rewired).tolist()}
    pairs = edges.leading(alpha)
    pairs = take(pairs, (pairs["p_value"] <= CHANGED_PAIR) | (pairs["q_value"] <= alpha))
    columns = (pairs[name].tolist() for name in ("layer", "gene_a", "gene_b", "change"))
    for layer, a, b, change in zip(*columns, strict=True):
        for gene, other in ((a, b), (b, a)):
            if (own := partners.get(layer * len(names.genes) + gene)) is not None:
                own.append(f"{names.shown[other]} ({CHANGES[change]})")
    texts = {
        "gene": names.genes,
        "condition": layer_names(comparison),
        "status": _statuses(comparison, rows, comparison.on, alpha),
        "partners": [
            ", ".join(partners.get(at, ())[:_MOST_PARTNERS]) for at in range(len(rewired))
        ],
    }
    rows |= _on_sides(comparison, rows, comparison.levels, "level")
    first = "gene", "condition", "status", "score", "p_value", "q_value", "level_a", "level_b"
    return _table(rows, texts, (*first, "partners"), ())


def network_table(edges: Edges, alpha: float) -> Table:
    comparison = edges.comparison
    everywhere = np.ones((len(comparison.on), 1), bool)
    rows = _rows(comparison, _level(comparison.pairs, "network"), everywhere)
    genes, layers = gene_rows(comparison), len(rows["layer"])
    rows["edges"] = np.bincount(edges.called(alpha)["layer"], minlength=layers)
    rows["genes"] = np.bincount(genes["layer"][genes["q_value"] <= alpha], minlength=layers)
    texts: dict[str, Sequence[str]] = {"condition": comparison.question.labels or ["any"]}
    first = "condition", "score", "p_value", "q_value", "change", "edges", "genes"
    return Table(first, texts, [rows])


def _set_rows(
    comparison: Comparison, members: Sequence[np.ndarray], alpha: float
) -> tuple[Batch, list[str]]:
    """A set is on where at least half as many of its genes are as anywhere, and two or more."""
    counts = np.array([comparison.on[:, genes].sum(axis=1) for genes in members], int)
    counts = counts.reshape(len(members), len(comparison.on)).T
    on = (2 * counts >= counts.max(axis=0)) & (counts > 1)
    rows = _rows(comparison, comparison.sets(members), on)
    rows["genes"] = np.array(list(map(len, members)), np.int64)[rows["unit"]]
    return rows, _statuses(comparison, rows, on, alpha)


def module_table(comparison: Comparison, modules: Modules, alpha: float) -> Table:
    question, names = comparison.question, comparison.run.condition_names
    rows, statuses = _set_rows(comparison, modules.members, alpha)
    coherence = modules.preservation[0][:, list(question.conditions)].T
    rows |= {"module": rows["unit"]} | _on_sides(comparison, rows, coherence, "coherence")
    labels = layer_names(comparison)
    for layer, contrast in enumerate(question.contrasts):
        if question.cells and len(contrast.strata) == 1 and contrast.shown is None:
            labels[layer] = " vs ".join(names[question.conditions[k]] for k in contrast.strata[0])
    texts = {"module": modules.names, "condition": labels, "status": statuses}
    first = "module", "condition", "genes", "coherence_a", "coherence_b", "change"
    return _table(rows, texts, (*first, "p_value", "q_value"), ("score", "status"))


def gene_set_table(comparison: Comparison, library: Library, alpha: float) -> Table:
    """Of several probes with one label, the first by name stands for the gene."""
    by_name = np.argsort(comparison.conditions[0].name_rank)
    units = np.concatenate([library.units([gene]) for gene in by_name])
    standing = by_name[np.unique(units, return_index=True)[1]]
    members = np.split(standing[library.members.indices], library.members.indptr[1:-1])
    rows, statuses = _set_rows(comparison, members, alpha)
    texts = {
        "gene_set": [each.name for each in library.sets],
        "description": [each.description for each in library.sets],
        "condition": layer_names(comparison),
        "status": statuses,
    }
    rows |= dict.fromkeys(("gene_set", "description"), rows["unit"])
    first = "gene_set", "description", "condition", "genes", "change", "score"
    return _table(rows, texts, (*first, "p_value", "q_value", "status"), ())
