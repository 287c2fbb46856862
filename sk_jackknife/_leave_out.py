"""Each row's prediction by the model that never saw it."""

from typing import Any

import numpy as np
from scipy import special
from sklearn.base import is_classifier
from sklearn.compose import TransformedTargetRegressor

from ._base.errors import check_choice, listing, shown, warn
from ._base.numerics import Array, all_finite
from ._data import containers
from ._data.labels import encode
from ._data.sample import Sample
from ._linear.pipeline.columns import Asked
from ._linear.predictions import held_out_predictors, inverse_link
from ._linear.solvers.entries import fast_entry
from ._models.composites import is_model, unwrap
from ._models.fitting import Fitter, for_model, seeded, with_splits
from ._models.outputs import RESPONSE_METHODS
from ._refit.loop import Execution, raise_first
from ._run.engine import attempt_fast
from ._run.held_out import HeldOutFit
from .schemes._planning import is_auto, plan


def leave_out_predict(
    model: Any,
    X: Any,
    y: Any,
    *,
    groups: Any = None,
    cv: Any = None,
    method: str = "predict",
    n_jobs: int | None = None,
    verbose: int = 0,
    random_state: Any = None,
    params: dict[str, Any] | None = None,
    **fit_params: Any,
) -> Any:
    """What `cross_val_predict` gives with LeaveOneOut or LeaveOneGroupOut, from one fit.

    A model or Pipeline with a fast path gives the predictions of refitting to convergence. Any
    other is refitted for each row or group.

    Parameters
    ----------
    model : regressor or classifier
        It is cloned.
    X, y : array, sparse matrix or table
    groups : array-like, optional
        A label for each row. Each group is then left out whole.
    cv : int, scheme or splitter, optional
        Other parts to leave out, which must hold each row once. An int is that many consecutive
        blocks, and is not stratified.
    method : {"predict", "predict_proba", "decision_function"}, default="predict"
    n_jobs, verbose, random_state
        As for `JackknifeEstimator`.
    params : dict, optional
        Arguments of `fit`, such as `sample_weight`. They may also be given as keywords.

    Returns
    -------
    ndarray of shape (n,) or (n, outputs)
        Or a list with an array for each output, where the model's method gives one.

    Examples
    --------
    >>> from sklearn.linear_model import LinearRegression
    >>> print(leave_out_predict(LinearRegression(), [[0], [1], [2], [3]], [1, 2, 5, 7]).round(2))
    [-0.33  3.    4.71  6.67]
    """
    check_choice("method", method, RESPONSE_METHODS)
    if not (is_model(model) and hasattr(model, method)):
        raise ValueError(f"model must be an estimator with a {method} method; got {shown(model)}.")
    sample = Sample.build((X, y), (params or {}) | fit_params)
    deletions = None if is_auto(cv) else plan(cv, sample, groups, random_state)
    if deletions is None or not deletions.is_partition:
        raise ValueError(
            "leave_out_predict needs each row left out exactly once, which this cv does not "
            "promise. Leave cv out, or use KFold."
        )
    fitter = Fitter(seeded(model, random_state))
    sample = for_model(model, with_splits(model, sample, groups))
    how = Execution(n_jobs, verbose, offers_on_error=False, offers_auto=False)
    job = HeldOutFit(fitter, sample, deletions, how, method)
    if not isinstance(fast := attempt_fast("auto", lambda: _from_one_fit(job)), str):
        return fast
    rows, values = _refitted(job, np.arange(deletions.count))
    order = np.argsort(rows)
    return [own[order] for own in values] if isinstance(values, list) else values[order]


def _from_one_fit(job: HeldOutFit) -> Array:
    if not isinstance(last := unwrap(job.fitter.template)[1], TransformedTargetRegressor):
        fast_entry(last)  # spares a model that has none the fit to all the rows
    model = job.fitter.fit_full(job.sample)
    final, (bound, pipeline, solution) = unwrap(model)[1], job.solved(model, Asked.DELETED_ROWS)
    raise_first(solution.failures, job.deletions, job.how)
    with np.errstate(all="ignore"):
        eta = held_out_predictors(pipeline, solution)
        is_unsolved = None if all_finite(eta) else ~np.isfinite(eta).all(axis=1)
        if is_classifier(final):
            values = _of_classifier(eta, final.classes_, job.method)
        else:
            values = inverse_link(bound, pipeline).response(eta)
            first = model.predict(containers.take(job.sample.arrays[0], np.arange(1)))
            values = values[:, 0] if np.ndim(first) == 1 else values
    if is_unsolved is not None:
        gaps = np.unique(job.deletions.part_of_rows()[is_unsolved])
        rows, refitted = _refitted(job.converged(model), gaps)
        values[rows] = refitted
    return values


def _of_classifier(eta: Array, classes: Array, method: str) -> Array:
    """Turn linear predictors into a classifier's output. Two classes have one, the second's."""
    is_binary = eta.shape[1] == 1
    if method == "decision_function":
        return eta[:, 0] if is_binary else eta
    if method == "predict":
        return classes[(eta[:, 0] > 0).astype(int) if is_binary else eta.argmax(axis=1)]
    return special.expit(eta * [-1, 1]) if is_binary else special.softmax(eta, axis=1)


def _refitted(job: HeldOutFit, which: Array) -> tuple[Array, Any]:
    """Return the rows of some deletions, and their predictions."""
    found, y = list(job.run(which)), job.sample.arrays[1]
    rows = np.concatenate([job.deletions.rows(j) for j, _, _ in found])

    def joined(labels: Any, each: list[Any]) -> Array:
        classes = encode(labels, job.sample.n_rows, "y")[0]
        return np.concatenate([_for_all_classes(job, classes, *one) for one in each])

    if isinstance(found[0][1], list):
        return rows, [
            joined(labels, [(j, tables[i], classes[i]) for j, tables, classes in found])
            for i, labels in enumerate(containers.columns(y))
        ]
    if job.method == "predict" or found[0][2] is None or containers.column_count(y) > 1:
        return rows, np.concatenate([values for _, values, _ in found])
    return rows, joined(y, found)


def _for_all_classes(job: HeldOutFit, classes: Array, j: int, values: Array, own: Array) -> Array:
    if len(own) == len(classes):
        return values
    is_known = np.isin(classes, own)
    story = f"Class {listing(classes[~is_known])} is only in {job.deletions.describe(j)}"
    if job.method == "decision_function":
        raise ValueError(f"{story}, so it has no score there. Merge rare classes.")
    warn(f"{story}, so its probability there is 0. Merge rare classes.")
    table = np.zeros((len(values), len(classes)))
    table[:, is_known] = values
    return table
