"""retune=False jackknifes the model with the settings that the full sample chose."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn import config_context
from sklearn import linear_model as lm
from sklearn.compose import TransformedTargetRegressor
from sklearn.compose import make_column_transformer as columns
from sklearn.feature_selection import SelectFromModel
from sklearn.model_selection import GridSearchCV, GroupKFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sk_jackknife import JackknifeEstimator, jackknife

from ..loops import assert_shifts, coefficients, quietly, refitted_shifts, scheme

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning")
EXACT = {"tol": 1e-13, "max_iter": 10**5}
KEPT = scheme("rows", 40)[1]


@pytest.fixture
def data(rng):
    X = rng.normal(size=(40, 3)) * [1, 5, 0.2]
    return X, X @ [1, 0.1, 0] + rng.normal(size=40), rng.uniform(0.5, 2, 40)


@pytest.mark.parametrize(
    ("tuner", "plain"),
    [
        (lm.RidgeCV([0.1, 3, 100]), lambda m: lm.Ridge(m.alpha_)),
        (lm.LassoCV(cv=3), lambda m: lm.Lasso(m.alpha_, **EXACT)),
        (
            lm.ElasticNetCV(l1_ratio=[0.2, 0.9], cv=3, positive=True),
            lambda m: lm.ElasticNet(m.alpha_, l1_ratio=m.l1_ratio_, positive=True, **EXACT),
        ),
        (
            lm.RidgeClassifierCV(class_weight={0: 2}),
            lambda m: lm.RidgeClassifier(m.alpha_, class_weight={0: 2}),
        ),
        (
            lm.LogisticRegressionCV(Cs=5, cv=3),
            lambda m: lm.LogisticRegression(
                C=np.ravel(m.C_)[0], solver="newton-cholesky", tol=1e-13
            ),
        ),
        (GridSearchCV(lm.Ridge(), {"alpha": [1, 30]}, cv=3), lambda m: lm.Ridge(**m.best_params_)),
    ],
)
def test_against_a_plain_loop(tuner, plain, data):
    X, y, w = data
    y = (y > 0) * 1 if "class_weight" in tuner.get_params() else y
    model = make_pipeline(StandardScaler(), tuner)
    fit = JackknifeEstimator(model, retune=False).fit(X, y, sample_weight=w)
    tuned = fit.estimator_[-1]
    assert type(tuned) is type(tuner)
    assert_allclose(fit.estimate_, coefficients(getattr(tuned, "best_estimator_", tuned)))
    held = make_pipeline(StandardScaler(), plain(tuned))
    assert_shifts(fit.result_, refitted_shifts(held, X, y, KEPT, w), 2e-6)
    assert "leave the tuning out" in repr(pickle.loads(pickle.dumps(fit)).summary())


def test_search_by_groups_around_a_wrapped_tuner(data):
    (X, y, _), groups = data, np.arange(40) % 8
    inner = TransformedTargetRegressor(lm.RidgeCV(), func=np.sinh, inverse_func=np.arcsinh)
    search = GridSearchCV(inner, {"regressor__fit_intercept": [True]}, cv=GroupKFold(2))
    result = jackknife((X, y), search, groups=groups, retune=False)
    ridge = lm.Ridge(result.estimator.best_estimator_.regressor_.alpha_)
    kept = [np.flatnonzero(groups != g) for g in range(8)]
    assert_shifts(result, refitted_shifts(ridge, X, np.sinh(y), kept), 1e-8)


def test_tuner_inside_a_selector(data):
    model = make_pipeline(columns((SelectFromModel(lm.LassoCV(cv=3)), [0, 1, 2])), lm.Ridge())
    with quietly():
        result = jackknife(data[:2], model, retune=False, cv=4)
    alpha = result.estimator[0].transformers_[0][1].estimator_.alpha_
    model.set_params(columntransformer__selectfrommodel__estimator=lm.Lasso(alpha))
    assert_allclose(result.replicates, jackknife(data[:2], model, cv=4).replicates)


def test_new_rows_and_routed_weights(data):
    X, y, w = data
    fit = JackknifeEstimator(lm.RidgeCV(), retune=False).fit(X[:35], y[:35])
    plain = JackknifeEstimator(lm.Ridge(fit.estimator_.alpha_)).fit(X[:35], y[:35])
    assert_allclose(fit.transform(X, y), plain.transform(X, y))
    with config_context(enable_metadata_routing=True):
        model = make_pipeline(lm.RidgeCV().set_fit_request(sample_weight=True))
        routed = jackknife((X, y), model, retune=False, sample_weight=w)
    ridge = lm.Ridge(routed.estimator[-1].alpha_)
    assert_shifts(routed, refitted_shifts(ridge, X, y, KEPT, w), 1e-8)


def test_nothing_to_hold(data):
    search = GridSearchCV(lm.Ridge(), {"alpha": [1, 2]}, refit=False)
    with pytest.raises(ValueError, match="keeps no one tuned model"):
        jackknife(data[:2], search, retune=False, parameters="best_score_")
    assert "tuning" not in repr(jackknife(data[:2], lm.Ridge(), retune=False))


@pytest.mark.parametrize(
    "f", [lambda x, retune: retune * x.mean(), lambda x, **k: k["retune"] * x.mean()]
)
def test_function_still_gets_its_own_keyword(f):
    assert jackknife([1, 3], f, retune=5).estimate == 10
