import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn import config_context
from sklearn.base import clone
from sklearn.compose import make_column_transformer
from sklearn.decomposition import PCA
from sklearn.ensemble import RandomForestRegressor
from sklearn.linear_model import (
    BayesianRidge,
    ElasticNet,
    LinearRegression,
    LogisticRegression,
    PoissonRegressor,
    Ridge,
)
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import MinMaxScaler, OneHotEncoder, StandardScaler

from sk_jackknife import JackknifeEstimator, jackknife
from sk_jackknife.schemes import MovingBlocks
from sk_jackknife.statistics import FunctionOfMeans

from ..loops import coefficients, fit
from ..statistics.test_moments import PLAIN

NEWTON = {"solver": "newton-cholesky", "tol": 1e-13}


def derivatives(function, weights, parts, step=1e-4):
    """The influence function by its definition: m times the derivative in each part's weight."""
    return len(parts) * np.array(
        [
            (function(weights * (1 + step * part)) - function(weights * (1 - step * part)))
            / (2 * step)
            for part in parts
        ]
    )


def test_variance_of_the_mean(rng):
    x = rng.normal(size=20)
    result = jackknife(x, method="infinitesimal")
    assert result.method == "infinitesimal"
    assert_allclose(result.variance, ((x - x.mean()) ** 2).sum() / 400)
    assert_allclose(result.influence, x - x.mean())
    assert_allclose(result.apply(np.exp).influence, np.exp(x.mean()) * (x - x.mean()), rtol=1e-7)


@pytest.mark.parametrize("name", PLAIN)
def test_moments_are_analytic(name, rng):
    X, w = rng.gamma(2, size=(15, 2)), rng.uniform(0.5, 2, 15)
    result = jackknife(X, name, method="infinitesimal", sample_weight=w)
    assert "analytic" in result.method_reason
    expected = derivatives(lambda v: PLAIN[name](X, v), w, np.eye(15))
    assert_allclose(result.influence, expected, rtol=1e-6, atol=1e-8)


@pytest.mark.parametrize("grouped", [False, True])
@pytest.mark.parametrize(
    ("model", "p", "analytic"),
    [
        (LinearRegression(), 3, True),
        (Ridge(4), 3, True),
        (Ridge(4), 40, True),
        (ElasticNet(0.05, tol=1e-14), 3, True),
        (LogisticRegression(**NEWTON), 3, True),
        (PoissonRegressor(alpha=0.2, **NEWTON), 3, True),
        (BayesianRidge(tol=1e-12), 3, False),
    ],
)
def test_models_match_the_definition(model, p, analytic, grouped, rng):
    X = rng.normal(size=(30, p))
    y, w = (X[:, 0] + rng.normal(size=30) > 0).astype(int), rng.uniform(0.5, 2, 30)
    groups = np.arange(30) % (7 if grouped else 30)
    options = {"groups": groups} if grouped else {}
    result = jackknife((X, y), model, method="infinitesimal", sample_weight=w, **options)
    assert ("analytic" in result.method_reason) == analytic
    parts = [groups == g for g in np.unique(groups)]
    expected = derivatives(lambda v: coefficients(fit(model, X, y, v)), w, parts)
    assert_allclose(result.influence, expected, rtol=1e-4, atol=1e-6)


@pytest.mark.parametrize("routing", [False, True])
@pytest.mark.parametrize(("last", "atol"), [(Ridge(4), 1e-7), (BayesianRidge(tol=1e-12), 1e-4)])
def test_scaler_takes_part_in_the_influence(last, atol, routing, rng):
    X = rng.normal(size=(25, 2))
    y, model = X @ [3, 1] + rng.normal(size=25), make_pipeline(StandardScaler(), last)

    def both_weighted(w):
        weights = {f"{name}__sample_weight": w for name in model.named_steps}
        return coefficients(clone(model).fit(X, y, **weights))

    with config_context(enable_metadata_routing=routing):
        result = jackknife((X, y), model, method="infinitesimal")
    assert ("analytic" in result.method_reason) == isinstance(last, Ridge)
    expected = derivatives(both_weighted, np.ones(25), np.eye(25))
    assert_allclose(result.influence, expected, atol=atol)


def test_encoders_need_no_weights(rng):
    X = np.column_stack([np.arange(30) % 3, rng.normal(size=30)])
    y, last = X @ [1, 2] + rng.normal(size=30), BayesianRidge()
    encoder = make_column_transformer((OneHotEncoder(drop="first"), [0]), remainder="passthrough")
    piped = jackknife((X, y), make_pipeline(encoder, last), method="infinitesimal")
    direct = jackknife((encoder.fit_transform(X), y), last, method="infinitesimal")
    assert_allclose(piped.influence, direct.influence, atol=1e-9)


def test_functions(rng):
    x, y = rng.gamma(3, size=(2, 20))
    expected = (x - x.mean() / y.mean() * y) / y.mean()
    for ratio in (
        FunctionOfMeans(lambda a, b: a / b),
        lambda a, b, sample_weight=None: (
            np.average(a, weights=sample_weight) / np.average(b, weights=sample_weight)
        ),
    ):
        result = jackknife((x, y), ratio, method="infinitesimal")
        assert_allclose(result.influence, expected, rtol=1e-5)


def test_says_that_it_estimates_no_bias():
    fitted = JackknifeEstimator("var", method="infinitesimal").fit([1, 3, 2, 1])
    for name in ("bias_", "bias_corrected_"):
        with pytest.raises(AttributeError, match="estimates no bias"):
            getattr(fitted, name)
    with pytest.raises(ValueError, match="estimates no bias"):
        fitted.confidence_interval(bias_corrected=True)
    assert "estimates no bias" in str(fitted.summary())
    assert "bias" not in fitted.summary().to_frame()


@pytest.mark.parametrize(
    ("statistic", "options", "message"),
    [
        ("median", {}, "not smooth"),
        (RandomForestRegressor(3), {}, "not smooth"),
        (lambda X, y: X.mean(), {}, "does not take"),
        (make_pipeline(PCA(), Ridge()), {}, "which PCA does not take"),
        (make_pipeline(MinMaxScaler(), Ridge()), {}, "which MinMaxScaler does not take"),
        (
            make_pipeline(make_column_transformer((StandardScaler(), [0])), Ridge()),
            {},
            "which ColumnTransformer does not take",
        ),
        (lambda X, y, sample_weight=None: X.max(), {}, "does not respond"),
        ("mean", {"cv": MovingBlocks(2)}, "by row, group or block"),
        ("mean", {"order": 2}, "no bias"),
    ],
)
def test_refusals(statistic, options, message, rng):
    with pytest.raises(ValueError, match=message):
        estimator = JackknifeEstimator(statistic, method="infinitesimal", **options)
        estimator.fit(rng.normal(size=(9, 1)), np.arange(9.0))
