"""Choosing an engine: the table of fast paths, and refitting for all else."""

from collections.abc import Callable
from typing import Any

import numpy as np
from sklearn import linear_model

from .._base.errors import Declined
from .._base.replicates import Replicates
from .._data.bound import Target, require_finite
from .._linear import glm, lasso, least_squares
from .._linear.problem import linear_path
from .._models.anatomy import unwrap
from .._models.function import BuiltinTarget
from .._refit import loop as refit
from .._refit import perturbation
from .._refit.loop import Execution
from ..schemes._deletions import Deletions
from ..statistics._a import autocorrelation_shifts
from ..statistics._autocorrelation import Autocorrelation
from ..statistics._m import function_of_means_shifts
from ..statistics._means import FunctionOfMeans
from ..statistics._moment_shifts import comoment_shifts, moment_shifts
from ..statistics._moments import Comoment, Moment
from ..statistics._quantile_shifts import quantile_shifts
from ..statistics._quantiles import NamedQuantile, Quantile
from ..survival import _curves as curves
from ..survival._curve_shifts import survival_shifts

# Exact types: a subclass may compute something else, so it is refitted.
FAST_PATHS: dict[type, Callable[[Any, Deletions], Replicates]] = {
    Moment: moment_shifts,
    Comoment: comoment_shifts,
    NamedQuantile: quantile_shifts,
    Quantile: quantile_shifts,
    FunctionOfMeans: function_of_means_shifts,
    Autocorrelation: autocorrelation_shifts,
    curves.KaplanMeier: survival_shifts,
    curves.RestrictedMean: survival_shifts,
    curves.CumulativeIncidence: survival_shifts,
    curves.TimeLost: survival_shifts,
    linear_model.LinearRegression: linear_path(least_squares.solve_least_squares),
    linear_model.Ridge: linear_path(least_squares.solve_ridge),
    linear_model.LogisticRegression: linear_path(glm.solve_logistic),
    linear_model.PoissonRegressor: linear_path(glm.solve_tweedie),
    linear_model.GammaRegressor: linear_path(glm.solve_tweedie),
    linear_model.TweedieRegressor: linear_path(glm.solve_tweedie),
    linear_model.Lasso: linear_path(lasso.solve_elastic_net),
    linear_model.ElasticNet: linear_path(lasso.solve_elastic_net),
}


def fast_path_for(subject: Any) -> Callable[[Any, Deletions], Replicates]:
    if type(subject) not in FAST_PATHS:
        raise Declined(f"there is no fast path for {type(subject).__name__}")
    return FAST_PATHS[type(subject)]


def run_fast(target: Target, deletions: Deletions) -> Replicates:
    if isinstance(target, BuiltinTarget):
        path = fast_path_for(target.statistic)
    elif target.model is not None:
        path = fast_path_for(unwrap(target.model)[1])
    else:
        raise Declined("there is no fast path for an arbitrary function")
    # Whatever overflows or divides by zero comes out non-finite, and is then refitted.
    with np.errstate(all="ignore"):
        return path(target, deletions)


def attempt_fast(method: str, attempt: Callable[[], Replicates]) -> Replicates | str:
    """A fast path's replicates, or the reason to refit."""
    if method == "refit":
        return "method='refit' was asked for"
    try:
        return attempt()
    except Declined as reason:
        if method == "fast":
            raise ValueError(
                f"method='fast' is not possible: {reason}. Use method='auto' to refit instead."
            ) from None
        return str(reason)


def complete(
    fast: Replicates | str, target: Target, deletions: Deletions, how: Execution
) -> Replicates:
    """Refit what the fast path left, or everything if there was none."""
    on_error = how.on_error if how.offers_on_error else None
    require_finite(target, target.estimate if isinstance(fast, str) else fast.estimate, on_error)
    if isinstance(fast, str):
        target.check_before_refits()
        shifts = np.full((deletions.count, len(target.estimate)), np.nan)
        replicates = Replicates(target.estimate, shifts, fast, method="refit")
        refit.refit_into(replicates, target, deletions, np.arange(deletions.count), how)
        target.check_shifts(shifts)
        shifts[:, ~np.isfinite(target.estimate)] = np.nan
    else:
        replicates, which = fast, fast.unsettled()
        if how.on_error == "raise":
            refit.raise_first(fast.failures, deletions, how)
        if len(which):
            refit.refit_into(replicates, target.converged(), deletions, which, how)
            replicates.reason += f"; {len(which)} of {deletions.count} recomputed directly"
    refit.report_failures(replicates.failures, deletions)
    return replicates


def compute(target: Target, deletions: Deletions, method: str, how: Execution) -> Replicates:
    if method == "infinitesimal":
        return _influence(target, deletions, how)
    fast = attempt_fast(method, lambda: run_fast(target, deletions))
    return complete(fast, target, deletions, how)


def _influence(target: Target, deletions: Deletions, how: Execution) -> Replicates:
    """Shifts to first order: minus the derivative in the weight of each deletion."""
    perturbation.require_differentiable(target)
    tiny = deletions.infinitesimal()
    replicates = attempt_fast("auto", lambda: run_fast(target, tiny))
    if isinstance(replicates, str) or replicates.failures or len(replicates.unsettled()):
        replicates = perturbation.perturbed_shifts(target, deletions, how)
        refit.report_failures(replicates.failures, deletions)
    else:
        replicates.shifts /= tiny.share
        replicates.reason = f"analytic influence: {replicates.reason}"
    require_finite(target, replicates.estimate)
    replicates.method = "infinitesimal"
    return replicates
