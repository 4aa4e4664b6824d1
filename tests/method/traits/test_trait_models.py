"""The tests of traits agree with textbook models and with R, and keep their level."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.formula.api import ols
from statsmodels.stats.anova import AnovaRM, anova_lm

from fbia_dask.method.traits.models import linear_tests, survival_tests
from fbia_dask.method.traits.subjects import Subjects

SURVIVAL = Path(__file__).parents[2] / "data" / "survival"


def indicators(codes):
    return np.eye(codes.max() + 1)[codes]


def found(y, trait, subjects, visits, covariates=None):
    covariates = np.empty((len(y), 0)) if covariates is None else covariates
    rows = Subjects(y.reshape(len(y), -1), covariates, subjects, visits).rows(trait.astype(float))
    return linear_tests(rows)


def test_independent_samples_get_the_usual_regression():
    rng = np.random.default_rng(0)
    d = pd.DataFrame(rng.normal(size=(40, 3)), columns=["y", "x", "age"])
    d = d.assign(y=d.y + 0.4 * d.x + d.age, level=np.arange(40) % 3, k=np.arange(40) // 25)
    given = np.arange(40), d.k.values, np.column_stack([indicators(d.k), d.age])
    slope, correlation, p = found(d.y.values, d[["x"]].values, *given)[:, 0]
    fit = ols("y ~ x + age + C(k)", d).fit()
    t = fit.tvalues.x
    assert [slope, p] == pytest.approx([fit.params.x, fit.pvalues.x])
    assert correlation == pytest.approx(t / np.sqrt(t**2 + fit.df_resid))
    table = anova_lm(ols("y ~ C(level) + age + C(k)", d).fit(), typ=2)
    assert found(d.y.values, indicators(d.level), *given)[2, 0] == pytest.approx(table.iloc[0, -1])


def test_recurring_subjects_get_the_analysis_of_repeated_measures():
    rng = np.random.default_rng(1)
    order = rng.permutation(36)
    subject, time = np.repeat(np.arange(12), 3)[order], np.tile(np.arange(3), 12)[order]
    y = rng.normal(size=36) + 3 * rng.normal(size=12)[subject] + 0.5 * time
    table = AnovaRM(pd.DataFrame({"y": y, "s": subject, "t": time}), "y", "s", ["t"]).fit()
    p = found(y, indicators(time), subject, time)[2, 0]
    assert p == pytest.approx(table.anova_table.iloc[0, -1])
    means = np.bincount(subject, y)
    p = found(y, subject[:, None] < 5, subject, time, indicators(time))[2, 0]
    assert p == pytest.approx(stats.ttest_ind(means[:5], means[5:]).pvalue)


def test_cells_get_the_paired_test_of_their_donors_means():
    rng = np.random.default_rng(2)
    unit = np.repeat(np.arange(12), rng.integers(5, 200, 12))
    y = rng.normal(size=len(unit)) + rng.normal(size=12)[unit]
    means = np.bincount(unit, y) / np.bincount(unit)
    slope, correlation, p = found(y, unit[:, None] % 2, unit // 2, unit % 2)[:, 0]
    assert slope == pytest.approx(np.mean(means[1::2] - means[::2]))
    assert p == pytest.approx(stats.ttest_rel(means[1::2], means[::2]).pvalue)
    left = y - np.repeat((means[::2] + means[1::2]) / 2, 2)[unit]
    (yy, xy), (_, xx) = np.cov(left, unit % 2, aweights=1 / np.bincount(unit)[unit])
    assert correlation == pytest.approx(xy / np.sqrt(xx * yy))  # among the cells


@pytest.mark.parametrize("cells", [1, 40])
@pytest.mark.parametrize("varies", ["by subject", "by visit", "by sample"])
@pytest.mark.parametrize("levels", [0, 2, 3])
def test_unrelated_traits_have_uniform_p_values(cells, varies, levels):
    """Subjects miss visits, give unequal numbers of cells, and have their own shifts."""
    rng = np.random.default_rng(3)
    unit = np.flatnonzero(rng.random(14 * 3) < 0.85)
    unit = np.repeat(unit, rng.integers(1, cells + 1, len(unit)))
    subject, visit, draws = unit // 3, unit % 3, 1500
    y = rng.normal(size=(len(unit), draws)) + visit[:, None]
    y += 2 * rng.normal(size=(14, draws))[subject] + rng.normal(size=(42, draws))[unit]
    codes = {"by subject": subject, "by visit": unit, "by sample": np.arange(len(unit))}[varies]
    values = rng.permutation(codes.max() + 1)[codes]
    trait = indicators(values % levels) if levels else values[:, None]
    p = found(y, trait, subject, visit, indicators(visit))[2]
    assert np.mean(p < 0.05) == pytest.approx(0.05, abs=0.02)
    assert stats.kstest(p, "uniform").statistic < 0.06


@pytest.mark.parametrize("others", ["1", "age", "strata(stratum)", "age + strata(stratum)"])
def test_survival_agrees_with_r(others):
    d = pd.read_csv(SURVIVAL / "patients.tsv", sep="\t")
    expected = pd.read_csv(SURVIVAL / "coxph.tsv", sep="\t").query("others == @others")
    covariates = d[["age"] * ("age" in others)].values.astype(float)
    strata = d.stratum.values * ("strata" in others)
    subjects = Subjects(d[expected.module].values, covariates, d.index.values, strata)
    effect, p = survival_tests(*subjects.means, d.time.values, d.event.values, strata)
    assert effect == pytest.approx(expected.effect.values, rel=1e-5)
    assert p == pytest.approx(expected.p.values, rel=1e-5)
