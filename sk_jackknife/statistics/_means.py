"""Smooth functions of column means."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from .._base.errors import Declined
from .._base.numerics import Array, average
from .._data.bound import Replicates
from .._data.sample import Sample, for_function
from .._data.values import Layout, flatten
from ..schemes._deletions import Deletions
from ._base import BoundStatistic, Data, Statistic, Weighing
from ._columns import numeric_columns, require_weight
from ._moments import Moment

# The fraction of a deletion that is taken to either side for a derivative.
_STEP = 1e-3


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

    See Also
    --------
    sk_jackknife.JackknifeResult.apply

    Examples
    --------
    >>> variation = FunctionOfMeans(
    ...     lambda m1, m2: (m2 - m1**2) ** 0.5 / m1, features=lambda x: (x, x**2)
    ... )
    >>> print(variation([1.0, 3.0]))
    0.5
    """

    _takes_weights = _works_from_sums = True

    def __init__(
        self, func: Callable[..., Any], features: Callable[..., Any] | None = None
    ) -> None:
        self.func = func
        self.features = features

    def _prepare(self, sample: Sample) -> tuple[Data, Layout]:
        if not callable(self.func) or not (self.features is None or callable(self.features)):
            raise TypeError("FunctionOfMeans takes a function func, and optionally features.")
        source = sample
        if self.features is not None:
            source = self._features_of(for_function(self._means_of_features, sample).copy())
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

    def _features_of(self, sample: Sample) -> Sample:
        assert self.features is not None
        # Powers and products of integers overflow silently.
        kinds = [getattr(getattr(array, "dtype", None), "kind", "") for array in sample.arrays]
        pairs = zip(sample.arrays, kinds, strict=True)
        columns = self.features(*(a.astype(float) if kind == "i" else a for a, kind in pairs))
        several = isinstance(columns, tuple | list) and np.shape(columns[0]) == (sample.n_rows,)
        mapped = Sample.build(tuple(columns) if several else (columns,))
        if mapped.n_rows != sample.n_rows:
            raise ValueError(
                f"features must return one row for each of the {sample.n_rows} rows, or a tuple "
                f"of columns; it returned {mapped.n_rows} rows."
            )
        return mapped

    def _means_of_features(self, sample: Sample) -> Array:
        return np.mean(numeric_columns(self._features_of(sample), "FunctionOfMeans")[0], axis=1)

    @staticmethod
    def _means(data: Data, weights: Array | None) -> list[Any]:
        require_weight(weights)
        return [average(column, weights)[0] for column in data]

    def _on_each_sample(self) -> tuple[Statistic, Callable[..., Any] | None]:
        if self.features is not None:
            raise ValueError("With Independent, make each sample's features first, as its columns.")
        return Moment("mean"), self.func

    def _shifts(self, bound: BoundStatistic, deletions: Deletions) -> Replicates:
        """Return the replicates of `func`, by calling it on arrays of all the replicates' means."""
        weighing = Weighing(deletions, bound.sample.weights)
        means = self._means(bound.data, weighing.base)
        moves = [_move(*pair, weighing) for pair in zip(bound.data, means, strict=True)]
        estimate = bound.layout.flatten(self.func(*means))

        def moved(by: list[Array]) -> Array:
            points = [np.add(move, mean, out=move) for mean, move in zip(means, by, strict=True)]
            return elementwise(self.func, points, bound.layout.flatten)

        if not deletions.is_infinitesimal:
            return Replicates.of_values(estimate, moved(moves), "function of means")
        step = _STEP / deletions.share
        lower, higher = (moved([side * move for move in moves]) for side in (step, -step))
        return Replicates(estimate, (lower - higher) / (2 * step), "function of means")

    def _value(self, data: Data, weights: Array | None) -> Array:
        return flatten(self.func(*self._means(data, weights)), "value")[0]


def _move(column: Array, mean: float, weighing: Weighing) -> Array:
    move = weighing.mean_shift(column, mean)
    # Only a move as large as the mean can cancel it, and the sure test takes more passes.
    if max(move.max(), -move.min()) > abs(mean) / 2 or np.isnan(move.sum()):
        move[weighing.dominated(column)] = np.nan
    return move


def elementwise(
    func: Callable[..., Any], points: list[Array], flatten: Callable[[Any], Array]
) -> Array:
    count = len(points[0])
    declined = Declined("func does not work element by element on arrays of means")
    try:
        probes = sorted({0, count // 2, count - 1})
        singly = np.array([flatten(func(*(point[j] for point in points))) for j in probes])
        values = _stacked(func(*points), count).T
    except Exception as error:
        raise declined from error
    if values.shape != (count, singly.shape[1]):
        raise declined
    rounding = 1e-14 * np.nan_to_num(np.abs(singly), posinf=0).max()
    if not np.allclose(values[probes], singly, rtol=1e-12, atol=rounding, equal_nan=True):
        raise declined
    return values


def _stacked(value: Any, count: int) -> Array:
    """Return the value of the user's function as an array of shape (parameters, replicates)."""
    if isinstance(value, Mapping | tuple | list):
        parts = value.values() if isinstance(value, Mapping) else value
        return np.vstack([_stacked(part, count) for part in parts])
    array = np.asarray(value, dtype=float)
    return array.reshape(-1, count) if array.ndim else np.full((1, count), array)
