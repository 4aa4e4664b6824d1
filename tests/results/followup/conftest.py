import pytest

from tests.pipeline.helpers import fit
from tests.results.followup.studies import patients


@pytest.fixture(scope="session")
def trial(tmp_path_factory):
    """Tests leave its store as it is."""
    (x, sheet), store = patients(0), tmp_path_factory.mktemp("trial") / "trial.zarr"
    return fit(x, samples=sheet, condition="arm", store=store)
