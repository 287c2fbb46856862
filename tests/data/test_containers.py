import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LinearRegression, Ridge
from sklearn.pipeline import make_pipeline

from sk_jackknife import JackknifeEstimator, JackknifePlusRegressor, PseudoValueRegressor, jackknife

X = np.random.default_rng(0).integers(0, 120, size=(12, 2))
Y = np.random.default_rng(1).integers(0, 120, size=12)
FRAME = pd.DataFrame(X, columns=["a", "b"])

FORMS = {
    "list": (X.tolist(), Y.tolist()),
    **{t: (X.astype(t), Y.astype(t)) for t in ("int8", "uint8", "float16", "float32", "object")},
    "fortran": (np.asfortranarray(X), Y),
    "masked": (np.ma.masked_array(X), np.ma.masked_array(Y)),
    "pandas": (FRAME.set_axis(list("zzyxwvutsrqp")), pd.Series(Y, index=list("zzyxwvutsrqp"))),
    "nullable": (FRAME.astype({"a": "Int8", "b": "Float32"}), pd.Series(Y, dtype="Int64")),
    "polars": (pl.DataFrame(X, schema=["a", "b"]).cast({"a": pl.Float32}), pl.Series(Y)),
}


@pytest.mark.parametrize("method", ["auto", "refit"])
@pytest.mark.parametrize("wrapped", ["kurtosis", "corr", np.mean, Ridge()])
@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_numbers(form, wrapped, method):
    expected = JackknifeEstimator(wrapped).fit(X * 1.0, Y * 1.0)
    fitted = JackknifeEstimator(wrapped, method=method).fit(*FORMS[form])
    assert_allclose(fitted.replicates_, expected.replicates_, rtol=1e-11)
    if form in ("pandas", "nullable", "polars") and wrapped == "kurtosis":
        assert list(fitted.parameter_names_) == list(fitted.feature_names_in_) == ["a", "b"]


@pytest.mark.parametrize("form", ["int8", "float16", "pandas", "nullable", "polars"])
def test_function_gets_its_own_container_with_wide_numbers(form):
    data = FORMS[form][0]

    def squares(table):
        assert type(table) is type(data)
        column = table[:, 0] if isinstance(table, np.ndarray) else table["a"]
        return (column * column).mean()

    assert_allclose(jackknife(data, squares).pseudo_values, X[:, 0] ** 2, atol=1e-9)


def gaps():
    values = X.astype(float)
    values[[3, 7], 1] = np.nan
    return {
        "array": (values, "column 'x1', first at row 3"),
        "masked": (np.ma.masked_array(X, np.isnan(values)), "column 'x1', first at row 3"),
        "nullable": (
            pd.DataFrame(values, columns=["a", "b"], index=list("nopqrstuvwxy")).astype("Int64"),
            "column 'b', first at row 'q'",
        ),
        "polars": (
            pl.DataFrame(values, schema=["a", "b"]).fill_nan(None),
            "column 'b', first at row 3",
        ),
        "none": (np.where(np.isnan(values), None, values).tolist(), "column 'x1', first at row 3"),
    }


@pytest.mark.parametrize(
    "wrapped", ["mean", "max", LinearRegression(), lambda t: np.asarray(t, float).sum()]
)
@pytest.mark.parametrize("form", gaps())
def test_missing_values_are_located(form, wrapped):
    data, where = gaps()[form]
    with pytest.raises(ValueError, match=where):
        JackknifeEstimator(wrapped).fit(data, Y)


def test_missing_values_reach_what_handles_them():
    values, masked = gaps()["array"][0], gaps()["masked"][0]
    expected = [np.nanmean(np.delete(values, i, 0)) for i in range(12)]
    assert_allclose(jackknife(values, np.nanmean).replicates, expected)
    assert_allclose(jackknife(masked, np.ma.mean).replicates, expected)
    imputing = make_pipeline(SimpleImputer(), Ridge())
    assert_allclose(jackknife((masked, Y), imputing).bias, jackknife((values, Y), imputing).bias)


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        ((X, np.where(Y[2] == Y, np.nan, Y)), {"statistic": Ridge()}, r"\(y\).*row 2"),
        ([1, np.inf, 2], {}, "infinite value.*row 1"),
        (FRAME.assign(town="Oslo"), {}, "'town' is not numeric"),
        (["1,5", "2"], {}, "not numeric"),
        ([[1, 2], [3]], {}, "same length"),
        ((X, Y[:5]), {}, "same number of rows"),
        ([1], {}, "at least 2 rows"),
        ([], {}, "at least 2 rows"),
        (5, {}, "one entry per row"),
        (Y, {"sample_weight": [1, 2]}, "each of the 12 rows"),
        ([1, 2], {"sample_weight": [1, -2]}, "row 1 has -2"),
        ([1, 2], {"sample_weight": [0, 2]}, "row 1: no row with a positive weight"),
        (Y, {"statistic": lambda y: np.nan}, "undefined"),
        (X, {"statistic": Ridge()}, r"as a tuple, \(X, y\)"),
        (Y, {"groups": X}, "nested, so pass the outermost"),
        (Y, {"method": "quick"}, "method must be one of"),
    ],
)
def test_bad_input(data, options, message):
    with pytest.raises(ValueError, match=message):
        jackknife(data, **options)


@pytest.mark.parametrize("form", ["pandas", "polars"])
def test_columns_in_another_order_are_refused(form):
    table, y = FORMS[form]
    for method in (
        JackknifeEstimator().fit(table).transform,
        JackknifeEstimator(Ridge()).fit(table, y).predict,
        JackknifePlusRegressor().fit(table, y).predict,
        JackknifePlusRegressor().fit(table, y).predict_interval,
        PseudoValueRegressor("mean").fit(table, y).predict,
    ):
        with pytest.raises(ValueError, match="feature names should match"):
            method(table[["b", "a"]])


def test_unusable_column_names_are_refused_before_any_fit():
    calls = []
    with pytest.raises(TypeError, match="string names"):
        JackknifeEstimator(calls.append).fit(FRAME.set_axis(["a", 1], axis=1))
    assert not calls


def test_names_of_an_earlier_fit_are_forgotten():
    assert not hasattr(JackknifeEstimator().fit(FRAME).fit(X), "feature_names_in_")
