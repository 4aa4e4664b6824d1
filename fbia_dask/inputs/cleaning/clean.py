"""From a study as it was read to the numbers that a run computes on."""

from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from fbia_dask.errors import InputError
from fbia_dask.inputs.cleaning.covariate_effects import covariate_effects
from fbia_dask.inputs.cleaning.finishing import finish
from fbia_dask.inputs.cleaning.gene_choice import GeneChoice
from fbia_dask.inputs.cleaning.kept_counts import kept_counts
from fbia_dask.inputs.cleaning.missing import (
    identical_samples,
    policy_for_zeros,
    refuse_infinite,
    with_measured_samples,
)
from fbia_dask.inputs.cleaning.sample_checks import SampleChecks, probes_of
from fbia_dask.inputs.cleaning.sample_notices import sample_notices
from fbia_dask.inputs.cleaning.sizes import check_sizes
from fbia_dask.inputs.cleaning.storage import is_sparse, stored_by_content
from fbia_dask.inputs.cleaning.subjects import (
    find_replicates,
    subject_column,
    with_donors_as_covariate,
)
from fbia_dask.inputs.cleaning.threads import over_matrices
from fbia_dask.inputs.cleaning.transforms import choose_transform, rescaled
from fbia_dask.inputs.cleaning.variables import (
    covariate_bases,
    extended,
    find_variables,
    node_codes,
    refuse_genes_as_variables,
    shared_designs,
    with_complete_samples,
)
from fbia_dask.inputs.dataset import ConditionData, Dataset
from fbia_dask.inputs.study import Condition, Study, grid_of
from fbia_dask.notices import Notice, some
from fbia_dask.options.cleaning import Cleaning


def clean(study: Study, cleaning: Cleaning, *, prior: str) -> Dataset:
    """The dataset carries the study's notices too, and may share its arrays: do not write them."""
    # The steps have threads of their own, and the rounding of BLAS depends on its number of them.
    with threadpool_limits(1, "blas"):
        return _clean(study, cleaning, prior)


def _clean(study: Study, cleaning: Cleaning, prior: str) -> Dataset:
    refuse_genes_as_variables(study, cleaning)
    notices = list(study.notices)
    conditions = stored_by_content(study.conditions)
    cleaning = with_donors_as_covariate(conditions, cleaning, notices)
    covariates, nodes = find_variables(conditions, cleaning, notices)
    conditions = with_complete_samples(conditions, covariates + nodes, notices)
    refuse_infinite(conditions, study.genes)
    of_values: list[Notice] = []  # told after the design
    conditions, transform = choose_transform(conditions, study.genes, cleaning.transform, of_values)
    if cleaning.missing != "refuse":
        conditions = with_measured_samples(conditions, notices)
    subject = subject_column(conditions, cleaning.subject)
    bases = covariate_bases(conditions, covariates, notices)
    ordered = prior == "temporal" and study.ordered
    notices.append(_order_notice(conditions, ordered))
    notices += _check_order(study, prior)
    notices += identical_samples(conditions) + of_values
    check_sizes(study, conditions, bases)  # before anything is estimated from them

    matrices, steps, depth, sizes, pending = rescaled(
        conditions, study.genes, transform, cleaning.library_sizes, notices
    )
    designs = shared_designs(conditions, covariates if cleaning.differential else [])
    named = [basis.shape[1] for basis in bases]
    if depth:
        bases = list(map(extended, bases, depth.terms))
        designs = [np.hstack([d, t[:, :1]]) for d, t in zip(designs, depth.terms, strict=True)]
    averaged = find_replicates(conditions, subject, notices)
    if pending and (averaged or not is_sparse(matrices[0])):  # means and gaps need the values
        matrices, pending = over_matrices(pending, matrices), None
    for k, replicates in averaged.items():
        conditions[k] = replicates.condition(conditions[k], str(subject), nodes)
        matrices[k], designs[k] = replicates.mean(matrices[k]), replicates.mean(designs[k])
        bases[k] = replicates.basis(bases[k])
    notices += check_sizes(study, conditions, bases, averaged=subject if averaged else None)
    node_names, codes = node_codes(conditions, bases, nodes, notices)

    if transform.zeros_were_gaps and cleaning.missing == "drop":
        cleaning = replace(cleaning, missing=policy_for_zeros(matrices, notices))
    given = conditions, matrices, bases, notices, cleaning.genes_in, depth, transform.unit
    choice = GeneChoice(list(study.genes), *given, pending)
    choice.apply(cleaning, designs, study.annotations)
    if not (depth or transform.suits_cells or cleaning.min_detected is not None):
        choice.warn_of_zeros()
    counts = () if averaged else kept_counts(choice, transform.kind, sizes, named)
    # Before the last steps, which leave nothing of the covariates in cells.
    effects, before = covariate_effects(choice, named) if covariates else [], choice.positions
    ranked = not depth and (cleaning.outliers == "rank" or "nonparanormal" in steps)
    probes = probes_of(choice.matrices, bases, choice.genes, choice.tested) if ranked else []
    unranked = finish(choice, study.genes, steps, depth, cleaning.outliers, has_counts=bool(counts))
    choice.tell_of_own_genes()
    if clash := sorted(set(node_names).intersection(choice.genes)):
        raise InputError(f"{some(clash)} is both a gene and a node. Rename the sheet's column.")
    subjects = [c.sheet.columns[subject] if subject else None for c in conditions]
    masks = [None if tested.all() else tested for tested in choice.tested]
    parts = zip(conditions, choice.matrices, bases, codes, subjects, masks, strict=True)
    cleaned = [
        ConditionData(c.name, c.group, c.time, c.samples, values, basis, code, own, mask, c.sheet)
        for c, values, basis, code, own, mask in parts
    ]
    for k, each in enumerate(effects):
        kept = each[:, np.isin(before, choice.positions)] * choice.tested[k]
        cleaned[k] = replace(cleaned[k], effects=kept)
    for k, probe in enumerate(probes):
        cleaned[k] = replace(cleaned[k], probe=probe)
    dataset = Dataset(
        tuple(choice.genes),
        node_names,
        tuple(cleaned),
        grid_of(study),
        tuple(dict.fromkeys(notices)),
        steps,
        study.annotations,
        ordered,
        choice.coverage,
        counts,
        unranked,
    )
    return replace(dataset, notices=(*dataset.notices, *sample_notices(SampleChecks.of(dataset))))


def _order_notice(conditions: list[Condition], ordered: bool) -> Notice:
    heading = "One condition" if len(conditions) == 1 else "Conditions" + ", in order" * ordered
    return Notice("info", f"{heading}: {', '.join(map(repr, conditions))}.")


def _check_order(study: Study, prior: str) -> list[Notice]:
    times = list(dict.fromkeys(condition.time for condition in study.conditions))
    if prior != "temporal" or study.ordered or len(times) < 3:  # two are adjacent either way
        return []
    text = (
        f"The temporal prior takes {some(times, 10)} as consecutive, but these labels have no "
        "evident order. State it with --order, or use --prior spatial if there is none."
    )
    return [Notice("warning", text)]
