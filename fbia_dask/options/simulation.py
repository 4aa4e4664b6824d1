"""Options of a simulated study. The defaults are the paper's first simulation."""

from dataclasses import dataclass

from fbia_dask.errors import InputError
from fbia_dask.options.declare import Options, choice, integer, listed, number, option


def _share(given: object) -> float:
    try:
        value = number(-1, 2)(given)
    except ValueError:
        value = -1
    if not 0 <= value <= 1:
        raise ValueError("a number from 0 to 1")
    return value


@dataclass(frozen=True, kw_only=True)
class Design(Options):
    """The simulated study"""

    structure: str = option(
        "ar2",
        choice("ar2", "hub", "scale-free", "modules", "none"),
        "The first network; modules are strongly co-expressed, none is pure noise.",
    )
    p: int = option(200, integer(2, 10**6), "Genes.")
    n: tuple[int, ...] = option(
        (100,),
        listed(integer(2, 10**6)),
        "Samples in every condition, or one number per condition.",
        metavar="N[,N...]",
    )
    conditions: int | None = option(
        None,
        integer(1, 10**4),
        "Conditions in each group.  [default: one per entry of a list in --n, else 4]",
    )
    prior: str = option(
        "temporal",
        choice("temporal", "spatial"),
        "Rewire each network from the last (temporal) or from a common one (spatial).",
    )
    rewire: float = option(0.05, _share, "Share of the edges moved by a rewiring.", metavar="X")
    hidden_factors: int = option(
        0, integer(0, 1000), "Unmeasured factors, each acting on half of the genes."
    )
    subject_correlation: float = option(
        0.0, _share, "Above 0, subjects recur across conditions with this correlation.", metavar="X"
    )
    groups: int = option(
        1, integer(1, 100), "Above 1: matched groups, with covariates and differential expression."
    )
    differential: int | None = option(
        None, integer(0), "Genes whose mean differs between groups.  [default: a tenth]"
    )
    seed: int = option(0, integer(0), "Seed of the networks and the samples.")

    def check(self) -> None:
        if (len(self.n) != 1 and self.conditions not in (None, len(self.n))) or not self.n:
            raise InputError(
                f"--n has {len(self.n)} entries for {self.conditions or 4} conditions. "
                "Give one number, or one per condition."
            )
        if self.differential and self.groups == 1:
            raise InputError("--differential needs groups to differ. Add --groups 2.")
        if (self.differential or 0) > self.p:
            raise InputError(f"--differential must be at most --p, which is {self.p}.")

    @property
    def sizes(self) -> tuple[int, ...]:
        """Samples in each condition of one group."""
        return self.n if len(self.n) > 1 else self.n * (self.conditions or 4)
