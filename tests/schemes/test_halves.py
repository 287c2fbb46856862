"""Halves, against a plain loop and with the other features."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn import linear_model as lm
from sklearn.metrics import roc_auc_score
from sklearn.tree import DecisionTreeRegressor

from sk_jackknife import JackknifeEstimator, UnavailableError, combine, jackknife
from sk_jackknife.schemes import Halves

from ..loops import assert_shifts, refitted_shifts


@pytest.mark.parametrize("method", ["fast", "refit"])
@pytest.mark.parametrize(("n", "n_groups"), [(40, None), (41, None), (50, 9)])
def test_formula(n, n_groups, method, rng):
    x, w, cv = rng.lognormal(size=n), rng.integers(0, 4, n), Halves(12, random_state=0)
    units = np.arange(n) if n_groups is None else np.arange(n) % 13 % n_groups
    groups, count = None if n_groups is None else units, len(set(units))
    kept = [rows for rows, _ in cv.split(x, groups=groups)]
    assert all(
        set(units[a]).isdisjoint(units[b]) for a, b in zip(kept[::2], kept[1::2], strict=True)
    )
    left = np.array([len(set(units[rows])) for rows in kept])
    assert set(left) == {count // 2, count - count // 2}
    values = np.array([np.average(x[rows], weights=w[rows]) for rows in kept])
    result = jackknife(x, cv=cv, groups=groups, sample_weight=w, method=method)
    assert_allclose(result.replicates, values)
    assert_allclose(result.variance, np.mean(left / (count - left) * (values - values.mean()) ** 2))
    assert result.degrees_of_freedom == min(12, count - 1)


def test_fast_path_of_a_model(rng):
    X, y, cv = rng.normal(size=(40, 2)), rng.random(40) < 0.5, Halves(5, random_state=1)
    model = lm.LogisticRegression(solver="newton-cholesky", tol=1e-13)
    expected = refitted_shifts(model, X, y, [kept for kept, _ in cv.split(X, y)])
    assert_shifts(jackknife((X, y), model, cv=cv), expected, 2e-6)


def test_no_half_loses_a_class_but_shares_still_vary(rng):
    X, y, cv = rng.normal(size=(30, 1)), np.arange(30) < 4, Halves(random_state=0)
    assert {y[kept].sum() for kept, _ in cv.split(X, y)} == {1, 2, 3}
    assert np.isfinite(jackknife((X, y), lm.LogisticRegression(), cv=cv).standard_error).all()
    assert jackknife((y, X[:, 0]), roc_auc_score, cv=cv).standard_error > 0
    assert jackknife(y * 1.0, cv=cv).replicates.min() == 0  # a mean has no classes


def test_with_workers_combine_apply_and_pickles(rng):
    X, y = rng.normal(size=(60, 2)), rng.normal(size=60)
    serial, parallel = (
        JackknifeEstimator(DecisionTreeRegressor(), cv=Halves(), random_state=0, n_jobs=n).fit(X, y)
        for n in (None, 2)
    )
    assert_allclose(pickle.loads(pickle.dumps(serial)).replicates_, parallel.replicates_)
    mean = jackknife(y, cv=Halves(), random_state=0)
    both = combine([serial, mean]).apply(lambda values: values[0] * values[2])
    assert_allclose(both.replicates, serial.replicates_[:, 0] * mean.replicates)
    with pytest.raises(ValueError, match="different deletions"):
        combine([serial, jackknife(y, cv=Halves(), random_state=1)])


@pytest.mark.parametrize(
    "ask",
    [
        lambda fit: fit.pseudo_values_,
        lambda fit: fit.influence_,
        lambda fit: fit.most_influential(),
        lambda fit: fit.transform([1.0]),
    ],
)
def test_what_halves_cannot_give(ask):
    with pytest.raises(UnavailableError, match="random half of the sample"):
        ask(JackknifeEstimator(cv=Halves()).fit(np.arange(10.0)))
