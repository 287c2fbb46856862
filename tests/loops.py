"""The plain loops that fast paths are compared with. Nothing here uses the package's engines."""

import warnings
from contextlib import contextmanager

import numpy as np
from sklearn.base import clone
from sklearn.pipeline import Pipeline

from sk_jackknife import JackknifeWarning
from sk_jackknife.schemes import Blocks, DeleteD, MovingBlocks

SCHEMES = ["rows", "groups", "blocks", "moving", "subsets"]


def scheme(name, n):
    """Arguments for `jackknife`, and the rows that each replicate keeps."""
    rows = np.arange(n)
    if name == "rows":
        return {}, [np.delete(rows, i) for i in rows]
    if name == "groups":
        groups = np.random.default_rng(n).integers(0, max(4, n // 5), n) ** 2
        return {"groups": groups}, [rows[groups != g] for g in np.unique(groups)]
    if name == "blocks":
        return {"cv": Blocks(4)}, [np.setdiff1d(rows, part) for part in np.array_split(rows, 4)]
    if name == "moving":
        return {"cv": MovingBlocks(3)}, [np.delete(rows, slice(i, i + 3)) for i in range(n - 2)]
    cv = DeleteD(4, n_subsets=25, random_state=0)
    return {"cv": cv}, [kept for kept, _ in cv.split(rows)]


def fit(model, X, y, weights=None):
    model = clone(model)
    key = f"{model.steps[-1][0]}__" if isinstance(model, Pipeline) else ""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # tolerances at the limit of precision upset the solvers
        return model.fit(X, y, **({} if weights is None else {f"{key}sample_weight": weights}))


def coefficients(model):
    model = model[-1] if isinstance(model, Pipeline) else model
    table = np.atleast_2d(model.coef_)
    if model.fit_intercept:
        table = np.column_stack([np.atleast_1d(model.intercept_), table])
    return table.ravel()


def refitted_shifts(model, X, y, kept, weights=None):
    full = coefficients(fit(model, X, y, weights))
    parts = [(X[k], y[k], None if weights is None else weights[k]) for k in kept]
    return np.array([coefficients(fit(model, *part)) for part in parts]) - full


def assert_shifts(result, expected, tolerance):
    """Every shift is within `tolerance` of its parameter's RMS shift, by a fast path."""
    assert result.method == "fast", result.method_reason
    shifts = (result.replicates - result.estimate).reshape(expected.shape)
    scale = np.sqrt((expected**2).mean(axis=0))
    rounding = 1e-14 * np.abs(result.estimate).max()
    assert (np.abs(shifts - expected) / (tolerance * scale + rounding + 1e-300)).max() <= 1


@contextmanager
def quietly():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", JackknifeWarning)
        yield
