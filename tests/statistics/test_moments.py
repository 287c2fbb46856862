from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from sk_jackknife import JackknifeEstimator, jackknife
from sk_jackknife.schemes import DeleteD, Groups

from ..loops import SCHEMES, assert_shifts, scheme

pytestmark = pytest.mark.filterwarnings("ignore:The statistic grows with n")


def central(X, w, power):
    return np.average((X - np.average(X, axis=0, weights=w)) ** power, axis=0, weights=w)


def corr(X, w):
    c = np.cov(X.T, aweights=w)
    return c / np.sqrt(np.outer(np.diag(c), np.diag(c)))


PLAIN = {
    "mean": lambda X, w: np.average(X, axis=0, weights=w),
    "sum": lambda X, w: w @ X,
    "var": lambda X, w: central(X, w, 2),
    "std": lambda X, w: central(X, w, 2) ** 0.5,
    "skew": lambda X, w: central(X, w, 3) / central(X, w, 2) ** 1.5,
    "kurtosis": lambda X, w: central(X, w, 4) / central(X, w, 2) ** 2 - 3,
    "cov": lambda X, w: np.cov(X.T, aweights=w),
    "corr": corr,
}


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("deleting", SCHEMES)
@pytest.mark.parametrize("name", PLAIN)
def test_fast_equals_a_plain_loop(name, deleting, weighted, rng, monkeypatch):
    monkeypatch.setattr("sk_jackknife._base.numerics.BLOCK_CELLS", 150)  # several runs of rows
    X = rng.lognormal(size=(31, 3)) * [1, 1e-6, 1e5] + [100, 0, 0]
    X[7, 2] = 1e11
    w = rng.exponential(size=31) * (np.arange(31) != 3) if weighted else np.ones(31)
    options, kept = scheme(deleting, 31)
    result = jackknife(X, name, sample_weight=w if weighted else None, **options)
    assert result.method == "fast"
    assert_allclose(result.estimate, PLAIN[name](X, w), rtol=1e-12)
    assert_allclose(result.replicates, [PLAIN[name](X[k], w[k]) for k in kept], rtol=1e-9)


@pytest.mark.parametrize("name", PLAIN)
def test_new_rows_equal_a_plain_loop(name, rng):
    X, new = rng.normal(size=(15, 2)), np.array([[0.5, 1], [1e4, -3]])
    expected = [
        16 * PLAIN[name](np.vstack([X, x]), np.ones(16)) - 15 * PLAIN[name](X, np.ones(15))
        for x in new
    ]
    values = JackknifeEstimator(name).fit(X).transform(new)
    assert_allclose(values, np.reshape(expected, (2, -1)), rtol=1e-9)


@pytest.mark.parametrize("deleting", SCHEMES)
@pytest.mark.parametrize("shape", [(20,), (20, 3)])
@pytest.mark.parametrize("function", [np.mean, np.sum, np.var, np.std, stats.skew, stats.kurtosis])
def test_library_functions_keep_their_meaning(function, shape, deleting, rng):
    x = rng.gamma(2, size=shape)
    options, kept = scheme(deleting, 20)
    result = jackknife(x, function, **options)
    assert np.shape(result.estimate) == np.shape(function(x))
    assert_shifts(result, np.array([function(x[k]) for k in kept]) - function(x), 1e-10)


def test_numpy_function_of_a_dataframe_means_what_it_does_in_pandas(rng):
    frame = pd.DataFrame(rng.normal(size=(9, 2)))
    assert_allclose(jackknife(frame, np.var).estimate, np.var(frame))


def test_variance_by_hand():
    result = jackknife([1, 3, 2, 1], "var")
    assert result.estimate == 0.6875
    assert_allclose(result.replicates, [2 / 3, 2 / 9, 8 / 9, 2 / 3])
    assert_allclose(result.bias_corrected, 11 / 12)


samples = st.integers(0, 10**6).map(
    lambda seed: np.random.default_rng(seed).standard_t(3, size=5 + seed % 40)
)


@given(samples)
def test_textbook_identities(x):
    assert_allclose(jackknife(x, "var").bias_corrected, np.var(x, ddof=1))
    mean = jackknife(x)
    assert mean.bias == 0
    assert_allclose(mean.variance, np.var(x, ddof=1) / len(x))
    assert_allclose(mean.pseudo_values, x, atol=1e-14)


@given(samples, st.sampled_from(["mean", "var", "std", "skew", "kurtosis"]))
def test_row_order_does_not_matter(x, name):
    order = np.random.default_rng(1).permutation(len(x))
    assert_allclose(
        jackknife(x[order], name).replicates, jackknife(x, name).replicates[order], atol=1e-10
    )


@given(samples, st.sampled_from([1e4, 1e-12, 1e120, 1e-120]), st.sampled_from([0, 1000]))
def test_results_follow_shift_and_scale(x, scale, shift):
    for name, power in {"mean": 1, "std": 1, "var": 2, "skew": 0, "kurtosis": 0}.items():
        assert_allclose(
            jackknife((x + shift) * scale, name).standard_error,
            jackknife(x, name).standard_error * scale**power,
            rtol=1e-9,
        )


def test_mean_survives_cancellation():
    x = np.tile([1, 1e100, 1, -1e100], 1000)
    assert jackknife(x).estimate == jackknife(x).bias_corrected == 0.5
    assert jackknife(x, "sum").estimate == 2000
    assert_array_equal(jackknife(x, cv=10).replicates, 0.5)
    assert_allclose(jackknife(x, "kurtosis").estimate, -1)


def test_large_offsets(rng):
    assert_allclose(jackknife(1e9 + np.arange(3)).standard_error, 3**-0.5, rtol=1e-14)
    x = 1e10 + rng.normal(size=10**6)
    assert np.abs(jackknife(x).pseudo_values - x).max() <= 2 * np.spacing(1e10)
    assert_allclose(jackknife(x, "var").bias_corrected, np.var(x - 1e10, ddof=1), rtol=1e-12)


@pytest.mark.parametrize(
    ("name", "expected"), [("var", 2 / 3), ("mean", 2), ("sum", 6), ("skew", 0), ("cov", 1)]
)
@pytest.mark.parametrize("outlier", [1e12, 1e30])
def test_replicate_without_a_dominant_value(name, expected, outlier):
    result = jackknife([1, 2, 3, outlier], name)
    assert result.method == "fast"
    assert_allclose(result.replicates[-1], expected, rtol=1e-14)


def test_a_dominant_weight():
    result = jackknife([1.0, 2.0, 7.0], sample_weight=[1, 1, 1e18])
    assert_allclose(result.replicates, [7, 7, 1.5])


@pytest.mark.parametrize("value", [10_000, 0.1])
@pytest.mark.parametrize("weights", [None, np.linspace(0.1, 3, 35)])
def test_constant_data(value, weights):
    x = np.full(35, value)
    for name in ("mean", "var", "std", "cov"):
        assert jackknife(x, name, sample_weight=weights).standard_error == 0
    with pytest.raises(ValueError, match="skew is undefined"):
        jackknife(x, "skew", sample_weight=weights)
    with pytest.raises(ValueError, match="corr is undefined: column 'x0' is constant"):
        jackknife((x, np.arange(35)), "corr", sample_weight=weights)


def test_replicate_that_is_constant_is_named():
    with pytest.raises(ValueError, match="row 3: skew is undefined"):
        jackknife([1, 1, 1, 5], "skew")


@pytest.mark.parametrize("method", ["fast", "refit"])
def test_narrow_and_huge_types(method):
    huge = 2**62 - 4096 * np.arange(5)
    assert jackknife(huge, np.sum, method=method).estimate == float(sum(map(int, huge)))
    assert_allclose(jackknife(huge, "var", method=method).estimate, 2 * 4096**2)
    single = np.float32([1e6, 1e6 + 1, 1e6 + 0.5])
    assert_allclose(jackknife(single, "var", method=method).estimate, float(Fraction(1, 6)))
    assert jackknife([True, False, True, True], method=method).standard_error == pytest.approx(0.25)


def test_overflow_is_never_silent():
    assert jackknife(2**62 + np.arange(4), lambda x: x.sum()).estimate == 2.0**64
    with pytest.raises(ValueError, match="undefined"):
        jackknife([1e308, 1.5e308, 1.2e308])


def test_weights_belong_to_the_row():
    result = jackknife([1, 2], sample_weight=[2, 1])
    assert_allclose([result.estimate, result.standard_error], [4 / 3, 0.5])


def test_weighted_groups():
    result = jackknife([0, 1, 2, 9], groups=[0, 0, 0, 1], cv=Groups(weighted=True))
    assert result.bias_corrected == 3
    assert_allclose(result.pseudo_values, [1, 9])
    assert_allclose(result.variance, (4 / (1 / 3) + 36 / 3) / 2)


@pytest.mark.parametrize("d", [1, 2, 5, 7])
def test_delete_d_variance_of_the_mean(d, rng):
    x = rng.normal(size=8)
    assert_allclose(jackknife(x, cv=DeleteD(d)).variance, np.var(x, ddof=1) / 8)
