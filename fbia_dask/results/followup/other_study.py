"""Another study, prepared as the run's was, with its genes matched to the run's."""

from collections.abc import Mapping, Sequence

import numpy as np

from fbia_dask.errors import InputError
from fbia_dask.inputs.assembly.load import as_study
from fbia_dask.inputs.cleaning.clean import clean
from fbia_dask.inputs.dataset import Dataset
from fbia_dask.inputs.names import names_genes
from fbia_dask.inputs.study import Study
from fbia_dask.method.modules.activity import pool_tested
from fbia_dask.method.preparation.hidden_factors import remove_factors
from fbia_dask.method.preparation.standardise import unit_vectors
from fbia_dask.notices import Notice, announce, some
from fbia_dask.options.cleaning import Cleaning
from fbia_dask.options.findings import Matching
from fbia_dask.options.reading import Reading
from fbia_dask.results.finished import FinishedRun
from fbia_dask.results.naming.gene_names import GeneNames
from fbia_dask.results.naming.labels import annotation_columns, find_labels
from fbia_dask.results.naming.spelling import finder_of

# The other choices of cleaning describe one study's values or sheet, and so are not taken over.
_INHERITED = ("library_sizes", "outliers", "missing", "genes_in", "min_detected")
_FEWEST_SHARED = 10


class OtherStudy:
    """Its rows are the genes that match one of the run's. Its conditions are pooled."""

    def __init__(
        self, run: FinishedRun, names: GeneNames, data: object, options: Mapping[str, object]
    ) -> None:
        settings = {name: run.settings[name] for name in _INHERITED} | dict(options)
        every_gene = Cleaning.pick(settings).genes_in == "any"
        study = as_study(data, Reading.pick(options), every_gene=every_gene)
        ours = len(run.genes) - len(run.settings["nodes"])
        matches = _matches(names, ours, study, Matching.pick(options))
        shared = sorted({gene for found in matches for gene in found})
        dataset = clean(study, Cleaning.pick({"genes": shared} | settings), prior="spatial")
        announce(
            Notice(notice.level, f"In the other study: {notice.text}")
            for notice in dataset.notices
            if "genes" in options or not notice.text.endswith(" in --genes.")
        )
        self.samples = [name for condition in dataset.conditions for name in condition.samples]
        chosen = _best_expressed(matches, dataset) + [-1] * (len(run.genes) - ours)
        columns = sorted(set(chosen) - {-1}, key=dataset.genes.__getitem__)
        if len(columns) < _FEWEST_SHARED:
            raise InputError(
                f"Only {len(columns)} of the shared genes are usable in the other study. Check "
                "its values, or try --missing impute or --min-detected 0."
            )
        row_of = {column: row for row, column in enumerate(columns)}
        self.row_of = np.array([row_of.get(column, -1) for column in chosen])
        """For each of the run's genes, or -1. Several probes may have one row."""
        self._prepare(dataset, np.array(columns), run.settings["hidden_factors"])

    def _prepare(self, dataset: Dataset, columns: np.ndarray, factors: int | str) -> None:
        measured, adjusted, sizes, left = [], [], [], []
        for c in dataset.conditions:
            tested = np.ones(len(columns), bool) if c.tested is None else c.tested[columns]
            vectors = unit_vectors(c.expression[:, columns], c.covariates) * tested[:, None]
            measured.append(vectors.astype(np.float32))
            sizes.append(n := len(c.samples) - c.covariates.shape[1])
            if factors and tested.sum() > 1:
                rank = np.arange(tested.sum())
                vectors[tested], removal = remove_factors(vectors[tested], n, factors, rank)
                n = removal.n
            adjusted.append(vectors.astype(np.float32))
            left.append(n)
        self.measured = pool_tested(measured, sizes)
        """(rows, samples) unit vectors, free of conditions and covariates."""
        self.adjusted = pool_tested(adjusted, left)
        """The same without hidden factors, if the run removed its own."""
        self.freedom = np.array(
            [v.any(axis=1) * (n - 1) for v, n in zip(adjusted, left, strict=True)]
        )
        """(conditions, rows) the degrees of freedom of each gene."""
        if any(c.subjects for c in dataset.conditions):
            # A subject's samples may repeat each other, so no more count than there are subjects.
            subjects = len({s for c in dataset.conditions for s in c.subjects or ()})
            self.freedom = self.freedom * min(subjects / len(self.samples), 1)


def _matches(names: GeneNames, count: int, study: Study, options: Matching) -> list[list[str]]:
    """For each of our first `count` genes, the study's: by identifier, or else by label."""
    columns = annotation_columns(study.genes, study.annotations)
    given = find_labels(options.other_labels, study.genes, columns)
    candidates = [columns[name] for name, cells in study.annotations.items() if names_genes(cells)]
    by_name = finder_of(study.genes)
    best: list[list[int]] = []
    keys = list(zip(names.genes[:count], names.labels or names.genes, strict=False))
    for labels in [{}, *candidates] if given is None else [given]:
        by_label = finder_of([labels.get(gene, "") for gene in study.genes])
        found = [
            by_name(g) or by_name(label) or by_label(g) or by_label(label) for g, label in keys
        ]
        best = max(found, best, key=lambda each: sum(map(bool, each)))
    if (shared := len({at for found in best for at in found})) < _FEWEST_SHARED:
        raise InputError(
            f"The studies share {shared} gene(s): the result has {some(names.shown, 3)} and the "
            f"other study has {some(study.genes, 3)}. Give them the same kind of name, with "
            "--labels for the result or --other-labels for the other study."
        )
    return [[study.genes[at] for at in found] for found in best]


def _best_expressed(matches: Sequence[Sequence[str]], dataset: Dataset) -> list[int]:
    """Of each gene's matches that were usable, the position of the highest; or -1."""
    position = {gene: at for at, gene in enumerate(dataset.genes)}
    levels = np.sum([c.expression.sum(axis=0) for c in dataset.conditions], axis=0)
    usable = ([position[gene] for gene in sorted(found) if gene in position] for found in matches)
    return [max(each, key=levels.__getitem__, default=-1) for each in usable]
