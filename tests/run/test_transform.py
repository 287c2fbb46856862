import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.decomposition import PCA
from sklearn.linear_model import BayesianRidge, Ridge

from sk_jackknife import JackknifeEstimator
from sk_jackknife.schemes import DeleteD
from sk_jackknife.statistics import Autocorrelation


@pytest.fixture
def data(rng):
    X = rng.normal(size=(14, 2))
    return X, X @ [2, -1] + 0.3 * rng.normal(size=14)


@pytest.mark.parametrize("container", [np.asarray, pd.DataFrame, pl.DataFrame, np.ndarray.tolist])
@pytest.mark.parametrize(
    "wrapped", ["var", lambda X: np.asarray(X).std(), Ridge(), BayesianRidge()]
)
def test_training_rows_and_new_rows(wrapped, container, data):
    X, y = data
    fitted = JackknifeEstimator(wrapped)
    own = fitted.fit_transform(container(X[:13]), y[:13])
    assert_array_equal(own, fitted.pseudo_values_)
    assert_array_equal(fitted.transform(container(X[:13])), own)
    assert_array_equal(fitted.transform(container(X[[4, 2, 4]])), own[[4, 2, 4]])
    in_sample = JackknifeEstimator(wrapped).fit(X, y).pseudo_values_[13]
    rows = [13, 5, 13]
    assert_allclose(fitted.transform(container(X[rows]), y[rows]), [in_sample, own[5], in_sample])


def test_sparse_rows(data):
    X, y = sparse.csr_array(data[0] * (data[0] > -0.5)), data[1]
    fitted = JackknifeEstimator(Ridge(tol=1e-12)).fit(X[:13], y[:13])
    in_sample = JackknifeEstimator(Ridge()).fit(X.toarray(), y).pseudo_values_[13]
    assert_allclose(fitted.transform(X[[13, 2]], y[[13, 2]]), [in_sample, fitted.pseudo_values_[2]])


def test_unsupervised_model_needs_no_y(data):
    X, y = data
    fitted = JackknifeEstimator(PCA(1), parameters="explained_variance_").fit(X[:13], y[:13])
    expected = 14 * PCA(1).fit(X).explained_variance_ - 13 * fitted.estimate_
    assert_allclose(fitted.transform(X[13:])[0], expected)


def test_supervised_rows_need_y(data):
    X, y = data
    X[1] = X[0]
    for wrapped in (Ridge(), lambda X, y: X[:, 0] @ y / len(y)):
        fitted = JackknifeEstimator(wrapped).fit(X[:13], y[:13])
        with pytest.raises(ValueError, match=r"row 1 is new.*transform\(X, y\)"):
            fitted.transform(X[12:])
        with pytest.raises(ValueError, match="differ in y"):
            fitted.transform(X[:1])
        assert_array_equal(fitted.transform(X[1:2], y[1:2]), fitted.pseudo_values_[1:2])
        assert not np.allclose(fitted.transform(X[:13], -y[:13]), fitted.pseudo_values_)


def test_each_row_gets_its_groups_value(data):
    X, groups = data[0], np.array(list("cabcabcabcabca"))
    fitted = JackknifeEstimator("var")
    values = fitted.fit_transform(X, groups=groups)
    assert_array_equal(values, fitted.pseudo_values_[np.searchsorted(fitted.groups_, groups)])
    assert_array_equal(fitted.transform(X), values)


@pytest.mark.parametrize(
    ("estimator", "params", "message"),
    [
        (JackknifeEstimator(), {"groups": np.arange(14) % 3}, "groups or blocks.*fit_transform"),
        (JackknifeEstimator(cv=3), {}, "groups or blocks"),
        (JackknifeEstimator(), {"sample_weight": np.ones(14)}, "no sample_weight"),
        (JackknifeEstimator(cv=DeleteD(2)), {}, "overlap"),
        (JackknifeEstimator(Autocorrelation(1)), {}, "no place in Autocorrelation"),
        (JackknifeEstimator(method="infinitesimal"), {}, "no values for new rows"),
    ],
)
def test_where_new_rows_have_no_meaning(estimator, params, message, data):
    with pytest.raises(ValueError, match=message):
        estimator.fit(data[0], **params).transform(data[0] + 1)


def test_later_changes_do_not_reach_the_fit():
    x = np.array([1.0, 2, 6])
    fitted = JackknifeEstimator("var").fit(x)
    before = fitted.transform([2, 5])
    x[:] = 0
    fitted.set_params(estimator="mean").transform([1, 2, 6])[:] = 0
    assert_array_equal(fitted.transform([2, 5]), before)


@pytest.mark.parametrize("wrapped", ["mean", Ridge(), BayesianRidge(), lambda X: X.mean()])
def test_missing_value_in_a_new_row(wrapped, data):
    fitted = JackknifeEstimator(wrapped).fit(*data)
    with pytest.raises(ValueError, match="column 'x1', first at row 1,"):
        fitted.transform([[0, 0], [0, np.nan]], [0, 1])
