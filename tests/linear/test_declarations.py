"""A fast path takes only what it reproduces: it equals a plain loop, or it declines."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn import config_context
from sklearn import linear_model as lm
from sklearn import preprocessing as pre
from sklearn.base import clone
from sklearn.compose import TransformedTargetRegressor
from sklearn.compose import make_column_transformer as columns
from sklearn.impute import SimpleImputer
from sklearn.pipeline import make_pipeline as pipe
from sklearn.pipeline import make_union

from sk_jackknife import JackknifeEstimator, Predictions, jackknife
from sk_jackknife._linear.solvers.entries import ENTRIES
from sk_jackknife._linear.solvers.problem import Change
from sk_jackknife.schemes import Survey, TwoWay

from ..loops import coefficients, quietly
from .test_steps import l1_logistic

draw = np.random.default_rng
X = draw(0).normal(size=(30, 2))
Y = X @ [1, 2] + draw(1).normal(size=30)
W, ROW = draw(2).lognormal(size=30), np.arange(30)


def last_step(model):
    return coefficients(getattr(model[-1], "regressor_", model[-1]))


def assert_loop(model, X, y, method, read=last_step, parameters="auto", atol=1e-8, **params):
    expected = [
        read(clone(model).fit(X[kept], y[kept], **{k: v[kept] for k, v in params.items()}))
        for kept in ~np.eye(len(y), dtype=bool)
    ]
    with quietly():
        result = jackknife((X, y), model, parameters=parameters, **params)
    assert result.method == method, result.method_reason
    assert_allclose(result.replicates, expected, atol=atol)


def logged(model=None):
    return TransformedTargetRegressor(model, func=np.log, inverse_func=np.exp)


def test_weights_that_no_step_accounts_for_decline():
    model = pipe(make_union(pre.StandardScaler()), lm.Ridge())
    assert_loop(model, X, Y, "refit", featureunion__sample_weight=W)


def test_weights_for_a_wrapped_default():
    model = pipe(pre.StandardScaler(), logged())
    assert_loop(model, X, np.exp(Y / 3), "fast", transformedtargetregressor__sample_weight=W)


@pytest.mark.parametrize("method", ["fast", "refit"])
@pytest.mark.parametrize("weights", [None, W])
@pytest.mark.parametrize("requests", [(True, True), (True, False), (False, True)])
def test_routed_survey(requests, weights, method):
    w, expected = np.ones(30) if weights is None else weights, []
    for cluster in [0, 3, 1, 4, 2, 5]:
        kept = cluster != ROW % 6
        factors = np.where(cluster % 3 == ROW % 3, 2.0, 1.0)[kept]
        first = w[kept] * factors if requests[0] else None
        last = w[kept] * factors if requests[1] else factors
        scaler = pre.StandardScaler().fit(X[kept], sample_weight=first)
        expected.append(coefficients(lm.Ridge().fit(scaler.transform(X[kept]), Y[kept], last)))
    with config_context(enable_metadata_routing=True):
        steps = zip((pre.StandardScaler(), lm.Ridge()), requests, strict=True)
        model = pipe(*(step.set_fit_request(sample_weight=wish) for step, wish in steps))
        design = Survey(ROW % 3, ROW % 6)
        result = jackknife((X, Y), model, cv=design, sample_weight=weights, method=method)
    assert_allclose(result.replicates, expected)


@pytest.mark.parametrize("kind", ["logistic", "lasso"])
def test_replicate_with_many_optima_is_the_solvers_own(kind):
    rng = draw(0)
    Z = np.c_[ROW < 6, ROW < 7, rng.normal(size=30)]
    y = 1.5 * (Z[:, 0] + Z[:, 1]) + rng.normal(size=(2, 30))[1]
    if kind == "lasso":
        assert_loop(pipe(lm.Lasso(0.02, tol=1e-14, max_iter=10**6)), Z, y, "fast", atol=1e-7)
    else:
        assert_loop(pipe(l1_logistic(1).set_params(C=3)), Z, y > 1, "fast", atol=1e-6)


def test_lost_dummy_that_a_scaler_makes_a_constant():
    table = pd.DataFrame({"c": list("a" * 10 + "b" + "c" * 19), "x": X[:, 0]})
    one_hot = pre.OneHotEncoder(drop="first", sparse_output=False)
    encode = columns((one_hot, ["c"]), remainder="passthrough")
    model = pipe(encode, pre.MinMaxScaler((-1, 1)), lm.Ridge(fit_intercept=False))
    assert_loop(model, table, Y + 3, "fast", lambda fit: fit[-1].coef_[-1], "x")


@pytest.mark.parametrize(
    "step", [pre.Binarizer(threshold=0.1), pre.FunctionTransformer(lambda x: (x > 0.1) * 1.0)]
)
def test_fill_that_lands_on_a_threshold(step):
    x = np.array([0.1] * 6 + [0.7] * 6 + [np.nan] * 4)[:, None]
    y = (x[:, 0] > 0.5) + draw(0).normal(size=16) * 0.1
    assert_loop(pipe(SimpleImputer(strategy="median"), step, lm.Ridge()), x, y, "fast")


def test_bins_behind_a_scaler_decline():
    model = pipe(pre.StandardScaler(), pre.SplineTransformer(degree=0), lm.Ridge())
    assert_loop(model, (ROW % 9.0)[:, None], Y, "refit")


def test_column_left_unscaled_keeps_an_earlier_scale():
    dummy = (np.arange(33) < 8) * 1.0
    model = pipe(pre.StandardScaler(), pre.RobustScaler(), lm.Ridge())
    assert_loop(model, dummy[:, None], 3 * dummy + draw(0).normal(size=33), "fast")


@pytest.mark.parametrize(
    "first", [pre.StandardScaler(copy=False), pre.FunctionTransformer(lambda x: np.sqrt(x, out=x))]
)
def test_step_that_overwrites_what_another_reads(first):
    assert_loop(pipe(make_union(first, pre.MaxAbsScaler()), lm.Ridge()), X + 3, Y, "refit")
    both = columns((first, slice(0, 2)), (pre.MaxAbsScaler(), slice(0, 2)))
    assert_loop(pipe(both, lm.Ridge()), X + 3, Y, "refit")
    assert_loop(pipe(first, lm.Ridge()), X + 3, Y, "fast")


def test_refitted_deletions_under_a_transformed_target():
    model = pipe(pre.SplineTransformer(), logged(lm.Ridge()))
    assert_loop(model, X, np.exp(Y / 3), "fast", Predictions(X[:2]), Predictions(X[:2]))


def test_none_beside_nan():
    text = np.array([None, np.nan, *"aab" * 9, "a"], dtype=object)[:, None]
    model = pipe(SimpleImputer(strategy="most_frequent"), pre.OneHotEncoder(), lm.Ridge())
    with quietly():
        result = jackknife((text, Y), model, parameters="x0_a")
    assert result.standard_error == pytest.approx(0.4335, abs=1e-4)


def test_one_whole_way_fails():
    def needs_every_year(years):
        return years.mean() if len(set(years)) == 3 else np.nan

    with pytest.raises(ValueError, match="One whole way"):
        jackknife(
            ROW // 10, needs_every_year, groups=(ROW % 3, ROW // 10), cv=TwoWay(), on_error="warn"
        )


@pytest.mark.parametrize("kind", [lm.Ridge, pre.StandardScaler])
def test_setting_from_a_later_release(kind, monkeypatch):
    own = kind.get_params
    model = pipe(pre.StandardScaler(), lm.Ridge())
    fitted = JackknifeEstimator(model).fit(X[:29], Y[:29])
    monkeypatch.setattr(kind, "get_params", lambda self, deep=True: own(self) | {"robust": True})
    monkeypatch.setattr(kind, "__sklearn_clone__", lambda self: kind())
    assert fitted.method_ == "fast"
    with pytest.raises(ValueError, match=f"{kind.__name__}'s robust=True"):
        jackknife((X, Y), model, method="fast")


@pytest.mark.parametrize("change", Change)
def test_change_that_is_not_declared_is_declined(change, monkeypatch):
    entry = ENTRIES[lm.Ridge]
    problems = []

    def solve(problem):
        problems.append(problem)
        return entry.solve(problem)

    def run():
        first = {Change.MOVING_UNITS: pre.StandardScaler(), Change.FILLED_CELLS: SimpleImputer()}
        data = np.where(X > 1, np.nan, X) if change is Change.FILLED_CELLS else X
        ours = JackknifeEstimator(
            pipe(first.get(change, "passthrough"), lm.Ridge()),
            cv=Survey() if change is Change.REWEIGHTING else None,
            method="infinitesimal" if change is Change.DERIVATIVES else "auto",
        ).fit(data, Y)
        return ours.transform(X + 1, Y) if change is Change.ADDED_ROWS else ours.standard_error_

    monkeypatch.setitem(ENTRIES, lm.Ridge, replace(entry, solve=solve))
    declared = run()
    assert change in problems[-1].changes
    problems.clear()
    others = set(Change) - {change}
    monkeypatch.setitem(ENTRIES, lm.Ridge, replace(entry, solve=solve, reproduces=others))
    assert_allclose(run(), declared, rtol=1e-3)
    assert not any(change in problem.changes for problem in problems)


@pytest.mark.parametrize("solver", ["lbfgs", "saga", "newton-cg"])
def test_deletions_that_are_recomputed_converge(solver):
    rng = draw(1)
    Z = rng.lognormal(size=(40, 2))
    y = np.log(Z[:, 0]) + rng.logistic(size=40) > 0
    model = pipe(pre.SplineTransformer(n_knots=3), lm.LogisticRegression(C=100, solver=solver))
    tight = clone(model).set_params(
        logisticregression__solver="newton-cholesky", logisticregression__tol=1e-13
    )
    expected = np.array([last_step(tight.fit(Z[k], y[k])) for k in ~np.eye(40, dtype=bool)])
    expected -= last_step(tight.fit(Z, y))
    with quietly():
        result = jackknife((Z, y), model)
    assert "recomputed directly" in result.method_reason
    assert np.all(np.abs(result.replicates - result.estimate - expected) < 1e-6 * expected.std(0))
