"""A Methods paragraph for users to adapt and cite, from what each step of the run recorded.

Cleaning leaves its account in notices, and the later stages in their files and the summary. A
setting is quoted only where it cannot differ from what was done.
"""

from collections.abc import Iterable
from dataclasses import replace

from fbia_dask.annotation import human
from fbia_dask.method.modules.closeness import PARTNERS
from fbia_dask.method.preparation.factor_notices import describe_removals
from fbia_dask.method.preparation.recurrence import Recurrence, subject_codes
from fbia_dask.notices import in_words
from fbia_dask.options.modules import Clustering, Enriching
from fbia_dask.pipeline.tasks.conditions import Condition
from fbia_dask.results.finished import FinishedRun
from fbia_dask.results.modules.enrichment import NAMING_SHARE, Enrichment
from fbia_dask.results.report.earlier_accounts import earlier_accounts
from fbia_dask.results.tables.adjustment import adjustment_summary
from fbia_dask.results.tables.expression import read_conditions
from fbia_dask.results.tables.kind import CO_EXPRESSION, network_kind
from fbia_dask.results.tables.selection import Selection

STEPS = ("samples", "scale", "genes", "values", "adjustment")
"""Of cleaning, in the order in which they are told."""

_FBIA = (
    "Jia B, Liang F, the TEDDY Study Group (2021). Fast hybrid Bayesian integrative learning of "
    "multiple gene regulatory networks for type 1 diabetes. Biostatistics 22(2), 233–249. "
    "doi:10.1093/biostatistics/kxz027"
)
_PSI = (
    "Liang F, Song Q, Qiu P (2015). An equivalent measure of partial correlation coefficients for "
    "high-dimensional Gaussian graphical models. Journal of the American Statistical Association "
    "110, 1248–1265."
)
_MIXTURE = (
    "Liang F, Zhang J (2008). Estimating the false discovery rate using the stochastic "
    "approximation algorithm. Biometrika 95, 961–977."
)
_TRIMMING = (
    "Ćevid D, Bühlmann P, Meinshausen N (2020). Spectral deconfounding via perturbed sparse linear "
    "models. Journal of Machine Learning Research 21(232), 1–41."
)
_LEIDEN = (
    "Traag VA, Waltman L, van Eck NJ (2019). From Louvain to Leiden: guaranteeing well-connected "
    "communities. Scientific Reports 9, 5233."
)
_TESTS = {
    "mixture": "the mixture test of Liang and Zhang (2008), fitted by maximum likelihood",
    "bh": "the Benjamini–Hochberg procedure",
    "by": "the Benjamini–Yekutieli procedure",
    "posterior": "their posterior probabilities",
}


def _span(numbers: Iterable[int]) -> str:
    least, *others = sorted(set(numbers))
    return f"{least:,} to {others[-1]:,}" if others else f"{least:,}"


def _design(run: FinishedRun) -> list[str]:
    samples, grid = _span(condition.n for condition in run.conditions), run.grid
    nodes = f"{len(run.genes):,} {'nodes' if run.settings['nodes'] else 'genes'}"
    software = f"as implemented in fbia-dask {run.versions['fbia-dask']}"
    kind = network_kind(run).title
    if len(run.conditions) == 1:
        return [
            f"A {kind.lower()} of {nodes} was estimated from {samples} samples by "
            f"ψ-learning, the first step of FBIA (Jia et al. 2021), {software}."
        ]
    groups = f" of {len(grid.groups)} groups" * (len(grid.groups) > 1)
    sentences = [
        f"{kind}s of {nodes} were estimated jointly for {len(run.conditions)} conditions{groups} "
        f"({samples} samples each) by fast Bayesian integrative analysis (FBIA; Jia et al. 2021), "
        f"{software}."
    ]
    if grid.baseline is not None:
        name = run.conditions[grid.baseline].name
        sentences.append(f"The groups shared the baseline {name}, whose samples counted once.")
    if absent := [
        f"{group}:{time}"
        for group, row in zip(grid.groups, grid.cells, strict=True)
        for time, k in zip(grid.times, row, strict=True)
        if k < 0
    ]:
        sentences.append(f"The design had no samples of {in_words(absent)}, and none were imputed.")
    return sentences


def _cleaning(run: FinishedRun) -> list[str]:
    accounts = [(notice.step, notice.account) for notice in run.notices if notice.account]
    ordered = sorted(accounts or earlier_accounts(run), key=lambda each: STEPS.index(each[0]))
    return [sentence for _, sentence in ordered]


def _coverage(run: FinishedRun) -> list[str]:
    if run.tested.all():
        return []
    coverage = run.coverage
    codes = sorted(set(coverage.codes[:, coverage.analysed].ravel().tolist()) - {0})
    reasons = "; ".join(coverage.reasons[code] for code in codes)
    return [
        f"Of the analysed genes, {(~run.tested.all(axis=0)).sum():,} were not tested in some "
        f"conditions ({reasons}), which left {_span(run.tested.sum(axis=1).tolist())} in each. "
        "There their pairs counted as unobserved, not as absent."
    ]


def _hidden_factors(run: FinishedRun, prepared: list[Condition]) -> list[str]:
    if not run.settings["hidden_factors"]:
        return []
    removals = [condition.removal for condition in prepared]
    factors = [replace(removal, regulators=()) for removal in removals]
    done = describe_removals(run.condition_names, factors, run.genes)
    if not any(removal.shrunk or removal.trimmed for removal in removals) and any(
        "measured" in condition.arrays for condition in prepared
    ):
        done = "shrank the leading ones a little, though none was a clear hidden factor"
    source = " (Ćevid et al. 2020)" * any(removal.trimmed for removal in removals)
    sentences = [f"An analysis of principal components{source} {in_words(done.split('; '))}."]
    if kept := sorted({run.genes[gene] for removal in removals for gene in removal.regulators}):
        sentences.append(f"What a measured gene explained ({in_words(kept)}) was left in.")
    return sentences


def _subjects(prepared: list[Condition]) -> list[str]:
    """Subjects who were regressed out are not in the prepared conditions."""
    if not (prepared and all(subjects := [condition.subjects or [] for condition in prepared])):
        return []
    if not Recurrence.of([each.vectors for each in prepared], subject_codes(subjects)).links.any():
        return []
    return [
        "Samples of one subject in different conditions were treated as dependent, allowing for "
        "how stable each gene is within a subject."
    ]


def _scoring(run: FinishedRun) -> list[str]:
    settings = run.settings
    scale = "a Fisher z-score" if run.two_sided else "an unsigned score from a regression p-value"
    chosen = f"correlation screening at a false discovery rate of {settings['alpha1']:g}"
    if settings["separators"] == "forward":
        over = " over all conditions" * (len(run.conditions) > 1)
        chosen = f"forward selection{over} (an extension of the published method)"
    sentences = [
        f"Each pair's correlation, with no separator, was expressed as {scale}."
        if network_kind(run) is CO_EXPRESSION
        else "Each pair's partial correlation (ψ; Liang et al. 2015), given the neighbours of one "
        f"of its genes as chosen by {chosen}, was expressed as {scale}."
    ]
    if nodes := run.genes[int(run.coverage.analysed.sum()) :]:
        sentences.append(
            f"Discrete nodes ({in_words(nodes)}) were scored by generalised linear models."
        )
    return sentences


def _order(run: FinishedRun) -> str:
    """How the prior tied the conditions of one group to each other."""
    times = run.grid.times
    if run.settings["prior"] == "spatial":
        return "the spatial prior, which assumes no order"
    if run.summary["ordered"]:
        return f"the temporal prior, in the order {', '.join(times)}"
    if len(times) == 2:
        return "a prior that favours agreement between the two"
    return (
        f"a prior that ties each most closely to those listed beside it ({', '.join(times)}), "
        "although they have no natural order"
    )


def _integration(run: FinishedRun) -> list[str]:
    settings, how, grid = run.settings, run.summary["integration"], run.grid
    across = f"across conditions with {_order(run)}"
    if len(grid.groups) > 1:
        within = f"within each group with {_order(run)}, and " * (len(grid.times) > 1)
        across = f"{within}across groups in no order"
    if run.summary["test"] == "posterior":  # its probabilities do not use the integrated scores
        pooled = f", pooling its scores {across}" * (len(run.conditions) > 1)
        return [
            "An empirical Bayes model (an extension of the published method) gave each pair's "
            f"probability of being an edge{pooled}."
        ]
    if how == "none":
        return []
    means = "exact enumeration" if how == "exact" else f"MCMC (seed {settings['seed']})"
    weights = ", ".join(f"{weight:g}" for weight in settings["weights"] or ())
    weighted = f" and the weights {weights}" * bool(weights)
    return [
        f"Scores were integrated {across}, using {settings['components']} components{weighted}, "
        f"by {means}."
    ]


def _test(run: FinishedRun, level: float) -> str:
    test, scope = run.summary["test"], ""
    if len(run.conditions) > 1:
        # Format 1 had one rate for the probabilities of all conditions.
        in_each = test == "posterior" and run.attributes["fbia_format"] > 1
        scope = " in each condition" if in_each else " over all conditions together"
        if in_each and not run.tested.all():
            several = ", in several" * (len(run.conditions) > 2)
            scope += f", held separately for pairs tested in all{several} and in only one"
    return f"Edges were called by {_TESTS[test]}, at a false discovery rate of {level:g}{scope}."


def methods_paragraph(run: FinishedRun, level: float) -> str:
    prepared = read_conditions(run)
    adjusted = (
        "" if network_kind(run) is CO_EXPRESSION else adjustment_summary(Selection(run, level))
    )
    parts = (
        _design(run),
        _cleaning(run),
        _coverage(run),
        _hidden_factors(run, prepared),
        _scoring(run),
        _subjects(prepared),
        _integration(run),
        [_test(run, level), adjusted],
    )
    return " ".join(sentence for part in parts for sentence in part if sentence)


def module_methods(clustering: Clustering, enriching: Enriching | None) -> str:
    text = (
        f"Modules of at least {clustering.min_size} genes were found by the Leiden algorithm "
        f"(Traag et al. 2019; resolution {clustering.resolution:g}, seed {clustering.seed}) among "
        f"each gene's {PARTNERS} strongest edges and correlations within conditions. Parts that "
        "correlated as much between as within were joined, and leftover genes joined a module "
        "that they clearly followed."
    )
    if enriching is None:
        return text
    return (
        f"{text} Gene sets with {enriching.min_set} to {enriching.max_set} analysed genes were "
        "tested by a one-sided Fisher's exact test, against the genes analysed in the same "
        "conditions as the module, at a Benjamini–Hochberg false discovery rate of "
        f"{enriching.alpha:g} over all modules and sets. A set named a module only if it held "
        f"{NAMING_SHARE:.0%} of its genes."
    )


def gene_set_source(enrichment: Enrichment | None) -> list[str]:
    shipped = enrichment is not None and enrichment.library.is_shipped
    return [f"The sets were {human.PROCESSES}."] * shipped


def references(run: FinishedRun, *, modules: bool) -> list[str]:
    trimmed = any(condition.removal.trimmed for condition in read_conditions(run))
    cited = {
        _PSI: network_kind(run) is not CO_EXPRESSION,
        _MIXTURE: run.summary["test"] == "mixture",
        _TRIMMING: trimmed,
        _LEIDEN: modules,
    }
    return [_FBIA, *(reference for reference, used in cited.items() if used)]
