"""From the user's `estimator` or `statistic` to a target."""

from typing import Any

import numpy as np
from scipy import stats

from .._base.errors import listing, warn
from .._data import containers
from .._data.bound import Target
from .._data.sample import Sample
from .._data.values import flatten
from .._data.widening import for_function
from ..statistics._base import Statistic
from ..statistics._means import FunctionOfMeans
from ..statistics._moments import Comoment, Moment
from ..statistics._quantiles import NamedQuantile
from ..survival._curves import SurvivalStatistic
from .anatomy import is_model, requires_y
from .function import BuiltinTarget, FunctionTarget, may_take_second_sample, needs_second_argument
from .model import ModelTarget
from .seeds import seeded
from .widening import for_model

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


def make_target(
    spec: Any,
    sample: Sample,
    *,
    parameters: Any = "auto",
    random_state: Any = None,
    n_base: int | None = None,
    fitted: Any = None,
) -> Target:
    """Bind `spec` to the sample. With `n_base`, the estimate is that of the first rows alone."""
    n_base = sample.n_rows if n_base is None else n_base
    if is_model(spec):
        if len(sample.arrays) < 2 and requires_y(spec):
            raise ValueError(f"{type(spec).__name__} needs y; pass the data as a tuple, (X, y).")
        sample = for_model(spec, sample)
        return ModelTarget(seeded(spec, random_state), sample, parameters, n_base, fitted)
    if not (isinstance(parameters, str) and parameters == "auto"):
        raise ValueError("parameters= chooses what to read from a model; a statistic has none.")
    statistic = _builtin(spec, sample)
    if statistic is None:
        sample = for_function(lambda s: flatten(spec(*s.arrays, **s.params), "")[0], sample)
        return FunctionTarget(spec, sample, n_base)
    return BuiltinTarget(statistic, sample, n_base)


def _builtin(spec: Any, sample: Sample) -> Statistic | None:
    if isinstance(spec, str) and spec in _NAMED:
        return _NAMED[spec](spec)
    if isinstance(spec, type) and (hasattr(spec, "fit") or issubclass(spec, Statistic)):
        raise TypeError(f"Pass an instance, {spec.__name__}(...), not the class itself.")
    if not callable(spec):
        raise ValueError(
            f"Unknown statistic {spec!r}. Pass a function, a scikit-learn estimator, or one of "
            f"{listing(_NAMED, 20)}."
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
    """NumPy defers to pandas, which before version 3 reduces some tables column by column."""
    if not (containers.is_pandas(data) and containers.is_table(data)):
        return False
    return np.ndim(function(type(data)(np.eye(2)))) > 0


def uses_y(spec: Any, params: Any = ()) -> bool:
    """Whether the parameters depend on y."""
    if is_model(spec):
        return requires_y(spec)
    if type(spec) is FunctionOfMeans and callable(spec.features):
        spec = spec.features
    return callable(spec) and not isinstance(spec, type) and needs_second_argument(spec, params)


def inputs(spec: Any, X: Any, y: Any, params: Any = ()) -> tuple[Any, ...]:
    """Those of X and y that `spec` is given."""
    if y is None:
        if uses_y(spec, params):
            raise ValueError(
                f"{getattr(spec, '__name__', type(spec).__name__)} requires y to be passed, "
                "but the target y is None."
            )
        return (X,)
    if isinstance(spec, SurvivalStatistic) and _is_outcome(y):
        raise ValueError(
            f"{spec!r} reads the outcome from the first argument, and y would be ignored. "
            "Call fit(outcome), or use PseudoValueGLM or PseudoValueRegressor to regress on X."
        )
    if is_model(spec) or uses_y(spec, params):
        return X, y
    if _could_pair(spec, X, params):
        name = getattr(spec, "__name__", spec if isinstance(spec, str) else "the function")
        warn(
            f"y was not passed on to {name}, which needs only one argument. To pass it, use "
            "jackknife((x, y), statistic), or wrap a function as lambda x, y: f(x, y). If it is "
            "not wanted, use lambda x: f(x)."
        )
    return (X,)


def _could_pair(spec: Any, X: Any, params: Any) -> bool:
    if isinstance(spec, str):
        return spec in Comoment.KINDS and len(containers.standardise(X, "X").shape) == 1
    return (
        callable(spec) and not isinstance(spec, Statistic) and may_take_second_sample(spec, params)
    )


def _is_outcome(y: Any) -> bool:
    return containers.column_count(containers.standardise(y, "y")) == 2
