"""What every built-in statistic provides."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.base import BaseEstimator

from .._base.numerics import Array, all_finite
from .._data import containers
from .._data.sample import Sample
from .._data.values import Layout

# Validated numbers, with the rows along the last axis of each array.
Data = tuple[Array, ...]


class Statistic(BaseEstimator, ABC):
    _takes_weights = False
    _is_smooth = True

    @property
    def _is_total(self) -> bool:
        return False

    @abstractmethod
    def _prepare(self, sample: Sample) -> tuple[Data, Layout]:
        """Validate the full sample and convert it, once for all replicates."""

    @abstractmethod
    def _value(self, data: Data, weights: Array | None) -> Array:
        """The statistic as a flat vector."""

    def _value_on(self, data: Data, weights: Array | None, rows: Array) -> Array:
        kept = tuple(array[..., rows] for array in data)
        return self._value(kept, None if weights is None else weights[rows])

    def __call__(self, data: Any, *more: Any) -> Any:
        """The statistic of the whole sample."""
        sample = Sample.build((data, *more))
        if not sample.n_rows:
            raise ValueError(f"{self!r} needs at least one row.")
        prepared, layout = self._prepare(sample)
        return self._value(prepared, None).reshape(layout.shape)[()]


def numeric_columns(sample: Sample, consumer: str) -> tuple[list[Array], list[str] | None]:
    """The finite float columns of all the paired inputs, and their names if they have any."""
    columns: list[Array] = []
    names: list[str] = []
    for array in sample.arrays:
        if sparse.issparse(array):
            raise TypeError(f"{consumer} needs dense data, not sparse; call .toarray() first.")
        if len(array.shape) > 2:
            raise ValueError(f"{consumer} takes 1-D or 2-D data; got shape {array.shape}.")
        if not containers.column_count(array):
            raise ValueError(
                f"Found 0 feature(s) (shape={array.shape}) while a minimum of 1 is required."
            )
        new = containers.float_columns(array)
        names += containers.column_names(array) or [f"x{len(names) + i}" for i in range(len(new))]
        columns += new
    if not all(map(all_finite, columns)):
        raise sample.missing_error(consumer) or ValueError("The data is not finite.")
    anonymous = is_one_series(sample) and not containers.column_names(sample.arrays[0])
    return columns, None if anonymous else names


def numeric_table(sample: Sample, consumer: str) -> tuple[Array, list[str] | None]:
    """As `numeric_columns`, in one array of shape (columns, rows)."""
    columns, names = numeric_columns(sample, consumer)
    table = np.ascontiguousarray(columns[0])[None] if len(columns) == 1 else np.array(columns)
    return table, names


def is_one_series(sample: Sample) -> bool:
    first = sample.arrays[0]
    return (
        len(sample.arrays) == 1 and len(first.shape) == 1 and not containers.is_record_array(first)
    )


def number_vector(name: str, value: Any) -> Array:
    """A setting that is one number or several, as a 1-D array."""
    error = ValueError(f"{name} must be a finite number or a list of them; got {value!r}.")
    try:
        array = np.asarray(value)
    except ValueError as cause:
        raise error from cause
    if array.dtype.kind not in "fiu" or array.ndim > 1 or not array.size or not all_finite(array):
        raise error
    return np.atleast_1d(array).astype(float)


def grid_layout(sample: Sample, names: list[str] | None, labels: list[str], setting: Any) -> Layout:
    """The layout of a statistic with a value for each entry of `setting` and each column."""
    if names is None or is_one_series(sample):
        return Layout(labels, np.shape(setting))
    if not np.ndim(setting):
        return Layout(names, (len(names),))
    cells = [f"{label}:{name}" for label in labels for name in names]
    return Layout(cells, (len(labels), len(names)))
