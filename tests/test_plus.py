import math
import pickle
import tracemalloc
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn.compose import make_column_transformer
from sklearn.linear_model import (
    Lasso,
    LinearRegression,
    LogisticRegression,
    PoissonRegressor,
    Ridge,
)
from sklearn.model_selection import KFold
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler

from sk_jackknife import JackknifePlusRegressor, JackknifeWarning
from sk_jackknife.schemes import DeleteD

from .loops import fit, scheme


def by_definition(model, X, y, kept, new, level, kind="plus"):
    n, predictions, residuals = len(y), [None] * len(y), np.empty(len(y))
    for rows in kept:
        replicate = fit(model, X[rows], y[rows])
        for i in np.setdiff1d(np.arange(n), rows):
            predictions[i] = replicate.predict(new)
            residuals[i] = y[i] - replicate.predict(X[[i]])[0]
    predictions, widths, level = (
        np.array(predictions),
        np.abs(residuals)[:, None],
        Fraction(str(level)),
    )
    low, high = math.floor((1 - level) * (n + 1)) - 1, math.ceil(level * (n + 1)) - 1
    if kind == "minmax":
        width = np.sort(widths[:, 0])[high]
        return np.c_[predictions.min(0) - width, predictions.max(0) + width], residuals
    bounds = np.sort(predictions - widths, 0)[low], np.sort(predictions + widths, 0)[high]
    return np.column_stack(bounds), residuals


@pytest.fixture
def data(rng):
    X = rng.normal(size=(36, 3)) * [1, 5, 1] + [0, 50, 0]
    X[:, 2] = np.arange(36) == 4
    y = rng.poisson(np.exp(1 + 0.5 * X[:, 0]))
    return X[:29], y[:29], X[29:]


@pytest.mark.parametrize("deleting", ["rows", "groups", "blocks"])
@pytest.mark.parametrize(
    ("model", "method"),
    [
        (LinearRegression(), "fast"),
        (Ridge(fit_intercept=False), "fast"),
        (make_pipeline(StandardScaler(), Ridge(4)), "fast"),
        (Lasso(0.1, tol=1e-13), "fast"),
        (
            make_pipeline(StandardScaler(), PoissonRegressor(solver="newton-cholesky", tol=1e-12)),
            "fast",
        ),
        (KNeighborsRegressor(), "refit"),
    ],
)
def test_intervals_equal_the_definition(model, method, deleting, data, monkeypatch):
    monkeypatch.setattr("sk_jackknife._plus._CHUNK_CELLS", {"fast": 90, "refit": 90})
    X, y, new = data
    options, kept = scheme(deleting, 29)
    fitted = JackknifePlusRegressor(model, cv=options.get("cv")).fit(
        X, y, groups=options.get("groups")
    )
    assert fitted.method_ == method
    for level, kind in [(0.9, "plus"), (0.7, "plus"), (0.8, "minmax")]:
        expected, residuals = by_definition(model, X, y, kept, new, level, kind)
        assert_allclose(fitted.predict_interval(new, level, kind=kind), expected, atol=1e-6)
    assert_allclose(fitted.loo_residuals_, residuals, atol=1e-6)
    assert_allclose(fitted.loo_predictions_, y - residuals, atol=1e-6)
    assert_allclose(fitted.predict(new), fit(model, X, y).predict(new))


@pytest.mark.parametrize("method", ["fast", "refit"])
def test_several_outputs_sparse_rows_and_folds(method, data):
    X, y, new = data
    Y, cv = np.column_stack([y, X[:, 0] ** 2]), KFold(5, shuffle=True, random_state=0)
    fitted = JackknifePlusRegressor(Ridge(tol=1e-14), cv=cv, method=method).fit(
        sparse.csr_array(X), Y
    )
    bounds = fitted.predict_interval(sparse.csr_array(new))
    assert bounds.shape == (7, 2, 2) and fitted.loo_residuals_.shape == (29, 2)
    kept = [rows for rows, _ in cv.split(X)]
    assert_allclose(bounds[:, 1], by_definition(Ridge(), X, Y[:, 1], kept, new, 0.9)[0])


def test_pipeline_whose_replicates_have_different_columns(rng):
    frame = pd.DataFrame({"x": rng.normal(size=20), "town": ["rare", *"ab" * 9, "a"]})
    encoder = make_column_transformer((OneHotEncoder(handle_unknown="ignore"), ["town"]))
    fitted = JackknifePlusRegressor(make_pipeline(encoder, Ridge()), n_jobs=2).fit(
        frame, frame["x"]
    )
    assert np.isfinite(fitted.predict_interval(frame)).all()


def test_too_few_rows(data):
    X, y, new = data
    with pytest.warns(JackknifeWarning, match="infinite.*at least 9"):
        bounds = JackknifePlusRegressor().fit(X[:8], y[:8]).predict_interval(new)
    assert (bounds == [-np.inf, np.inf]).all()
    assert np.isfinite(JackknifePlusRegressor().fit(X[:9], y[:9]).predict_interval(new)).all()


def test_coverage(rng):
    covered = []
    for _ in range(300):
        X = rng.normal(size=(90, 5))
        y = X[:, 0] + rng.standard_t(3, size=90) * (1 + X[:, 1] ** 2)
        low, high = JackknifePlusRegressor().fit(X[:40], y[:40]).predict_interval(X[40:]).T
        covered.append(np.mean((low <= y[40:]) & (y[40:] <= high)))
    assert 0.89 < np.mean(covered) < 0.93


def test_keeps_no_models_and_chunks_new_rows(rng):
    X = rng.normal(size=(4000, 2))
    fitted = JackknifePlusRegressor(Ridge()).fit(X, X[:, 0] ** 2)
    assert len(pickle.dumps(fitted)) < 6 * 8 * 4000
    tracemalloc.start()
    fitted.predict_interval(X)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 4000**2 / 10


def test_bad_input(data):
    X, y, new = data
    with pytest.raises(ValueError, match="must be a regressor"):
        JackknifePlusRegressor(LogisticRegression()).fit(X, y)
    with pytest.raises(ValueError, match="overlap"):
        JackknifePlusRegressor(cv=DeleteD(2)).fit(X, y)
    fitted = JackknifePlusRegressor().fit(X, y)
    with pytest.raises(ValueError, match="between 0 and 1"):
        fitted.predict_interval(new, 90)
    with pytest.raises(ValueError, match="NaN"):
        fitted.predict_interval(new * np.nan)
