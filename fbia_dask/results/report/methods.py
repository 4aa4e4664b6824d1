"""A methods paragraph that describes what this run did, for users to adapt and cite."""

from collections.abc import Iterable

from fbia_dask.method.modules.closeness import PARTNERS
from fbia_dask.options.modules import Clustering, Enriching
from fbia_dask.results.finished import FinishedRun
from fbia_dask.results.tables.kind import CO_EXPRESSION, network_kind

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
    "posterior": "their posterior probabilities under an empirical Bayes model (an extension of "
    "the published method)",
}
_TRANSFORMS = {
    "log": "a log transform",
    "log-cpm": "conversion to log counts per million",
    "size-factors": "scaling by size factors that resist dominant genes",
    "umi": "a log transform with each gene's mean and variance adjusted for sequencing depth",
    "nonparanormal": "the nonparanormal transform",
}


def _and(words: Iterable[str]) -> str:
    *others, last = words
    return f"{', '.join(others)} and {last}" if others else last


def _design(run: FinishedRun) -> str:
    sizes = sorted({condition.n for condition in run.conditions})
    samples = f"{sizes[0]:,}" if len(sizes) == 1 else f"{sizes[0]:,} to {sizes[-1]:,}"
    nodes = f"{len(run.genes):,} {'nodes' if run.settings['nodes'] else 'genes'}"
    software = f"as implemented in fbia-dask {run.versions['fbia-dask']}"
    kind = network_kind(run).title
    if len(run.conditions) == 1:
        return (
            f"A {kind.lower()} of {nodes} was estimated from {samples} samples by "
            f"ψ-learning, the first step of FBIA (Jia et al. 2021), {software}."
        )
    groups, times = len(run.grid.groups), len(run.grid.times)
    design = f"{len(run.conditions)} conditions"
    if groups > 1:
        design = f"{groups} groups" + (f" in {times} conditions" if times > 1 else "")
    return (
        f"{kind}s of {nodes} were estimated jointly for {design} ({samples} "
        "samples each) by fast Bayesian integrative analysis (FBIA; Jia et al. 2021), "
        f"{software}."
    )


def _gene_choice(run: FinishedRun) -> list[str]:
    settings = run.settings
    criteria = ["membership of a given list"] if settings["genes"] else []
    if (share := settings["min_detected"]) == "auto":
        criteria.append("detection in enough of each condition's samples to be tested")
    elif share:
        criteria.append(f"detection in {100 * share:g}% of each condition's samples")
    if level := settings["differential"]:
        criteria.append(
            f"a {'paired ' if settings['paired'] else ''}t-test between groups in each condition "
            f"(false discovery rate {level:g})"
        )
    if settings["most_variable"]:
        criteria.append("variance within conditions")
    return [f"Genes were selected by {_and(criteria)}."] if criteria else []


def _trimmed(run: FinishedRun) -> bool:
    """The first release's `auto` removed components, and recorded no subject."""
    return run.settings["hidden_factors"] == "auto" and "subject" in run.attributes["settings"]


def _preparation(run: FinishedRun) -> list[str]:
    settings = run.settings
    sentences = _gene_choice(run)
    steps = run.summary["transform"]
    if applied := [_TRANSFORMS.get(step, f"the {step} transform") for step in steps]:
        sentences.append(f"Expression values underwent {_and(applied)}.")
    if settings.get("outliers") == "rank":
        sentences.append(
            "Genes with outlying or heavily tied values were moved towards normal scores of "
            "their ranks."
        )
    if settings["nodes"]:
        sentences.append(
            f"Discrete nodes ({_and(settings['nodes'])}) were scored by generalised linear models."
        )
    removed = list(settings["covariates"])
    if (factors := settings["hidden_factors"]) and factors != "auto":
        removed.append(f"{factors} leading principal component{'s' if factors > 1 else ''}")
    if removed:
        sentences.append(f"Genes were adjusted for {_and(removed)} within each condition.")
    if _trimmed(run):
        sentences.append(
            "Where the data showed hidden factors, leading ones that were not measured genes were "
            "shrunk and a long tail of them was trimmed (Ćevid et al. 2020)."
        )
    elif factors == "auto":
        sentences.append("Principal components, in a number chosen from the data, were removed.")
    if settings["subject"]:
        sentences.append(
            f"Samples of one subject (column {settings['subject']}) were treated as dependent, "
            "allowing for how stable each gene is within a subject."
        )
    return sentences


def _scoring(run: FinishedRun) -> str:
    chosen = f"correlation screening at a false discovery rate of {run.settings['alpha1']:g}"
    if run.settings["separators"] == "forward":
        chosen = "forward selection over all conditions (an extension of the published method)"
    scale = "a Fisher z-score" if run.two_sided else "an unsigned score from a regression p-value"
    if network_kind(run) is CO_EXPRESSION:
        return f"Each pair's correlation, with no separator, was expressed as {scale}."
    return (
        f"Each pair's partial correlation (ψ; Liang et al. 2015), given a separator chosen by "
        f"{chosen}, was expressed as {scale}."
    )


def _integration(run: FinishedRun) -> list[str]:
    settings, how = run.settings, run.summary["integration"]
    if how == "none":
        return []
    prior = f"across conditions with the {settings['prior']} prior"
    if len({condition.group for condition in run.conditions}) > 1:
        prior = (
            f"within each group with the {settings['prior']} prior, then across groups with the "
            "spatial prior"
        )
    means = "exact enumeration" if how == "exact" else f"MCMC (seed {settings['seed']})"
    return [
        f"Scores were integrated {prior}, with {settings['components']} components, by {means}."
    ]


def methods_paragraph(run: FinishedRun, level: float) -> str:
    test = (
        f"Edges were called over all pairs and conditions at a false discovery rate of {level:g} "
        f"by {_TESTS[run.summary['test']]}."
    )
    return " ".join([_design(run), *_preparation(run), _scoring(run), *_integration(run), test])


def module_methods(clustering: Clustering, enriching: Enriching | None) -> str:
    text = (
        "Modules were found by the Leiden algorithm (Traag et al. 2019; resolution "
        f"{clustering.resolution:g}, seed {clustering.seed}) among each gene's {PARTNERS} "
        "strongest edges and correlations within conditions."
    )
    if enriching is None:
        return text
    return (
        f"{text} Gene sets with {enriching.min_set} to {enriching.max_set} analysed genes were "
        "tested against all analysed genes by Fisher's exact test, at a Benjamini–Hochberg false "
        f"discovery rate of {enriching.alpha:g}."
    )


def references(run: FinishedRun, *, modules: bool) -> list[str]:
    cited = {_MIXTURE: run.summary["test"] == "mixture", _TRIMMING: _trimmed(run), _LEIDEN: modules}
    return [_FBIA, _PSI, *(reference for reference, used in cited.items() if used)]
