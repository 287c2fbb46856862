"""Random Pipelines over the steps' documented options, on tied data with rare categories.

Whether the path is taken or declined, the replicates are those of a plain loop.
"""

import warnings

import numpy as np
import pandas as pd
import pytest
from sklearn import linear_model as lm
from sklearn import preprocessing as pre
from sklearn.base import clone
from sklearn.compose import ColumnTransformer
from sklearn.impute import SimpleImputer
from sklearn.pipeline import Pipeline, make_pipeline, make_union

from sk_jackknife import Predictions, jackknife
from sk_jackknife.schemes import Survey

from .test_steps import EXACT, NEWTON

N = 30
BOTH = [True, False]
SCALERS = {
    pre.StandardScaler: {"with_mean": BOTH, "with_std": BOTH, "copy": BOTH},
    pre.MinMaxScaler: {"feature_range": [(0, 1), (-1, 2)], "clip": BOTH, "copy": BOTH},
    pre.MaxAbsScaler: {"copy": BOTH},
    pre.RobustScaler: {
        "with_centering": BOTH,
        "with_scaling": BOTH,
        "quantile_range": [(25, 75), (5, 60)],
        "unit_variance": BOTH,
    },
}
IMPUTERS = {
    SimpleImputer: {
        "strategy": ["mean", "median", "most_frequent", "constant"],
        "add_indicator": BOTH,
        "keep_empty_features": BOTH,
    }
}
OTHERS = {
    pre.Binarizer: {"threshold": [0, 0.1, 0.5]},
    pre.Normalizer: {"norm": ["l1", "l2", "max"]},
    pre.PolynomialFeatures: {"interaction_only": BOTH, "include_bias": BOTH},
    pre.FunctionTransformer: {"func": [np.arcsinh, np.floor], "feature_names_out": ["one-to-one"]},
    pre.SplineTransformer: {
        "n_knots": [3],
        "degree": [0, 1, 2],
        "extrapolation": ["constant", "continue"],
        "include_bias": BOTH,
    },
}
ENCODERS = {
    pre.OneHotEncoder: {
        "drop": [None, "first", "if_binary"],
        "min_frequency": [None, None, 2, 0.1],
        "max_categories": [None, None, 3],
        "handle_unknown": ["ignore"],
        "sparse_output": [False],
    }
}
MODELS = {
    lm.Ridge: {"fit_intercept": BOTH},
    lm.ElasticNet: {"alpha": [0.05], "positive": BOTH, **{k: [v] for k, v in EXACT.items()}},
    lm.PoissonRegressor: {"alpha": [0.1], **{k: [v] for k, v in NEWTON.items()}},
}


def job(rng):
    def pick(kinds, chance=1.0):
        kind = list(kinds)[rng.integers(len(kinds))]
        settings = {name: values[rng.integers(len(values))] for name, values in kinds[kind].items()}
        return [kind(**settings)] if rng.random() < chance else []

    X = pd.DataFrame(rng.integers(-2, 6, size=(N, 3)) / 10, columns=list("abc"))
    X["b"] = (rng.random(N) < 0.27) * 1.0
    y = rng.poisson(np.exp(X.a + X.b))
    X.loc[rng.permutation(N)[: rng.integers(1, 6)], "c"] = np.nan
    X["kind"] = pd.Series(rng.permutation([*"p" * 15, *"q" * 9, *"rrrsst"]), dtype=object)
    complete = make_pipeline(*pick(SCALERS, 0.7), *pick(OTHERS, 0.3), *pick(SCALERS))
    if rng.random() < 0.2:
        complete = make_union(*pick(SCALERS), complete)
    gappy = make_pipeline(*pick(IMPUTERS), *pick(OTHERS, 0.5), *pick(SCALERS, 0.5))
    branches = [("x", complete, ["a", "b"]), ("y", gappy, ["c"]), ("z", *pick(ENCODERS), ["kind"])]
    middle = pick(SCALERS, 0.5) or ["passthrough"]
    steps = [ColumnTransformer(branches), *middle, *pick(MODELS)]
    return Pipeline(list(zip(["columns", "middle", "model"], steps, strict=True))), X, y


def replicate_factors(kind):
    rows = np.arange(N)
    if kind == "survey":
        factors = [(rows % 9 != c) * np.where(rows % 3 == c % 3, 1.5, 1) for c in range(9)]
        return {"cv": Survey(rows % 3, rows % 9)}, [factors[c] for c in [0, 3, 6, 1, 4, 7, 2, 5, 8]]
    labels = rows if kind == "rows" else rows % 11
    options = {} if kind == "rows" else {"groups": labels}
    return options, [1.0 * (labels != label) for label in np.unique(labels)]


def compare(seed):
    """Assert that the jackknife equals the loop, and return its method."""
    rng = np.random.default_rng(seed)
    (model, X, y), (options, factors) = (
        job(rng),
        replicate_factors(["rows", "groups", "survey"][seed % 3]),
    )
    weighed = ["middle", "model"] if isinstance(model["middle"], pre.StandardScaler) else ["model"]
    weights = {f"{s}__sample_weight": rng.uniform(0.5, 2, N) for s in weighed if rng.random() < 0.5}
    wanted = Predictions(X[:4]) if seed % 4 == 0 else "auto"

    def read(own):
        kept = own > 0
        given = {"model__sample_weight": np.ones(N)} | weights
        fit = clone(model).fit(X[kept], y[kept], **{k: (w * own)[kept] for k, w in given.items()})
        if wanted != "auto":
            return pd.Series(wanted(fit))
        return pd.Series(fit[-1].coef_, fit[:-1].get_feature_names_out())

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        full = read(np.ones(N))
        expected = np.array([read(own).reindex(full.index, fill_value=0) for own in factors])
        result = jackknife((X, y), model, parameters=wanted, **options, **weights)
    found = result.replicates[:, -len(full) :]
    # Only the encoder's columns can lose their meaning.
    undefined = np.isnan(found)
    assert all(str(name).startswith("z__") for name in full.index[undefined.any(axis=0)])
    assert np.abs(found - expected)[~undefined].max() < 1e-6, result.method_reason
    return result.method


@pytest.mark.parametrize("first", range(0, 48, 8))
def test_equals_a_plain_loop(first):
    assert [compare(seed) for seed in range(first, first + 8)].count("fast") >= 2
