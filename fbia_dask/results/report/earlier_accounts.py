"""What can be said for certain of the cleaning in a store whose steps left no account.

The wording of the notices that are read here is frozen in those stores.
"""

import re

from fbia_dask.notices import in_words
from fbia_dask.results.finished import FinishedRun

_TRANSFORMS = {
    "log": "a log transform",
    "log-cpm": "conversion to log counts per million",
    "size-factors": "scaling by size factors that resist dominant genes",
    "umi": "a log transform with each gene's mean and variance adjusted for sequencing depth",
    "nonparanormal": "the nonparanormal transform",
}
_NOTICES = (
    (
        r"Left out ([\d,]+ samples?) (with [^:]*):",
        r"The analysis left out \1 \2.",
        "samples",
    ),
    (
        r"Averaged the samples that ([\d,]+ subjects?)",
        r"For \1, several samples within a condition were averaged.",
        "samples",
    ),
    (
        r"Imputed ([\d,]+ missing values? in [\d,]+ genes?)",
        r"The analysis imputed \1.",
        "values",
    ),
    (
        r"In some condition, ([\d,]+ of [\d,]+ genes) had outliers",
        r"For outliers or ties in some condition, \1 were moved part or all of the way towards "
        "normal scores of their ranks.",
        "values",
    ),
    (
        r"A subject has .* so '(.*)' is adjusted for",
        r"Subjects (\1) were regressed out, so the networks are those within subjects.",
        "adjustment",
    ),
)


def _gene_choice(run: FinishedRun) -> list[str]:
    narrowing = r"(?:Kept the|Left out) [\d,]+ of ([\d,]+) genes"
    before = [found[1] for notice in run.notices if (found := re.match(narrowing, notice.text))]
    if not before:
        return []
    settings = run.settings
    criteria = ["membership of a given list"] if settings["genes"] else []
    if settings["min_detected"]:
        criteria.append("detection")
    if level := settings["differential"]:
        criteria.append(f"a t-test of their means (false discovery rate {level:g})")
    if settings["most_variable"]:
        criteria.append("variance within conditions")
    chosen = f", chosen by {in_words(criteria)}" if criteria else ""
    return [f"Of {before[0]} genes, {run.coverage.analysed.sum():,} were analysed{chosen}."]


def earlier_accounts(run: FinishedRun) -> list[tuple[str, str]]:
    """Each a step and a sentence."""
    accounts = [("genes", sentence) for sentence in _gene_choice(run)]
    if steps := [_TRANSFORMS[step] for step in run.summary["transform"]]:
        accounts.append(("scale", f"Expression values underwent {in_words(steps)}."))
    if covariates := run.settings["covariates"]:
        text = f"Genes were adjusted for {in_words(covariates)} within each condition."
        accounts.append(("adjustment", text))
    return accounts + [
        (step, found.expand(sentence))
        for notice in run.notices
        for pattern, sentence, step in _NOTICES
        if (found := re.match(pattern, notice.text))
    ]
