import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn.linear_model import LinearRegression, Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sk_jackknife import JackknifeEstimator, JackknifeWarning, jackknife

from ..loops import SCHEMES, assert_shifts, coefficients, fit, quietly, refitted_shifts, scheme


def design(kind, rng):
    n, p = (14, 20) if kind == "wide" else (40, 4)
    X = rng.normal(size=(n, p)) + 1
    y = X[:, :4] @ [1, -2, 0.5, 0] + rng.normal(size=n) * (1 + np.abs(X[:, 0]))
    if kind == "leverage":
        X[0, 0], X[1, 1] = 300, -40
    elif kind == "scaled":
        X = X * [1e-2, 1, 1e2, 3] + [0, 0, 0, 1e4]
    elif kind == "cut":
        X *= [1e-6, 1, 1e4, 1]
    elif kind == "near":
        X[:, 3] = X[:, 0] + 1e-3 * X[:, 3]
    elif kind == "one_hot":
        X = np.column_stack([X, np.eye(3)[np.arange(n) % 3], np.full(n, 0.1)])
    elif kind == "outputs":
        y = np.column_stack([y, 1e3 * rng.normal(size=n)])
    return X, y


KINDS = ["plain", "leverage", "scaled", "cut", "near", "one_hot", "wide", "outputs"]
MODELS = {
    "ols": LinearRegression(),
    "ols_origin": LinearRegression(fit_intercept=False),
    "ridge": Ridge(3.0, solver="svd"),
    "ridge_origin": Ridge(0.01, fit_intercept=False, solver="svd"),
    "scaler_ols": make_pipeline(StandardScaler(), LinearRegression()),
    "scaler_ridge": make_pipeline(StandardScaler(), Ridge(5.0, solver="svd")),
    "std_ridge": make_pipeline(StandardScaler(with_mean=False), Ridge(fit_intercept=False)),
    "centre_ridge": make_pipeline(StandardScaler(with_std=False), Ridge(solver="svd")),
}
CASES = [(m, k) for m in MODELS for k in KINDS if (m, k) != ("scaler_ols", "wide")]


@pytest.mark.parametrize("deleting", ["rows", "groups", "blocks"])
@pytest.mark.parametrize(("model", "kind"), CASES)
def test_fast_equals_a_plain_loop(model, kind, deleting, rng):
    X, y = design(kind, rng)
    options, kept = scheme(deleting, len(X))
    for weights in (None, rng.exponential(size=len(X)) * (np.arange(len(X)) != 5)):
        with quietly():
            result = jackknife((X, y), MODELS[model], sample_weight=weights, **options)
        assert_shifts(result, refitted_shifts(MODELS[model], X, y, kept, weights), 1e-7)


@pytest.mark.parametrize(("model", "kind"), CASES)
def test_new_rows_equal_a_plain_loop(model, kind, rng):
    X, y = design(kind, rng)
    X, y, n, model = X[::-1], y[::-1], len(X) - 3, MODELS[model]
    full = coefficients(fit(model, X[:n], y[:n]))
    added = [np.r_[:n, i] for i in range(n, n + 3)]
    expected = [(n + 1) * coefficients(fit(model, X[k], y[k])) - n * full for k in added]
    with quietly():
        values = JackknifeEstimator(model).fit(X[:n], y[:n]).transform(X[n:], y[n:])
    assert (np.abs(values - expected) <= 1e-7 * np.abs(expected).max(axis=0) + 1e-10).all()


@given(st.integers(0, 10**6), st.sampled_from(SCHEMES), st.sampled_from(sorted(MODELS)))
def test_random_designs(seed, deleting, name):
    rng = np.random.default_rng(seed)
    n, p = rng.integers(16, 30), rng.integers(1, 6)
    X, y = rng.standard_t(2, size=(n, p)) * 10 ** rng.uniform(-1, 1, p), rng.normal(size=n)
    options, kept = scheme(deleting, n)
    result = jackknife((X, y), MODELS[name], **options)
    assert_shifts(result, refitted_shifts(MODELS[name], X, y, kept), 1e-8)


@pytest.mark.parametrize("model", ["ols", "ridge", "scaler_ridge"])
def test_ordinary_data_needs_one_fit_only(model, rng, monkeypatch):
    X, y = design("plain", rng)
    kind = Ridge if "ridge" in model else LinearRegression
    calls, original = [], kind.fit
    monkeypatch.setattr(kind, "fit", lambda self, X, y: calls.append(1) or original(self, X, y))
    JackknifeEstimator(MODELS[model]).fit(X[:30], y[:30]).transform(X[30:], y[30:])
    assert len(calls) == 1


def test_wide_design_with_a_huge_value(rng):
    X, y = design("wide", rng)
    X[2, 0] = 1e9
    expected = refitted_shifts(MODELS["ridge"], X, y, scheme("rows", 14)[1])
    assert_shifts(jackknife((X, y), MODELS["ridge"]), expected, 1e-7)


def test_sandwich_identities(rng):
    X, y = design("leverage", rng)
    D = np.column_stack([np.ones(40), X])
    pull = np.linalg.pinv(D).T
    residuals, leverage = y - D @ pull.T @ y, (pull * D).sum(axis=1)
    hc0, hc3 = ((pull.T * e**2) @ pull for e in (residuals, residuals / (1 - leverage)))
    result = jackknife((X, y), LinearRegression(), center="estimate")
    assert_allclose(result.covariance, 39 / 40 * hc3)
    assert_allclose(jackknife((X, y), LinearRegression(), method="infinitesimal").covariance, hc0)


@pytest.mark.parametrize("scale", [1e4, 1e-12])
@pytest.mark.parametrize("model", ["ols", "scaler_ridge"])
def test_errors_follow_the_scale_of_y(model, scale, rng):
    X, y = design("plain", rng)
    errors = [jackknife((X, y * s), MODELS[model]).standard_error for s in (1, scale)]
    assert_allclose(errors[1], errors[0] * scale, rtol=1e-9)


def test_columns_whose_squares_overflow(rng):
    X, y = design("plain", rng)
    plain, huge = (jackknife((X * s, y), LinearRegression(), method="fast") for s in (1, 1e160))
    assert_allclose(huge.replicates[:, 1:] * 1e160, plain.replicates[:, 1:], rtol=1e-9)


@pytest.mark.parametrize("method", ["auto", "refit"])
def test_as_many_parameters_as_rows(method, rng):
    with pytest.warns(JackknifeWarning, match="as many parameters as rows") as caught:
        jackknife((rng.normal(size=(4, 3)), rng.normal(size=4)), LinearRegression(), method=method)
    assert len(caught) == 1


@pytest.mark.parametrize("method", ["fast", "refit"])
def test_row_that_alone_determines_a_column(method):
    X, y = np.array([[1, 0, 0, 0, 0], [1, 2, 4, 3, 7]]).T, np.array([3.0, 1, 4, 1, 5])
    with pytest.warns(JackknifeWarning, match="row 0 alone determines 'x0'") as caught:
        result = jackknife((X, y), LinearRegression(), method=method)
    assert len(caught) == 1
    expected = refitted_shifts(LinearRegression(), X, y, scheme("rows", 5)[1])
    assert_allclose(result.replicates - result.estimate, expected, atol=1e-12)


@pytest.mark.parametrize("container", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("method", ["fast", "refit"])
def test_full_one_hot_warns_which_coefficients_are_not_identified(method, container, rng):
    X, y = design("one_hot", rng)
    with pytest.warns(JackknifeWarning, match="identified: 'intercept', 'x4', 'x5', 'x6'\\."):
        jackknife(
            (container(X[:, :-1]), y),
            LinearRegression(tol=1e-12)
            if hasattr(LinearRegression(), "tol")
            else LinearRegression(),
            method=method,
        )


def test_ridge_with_an_alpha_for_each_output(rng):
    X, y = design("outputs", rng)
    model = Ridge(np.array([0.1, 30]))
    assert_shifts(
        jackknife((X, y), model), refitted_shifts(model, X, y, scheme("rows", 40)[1]), 1e-9
    )


@pytest.mark.parametrize("container", [sparse.csr_matrix, sparse.coo_array, np.asarray])
def test_iterative_solvers_give_the_converged_shifts(container, rng):
    X, y = design("plain", rng)
    result = jackknife((container(X), y), Ridge(solver="lsqr"))
    assert_shifts(result, refitted_shifts(Ridge(), X, y, scheme("rows", 40)[1]), 1e-9)


def test_scaler_with_weights_of_its_own(rng):
    (X, y), w, model = design("plain", rng), rng.exponential(size=40), MODELS["scaler_ridge"]

    def plain(k):
        both = {"standardscaler__sample_weight": w[k], "ridge__sample_weight": w[k] ** 2}
        return coefficients(make_pipeline(StandardScaler(), Ridge(5.0)).fit(X[k], y[k], **both))

    result = jackknife((X, y), model, standardscaler__sample_weight=w, ridge__sample_weight=w**2)
    expected = np.array([plain(k) for k in scheme("rows", 40)[1]]) - plain(np.arange(40))
    assert_shifts(result, expected, 1e-9)


def test_column_that_a_deletion_makes_constant_behind_a_scaler(rng):
    X, y = design("plain", rng)
    X[:, 0] = 5 * (np.arange(40) == 2)
    model = MODELS["scaler_ridge"]
    assert_shifts(
        jackknife((X, y), model), refitted_shifts(model, X, y, scheme("rows", 40)[1]), 1e-9
    )


class Shrunk(LinearRegression):
    def fit(self, X, y):
        return super().fit(X, y / 2)


@pytest.mark.parametrize(
    ("model", "reason"),
    [
        (Shrunk(), "no fast path for Shrunk"),
        (Ridge(positive=True, tol=1e-10), "positive=True"),
    ],
)
def test_declines_with_a_reason(model, reason, rng):
    X, y = design("plain", rng)
    result = jackknife((X, y), model)
    assert result.method == "refit" and reason in result.method_reason
    expected = refitted_shifts(model, X, y, scheme("rows", 40)[1])
    assert_allclose(result.replicates - result.estimate, expected, atol=1e-12)
    with pytest.raises(ValueError, match=reason):
        jackknife((X, y), model, method="fast")


@pytest.mark.parametrize("deleting", ["rows", "groups"])
def test_block_size_changes_nothing(deleting, rng, monkeypatch):
    data, (options, _) = design("plain", rng), scheme(deleting, 40)
    whole = jackknife(data, Ridge(), **options)
    monkeypatch.setattr("sk_jackknife._base.numerics.BLOCK_CELLS", 7)
    assert_allclose(jackknife(data, Ridge(), **options).covariance, whole.covariance, rtol=1e-12)


@pytest.mark.parametrize("outlier_row", [0, 1])
def test_scaled_ridge_whose_tolerance_comes_from_every_other_row(outlier_row, rng):
    """The outlier is among those rows or not, so they overstate the RMS shift or understate it."""
    n = 2100
    X = rng.standard_t(3, size=(n, 3)) * [1, 30, 0.1] + [0, 100, 0]
    y = X @ [1, 0.02, 5] + rng.normal(size=n)
    X[outlier_row, 0] = 80
    model = make_pipeline(StandardScaler(), Ridge(200))
    options, kept = scheme("rows", n)
    assert_shifts(jackknife((X, y), model, **options), refitted_shifts(model, X, y, kept), 1e-8)
