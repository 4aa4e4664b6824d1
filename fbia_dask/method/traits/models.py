"""The models of a module's activity and a trait, fitted by statsmodels.

Numbers and levels: activity = covariates + β · trait + error, with the F-test of β.
Survival: hazard(t) = hazard₀(t) · exp(covariates + β · activity) (Cox 1972), with a baseline for
each stratum, Efron's rule for ties, and the likelihood ratio test of β.
"""

import warnings

import numpy as np
from scipy import special

from fbia_dask.method.pvalues import log_p_regression
from fbia_dask.method.traits.subjects import Rows, basis_of

FEWEST_EVENTS = 5


def linear_tests(rows: Rows) -> np.ndarray:
    """(3, modules) slope, partial correlation and p-value. Several terms have only the last."""
    from statsmodels.regression.linear_model import OLS

    found, terms = np.full((3, rows.responses.shape[1]), np.nan), rows.design.shape[1]
    if not terms or rows.freedom < 0.99:
        return found
    slopes = OLS(rows.responses, rows.design, hasconst=False).fit().params.reshape(terms, -1)
    fitted = np.square(np.linalg.qr(rows.design, mode="r") @ slopes).sum(axis=0)
    share = np.minimum(fitted / np.maximum(np.square(rows.responses).sum(axis=0), 1e-30), 1)
    if terms == 1:
        found[:2] = (
            slopes[0],
            np.sign(slopes[0]) * np.sqrt(fitted / np.maximum(rows.squares, 1e-30)),
        )
    found[2] = np.exp(log_p_regression(1 - share, terms, rows.freedom))  # type: ignore[arg-type]
    return found


def survival_tests(
    activity: np.ndarray,
    covariates: np.ndarray,
    times: np.ndarray,
    events: np.ndarray,
    strata: np.ndarray,
) -> np.ndarray:
    """(2, modules) log hazard ratio per standard deviation, and p-value.

    `activity` is (subjects, modules), and `covariates` has orthonormal columns.
    """
    from statsmodels.duration.hazard_regression import PHReg

    def model(*columns: np.ndarray) -> PHReg:
        return PHReg(times, np.column_stack(columns), events, strata=strata, ties="efron")

    def fit(*columns: np.ndarray) -> tuple[float, float]:
        # Where no subject of a level has an event, that level's coefficient grows without end. The
        # likelihood and the other coefficients converge all the same.
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            try:
                fitted = model(*columns).fit()
            except np.linalg.LinAlgError:
                return np.nan, np.nan
        return fitted.params[0], fitted.llf

    found = np.full((2, activity.shape[1]), np.nan)
    if events.sum() < FEWEST_EVENTS + covariates.shape[1]:
        return found
    live = np.isin(strata, strata[events > 0])  # a stratum without events says nothing
    spreads = activity.std(axis=0, ddof=1)
    activity, covariates, times, events, strata = (
        x[live] for x in (activity, covariates, times, events, strata)
    )
    for stratum in np.unique(strata):
        covariates[strata == stratum] -= covariates[strata == stratum].mean(axis=0)
    covariates = basis_of(covariates) * np.sqrt(len(times))
    null = fit(covariates)[1] if covariates.size else model(times).loglike(np.zeros(1))
    for at in np.flatnonzero(spreads > 0):
        slope, likelihood = fit(activity[:, at] / spreads[at], covariates)
        found[:, at] = slope, special.chdtrc(1, np.maximum(2 * (likelihood - null), 0))
    return found
