import tracemalloc
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.cluster import KMeans
from sklearn.compose import TransformedTargetRegressor, make_column_transformer
from sklearn.cross_decomposition import PLSRegression
from sklearn.decomposition import PCA
from sklearn.ensemble import RandomForestRegressor
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import (
    BayesianRidge,
    LinearRegression,
    LogisticRegression,
    Ridge,
    SGDRegressor,
)
from sklearn.mixture import GaussianMixture
from sklearn.model_selection import GridSearchCV
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, OrdinalEncoder, StandardScaler
from sklearn.svm import SVR

from sk_jackknife import JackknifeEstimator, JackknifeWarning, jackknife
from sk_jackknife.statistics import Autocorrelation

from ..loops import coefficients, quietly, refitted_shifts, scheme


@pytest.fixture
def regression(rng):
    X = rng.normal(size=(30, 3))
    return X, X @ [1, 2, 0] + rng.normal(size=30)


@pytest.fixture
def towns(rng):
    frame = pd.DataFrame({"size": rng.normal(size=24), "town": list("abc") * 8})
    return frame, rng.normal(size=24)


def encoded(encoder, model=None):
    columns = make_column_transformer(
        (encoder, ["town"]), remainder="passthrough", verbose_feature_names_out=False
    )
    return make_pipeline(columns, model or Ridge())


@pytest.mark.parametrize("deleting", ["rows", "groups", "subsets"])
def test_refits_equal_a_plain_loop(deleting, regression, rng):
    (options, kept), w = scheme(deleting, 30), rng.exponential(size=30)
    result = jackknife(regression, BayesianRidge(), sample_weight=w, **options)
    assert result.method == "refit" and "BayesianRidge" in result.method_reason
    expected = refitted_shifts(BayesianRidge(), *regression, kept, w)
    assert_allclose(result.replicates - result.estimate, expected, atol=1e-13)


def test_every_per_row_argument_is_sliced():
    def statistic(x, offsets, power):
        return ((x - offsets) ** power).sum()

    result = jackknife([1, 2, 4], statistic, offsets=[0, 1, 1], power=2)
    assert_array_equal(result.replicates, [10, 10, 2])


def test_statistic_that_overwrites_its_argument():
    def spoiler(x):
        x.sort()
        top = x[-1]
        x[:] = 0
        return top

    data = np.array([3.0, 1, 2])
    assert_array_equal(jackknife(data, spoiler).replicates, [2, 3, 3])
    assert_array_equal(data, [3, 1, 2])


@pytest.mark.parametrize("method", ["auto", "refit"])
@pytest.mark.parametrize(
    "model", [Ridge(copy_X=False), make_pipeline(StandardScaler(copy=False), Ridge())]
)
def test_model_that_overwrites_its_input(model, method, regression):
    X, y = regression
    before = X.copy()
    result = jackknife((X, y), model, method=method)
    assert_array_equal(X, before)
    careful = make_pipeline(StandardScaler(), Ridge()) if hasattr(model, "steps") else Ridge()
    assert_allclose(result.replicates, jackknife((X, y), careful).replicates)


@pytest.mark.filterwarnings("ignore:The statistic grows with n")
def test_entries_are_matched_by_name():
    words = pd.Series(list("aabbbacc"))
    result = jackknife(words, lambda s: s.value_counts())
    assert list(result.parameter_names) == ["a", "b", "c"]
    assert_array_equal(result.replicates[0], [2, 3, 2])
    with pytest.raises(ValueError, match="row 6: the result lost entry 'c'"):
        jackknife(words[:7], lambda s: s.value_counts())


def fragile(x):
    return x.mean() if 4 in x.to_numpy() else 1 / 0


@pytest.mark.parametrize("n_jobs", [None, 2])
def test_errors_name_the_row_and_chain_the_cause(n_jobs):
    data = pd.Series([1, 4, 2, 9], index=list("wxyz"))
    with pytest.raises(ValueError, match="deleting row 'x': ZeroDivisionError") as caught:
        jackknife(data, fragile, n_jobs=n_jobs)
    assert isinstance(caught.value.__cause__, ZeroDivisionError)
    with pytest.raises(ValueError, match="deleting group 'north'"):
        jackknife(data, fragile, groups=["north", "north", "south", "east"], n_jobs=n_jobs)


def test_going_on_without_failed_replicates():
    data = pd.Series([1.0, 4, 2, 9], index=list("wxyz"))
    for statistic in (fragile, lambda x: x.mean() if 4 in x.to_numpy() else np.inf):
        with pytest.warns(JackknifeWarning, match="1 of 4 replicates failed"):
            result = jackknife(data, statistic, on_error="warn")
        assert list(result.failed) == ["x"]
        assert_allclose(result.replicates, [5, np.nan, 14 / 3, 7 / 3])
        assert_allclose(result.variance, 3 * np.nanvar(result.replicates))
        assert np.isnan(result.apply(np.log).replicates[1])
        assert "x" not in result.most_influential(4)
    with pytest.raises(ValueError, match="At least 2 must succeed"):
        jackknife(data, lambda x: 1 / (len(x) - 3), on_error="warn")


@pytest.mark.parametrize("method", ["auto", "refit"])
@pytest.mark.parametrize(
    ("y", "message"), [([0, 0, 0, 1], "row 3.*class 1"), (list("aabbcaab"), "row 4.*class 'c'")]
)
def test_class_that_vanishes(y, message, method):
    X = np.arange(len(y), dtype=float)[:, None]
    with pytest.raises(ValueError, match=f"{message}, which vanished"):
        jackknife((X, y), LogisticRegression(), method=method)


def test_category_in_one_group_only(towns):
    groups = np.where(towns[0]["town"] == "b", "west", np.arange(24) % 2)
    lost = jackknife(towns, encoded(OneHotEncoder()), groups=groups, parameters="town_b")
    assert lost.replicates[-1] == pytest.approx(0, abs=1e-12)
    with pytest.warns(JackknifeWarning, match="'town' are NaN.*group 'west'"):
        jackknife(towns, encoded(OrdinalEncoder()), groups=groups)


def test_pipeline_with_a_text_column_and_weights(towns, rng):
    (frame, y), w = towns, rng.exponential(size=24)
    fitted = JackknifeEstimator(encoded(OneHotEncoder())).fit(frame, y, sample_weight=w)
    assert list(fitted.parameter_names_) == ["intercept", "town_a", "town_b", "town_c", "size"]
    plain = encoded(OneHotEncoder()).fit(frame[1:], y[1:], ridge__sample_weight=w[1:])
    assert_allclose(fitted.replicates_[0], coefficients(plain))


def test_transform_with_a_text_column(towns):
    frame, y = towns
    fitted = JackknifeEstimator(encoded(OneHotEncoder())).fit(frame[:23], y[:23])
    whole = JackknifeEstimator(encoded(OneHotEncoder())).fit(frame, y)
    values = fitted.transform(frame[22:], y[22:])
    assert_allclose(values, [fitted.pseudo_values_[22], whole.pseudo_values_[23]])


def test_warm_start_is_cold(regression):
    X, y = regression[0], regression[1] > 0
    with quietly():
        warm = jackknife((X, y), LogisticRegression(warm_start=True).fit(X, ~y), method="refit")
        cold = jackknife((X, y), LogisticRegression(), method="refit")
    assert_array_equal(warm.replicates, cold.replicates)


def test_frozen_estimators(regression):
    frozen = FrozenEstimator(Ridge().fit(*regression))
    for model in (frozen, make_pipeline(StandardScaler(), frozen)):
        with pytest.raises(ValueError, match="FrozenEstimator is never refitted"):
            jackknife(regression, model)
    prefix = make_pipeline(FrozenEstimator(StandardScaler().fit(regression[0])), Ridge())
    assert (jackknife(regression, prefix).standard_error > 0).all()
    with pytest.raises(ValueError, match="FrozenEstimator is never refitted"):
        jackknife(regression, prefix, parameters="frozenestimator.mean_")


@pytest.fixture
def diagonal(rng):
    """Data on the axis (1, −1)/√2, so that each deletion may flip the sign."""
    half = np.outer(rng.normal(size=20), [1, -1]) + 0.05 * rng.normal(size=(20, 2))
    return np.vstack([half, half[:, ::-1]]) * [1, 1.0001]


def test_signs_are_aligned(diagonal):
    flips = {np.sign(PCA(1).fit(np.delete(diagonal, i, 0)).components_[0, 0]) for i in range(40)}
    assert len(flips) == 2
    assert jackknife(diagonal, PCA(1), parameters="components_").standard_error.max() < 0.02
    assert (
        jackknife(diagonal, PCA(1), parameters=lambda m: m.components_[0, 0]).standard_error < 0.02
    )
    data = diagonal, diagonal[:, 0]
    assert jackknife(data, make_pipeline(PCA(1), LinearRegression())).standard_error[1] < 0.02
    assert jackknife(data, PLSRegression(1), parameters="x_weights_").standard_error.max() < 0.02


@pytest.mark.parametrize(
    ("model", "attribute"), [(KMeans(3), "cluster_centers_"), (GaussianMixture(3), "means_")]
)
def test_clusters_are_matched(model, attribute, rng):
    X = rng.permutation(
        np.repeat([[0, 0], [20, 0], [0, 20]], 12, axis=0) + rng.normal(size=(36, 2))
    )
    assert jackknife(X, model, parameters=attribute, random_state=0).standard_error.max() < 0.5


@pytest.mark.parametrize("model", [RandomForestRegressor(4), SGDRegressor()])
def test_one_seed_for_all_fits(model, regression):
    X, y = regression
    with pytest.warns(JackknifeWarning, match='not smooth: .*cv="auto"'):
        serial = JackknifeEstimator(model, random_state=0).fit(X, y)
        parallel = JackknifeEstimator(model, random_state=0, n_jobs=2).fit(X, y)
        unseeded = JackknifeEstimator(model, parameters=lambda m: m.predict(X[:1])).fit(X, y)
    assert_array_equal(serial.replicates_, parallel.replicates_)
    assert model.random_state is None
    again = type(model)(**unseeded.estimator_.get_params()).fit(X[1:], y[1:])
    assert_allclose(unseeded.replicates_[0], again.predict(X[:1]))


def test_function_that_draws_random_numbers(rng):
    with pytest.warns(JackknifeWarning, match="two different values on the same data"):
        jackknife(rng.normal(size=40), lambda x: rng.choice(x, 100).mean())


def test_solver_tolerance_is_measured(rng):
    X = rng.normal(size=(400, 5)) * [1, 1, 3, 0.3, 1] + 1
    y = X[:, 0] + rng.logistic(size=400) > 1
    with pytest.warns(JackknifeWarning, match="spoils the bias.*tol") as caught:
        jackknife((X, y), LogisticRegression(), method="refit")
    assert [w.category for w in caught].count(JackknifeWarning) == 1
    careful = jackknife((X, y), LogisticRegression(tol=1e-10, solver="newton-cg"), method="refit")
    assert_allclose(careful.bias, jackknife((X, y), LogisticRegression()).bias, rtol=1e-3)


def grumbler(x):
    if len(x) < 6 and 0 in x:
        warnings.warn("rather few rows", RuntimeWarning, stacklevel=1)
    return x.mean()


@pytest.mark.parametrize("n_jobs", [None, 2])
def test_warnings_are_gathered(n_jobs):
    with pytest.warns(JackknifeWarning, match="5 of 6 refits.*rather few rows") as caught:
        jackknife(np.arange(6), grumbler, n_jobs=n_jobs)
    assert len(caught) == 1 and caught[0].filename == __file__


def test_memory_is_one_deleted_sample(rng):
    x = rng.normal(size=(4000, 5))
    tracemalloc.start()
    jackknife(x, lambda v: v[0, 0])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * x.nbytes


@pytest.mark.parametrize(
    ("parameters", "names", "columns"),
    [
        ("coef_", ["a", "b", "c"], [1, 2, 3]),
        ("ridge.intercept_", ["intercept"], [0]),
        (["named_steps.ridge.coef_", "intercept_"], ["a", "b", "c", "intercept"], [1, 2, 3, 0]),
        (lambda m: {"first": m[-1].coef_[0]}, ["first"], [1]),
    ],
)
def test_choosing_parameters(parameters, names, columns, regression):
    data = pd.DataFrame(regression[0], columns=list("abc")), regression[1]
    model = make_pipeline(StandardScaler(), Ridge())
    fitted = JackknifeEstimator(model, parameters=parameters).fit(*data)
    assert list(fitted.parameter_names_) == names
    assert fitted.method_ == ("refit" if callable(parameters) else "fast")
    assert_allclose(fitted.replicates_, jackknife(data, model).replicates[:, columns])


def test_auto_looks_through_wrappers(regression):
    X, y = regression
    expected = jackknife(regression, Ridge(), cv=5, sample_weight=y**2).replicates
    same = TransformedTargetRegressor(Ridge(), func=lambda v: v, inverse_func=lambda v: v)
    for model in (GridSearchCV(make_pipeline(Ridge()), {"ridge__alpha": [1]}, cv=2), same):
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*scor")
            result = jackknife((X, y), model, cv=5, sample_weight=y**2, method="refit")
        assert_allclose(result.replicates, expected)


def test_names_of_several_outputs(regression):
    X, y = regression
    Y = pd.DataFrame({"cost": y, "time": -y})
    names = jackknife((X[:, :1], Y), Ridge()).parameter_names
    assert list(names) == ["cost:intercept", "cost:x0", "time:intercept", "time:x0"]
    names = jackknife((X[:, :1], list("abc") * 10), LogisticRegression()).parameter_names
    assert list(names[-2:]) == ["c:intercept", "c:x0"]


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (KMeans(2), {}, r"attributes are .*'cluster_centers_'.*parameters=Predictions\(X\[:3\]\)"),
        (Ridge(), {"parameters": "coeff"}, "not found.*'coef_'"),
        (Ridge(), {"parameters": 3}, "parameters must be"),
        (KNeighborsRegressor(), {"sample_weight": np.ones(30)}, "does not take sample_weight"),
        (SVR(kernel="precomputed"), {}, "precomputed"),
        ("mean", {"parameters": "coef_"}, "a statistic has none"),
        (Autocorrelation(1), {"sample_weight": np.ones(30)}, "does not take 'sample_weight'"),
        ("average", {}, "Unknown statistic.*'mean'"),
    ],
)
def test_clear_errors(model, options, message, regression):
    with pytest.raises(ValueError, match=message):
        jackknife(regression, model, **options)
