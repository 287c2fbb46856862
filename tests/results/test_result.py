from itertools import permutations

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.linear_model import LinearRegression, Ridge

from sk_jackknife import JackknifeEstimator, jackknife
from sk_jackknife.schemes import DeleteD, Groups
from sk_jackknife.statistics import FunctionOfMeans


@pytest.fixture
def X(rng):
    return rng.gamma(2, size=(20, 2))


@pytest.mark.parametrize("center", ["mean", "estimate"])
def test_equal_weight_formulas(center, X):
    groups = np.arange(20) ** 2 % 7
    result = jackknife(X, "std", groups=groups, center=center)
    theta, m = X.std(0), 4
    shifts = np.array([X[groups != g].std(0) for g in (0, 1, 2, 4)]) - theta
    spread = shifts - shifts.mean(0) * (center == "mean")
    assert_array_equal(result.groups, [0, 1, 2, 4])
    assert_allclose(result.bias, (m - 1) * shifts.mean(0))
    assert_allclose(result.covariance, (m - 1) / m * spread.T @ spread)
    assert_allclose(result.standard_error**2, np.diag(result.covariance))
    assert_allclose(result.pseudo_values, theta - (m - 1) * shifts)
    assert_allclose(result.influence, -(m - 1) * shifts)
    half = stats.t.ppf(0.9, m - 1) * result.standard_error
    assert_allclose(result.confidence_interval(0.8), [theta - half, theta + half])
    assert_allclose(
        result.confidence_interval(0.8, bias_corrected=True)[0], theta - result.bias - half
    )


def test_formulas_for_unequal_parts(X):
    x, groups = X[:, 0], np.arange(20) ** 2 % 7
    result = jackknife(x, "std", groups=groups, cv=Groups(weighted=True))
    h = 20 / np.unique(groups, return_counts=True)[1]
    tau = h * x.std() - (h - 1) * np.array([x[groups != g].std() for g in (0, 1, 2, 4)])
    assert_allclose(result.pseudo_values, tau)
    assert_allclose(result.bias_corrected, (tau / h).sum())
    assert_allclose(result.variance, ((tau - (tau / h).sum()) ** 2 / (h - 1)).mean())


def test_delete_d_corrects_the_variance_exactly(X):
    assert_allclose(jackknife(X[:9, 0], "var", cv=DeleteD(3)).bias_corrected, X[:9, 0].var(ddof=1))


def test_shapes(X):
    assert isinstance(jackknife(X[:, 0]).standard_error, float)
    assert isinstance(jackknife((1, 2, 4)).confidence_interval()[0], float)
    matrix = jackknife(X, "corr")
    assert matrix.bias.shape == (2, 2) and matrix.replicates.shape == (20, 2, 2)
    assert matrix.covariance.shape == (4, 4)
    flat = JackknifeEstimator("corr").fit(X)
    assert flat.bias_.shape == (4,) and flat.influence_.shape == (20, 4)
    assert flat.groups_ is None and len(flat.failed_) == 0


def test_apply_equals_jackknifing_the_function(X):
    for order in (1, 2):
        applied = jackknife(X, order=order).apply(lambda m: {"ratio": m[0] / m[1]})
        direct = jackknife(X, lambda t: t[:, 0].mean() / t[:, 1].mean(), order=order)
        assert_allclose([*applied.bias, *applied.variance], [direct.bias, direct.variance])
    assert list(applied.parameter_names) == ["ratio"]
    assert list(jackknife(X).apply(np.exp).parameter_names) == ["exp(x0)", "exp(x1)"]
    with pytest.raises(ValueError, match="not finite without row 2"):
        jackknife([-1, -1, 5]).apply(lambda m: m if m > 0 else np.nan)


@pytest.mark.parametrize("cube", [lambda x: x.mean() ** 3, FunctionOfMeans(lambda m: m**3)])
def test_second_order_is_unbiased_for_a_cube(cube, X):
    x = X[:8, 0]
    first, second = jackknife(x, cube), jackknife(x, cube, order=2)
    assert_allclose(second.bias_corrected, np.mean([a * b * c for a, b, c in permutations(x, 3)]))
    assert second.variance == first.variance
    assert_array_equal(second.pseudo_values, first.pseudo_values)
    block_means = X[:, 0].reshape(5, 4).mean(axis=1)
    expected = np.mean([a * b * c for a, b, c in permutations(block_means, 3)])
    assert_allclose(jackknife(X[:, 0], cube, order=2, cv=5).bias_corrected, expected)


@pytest.mark.parametrize("options", [{}, {"groups": np.arange(20) % 5}])
def test_second_order_through_a_fast_path(options, X):
    data = X, X[:, 0] ** 2
    fast, slow = (jackknife(data, Ridge(), order=2, method=m, **options) for m in ("fast", "refit"))
    assert_allclose(fast.bias, slow.bias, rtol=1e-8)


def test_work_past_the_limits_is_refused_at_once():
    calls = []
    with pytest.raises(ValueError, match=r"124,750 refits.*100,000.*blocks"):
        jackknife(np.arange(500), lambda x: calls.append(1) or 1.0, order=2)
    assert len(calls) == 1
    with pytest.raises(ValueError, match=r"limit.*blocks"):
        jackknife(np.arange(10**5), order=2)
    with pytest.raises(ValueError, match="equal size"):
        jackknife(np.arange(11), order=2, cv=3)
    with pytest.raises(ValueError, match="past the limit"):
        jackknife(np.ones((2000, 1000)), "cov")
    with pytest.raises(ValueError, match="past the limit"):
        _ = jackknife(np.ones((2, 40_000))).covariance


def test_summary(X):
    name = "<script>alert(1)</script>\n"
    result = jackknife(pd.DataFrame(X, columns=[name, "b"]), "var")
    summary = result.summary(0.9)
    frame = summary.to_frame()
    assert_allclose(frame["bias/se"], result.bias / result.standard_error)
    assert_allclose(frame[["ci_low", "ci_high"]].T, result.confidence_interval(0.9))
    title, *lines = str(summary).splitlines()
    assert "90%" in title and len(lines) == 3 and len({len(line) for line in lines}) == 1
    assert "<script>" not in summary._repr_html_() and "&lt;script&gt;" in summary._repr_html_()
    assert "1000000001" in str(jackknife(1e9 + np.arange(3)).summary())
    with pytest.raises(ValueError, match="between 0 and 1"):
        result.summary(95)


def test_most_influential(rng):
    frame = pd.DataFrame({"x": rng.normal(size=30)}, index=[f"id{i}" for i in range(30)])
    y = frame["x"] + 0.1 * rng.normal(size=30)
    frame.loc["id7", "x"], y["id12"] = 9, 4
    fitted = JackknifeEstimator(LinearRegression()).fit(frame, y)
    assert set(fitted.most_influential(2)) == {"id7", "id12"}
    assert list(fitted.most_influential(1, parameter="x")) == ["id7"]
    assert list(fitted.most_influential(1, parameter="intercept")) == ["id12"]
    assert list(jackknife([1, 2, 50, 3], groups=list("abcd")).most_influential(1)) == ["c"]
    with pytest.raises(ValueError, match="no parameter 'z'"):
        fitted.most_influential(parameter="z")
