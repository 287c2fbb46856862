"""Guards and fallbacks that only unusual models and data reach."""

import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn import linear_model as lm
from sklearn import metrics
from sklearn.base import BaseEstimator, clone
from sklearn.compose import make_column_transformer
from sklearn.decomposition import PCA
from sklearn.feature_extraction.text import CountVectorizer
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.multioutput import MultiOutputClassifier
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.tree import DecisionTreeRegressor

import sk_jackknife as sk
from sk_jackknife import JackknifeWarning, jackknife, plotting, survival
from sk_jackknife.schemes import Groups, Halves, Independent, Survey
from sk_jackknife.statistics import By, FunctionOfMeans, Quantile

from .loops import assert_shifts, quietly, refitted_shifts

X = np.random.default_rng(0).normal(size=(30, 2))
Y, LABELS = X[:, 0] + np.random.default_rng(1).normal(size=30), np.arange(30) % 2
THREE = np.arange(30) % 3


class NeedsY(BaseEstimator):
    def fit(self, X, y):
        return self


def fails_without_row_3(y):
    return np.nan if len(y) == 29 and Y[3] not in y else y.mean()


def named_twice():
    return jackknife(pd.DataFrame(X, columns=["a", "a"]))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: jackknife(X, NeedsY()), "NeedsY needs y"),
        (lambda: jackknife(X.reshape(30, 2, 1), "cov"), "takes 1-D or 2-D data"),
        (lambda: named_twice().apply(len, named=True), "have the same name"),
        (
            lambda: jackknife((X, LABELS), By()).apply(lambda p: p["0"], named=True),
            "stands for several parameters",
        ),
        (
            lambda: jackknife(
                (X, np.column_stack([LABELS, THREE])),
                MultiOutputClassifier(lm.LogisticRegression()),
                parameters=sk.Predictions(X[:2], "predict_proba"),
            ),
            "different numbers of classes",
        ),
        (
            lambda: jackknife(
                (X, Y), Pipeline([("a", PCA()), ("b", lm.Ridge())], transform_input=["v"]), cv=3
            ),
            "transform_input",
        ),
        (
            lambda: jackknife((X, LABELS), lm.LogisticRegressionCV(refit=False), retune=False),
            "is no one fit with one C",
        ),
        (
            lambda: jackknife((Y, np.arange(30) // 29), By()).wald_test(["0", "1"]),
            "are undefined, so they cannot be tested",
        ),
        (lambda: sk.bias_tradeoff(Y, fails_without_row_3, on_error="warn"), "every replicate"),
        (
            lambda: jackknife(
                Y,
                lambda y, sample_weight=1: np.nan if np.ptp(sample_weight) else 0.0,
                method="infinitesimal",
            ),
            "perturbed estimate is not finite",
        ),
    ],
)
@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_refusals(call, message):
    with quietly(), pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize(
    ("module", "call", "message"),
    [
        ("pandas", lambda result: result.to_frame(), "pip install pandas"),
        ("matplotlib", plotting.plot_intervals, "pip install matplotlib"),
    ],
)
def test_a_missing_extra_is_named(module, call, message, monkeypatch):
    result = jackknife(Y)
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match=message):
        call(result)


def test_a_function_that_fails_is_told_how_many_arrays_it_got():
    with pytest.raises(TypeError) as caught:
        jackknife((Y, Y), lambda y: y.mean())
    assert "got 2 paired arrays" in caught.value.__notes__[0]


def test_y_that_a_function_of_any_arguments_does_not_get():
    with pytest.warns(JackknifeWarning, match="y was not passed on"):
        sk.JackknifeEstimator(lambda *samples: samples[0].mean()).fit(Y, Y)


def test_features_of_x_and_y():
    product = FunctionOfMeans(lambda mean: mean, features=lambda x, y: x * y)
    fit = sk.JackknifeEstimator(product).fit(X[:, 0], Y)
    assert_allclose(fit.pseudo_values_[:, 0], X[:, 0] * Y, atol=1e-12)


def test_summary_with_a_null_for_each_parameter():
    assert "its own null value" in str(jackknife(X).summary(p_values=True, null=[0, 1]))


def test_a_parameter_by_its_position():
    assert jackknife(X).most_influential(1, parameter=-1) == np.abs(X - X.mean(0))[:, 1].argmax()


def test_quantiles_of_independent_samples():
    with quietly():
        result = jackknife((Y, X[:9, 0]), Quantile(0.3), cv=Independent())
    expected = [np.quantile(np.delete(X[:9, 0], i), 0.3) for i in range(9)]
    assert result.method == "fast"
    assert_allclose(result.replicates[30:, 1], expected)


def test_median_of_a_subgroup_that_one_of_several_deletions_empties():
    labels = np.arange(30) < 2
    with quietly():
        options = {"cv": sk.schemes.MovingBlocks(3)}
        fast, plain = (
            jackknife((Y, labels), By("median"), method=method, **options)
            for method in ("fast", "refit")
        )
    assert np.isnan(fast.replicates[0, 1])
    assert_allclose(fast.replicates, plain.replicates)


@pytest.mark.parametrize(
    ("metric", "truth", "predicted", "reason"),
    [
        (metrics.accuracy_score, X > 0, X > 0.3, "several labels"),
        (metrics.accuracy_score, np.arange(4200) // 2, np.arange(4200) // 3, "2,000 classes"),
    ],
)
@pytest.mark.filterwarnings("ignore:The number of unique classes")
def test_metrics_that_are_refitted(metric, truth, predicted, reason):
    result = jackknife((truth, predicted), metric, cv=2)
    half = len(truth) // 2
    assert reason in result.method_reason
    assert result.replicates[0] == metric(truth[half:], predicted[half:])


def test_accuracy_in_the_domains_of_a_survey():
    data, design = (THREE > 0, Y > 0, LABELS), Survey(THREE)
    result = jackknife(data, By(metrics.accuracy_score), cv=design)
    expected = jackknife((1.0 * (data[0] == data[1]), LABELS), By("mean"), cv=design)
    assert_allclose(result.standard_error, expected.standard_error)
    refitted = jackknife(data, By(metrics.accuracy_score), cv=design, method="refit")
    assert result.method == "fast"
    assert_allclose(result.replicates, refitted.replicates)


def test_function_of_summed_blocks():
    blocks = Groups(weighted=True, sizes=THREE + 1)
    result = jackknife(Y, lambda y: y.mean(), cv=blocks)
    assert_allclose(result.standard_error, jackknife(Y, cv=blocks).standard_error)


def test_halves_that_lack_a_rare_column_of_a_sparse_matrix():
    design = np.column_stack([X, np.arange(30) == 0])
    with pytest.warns(JackknifeWarning, match="errors of 'x2' are NaN"):
        result = jackknife((sparse.csr_matrix(design), Y), lm.Ridge(), cv=Halves(random_state=0))
    assert np.isfinite(result.standard_error[:3]).all()


def test_entry_of_a_function_that_some_halves_lack():
    def means(y):
        top = y[y > np.sort(Y)[-4]]
        return {"all": y.mean(), "top": top.mean() if len(top) else np.nan}

    with pytest.warns(JackknifeWarning, match="'top' come from the halves that have them"):
        result = jackknife(Y, means, cv=Halves(random_state=0), on_error="warn")
    assert np.isfinite(result.standard_error).all()


def test_halves_of_a_rough_model_that_cannot_be_fitted():
    class NeedsRows(DecisionTreeRegressor):
        def fit(self, X, y):
            if len(X) < 20:
                raise ValueError("too few rows")
            return super().fit(X, y)

    with pytest.raises(ValueError, match="half of the rows.*too few rows"):
        jackknife((X, Y), NeedsRows(), cv="auto")


def test_one_text_column_handed_to_a_vectoriser():
    table = pd.DataFrame({"text": np.where(LABELS, "red fox", "old fox"), "x": X[:, 0]})
    model = make_pipeline(make_column_transformer((CountVectorizer(), "text")), lm.Ridge())
    result = jackknife((table, Y), model, cv=3)
    assert_allclose(result.replicates[0, 1:], clone(model).fit(table[10:], Y[10:])[-1].coef_)


def test_influence_through_a_search_of_one_candidate():
    search = GridSearchCV(lm.Ridge(), {"alpha": [1.0]}, cv=KFold(2))
    found, expected = (jackknife((X, Y), m, method="infinitesimal") for m in (search, lm.Ridge()))
    assert_allclose(found.standard_error, expected.standard_error, rtol=1e-4)


def test_tweedie_with_its_link_named():
    named, chosen = (lm.TweedieRegressor(power=1, link=link) for link in ("log", "auto"))
    results = [jackknife((X, np.exp(Y)), model, method="fast") for model in (named, chosen)]
    assert_allclose(results[0].replicates, results[1].replicates)
    converged = clone(named).set_params(solver="newton-cholesky", tol=1e-12)
    kept = ~np.eye(len(X), dtype=bool)
    assert_shifts(results[0], refitted_shifts(converged, X, np.exp(Y), kept), 1e-6)


def test_a_few_histories_that_go_on_after_a_final_state():
    history = [[0, 1 + i, 2] for i in range(12)] + [[1, 3, 0], [0, 5, 1], [5, 20, 0]]
    subjects, statistic = [*range(12), 0, 12, 12], survival.StateProbability(6, 1)
    with pytest.warns(JackknifeWarning, match="comes after state 2, where nearly every"):
        jackknife(history, statistic, subjects=subjects)
    del history[12], subjects[12]
    assert jackknife(history, statistic, subjects=subjects).estimate == pytest.approx(1 / 13)


def test_slow_censoring_curves_are_announced(monkeypatch, rng):
    censoring = pytest.importorskip("sksurv.linear_model").CoxPHSurvivalAnalysis()
    times = rng.exponential(9, size=(2, 400))
    y = np.column_stack([times.min(axis=0), times[0] < times[1]])
    model = survival.PseudoValueGLM(survival.KaplanMeier(4), censoring=censoring, augmented=True)
    monkeypatch.setattr("sk_jackknife.survival._regression.censoring.LONG_RUN_SECONDS", 1e-3)
    with pytest.warns(JackknifeWarning, match="400 curves will take.*round the times"):
        model.fit(rng.normal(size=(400, 1)), y)
    assert np.isfinite(model.fit(rng.normal(size=(400, 1)), np.ceil(y)).coef_).all()


def test_influence_plot_of_one_parameter_keeps_its_sign():
    pyplot = pytest.importorskip("matplotlib.pyplot")
    ax = plotting.plot_influence(jackknife(Y))
    pyplot.close(ax.figure)
    assert ax.get_ylabel().startswith("move of mean") and ax.lines[0].get_ydata().min() < 0


def test_weights_in_a_table_of_one_column_but_not_of_two():
    weights = pd.DataFrame({"w": THREE + 1.0, "v": 1.0})
    expected = np.average(Y, weights=weights["w"])
    assert jackknife(Y, sample_weight=weights[["w"]]).estimate == pytest.approx(expected)
    with pytest.raises(ValueError, match="one number for each of the 30 rows"):
        jackknife(Y, sample_weight=weights.to_records(index=False))
