"""Shifts of quantiles: a deletion only moves each rank up by the rows deleted below it."""

import numpy as np

from .._base.errors import Declined
from .._base.numerics import Array
from .._base.replicates import Replicates
from .._data.distribution import reaching
from ..schemes._deletions import Additions, Deletions, Rows
from ._weighing import Weighing


def quantile_shifts(table: Array, levels: Array, deletions: Deletions) -> Replicates:
    estimate = np.empty((len(levels), len(table)))
    values = np.empty((*estimate.shape, deletions.count))
    for c, column in enumerate(table):
        if isinstance(deletions, Rows):
            estimate[:, c] = _without_each_row(column, levels, values[:, c])
        elif isinstance(deletions, Additions):
            estimate[:, c] = _with_each_row(column, deletions.n_base, levels, values[:, c])
        else:
            estimate[:, c] = _without_each_set(column, deletions, levels, values[:, c])
    shifts = values.reshape(-1, deletions.count).T
    replicates = Replicates(
        estimate.ravel(), shifts, "order statistics, from one selection or sort"
    )
    replicates.settle_in_place()
    return replicates


def weighted_quantile_shifts(
    table: Array, weights: Array, levels: Array, estimate: Array, deletions: Deletions
) -> Replicates:
    if deletions.deletes_half or deletions.share != 1:
        raise Declined("weighted quantiles have a fast path only for small deletions")
    weighing = Weighing(deletions, weights)
    found = [_bisected(column, level, weighing) for level in levels for column in table]
    replicates = Replicates(estimate, np.transpose(found), "weighted quantiles, by bisection")
    replicates.settle_in_place()
    return replicates


def _bisected(column: Array, level: float, weighing: Weighing) -> Array:
    """Each replicate's quantile. They are close together, so they share nearly every step."""
    assert weighing.weights is not None
    values, needed = np.unique(column), reaching(level) * weighing.left
    found = np.full(len(needed), np.nan)
    # (the first and last of the values that it may be, the deletions that it is known of)
    pending = [(0, len(values) - 1, np.flatnonzero(np.isfinite(needed)))]
    while pending:
        low, high, which = pending.pop()
        if low == high or not len(which):
            found[which] = values[low]
            continue
        middle = (low + high) // 2
        below = (column <= values[middle]) * 1.0
        reached = below @ weighing.weights - weighing.removed(below)[which] >= needed[which]
        pending += [(low, middle, which[reached]), (middle + 1, high, which[~reached])]
    return found


def _position(level: float, n_rows: int) -> tuple[int, int, float]:
    """The two ranks that a quantile lies between, and how far along."""
    point = level * (n_rows - 1)
    return int(point), min(int(point) + 1, n_rows - 1), point - int(point)


def _between(low: Array, high: Array, fraction: float) -> Array:
    # From the nearer end, as NumPy does, so that the ends are exact.
    return low + (high - low) * fraction if fraction < 0.5 else high - (high - low) * (1 - fraction)


def _read(ordered: Array, levels: Array) -> Array:
    positions = [_position(level, len(ordered)) for level in levels]
    return np.array([_between(ordered[a], ordered[b], share) for a, b, share in positions])


def _without_each_row(column: Array, levels: Array, out: Array) -> Array:
    n = len(column)
    positions = [_position(level, n - 1) for level in levels]
    if len(levels) == 1:
        # Every rank that is needed is among the three from `low` on.
        low = positions[0][0]
        ordered = np.partition(column, low)
        ordered[low + 1 :].partition(min(1, n - low - 2))
    else:
        ordered = np.sort(column)
    for values, (low, high, fraction) in zip(out, positions, strict=True):
        choices = np.array(
            [
                _between(ordered[low + 1], ordered[high + 1], fraction),
                _between(ordered[low], ordered[high + 1], fraction),
                _between(ordered[low], ordered[high], fraction),
            ]
        )
        passed = (column > ordered[low]).view(np.int8) + (column > ordered[high]).view(np.int8)
        np.take(choices, passed, out=values, mode="clip")
    return _read(ordered, levels)


def _with_each_row(column: Array, n_base: int, levels: Array, out: Array) -> Array:
    ordered, new = np.sort(column[:n_base]), column[n_base:]
    fences = np.concatenate([[-np.inf], ordered, [np.inf]])
    for values, level in zip(out, levels, strict=True):
        *ranks, fraction = _position(level, n_base + 1)
        low, high = (np.clip(new, fences[int(rank)], fences[int(rank) + 1]) for rank in ranks)
        values[:] = _between(low, high, fraction)
    return _read(ordered, levels)


def _without_each_set(column: Array, deletions: Deletions, levels: Array, out: Array) -> Array:
    order = np.argsort(column)
    ordered, rank_of = column[order], np.empty_like(order)
    rank_of[order] = np.arange(len(column))
    for which, rows in deletions.batches(1):
        size = rows.shape[1]
        if size == len(column):  # as can happen to a subgroup
            out[:, which] = np.nan
            continue
        kept_below = np.sort(rank_of[rows], axis=1) - np.arange(size)
        for values, level in zip(out, levels, strict=True):
            *ranks, fraction = _position(level, len(column) - size)
            low, high = (ordered[rank + (kept_below <= rank).sum(axis=1)] for rank in ranks)
            values[which] = _between(low, high, fraction)
    return _read(ordered, levels)
