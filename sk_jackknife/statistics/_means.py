"""Smooth functions of column means."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._base.numerics import Array, average
from .._data.sample import Sample
from .._data.values import Layout, flatten
from .._data.widening import for_function
from ._base import Data, Statistic, numeric_columns
from ._moments import require_weight


class FunctionOfMeans(Statistic):
    """Any smooth function of column means, jackknifed in O(n).

    Parameters
    ----------
    func : callable
        Gets one mean per column, and returns a number, or a tuple or dict of numbers. It is
        called on whole arrays of replicates, so it should work element by element.
    features : callable, optional
        Maps the data to the columns to average: an array, a table, or a tuple of columns.
        It is called once, so each output row must depend on its own input row alone.

    Examples
    --------
    >>> variation = FunctionOfMeans(
    ...     lambda m1, m2: (m2 - m1**2) ** 0.5 / m1, features=lambda x: (x, x**2)
    ... )
    >>> print(variation([1.0, 3.0]))
    0.5
    """

    _takes_weights = True

    def __init__(
        self, func: Callable[..., Any], features: Callable[..., Any] | None = None
    ) -> None:
        self.func = func
        self.features = features

    def _prepare(self, sample: Sample) -> tuple[Data, Layout]:
        if not callable(self.func) or not (self.features is None or callable(self.features)):
            raise TypeError("FunctionOfMeans takes a function func, and optionally features.")
        source = sample if self.features is None else self._mapped(sample, self.features)
        try:
            data = tuple(numeric_columns(source, "FunctionOfMeans")[0])
        except ValueError as error:
            raise (sample.missing_error("FunctionOfMeans") or error) from None
        try:
            value = self.func(*self._means(data, sample.weights))
        except TypeError as error:
            raise TypeError(
                f"func was called with one mean for each of {len(data)} columns, and said: {error}"
            ) from error
        return data, flatten(value, "value")[1]

    @staticmethod
    def _mapped(sample: Sample, features: Callable[..., Any]) -> Sample:
        def mapping(variant: Sample) -> Sample:
            return FunctionOfMeans._features_of(variant, features)

        def means(variant: Sample) -> Array:
            return np.mean(numeric_columns(mapping(variant), "FunctionOfMeans")[0], axis=1)

        return mapping(for_function(means, sample).copy())

    @staticmethod
    def _features_of(sample: Sample, features: Callable[..., Any]) -> Sample:
        arrays = [
            # Powers and products of integers overflow silently.
            array.astype(float)
            if getattr(getattr(array, "dtype", None), "kind", "") == "i"
            else array
            for array in sample.arrays
        ]
        columns = features(*arrays)
        several = isinstance(columns, tuple | list) and np.shape(columns[0]) == (sample.n_rows,)
        mapped = Sample.build(tuple(columns) if several else (columns,))
        if mapped.n_rows != sample.n_rows:
            raise ValueError(
                f"features must return one row for each of the {sample.n_rows} rows, or a tuple "
                f"of columns; it returned {mapped.n_rows} rows."
            )
        return mapped

    @staticmethod
    def _means(data: Data, weights: Array | None) -> list[Any]:
        require_weight(weights)
        return [average(column, weights)[0] for column in data]

    def _value(self, data: Data, weights: Array | None) -> Array:
        return flatten(self.func(*self._means(data, weights)), "value")[0]
