"""What a store records of its analysis, and whether another analysis may take it over."""

import platform
from functools import cache
from importlib.metadata import version
from pathlib import Path

from fbia_dask.errors import StoreError
from fbia_dask.notices import logger
from fbia_dask.options.declare import flag_name
from fbia_dask.pipeline.analysis import Analysis
from fbia_dask.pipeline.records.migration import current_settings
from fbia_dask.pipeline.records.outcome import Outcome
from fbia_dask.store.attributes import Attributes, Json
from fbia_dask.store.layout import FORMAT_VERSION
from fbia_dask.store.sealed import find_damaged
from fbia_dask.version import __version__


@cache
def _versions() -> dict[str, str]:
    libraries = ("dask", "distributed", "numba", "numpy", "scipy", "zarr")
    ours = {"fbia-dask": __version__, "python": platform.python_version()}
    return ours | {name: version(name) for name in libraries}


def describe(analysis: Analysis) -> Attributes:
    """The root's attributes for a run that has yet to finish."""
    dataset = analysis.dataset
    return {
        "complete": False,
        "settings": analysis.settings.as_json(),
        "input": analysis.fingerprint,
        "genes": len(dataset.nodes),
        "conditions": [
            {"name": c.name, "group": c.group, "time": c.time, "n": len(c.expression)}
            for c in dataset.conditions
        ],
        "grid": analysis.irregular_grid,
        "tile_size": analysis.tiling.size,
        "stages": analysis.keys,
        "method_revision": analysis.settings.revision,
        "versions": _versions(),
    }


def _shown(value: Json) -> str:
    text = ",".join(map(str, value)) if isinstance(value, list) else str(value)
    return "unset" if value in (None, []) else text if len(text) <= 60 else text[:57] + "..."


def differences(stored: Attributes, wanted: Attributes) -> list[str]:
    def flags(attributes: Attributes) -> dict[str, Json]:
        return {**current_settings(attributes), "tile_size": attributes["tile_size"]}

    before, after = flags(stored), flags(wanted)
    found = [
        f"{flag_name(name)} was {_shown(before[name])} and is now {_shown(after[name])}"
        for name in after
        if before[name] != after[name] and name != "preset"
    ]
    if changed := [
        part for part, value in wanted["input"].items() if stored["input"][part] != value
    ]:
        found.append(f"the input differs in its {', '.join(changed)}")
        if (release := stored["versions"]["fbia-dask"]) != __version__:
            found[-1] += f", or fbia-dask {release} prepared it otherwise"
    return found


def refuse_other_analysis(root: Path, stored: Attributes, wanted: Attributes) -> None:
    if found := differences(stored, wanted):
        raise StoreError(
            f"The store {root} holds another analysis: {'; '.join(found)}. Add --update to redo "
            "the stages that this affects, or choose another output path."
        )


def is_current(stored: Attributes, analysis: Analysis) -> bool:
    """Whether the store's run is this analysis, as this release computes and stores it."""
    return stored["stages"] == analysis.keys and stored["fbia_format"] == FORMAT_VERSION


def keeps_earlier_result(root: Path, stored: Attributes, analysis: Analysis) -> bool:
    """Whether an earlier release left a complete, undamaged result, which is then kept."""
    if is_current(stored, analysis):
        return False
    try:
        files = Outcome.of(root, stored).files.values()
        whole = not any(find_damaged(root, each) for each in files)
    except StoreError:
        whole = False
    earlier = f"fbia-dask {stored['versions']['fbia-dask']}, whose method has since been corrected"
    same_input = stored["input"] == analysis.fingerprint
    if same_input and stored["method_revision"] == analysis.settings.revision:
        return whole
    if whole:
        doubt = "" if same_input else " A small change to the input would go unnoticed."
        logger.warning(
            f"{root} is kept as it is, from {earlier}.{doubt} Add --update to compute it again."
        )
    else:
        logger.info(f"The unfinished work in {root} is from {earlier}. It is done again.")
    return whole
