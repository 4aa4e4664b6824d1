import shutil
from types import SimpleNamespace

import numpy as np
import pytest

from fbia_dask import InputError
from fbia_dask.api import analyse
from fbia_dask.cluster.local.spreading import Spread
from fbia_dask.cluster.runtime.capacity import Capacity
from fbia_dask.options.execution import Placement
from fbia_dask.pipeline.driver import execute, placing
from fbia_dask.pipeline.driver.plan import Plan
from fbia_dask.pipeline.planning.cutting import parts_per_block
from fbia_dask.pipeline.planning.pilot import sample_neighbourhoods
from tests.pipeline.helpers import assert_same, fit, frames

WORKER = Capacity(1, 1, None)


@pytest.mark.parametrize("options", [{}, {"tile_size": 48, "test": "posterior"}])
def test_disk_and_files_stay_within_the_plan(options):
    data = frames(p=400, structure="modules")
    plan, result = Plan(analyse(data, options), WORKER), fit(data, **options)
    entries = list(result.path.rglob("*"))
    assert plan.files / 2 < len(entries) <= plan.files
    assert sum(path.stat().st_size for path in entries) <= plan.disk


@pytest.mark.parametrize(
    ("structure", "options"),
    [
        ("ar2", {}),
        ("modules", {}),
        ("modules", {"preset": "robust"}),
        ("ar2", {"separators": "none"}),
    ],
)
def test_the_pilot_finds_the_runs_neighbourhoods(structure, options):
    data = frames(p=300, n=(150, 80), structure=structure)
    analysis, found = analyse(data, options), fit(data, **options).summary["mean_neighbours"]
    sampled = sample_neighbourhoods(analysis.dataset, analysis.settings.scoring)
    assert [sizes.mean() for sizes in sampled] == pytest.approx(list(found.values()), rel=0.3)


def test_many_samples_of_few_genes_are_shared_out_and_planned_by_their_neighbourhoods():
    rng = np.random.default_rng(0)
    noise = rng.normal(size=(2, 1500, 400))
    tied = noise + rng.normal(size=(2, 1500, 10)) @ rng.normal(size=(10, 400))
    sparse, dense = (Plan(analyse(list(x), {}), WORKER) for x in (noise, tied))
    assert dense.analysis.tiling.n_blocks >= 4
    assert dense.cpu_seconds > sparse.cpu_seconds + 0.5


def test_full_neighbourhoods_are_not_assumed_where_they_would_fill_the_disk():
    plan = Plan(analyse([np.random.default_rng(0).normal(size=(6000, 700))], {}), WORKER)
    assert plan.disk < 300e6  # with 689 neighbours each, the factorisations alone take 1.3 GB


def test_too_little_disk_is_refused_with_need_and_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=1e6))
    with pytest.raises(InputError, match=r"needs \d+ MB of disk, and .* has 1 MB"):
        fit(frames(), store=tmp_path / "s.zarr")
    assert not list(tmp_path.iterdir())


def test_too_little_memory_is_refused_with_need_and_limit(monkeypatch):
    monkeypatch.setattr(execute, "capacity", lambda *_: Capacity(1, 1, 10**8))
    with pytest.raises(InputError, match=r"needs \d+ MB of memory and has 100 MB"):
        fit(frames())


def test_a_genome_in_18_conditions_makes_a_small_graph():
    rng = np.random.default_rng(0)
    plan = Plan(analyse([rng.normal(size=(6, 60_000)) for _ in range(18)], {}), WORKER)
    assert 2_000 < plan.tasks < 20_000
    assert plan.disk == pytest.approx(2 * 18 * 4 * 60_000**2 / 2, rel=0.1)
    assert plan.worker_memory < 2e9


@pytest.fixture(scope="module")
def genome():
    return analyse(list(np.random.default_rng(0).normal(size=(24, 8, 20_000))), {})


def test_tasks_follow_the_workers_and_tiles_do_not(genome):
    few, many = (Plan(genome, Capacity(workers, 8, None)) for workers in (1, 32))
    work = genome.workload(genome.tiling)
    assert parts_per_block("screen", work, 2) == 1 < parts_per_block("screen", work, 256)
    assert few.tasks < many.tasks


@pytest.mark.parametrize(
    ("cores", "gigabytes", "shape"),
    [(16, 500, (1, 16)), (64, 500, (8, 8)), (20, 500, (2, 10)), (64, 1, (1, 64))],
)
def test_a_big_machine_gets_the_processes_that_fit_it(genome, cores, gigabytes, shape):
    machine = Capacity(1, cores, gigabytes * 10**9, in_process=True)
    chosen = placing.place(Plan(genome, machine), Placement())[0].capacity
    assert (chosen.workers, chosen.threads_per_worker) == shape
    assert placing.place(Plan(analyse(frames(), {}), machine), Placement())[1] == Placement()


def test_processes_with_threads_give_the_same(monkeypatch):
    expected, spread = fit(frames()), Spread(workers=2, threads=2, processes=True, dashboard="off")
    monkeypatch.setattr(execute, "place", lambda plan, _: (plan, spread))
    assert_same(fit(frames(), tile_size=16), expected)
