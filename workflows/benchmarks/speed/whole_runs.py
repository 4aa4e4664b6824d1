"""Speed and memory, as ratios within one run. Run it on an otherwise idle machine.

Name SECTIONS to run only those. Integration and lasso run only when named.
"""

import logging
import os
import platform
import shutil
import statistics
import subprocess
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any
from unittest import mock

import click
import numpy as np

import fbia_dask
from fbia_dask.cluster.runtime.capacity import usable_cpus
from fbia_dask.pipeline.driver.plan import size
from workflows.benchmarks.speed.timing import Measured, Simulated, Workload, seconds_of, timed
from workflows.command import run
from workflows.teddy import FILTERED_GENES, SIZES

GENOME = 20_000
LEAN = {"keep": "edges"}
ROBUST = {"keep": "edges", "preset": "robust"}
_WGCNA = """
given <- commandArgs(TRUE)
suppressMessages(library(WGCNA))
x <- t(data.frame(data.table::fread(given[1]), row.names = 1))
found <- blockwiseModules(x, numericLabels = TRUE, nThreads = as.integer(given[3]))
write.table(found$colors, given[2])
"""


@dataclass
class Bench:
    scratch: Path
    repeats: int
    seed: int
    tissues: Path | None
    baseline: Path | None
    _studies: dict[str, Simulated] = field(default_factory=dict)

    def study(self, **design: Any) -> Simulated:
        """K=4, n=100 and AR(2), unless the design says otherwise."""
        if (key := repr(design)) not in self._studies:
            self._studies[key] = Simulated(self.scratch, self.repeats, seed=self.seed, **design)
        return self._studies[key]


def _report(work: Workload, found: Measured, **options: Any) -> Iterator[str]:
    """Shares are of the wall time. The rest is start-up, reading, and steps between stages."""
    yield f"{found.seconds:.1f} s, of which `fbia run` takes {found.run.seconds:.1f}"
    spent = {stage: s / usable_cpus() for stage, s in found.summary["seconds"].items()}
    spent |= {"the rest": found.run.seconds - sum(spent.values()), "table": found.then.seconds}
    yield "shares: " + ", ".join(f"{part} {s / found.seconds:.0%}" for part, s in spent.items())
    plan = work.plan(**options)
    yield (
        f"measured / planned: memory {size(found.run.memory)} / {size(plan.worker_memory)}, "
        f"disk {size(found.disk)} / {size(plan.disk)}, "
        f"CPU {found.run.cpu_seconds:.0f} / {plan.cpu_seconds:.0f} s"
    )


def _beside_baseline(bench: Bench, work: Workload, **options: Any) -> Iterator[str]:
    variants = [options, options | {"checkout": bench.baseline}] if bench.baseline else [options]
    found, *earlier = work.alternate(*variants)
    if isinstance(work, Simulated):
        yield f"{found.seconds / work.floor:.1f} × the floor of {work.floor:.2f} s"
    for each in earlier:
        ratio = found.seconds / each.seconds
        yield f"{ratio:.2f} × the baseline's {each.seconds:.1f} s and {size(each.run.memory)}"
    yield from _report(work, found, **options)


def _beside_floor(bench: Bench, **options: Any) -> Iterator[str]:
    return _beside_baseline(bench, bench.study(p=GENOME), **options)


def keep_edges(bench: Bench) -> Iterator[str]:
    """p=20,000, --keep edges"""
    return _beside_floor(bench, **LEAN)


def keep_all(bench: Bench) -> Iterator[str]:
    """p=20,000, --keep all"""
    return _beside_floor(bench)


def robust(bench: Bench) -> Iterator[str]:
    """p=20,000, --preset robust --keep edges"""
    return _beside_floor(bench, **ROBUST)


def tissues(bench: Bench) -> Iterator[str]:
    """A real study of eight tissues, --preset robust --keep edges"""
    if bench.tissues is None:
        yield "not run: give --tissues"
        return
    work = Workload(bench.tissues / "expression.tsv.gz", bench.scratch, 1, prior="spatial")
    yield from _beside_baseline(bench, work, **ROBUST)


def conditions(bench: Bench) -> Iterator[str]:
    """p=3,000, K=24, n=50, --preset robust --keep edges"""
    return _beside_baseline(bench, bench.study(p=3_000, conditions=24, n=50), **ROBUST)


def genome_conditions(bench: Bench) -> Iterator[str]:
    """p=20,000, K=50, --preset robust --keep edges; a baseline may take hours, so none is run"""
    work = Simulated(bench.scratch, 1, seed=bench.seed, p=GENOME, conditions=50)
    return _beside_baseline(replace(bench, baseline=None), work, **ROBUST)


def teddy_genome(bench: Bench) -> Iterator[str]:
    """TEDDY's shape with 21,285 genes: 2 × 9 conditions, covariates, --keep edges"""
    work = bench.study(p=21_285, n=SIZES, groups=2, structure="hub")
    yield from _report(work, found := work.once(**LEAN), **LEAN)
    if problems := work.plan().problems():
        yield f"not compared with storing all scores: {problems[0]}"
    elif bench.baseline is None:
        yield "not compared with an earlier release: give --baseline"
    else:
        bench.study(p=200, n=SIZES, groups=2).once(checkout=bench.baseline)  # fills its cache
        earlier = work.once(checkout=bench.baseline)
        ratio = found.seconds / earlier.seconds
        yield f"{ratio:.2f} × the baseline's {earlier.seconds:.0f} s and {size(earlier.disk)}"


def samples(bench: Bench) -> Iterator[str]:
    """p=2,000, K=2, ten hidden factors, defaults: n=1,000 beside n=100"""
    few, many = (bench.study(p=2_000, n=n, conditions=2, hidden_factors=10) for n in (100, 1_000))
    (small,), (large,) = few.alternate({}), many.alternate({})
    tasks = [sum(found.summary["seconds"].values()) for found in (small, large)]
    yield (
        f"{large.seconds / small.seconds:.1f} × the {small.seconds:.1f} s of n=100; "
        f"the tasks alone {tasks[1] / tasks[0]:.1f} ×"
    )
    yield from _report(many, large)


def workers(bench: Bench) -> Iterator[str]:
    """Two workers beside one, p=20,000, --keep edges"""
    runs = bench.study(p=GENOME).alternate(LEAN | {"workers": 1}, LEAN | {"workers": 2})
    one, two = (found.run.seconds for found in runs)
    tasks = [sum(found.summary["seconds"].values()) for found in runs]
    yield f"`fbia run` {one:.1f} s and {two:.1f} s: {one / two:.2f} × faster"
    yield f"the tasks alone {2 * tasks[0] / tasks[1]:.2f} ×; {one - tasks[0]:.1f} s are no task's"


def wgcna(bench: Bench) -> Iterator[str]:
    """p=10,000 with modules, robust, files to modules, beside WGCNA on all 400 samples"""
    work = bench.study(p=10_000, structure="modules")
    (found,) = work.alternate(ROBUST, table="modules")
    yield from _report(work, found, **ROBUST)
    probe = ["Rscript", "-e", "library(WGCNA); library(data.table); cat(extSoftVersion()['BLAS'])"]
    if not shutil.which("Rscript") or (r := subprocess.run(probe, capture_output=True)).returncode:
        yield "not compared: needs R with WGCNA and data.table"
        return
    (script := bench.scratch / "modules.R").write_text(_WGCNA)
    theirs = timed(["Rscript", script, work.matrix, bench.scratch / "wgcna.txt", usable_cpus()])
    yield (
        f"{theirs.seconds / found.seconds:.1f} × faster than blockwiseModules' "
        f"{theirs.seconds:.0f} s and {size(theirs.memory)}, on {r.stdout.decode().split()[-1]}"
    )


def plan(bench: Bench) -> Iterator[str]:
    """The planned CPU time over the measured, across designs"""
    designs = [
        {"p": 400, "n": 1_500, "hidden_factors": 10},
        {"p": 1_000, "n": 3_000, "conditions": 2, "structure": "modules"},
        {"p": 4_000, "n": 300, "conditions": 2, "hidden_factors": 10},
        {"p": 6_000, "n": 20, "conditions": 8},
        {"p": 600, "n": 50, "conditions": 18},
    ]
    for design in designs:
        work = bench.study(**design)
        for options in ({}, ROBUST):
            planned, spent = work.plan(**options).cpu_seconds, work.once(**options).run.cpu_seconds
            yield f"{design | options}: {planned:.1f} / {spent:.1f} s = {planned / spent:.2f}"


def _fit_seconds(data: list[np.ndarray], repeats: int) -> float:
    fbia_dask.fit(data)
    return statistics.median(
        seconds_of(lambda: fbia_dask.fit(data).edges()) for _ in range(repeats)
    )


def small(bench: Bench) -> Iterator[str]:
    """p=200, and TEDDY's shape with 572 genes"""
    work = bench.study(p=200)
    (warm,), fitted = work.alternate({}), _fit_seconds(work.study.data, 9)
    yield f"`fbia run` {warm.run.seconds:.1f} s, `fbia edges` {warm.then.seconds:.2f} s"
    yield f"`fit` and `edges` in process {fitted:.2f} s"
    with mock.patch.dict(os.environ, NUMBA_CACHE_DIR=str(bench.scratch / "kernels")):
        yield f"the first run compiles for {work.once().run.seconds - warm.run.seconds:.0f} s"
    (teddy,) = bench.study(p=FILTERED_GENES, n=SIZES, groups=2, structure="hub").alternate({})
    yield f"TEDDY's shape, files to edge table: {teddy.seconds:.1f} s"


def lasso(bench: Bench) -> Iterator[str]:
    """p=2,000 in process, beside one fused graphical lasso"""
    from workflows.benchmarks.accuracy.lasso import fit_fused

    data = bench.study(p=2_000).study.data
    ours = _fit_seconds(data, 3)
    fit_fused([x[:, :10] for x in data], 0.2, 0.05)  # gglasso compiles too
    theirs = seconds_of(lambda: fit_fused(data, 0.2, 0.05))
    yield f"fit {ours:.2f} s; gglasso at λ = 0.2, 0.05 {theirs:.0f} s; {theirs / ours:.0f} × faster"


def integration(bench: Bench) -> Iterator[str]:
    """The integration kernels, on one core"""
    from workflows.benchmarks.speed.integration import measure

    yield from (f"{name}: {value}" for name, value in measure().items())


def _named(*sections: Any) -> dict[str, Any]:
    return {section.__name__.replace("_", "-"): section for section in sections}


USUAL = _named(keep_edges, keep_all, robust, tissues, conditions, genome_conditions) | _named(
    samples, workers, wgcna, plan, small, teddy_genome
)
SECTIONS = USUAL | _named(integration, lasso)
_FOLDER = click.Path(exists=True, file_okay=False, path_type=Path)


def _fill_cache(bench: Bench) -> None:
    """Each kernel that is timed is compiled first."""
    wide = {"p": 300, "hidden_factors": 10}
    for design in (
        wide | {"n": 200},
        wide | {"n": 300, "conditions": 2},
        {"p": 50, "conditions": 18},
        {"p": 50, "conditions": 9},
        {"p": 900, "n": 200, "conditions": 1, "hidden_factors": 10},
    ):
        for options in ({}, ROBUST):
            fbia_dask.fit(fbia_dask.simulate(**design).data, dashboard="off", **options).modules()
    bench.study(p=200).once()
    bench.study(p=200).once(table="modules", **ROBUST)
    for design in ({"p": 200}, {"p": 50, "conditions": 8}, {"p": 50, "conditions": 24}):
        for options in ({}, ROBUST) if bench.baseline else ():
            bench.study(**design).once(checkout=bench.baseline, **options)


@click.command(help=__doc__, context_settings={"show_default": True})
@click.argument("sections", nargs=-1, type=click.Choice(list(SECTIONS)))
@click.option("--repeats", default=3, type=click.IntRange(1), help="Runs behind each median.")
@click.option("--seed", default=0, help="Of the simulated studies.")
@click.option("--scratch", type=_FOLDER, help="Where stores go for a while.")
@click.option("--tissues", type=_FOLDER, help="Holds expression.tsv.gz and samples.tsv.")
@click.option("--baseline", type=_FOLDER, help="A checkout of an earlier release.")
def main(sections: tuple[str, ...], scratch: Path | None, **given: Any) -> None:
    print(f"fbia-dask {fbia_dask.__version__}, {usable_cpus()} CPUs, {platform.machine()}")
    with tempfile.TemporaryDirectory(dir=scratch) as folder:
        os.environ.setdefault("PYTHONPYCACHEPREFIX", str(Path(folder, "bytecode").absolute()))
        _fill_cache(bench := Bench(Path(folder).absolute(), **given))
        for name in sections or USUAL:
            print(f"\n{name}: {SECTIONS[name].__doc__}", flush=True)
            for line in SECTIONS[name](bench):
                print(f"  {line}", flush=True)


if __name__ == "__main__":
    run(main, notices=logging.ERROR)
