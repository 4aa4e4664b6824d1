import numpy as np
import pandas as pd
import pytest

from fbia_dask import InputError
from fbia_dask.api import analyse
from tests.pipeline.helpers import fit, frames


def probes():
    """Each gene has a probe "a" and a probe "b", which is brighter for every second gene."""
    rng, data = np.random.default_rng(0), {}
    for name, x in frames(p=20, n=(60, 60)).items():
        parts = {"a": x, "b": x + np.resize([1, -1], 20)}
        noisy = (y.add_suffix(p) + rng.normal(0, 0.2, y.shape) for p, y in parts.items())
        data[name] = pd.concat(noisy, axis=1)
    return data, {probe: probe[:-1].upper() for probe in data["t0"]}


def test_the_brightest_probe_stands_for_its_gene(caplog):
    data, labels = probes()
    fit(data, labels=labels)
    assert "join two rows with one label" in caplog.text
    caplog.clear()
    result = fit(data, labels=labels, collapse=True)
    assert "join two rows" not in caplog.text
    means = pd.concat(data).mean()
    best = set(means.groupby(labels).idxmax())
    assert set(result.genes) == best
    assert result.edges().iloc[:, :6].equals(fit(data, genes=best).edges().iloc[:, :6])
    with pytest.raises(InputError, match="collapsed into another row"):
        result.edges(genes=min(set(labels) - best))


def test_an_unusable_probe_does_not_displace_a_good_one_and_unlabelled_ones_stay():
    data, labels = probes()
    first, second = data["t0"].columns[[0, 1]].str[:-1]
    data["t1"][f"{first}b"] = 9.0
    del labels[f"{second}a"], labels[f"{second}b"]
    for genes_in in ("all", "any"):
        genes = analyse(
            data, {"labels": labels, "collapse": True, "genes_in": genes_in}
        ).dataset.genes
        assert {f"{first}a", f"{second}a", f"{second}b"} < set(genes)
        assert len(genes) == 21
    dataset = analyse(data, {"labels": labels, "collapse": True}).dataset
    assert any("2 rows with no label" in notice.text for notice in dataset.notices)


def test_repeated_names_need_no_labels_but_something_must_be_collapsed():
    data, labels = probes()
    with pytest.raises(InputError, match="Add --labels"):
        analyse(data, {"collapse": True})
    named = {name: x.rename(columns=labels) for name, x in data.items()}
    assert len(analyse(named, {"collapse": True}).dataset.genes) == 20
