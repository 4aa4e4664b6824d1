"""Draw a study whose networks are known."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import psutil

from fbia_dask.errors import InputError
from fbia_dask.options.simulation import Design
from fbia_dask.simulation import effects
from fbia_dask.simulation.networks import Network, first_network, partial_correlations
from fbia_dask.simulation.study import Simulation


def simulate(
    structure: str = "ar2",
    *,
    p: int = 200,
    n: int | Sequence[int] = 100,
    conditions: int | None = None,
    prior: str = "temporal",
    rewire: float = 0.05,
    hidden_factors: int = 0,
    subject_correlation: float = 0.0,
    groups: int = 1,
    differential: int | None = None,
    seed: int = 0,
) -> Simulation:
    """Simulate a study whose networks are known, as `fbia simulate` does.

    The networks depend only on `seed`, `structure`, `p`, `prior` and `rewire`. Hidden factors are
    added to the very samples drawn without them, so designs can be compared like with like.

    Parameters
    ----------
    structure
        The first network: `"ar2"` (a chain, with each gene tied to the next two), `"hub"`,
        `"scale-free"`, `"modules"` (strongly co-expressed groups) or `"none"` (pure noise).
    p
        The number of genes.
    n
        The number of samples in every condition, or a list with one number for each.
    conditions
        The number of conditions in each group: by default the length of a list in `n`, else 4.
    prior
        `"temporal"` rewires each network from the one before, and `"spatial"` from a common one.
    rewire
        The share of the edges that a rewiring moves.
    hidden_factors
        The number of unmeasured factors, each of which acts on half of the genes.
    subject_correlation
        Above 0, the same subjects recur in every condition, with this correlation.
    groups
        Above 1, the number of matched groups, which have covariates and differ in expression.
    differential
        The number of genes whose mean differs between groups, by default a tenth of them.
    seed
        The seed of the networks and the samples.

    Returns
    -------
    Simulation
        The expression as `data`, the sheet as `samples`, and the true networks as `truth`.

    Examples
    --------
    >>> simulation = fbia_dask.simulate("hub", p=50, n=[40, 60])
    >>> simulation.samples
    """
    design = Design.pick(locals())
    _check_memory(design)
    wiring, sampling, hiding, matching = np.random.default_rng(design.seed).spawn(4)
    sheet = _sheet(design, matching)
    sizes = design.sizes * design.groups
    expression = np.empty((sum(sizes), design.p))
    data = np.split(expression, np.cumsum(sizes)[:-1])

    truth, shared = [], design.subject_correlation
    for index, network in enumerate(_networks(design, wiring)):
        noise = sampling.standard_normal((design.p, sizes[index]))
        if shared:
            if index % len(design.sizes) == 0:  # each group has its own subjects
                subjects = sampling.standard_normal((design.p, max(sizes)))
            noise = np.sqrt(shared) * subjects[:, : sizes[index]] + np.sqrt(1 - shared) * noise
        samples, precision = network.correlate(noise)
        data[index][:] = samples.T
        truth.append(partial_correlations(precision))

    spread = expression.std(axis=0)
    if design.hidden_factors:
        expression += spread * effects.hidden_effects(
            len(sheet), design.p, design.hidden_factors, hiding
        )
    shifted = 0
    if design.groups > 1:
        shifted = design.p // 10 if design.differential is None else design.differential
        group = np.repeat(np.arange(design.groups), sum(design.sizes))
        expression += spread * effects.covariate_effects(sheet, design.p, matching)
        expression[:, :shifted] += spread[:shifted] * effects.group_effects(
            group, shifted, matching
        )
    genes = tuple(f"g{number}" for number in range(1, design.p + 1))
    return Simulation(design, data, genes, sheet, truth, differential=genes[:shifted])


def _check_memory(design: Design) -> None:
    samples = sum(design.sizes) * design.groups
    need, have = 3 * 8 * samples * design.p, psutil.virtual_memory().total
    if need > have:
        raise InputError(
            f"{design.p:,} genes by {samples:,} samples need about {need / 1e9:,.0f} GB of memory "
            f"and this machine has {have / 1e9:,.0f} GB. Lower --p, --n or --conditions."
        )


def _networks(design: Design, rng: np.random.Generator) -> list[Network]:
    """Draw a network for each condition. Later groups are rewired from the first, time by time."""
    origin = first_network(design.structure, design.p, rng)
    series = [origin] if design.prior == "temporal" else []
    while len(series) < len(design.sizes):
        parent = series[-1] if design.prior == "temporal" else origin
        series.append(parent.rewired(design.rewire, rng))
    return series + [each.rewired(design.rewire, rng) for each in series * (design.groups - 1)]


def _sheet(design: Design, rng: np.random.Generator) -> pd.DataFrame:
    sizes = design.sizes
    labels = np.repeat([f"c{number}" for number in range(1, len(sizes) + 1)], sizes)
    recurring = design.subject_correlation > 0
    person = np.concatenate([np.arange(n) for n in sizes]) if recurring else np.arange(sum(sizes))
    group = np.repeat(np.arange(design.groups), sum(sizes))
    pair = np.tile(person, design.groups)
    sheet = pd.DataFrame(
        {
            "sample": [f"s{number}" for number in range(1, len(pair) + 1)],
            "condition": np.tile(labels, design.groups),
        }
    )
    if recurring:
        sheet["subject"] = [f"subject{number + 1}" for number in group * max(sizes) + pair]
    if design.groups == 1:
        return sheet
    # In the order that `fbia run` sorts them, so that positions agree with its results.
    names = ["case", "control"] if design.groups == 2 else None
    sheet["group"] = [names[number] if names else f"group{number + 1}" for number in group]
    sheet["pair"] = [f"pair{number + 1}" for number in pair]
    return sheet.join(effects.matched_covariates(pair, rng))
