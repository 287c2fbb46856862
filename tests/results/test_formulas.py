"""Details of the formulas that no comparison of replicates would notice."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn import linear_model as lm

from sk_jackknife import jackknife
from sk_jackknife.schemes import Independent, TwoWay

from ..loops import quietly


@pytest.mark.parametrize("order", [1, -1])
def test_two_way_has_the_degrees_of_freedom_of_the_smaller_way(order, rng):
    firm, year = np.divmod(np.arange(40), 4)
    result = jackknife(firm + year + rng.normal(size=40), groups=(firm, year)[::order], cv=TwoWay())
    assert result.degrees_of_freedom == 3


def test_joint_test_has_the_fewest_degrees_of_freedom(rng):
    X = np.column_stack([rng.normal(size=60), np.arange(60) < 3])
    adjusted = jackknife((X, rng.normal(size=60)), lm.LinearRegression(), inference="adjusted")
    samples = jackknife((rng.normal(size=4), rng.normal(size=30)), cv=Independent())
    for result in (adjusted, samples):
        test, df = result.wald_test(list(result.parameter_names)), result.degrees_of_freedom
        assert test.df[1] == pytest.approx(df.min()) and df.max() > 5 * df.min()
        assert test.p_value == pytest.approx(stats.f.sf(test.statistic, *test.df))


def test_hansen_counts_a_ridge_penalty_as_rows_that_stay(rng):
    X, y, alpha = rng.lognormal(size=(25, 2)), rng.normal(size=25), 20
    result = jackknife((X, y), lm.Ridge(alpha), inference="adjusted")
    D = np.column_stack([np.ones(25), X])
    hessian = D.T @ D + np.diag([0, alpha, alpha])
    A = np.linalg.inv(hessian)
    u = np.array([x @ np.linalg.inv(hessian - np.outer(x, x))[:, 1] for x in D])
    L = np.diag(u**2) - (u[:, None] * D) @ A @ (u[:, None] * D).T
    df, scale = np.trace(L) ** 2 / np.trace(L @ L), np.sqrt(np.trace(L) / A[1, 1])
    assert result.degrees_of_freedom[1] == pytest.approx(df)
    root_sum = np.linalg.norm(result.replicates[:, 1] - result.estimate[1])
    half_width = result.confidence_interval()[1][1] - result.estimate[1]
    assert half_width == pytest.approx(stats.t.ppf(0.975, df) * root_sum / scale)


@pytest.mark.parametrize("model", [lm.Lasso(0.01), lm.LinearRegression(positive=True)])
def test_hansen_is_not_for_coefficients_that_are_not_linear_in_y(model, rng):
    X = rng.lognormal(size=(40, 2))
    with quietly():
        result = jackknife((X, X.sum(axis=1) + rng.normal(size=40)), model, inference="adjusted")
    squares = (result.replicates - result.replicates.mean(axis=0)) ** 2
    second, fourth = squares.sum(axis=0), (squares**2).sum(axis=0)
    expected = np.minimum(2 * second**2 / (fourth - second**2 / 40), 39)
    assert_allclose(result.degrees_of_freedom, expected)
