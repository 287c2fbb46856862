"""The names, and the functions and metrics of other libraries, that have a fast path."""

import inspect
from functools import partial
from typing import Any

import numpy as np
from scipy import stats
from sklearn import metrics

from .._base.errors import Declined, listing, shown
from .._data import containers
from .._data.bound import Bound, Replicates
from .._data.dtypes import widened
from .._data.sample import Sample
from ..schemes._deletions import Deletions
from . import _confusion, _losses, _ranking
from ._base import Statistic
from ._moments import Comoment, Moment
from ._quantiles import NamedQuantile
from ._scored import MetricPath, Scored

_NAMED: dict[str, Any] = {
    **dict.fromkeys(Moment.KINDS, Moment),
    **dict.fromkeys(NamedQuantile.LEVELS, NamedQuantile),
    **dict.fromkeys(Comoment.KINDS, Comoment),
}


# NumPy's functions reduce a whole table to one number; SciPy's work column by column.
_POOLING = (
    *((np.mean, "mean"), (np.sum, "sum"), (np.var, "var"), (np.std, "std")),
    *((np.median, "median"), (np.min, "min"), (np.amin, "min"), (np.max, "max"), (np.amax, "max")),
)


_BY_COLUMN = ((stats.skew, "skew"), (stats.kurtosis, "kurtosis"))

_F_OPTIONS = "labels pos_label average zero_division beta"
# Each function's path, and the arguments that it reproduces. Others must have their defaults.
_PATHS: dict[Any, tuple[MetricPath, str]] = {
    metrics.roc_auc_score: (_ranking.roc_auc, "average multi_class"),
    metrics.average_precision_score: (_ranking.average_precision, "average pos_label"),
    metrics.accuracy_score: (_confusion.accuracy, ""),
    metrics.balanced_accuracy_score: (_confusion.balanced_accuracy, "adjusted"),
    metrics.precision_score: (_confusion.f_measure(0), _F_OPTIONS),
    metrics.recall_score: (_confusion.f_measure(np.inf), _F_OPTIONS),
    metrics.f1_score: (_confusion.f_measure(1), _F_OPTIONS),
    metrics.fbeta_score: (_confusion.f_measure(None), _F_OPTIONS),
    metrics.matthews_corrcoef: (_confusion.matthews, ""),
    metrics.cohen_kappa_score: (_confusion.kappa, "weights"),
    metrics.log_loss: (_losses.log_loss, "labels"),
    metrics.brier_score_loss: (_losses.brier_score, "pos_label labels scale_by_half"),
    metrics.mean_squared_error: (_losses.squared_error, "multioutput"),
    metrics.root_mean_squared_error: (_losses.root_squared_error, "multioutput"),
    metrics.mean_absolute_error: (_losses.absolute_error, "multioutput"),
    metrics.r2_score: (_losses.r_squared, "multioutput force_finite"),
}


def known_statistic(spec: Any, sample: Sample) -> Statistic | None:
    if isinstance(spec, str) and spec in _NAMED:
        return _NAMED[spec](spec)
    if isinstance(spec, type) and (hasattr(spec, "fit") or issubclass(spec, Statistic)):
        raise TypeError(f"Pass an instance, {spec.__name__}(...), not the class itself.")
    if not callable(spec):
        raise ValueError(
            f"Unknown statistic {shown(spec)}. Pass a function, a scikit-learn estimator, or one "
            f"of {listing(_NAMED, 20)}."
        )
    if isinstance(spec, Statistic):
        return spec if type(spec).__call__ is Statistic.__call__ else None
    data = sample.arrays[0]
    if len(sample.arrays) > 1 or sample.params or len(data.shape) > 2 or hasattr(data, "nnz"):
        return None
    # NumPy and SciPy defer to these containers, which skip what is missing.
    skips = containers.is_pandas(data) or np.ma.isMaskedArray(data)
    known = any(spec is function for function, _ in (*_POOLING, *_BY_COLUMN))
    if known and skips and containers.describe_missing(data):
        return None
    for function, name in _POOLING:
        if spec is function and not _pandas_keeps_columns(function, data):
            return _NAMED[name](name, pooled=True)
    return next((Moment(name) for function, name in _BY_COLUMN if spec is function), None)


def _pandas_keeps_columns(function: Any, data: Any) -> bool:
    """Return whether NumPy's `function` reduces `data` by column, as pandas before 3 may."""
    if not (containers.is_pandas(data) and containers.is_table(data)):
        return False
    return np.ndim(function(type(data)(np.eye(2)))) > 0


def _unwrapped(function: Any) -> tuple[Any, dict[str, Any]]:
    if type(function) is partial and not function.args:
        return function.func, function.keywords
    return function, {}


def is_metric(function: Any) -> bool:
    return any(_unwrapped(function)[0] is metric for metric in _PATHS)


def is_share(function: Any) -> bool:
    """Return whether a function is a metric that lies between 0 and 1."""
    others = metrics.matthews_corrcoef, metrics.cohen_kappa_score, metrics.log_loss
    return is_metric_of_classes(function) and _unwrapped(function)[0] not in others


def is_metric_of_classes(function: Any) -> bool:
    return is_metric(function) and "multioutput" not in _PATHS[_unwrapped(function)[0]][1]


def for_metric(function: Any, sample: Sample) -> Sample:
    """Return the sample widened to 64 bits, unless for the log loss, which clips by dtype."""
    return sample if _unwrapped(function)[0] is metrics.log_loss else sample.mapped(widened)


def metric_shifts(function: Any, bound: Bound, deletions: Deletions) -> Replicates:
    (metric, keywords), sample = _unwrapped(function), bound.sample
    path, reproduced = _PATHS[metric]
    arguments = inspect.signature(metric).parameters
    defaults = {name: a.default for name, a in arguments.items() if a.kind is a.KEYWORD_ONLY}
    given = keywords | sample.fixed_params
    changed = {name for name, value in given.items() if value is not defaults.get(name, sample)}
    others = (changed - set(reproduced.split())) | (sample.row_params.keys() - {"sample_weight"})
    if others or len(sample.arrays) != 2 or not sample.paired:
        raise Declined(
            f"the fast path of {bound.name} does not take {listing(sorted(others)) or 'this data'}"
        )
    truth, predicted = sample.arrays
    if deletions.adds_rows:
        try:
            function(truth, predicted, **sample.params)  # so far it has checked the old rows alone
        except ValueError as error:
            raise Declined(str(error)) from error
    estimate, shifts = path(Scored(truth, predicted, sample.weights, deletions, defaults | given))
    # A release that defines the metric otherwise must not get shifts of another statistic.
    tolerance = max(1e-9, 100 * bound.facts.rounding)
    if not np.allclose(estimate, bound.estimate, tolerance, 1e-12, equal_nan=True):
        raise Declined(f"the fast path does not reproduce {bound.name} on this data")
    reason = f"{bound.name}, from the sums or ranks that it is made of"
    return Replicates(bound.estimate, shifts, reason)
