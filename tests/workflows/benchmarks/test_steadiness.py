import pandas as pd
import pytest
from click.testing import CliRunner

from workflows.benchmarks.accuracy import steadiness


def test_two_networks_are_compared_by_their_overlap_and_count():
    found = steadiness.compare({1, 2, 3, 4}, {2, 3, 4, 5, 6})
    assert found == {"Edges": 4, "After": 5, "Jaccard": 0.5, "Count moves by": 0.25}
    assert steadiness.compare(set(), set())["Jaccard"] == 1


@pytest.mark.parametrize(
    ("counts", "fall", "used"),
    [([0, 5, 9], "none", 0), ([20, 15, 49, 2], "49 to 2", 4.7), ([200, 190, 170], "200 to 170", 1)],
)
def test_a_fall_is_measured_from_the_best_so_far(counts, fall, used):
    found = steadiness.worst_fall(counts)
    assert (found["Worst fall"], found["Of the allowed"]) == (fall, pytest.approx(used))


def test_the_quick_run_makes_every_change_and_judges_it(shared_data, tmp_path):
    arguments = [str(shared_data), "breast/expo", "--quick", "--out", str(tmp_path)]
    done = CliRunner().invoke(steadiness.main, arguments, catch_exceptions=False)
    changes, growth, targets = (
        pd.read_csv(tmp_path / f"{name}.tsv", sep="\t")
        for name in ("small-changes", "growth", "targets")
    )
    assert list(changes["Change"]) == ["rename", "reorder", "drop a sample", "drop a gene"]
    assert list(growth["n"]) == ["50 to 353", "353", "first 275 to 300"]
    assert list(targets["Met"]) == ["yes"] * 6, done.output


def test_a_missing_study_is_named(tmp_path):
    with pytest.raises(steadiness.InputError, match=r"sachs.* is missing"):
        steadiness.main([str(tmp_path), "sachs"], standalone_mode=False)
