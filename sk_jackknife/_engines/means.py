"""Shifts of a function of means: one call of the function on all the replicates' means."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from .._deletions import Deletions
from .._errors import Declined
from .._numerics import Array, average
from .._targets.statistic import BuiltinTarget
from .moments import Weighing
from .replicates import Replicates

# The fraction of a deletion that is taken to either side for a derivative.
_STEP = 1e-3


def function_of_means_shifts(target: BuiltinTarget, deletions: Deletions) -> Replicates:
    weighing = Weighing(deletions, target.sample.weights)
    func = target.statistic.func
    means = [average(column, weighing.base)[0] for column in target.data]
    moves = [_move(*pair, weighing) for pair in zip(target.data, means, strict=True)]
    estimate = target.layout.flatten(func(*means))

    def moved(fraction: float) -> Array:
        points = [mean + fraction * move for mean, move in zip(means, moves, strict=True)]
        return _elementwise(func, points, target.layout.flatten)

    if deletions.is_infinitesimal:
        step = _STEP / deletions.share
        return Replicates(estimate, (moved(step) - moved(-step)) / (2 * step), "function of means")
    values = moved(1.0)
    replicates = Replicates(estimate, values, "function of means")
    replicates.settle(slice(0, deletions.count), values, estimate)
    return replicates


def _move(column: Array, mean: float, weighing: Weighing) -> Array:
    move = weighing.mean_shift(column, mean)
    # The cheap test comes first, because the sure one takes two more passes over the data.
    if np.any(np.abs(mean + move) < 1e-4 * np.abs(move)):
        move[weighing.dominated(column)] = np.nan
    return move


def _elementwise(
    func: Callable[..., Any], points: list[Array], flatten: Callable[[Any], Array]
) -> Array:
    count = len(points[0])
    declined = Declined("func does not work element by element on arrays of means")
    try:
        values = _stacked(func(*(point.copy() for point in points)), count).T
        probes = sorted({0, count // 2, count - 1})
        singly = np.array([flatten(func(*(point[j] for point in points))) for j in probes])
    except Exception as error:
        raise declined from error
    alike = values.shape == (count, singly.shape[1]) and np.allclose(
        values[probes], singly, rtol=1e-12, atol=1e-14 * np.abs(singly).max(), equal_nan=True
    )
    if not alike:
        raise declined
    return values


def _stacked(value: Any, count: int) -> Array:
    """What func returned, as (parameters, replicates)."""
    if isinstance(value, Mapping | tuple | list):
        parts = value.values() if isinstance(value, Mapping) else value
        return np.vstack([_stacked(part, count) for part in parts])
    array = np.asarray(value, dtype=float)
    return array.reshape(-1, count) if array.ndim else np.full((1, count), array)
