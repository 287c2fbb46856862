"""The names, and the functions of other libraries, that stand for a built-in statistic."""

from typing import Any

import numpy as np
from scipy import stats

from .._base.errors import listing, shown
from .._data import containers
from .._data.sample import Sample
from ._base import Statistic
from ._moments import Comoment, Moment
from ._quantiles import NamedQuantile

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
