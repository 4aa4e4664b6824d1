"""The record of the sample sheet, and of what covariates and ranks hide of the samples."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fbia_dask.inputs.dataset import ConditionData
from fbia_dask.inputs.sheet import Sheet
from fbia_dask.method.samples.probe import Probe
from fbia_dask.store.sealed import Arrays, json_array, json_value

SHEETS = "sheets"
"""Its role in a store."""


class KeptSheet(NamedTuple):
    """Of one condition, as in `ConditionData`."""

    samples: list[str]
    sheet: Sheet
    effects: np.ndarray | None
    probe: Probe | None


def sheet_arrays(conditions: Sequence[ConditionData]) -> Arrays:
    texts = [(c.samples, c.sheet.columns, c.sheet.categories, c.sheet.disputes) for c in conditions]
    arrays = {"sheets": json_array(texts)}
    for k, condition in enumerate(conditions):
        if condition.effects is not None:
            arrays[f"effects{k}"] = condition.effects
        arrays |= _probe_arrays(condition.probe, f"probe{k}")
    return arrays


def read_sheets(arrays: Arrays) -> list[KeptSheet]:
    found = []
    for k, (samples, columns, *rest) in enumerate(json_value(arrays["sheets"])):
        sheet = Sheet({name: tuple(cells) for name, cells in columns.items()}, *rest)
        probe = _read_probe(arrays, f"probe{k}")
        found.append(KeptSheet(samples, sheet, arrays.get(f"effects{k}"), probe))
    return found


def _probe_arrays(probe: Probe | None, name: str) -> Arrays:
    if probe is None:
        return {}
    own = {name: probe.residuals, f"{name}_levels": probe.levels}
    return own | _probe_arrays(probe.markers, f"{name}_markers")


def _read_probe(arrays: Arrays, name: str) -> Probe | None:
    if name not in arrays:
        return None
    return Probe(arrays[name], arrays[f"{name}_levels"], _read_probe(arrays, f"{name}_markers"))
