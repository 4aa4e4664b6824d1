"""What the heat maps of traits and of hidden factors show, for figures and for the report."""

from typing import NamedTuple

import numpy as np

from fbia_dask.results.followup.asking import SIGNIFICANT, known_q_values
from fbia_dask.results.followup.samples import SampleFindings
from fbia_dask.results.followup.traits import TraitFindings
from fbia_dask.results.pictures.drawing import INK

MOST_MODULES = 30
_MOST_COLUMNS, _MOST_LEVELS, _MOST_SHEET_COLUMNS = 36, 24, 12
_SHADES = np.array(
    [[33, 102, 172], [146, 197, 222], [250, 250, 250], [244, 165, 130], [178, 24, 43]]
)
UNTESTED = "#d5dbe1"


class HeatMap(NamedTuple):
    rows: list[str]
    columns: list[tuple[str, str]]
    """Each one's heading, which neighbours may share, and its own name."""
    values: np.ndarray
    """(rows, columns) from -1 to 1, or NaN where nothing was tested."""
    texts: list[list[str]]
    marked: np.ndarray
    """(rows, columns) which are significant."""
    caption: str


def shade(value: float) -> str:
    """Blue through white to red."""
    if np.isnan(value):
        return UNTESTED
    channels = (np.interp(value, np.linspace(-1, 1, len(each)), each) for each in _SHADES.T)
    return "#" + "".join(f"{round(channel):02x}" for channel in channels)


def ink_on(value: float) -> str:
    return "#ffffff" if abs(value) > 0.7 else INK


def shortened(text: str, most: int = 40) -> str:
    return text if len(text) <= most else text[: most - 1] + "…"


def signed(value: float, digits: int = 2) -> str:
    return f"{round(value, digits) + 0.0:.{digits}f}".replace("-", "−")


def trait_map(found: TraitFindings, titles: list[str]) -> HeatMap:
    """A column for each trait, or each of its levels. The columns take turns to pick modules."""
    columns, parts = [], []
    for each in found.associations:
        q = known_q_values(each.tests[2].ravel()).reshape(each.tests[2].shape)
        survival = each is found.survival
        for at, contrast in enumerate(each.contrasts[:_MOST_LEVELS]):
            effect, correlation, p = each.tests[:, at]
            columns.append((each.name, "hazard ratio" if survival else contrast))
            shown = (
                (effect.clip(-1, 1), np.exp(effect.clip(-9, 9))) if survival else [correlation] * 2
            )
            parts.append([*shown, p, q[at]])
    total = sum(len(each.contrasts) for each in found.associations)
    values, numbers, p, q = np.array(parts[:_MOST_COLUMNS]).transpose(1, 2, 0)
    ranks = np.argsort(np.argsort(p, axis=0, kind="stable"), axis=0)
    turn = (ranks + len(titles) * ~(q <= SIGNIFICANT)).min(axis=1)
    rows = np.sort(np.argsort(turn, kind="stable")[:MOST_MODULES])
    caption = (
        "Correlation of a module's activity with a trait, or with a level against the others. "
        f"Bold with a star: q ≤ {SIGNIFICANT} within that trait."
    )
    if found.survival:
        caption += " Hazard ratios are per standard deviation."
    if np.isnan(values[rows]).any():
        caption += " Grey: not tested."
    if len(rows) < len(titles):
        caption += f" The {len(rows)} clearest of {len(titles):,} modules are shown."
    if total > values.shape[1]:
        caption += f" Of {total:,} columns, {values.shape[1]} are shown."
    return HeatMap(
        [f"{found.modules.names[row]} {shortened(titles[row])}" for row in rows],
        columns[:_MOST_COLUMNS],
        values[rows],
        [["" if np.isnan(x) else signed(x) for x in row] for row in numbers[rows]],
        q[rows] <= SIGNIFICANT,
        caption,
    )


def factor_map(found: SampleFindings) -> HeatMap | None:
    """The sheet's columns against each condition's leading components. None without columns."""
    checks = found.checks
    if not (links := sorted(checks.links, key=lambda link: -link.shares.max())):
        return None
    names = list(dict.fromkeys(link.column for link in links))[:_MOST_SHEET_COLUMNS]
    chosen = sorted(list(dict.fromkeys(link.condition for link in links))[:6])
    places = [
        (k, at) for k in chosen for at in range(len(checks.factors[k][1]))[: 18 // len(chosen)]
    ]
    values, p = np.full((2, len(names), len(places)), np.nan)
    for link in (link for link in links if link.column in names):
        for column, (k, at) in enumerate(places):
            if k == link.condition:
                cell = names.index(link.column), column
                values[cell], p[cell] = link.shares[at], link.p_values[at]
    caption = (
        "The share of each leading component within a condition that a column of the sheet "
        f"explains. Hidden factors are among these components. Bold with a star: q ≤ {SIGNIFICANT}."
    )
    if (
        len(links)
        > np.isin([link.condition for link in links if link.column in names], chosen).sum()
    ):
        caption += " The columns and conditions with the largest shares are shown."
    return HeatMap(
        list(map(shortened, names)),
        [
            (checks.conditions[k], f"PC{at + 1} ({checks.factors[k][1][at]:.0%})")
            for k, at in places
        ],
        values,
        [["" if np.isnan(x) else f"{x:.0%}" for x in row] for row in values],
        known_q_values(p.ravel()).reshape(p.shape) <= SIGNIFICANT,
        caption,
    )
