"""influence_table and to_frame."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from sklearn import linear_model as lm
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sk_jackknife import JackknifeEstimator, Predictions, UnavailableError, jackknife
from sk_jackknife.schemes import Halves, TwoWay

NEWTON = {"solver": "newton-cholesky", "tol": 1e-13}


@pytest.fixture
def data(rng):
    X = pd.DataFrame(rng.lognormal(size=(40, 2)), [f"r{i}" for i in range(40)], ["a", "leverage"])
    return X, np.log(X.a) + rng.normal(size=40)


@pytest.mark.parametrize("options", [{}, {"method": "refit"}, {"parameters": "a"}, "predictions"])
@pytest.mark.parametrize("scaled", [False, True])
@pytest.mark.parametrize("stretch", [1, 1e4])
def test_least_squares_equals_statsmodels(stretch, scaled, options, data):
    X, y = data
    X = X.assign(leverage=X.leverage + stretch * X.a / 100)
    model = make_pipeline(StandardScaler() if scaled else "passthrough", lm.LinearRegression())
    options = {"parameters": Predictions(X[:1])} if options == "predictions" else options
    result = pickle.loads(pickle.dumps(jackknife((X, y), model, **options)))
    table, theirs = result.influence_table().to_frame(), sm.OLS(y, sm.add_constant(X)).fit()
    assert_allclose(table.leverage, theirs.get_influence().hat_matrix_diag)
    assert_allclose(table.cooks_distance, theirs.get_influence().cooks_distance[0])
    shifts = (result.replicates - result.estimate) / result.standard_error
    assert_allclose(table.iloc[:, :-2], shifts.reshape(40, -1), atol=1e-9)
    assert table.index.equals(X.index)


@pytest.mark.parametrize("size", [1, 2, 8])
@pytest.mark.parametrize("kind", ["least squares", "logistic", "poisson"])
def test_weights_and_groups(kind, size, data, rng):
    (X, y), groups, w = data, np.arange(40) // size, rng.uniform(0.5, 2, 40)
    w[3] = 0
    model, y = {
        "least squares": (lm.LinearRegression(), y),
        "logistic": (lm.LogisticRegression(C=np.inf, **NEWTON), y > 0),
        "poisson": (lm.PoissonRegressor(alpha=0, **NEWTON), np.exp(y / 2).round()),
    }[kind]
    fit = JackknifeEstimator(model).fit(X, y, groups=groups, sample_weight=w)
    D, dispersion = sm.add_constant(X.to_numpy()), 1
    if kind == "least squares":
        dispersion = w @ (y - fit.predict(X)) ** 2 / (39 - 3)
    else:
        w = w * (fit.predict_proba(X).prod(axis=1) if kind == "logistic" else fit.predict(X))
    H, shifts = D.T * w @ D, fit.replicates_ - fit.estimate_
    table = fit.influence_table().to_frame()
    assert_allclose(table.leverage, np.bincount(groups, w * np.diag(D @ np.linalg.solve(H, D.T))))
    assert_allclose(
        table.cooks_distance, np.diag(shifts @ H @ shifts.T) / 3 / dispersion, atol=1e-12
    )


def test_long_table_prints_its_largest_rows(data):
    result = jackknife(data[1])
    table = result.influence_table()
    lines = repr(table).splitlines()
    assert len(lines) == 23 and lines[2].startswith(result.most_influential(1)[0])
    assert table.to_frame().shape == (40, 1)
    with pytest.raises(UnavailableError, match="leave cv out"):
        jackknife(data[1], cv=Halves()).influence_table()


def test_frames_have_the_users_labels(data):
    X = data[0].set_index(pd.MultiIndex.from_arrays(np.divmod(np.arange(40), 4), names=["f", "t"]))
    result = jackknife(X, "var")
    for kind in ("replicates", "pseudo_values", "influence"):
        expected = pd.DataFrame(getattr(result, kind), X.index, X.columns)
        pd.testing.assert_frame_equal(result.to_frame(kind), expected, check_column_type=False)
    assert result.to_frame("covariance").loc["a", "leverage"] == result.covariance[0, 1]
    assert list(jackknife(X, groups=list("pq") * 20).to_frame().index) == ["p", "q"]
    both = jackknife(X.a.cumsum(), groups=np.divmod(np.arange(40), 4), cv=TwoWay()).to_frame()
    assert both.index[0] == (0, None)
    frame = result.to_frame()
    frame.iloc[0] = 0
    assert result.replicates[0].all()
    with pytest.raises(ValueError, match="kind must be one of"):
        result.to_frame("bias")
