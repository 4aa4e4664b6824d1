import numpy as np
import pytest
import statsmodels.api as sm
from pandas.testing import assert_frame_equal

import fbia_dask
from fbia_dask import InputError
from fbia_dask.results.evidence.pairs import PairReader, interval
from tests.pipeline.helpers import fit, frames
from tests.results.planted import planted_frames


@pytest.mark.parametrize(
    ("pair", "separator"), [((30, 35), ""), ((40, 52), "probe030"), ((100, 5), "")]
)
def test_the_estimate_is_the_correlation_of_residuals_on_the_named_separator(
    planted, pair, separator
):
    result = fbia_dask.open_result(planted.path, labels="none")
    genes = [result.genes[i] for i in pair]
    table = result.edge(*genes)
    for row, x in zip(table.itertuples(), planted_frames().values(), strict=True):
        given = np.column_stack([np.ones(len(x)), x[list(filter(None, row.separator.split(", ")))]])
        rho = np.corrcoef([sm.OLS(x[gene], given).fit().resid for gene in genes])[0, 1]
        reach = 1.959964 / np.sqrt(len(x) - given.shape[1] - 2)
        expected = (
            rho,
            *np.tanh(np.arctanh(rho) + np.array([-reach, reach])),
            x[genes].corr().iloc[0, 1],
        )
        assert (row.partial_correlation, row.low, row.high, row.correlation) == pytest.approx(
            expected, abs=1e-5
        )
    assert set(table.separator) == {separator}
    np.testing.assert_allclose(table.score, result.scores()[:, pair[0], pair[1]])


def test_the_plotted_residuals_have_the_estimate_as_their_correlation():
    reader = PairReader(fit(frames(), separators="forward")._run)
    a, b = np.array([(a, b) for a in range(12) for b in range(a + 1, 12)]).T
    views = [reader.conditioning(*pair, 0) for pair in zip(a, b, strict=True)]
    assert any(0 < weight < 1 for view in views for weight in view.weights)
    found = [np.corrcoef(view.after)[0, 1] for view in views]
    np.testing.assert_allclose(found, reader.estimates(a, b)[0][:, 0], atol=1e-9)


def test_calls_agree_with_the_edge_table_on_stores_of_format_1(old_store, table_of):
    result = fbia_dask.open_result(old_store)
    edges = result.edges()
    a, b = edges.groupby(["gene_a", "gene_b"]).size().idxmin()
    expected = edges.query("gene_a == @a and gene_b == @b").reset_index(drop=True)
    table = result.edge(b, a)
    assert not table.called.all()
    assert_frame_equal(table[table.called].reset_index(drop=True)[expected.columns], expected)
    assert list(table_of("edge", old_store, a, b).called) == list(table.called)


def test_a_label_of_two_probes_gives_both_pairs_and_a_figure(planted, table_of, tmp_path):
    table = table_of("edge", planted.path, "SYM0", "SYM7", "--plot", tmp_path / "pair.svg")
    assert list(table.gene_a) == ["probe000"] * 3 + ["probe001"] * 3
    assert list(table.called) == [1] * 3 + [0] * 3
    assert (tmp_path / "pair.svg").stat().st_size > 0
    _, *panels = planted.plot.edge("SYM2", "SYM7").axes
    drawn = [np.corrcoef(axes.collections[0].get_offsets().T)[0, 1] for axes in panels]
    expected = planted.edge("SYM2", "SYM7")[["correlation", "partial_correlation"]]
    np.testing.assert_allclose(drawn, expected.to_numpy().ravel(), atol=1e-5)
    with pytest.raises(InputError, match="Name two genes"):
        planted.edge("SYM7", "probe007")


def test_intervals_cover_for_pairs_that_were_not_selected_on():
    """Distant genes of a chain have no partial correlation."""
    result = fit(frames(p=120, n=(25, 80)), separators="forward")
    low, high = interval(*PairReader(result._run).estimates(*np.triu_indices(120, 20)))
    assert ((low < 0) & (high > 0)).mean(axis=0) == pytest.approx(0.95, abs=0.015)
