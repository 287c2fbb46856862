"""liblinear, sign constraints and a scaled target, against a plain loop."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special
from sklearn import linear_model as lm
from sklearn.base import clone
from sklearn.compose import TransformedTargetRegressor
from sklearn.impute import SimpleImputer
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sk_jackknife import JackknifeEstimator, JackknifePlusRegressor, Predictions, jackknife
from sk_jackknife.schemes import Survey

from ..loops import SCHEMES, assert_shifts, coefficients, quietly, refitted_shifts, scheme

N = 40


@pytest.fixture
def data(rng):
    X = rng.standard_t(4, size=(N, 4)) + [0, 3, -1, 0]
    return X, X @ [1, 0.1, -1, 0.02] + rng.normal(size=N), rng.uniform(0.2, 3, N)


def liblinear_optimum(X, y, w, C, scaling):
    """By Newton's method, since liblinear's own stops some digits short."""
    D, b = np.column_stack([np.full(len(X), scaling), X]), np.zeros(X.shape[1] + 1)
    for _ in range(30):
        p = special.expit(D @ b)
        hessian = C * (D.T * (w * p * (1 - p))) @ D + np.eye(len(b))
        b -= np.linalg.solve(hessian, C * D.T @ (w * (p - y)) + b)
    return b * np.r_[scaling, np.ones(X.shape[1])]


@pytest.mark.parametrize("scaled", [False, True])
@pytest.mark.parametrize("deleting", SCHEMES)
def test_liblinear(deleting, scaled, data):
    (X, y, w), (options, kept) = data, scheme(deleting, N)
    final = lm.LogisticRegression(
        C=0.5, solver="liblinear", intercept_scaling=2, class_weight={True: 3}, tol=1e-10
    )
    model, y = make_pipeline(StandardScaler() if scaled else "passthrough", final), y > 2

    def on(rows):
        Z = StandardScaler().fit_transform(X[rows]) if scaled else X[rows]
        return liblinear_optimum(Z, y[rows], (w * (1 + 2 * y))[rows], 0.5, 2)

    result = jackknife((X, y), model, sample_weight=w, **options)
    assert_allclose(result.estimate, on(np.arange(N)), atol=1e-5)
    assert_shifts(result, np.array([on(rows) for rows in kept]) - on(np.arange(N)), 2e-6)


@pytest.mark.parametrize(
    "options",
    [{}, {"cv": Survey(np.arange(N) % 3)}, {"parameters": Predictions(np.eye(4), "predict_proba")}],
)
@pytest.mark.parametrize("settings", [{}, {"class_weight": "balanced"}, {"fit_intercept": False}])
def test_liblinear_equals_its_own_refits(settings, options, data):
    final = lm.LogisticRegression(solver="liblinear", tol=1e-12, **settings)
    model, given = make_pipeline(StandardScaler(), final), (data[0], data[1] > 2)
    auto, refit = (jackknife(given, model, method=m, **options) for m in ("auto", "refit"))
    assert auto.method == "fast" or ("cv" in options and "class_weight" in settings)
    assert_allclose(auto.replicates, refit.replicates, atol=1e-6)


POSITIVE = [
    lm.LinearRegression(positive=True),
    lm.LinearRegression(positive=True, fit_intercept=False),
    lm.Lasso(0.02, positive=True, tol=1e-14, max_iter=10**6),
    lm.ElasticNet(0.02, positive=True, tol=1e-14, max_iter=10**6),
]


@pytest.mark.parametrize("piped", [False, True])
@pytest.mark.parametrize("deleting", SCHEMES)
@pytest.mark.parametrize("final", POSITIVE)
def test_positive_coefficients(final, deleting, piped, data):
    (X, y, w), (options, kept) = data, scheme(deleting, N)
    X[::7, 0] = np.nan if piped else 0
    model = make_pipeline(SimpleImputer(), StandardScaler(), final) if piped else final
    result = jackknife((X, y), model, sample_weight=w, **options)
    assert_shifts(result, refitted_shifts(model, X, y, kept, w), 1e-7)
    assert (result.estimate == 0).any() and "recomputed" not in result.method_reason


def test_positive_coefficients_that_leave_zero_or_are_not_unique(data):
    X, y, _ = data
    X = np.column_stack([X[:, 0], np.arange(N) < 6, np.arange(N) < 7, X[:, 1:]])
    y, model = y + 4 * X[:, 1], POSITIVE[0]
    with quietly():
        result = jackknife((X, y), model)
    assert_shifts(result, refitted_shifts(model, X, y, scheme("rows", N)[1]), 1e-7)
    assert np.any((np.abs(result.replicates) < 1e-12) != (result.estimate == 0))


def on_scaled_target(model, **settings):
    return TransformedTargetRegressor(model, transformer=StandardScaler(**settings))


@pytest.mark.parametrize("deleting", SCHEMES)
@pytest.mark.parametrize(
    ("inner", "outputs"),
    [(None, 1), (POSITIVE[0], 1), (make_pipeline(StandardScaler(), lm.Ridge(5)), 2)],
)
def test_scaled_target(inner, outputs, deleting, data):
    (X, y, w), (options, kept), model = data, scheme(deleting, N), on_scaled_target(inner)
    y, name = (y, "") if outputs == 1 else (np.c_[y, np.exp(y / 3)], "ridge__")

    def on(rows):
        fit = clone(model).fit(X[rows], y[rows], **{f"{name}sample_weight": w[rows]})
        return coefficients(fit.regressor_)

    result = jackknife((X, y), model, sample_weight=w, **options)
    assert_shifts(result, np.array([on(rows) for rows in kept]) - on(np.arange(N)), 1e-8)


def test_scaled_target_with_the_other_features(data):
    (X, y, w), model = data, on_scaled_target(lm.Ridge())

    def answers(method):
        survey = jackknife((X, y), model, method=method, cv=Survey(), sample_weight=w)
        new = jackknife((X, y), model, method=method, parameters=Predictions(X[:2] + 1))
        added = JackknifeEstimator(model, method=method).fit(X, y).transform(X[:2] + 1, y[:2])
        plus = JackknifePlusRegressor(model, method=method).fit(X, y).predict_interval(X)
        return survey.replicates, new.replicates, added, plus

    for fast, refit in zip(answers("fast"), answers("refit"), strict=True):
        assert_allclose(fast, refit, atol=1e-9)
    for inner, why in [(lm.Lasso(0.1), "more than the units"), (POSITIVE[1], "no intercept")]:
        with pytest.raises(ValueError, match=why):
            jackknife((X, y), on_scaled_target(inner), method="fast")
