from dataclasses import replace

import numpy as np
import pytest

from fbia_dask.method.differences import nominees
from fbia_dask.method.differences.contrasts import Contrast
from fbia_dask.method.differences.pairs import common_neighbourhoods
from fbia_dask.method.differences.rough import Rounded, rough_scores
from fbia_dask.method.differences.stack import Stack
from fbia_dask.method.preparation.components import unit_rows

GENES, SIZES = 150, (31, 40, 25, 30)
CONTRASTS = {
    "groups": [
        Contrast(strata, (1, 1, -1, -1)) for strata in (((0, 2),), ((1, 3),), ((0, 2), (1, 3)))
    ],
    "trend": [Contrast(((0, 1, 2, 3),), (0, 0.1, 0.3, 1))],
    "anywhere": [Contrast(((0, 1, 2, 3),))],
}


def stacked(factor=0.0):
    """Chains of genes, some cut or off in a condition, in subjects who recur."""
    rng, labels = np.random.default_rng(0), np.repeat(range(4), SIZES)
    subjects = np.concatenate(list(map(np.arange, SIZES)))
    x = rng.normal(size=(GENES, len(labels))) + rng.normal(size=(GENES, 40))[:, subjects]
    for gene in range(1, GENES):
        x[gene] += 0.8 * x[gene - 1] * (gene % 5 > 0) * (labels != gene % 11)
    loadings = rng.normal(size=(GENES, 2)) * rng.random((GENES, 1)) ** 2
    x += factor * loadings @ rng.normal(size=(2, len(labels)))
    on = np.ones((4, GENES), bool)
    on[0, :20] = on[3, 10:30] = False
    ranks = rng.permutation(GENES)
    return Stack(unit_rows(x * on[labels].T), labels, subjects, on, ranks, ranks < 0)


@pytest.mark.parametrize("contrasts", CONTRASTS.values(), ids=CONTRASTS)
def test_rough_scores_are_near_those_of_plain_correlations(contrasts):
    stack, rows = stacked(), range(7, 90)
    owners = Rounded.of(stack, rows, stack.vectors[rows])
    partners = Rounded.of(stack, range(GENES), stack.vectors).in_panels()
    places, rough = rough_scores(stack, contrasts, owners, partners, rows, np.zeros(2))
    pairs = places.T
    assert sorted(map(tuple, pairs)) == [(a, b) for a in rows for b in range(a + 1, GENES)]

    def products(x):
        return (x[pairs[:, 0]] * x[pairs[:, 1]]).sum(axis=1)

    r = np.array([products(side.vectors) for side in stack.sides])
    precision = stack.precision[:, None] * stack.both_on(pairs)
    exact = [
        c.scores(np.arctanh(r), precision) / stack.variance(c, *places) ** 0.5 for c in contrasts
    ]
    usual = np.abs(r).max(axis=0) < 0.9  # closer genes are neighbours, and need no rough score
    np.testing.assert_allclose(rough[1, usual], np.abs(exact).max(axis=0)[usual], 0.06, 0.2)
    totals = (stack.precision @ stack.on)[pairs].prod(axis=1) / precision.sum(axis=0)
    np.testing.assert_allclose(rough[0], np.abs(products(stack.vectors)) * totals**0.5, atol=1e-3)
    listed = rough_scores(stack, contrasts, owners, partners, rows, np.array([2.5, 3]))[0]
    np.testing.assert_array_equal(listed, places[:, (rough.T >= [2.5, 3]).any(axis=1)])


@pytest.fixture(autouse=True)
def as_in_a_genome(monkeypatch):
    monkeypatch.setattr(nominees, "_FEWEST", 0)


def nominated(stack, contrasts, neighbours):
    genes = np.arange(GENES)
    closest = np.argsort(-np.abs(stack.vectors @ stack.vectors.T), axis=1)[:, 1 : 1 + neighbours]
    found = common_neighbourhoods(stack.vectors, genes, [closest], stack.name_rank)
    scanner = nominees.Scanner(stack, *found)
    best = nominees.best_of((scanner.nominees(contrasts, x) for x in nominees.strips(stack)), stack)
    chosen = best.leads(stack), best.contrasts.max(axis=1) > 3.5
    return [set(map(tuple, best.genes[which].tolist())) for which in chosen]


@pytest.mark.parametrize(("factor", "neighbours", "is_rough"), [(0, 2, True), (20, 6, False)])
def test_the_scan_nominates_what_scoring_every_pair_would(
    monkeypatch, factor, neighbours, is_rough
):
    stack, contrasts = stacked(factor), CONTRASTS["groups"]
    monkeypatch.setattr(nominees, "_RELATED_SHARE", 0.2)  # as many are, among so few genes
    with monkeypatch.context() as patch:
        patch.setattr(nominees.Scanner, "_every_pair" if is_rough else "_candidates", None)
        patch.setattr(nominees, "_STRIP_PAIRS", 6000)
        patch.setattr(nominees, "_TILE_VALUES", 5000)
        found = nominated(stack, contrasts, neighbours)

    def all_pairs(*_):
        return *np.triu_indices(GENES, 1), np.ones(GENES * (GENES - 1) // 2, bool)

    monkeypatch.setattr(nominees, "_LEAST_SHRINKAGE", 0)
    monkeypatch.setattr(nominees.Scanner, "_candidates", all_pairs)
    for ours, exact in zip(found, nominated(stack, contrasts, neighbours), strict=True):
        assert len(exact) > 10 and len(ours & exact) >= 0.97 * len(ours | exact)


def test_the_leading_pairs_are_blind_to_the_labels(monkeypatch):
    monkeypatch.setattr(nominees, "_LEAST_SHRINKAGE", 0)
    stack = stacked()
    stack = replace(stack, on=np.ones_like(stack.on), subjects=np.arange(sum(SIZES)))
    shuffled = replace(
        stack, vectors=np.random.default_rng(1).permutation(stack.vectors.T).T.copy()
    )
    true, drawn = (nominated(each, CONTRASTS["trend"], 2) for each in (stack, shuffled))
    assert true[0] == drawn[0] and true[1] != drawn[1]
