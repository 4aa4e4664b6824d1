"""A store's progress, as another shell can see it."""

from pathlib import Path

from fbia_dask.pipeline.records.migration import task_unit
from fbia_dask.pipeline.records.outcome import Outcome
from fbia_dask.pipeline.records.stages import count_tasks
from fbia_dask.pipeline.records.tiles import Tiling
from fbia_dask.pipeline.running.progress import duration
from fbia_dask.store import journal, layout
from fbia_dask.store.lease import active_run


def describe_status(root: Path) -> str:
    owner = active_run(root)
    if owner and layout.find_attributes(root) is None:
        return f"{root}: starting ({owner})"
    attributes = layout.read_attributes(root)
    if owner:
        state = f"running ({owner})"
    elif attributes["complete"]:
        state = "complete"
        if missing := Outcome.of(root, attributes).missing_chunks(root):  # it refuses other damage
            state += (
                f", but {len(missing):,} chunk(s) of scores are missing, such as "
                f"{missing[0].name}. The edges stand; repeat the command to restore the chunks"
            )
    else:
        state = "interrupted; repeat the command to continue"
    tiling = Tiling(attributes["genes"], attributes["tile_size"])
    lines = [f"{root}: {state}"]
    for stage, key in attributes["stages"].items():
        receipts = journal.read(root / layout.stage_folder(stage, key)).values()
        # Tasks that are cut while the run goes say in their receipts how many they are.
        first = next((receipt.values() for receipt in receipts), {})
        planned = count_tasks(task_unit(stage, attributes), tiling, len(attributes["conditions"]))
        total = int(first.get("tasks", planned))
        spent = duration(sum(receipt.seconds for receipt in receipts))
        lines.append(f"  {stage:<12}{len(receipts):>7}/{total:<7} tasks {spent:>9} of work")
    return "\n".join(lines)
