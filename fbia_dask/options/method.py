"""Options of the statistical method. The defaults are the paper's."""

from dataclasses import dataclass

from fbia_dask.errors import InputError
from fbia_dask.options.declare import Options, choice, integer, listed, number, option

level = number(0, 1)
positive = number(0)
moderate = number(1e-9, 1e9)  # keeps integration's float32 sums in range


@dataclass(frozen=True, kw_only=True)
class Scoring(Options):
    """Scoring pairs within a condition"""

    hidden_factors: int | str = option(
        0,
        integer(0, or_word="auto"),
        "Leading components to remove as unmeasured causes; auto chooses from the data.",
        stage="prepare",
    )
    separators: str = option(
        "screening",
        choice("screening", "forward", "none"),
        "How the genes that a pair is adjusted for are chosen; none gives co-expression.",
        stage="screen",
    )
    xi: float = option(
        1.0, positive, "A neighbourhood holds at most n / (xi ln n) genes.", stage="screen"
    )
    score: str = option(
        "fisher",
        choice("fisher", "pvalue"),
        "Signed Fisher z, or the paper's unsigned score from a regression p-value.",
        stage="screen",
    )
    alpha1: float = option(0.2, level, "False discovery rate of screening.", stage="factor")

    @property
    def network(self) -> str:
        return "co-expression" if self.separators == "none" else "direct"


@dataclass(frozen=True, kw_only=True)
class Integration(Options):
    """Pooling scores across conditions"""

    prior: str = option(
        "temporal",
        choice("temporal", "spatial"),
        "Conditions are ordered (temporal) or unordered (spatial).",
        stage="score",
    )
    integration: str = option(
        "auto",
        choice("auto", "exact", "mcmc"),
        "Enumerate all configurations or sample them; auto takes the cheaper.",
        stage="score",
    )
    components: int = option(
        2, choice(2, 3), "Clusters per pair; 3 allows a change of sign.", stage="score"
    )
    weights: tuple[float, ...] | None = option(
        None,
        listed(moderate),
        "Stouffer weight of each condition in order, or of each time.  [default: equal]",
        stage="score",
    )
    a1: float = option(1.0, moderate, "Beta prior: count of changes.", stage="score")
    b1: float = option(10.0, moderate, "Beta prior: count of non-changes.", stage="score")
    a2: float = option(1.0, number(1e-9, 1e4), "Shape of the prior on variances.", stage="score")
    b2: float = option(1.0, moderate, "Scale of the prior on variances.", stage="score")
    dirichlet: tuple[float, ...] = option(
        (10.0, 1.0, 1.0),
        listed(moderate),
        "With 3 components: prior counts of steps of size 0, 1 and 2.",
        stage="score",
    )
    seed: int = option(0, integer(0), "Seed of the MCMC.", stage="score")
    sweeps: int | None = option(
        None,
        integer(4, 10**5),
        "Least length of an MCMC chain; four times as many halve the error.  "
        "[default: 24, or 192 with 3 components]",
        stage="score",
    )

    def check(self) -> None:
        if len(self.dirichlet) != 3:
            raise InputError("--dirichlet takes three numbers, such as 10,1,1.")
        if self.components == 3 and (self.a1, self.b1) != (Integration.a1, Integration.b1):
            raise InputError("--a1 and --b1 do not apply to 3 components. Use --dirichlet.")
        if self.components == 2 and self.dirichlet != Integration.dirichlet:
            raise InputError("--dirichlet needs --components 3. With 2, use --a1 and --b1.")


@dataclass(frozen=True, kw_only=True)
class Testing(Options):
    """Calling edges"""

    test: str = option(
        "mixture",
        choice("mixture", "bh", "by", "posterior"),
        "The multiple test over all scores.",
        stage="select",
    )
    alpha2: float = option(0.05, level, "False discovery rate of the edges.", stage="select")
