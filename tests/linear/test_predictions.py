"""Predictions as parameters, against a plain loop."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn import linear_model as lm
from sklearn import preprocessing as pre
from sklearn.base import clone
from sklearn.compose import TransformedTargetRegressor
from sklearn.compose import make_column_transformer as columns
from sklearn.pipeline import make_pipeline

from sk_jackknife import JackknifeEstimator, JackknifeWarning, Predictions, jackknife

from ..loops import SCHEMES, assert_shifts, fit, scheme
from .test_steps import EXACT, NEWTON, composition, draw, l1_logistic

CASES = [
    (lm.LinearRegression(), "real", "predict"),
    (lm.Ridge(fit_intercept=False), "outputs", "predict"),
    (lm.ElasticNet(0.05, **EXACT), "real", "predict"),
    (lm.PoissonRegressor(alpha=0.1, **NEWTON), "count", "predict"),
    (
        TransformedTargetRegressor(lm.Ridge(), func=np.log1p, inverse_func=np.expm1),
        "count",
        "predict",
    ),
    (lm.LogisticRegression(**NEWTON), "two", "predict_proba"),
    (lm.LogisticRegression(**NEWTON), "two", "decision_function"),
    (lm.LogisticRegression(**NEWTON), "three", "predict_proba"),
    (lm.LogisticRegression(**NEWTON), "three", "decision_function"),
    (lm.RidgeClassifier(), "three", "decision_function"),
    (l1_logistic(0.8).set_params(C=3), "three", "decision_function"),
]


def loop(model, X, y, kept, wanted):
    def on(rows):
        return np.ravel(
            getattr(fit(model, X.iloc[rows], y[rows]), wanted.response_method)(wanted.X_new)
        )

    return np.array([on(rows) for rows in kept]) - on(np.arange(len(y)))


@pytest.mark.parametrize("seed", range(2 * len(CASES)))
def test_random_pipelines(seed):
    rng, (final, kind, method) = np.random.default_rng(seed), CASES[seed % len(CASES)]
    X, ys = draw(rng, 54)
    y = np.column_stack([ys["real"], ys["count"]]) if kind == "outputs" else ys[kind]
    model, wanted = make_pipeline(*composition(rng), final), Predictions(X[48:], method)
    options, kept = scheme(SCHEMES[seed % 3], 48)
    result = jackknife((X[:48], y[:48]), model, parameters=wanted, **options)
    assert_shifts(result, loop(model, X[:48], y[:48], kept, wanted), 3e-6)
    assert result.estimate.shape == getattr(result.estimator, method)(X[48:]).shape


def test_average_marginal_effect_and_its_derivative(rng):
    X = rng.normal(size=(80, 2))
    y, model = X[:, 0] + rng.logistic(size=80) > 0, lm.LogisticRegression(**NEWTON)
    wanted = Predictions(np.vstack([X + [1, 0], X]), "predict_proba")

    def effect(p):
        return p[:80, 1].mean() - p[80:, 1].mean()

    ours = pickle.loads(pickle.dumps(clone(JackknifeEstimator(model, parameters=wanted)).fit(X, y)))
    refitted = jackknife((X, y), model, parameters=lambda m: effect(wanted(m)))
    assert_allclose(ours.result_.apply(effect).standard_error, refitted.standard_error, rtol=1e-6)
    slopes = [
        jackknife((X, y), model, parameters=p, method="infinitesimal")
        for p in (wanted, wanted.__call__)
    ]
    assert_allclose(slopes[0].influence, slopes[1].influence, atol=1e-4)
    assert "analytic" in slopes[0].method_reason


def test_columns_that_predictions_do_not_need(rng):
    X, ys = draw(rng, 40)
    X = X.assign(kind=list("p" * 20 + "q" * 19 + "r"))
    step = columns((pre.OneHotEncoder(handle_unknown="ignore"), ["kind"]), ("passthrough", ["a"]))
    model, wanted = make_pipeline(step, lm.LinearRegression()), Predictions(X[:3])
    result = jackknife((X, ys["real"]), model, parameters=wanted)
    assert_shifts(result, loop(model, X, ys["real"], scheme("rows", 40)[1], wanted), 1e-8)
    with pytest.warns(JackknifeWarning, match="not identified"):
        jackknife((X, ys["real"]), model, parameters=Predictions(X[:3].assign(kind="s")))


def test_predicted_classes(rng):
    X, ys = draw(rng, 40)
    X, model = X[["a", "b"]], lm.LogisticRegression(**NEWTON)
    for y in (ys["two"] * 5, ys["three"]):
        with pytest.warns(JackknifeWarning, match="moves in jumps"):
            result = jackknife((X, y), model, parameters=Predictions(X), method="fast")
        assert_allclose(
            result.replicates - result.estimate,
            loop(model, X, y, scheme("rows", 40)[1], Predictions(X)),
        )
    with pytest.raises(ValueError, match="text.*predict_proba"):
        jackknife((X, y.astype(str)), model, parameters=Predictions(X))
    with pytest.raises(ValueError, match="Ridge has no predict_proba"):
        jackknife((X, y), lm.Ridge(), parameters=Predictions(X, "predict_proba"))
