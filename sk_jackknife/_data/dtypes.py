"""Changing the width of the numbers in a container."""

import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from .._base.numerics import EPS
from . import containers


def _parts(data: Any) -> list[Any]:
    """Return a table's columns. An array has one dtype, so it counts as one column."""
    return containers.series_of(data) if containers.is_table(data) else [data]


def _recast(data: Any, change: Callable[[int, Any], Any]) -> Any:
    """Return the data with each column replaced by `change(position, column)`."""
    if not containers.is_table(data):
        return change(0, data)
    old = containers.series_of(data)
    new = [change(position, column) for position, column in enumerate(old)]
    changed = [position for position in range(len(old)) if new[position] is not old[position]]
    if containers.is_polars(data):
        return data.with_columns([new[position] for position in changed])
    data = data.copy(deep=False) if changed else data
    for position in changed:
        data.isetitem(position, new[position])
    return data


def _kind_and_size(column: Any) -> tuple[str, int]:
    dtype = column.dtype
    if not containers.is_polars(column):
        dtype = getattr(dtype, "subtype", dtype) if dtype.kind in "fiu" else dtype
        return dtype.kind, getattr(dtype, "itemsize", 8)
    if not (dtype.is_float() or dtype.is_integer()):
        return "O", 8
    return "f" if dtype.is_float() else "i", int("".join(filter(str.isdigit, str(dtype)))) // 8


def _is_narrow(column: Any, kinds: str) -> bool:
    kind, size = _kind_and_size(column)
    return kind in kinds and (size != 8 if kind == "f" else size < 8)


def has_narrow_numbers(data: Any) -> bool:
    return any(_is_narrow(column, "fiu") for column in _parts(data))


def _cast(column: Any, dtype: Any) -> Any:
    return column.cast(dtype) if containers.is_polars(column) else column.astype(dtype)


def _wide_dtype(column: Any) -> Any:
    name = "Float64" if _kind_and_size(column)[0] == "f" else "Int64"
    if containers.is_polars(column):
        return getattr(sys.modules["polars"], name)
    return name.lower() if isinstance(column.dtype, np.dtype) else name


def widened(data: Any, kinds: str = "fiu") -> Any:
    """Return the data with its narrow numbers of these dtype kinds in 64 bits."""
    return _recast(data, lambda _, c: _cast(c, _wide_dtype(c)) if _is_narrow(c, kinds) else c)


def widened_as_written(data: Any) -> Any:
    """Widen the data so that a float32 that prints as 0.1 becomes the float64 0.1."""

    def change(_: int, column: Any) -> Any:
        if not _is_narrow(column, "f") or hasattr(column, "nnz"):
            return column
        return _cast(_cast(column, str), _wide_dtype(column))

    return widened(_recast(data, change))


def rounding_of(data: Any) -> float:
    """Return the relative rounding error of the data's narrowest floats."""
    sizes = [size for kind, size in map(_kind_and_size, _parts(data)) if kind == "f" and size < 8]
    return float(np.finfo(f"f{min(sizes)}").eps) if sizes else EPS


def conformed(data: Any, template: Any) -> Any:
    """Return the data in the template's narrow dtypes, but for integers that would not fit."""
    forms = [(containers.is_table(d), containers.column_count(d)) for d in (data, template)]
    if forms[0] != forms[1]:
        return data
    models = _parts(template)

    def change(position: int, column: Any) -> Any:
        model = models[position]
        if not _is_narrow(model, "fiu") or column.dtype == model.dtype:
            return column
        if _kind_and_size(model)[0] == "f":
            return _cast(column, model.dtype) if _kind_and_size(column)[0] in "fiu" else column
        values, (kind, size) = containers.as_matrix(column), _kind_and_size(model)
        unsigned = kind == "u" or str(model.dtype).startswith("U")
        limits = np.iinfo(f"{'u' if unsigned else 'i'}{size}")
        fits = np.array_equal(values, np.clip(np.round(values), limits.min, limits.max))
        return _cast(column, model.dtype) if fits else column

    return _recast(data, change)


def without_huge_integers(data: Any) -> Any:
    """Return an array or Series as floats, if a sum of its integers could silently wrap round."""
    dtype = getattr(data, "dtype", None)
    if not (isinstance(dtype, np.dtype) and dtype.kind in "iu" and data.size):
        return data
    largest = max(int(data.max()), -int(data.min()))
    return data.astype(float) if largest * data.size >= 2**63 else data
