import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import lfilter

from sk_jackknife import JackknifeEstimator, JackknifeWarning, jackknife
from sk_jackknife.schemes import DeleteD, MovingBlocks
from sk_jackknife.statistics import Autocorrelation, FunctionOfMeans, Quantile

from ..loops import SCHEMES, assert_shifts, quietly, scheme


def test_textbook_order_statistics():
    tanks = [16, 47, 80, 145, 220]
    with quietly():
        top, median = jackknife(tanks, "max"), jackknife(tanks, np.median)
        other = jackknife([10, 20, 22, 50, 55, 60, 150], "median")
    assert_array_equal(top.replicates, [220, 220, 220, 220, 145])
    assert_allclose([top.bias, top.bias_corrected], [-60, 280])
    assert_array_equal(median.replicates, [112.5, 112.5, 96, 63.5, 63.5])
    assert_allclose(median.bias_corrected, 41.6)
    assert round(other.variance, 1) == 374.3


@pytest.mark.parametrize("statistic", ["median", np.max, Quantile(0.3), np.nanmedian, max])
def test_delete_one_warns_for_quantiles(statistic):
    with pytest.warns(JackknifeWarning, match="inconsistent for quantiles.*auto"):
        jackknife([1, 2, 2, 2, 3], statistic)


@given(
    st.lists(st.integers(-4, 4), min_size=2, max_size=25),
    st.lists(st.sampled_from([0, 0.1, 0.25, 0.5, 0.77, 1]), min_size=1, max_size=3),
    st.sampled_from(SCHEMES),
)
def test_quantiles_equal_a_plain_loop(values, q, deleting):
    x = np.array(values, dtype=float)
    options, kept = scheme(deleting if len(x) > 7 else "rows", len(x))
    with quietly():
        result = jackknife(x, Quantile(q), **options)
        added = JackknifeEstimator(Quantile(q)).fit(x).transform([-9.0, 0.5, 9.0])
    assert result.method == "fast"
    assert_allclose(result.replicates, [np.quantile(x[k], q) for k in kept], atol=1e-14)
    expected = [
        (len(x) + 1) * np.quantile([*x, new], q) - len(x) * np.quantile(x, q)
        for new in (-9, 0.5, 9)
    ]
    assert_allclose(added, expected, atol=1e-12)


def test_order_statistics_of_a_table(rng):
    frame = pd.DataFrame(rng.normal(size=(300, 2)), columns=["a", "b"])
    frame.loc[5, "a"] = 1e30
    with quietly():
        top, median = jackknife(frame, "max"), jackknife(frame, "median")
        pooled = jackknife(frame.to_numpy(), np.median)
    assert_allclose(top.replicates, [frame.drop(i).max() for i in range(300)])
    assert_allclose(median.replicates, [frame.drop(i).median() for i in range(300)])
    assert pooled.estimate == pytest.approx(np.median(frame))
    names = jackknife(frame, Quantile([0.1, 0.9]), cv=5).parameter_names
    assert list(names) == ["q0.1:a", "q0.1:b", "q0.9:a", "q0.9:b"]


def test_delete_d_tracks_the_variance_of_a_median(rng):
    n, truth = 400, np.pi / 2 / 400
    samples = rng.normal(size=(40, n))
    cv = DeleteD(n // 2, n_subsets=200, random_state=0)
    with quietly():
        one = np.log([jackknife(x, "median").variance / truth for x in samples])
    many = np.log([jackknife(x, "median", cv=cv).variance / truth for x in samples])
    assert abs(np.exp(many).mean() - 1) < 0.15
    assert many.std() < 0.45 and one.std() > 1.5


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("deleting", SCHEMES)
def test_function_of_means_equals_a_plain_loop(deleting, weighted, rng):
    x, w = rng.gamma(3, size=30), rng.exponential(size=30) if weighted else np.ones(30)
    x[4] = 1e5
    binder = FunctionOfMeans(
        lambda m2, m4: {"binder": 1 - m4 / (3 * m2**2), "rms": np.sqrt(m2)},
        features=lambda x: (x**2, x**4),
    )

    def plain(k):
        m2, m4 = (np.average(x[k] ** power, weights=w[k]) for power in (2, 4))
        return [1 - m4 / (3 * m2**2), m2**0.5]

    options, kept = scheme(deleting, 30)
    result = jackknife(x, binder, sample_weight=w if weighted else None, **options)
    assert result.method == "fast" and list(result.parameter_names) == ["binder", "rms"]
    assert_allclose(result.replicates, [plain(k) for k in kept], rtol=1e-9)


def test_ratio_of_paired_arrays_and_new_rows(rng):
    X = rng.gamma(3, size=(12, 2))
    ratio = FunctionOfMeans(lambda a, b: a / b)
    assert ratio(X) == pytest.approx(X[:, 0].sum() / X[:, 1].sum())
    assert_allclose(jackknife(tuple(X.T), ratio).replicates, jackknife(X, ratio).replicates)
    values = JackknifeEstimator(ratio).fit(X[:11]).transform(X[11:])
    assert_allclose(values[0, 0], 12 * ratio(X) - 11 * ratio(X[:11]))


@pytest.mark.parametrize("func", [lambda a, b: math.log(a / b), lambda a, b: a / np.max([a, b])])
def test_function_that_is_not_elementwise_is_refitted(func, rng):
    X = rng.gamma(3, size=(9, 2))
    result = jackknife(X, FunctionOfMeans(func))
    assert result.method == "refit" and "element by element" in result.method_reason
    assert_allclose(result.replicates, [func(*np.delete(X, i, 0).mean(0)) for i in range(9)])


def plain_acf(x, lag, kept):
    centred = x - x[kept].mean()
    products = sum(centred[t] * centred[t + lag] for t in kept if t + lag < len(x))
    return products / (centred[kept] ** 2).sum()


@pytest.mark.parametrize("deleting", SCHEMES)
def test_autocorrelation_never_glues_the_series(deleting, rng, monkeypatch):
    monkeypatch.setattr("sk_jackknife._base.numerics.BLOCK_CELLS", 50)  # runs shorter than a lag
    x, lags = rng.normal(size=41).cumsum() + 1e4, [3, 1, 0, 15]
    options, kept = scheme(deleting, 41)
    full = np.array([plain_acf(x, lag, np.arange(41)) for lag in lags])
    expected = np.array([[plain_acf(x, lag, k) for lag in lags] for k in kept])
    result = jackknife(x, Autocorrelation(lags), **options)
    assert_allclose(result.estimate, full)
    assert_shifts(result, expected - full, 1e-9)
    refitted = jackknife(x, Autocorrelation(lags), method="refit", **options)
    assert_allclose(refitted.replicates, expected)


@pytest.mark.parametrize("cv", [1000, MovingBlocks(200)])
def test_block_errors_of_an_ar1_series(cv, rng):
    n, phi = 200_000, 0.6
    x = lfilter([1], [1, -phi], rng.normal(size=n))
    true_error = 1 / (1 - phi) / n**0.5
    assert jackknife(x, cv=cv).standard_error == pytest.approx(true_error, rel=0.06)
    assert jackknife(x).standard_error == pytest.approx(true_error / 2, rel=0.02)
    lag_one = jackknife(x, Autocorrelation(1), cv=cv)
    assert lag_one.standard_error == pytest.approx(((1 - phi**2) / n) ** 0.5, rel=0.06)


@pytest.mark.parametrize(
    ("statistic", "message"),
    [
        (Quantile(50), "between 0 and 1"),
        (Quantile("half"), "finite number"),
        (Autocorrelation(-1), "whole numbers"),
        (Autocorrelation(9), "needs more than 4 rows"),
        (FunctionOfMeans(abs, features=lambda x: x[:2]), "one row for each"),
    ],
)
def test_bad_settings(statistic, message):
    with pytest.raises(ValueError, match=message):
        jackknife([1.0, 2, 4, 8], statistic)


def test_subclass_is_not_given_the_fast_path():
    class Doubled(Quantile):
        def __call__(self, data):
            return 2 * super().__call__(data)

    result = jackknife([1.0, 2, 4, 8], Doubled(1), cv=2)
    assert result.method == "refit"
    assert_array_equal(result.replicates, [16, 4])
