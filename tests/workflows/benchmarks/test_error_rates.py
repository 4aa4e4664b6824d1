import pandas as pd
import pytest
from click.testing import CliRunner

from workflows.benchmarks.accuracy import error_rates


@pytest.mark.xdist_group("gglasso")
def test_the_quick_run_prints_and_judges_what_it_measured(tmp_path):
    pytest.importorskip("gglasso")
    arguments = ["--quick", "--out", str(tmp_path)]
    done = CliRunner().invoke(error_rates.main, arguments, catch_exceptions=False)
    assert done.exit_code == 0, done.output
    tables = {file.stem: pd.read_csv(file, sep="\t") for file in tmp_path.glob("*.tsv")}
    (false,), (recall,) = tables["posterior"]["False share"], tables["posterior"]["Recall"]
    assert false < 0.06 and recall > 0.85
    assert f"| False share, posterior test | ≤ 0.06 | {false:.3f} | yes |" in done.stdout
    assert tables["subjects"]["False share"].max() < 0.08
    paper, robust = tables["hard-cases"]["AUPRC"]
    assert robust > paper > 0.8


@pytest.mark.parametrize(
    ("section", "table", "worst"),
    [
        ("large", {"False share": [0.01, 0.07]}, 0.07),
        ("lasso", {"Gain": [0.1, 0.0]}, 0.0),
        ("diff-null", {"Data": ["a", "b"], "Screening": [0.0, 0.2], "Forward": [1.0, 0.1]}, 1.0),
        ("replication", {"Ratio: forward": [1.4, 3.0]}, 1.4),
    ],
)
def test_one_miss_fails_a_target(section, table, worst):
    (target,) = error_rates.SECTIONS[section].targets
    verdict = target.judge(pd.DataFrame(table))
    assert (verdict["Met"], verdict["Worst"]) == ("NO", worst)
