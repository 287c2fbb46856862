import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.linear_model import ElasticNet, Lasso

from sk_jackknife import JackknifeEstimator, jackknife

from ..loops import SCHEMES, assert_shifts, coefficients, fit, quietly, refitted_shifts, scheme

MODELS = [
    Lasso(0.1),
    Lasso(0.15, fit_intercept=False),
    Lasso(0.05, positive=True),
    Lasso(50.0),
    ElasticNet(0.2, l1_ratio=0.6),
    ElasticNet(0.1, l1_ratio=0.9, fit_intercept=False),
]


def tight(model):
    return clone(model).set_params(tol=1e-15, max_iter=10**5)


def draw(n, p, rng):
    X = rng.standard_t(4, size=(n, p)) + 0.7 * rng.normal(size=(n, 1)) + 0.3
    return X, X[:, :3] @ [1, -0.3, 0.1] + rng.normal(size=n)


@pytest.mark.parametrize("shape", [(40, 8), (20, 35)])
@pytest.mark.parametrize("deleting", SCHEMES)
@pytest.mark.parametrize("model", MODELS, ids=str)
def test_fast_equals_converged_refits(model, deleting, shape, rng):
    X, y = draw(*shape, rng)
    options, kept = scheme(deleting, len(X))
    weights = rng.exponential(size=len(X)) if deleting in ("groups", "moving") else None
    with quietly():
        result = jackknife((X, y), model, sample_weight=weights, **options)
    assert_shifts(result, refitted_shifts(tight(model), X, y, kept, weights), 1e-7)


def test_replicates_change_support_without_refits(rng):
    X, y = draw(60, 12, rng)
    result = jackknife((X, y), tight(Lasso(0.08)))
    assert len(np.unique(np.abs(result.replicates) > 1e-12, axis=0)) > 3
    assert "recomputed" not in result.method_reason


@settings(max_examples=15)
@given(st.integers(0, 10**6), st.sampled_from([0.5, 1.0]))
def test_random_problems(seed, l1_ratio):
    rng = np.random.default_rng(seed)
    X, y = draw(int(rng.integers(10, 25)), 5, rng)
    X = X * 10 ** rng.uniform(-1, 2, 5)
    X[0] *= 8
    model = ElasticNet(10 ** rng.uniform(-2, 0), l1_ratio=l1_ratio, tol=0.01)
    with quietly():
        result = jackknife((X, y), model)
    assert_shifts(result, refitted_shifts(tight(model), X, y, scheme("rows", len(X))[1]), 1e-7)


def test_several_outputs_and_new_rows(rng):
    X, y = draw(33, 6, rng)
    Y, model = np.column_stack([y, rng.normal(size=33)]), tight(ElasticNet(0.1))
    fitted = JackknifeEstimator(model).fit(X[:30], Y[:30])
    assert_shifts(
        fitted.result_, refitted_shifts(model, X[:30], Y[:30], scheme("rows", 30)[1]), 1e-7
    )
    added = [coefficients(fit(model, X[np.r_[:30, i]], Y[np.r_[:30, i]])) for i in (30, 31, 32)]
    expected = 31 * np.array(added) - 30 * fitted.estimate_
    assert_allclose(fitted.transform(X[30:], Y[30:]), expected, atol=1e-9)


def test_declines_with_a_reason(rng):
    X, y = draw(30, 4, rng)
    with pytest.raises(ValueError, match="not unique"):
        jackknife((X[:, [0, 0, 1]], y), Lasso(0.1), method="fast")
