"""A comparison's stages in order, and the multiple tests of its levels."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from fbia_dask.method.differences import units
from fbia_dask.method.differences.budget import Budget
from fbia_dask.method.differences.nominees import best_of, strips
from fbia_dask.options.method import Scoring
from fbia_dask.pipeline.records.digest import digest
from fbia_dask.pipeline.records.tiles import Tiling, split
from fbia_dask.pipeline.running.runner import Runner, tasks_of
from fbia_dask.pipeline.tasks.compare import permute, scan
from fbia_dask.pipeline.tasks.compare.design import Design, Source
from fbia_dask.pipeline.tasks.compare.stack import load_stack, stack_conditions
from fbia_dask.pipeline.tasks.job import Job
from fbia_dask.store.journal import Receipt
from fbia_dask.store.sealed import Arrays, Sealed, Writer, read_bundle

_SET_GENES_PER_TASK = 5000
# A leading pair is permuted in the task of each of its genes, so fewer tasks do less work. A task's
# genes are limited times the samples, which take time, and times the contrasts, which take memory.
_MOST_VALUES, _MOST_SUMS = 1 << 21, 1 << 15


@dataclass(frozen=True)
class Stages:
    runner: Runner
    writer: Writer
    tiling: Tiling
    source: Source

    def job(self, stage: str, key: str) -> Job:
        return Job(self.writer, {stage: key}, self.tiling, len(self.source.conditions), Scoring())

    def run(
        self, stage: str, key: str, task: Callable[..., Receipt], each: Sequence[tuple[object, ...]]
    ) -> list[Receipt]:
        arguments = [(self.source, *own) for own in each]
        return self.runner.run(tasks_of(self.job(stage, key), stage, task, arguments))

    def read(self, receipts: Sequence[Receipt]) -> list[Arrays]:
        return [read_bundle(self.writer.root, receipt.sealed) for receipt in receipts]

    def stack(self, hidden_factors: int | str, *, of_sets: bool = False) -> Sealed:
        key = digest(self.source.key, *(how := (hidden_factors, of_sets)))
        return self.run("diff-stack", key, stack_conditions, [how])[0].sealed


def compare_sets(stages: Stages, design: Design, sets: Sequence[np.ndarray]) -> Arrays:
    """The "scores", "p", "changes" (contrasts, sets) and "standouts" of modules or gene sets.

    Hidden factors stay in, since a regulator's targets look like one.
    """
    stacked = stages.stack(0, of_sets=True)
    sizes = np.cumsum([0, *map(len, sets)])[:-1]
    starts = np.unique(sizes // _SET_GENES_PER_TASK, return_index=True)[1].tolist()
    spans = zip(starts, [*starts[1:], len(sets)], strict=True)
    tasks = [(stacked, design, start, sets[start:stop]) for start, stop in spans]
    key = digest(stacked, design.key, *sets)
    return units.unit_tests(stages.read(stages.run("diff-sets", key, permute.permute_sets, tasks)))


def compare_pairs(
    stages: Stages, design: Design, hidden_factors: int | str, cholesky: Sequence[Sealed]
) -> Arrays:
    """The evidence on edges, genes and the network, which holds at any false discovery rate."""
    stacked = stages.stack(hidden_factors)
    stack = load_stack(stages.writer.root, stages.source.store, stacked)
    key = digest(stacked, cholesky)
    tasks: list[tuple[object, ...]] = [(stacked, *each) for each in enumerate(cholesky)]
    blocks = [each.sealed for each in stages.run("diff-neighbours", key, scan.unite_block, tasks)]

    key = digest(key, design.key)
    tasks = [(stacked, blocks, design, rows) for rows in strips(stack)]
    scanned = stages.run("diff-scan", key, scan.scan_strip, tasks)
    nominees = best_of((scan.as_nominees(*stages.read([each])) for each in scanned), stack)
    leading = nominees.take(nominees.leads(stack))
    budget = Budget.of(-np.sort(-np.abs(leading.stacked)), stack.pair_count, len(stack.compared))
    job = stages.job("diff-scan", key)
    chosen = {
        "genes": nominees.genes,
        "leading": leading.genes,
        "weights": budget.shares(np.abs(leading.stacked)) * budget.plateau,
        "neighbours": scan.read_neighbourhoods(job, blocks)[0],
    }
    given = stacked, design, job.save("diff-scan", "chosen", chosen)

    step = max(min(_MOST_VALUES // len(stack.labels), _MOST_SUMS // len(design.contrasts)), 1)
    ranks = range(stages.tiling.genes)
    tasks = [(*given, own) for own in split(ranks, math.ceil(len(ranks) / step))]
    parts = stages.read(stages.run("diff-tests", key, permute.test_genes, tasks))

    edges = {name: np.hstack([part[f"owned.{name}"] for part in parts]) for name in permute.SCORED}
    genes = {name: values[..., stack.name_rank] for name, values in units.unit_tests(parts).items()}
    nulls, network = units.pair_nulls(parts), units.network_test(parts)
    edges["p"] = np.array([n.p_values(s) for n, s in zip(nulls, edges["scores"], strict=True)])
    edges |= {"genes": nominees.genes, "stacked": nominees.stacked}
    units.add_strongest_pair(genes, network, edges, design.contrasts, stack)
    found = {"edges": edges, "genes": genes, "network": network}
    return {f"{level}.{name}": x for level, own in found.items() for name, x in own.items()} | {
        "log_p": np.array([each.log_p for each in nulls]),
        "leading": budget.leading,
        "budget": np.array([budget.pairs, budget.plateau]),
        "truncated": np.array(nominees.fill_the_limit(stack)),
        "precision": stack.precision,
        "ratios": np.array(list(map(stack.ratios, design.contrasts))),
    }
