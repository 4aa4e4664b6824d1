import xml.etree.ElementTree as ET

import matplotlib
import numpy as np

from tests.results.planted import SYMBOLS, planted_frames


def test_saved_text_stays_text(planted, tmp_path):
    before = dict(matplotlib.rcParams)
    for figure, name in ((planted.plot.module("M2"), "SYM30"), (planted.plot.modules(), "4")):
        figure.savefig(tmp_path / "f.svg")
        assert name in [text.text for text in ET.parse(tmp_path / "f.svg").findall(".//{*}text")]
    figure.savefig(tmp_path / "f.pdf")
    saved = (tmp_path / "f.pdf").read_bytes()
    assert b"/FontFile2" in saved and b"/Type3" not in saved
    assert dict(matplotlib.rcParams) == before


def test_a_module_without_edges_is_a_heat_map_of_its_expression(planted):
    assert not planted.plot.module("M2", "t0").axes[0].images
    axes = planted.plot.module("M2", "t2", alpha2=1e-6).axes[0]
    activity = planted.modules("activity", alpha2=1e-6).query(
        "module == 'M2' and condition == 't2'"
    )
    x = (
        planted_frames()["t2"]
        .rename(columns=SYMBOLS)
        .loc[activity.sort_values("activity")["sample"]]
    )
    x = x[[label.get_text() for label in axes.get_yticklabels()]]
    expected = ((x - x.mean()) / x.std()).clip(-2.5, 2.5).T
    np.testing.assert_allclose(axes.images[0].get_array(), expected, atol=1e-5)
