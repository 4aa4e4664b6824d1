"""How well a genome in 50 conditions would use a cluster. This is a replay, not such a run.

A real run of fewer genes is recorded, and each stage's time is scaled as `fbia plan` scales it.
The tasks that the genome would have then sleep for that time, with the recorded tasks' scatter,
through the real runner and scheduler. The driver's own time is added: what it spends before the
first task grows with the genes, and its fits between the stages do not.

The replay knows no network, file system, queue or start of workers, and spreads the edges evenly.
"""

import logging
import os
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any
from unittest import mock

import click
import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import csv

import fbia_dask
from fbia_dask.api import analyse
from fbia_dask.pipeline.planning.cutting import fitting_tile_size, parts_per_block
from fbia_dask.pipeline.planning.needs import NEEDS
from fbia_dask.pipeline.planning.workload import EDGES_PER_GENE, Workload
from fbia_dask.pipeline.records.tiles import Tiling
from fbia_dask.pipeline.running.progress import Silence
from fbia_dask.pipeline.running.runner import Runner, Tasks
from fbia_dask.pipeline.tasks.conditions import load_conditions, load_selector
from fbia_dask.pipeline.tasks.edges import pieces, strips
from fbia_dask.pipeline.tasks.scorer import TileFiles
from fbia_dask.pipeline.tasks.screen import screen_parts
from fbia_dask.store.journal import Receipt
from fbia_dask.store.sealed import Sealed, Writer
from workflows.benchmarks.speed.sleepers import sleep, sleepers
from workflows.command import markdown, quick_option, run

METHODS = {"preset": {"preset": "robust", "keep": "edges"}, "default": {"keep": "edges"}}
_RECORDED_GENES = {"preset": 2000, "default": 400}  # the default samples every pair by MCMC
# A long stage sleeps less, and its wall time is multiplied back. That multiplies the scheduler's
# share as well, so its efficiency errs low. These are the seconds for all stages, and the least.
_ALL_SECONDS, _STAGE_SECONDS = 10, 2


@dataclass(frozen=True)
class Recording:
    work: Workload
    stages: list[tuple[Tasks, list[Receipt]]]
    reading: float
    """The driver's seconds before the first stage, for each gene."""
    loading: float
    """What each worker process spends on loading the expression, for each gene."""
    fitting: float
    """The driver's seconds between and after the stages."""


def record(
    folder: Path, genes: int, conditions: int, options: dict[str, Any], seed: int
) -> Recording:
    """From a file, on one worker. Genes are shuffled, or all edges would lie on the diagonal."""
    study = fbia_dask.simulate(p=genes, n=100, conditions=conditions, seed=seed)
    matrix = pd.DataFrame(np.vstack(study.data).T, study.genes, study.samples["sample"])
    matrix = matrix.sample(frac=1, random_state=seed).round(4).reset_index(names="gene")
    csv.write_csv(pa.Table.from_pandas(matrix), file := folder / "expression.csv")
    given = options | {"samples": study.samples, "condition": "condition"}
    analysis = analyse([file], given)  # which also pays for the readers' imports
    stages, spans, real = [], [], Runner.run

    def recorded(runner: Runner, stage: Tasks) -> list[Receipt]:
        started = time.process_time()
        stages.append((stage, receipts := real(runner, stage)))
        spans.append((started, time.process_time()))
        return receipts

    # Times are of the CPU, so that other work on the machine does not enter them.
    clock = mock.Mock(perf_counter=time.thread_time, monotonic=time.monotonic)
    with mock.patch.object(Runner, "run", recorded), mock.patch(f"{Runner.__module__}.time", clock):
        started = time.process_time()
        result = fbia_dask.fit([file], workers=1, dashboard="off", **given)
        fitting = time.process_time() - spans[0][0] - sum(end - start for start, end in spans)
    sizes = [np.array([mean]) for mean in result.summary["mean_neighbours"].values()]
    work = replace(analysis.workload(analysis.tiling), sampled=sizes)
    load = load_selector if analysis.settings.scoring.separators == "forward" else load_conditions
    reading, started = spans[0][0] - started, time.process_time()
    load(result.path, [receipt.sealed for receipt in stages[0][1]])
    return Recording(
        work, stages, reading / genes, (time.process_time() - started) / genes, fitting
    )


def task_sizes(stage: str, work: Workload, threads: int) -> np.ndarray:
    """The share of a stage's work in each of the tasks that a run would cut it into."""
    tiling, conditions = work.tiling, len(work.samples)
    parts = parts_per_block(stage, replace(work, sampled=None), threads)
    if stage == "prepare":
        sizes = [1] * conditions
    elif stage == "screen":
        cut = screen_parts(tiling, conditions, work.settings.scoring.separators, parts)
        sizes = [len(part.genes) * len(part.conditions) for part in cut]
    elif stage == "select":
        none = Sealed("", 0, 0)
        tiles = {(t.row, t.column): TileFiles(t, none, none, {}, ()) for t in tiling.tiles()}
        whole = list(strips(tiling, tiles, EDGES_PER_GENE * tiling.genes * conditions // 2))
        sizes = [sum(each.tile.n_pairs for each in piece) for _, piece in pieces(whole, parts)]
    elif stage in ("score", "probability"):
        sizes = [tile.n_pairs for tile in tiling.tiles()]
    else:
        sizes = [len(tiling.block(index)) for index in range(tiling.n_blocks)]
    return np.array(sizes) / sum(sizes)


def scaled(recording: Recording, genes: int, threads: int) -> list[np.ndarray]:
    """Each stage's task times for so many genes."""
    small = recording.work
    large = replace(small, tiling=Tiling(genes, genes))
    large = replace(large, tiling=Tiling(genes, fitting_tile_size(replace(large, sampled=None))))
    times = []
    for stage, receipts in recording.stages:
        shares = task_sizes(stage.name, small, 1)
        if len(shares) != len(receipts):
            raise SystemExit(f"The replay cuts {stage.name} otherwise than a run does.")
        paces = np.array([receipt.seconds for receipt in receipts]) / shares
        # The task that loads the kernels, or compiles them, would do so only once.
        paces[np.argmax((paces - np.median(paces)) * shares)] = np.median(paces)
        total = paces @ shares * NEEDS[stage.name](large).seconds / NEEDS[stage.name](small).seconds
        own = task_sizes(stage.name, large, threads)
        own = own * np.resize(paces[shares >= np.median(shares)], len(own))
        times.append(total * own / own.sum())
    return times


def replay(runner: Runner, recording: Recording, times: list[np.ndarray], threads: int) -> float:
    """The seconds that the stages take, with the driver's reading of their receipts."""
    work, wall = sum(map(np.sum, times)), 0.0
    for (stage, receipts), seconds in zip(recording.stages, times, strict=True):
        allowed = max(_ALL_SECONDS * seconds.sum() / work, _STAGE_SECONDS)
        haste, started = max(1, seconds.sum() / threads / allowed), time.perf_counter()
        real = list(zip(receipts, stage.arguments, strict=True))
        tasks = [(own / haste, *real[i % len(real)]) for i, own in enumerate(seconds.tolist())]
        folder = f"{threads}-{Path(stage.folder).name}"
        for receipt in runner.run(Tasks(stage.name, folder, sleep, tasks)):
            receipt.values()
        wall += (time.perf_counter() - started) * haste
    return wall


def measure(
    runner: Runner, recording: Recording, genes: int, threads: int, start: float
) -> dict[str, object]:
    """Efficiency is one core's time over that of all. `start` is the driver's before any task."""
    times, loading = scaled(recording, genes, threads), recording.loading * genes
    work, driver = loading + sum(map(np.sum, times)), start + recording.fitting
    stages = loading + replay(runner, recording, times, threads)
    return {
        "Workers": threads,
        "Tasks": sum(map(len, times)),
        "Work s": f"{work:,.0f}",
        "Stages s": f"{stages:,.1f}",
        "Driver alone s": f"{driver:.0f}",
        "Efficiency": f"{(work + driver) / threads / (stages + driver):.0%}",
        "Of the stages": f"{work / threads / stages:.0%}",
    }


@click.command()
@quick_option
@click.option("--recorded-genes", type=int, help="Of the preset's real run. 20000 scales nothing.")
@click.option("--seed", default=21, show_default=True)
def main(quick: bool, recorded_genes: int | None, seed: int) -> None:
    """Replay 20,000 genes in 50 conditions of 100 samples on 8, 64 and 256 workers."""
    genes, conditions, counts = (600, 3, [16]) if quick else (20_000, 50, [8, 64, 256])
    sizes = dict.fromkeys(METHODS, 300) if quick else dict(_RECORDED_GENES)
    sizes["preset"] = recorded_genes or sizes["preset"]
    before = os.times().children_user
    subprocess.run([sys.executable, "-c", "import fbia_dask.pipeline.driver.execute"], check=True)
    imports, rows = os.times().children_user - before, defaultdict(list)
    with tempfile.TemporaryDirectory(prefix="fbia-replay-") as name:
        folder = Path(name)
        fbia_dask.fit(fbia_dask.simulate(p=20, conditions=2).data, workers=1, dashboard="off")
        recordings = {m: record(folder, sizes[m], conditions, METHODS[m], seed) for m in METHODS}
        # Both methods read the same file, and the longer recording times that better.
        start = imports + recordings["preset"].reading * genes
        for threads in counts:
            with sleepers(threads, folder) as pool:
                runner = Runner(pool, Writer(folder, folder), Silence())
                last, receipts = recordings["preset"].stages[-1]
                importing = [(0, receipts[0], last.arguments[0])]  # as a worker does on starting
                runner.run(Tasks("import", f"import-{threads}", sleep, importing))
                for method, recording in recordings.items():
                    row = measure(runner, recording, genes, threads, start)
                    rows[method].append({"Method": method} | row)
    print(markdown(pd.DataFrame([row for own in rows.values() for row in own])))


if __name__ == "__main__":
    run(main, notices=logging.ERROR)
