"""The jackknife is of the model that the user would have fitted."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn import config_context
from sklearn import linear_model as lm
from sklearn.base import clone
from sklearn.cluster import KMeans
from sklearn.compose import TransformedTargetRegressor, make_column_selector
from sklearn.compose import make_column_transformer as columns
from sklearn.impute import SimpleImputer
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import Binarizer, FunctionTransformer, StandardScaler

from sk_jackknife import JackknifeEstimator, JackknifePlusRegressor, JackknifeWarning, jackknife
from sk_jackknife.statistics import FunctionOfMeans

from ..loops import coefficients, fit, quietly

TIGHT = {"solver": "newton-cholesky", "tol": 1e-12}
MODELS = [
    lm.LinearRegression(),
    lm.LinearRegression(fit_intercept=False),
    lm.Ridge(3),
    lm.ElasticNet(0.05, tol=1e-13, max_iter=10**5),
    lm.PoissonRegressor(alpha=0.1, **TIGHT),
    lm.LogisticRegression(**TIGHT),
    lm.LogisticRegression(class_weight={1: 3}, **TIGHT),
    lm.LogisticRegression(class_weight={0: 0.2}, fit_intercept=False, **TIGHT),
    lm.RidgeClassifier(class_weight={1: 3}),
    make_pipeline(StandardScaler(), lm.LogisticRegression(class_weight={1: 3}, **TIGHT)),
    make_pipeline(StandardScaler(with_mean=False), lm.Ridge(3)),
]


def weighed_throughout(model, X, y, own, factors):
    """The fit in which every step sees each row's weight multiplied by its factor."""
    if not isinstance(model, Pipeline):
        return clone(model).fit(X, y, sample_weight=own * factors)
    (first, _), (last, _) = model.steps
    weights = {f"{first}__sample_weight": factors, f"{last}__sample_weight": own * factors}
    return clone(model).fit(X, y, **weights)


@settings(max_examples=150)
@given(
    model=st.sampled_from(MODELS),
    weighted=st.booleans(),
    grouped=st.booleans(),
    dtype=st.sampled_from(["float64", "float32", "int8"]),
    change=st.sampled_from(["delete", "add", "infinitesimal"]),
    seed=st.integers(0, 5),
)
def test_any_options_against_a_plain_loop(model, weighted, grouped, dtype, change, seed):
    rng, n = np.random.default_rng(seed), 24
    given_X = (3 * rng.normal(size=(n + 2, 2))).astype(dtype)
    X = given_X.astype(float)
    y = (X[:, 0] + 4 * rng.normal(size=n + 2) > 0).astype(int)
    weighted, grouped = (flag and change != "add" for flag in (weighted, grouped))
    weights = rng.uniform(0.5, 2, n) if weighted else None
    parts = np.arange(n) % 8 if grouped else np.arange(n)
    ours = JackknifeEstimator(
        model, method="infinitesimal" if change == "infinitesimal" else "auto"
    )
    ours.fit(given_X[:n], y[:n], groups=parts if grouped else None, sample_weight=weights)

    def on(rows):
        return coefficients(fit(model, X[rows], y[rows], weights[rows] if weighted else None))

    def nudged(part, step):
        own, factors = weights if weighted else np.ones(n), 1 + step * (parts == part)
        return coefficients(weighed_throughout(model, X[:n], y[:n], own, factors))

    everyone = np.arange(n)
    assert_allclose(ours.estimate_, on(everyone), atol=1e-8)
    assert len(ours.predict(given_X)) == n + 2
    if change == "delete":
        expected = [on(everyone[parts != part]) for part in np.unique(parts)]
        assert_allclose(ours.replicates_, expected, atol=1e-6)
    elif change == "add":
        expected = [(n + 1) * on(np.append(everyone, i)) - n * on(everyone) for i in (n, n + 1)]
        seen = (given_X[n:, None] == given_X[:n]).all(axis=2).any(axis=1)
        values = ours.transform(given_X[n:], y[n:])
        assert_allclose(values[~seen], np.array(expected)[~seen], atol=1e-5)
    else:
        slopes = np.array([nudged(p, 1e-3) - nudged(p, -1e-3) for p in np.unique(parts)]) / 2e-3
        assert_allclose(ours.influence_ / len(slopes), slopes, atol=2e-4 * np.abs(slopes).max())


@pytest.fixture
def data(rng):
    X = rng.normal(size=(40, 3))
    return X, X @ [1, -1, 0.5] + rng.normal(size=40) / 2


def assert_plain(model, X, y, atol=2e-5):
    def rows(data, kept):
        return data.iloc[kept] if isinstance(data, pd.DataFrame) else data[kept]

    ours = JackknifeEstimator(model).fit(X, y)
    assert_allclose(ours.estimate_, coefficients(fit(model, X, y)), atol=atol)
    kept = [np.delete(np.arange(len(y)), i) for i in range(len(y))]
    loop = [coefficients(fit(model, rows(X, k), y[k])) for k in kept]
    assert_allclose(ours.replicates_, loop, atol=atol)
    assert_allclose(ours.predict(X), fit(model, X, y).predict(X), atol=atol)
    return ours


@pytest.mark.parametrize("dtype", ["int8", "float32"])
def test_columns_selected_by_dtype(dtype, data):
    X, y = data
    table = pd.DataFrame(4 * X, columns=list("abc")).astype({"a": dtype})
    chosen = columns((StandardScaler(), make_column_selector(dtype_include=dtype)))
    model = make_pipeline(chosen, lm.Ridge())
    assert list(assert_plain(model, table, y).parameter_names_) == [
        "intercept",
        "standardscaler__a",
    ]
    wide = table.astype(float)
    added = JackknifeEstimator(model).fit(table[:39], y[:39]).transform(wide[39:], y[39:])
    both, first = (coefficients(fit(model, table[:n], y[:n])) for n in (40, 39))
    assert_allclose(added[0], 40 * both - 39 * first, atol=1e-3)
    assert JackknifePlusRegressor(model).fit(table, y).predict_interval(table).shape == (40, 2)
    mean = jackknife(table, lambda t: t.select_dtypes(dtype).mean())
    assert_allclose(mean.estimate, [table.a.mean()], rtol=1e-6)


@pytest.mark.parametrize(
    "step",
    [
        SimpleImputer(missing_values=np.float32(-999.9).item()),
        SimpleImputer(missing_values=-999.9),
        Binarizer(threshold=-999.9),
        FunctionTransformer(lambda X: np.where(X == -999.9, 0, X)),
    ],
)
def test_constants_that_float32_rounds(step, data):
    X, y = data[0].astype(np.float32), data[1]
    X[::7] = -999.9
    with quietly():
        assert_plain(make_pipeline(step, lm.Ridge()), X, y)


def test_function_that_compares_with_a_constant(data):
    x = data[0][:, 0].astype(np.float32)
    x[::7] = -999.9
    expected = x[x != np.float32(-999.9)].mean()
    assert_allclose(jackknife(x, lambda a: a[a != -999.9].mean()).estimate, expected, rtol=1e-5)
    share = FunctionOfMeans(lambda p: p, features=lambda a: a == -999.9)
    assert jackknife(x, share).estimate == 6 / 40


def test_rounding_that_is_kept_is_reported(rng):
    X = rng.normal(size=(60, 1)).astype(np.float32)
    y = (1e5 + X[:, 0] + rng.normal(size=60)).astype(np.float32)
    model = make_pipeline(FunctionTransformer(lambda X: X - X.mean()), lm.LinearRegression())
    with pytest.warns(JackknifeWarning, match="Rounding spoils the bias.*float64"):
        jackknife((X, y), model)
    jackknife((X.astype(float), y.astype(float)), model)


def test_predict_accepts_what_fit_did(data):
    X = (data[0] + 9 * (np.arange(40) % 2)[:, None]).astype(np.float32)
    model = KMeans(2, n_init=2, random_state=0)
    ours = JackknifeEstimator(model, parameters="cluster_centers_").fit(X)
    assert_array_equal(ours.predict(X), clone(model).fit(X).predict(X))


@pytest.mark.filterwarnings("ignore")
def test_search_fails_its_invalid_candidates_in_every_replicate(data):
    X, y = data[0][:20], data[1][:20]
    search = GridSearchCV(lm.ElasticNet(0.1), {"l1_ratio": [0.4, 0.8, 1.2]}, cv=2)
    ours = jackknife((X, y), search, parameters="best_params_.l1_ratio", cv=5)
    kept = [np.setdiff1d(range(20), part) for part in np.array_split(range(20), 5)]
    loop = [clone(search).fit(X[k], y[k]).best_params_["l1_ratio"] for k in kept]
    assert_allclose(ours.replicates, loop)


@pytest.mark.parametrize("alias", ["ridge__sample_weight", "w"])
@pytest.mark.parametrize("first", [StandardScaler(), FunctionTransformer(lambda X: X[::1] * 2)])
def test_routed_weights_under_an_alias(alias, first, data, rng):
    (X, y), w = data, rng.uniform(0.2, 5, 40)
    plain = make_pipeline(first, lm.Ridge())
    loop = [coefficients(fit(plain, *(np.delete(a, i, 0) for a in (X, y, w)))) for i in range(40)]
    influence = jackknife((X, y), plain, method="infinitesimal", sample_weight=w).influence
    with config_context(enable_metadata_routing=True):
        model = clone(plain)
        model[-1].set_fit_request(sample_weight=alias)
        if isinstance(first, StandardScaler):
            model[0].set_fit_request(sample_weight=False)
        assert_allclose(JackknifeEstimator(model).fit(X, y, **{alias: w}).replicates_, loop)
        routed = JackknifeEstimator(model, method="infinitesimal").fit(X, y, **{alias: w})
    assert_allclose(routed.influence_, influence, atol=1e-4)


def test_weights_for_one_step_under_two_names(data):
    model, w = make_pipeline(StandardScaler(), lm.Ridge()), np.ones(40)
    with pytest.raises(ValueError, match="pass only one"):
        jackknife(data, model, sample_weight=w, ridge__sample_weight=w)


def test_infinitesimal_where_weights_are_not_rows(data):
    X, y = data
    balanced = lm.SGDClassifier(class_weight="balanced")
    with pytest.raises(ValueError, match="class_weight='balanced'.*method='auto'"):
        jackknife((X, y > 2), balanced, method="infinitesimal")

    def mean(x, sample_weight=1.0):
        return np.sum(x * sample_weight) / len(x)

    with pytest.warns(JackknifeWarning, match="weight of 0 is not the same as deleting"):
        jackknife(y + 5, mean, method="infinitesimal")


@pytest.mark.parametrize("method", ["auto", "refit"])
@pytest.mark.parametrize("wrap", [lambda m: m, TransformedTargetRegressor])
def test_constant_column_is_not_identified(method, wrap, data):
    with pytest.warns(JackknifeWarning) as caught:
        jackknife((np.full((40, 1), 0.1), data[1]), wrap(lm.LinearRegression()), method=method)
    assert "not identified" in str(caught[0].message)


@pytest.mark.parametrize("function", [np.corrcoef, np.cov, stats.spearmanr, "cov"])
def test_y_that_is_not_passed_on(function, data):
    x, y = data[0][:, 0], data[1]
    with pytest.warns(JackknifeWarning) as caught:
        try:
            JackknifeEstimator(function).fit(x, y)
        except ValueError:
            assert function is stats.spearmanr  # it needs two columns
    assert "y was not passed on" in str(caught[0].message)
    if callable(function):
        paired = JackknifeEstimator(lambda a, b: np.ravel(function(a, b))[:2]).fit(x, y)
        assert paired.standard_error_.max() > 0


@pytest.mark.parametrize("statistic", ["std", "cov", np.mean, stats.skew, lambda X: X.std(axis=0)])
def test_statistics_in_a_pipeline_ignore_y_quietly(statistic, data):
    assert make_pipeline(JackknifeEstimator(statistic), lm.Ridge()).fit(*data)[0].method_


def test_models_that_used_to_meet_internal_errors(data, rng):
    X, y = data
    counts = rng.poisson(3, 40)
    ones = jackknife((np.ones((40, 1)), counts), lm.PoissonRegressor(alpha=0, fit_intercept=False))
    assert_allclose(
        ones.standard_error, jackknife(counts, lambda c: np.log(c.mean())).standard_error
    )
    search = GridSearchCV(lm.Ridge(), {"alpha": [1, 2]}, refit=False, cv=2)
    assert jackknife((X, y), search, parameters="best_score_", cv=3).standard_error > 0
    search = GridSearchCV(Pipeline([("m", "passthrough")]), {"m": [lm.Ridge()]}, cv=2, scoring="r2")
    expected = jackknife((X, y), lm.Ridge(), cv=3).replicates
    assert_allclose(jackknife((X, y), search, cv=3).replicates, expected)
    table = pl.DataFrame(X).cast(pl.Float16)
    ours = JackknifeEstimator("mean").fit(table[:30])
    assert_allclose(ours.transform(table), table.to_numpy().astype(float), atol=1e-12)
