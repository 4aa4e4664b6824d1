"""Measure the options beyond the paper, and judge each measurement against its target."""

import logging
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from importlib.util import find_spec
from pathlib import Path

import click
import pandas as pd

from fbia_dask.errors import InputError
from workflows.benchmarks.accuracy import edge_probabilities as posterior
from workflows.benchmarks.accuracy import robustness, separators
from workflows.benchmarks.accuracy.paper_tables import FIRST_SEED, PAPER
from workflows.command import markdown, out_option, quick_option, run

ONE_CELL = [("temporal", 100, "ar2")]


@dataclass(frozen=True)
class Target:
    """A bound that each of a table's `figures` must keep."""

    what: str
    figures: Callable[[pd.DataFrame], pd.Series]
    relation: str
    bound: float

    def judge(self, table: pd.DataFrame) -> dict | None:
        """None if the table has no such figure, as after --quick."""
        figures = self.figures(table)
        if figures.empty:
            return None
        compare = {"<": figures.lt, "≤": figures.le, ">": figures.gt, "≥": figures.ge}
        return {
            "Measure": self.what,
            "Target": f"{self.relation} {self.bound:g}",
            "Worst": float(figures.max() if self.relation in "<≤" else figures.min()),
            "Met": "yes" if compare[self.relation](self.bound).all() else "NO",
        }


@dataclass(frozen=True)
class Section:
    measure: Callable[..., pd.DataFrame]
    targets: tuple[Target, ...]
    quick: Mapping = field(default_factory=dict)
    """Arguments that make it small. Without any, --quick runs it only if it is named."""
    full: Mapping = field(default_factory=dict)
    replicates: int = 10


def _false_share(what: str, bound: float) -> tuple[Target]:
    return (Target(f"False share, {what}", lambda table: table["False share"], "≤", bound),)


def _forward_auprc(structure: str, bound: float) -> Target:
    def figures(table: pd.DataFrame) -> pd.Series:
        return table.loc[(table["n"] == 100) & (table["Structure"] == structure), "Forward"]

    return Target(f"AUPRC of forward separators, {structure}, n = 100", figures, "≥", bound)


def _cost_of_auto(table: pd.DataFrame) -> pd.Series:
    return (table["AUPRC, left in"] - table["AUPRC"])[table["Data"].isin(["Hubs", "AR(2)"])]


def _borrowed(table: pd.DataFrame) -> pd.Series:
    return (table["Edges"] / table["Others"])[table["Shuffled"] == "100%"]


def _counts(table: pd.DataFrame) -> pd.Series:
    return table.select_dtypes("number").max(axis=1)


SECTIONS = {
    "forward": Section(
        separators.forward_accuracy,
        (
            _forward_auprc("ar2", 0.94),
            _forward_auprc("hub", 0.93),
            Target("Its gain over the paper's method", lambda t: t["Gain"], "≥", -0.005),
        ),
        quick={"cells": ONE_CELL},
    ),
    "posterior": Section(
        posterior.calibration,
        _false_share("posterior test", 0.06),
        quick={"cells": ONE_CELL},
        full={"methods": {"": posterior.ROBUST, "Paper's": {}}},
        replicates=30,  # ten leave a false share about half a point unsure
    ),
    "rewired": Section(
        posterior.calibration,
        _false_share("25% of edges rewired", 0.06),
        quick={"cells": ONE_CELL},
        full={"rewire": 0.25},
    ),
    "large": Section(
        posterior.calibration,
        _false_share("p = 2,000", 0.06),
        full={"p": 2000},
        replicates=5,
    ),
    "lasso": Section(
        posterior.beside_lasso,
        (Target("AUPRC over the fused lasso tuned on the truth", lambda t: t["Gain"], ">", 0),),
        quick={"cells": ONE_CELL, "p": 20, "cache": None},
        full={"cells": [cell for cell in PAPER if cell[1] == 100]},
        replicates=3,
    ),
    "factor-nulls": Section(
        robustness.factor_nulls,
        (Target("Edges from hidden factors alone", _counts, "≤", 20),),
        replicates=3,
    ),
    "factors": Section(
        robustness.factors_and_regulators,
        (
            *_false_share("factors and regulators", 0.06),
            Target("Recall with them", lambda t: t["Recall"], "≥", 0.85),
            Target("AUPRC that auto costs without factors", _cost_of_auto, "≤", 0.01),
        ),
        quick={"designs": {"Hubs": robustness.NETWORKS["Hubs"]}},
        replicates=5,
    ),
    "subjects": Section(
        robustness.subjects,
        (
            *_false_share("recurring subjects", 0.06),
            Target(
                "Recall that naming them costs",
                lambda t: t["Recall, unnamed"] - t["Recall"],
                "≤",
                0.05,
            ),
        ),
        quick={"designs": {"Three times": (3, 1)}, "stabilities": ["two-level"]},
        replicates=5,
    ),
    "shuffled": Section(
        robustness.shuffled_condition,
        (Target("Edges of a shuffled condition, over the others'", _borrowed, "≤", 0.01),),
        quick={"sizes": [30], "shares": [1.0]},
    ),
    "noise": Section(
        posterior.noise,
        (Target("Edges in noise", _counts, "<", 1),),
        quick={"designs": {"K = 4": {}}},
    ),
    "diff-null": Section(
        separators.diff_null,
        (Target("Differential edges where there are none", _counts, "<", 1),),
    ),
    "diff-planted": Section(
        separators.diff_planted,
        _false_share("planted differences", 0.05),
        quick={"structures": ["ar2"], "sizes": [400]},
    ),
    "diff-paired": Section(
        robustness.paired_differences,
        (Target("Differential edges among recurring subjects", _counts, "<", 1),),
        quick={"stabilities": ["constant"]},
        replicates=5,
    ),
    "replication": Section(
        separators.replication,
        (Target("Replication over the paper's method", lambda t: t["Ratio: forward"], "≥", 1.5),),
    ),
    "hard-cases": Section(
        posterior.hard_cases,
        (),
        quick={"designs": {"Two times": {"conditions": 2, "p": 60}}},
        replicates=5,
    ),
}


@click.command(help=__doc__)
@click.argument("sections", nargs=-1, type=click.Choice(list(SECTIONS)))
@out_option("error-rates")
@quick_option
@click.option("--first-seed", default=FIRST_SEED, type=click.IntRange(0), show_default=True)
def main(sections: tuple[str, ...], out: Path, quick: bool, first_seed: int) -> None:
    names = sections or [name for name, each in SECTIONS.items() if each.quick or not quick]
    if "lasso" in names and not find_spec("gglasso"):
        raise InputError("The lasso needs gglasso: pip install gglasso, or name other sections.")
    out.mkdir(parents=True, exist_ok=True)
    verdicts = []
    for name in names:
        section = SECTIONS[name]
        seeds = range(first_seed, first_seed + (1 if quick else section.replicates))
        click.echo(f"Measuring {name}", err=True)
        table = section.measure(seeds, **{**section.full, **(section.quick if quick else {})})
        table.to_csv(out / f"{name}.tsv", sep="\t", index=False)
        print(f"## {name}, replicates: {len(seeds)}\n\n{markdown(table)}\n", flush=True)
        verdicts += filter(None, (target.judge(table) for target in section.targets))
    if verdicts:
        print(f"## Targets\n\n{markdown(pd.DataFrame(verdicts))}")


if __name__ == "__main__":
    run(main, notices=logging.ERROR)
