"""Finding a part of the sample whose follow-up ends before the horizon.

Pseudo-values give such subjects the survival of everyone else, which hides their own.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from .._base.capture import captured_warnings
from .._base.errors import quote, warn
from .._base.numerics import Array
from .._data import containers
from ._curves import held_out_times_and_codes, reading_of
from ._life_table import LifeTable, just_after

_MAX_LEVELS = 20
# How many of a level, or of a continuous column's tail, must be missing at the horizon. Were
# censoring independent, k would be missing by chance with probability exp(−k).
_MISSING_FROM_LEVEL, _MISSING_FROM_TAIL = 3, 10


def check_follow_up(statistic: Any, X: Any, y: Any, tails: bool) -> None:
    """Without `tails`, only levels are examined, as censoring is known to vary along a column."""
    reading = reading_of(statistic)
    if reading is None or hasattr(X, "nnz") or len(X.shape) > 2:
        return
    with captured_warnings():  # the jackknife has said them
        times, codes = held_out_times_and_codes(statistic, y)
    horizon = min(reading.horizons.max(), times.max())
    followed = just_after(times) >= horizon
    share = followed.mean()
    for name, column in zip(containers.feature_names(X), containers.columns(X), strict=True):
        for subgroup, rows, limit in _never_followed(column, followed):
            if np.count_nonzero(rows) * share < limit or (
                limit == _MISSING_FROM_TAIL and not tails
            ):
                continue
            # Those of them who might still be at risk, and the chance of being followed from there.
            last = times[rows].max()
            alive = rows.sum() * _survival_before(last, times[rows], codes[rows])
            if alive * share / _survival_before(last, times, codes) >= limit and (
                not codes[rows][times[rows] == last].all() or alive > 2 * limit
            ):
                return warn(
                    f"Subjects with column {quote(name)} {subgroup} are followed only to {last:g}, "
                    f"short of the horizon, {horizon:g}. Their pseudo-values borrow from the "
                    "others, which biases the effects. Choose a horizon that everyone reaches."
                )


def _never_followed(column: Array, followed: Array) -> Iterator[tuple[str, Array, int]]:
    """Sets of rows, told apart by this column, of which none is followed to the horizon."""
    if column.dtype.kind not in "fiubOU" or not np.isscalar(column[0]):
        return
    sampled = column[:: max(1, len(column) // 500)]
    if len(levels := set(sampled[~containers.missing_mask(sampled)].tolist())) <= _MAX_LEVELS:
        reached = column[followed]
        for level in sorted(levels - set(reached[:1000].tolist()), key=str):
            rows = ~containers.missing_mask(column)
            rows[rows] = column[rows] == level
            if not (rows & followed).any():
                yield f"equal to {quote(level)}", rows, _MISSING_FROM_LEVEL
    elif column.dtype.kind in "fiu":
        column = np.ascontiguousarray(column)
        reached = column.compress(followed)
        low, high = np.fmin.reduce(reached), np.fmax.reduce(reached)
        yield f"below {low:g}", column < low, _MISSING_FROM_TAIL
        yield f"above {high:g}", column > high, _MISSING_FROM_TAIL


def _survival_before(time: float, times: Array, codes: Array) -> float:
    table = LifeTable.build(times, codes > 0, codes > 0)
    return float(table.survival[table.before(np.array([time]))[0]])
