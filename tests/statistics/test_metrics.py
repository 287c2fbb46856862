"""scikit-learn's metrics, against plain calls of the same functions."""

import warnings
from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn import metrics as m

from sk_jackknife import JackknifeEstimator, JackknifeWarning, jackknife
from sk_jackknife.schemes import Survey, TwoWay

from ..loops import SCHEMES, quietly, scheme

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.UndefinedMetricWarning")
N = 36
CASES = [
    (m.roc_auc_score, "text scores"),
    (m.average_precision_score, "scores"),
    (partial(m.average_precision_score, pos_label="no"), "text scores"),
    (m.accuracy_score, "three"),
    (m.balanced_accuracy_score, "two"),
    (partial(m.balanced_accuracy_score, adjusted=True), "three"),
    (m.precision_score, "two"),
    (partial(m.precision_score, average="macro", zero_division=np.nan), "one never predicted"),
    (partial(m.precision_score, average="weighted", zero_division=1), "one never predicted"),
    (partial(m.recall_score, pos_label=0), "two"),
    (partial(m.recall_score, average=None, labels=["c", "a"]), "three"),
    (partial(m.f1_score, average="micro", labels=["c", "a"]), "three"),
    (partial(m.f1_score, average="macro"), "one never predicted"),
    (partial(m.fbeta_score, beta=2, average="weighted"), "three"),
    (m.matthews_corrcoef, "three"),
    (m.cohen_kappa_score, "two"),
    (partial(m.cohen_kappa_score, weights="quadratic"), "three"),
    (m.log_loss, "text scores"),
    (m.log_loss, "probabilities"),
    (m.brier_score_loss, "scores"),
    (partial(m.brier_score_loss, pos_label="no"), "text scores"),
    (m.mean_squared_error, "numbers"),
    (m.root_mean_squared_error, "outputs"),
    (partial(m.mean_absolute_error, multioutput="raw_values"), "outputs"),
    (m.r2_score, "numbers"),
    (m.r2_score, "outputs"),
]


def draw(kind, rng, n=N):
    truth, noise = rng.permutation(n) % 3, rng.normal(size=n)
    guess = np.where(noise > 0.3, rng.integers(0, 3, n), truth)
    scores, names = np.clip(truth / 4 + noise / 4 + 0.2, 0, 1).round(1), np.array(list("abc"))
    return {
        "scores": (truth > 1, scores),
        "text scores": (np.where(truth > 1, "yes", "no"), scores),
        "two": (truth % 2, guess % 2 * 1.0),
        "three": (names[truth], names[guess].astype(object)),
        "one never predicted": (truth, np.minimum(guess, 1)),
        "probabilities": (names[truth], rng.dirichlet([1, 1, 1], n)),
        "numbers": (1e4 + truth + scores, 1e4 + truth + noise),
        "outputs": (np.column_stack([truth, noise]), np.column_stack([scores, noise / 2])),
    }[kind]


def ranks_only(metric):
    return getattr(metric, "func", metric) is m.average_precision_score


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize(("metric", "kind"), CASES)
def test_against_plain_calls(metric, kind, weighted, rng):
    (a, b), w = draw(kind, rng), rng.exponential(size=N) * (np.arange(N) != 3) if weighted else None
    for name in SCHEMES[: 1 if ranks_only(metric) else None]:
        options, kept = scheme(name, N)
        result = jackknife((a, b), metric, sample_weight=w, method="fast", **options)
        expected = [metric(a[k], b[k], sample_weight=w[k] if weighted else None) for k in kept]
        assert_allclose(result.replicates, expected, rtol=1e-10, atol=1e-13)
        assert "recomputed" not in result.method_reason


@pytest.mark.parametrize(("metric", "kind"), CASES)
def test_new_rows_derivatives_and_designs(metric, kind, rng):
    a, b = draw(kind, rng)
    ours = JackknifeEstimator(metric, method="fast").fit(a[:33], b[:33])
    added = [np.ravel(metric(a[np.r_[:33, i]], b[np.r_[:33, i]])) for i in range(33, N)]
    seen = np.array(
        [
            any(np.all(a[i] == a[k]) and np.all(b[i] == b[k]) for k in range(33))
            for i in range(33, N)
        ]
    )
    assert_allclose(
        ours.transform(a[33:], b[33:])[~seen],
        (34 * np.array(added) - 33 * ours.estimate_)[~seen],
        atol=1e-9,
    )
    influence = jackknife((a, b), metric, method="infinitesimal").influence
    higher, lower = (
        metric(a, b, sample_weight=1 + step * (np.arange(N) == 5)) for step in (1e-4, -1e-4)
    )
    assert_allclose(influence[5], N * (higher - lower) / 2e-4, rtol=1e-5, atol=1e-8)
    for options in (
        {"cv": Survey(np.arange(N) % 2, np.arange(N) // 6)},
        {"cv": TwoWay(), "groups": np.divmod(np.arange(N), 12)},
    ):
        with quietly():
            fast, refit = (
                jackknife((a, b), metric, method=how, **options) for how in ("auto", "refit")
            )
        assert_allclose(fast.replicates, refit.replicates, rtol=1e-10, atol=1e-13)
        assert fast.method == "fast" or "scores" in kind


def test_published_auc():
    result = jackknife(
        ([0, 0, 1, 0, 1, 1], [0.1, 0.4, 0.35, 0.4, 0.4, 0.9]), m.roc_auc_score, method="fast"
    )
    assert_allclose(
        [result.estimate, *result.replicates], [2 / 3, 1 / 2, 3 / 4, 5 / 6, 3 / 4, 2 / 3, 1 / 2]
    )


@pytest.mark.parametrize("top", [0, 1])
def test_weighted_average_precision_where_the_series_takes_over(top, rng):
    y, scores, w = rng.random(3000) < 0.3, rng.normal(size=3000), rng.lognormal(0, 1.5, 3000)
    y[scores.argmax()] = top
    result = jackknife((y, scores), m.average_precision_score, sample_weight=w, method="fast")
    rows = [*np.argsort(-scores)[[0, 1, 50, 1500, -1]], w.argmax()]
    expected = [
        m.average_precision_score(y, scores, sample_weight=w * (np.arange(3000) != i)) for i in rows
    ]
    assert_allclose(result.replicates[rows], expected, rtol=1e-13)
    assert "recomputed" not in result.method_reason


@pytest.mark.parametrize(
    "metric",
    [m.roc_auc_score, m.log_loss, m.f1_score, m.balanced_accuracy_score, m.matthews_corrcoef],
)
def test_the_last_of_a_class_is_reported_as_a_refit_reports_it(metric):
    data = pd.Series([0, 0, 0, 1, 0, 0], index=list("uvwxyz")), [0, 1, 0, 1, 0, 1]
    outcomes = []
    for method in ("fast", "refit"):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            outcomes.append(jackknife(data, metric, method=method, on_error="warn"))
    assert_allclose(*(outcome.replicates for outcome in outcomes))
    assert (
        list(outcomes[0].failed)
        == list(outcomes[1].failed)
        == ["x"][: "los" in metric.__name__ or "auc" in metric.__name__]
    )


@pytest.mark.parametrize(
    ("metric", "kind", "reason"),
    [
        (partial(m.roc_auc_score, max_fpr=0.5), "scores", "max_fpr"),
        (partial(m.roc_auc_score, multi_class="ovr"), "probabilities", "two classes"),
        (partial(m.accuracy_score, normalize=False), "two", "normalize"),
        (partial(m.cohen_kappa_score, labels=["a", "b"]), "three", "labels"),
        (partial(m.r2_score, multioutput="variance_weighted"), "outputs", "multioutput"),
    ],
)
def test_other_arguments_decline(metric, kind, reason, rng):
    with pytest.raises(ValueError, match=f"not possible.*{reason}"):
        jackknife(draw(kind, rng), metric, method="fast")


def test_log_loss_clips_as_its_dtype_does(rng):
    y, scores = draw("scores", rng)
    scores = np.where(np.arange(N) < 2, ~y, scores).astype(np.float32)
    expected = [m.log_loss(np.delete(y, i), np.delete(scores, i)) for i in range(N)]
    assert_allclose(
        jackknife((y, scores), m.log_loss, method="fast").replicates, expected, rtol=1e-5
    )


def test_a_perfect_score_has_no_error_bar():
    with pytest.warns(JackknifeWarning, match="is 0 although the data vary"):
        jackknife(([0, 1] * 10, [0, 1] * 10), m.accuracy_score)
