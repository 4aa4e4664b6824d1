import gc
import logging

import numpy as np
import pytest
from distributed import Client

import fbia_dask
from fbia_dask import InputError
from fbia_dask.pipeline.running import progress
from tests.pipeline.helpers import fit, frames


def test_the_public_names_exist():
    assert all(getattr(fbia_dask, name) for name in fbia_dask.__all__)


def test_a_misspelt_option_is_refused():
    with pytest.raises(InputError, match="Did you mean 'alpha2'"):
        fit(frames(), alpha_2=0.1)


def test_a_temporary_store_lives_as_long_as_anything_reads_it():
    result = fit(frames())
    path, scores = result.path, result.scores()
    del result
    gc.collect()
    values = scores.values
    np.testing.assert_array_equal(values, values.transpose(0, 2, 1))
    del scores
    gc.collect()
    assert not path.exists()


def test_a_given_client_is_left_open():
    with Client(n_workers=1, host="127.0.0.1", dashboard_address="127.0.0.1:0") as client:
        assert len(fbia_dask.fit(frames(), client=client).edges()) > 20
        assert client.submit(abs, -1).result() == 1


def test_open_result_names_a_wrong_path(tmp_path):
    with pytest.raises(InputError, match="does not exist"):
        fbia_dask.open_result(tmp_path / "none")
    with pytest.raises(InputError, match="not an fbia store"):
        fbia_dask.open_result(tmp_path)


@pytest.mark.parametrize(
    ("name", "prior"),
    [("temporal_k4", "temporal"), ("temporal_k9", "temporal"), ("spatial_k5", "spatial")],
)
def test_integrate_matches_the_authors(reference, name, prior):
    theirs = reference(name)
    ours = fbia_dask.integrate(theirs["psi"], prior=prior)
    np.testing.assert_allclose(ours, theirs["integrated"], atol=1e-4, rtol=0)


@pytest.mark.parametrize(
    ("psi", "message"),
    [([1.0, 2.0], "shape"), ([[1, np.nan]], r"psi\[0, 1\]"), ([["a"]], "numbers")],
)
def test_integrate_refuses_bad_scores(psi, message):
    with pytest.raises(InputError, match=message):
        fbia_dask.integrate(psi)


def test_a_short_mcmc_is_warned_of():
    result = fit(frames(n=[30] * 40), sweeps=4)
    assert result.summary["monte_carlo_error"] > 0.2
    assert any(n.level == "warning" and "--sweeps" in n.text for n in result.notices)


def test_an_endless_enumeration_is_refused_before_a_store_is_made(tmp_path):
    with pytest.raises(InputError, match="mcmc"):
        fit(frames(n=[20] * 40), integration="exact", store=tmp_path / "s.zarr")
    assert not list(tmp_path.iterdir())


def test_progress_lines_give_an_eta(caplog, monkeypatch):
    monkeypatch.setattr(progress.time, "monotonic", lambda: 60.0)
    with caplog.at_level(logging.INFO, "fbia_dask"):
        progress.Lines().show(progress.Tally("psi", 50, kept=10, done=10, started=0, reported=0))
    assert caplog.messages == ["psi: 20/50 tasks, ETA 3 min (10 kept from an earlier run)"]
