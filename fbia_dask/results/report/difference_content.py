"""The report's view of what differs."""

from collections.abc import Iterable, Mapping
from typing import Any

from fbia_dask.results.modules.finder import ModuleFinder
from fbia_dask.results.modules.gene_sets import GeneSetSource
from fbia_dask.results.tables import comparison

MOST_DIFFERENTIAL_ROWS = 200


def difference_data(
    finder: ModuleFinder,
    gene_sets: GeneSetSource | None,
    options: Mapping[str, Any],
    wanted: Iterable[tuple[str, str]],
) -> list[dict[str, Any]]:
    run = finder.select(options).run
    # Held here as well, because a read-only store cannot keep them.
    tables = {(a, b): comparison.differential_edges(run, a, b) for a, b in wanted}
    tables |= {(a, b): table for a, b, table in comparison.stored_comparisons(run)}
    shown = []
    for (a, b), table in tables.items():
        order = table.assign(size=-table["score"].abs()).sort_values(["q_value", "size"])
        rows = order.head(MOST_DIFFERENTIAL_ROWS).to_dict("records")
        shown.append(
            {"a": a, "b": b, "total": len(table), "rows": rows, "q": table["q_value"].max()}
        )
    return shown
