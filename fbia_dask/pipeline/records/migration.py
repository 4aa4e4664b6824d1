"""What earlier formats lack or hold otherwise, made current as their stores are read."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, cast

import numpy as np

from fbia_dask.options.settings import Settings
from fbia_dask.pipeline.records.digest import digest
from fbia_dask.pipeline.records.outcome import Outcome
from fbia_dask.pipeline.records.shortlist import Shortlist
from fbia_dask.pipeline.records.stages import STAGES
from fbia_dask.pipeline.records.summary import Summary
from fbia_dask.pipeline.records.tiles import Tile
from fbia_dask.store import journal
from fbia_dask.store.attributes import Attributes, Json
from fbia_dask.store.layout import stage_folder
from fbia_dask.store.sealed import Arrays, json_value

if TYPE_CHECKING:
    from fbia_dask.method.preparation.hidden_factors import Removal


def current_settings(attributes: Attributes) -> dict[str, Json]:
    """A store's settings. An option that its release lacked gets the default, which acts alike."""
    return Settings.pick({}).as_json() | attributes["settings"]


def current_summary(outcome: Outcome, attributes: Attributes) -> Summary:
    # Format 1 kept these only in notices, whose wording is frozen in its stores.
    counts = any(notice.text.startswith("Applied log-CPM") for notice in outcome.notices)
    steps = [
        "log-cpm" if step == "auto" and counts else step
        for step in cast(list[str], attributes["settings"]["transform"])
    ]
    applied = [step for step in steps if step not in ("auto", "none")]
    unordered = any("no evident order" in notice.text for notice in outcome.notices)
    ordered = attributes["settings"]["prior"] == "temporal" and not unordered
    summary: Summary = {"ordered": ordered, "network": "direct", "transform": applied}
    summary |= outcome.summary
    times = list(dict.fromkeys(condition["time"] for condition in attributes["conditions"]))
    if attributes["fbia_format"] < 3 and len(times) == 2:  # which took any two as a sequence
        from fbia_dask.inputs.assembly.ordering import evident_order

        summary["ordered"] = summary["ordered"] and evident_order(times) is not None
    return summary


def task_unit(stage: str, attributes: Attributes) -> str:
    """What a stage of this store has one task for."""
    earlier = {"diagnose": "condition", "psi": "tile", "integrate": "tile", "survey": "tile"}
    return (STAGES | earlier if attributes["fbia_format"] < 3 else STAGES)[stage]


def read_removal(facts: Arrays) -> "Removal":
    from fbia_dask.method.preparation.hidden_factors import Removal  # SciPy is slow to import

    if "removal" in facts:
        return Removal(**json_value(facts["removal"]))
    shrunk, found = facts["factors"].tolist()  # as format 1 journalled it
    return Removal(int(facts["n"]), shrunk, remaining=max(found - shrunk, 0))


def read_shortlist(arrays: Arrays, tile: Tile, conditions: int) -> Shortlist:
    """Read a tile's shortlist. Format 2 listed single scores, so a pair's other scores are NaN."""
    floor = float(arrays.pop("floor"))
    if "positions" not in arrays:
        return Shortlist(arrays, floor)
    area = len(tile.rows) * len(tile.columns)
    condition, place = np.divmod(arrays.pop("positions").astype(np.int64), area)
    chosen, pair = np.zeros(area, bool), np.unique(place, return_inverse=True)[1]
    chosen[place] = True
    found = Shortlist.of(tile, chosen.reshape(len(tile.rows), -1), {}, floor)
    for name, values in arrays.items():
        column = np.full((conditions, chosen.sum()), np.nan, np.float32)
        column[condition, pair] = values
        found.columns["integrated" if name == "score" else name] = column
    return found


def adopt_tiles(
    root: Path, before: dict[str, str], after: dict[str, str], settings: Settings
) -> dict[str, str]:
    """Reuse the tiles that an unfinished run of format 1 or 2 had already scored.

    A tile that finished both old stages, "psi" and "integrate", is journalled as done in the stage
    "score". `before` and `after` are the stage keys of the stored run and of the new one. Returns
    `before`, with the key of "score" added if its tiles were reused.
    """
    psi = digest(after["factor"], "psi", {})
    integrate = digest(psi, "integrate", settings.first_used_by("score"))
    if before.get("integrate") != integrate or "survey" in after or settings.keeping.keep != "all":
        return before
    separate = journal.read(root / stage_folder("psi", psi))
    adopted = [
        (task, replace(receipt, file=None, chunks=(separate[task].sealed, receipt.sealed)))
        for task, receipt in journal.read(root / stage_folder("integrate", integrate)).items()
        if task in separate
    ]
    journal.append(root / stage_folder("score", after["score"]), adopted)
    return before | {"score": after["score"]}
