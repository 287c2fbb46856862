"""Whether cv="auto" gives errors of the right size, for models that have no fast path.

    python examples/benchmarks/any_model_coverage.py [simulations]

The truth is the estimator's own mean and standard deviation, from five times as many plain fits.
"""

import sys
import warnings
from collections import Counter
from functools import partial

import numpy as np
from joblib import Parallel, delayed
from sklearn import ensemble, linear_model
from sklearn.base import clone
from sklearn.cross_decomposition import PLSRegression
from sklearn.feature_selection import SelectKBest, f_regression
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.svm import SVR, LinearSVC
from sklearn.tree import DecisionTreeRegressor

from sk_jackknife import Predictions, jackknife

AT_FIVE_ROWS = Predictions(np.random.default_rng(0).normal(0, 0.7, size=(5, 6)))


def table(rng, n, classes=False):
    X = rng.normal(size=(n, 6))
    y = X @ [1, 0.6, 0.3, 0.15, 0, 0] + rng.normal(size=n)
    return X, y > 0 if classes else y


def of_model(rng, model, wanted, n=200, classes=False):
    """(the parameters on a new sample, a function that jackknifes them)."""
    data = table(rng, n, classes)
    if "random_state" in model.get_params():
        model = clone(model).set_params(random_state=int(rng.integers(2**31)))
    fit = clone(model).fit(*data)
    if isinstance(wanted, Predictions):
        return wanted(fit), partial(jackknife, data, model, parameters=wanted)
    slopes = np.ravel(
        fit[0].inverse_transform([fit[1].coef_]) if hasattr(fit, "steps") else fit.coef_
    )
    return slopes[:2], partial(jackknife, data, model, parameters=wanted)


def clustered_median(rng):
    groups = np.repeat(np.arange(60), 5)
    x = rng.normal(size=60)[groups] + rng.normal(size=300)
    return np.median(x, keepdims=True), partial(jackknife, x, "median", groups=groups)


SLOPES = ["x0", "x1"]
SELECTION = make_pipeline(SelectKBest(f_regression, k=3), linear_model.LinearRegression())
SETTINGS = {
    "a tree's predictions": (of_model, DecisionTreeRegressor(max_depth=4), AT_FIVE_ROWS),
    "a forest's, 30 trees": (of_model, ensemble.RandomForestRegressor(30), AT_FIVE_ROWS),
    "boosting's, 40 trees": (
        of_model,
        ensemble.GradientBoostingRegressor(n_estimators=40),
        AT_FIVE_ROWS,
    ),
    "10 nearest neighbours'": (of_model, KNeighborsRegressor(10), AT_FIVE_ROWS),
    "SVR's": (of_model, SVR(), AT_FIVE_ROWS),
    "slopes of SGD": (of_model, linear_model.SGDRegressor(), SLOPES),
    "of a tuned lasso": (of_model, linear_model.LassoCV(cv=3), SLOPES),
    "of selection, then least squares": (of_model, SELECTION, SLOPES),
    "of PLS": (of_model, PLSRegression(2), SLOPES),
    "of Huber's regression": (of_model, linear_model.HuberRegressor(), SLOPES),
    "of LinearSVC, n = 60": (of_model, LinearSVC(), SLOPES, 60, True),
    "a median, 60 clusters of 5": (clustered_median,),
    "5 nearest neighbours' predictions": (of_model, KNeighborsRegressor(), AT_FIVE_ROWS),
}


def row(name, simulations):
    (draw, *arguments), rng = SETTINGS[name], np.random.default_rng(list(SETTINGS).index(name))
    results = []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        while len(results) < simulations:
            try:
                results.append(draw(rng, *arguments)[1](cv="auto", random_state=len(results)))
            except ValueError as error:  # the full sample did not select a column that is wanted
                if "is not found" not in str(error):
                    raise
        estimates = np.array([draw(rng, *arguments)[0] for _ in range(5 * simulations)])
    ratio = np.median([np.ravel(r.standard_error) / estimates.std(axis=0) for r in results])
    mean, intervals = estimates.mean(axis=0), (r.confidence_interval() for r in results)
    coverage = np.mean([(low <= mean) & (mean <= high) for low, high in intervals])
    halves = Counter("half-samples" in r.method_reason for r in results)[True] / simulations
    return f"| {name} | {100 * halves:.0f} | {ratio:.2f} | {100 * coverage:.1f} |"


def main(simulations, n_jobs=None):
    print("| quantity | halves chosen, % | error over true SD | coverage, % |\n|---|---|---|---|")
    rows = (delayed(row)(name, simulations) for name in SETTINGS)
    for line in Parallel(n_jobs, return_as="generator")(rows):
        print(line, flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 200, n_jobs=-1)
