"""Shifts of a function of means: one call of the function on all the replicates' means."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from .._base.errors import Declined
from .._base.numerics import Array, average
from .._base.replicates import Replicates
from .._models.function import BuiltinTarget
from ..schemes._deletions import Deletions
from ._moment_shifts import Weighing

# The fraction of a deletion that is taken to either side for a derivative.
_STEP = 1e-3


def function_of_means_shifts(target: BuiltinTarget, deletions: Deletions) -> Replicates:
    weighing = Weighing(deletions, target.sample.weights)
    func = target.statistic.func
    means = [average(column, weighing.base)[0] for column in target.data]
    moves = [_move(*pair, weighing) for pair in zip(target.data, means, strict=True)]
    estimate = target.layout.flatten(func(*means))

    def moved(by: list[Array]) -> Array:
        points = [np.add(move, mean, out=move) for mean, move in zip(means, by, strict=True)]
        return _elementwise(func, points, target.layout.flatten)

    if deletions.is_infinitesimal:
        step = _STEP / deletions.share
        lower, higher = (moved([side * move for move in moves]) for side in (step, -step))
        return Replicates(estimate, (lower - higher) / (2 * step), "function of means")
    values = moved(moves)
    replicates = Replicates(estimate, values, "function of means")
    replicates.settle_in_place()
    return replicates


def _move(column: Array, mean: float, weighing: Weighing) -> Array:
    move = weighing.mean_shift(column, mean)
    # Only a move as large as the mean can cancel it, and the sure test takes more passes.
    if max(move.max(), -move.min()) > abs(mean) / 2 or np.isnan(move.sum()):
        move[weighing.dominated(column)] = np.nan
    return move


def _elementwise(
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
    alike = values.shape == (count, singly.shape[1]) and np.allclose(
        values[probes],
        singly,
        rtol=1e-12,
        atol=1e-14 * np.nan_to_num(np.abs(singly), posinf=0).max(),
        equal_nan=True,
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
