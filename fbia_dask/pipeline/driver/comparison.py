"""A comparison's stages in order, and the multiple tests of its levels."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fbia_dask.method.differences import null
from fbia_dask.method.differences.budget import EVEN_SHARE, Budget, score_exceeded_by
from fbia_dask.options.method import Scoring
from fbia_dask.pipeline.records.digest import digest
from fbia_dask.pipeline.records.tiles import Tiling
from fbia_dask.pipeline.running.runner import Runner, tasks_of
from fbia_dask.pipeline.tasks.compare import permute, scan
from fbia_dask.pipeline.tasks.compare.design import PERMUTATIONS, Design, Source
from fbia_dask.pipeline.tasks.compare.stack import Stack, load_stack, stack_conditions
from fbia_dask.pipeline.tasks.job import Job
from fbia_dask.store.journal import Receipt
from fbia_dask.store.sealed import Arrays, Sealed, Writer, read_bundle

_PAIRS_PER_TASK = 20_000
_GENES_PER_TASK = 1000


@dataclass(frozen=True)
class Stages:
    runner: Runner
    writer: Writer
    tiling: Tiling
    source: Source

    def job(self, stage: str, key: str) -> Job:
        return Job(self.writer, {stage: key}, self.tiling, len(self.source.conditions), Scoring())

    def run(
        self, stage: str, key: str, task: Callable[..., Receipt], each: Sequence[tuple[Any, ...]]
    ) -> list[Receipt]:
        arguments = [(self.source, *own) for own in each]
        return self.runner.run(tasks_of(self.job(stage, key), stage, task, arguments))

    def read(self, receipts: Sequence[Receipt]) -> list[Arrays]:
        return [read_bundle(self.writer.root, receipt.sealed) for receipt in receipts]

    def stack(self, hidden_factors: int | str) -> Sealed:
        key = digest(self.source.key, hidden_factors)
        return self.run("diff-stack", key, stack_conditions, [(hidden_factors,)])[0].sealed


def compare_sets(stages: Stages, design: Design, sets: Sequence[np.ndarray]) -> Arrays:
    """The "scores", "p", "changes" (contrasts, sets) and "standouts" of modules or gene sets.

    Hidden factors stay in, since a regulator's targets look like one.
    """
    stacked = stages.stack(0)
    sizes = np.cumsum([0, *map(len, sets)])[:-1]
    starts = np.unique(sizes // _GENES_PER_TASK, return_index=True)[1].tolist()
    spans = zip(starts, [*starts[1:], len(sets)], strict=True)
    tasks = [(stacked, design, start, sets[start:stop]) for start, stop in spans]
    key = digest(stacked, design.key, *sets)
    return _units(stages.read(stages.run("diff-sets", key, permute.permute_sets, tasks)))


def compare_pairs(
    stages: Stages, design: Design, hidden_factors: int | str, cholesky: Sequence[Sealed]
) -> Arrays:
    """The evidence on edges, genes and the network, which holds at any false discovery rate."""
    stacked = stages.stack(hidden_factors)
    stack = load_stack(stages.writer.root, stages.source.store, stacked)
    key, pairs = digest(stacked, cholesky), scan.pair_count(stack)
    blocks = stages.run(
        "diff-factor", key, scan.factorise_all, [(stacked, *each) for each in enumerate(cholesky)]
    )
    key, files = digest(key, design.key), [block.sealed for block in blocks]
    tiles = [(t, (files[t.row], files[t.column])) for t in stages.tiling.tiles()]
    scanned = stages.run(
        "diff-scan", key, scan.scan_tile, [(stacked, design, pairs, *tile) for tile in tiles]
    )
    chosen, budget = _choose(stages, scanned, stack, pairs)
    chosen["neighbours"] = _padded([block.values()["neighbours"] for block in blocks])
    given = stacked, design, stages.job("diff-scan", key).save("diff-scan", "chosen", chosen)

    starts = range(0, max(len(chosen["genes"]), 1), _PAIRS_PER_TASK)
    tasks: list[tuple[Any, ...]] = [(*given, slice(at, at + _PAIRS_PER_TASK)) for at in starts]
    parts = stages.read(stages.run("diff-pairs", key, permute.score_pairs, tasks))
    edges = {name: np.hstack([part[name] for part in parts]) for name in parts[0]}
    ranks = range(stages.tiling.genes)
    tasks = [(*given, ranks[at : at + _GENES_PER_TASK]) for at in ranks[::_GENES_PER_TASK]]
    parts = stages.read(stages.run("diff-genes", key, permute.permute_genes, tasks))
    genes = {name: values[..., stack.name_rank] for name, values in _units(parts).items()}

    # Each leading pair was permuted once for each of its genes.
    tails = zip(_sum(parts, "pair_counts"), _sum(parts, "tested") * PERMUTATIONS // 2, strict=True)
    nulls = [null.PairNull.of(counts, draws) for counts, draws in tails]
    edges["p"] = np.array([n.p_values(s) for n, s in zip(nulls, edges["scores"], strict=True)])
    edges |= {"genes": chosen["genes"], "shares": budget.shares(chosen["stacked"])}
    network = _network(parts)
    _add_strongest_pair(genes, network, edges, design, stack, pairs)
    found = {"edges": edges, "genes": genes, "network": network}
    return {f"{level}.{name}": x for level, own in found.items() for name, x in own.items()} | {
        "log_p": np.array([each.log_p for each in nulls]),
        "leading": budget.leading,
        "budget": np.array([budget.pairs, budget.plateau]),
        "truncated": chosen["truncated"],
        "precision": stack.precision,
    }


def _choose(
    stages: Stages, scanned: Sequence[Receipt], stack: Stack, pairs: int
) -> tuple[Arrays, Budget]:
    """The leading pairs of all tiles, and all the nominees, in an order that no tiling changes."""
    most = scan.leading_count(stack)
    floor, held = score_exceeded_by(most, pairs), list[Arrays]()
    for receipt in scanned:
        held += stages.read([receipt])
        if receipt is scanned[-1] or sum(x["genes"].size for x in held[1:]) > scan.MOST_NOMINATED:
            genes, scores = (np.hstack([x[name] for x in held]) for name in ("genes", "scores"))
            leads = scan.highest(scores[0], most, floor)
            differs = [scan.highest(row, scan.MOST_NOMINATED, floor) for row in scores[1:]]
            kept = np.any([leads, *differs], axis=0)
            held = [{"genes": genes[:, kept], "scores": scores[:, kept], "leads": leads[kept]}]
    order = np.lexsort(stack.name_rank[held[0]["genes"]][::-1])
    genes, stacked, leads = (
        held[0]["genes"].T[order],
        *(x[order] for x in (held[0]["scores"][0], held[0]["leads"])),
    )
    budget = Budget.of(-np.sort(-stacked[leads]), pairs, int(stack.on.any(axis=0).sum()))
    chosen = {"genes": genes, "stacked": stacked, "leading": genes[leads]}
    chosen["truncated"] = np.array(max(row.sum() for row in differs) >= scan.MOST_NOMINATED)
    return chosen | {"shares": budget.shares(stacked[leads]) * budget.plateau}, budget


def _padded(blocks: Sequence[np.ndarray]) -> np.ndarray:
    width = max(block.shape[1] for block in blocks)
    return np.vstack(
        [np.pad(x, [(0, 0), (0, width - x.shape[1])], constant_values=-1) for x in blocks]
    )


def _sum(parts: Sequence[Arrays], name: str) -> np.ndarray:
    return np.sum([part[name] for part in parts], axis=0)


def _units(parts: Sequence[Arrays]) -> Arrays:
    """A unit with no pair to compare has a score and a p-value of NaN."""
    units = {n: np.hstack([part[n] for part in parts]) for n in ("scores", "changes", "standouts")}
    layers = zip(np.nan_to_num(units["scores"]), _sum(parts, "unit_counts"), strict=True)
    p = [null.unit_p_values(scores, counts) for scores, counts in layers]
    return units | {"p": np.where(np.isnan(units["scores"]), np.nan, p)}


def _network(parts: Sequence[Arrays]) -> Arrays:
    """The sum over all genes is one more unit."""
    totals, mass = _sum(parts, "totals"), _sum(parts, "mass")
    change = np.sqrt(np.maximum(_sum(parts, "excess"), 0) / np.where(mass > 0, mass, np.nan))
    p = (totals >= totals[:, :1] * (1 - 1e-6)).mean(axis=1)
    found = {"scores": null.unit_scores(totals.T)[0], "changes": change, "p": p}
    return {name: values[:, None] for name, values in found.items()}


def _add_strongest_pair(
    genes: Arrays, network: Arrays, edges: Arrays, design: Design, stack: Stack, pairs: int
) -> None:
    """Sums hold only leading pairs. The even share of the error goes to a unit's best pair of all,
    so that a change of sign shows at every level.
    """
    partners = max(int(stack.on.any(axis=0).sum()) - 1, 1)
    for layer, contrast in enumerate(design.contrasts):
        best = np.ones(len(stack.vectors))
        np.minimum.at(best, edges["genes"], edges["p"][layer][:, None])
        tested = contrast.tests(stack.on)
        for unit, least, able in (
            (genes, best * partners, tested),
            (network, best.min() * pairs, tested.sum() > 1),
        ):
            p = np.fmin(unit["p"][layer] / (1 - EVEN_SHARE), least / EVEN_SHARE)
            unit["p"][layer] = np.where(able, np.minimum(p, 1), np.nan)
