import numpy as np
import pytest

import fbia_dask
from fbia_dask.results.evidence.pairs import PairReader
from fbia_dask.results.tables.adjustment import adjustment_summary
from tests.pipeline.helpers import fit, frames


def assert_counts_the_separators(result):
    edges, reader = result.edges().iloc[::3], PairReader(result._run)
    gene, condition = result.genes.index, result.conditions.index
    views = [
        reader.conditioning(gene(e.gene_a), gene(e.gene_b), condition(e.condition))
        for e in edges.itertuples()
    ]
    assert all(len(view.weights) == len(view.separator) for view in views)
    expected = [sum(weight > 0.5 for weight in view.weights) for view in views]
    assert list(edges.adjusted_for) == expected
    assert len(set(expected)) > 1


def test_each_edge_counts_the_genes_of_its_separator(planted):
    assert_counts_the_separators(planted)
    evidence = planted.edge("SYM30", "SYM31")
    assert list(evidence.adjusted_for) == [
        sum(float(w) > 0.5 for w in each.split(", ") if w) for each in evidence.separator_weights
    ]
    counts = planted.edges().adjusted_for
    told = f"Of the {len(counts)} edges, {(counts == 0).sum()} ({(counts == 0).mean():.0%}) were"
    assert told in adjustment_summary(planted._select())


def test_so_does_a_store_of_format_1(old_store):
    assert_counts_the_separators(fbia_dask.open_result(old_store))


@pytest.mark.parametrize("options", [{"genes_in": "any"}, {"preset": "robust"}])
def test_an_untested_gene_is_not_counted(options):
    data = frames(p=30, n=(150, 120))
    data["t1"].iloc[:, ::4] = np.float64(1)
    assert_counts_the_separators(fit(data, **options))
