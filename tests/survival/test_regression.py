import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn import config_context
from sklearn.base import clone
from sklearn.ensemble import GradientBoostingRegressor
from sklearn.linear_model import LinearRegression, Ridge
from sklearn.metrics import r2_score
from sklearn.model_selection import GridSearchCV, cross_val_score, cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sk_jackknife import PseudoValueGLM, PseudoValueRegressor, jackknife
from sk_jackknife.survival import CumulativeIncidence, KaplanMeier, RestrictedMean


def draw(n, rng):
    X = rng.normal(size=(n, 2)) + [0, 3]
    time, censoring = rng.exponential(np.exp(0.7 * X[:, 0])), rng.exponential(3, n)
    return X, np.column_stack([np.minimum(time, censoring), time <= censoring])


MEANS = {
    "identity": lambda e: e,
    "log": np.exp,
    "logit": lambda e: 1 / (1 + np.exp(-e)),
    "cloglog": lambda e: 1 - np.exp(-np.exp(e)),
}


@pytest.mark.parametrize("n_groups", [None, 9, 70])
@pytest.mark.parametrize("cov_type", ["HC0", "HC3"])
@pytest.mark.parametrize("link", MEANS)
def test_equations_and_sandwich_on_the_long_design(link, cov_type, n_groups, rng):
    X, y = draw(90, rng)
    groups = None if n_groups is None else rng.integers(0, n_groups, 90)
    statistic = CumulativeIncidence([0.5, 1.2])
    model = PseudoValueGLM(statistic, link=link, cov_type=cov_type).fit(X, y, groups=groups)
    long = np.hstack([np.tile(np.eye(2), (90, 1)), np.repeat(X, 2, axis=0)])
    eta, mean = long @ np.r_[model.intercept_, model.coef_], MEANS[link]
    D = long * (mean(eta + 1e-20j).imag * 1e20)[:, None]
    residuals = jackknife(y, statistic).pseudo_values.ravel() - mean(eta)
    assert_allclose(D.T @ residuals, 0, atol=1e-7)
    bread, meat = np.linalg.inv(D.T @ D), 0
    clusters = np.repeat(np.arange(90) if groups is None else groups, 2)
    for rows in (clusters == g for g in np.unique(clusters)):
        leverage = D[rows] @ bread @ D[rows].T * (cov_type == "HC3")
        score = D[rows].T @ np.linalg.solve(np.eye(rows.sum()) - leverage, residuals[rows])
        meat = meat + np.outer(score, score)
    assert_allclose(model.covariance_, bread @ meat @ bread, rtol=1e-7)
    assert_allclose(model.predict(X).ravel(), mean(eta))


def test_summary_and_intervals(rng):
    X, y = draw(80, rng)
    frame = pd.DataFrame(X, columns=["dose", "age"])
    model = PseudoValueGLM(KaplanMeier([0.5, 1]), link="logit").fit(frame, y)
    table = model.summary(exponentiate=True).to_frame()
    assert list(table.index) == ["intercept:survival(0.5)", "intercept:survival(1)", "dose", "age"]
    assert_allclose(
        table["p_value"], 2 * stats.t.sf(abs(table["estimate"] / table["std_error"]), 79)
    )
    low, high = model.confidence_interval()
    assert_allclose(high - low, 2 * stats.t.ppf(0.975, 79) * model.standard_error_)
    assert_allclose(table["exp(ci_low)"], np.exp(low))
    assert_allclose(pickle.loads(pickle.dumps(model)).predict(frame), model.predict(frame))
    with pytest.raises(ValueError, match="feature names"):
        model.predict(frame[["age", "dose"]])


def test_strata(rng):
    X, y = draw(80, rng)
    strata, statistic = np.where(X[:, 1] > 3, "old", "young"), RestrictedMean(1)
    model = PseudoValueGLM(statistic).fit(X, y, strata=strata)
    values = np.empty(80)
    for label in ("old", "young"):
        values[strata == label] = jackknife(y[strata == label], statistic).pseudo_values
    assert_allclose(model.coef_, LinearRegression().fit(X, values).coef_)
    assert model.score(X, y, strata=strata) == pytest.approx(r2_score(values, model.predict(X)))
    y[strata == "old", 0] /= 1000
    with pytest.raises(ValueError, match=r"stratum 'old'.*past the last"):
        PseudoValueGLM(statistic).fit(X, y, strata=strata)


def test_stratum_without_the_cause():
    y = [[1, 1], [2, 2], [3, 1], [1, 2], [2, 0], [3, 0]]
    model = PseudoValueGLM(CumulativeIncidence(2)).fit(np.arange(6), y, strata=list("aaabbb"))
    assert_allclose(model.pseudo_values_[:, 0], [1, 0, 0, 0, 0, 0], atol=1e-15)


def test_troubles_are_named(rng):
    X, y = draw(60, rng)
    frame = pd.DataFrame({"a": X[:, 0], "b": X[:, 1], "twice": 2 * X[:, 0] + 1})
    with pytest.raises(ValueError, match="'a', 'twice' are collinear"):
        PseudoValueGLM(KaplanMeier(1)).fit(frame, y)
    frame["twice"] = y[:, 0] > 1
    with pytest.raises(ValueError, match=r"failed to converge: .*'twice'"):
        PseudoValueGLM(KaplanMeier(1), link="logit").fit(frame, y)
    with pytest.raises(ValueError, match="strictly between 0 and 1"):
        PseudoValueGLM(RestrictedMean(3), link="logit").fit(X, y)
    with pytest.raises(ValueError, match=r"survival\(0\)"):
        PseudoValueGLM(KaplanMeier([0, 1]), link="cloglog").fit(X, y)
    frame["twice"] = np.arange(60) == 7
    with pytest.raises(ValueError, match="row 7 alone determines"):
        PseudoValueGLM(KaplanMeier(1)).fit(frame, y)
    frame.loc[3, "b"] = np.nan
    with pytest.raises(ValueError, match="column 'b', first at row 3"):
        PseudoValueGLM(KaplanMeier(1)).fit(frame, y)


def test_memory_is_that_of_the_wide_data(rng):
    n, k, p = 60_000, 12, 12
    X, y = rng.normal(size=(n, p)), draw(n, rng)[1]
    tracemalloc.start()
    PseudoValueGLM(KaplanMeier(np.linspace(0.2, 2, k))).fit(X, y, groups=np.arange(n) % 3)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4 * 8 * n * (k + p)  # the long design alone would take 12 times


@pytest.mark.parametrize("kind", [PseudoValueGLM, PseudoValueRegressor])
def test_any_statistic(kind, rng):
    X, y = rng.normal(size=(30, 2)), rng.normal(size=30)
    expected = LinearRegression().fit(X, y)
    for statistic in ("mean", lambda v: v.sum() / len(v)):
        with config_context(transform_output="pandas"):
            model = kind(statistic).fit(X, y)
        assert_allclose(model.predict(X), expected.predict(X))
        assert model.score(X + 1, y + 1) == pytest.approx(expected.score(X + 1, y + 1))


def test_training_targets_do_not_depend_on_the_test_fold(rng):
    X, y = draw(90, rng)
    statistic = RestrictedMean(1.5)
    run = cross_validate(PseudoValueRegressor(statistic), X, y, cv=3, return_estimator=True)
    first, train = run["estimator"][0], y[30:]
    assert_allclose(first.pseudo_values_[:, 0], jackknife(train, statistic).pseudo_values)
    held_out = [61 * statistic(np.vstack([train, row])) - 60 * statistic(train) for row in y[:30]]
    assert run["test_score"][0] == pytest.approx(r2_score(held_out, first.predict(X[:30])))


@pytest.mark.parametrize("form", ["array", "frame", "records"])
def test_model_selection_with_a_censored_outcome(form, rng):
    X, y = draw(300, rng)
    if form == "frame":
        y = pd.DataFrame({"event": y[:, 1], "time": y[:, 0]})
    elif form == "records":
        y = np.rec.fromarrays([y[:, 1] == 1, y[:, 0]], names="status,days").view(np.ndarray)
    pipeline = make_pipeline(StandardScaler(), PseudoValueRegressor(KaplanMeier([0.5, 1]), Ridge()))
    grid = {"pseudovalueregressor__regressor__alpha": [1, 1e6]}
    assert list(GridSearchCV(pipeline, grid, cv=3).fit(X, y).best_params_.values()) == [1]
    assert cross_val_score(PseudoValueGLM(RestrictedMean(2)), X, y, cv=3).mean() > 0.05


def test_single_output_regressor_at_several_times(rng):
    X, y = draw(60, rng)
    boosted = GradientBoostingRegressor(n_estimators=5, random_state=0)
    model = PseudoValueRegressor(KaplanMeier([0.5, 1]), boosted).fit(X, y)
    single = clone(model).set_params(statistic__times=1).fit(X, y)
    assert_allclose(model.predict(X)[:, 1], single.predict(X))
    assert not hasattr(boosted, "estimators_")
