"""The report's view of what differs."""

from collections.abc import Iterable, Mapping
from typing import Any

from fbia_dask.errors import InputError, StoreError
from fbia_dask.results.differences.comparison import Asked, asked_before
from fbia_dask.results.differences.levels import Differences
from fbia_dask.results.differences.stars import stars
from fbia_dask.results.finished import FinishedRun
from fbia_dask.results.modules.finder import ModuleFinder
from fbia_dask.results.modules.gene_sets import GeneSetSource

MOST_ROWS = {"edges": 200, "genes": 50, "modules": 50, "gene-sets": 50}
_STARS = 4


def difference_data(
    finder: ModuleFinder,
    gene_sets: GeneSetSource | None,
    options: Mapping[str, Any],
    wanted: Iterable[tuple[str, str]],
) -> list[dict[str, Any]]:
    """The comparisons asked for now or before. If there is none, the run's evident one."""
    run = finder.select(options).run
    asked: list[Asked] = [(str(a), str(b), False) for a, b in wanted]
    shared = {name: value for name, value in options.items() if name != "alpha"}
    shown: dict[str, dict[str, Any]] = {}
    for a, b, trend in dict.fromkeys(asked + asked_before(run) or _evident(run)):
        each = Differences(finder, a, b, shared | {"trend": trend, "dashboard": "off"}, gene_sets)
        title = each.comparison.question.title
        try:
            shown[title] = {"title": title, "trouble": None} | _view(each)
        except StoreError as error:  # another comparison is writing to the store
            if (a, b, trend) in asked:
                raise
            shown[title] = {"title": title, "trouble": str(error)}
    return list(shown.values())


def _evident(run: FinishedRun) -> list[Asked]:
    grid = run.grid
    if len(run.conditions) == 1 or run.settings["nodes"]:
        return []
    if (
        len(grid.groups) == 2
        and ((grid.cells >= 0).all(axis=0) & (grid.cells[0] != grid.cells[1])).any()
    ):
        return [(grid.groups[0], grid.groups[1], False)]
    return [(None, None, False)]


def _view(differences: Differences) -> dict[str, Any]:
    notes, levels = differences.remarks(of_pairs=True), {}
    for level, most in MOST_ROWS.items():
        if level == "gene-sets" and differences.gene_sets is None:
            continue
        try:
            table = differences.at(level).frame()
        except InputError as error:  # a store of format 1 may lack what modules need
            notes.append(str(error))
            continue
        found = table[table["q_value"] <= differences.alpha]
        levels[level] = {
            "found": len(found),
            "tested": int(table["q_value"].notna().sum()),
            "rows": found.head(most).to_dict("records"),
        }
    modules, shown = differences.finder.modules(differences.of_modules), differences.names.shown
    hubs = (", ".join(shown[gene] for gene in genes[:3]) for genes in modules.members)
    return {
        "sides": differences.comparison.question.sides,
        "alpha": differences.alpha,
        "network": differences.at("network").frame().to_dict("records"),
        "levels": levels,
        "hubs": dict(zip(modules.names, hubs, strict=True)),
        "stars": stars(differences.edges, differences.alpha, _STARS),
        "reach": differences.reach(),
        "notes": list(dict.fromkeys(notes)),
    }
