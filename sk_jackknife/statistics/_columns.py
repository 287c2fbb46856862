"""Reading and checking a statistic's columns of numbers, and naming its values after them."""

from typing import Any

import numpy as np
from scipy import sparse

from .._base.errors import quote, shown
from .._base.numerics import Array, all_finite
from .._data import containers
from .._data.sample import Sample
from .._data.values import Layout, indexed_names


def numeric_columns(
    sample: Sample, consumer: str, any_shape: bool = False
) -> tuple[list[Array], list[str] | None]:
    """Return the finite float columns of all the inputs, and their names if they have any."""
    columns: list[Array] = []
    names: list[str] = []
    for array in sample.arrays:
        if sparse.issparse(array):
            raise TypeError(f"{consumer} needs dense data, not sparse; call .toarray() first.")
        if len(array.shape) > 2 and not (any_shape and len(sample.arrays) == 1):
            raise ValueError(f"{consumer} takes 1-D or 2-D data; got shape {array.shape}.")
        if not containers.column_count(array):
            raise ValueError(
                f"Found 0 feature(s) (shape={array.shape}) while a minimum of 1 is required."
            )
        new = containers.float_columns(array)
        names += containers.column_names(array) or [f"x{len(names) + i}" for i in range(len(new))]
        columns += new
    if len(shape := sample.arrays[0].shape[1:]) > 1:
        names = indexed_names("x", shape)
    if not all(map(all_finite, columns)):
        raise sample.missing_error(consumer) or ValueError("The data is not finite.")
    anonymous = is_one_series(sample) and not containers.column_names(sample.arrays[0])
    return columns, None if anonymous else names


def numeric_table(
    sample: Sample, consumer: str, any_shape: bool = False
) -> tuple[Array, list[str] | None]:
    """Return those columns as one array of shape (columns, rows), and their names."""
    columns, names = numeric_columns(sample, consumer, any_shape)
    table = np.ascontiguousarray(columns[0])[None] if len(columns) == 1 else np.array(columns)
    return table, names


def is_one_series(sample: Sample) -> bool:
    first, *others = sample.arrays
    return not (others or containers.is_record_array(first)) and len(first.shape) == 1


def _shape_of_row(sample: Sample, names: list[str]) -> tuple[int, ...]:
    shape = sample.arrays[0].shape[1:]
    return shape if len(shape) > 1 else (len(names),)


def number_vector(name: str, value: Any) -> Array:
    """Return a setting that is one number or several as a 1-D array."""
    error = ValueError(f"{name} must be a finite number or a list of them; got {shown(value)}.")
    try:
        array = np.asarray(value)
    except ValueError as cause:
        raise error from cause
    if array.dtype.kind not in "fiu" or array.ndim > 1 or not array.size or not all_finite(array):
        raise error
    return np.atleast_1d(array).astype(float)


def column_layout(kind: str, sample: Sample, names: list[str] | None, pooled: bool) -> Layout:
    if names is None or (pooled and not is_one_series(sample)):
        return Layout([kind], ())
    return Layout(names, () if is_one_series(sample) else _shape_of_row(sample, names))


def grid_layout(sample: Sample, names: list[str] | None, labels: list[str], setting: Any) -> Layout:
    """Return the layout of a statistic with a value for each entry of `setting` and each column."""
    if names is None or is_one_series(sample):
        return Layout(labels, np.shape(setting))
    if not np.ndim(setting):
        return Layout(names, _shape_of_row(sample, names))
    cells = [f"{label}:{name}" for label in labels for name in names]
    return Layout(cells, (len(labels), *_shape_of_row(sample, names)))


def require_weight(weights: Array | None) -> None:
    if weights is not None and not weights.any():
        raise ValueError("no row with a positive weight is left")


def require_spread(kind: str, table: Array, weights: Array | None, names: list[str] | None) -> None:
    counted = table if weights is None else table[:, weights > 0]
    constant = np.flatnonzero(counted.min(axis=1) == counted.max(axis=1))
    if len(constant) and counted.shape[1]:
        column = constant[0] if names is None else names[constant[0]]
        subject = "the data" if len(table) == 1 and names is None else f"column {quote(column)}"
        raise ValueError(f"{kind} is undefined: {subject} is constant, so its variance is zero.")
