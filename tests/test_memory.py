"""A fit frees its work arrays at once, so that a loop of fits needs the memory of one."""

import gc
import tracemalloc

import numpy as np
import pytest
from sklearn import linear_model as lm
from sklearn.impute import SimpleImputer
from sklearn.metrics import roc_auc_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import MinMaxScaler, OneHotEncoder, StandardScaler

from sk_jackknife import JackknifePlusRegressor, Predictions, PseudoValueGLM, jackknife
from sk_jackknife.schemes import Survey, TwoWay
from sk_jackknife.survival import KaplanMeier

N = 20_000
# In SciPy 1.10, lbfgs leaves cycles of its own.
NEWTON = {"solver": "newton-cholesky"}
rng = np.random.default_rng(0)
X = rng.normal(size=(N, 3))
y = X[:, 0] + rng.normal(size=N)
label, groups = y > 0, np.arange(N) % 40
outcome = np.column_stack([np.exp(y), X[:, 1] > -1])
gappy = np.where(rng.random(X.shape) < 0.05, np.nan, X)


def fast(data, *steps, **options):
    wrapped = make_pipeline(*steps) if len(steps) > 1 else steps[0]
    return lambda: jackknife(data, wrapped, method="fast", **options).confidence_interval()


JOBS = {
    "variance": fast(X, "var"),
    "survey": fast(X, "mean", cv=Survey(groups)),
    "auc": fast((label, X[:, 0]), roc_auc_score),
    "least squares": fast((X, y), lm.LinearRegression(), inference="adjusted"),
    "two-way": fast((X, y), lm.LinearRegression(), cv=TwoWay(), groups=(groups, np.arange(N) % 7)),
    "one-hot": fast((groups[:, None], y), OneHotEncoder(), lm.Ridge()),
    "imputed ridge": fast((gappy, y), SimpleImputer(), StandardScaler(), lm.Ridge()),
    "lasso": fast((X, y), StandardScaler(), lm.Lasso(0.05)),
    "logistic": fast((X, label), MinMaxScaler(), lm.LogisticRegression(**NEWTON)),
    "logistic by group": fast((X, label), lm.LogisticRegression(**NEWTON), groups=groups),
    "balanced": fast((X, label), lm.LogisticRegression(class_weight="balanced", **NEWTON)),
    "three classes": fast((X, np.digitize(y, [-1, 1])), lm.LogisticRegression(**NEWTON)),
    "poisson": fast((X, np.round(np.abs(y))), lm.PoissonRegressor(**NEWTON)),
    "fixed effects": fast(
        (np.column_stack([X, np.eye(40)[groups, 1:]]), y),
        lm.LinearRegression(),
        groups=groups,
        parameters=["x0"],
    ),
    "predictions": fast((X, y), lm.Ridge(), parameters=Predictions(X[:5])),
    "refits": lambda: jackknife((X, y), lm.BayesianRidge(), cv=10),
    "jackknife+": lambda: JackknifePlusRegressor(lm.Ridge()).fit(X, y).predict_interval(X[:5]),
    "survival": lambda: PseudoValueGLM(KaplanMeier([1, 2])).fit(X, outcome),
}


@pytest.mark.parametrize("name", JOBS)
def test_no_array_waits_for_the_garbage_collector(name):
    JOBS[name]()  # imports and caches are paid for once
    gc.disable()
    tracemalloc.start()
    try:
        JOBS[name]()
        held = tracemalloc.get_traced_memory()[0]
    finally:
        tracemalloc.stop()
        gc.enable()
    assert held < y.nbytes / 2
