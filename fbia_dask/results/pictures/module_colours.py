"""What a module's colour can say."""

from dataclasses import dataclass

import numpy as np

from fbia_dask.results.modules.partition import Modules
from fbia_dask.results.pictures.drawing import GREY, Colouring

# Paul Tol's muted and bright schemes, which colour-blind readers can tell apart.
_DISTINCT = (
    *("#4477aa", "#ee6677", "#228833", "#d9a420", "#33b1d6", "#aa3377"),
    *("#332288", "#dd6e22", "#44aa99", "#7a4b24", "#999933", "#222222"),
)
_DIVERGING = ("#2166ac", "#67a9cf", GREY, "#ef8a62", "#b2182b")
_RISING = ("#b3b98f", "#62b68f", "#2a9bb0", "#2f64b0", "#3b2a86")


@dataclass(frozen=True)
class ModuleColouring(Colouring):
    classes: list[list[int]]
    """(conditions, modules)"""


def _binned(
    title: str, values: np.ndarray, cuts: list[float], colours: tuple[str, ...]
) -> ModuleColouring:
    shown = [f"{cut:g}".replace("-", "−") for cut in cuts]
    between = map("{} to {}".format, shown, shown[1:])
    labels = (f"below {shown[0]}", *between, f"above {shown[-1]}")
    classes = np.where(np.isnan(values), len(labels), np.digitize(values, cuts))
    if np.isnan(values).any():
        labels, colours = (*labels, "not tested"), (*colours, "#d5dbe1")
    return ModuleColouring(title, labels, colours, classes.T.tolist())


def module_colourings(modules: Modules) -> dict[str, ModuleColouring]:
    """Those that mean something for this result, the most telling first."""
    conditions, level, found = modules.run.conditions, modules.level, {}
    if len(conditions) > 1 and modules.has_levels:
        peak = level.argmax(axis=1)
        samples = np.array([condition.n for condition in conditions])[peak]
        total = sum(condition.n for condition in conditions)
        correlation = level.max(axis=1) * np.sqrt(samples / (total - samples))  # with being in it
        clear = correlation > max(0.3, 3 / np.sqrt(total))
        if len(conditions) <= len(_DISTINCT) and clear.any():
            found["peak"] = ModuleColouring(
                "Most active in",
                (*(condition.name for condition in conditions), "none stands out"),
                (*_DISTINCT[: len(conditions)], GREY),
                [np.where(clear, peak, len(conditions)).tolist()] * len(conditions),
            )
        found["activity"] = _binned("Mean activity (s.d.)", level, [-1, -0.3, 0.3, 1], _DIVERGING)
    least, most = np.nanquantile(modules.preservation[0], [0.15, 0.85])
    step = max(round((most - least) / 0.15), 1) * 0.05
    cuts = (max(round(least / step), 1) + np.arange(4)) * step
    coherence = _binned("Coherence", modules.preservation[0], cuts.round(2).tolist(), _RISING)
    if "peak" in found and 3 * clear.sum() >= len(clear):  # or the map would be mostly grey
        return found | {"coherence": coherence}
    return {"coherence": coherence} | found
