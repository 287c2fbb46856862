"""Whole Pipelines against a plain loop that refits every step."""

import re
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
import sklearn
from numpy.testing import assert_allclose
from sklearn import config_context
from sklearn import linear_model as lm
from sklearn import preprocessing as pre
from sklearn.base import clone
from sklearn.compose import ColumnTransformer, TransformedTargetRegressor
from sklearn.compose import make_column_transformer as columns
from sklearn.decomposition import PCA
from sklearn.impute import SimpleImputer
from sklearn.pipeline import FeatureUnion, make_pipeline

from sk_jackknife import JackknifeEstimator, JackknifePlusRegressor, jackknife

from ..loops import SCHEMES, assert_shifts, coefficients, fit, quietly, scheme

NEWTON = {"solver": "newton-cholesky", "tol": 1e-13, "max_iter": 300}
EXACT = {"tol": 1e-14, "max_iter": 10**6}
SCALERS = [
    pre.StandardScaler(),
    pre.StandardScaler(with_mean=False),
    pre.StandardScaler(with_std=False),
    pre.MinMaxScaler((-1, 2)),
    pre.MaxAbsScaler(),
    pre.RobustScaler(),
    pre.RobustScaler(with_centering=False, quantile_range=(10, 70), unit_variance=True),
]
IMPUTERS = [
    SimpleImputer(),
    SimpleImputer(strategy="median"),
    SimpleImputer(strategy="most_frequent"),
    SimpleImputer(strategy="constant", fill_value=0.5),
    SimpleImputer(add_indicator=True),
]
BY_CELL = [
    pre.FunctionTransformer(np.arcsinh),
    pre.FunctionTransformer(lambda X: np.tanh(X / 3)),
    pre.FunctionTransformer(),
]
EXPANDERS = [
    pre.PolynomialFeatures(include_bias=False),
    pre.SplineTransformer(n_knots=3, degree=2, include_bias=False),
]
FIXED = [pre.Normalizer(), pre.Binarizer(threshold=0.2), pre.FunctionTransformer(lambda X: X + 1)]
ENCODERS = [
    pre.OneHotEncoder(drop="first", sparse_output=False),
    pre.OneHotEncoder(drop="if_binary", sparse_output=False, min_frequency=2),
    pre.OrdinalEncoder(),
]
# (model, its y, the tolerance on shifts)
MODELS = [
    (lm.LinearRegression(), "real", 1e-8),
    (lm.Ridge(2), "real", 1e-8),
    (lm.Ridge(2, fit_intercept=False), "real", 1e-8),
    (lm.Lasso(0.03, **EXACT), "real", 1e-7),
    (lm.ElasticNet(0.05, **EXACT), "real", 1e-7),
    (lm.RidgeClassifier(class_weight="balanced"), "three", 1e-8),
    (lm.LogisticRegression(**NEWTON), "two", 2e-6),
    (lm.LogisticRegression(class_weight="balanced", **NEWTON), "two", 2e-6),
    (lm.PoissonRegressor(alpha=0.05, **NEWTON), "count", 2e-6),
]


def draw(rng, n):
    X = pd.DataFrame(rng.standard_t(5, size=(n, 4)) + [0, 2, 0, 1], columns=list("abcd"))
    signal = (X.a - X.c + X.d / 2).to_numpy() + rng.normal(size=n)
    X["d"] = X.d.round(1)
    X.loc[rng.permutation(n)[: n // 5], "c"] = np.nan
    X.loc[rng.permutation(n)[: n // 6], "d"] = np.nan
    X["kind"] = pd.Series(rng.permutation(np.resize(list("pppppqqrr"), n)), dtype=object)
    X.loc[rng.permutation(n)[:3], "kind"] = np.nan
    ys = {"real": signal, "two": signal > 1, "count": rng.poisson(np.exp(np.tanh(signal)))}
    return X, ys | {"three": np.digitize(signal, [-0.5, 1.5])}


def composition(rng):
    def pick(options, chance=1.0):
        return [clone(options[rng.integers(len(options))])] if rng.random() < chance else []

    def tail():
        steps = pick(BY_CELL, 0.3) + pick(SCALERS, 0.7) + pick(SCALERS, 0.2)
        return steps + pick(EXPANDERS, 0.3) + pick(SCALERS[:3], 0.2)

    complete = make_pipeline(*pick(FIXED, 0.3), *tail(), "passthrough")
    if rng.random() < 0.2:
        squares = make_pipeline(pre.FunctionTransformer(np.square), *pick(SCALERS))
        complete = FeatureUnion(
            [("p", pick(SCALERS)[0]), ("q", squares)], transformer_weights={"q": 2}
        )
    gappy = make_pipeline(*pick(IMPUTERS), *tail())
    if rng.random() < 0.2:
        gappy = make_pipeline(*pick(SCALERS), *pick(IMPUTERS))
    text = make_pipeline(SimpleImputer(strategy="most_frequent"), *pick(ENCODERS))
    branches = [("x", complete, slice("a", "b")), ("y", gappy, [2, 3]), ("z", text, ["kind"])]
    return [ColumnTransformer(branches, transformer_weights={"y": 0.5}), *pick(SCALERS[:3], 0.3)]


def loop(model, X, y, kept, weights=None):
    def on(rows):
        part = X.iloc[rows] if hasattr(X, "iloc") else X[rows]
        return coefficients(fit(model, part, y[rows], None if weights is None else weights[rows]))

    return np.array([on(rows) for rows in kept]) - on(np.arange(len(y)))


@pytest.mark.parametrize("seed", range(72))
def test_random_compositions(seed):
    rng, n = np.random.default_rng(seed), 48
    (X, ys), (final, kind, tolerance) = draw(rng, n), MODELS[seed % len(MODELS)]
    model = make_pipeline(*composition(rng), final)
    options, kept = scheme(SCHEMES[seed % len(SCHEMES)], n)
    weights = rng.uniform(0.5, 2, n) if rng.random() < 0.4 else None
    with quietly():
        result = jackknife((X, ys[kind]), model, sample_weight=weights, **options)
    assert_shifts(result, loop(model, X, ys[kind], kept, weights), tolerance)
    # A spline's knots move when one of its columns loses an extreme, of which there are eight.
    size = n - min(map(len, kept))
    # The quartiles of a binary column can meet, which changes what a RobustScaler does.
    allowed = 8 * size if re.search("Spline|Binarizer", str(model.get_params())) else size - 1
    assert int(result.method_reason.partition("; ")[2].partition(" ")[0] or 0) <= allowed


@pytest.mark.parametrize("seed", range(100, 116))
def test_random_compositions_at_new_rows(seed):
    rng = np.random.default_rng(seed)
    (X, ys), (final, kind, _) = draw(rng, 44), MODELS[[1, 2, 4, 8][seed % 4]]
    model, y = make_pipeline(*composition(rng), final), ys[kind]
    X.loc[:39, "c"] = X.c.fillna(0.3) if seed % 3 == 0 else X.c  # only the new rows have gaps
    X.loc[41, "c"] = np.nan
    fast, refit = (
        JackknifePlusRegressor(model, method=method, cv=[None, 8][seed % 2]).fit(X[:40], y[:40])
        for method in ("fast", "refit")
    )
    assert_allclose(fast.loo_predictions_, refit.loo_predictions_, rtol=1e-6, atol=1e-6)
    assert_allclose(fast.predict_interval(X[40:]), refit.predict_interval(X[40:]), atol=1e-6)
    X["c"] = X.c.fillna(0.3) if seed % 3 == 0 else X.c
    ours = JackknifeEstimator(model, method="fast").fit(X[:40], y[:40])
    joined = [np.append(np.arange(40), i) for i in range(40, 44)]
    added = [41 * coefficients(fit(model, X.iloc[rows], y[rows])) for rows in joined]
    assert_allclose(ours.transform(X[40:], y[40:]), added - 40 * ours.estimate_, atol=2e-5)


@pytest.fixture
def table(rng):
    X, ys = draw(rng, 50)
    return X.fillna({"kind": "p"}), ys["real"]


@pytest.mark.parametrize("form", ["sparse", "pandas", "polars", "full dummies", "no intercept"])
def test_forms_of_output(form, table):
    if form == "polars" and sklearn.__version__.startswith("1.6"):
        pytest.skip("this ColumnTransformer cannot read the names of recent polars")
    X, y = table
    encoder = pre.OneHotEncoder(sparse_output=form == "sparse")
    numbers = make_pipeline(SimpleImputer(), pre.StandardScaler())
    first = columns((encoder, ["kind"]), (numbers, ["c", "d"]), remainder="passthrough")
    first.set_params(sparse_threshold=1.0)
    final = lm.Ridge(tol=1e-14, fit_intercept=form != "no intercept")
    final = lm.LinearRegression() if form == "full dummies" else final
    model = make_pipeline(first, pre.MaxAbsScaler(), final)
    expected = loop(model, X, y, scheme("rows", 50)[1])
    if form in ("pandas", "polars"):
        model.set_output(transform=form)
        X = X if form == "pandas" else pl.DataFrame(X.to_dict("list"))
    with quietly():
        result = jackknife((X, y), model)
    assert_shifts(result, expected, 1e-7)
    assert "recomputed" not in result.method_reason


@pytest.mark.parametrize("strategy", ["mean", "most_frequent"])
@pytest.mark.parametrize(("marker", "dtype"), [(pd.NA, "Float64"), (-99, float)])
def test_other_marks_for_a_gap(marker, dtype, strategy, table):
    X, y = table[0][["a", "d"]].astype(dtype).fillna(marker), table[1]
    model = make_pipeline(
        SimpleImputer(missing_values=marker, strategy=strategy), pre.StandardScaler(), lm.Ridge()
    )
    assert_shifts(jackknife((X, y), model), loop(model, X, y, scheme("rows", 50)[1]), 1e-8)


def test_weights_routed_into_a_column_transformer(table, rng):
    (X, y), w = table, rng.uniform(0.2, 3, 50)
    with config_context(enable_metadata_routing=True):
        scaler = pre.StandardScaler().set_fit_request(sample_weight=True)
        ridge = lm.Ridge(5).set_fit_request(sample_weight=True)
        model = make_pipeline(columns((scaler, ["a", "b"])), ridge)

        def on(rows):
            return coefficients(clone(model).fit(X.iloc[rows], y[rows], sample_weight=w[rows]))

        expected = np.array([on(rows) for rows in scheme("rows", 50)[1]]) - on(np.arange(50))
        assert_shifts(jackknife((X, y), model, sample_weight=w), expected, 1e-8)


@pytest.mark.parametrize("func", [np.log, lambda y: np.log(y + 0)])
def test_transformed_target(func, table):
    X, y = table[0][["a", "b"]], np.exp(table[1] / 3)
    inner = make_pipeline(pre.StandardScaler(), lm.Ridge())
    model = TransformedTargetRegressor(inner, func=func, inverse_func=np.exp)
    assert_shifts(jackknife((X, y), model), loop(inner, X, np.log(y), scheme("rows", 50)[1]), 1e-8)
    fast, refit = (JackknifePlusRegressor(model, method=m).fit(X, y) for m in ("fast", "refit"))
    assert_allclose(fast.predict_interval(X[:5]), refit.predict_interval(X[:5]))


ACROSS_ROWS = [
    lambda X: X - X.mean(axis=0),
    lambda X: X / np.abs(X).max(axis=0),
    lambda X: np.clip(X, *np.quantile(X, [0.01, 0.99])),
    lambda X: np.cumsum(X, axis=0),
    lambda X: X / len(X),
]


@pytest.mark.parametrize(
    ("steps", "name"),
    [
        *(([pre.FunctionTransformer(func)], "FunctionTransformer") for func in ACROSS_ROWS),
        ([pre.StandardScaler(), pre.Normalizer()], "Normalizer"),
        ([pre.StandardScaler(), pre.FunctionTransformer(np.tanh)], "FunctionTransformer"),
        ([pre.SplineTransformer(knots="quantile")], "SplineTransformer"),
        ([columns((PCA(1), [0, 1]))], "PCA"),
        ([columns(("passthrough", lambda X: [int(X[:, 0].mean() > 0)]))], "ColumnTransformer"),
        ([type("Mine", (pre.StandardScaler,), {})()], "Mine"),
    ],
)
def test_a_step_that_cannot_be_followed_is_named(steps, name, table):
    data = table[0][["a", "b"]].to_numpy(), table[1]
    with pytest.raises(ValueError, match=f"not possible.*{name}"):
        jackknife(data, make_pipeline(*steps, lm.Ridge()), method="fast")


def test_target_that_looks_across_rows(table):
    model = TransformedTargetRegressor(func=ACROSS_ROWS[0], inverse_func=abs, check_inverse=False)
    with pytest.raises(ValueError, match="TransformedTargetRegressor's func"):
        jackknife((table[0][["a"]], table[1]), model, method="fast")


@pytest.mark.parametrize(
    "encoder",
    [
        pre.OneHotEncoder(min_frequency=4),
        pre.OneHotEncoder(min_frequency=0.08),
        pre.OneHotEncoder(max_categories=3),
        pre.OrdinalEncoder(min_frequency=4),
        pre.OneHotEncoder(categories=[list("pqrst")]),
    ],
)
def test_rare_levels_fail_where_refits_do(encoder, table):
    X, y = table[0].assign(kind=list("p" * 35 + "q" * 5 + "r" * 5 + "s" * 4 + "t")), table[1]
    model = make_pipeline(columns((encoder, ["kind"]), sparse_threshold=0), lm.Ridge())
    with quietly():
        fast, refit = (
            jackknife((X, y), model, on_error="warn", method=m) for m in ("fast", "refit")
        )
    assert_allclose(fast.replicates, refit.replicates, atol=1e-10)


def l1_logistic(share, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        old = {"penalty": "elasticnet"} if lm.LogisticRegression().penalty == "l2" else {}
    settings = {"solver": "saga", "tol": 1e-13, "max_iter": 10**5, "random_state": 0}
    return lm.LogisticRegression(l1_ratio=share, C=0.3, **settings, **old, **options)


@pytest.mark.parametrize("deleting", ["rows", "groups"])
@pytest.mark.parametrize(
    ("share", "kind", "options"),
    [
        (1, "two", {}),
        (0.5, "two", {"class_weight": "balanced"}),
        (1, "two", {"fit_intercept": False}),
        (1, "three", {}),
        (0.7, "three", {}),
    ],
)
def test_l1_logistic_regression(share, kind, options, deleting, rng):
    X, ys = draw(rng, 60)
    X = np.column_stack([X.iloc[:, :4], rng.normal(size=(60, 3))])
    model = make_pipeline(SimpleImputer(), pre.StandardScaler(), l1_logistic(share, **options))
    settings, kept = scheme(deleting, 60)
    result, expected = jackknife((X, ys[kind]), model, **settings), loop(model, X, ys[kind], kept)
    assert result.method == "fast" and "recomputed" not in result.method_reason
    assert_allclose(result.replicates - result.estimate, expected, atol=1e-6 * expected.std())
    assert np.any((np.abs(result.replicates) < 1e-9) != (result.estimate == 0))  # supports changed


def test_heavy_tails_rare_classes_and_gaps_at_a_size_that_needs_series(rng):
    n = 6000
    X = np.column_stack([rng.lognormal(0, 1.2, (n, 3)), rng.random(n) < 0.004])
    y = np.log(X[:, 0]) + rng.logistic(size=n) > 2.5
    X[::9, 1] = np.nan
    final = lm.LogisticRegression(class_weight="balanced", **NEWTON)
    model = make_pipeline(SimpleImputer(), pre.StandardScaler(), final)
    result = jackknife((X, y), model, method="fast")
    shifts = result.replicates - result.estimate
    rows = np.argsort(np.abs(shifts).max(axis=1))[[0, 3000, 5000, 5500, 5800, 5950, -9, -2, -1]]
    expected = loop(model, X, y, [np.delete(np.arange(n), i) for i in rows])
    assert np.all(np.abs(shifts[rows] - expected) < 1e-6 * np.sqrt((shifts**2).mean(axis=0)))
