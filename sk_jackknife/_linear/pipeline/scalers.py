"""Scalers, which change each column's origin and unit.

A scaler makes z = (x − centre)·slope + low. In a replicate the centre moves by Δ and the spread is
1 + r times as large, so z becomes (z − slope·Δ + low·r)/(1 + r). An earlier change of units cancels
wherever the scaler estimates the same thing again.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._base.errors import Declined
from ..._base.numerics import EPS, Array, all_finite, average, deviations, weighted
from ...statistics._base import MIN_SHARE_LEFT, Weighing
from .columns import Asked, Columns, Context, Move, ranks_of, vectors

# scikit-learn leaves unscaled a column whose spread is below this.
_NO_SPREAD = 10 * EPS


@dataclass
class _Scaled:
    """One column under a scaler. `given` is its move before it, and the arrays are by deletion."""

    position: int
    given: Move
    slope: float
    # r. If the scaler estimates no spread, the column keeps the stretch that it came with.
    stretch: Any
    # slope·Δ − low·r. If it estimates no centre, the origin that it came with, times the slope.
    origin: Any

    def record(self, before: Columns, after: Columns, context: Context) -> None:
        """Write the column's move into the scaler's output."""
        stretch, origin = self.stretch, self.origin
        unknown = np.broadcast_to(~np.isfinite(stretch + origin), context.deletions.count).copy()
        if unknown.any():
            stretch, origin = np.where(unknown, 0, stretch), np.where(unknown, 0, origin)
            # A column that the replicate lacks has no unit.
            deletions, columns = before.losses
            unknown[deletions[columns == self.position]] = False
            context.refit(unknown)
        after.losses = before.losses
        if np.any(stretch) or np.any(origin) or self.given.terms:
            terms = self.given.times(self.slope).terms
            after.moves[self.position] = Move(stretch, origin, terms, self._fill(before, after))

    def _fill(self, before: Columns, after: Columns) -> float | None:
        """Return the imputed value after scaling, worked out from the row that is nearest to it."""
        if (fill := self.given.fill) is None:
            return None
        column = before.table[self.position]
        row = np.nanargmin(np.abs(column - fill))
        return after.table[self.position, row] + self.slope * (fill - column[row])


def _stretch(spreads: Array, full: float, inherited: Any) -> Array:
    """Return each spread's relative change; NaN if just one of it and the `full` spread is zero.

    A column with none is left unscaled, and so keeps the stretch that it `inherited`.
    """
    if full < _NO_SPREAD:
        return np.where(spreads < _NO_SPREAD, inherited, np.nan)
    return np.where(spreads >= _NO_SPREAD, spreads / full - 1, np.nan)


def _require_no_clipping(step: Any, context: Context) -> None:
    meets_new_rows = context.asked is Asked.NEW_ROWS or context.deletions.adds_rows
    if getattr(step, "clip", False) and meets_new_rows:
        raise Declined(f"{type(step).__name__} clips new rows to each replicate's own range")


def _refit_clipped(step: Any, output: Columns, context: Context) -> None:
    """Refit the deletions that move a clipping scaler's range, if their rows are predicted."""
    if getattr(step, "clip", False) and context.asked is Asked.DELETED_ROWS:
        context.refit_moves(step, [Move(m.stretch, m.origin) for m in output.moves.values()])


def min_max(step: Any, given: Columns, output: Columns, context: Context) -> None:
    """Record the moves through MinMaxScaler, whose centre is the minimum and spread the range."""
    _require_no_clipping(step, context)
    for position, slope in enumerate(step.scale_):
        ranks, move = ranks_of(step, given, position, context)
        column, minima = given.table[position, : context.n_base], ranks.quantile(0)
        minimum = np.nanmin(column)
        stretch = _stretch(ranks.quantile(1) - minima, np.nanmax(column) - minimum, move.stretch)
        origin = slope * (minima - minimum) - step.feature_range[0] * stretch
        _Scaled(position, move, slope, stretch, origin).record(given, output, context)
    _refit_clipped(step, output, context)


def max_abs(step: Any, given: Columns, output: Columns, context: Context) -> None:
    """Record the moves through MaxAbsScaler, whose spread is the largest absolute value."""
    _require_no_clipping(step, context)
    for position, slope in enumerate(1 / step.scale_):
        ranks, move = ranks_of(step, given, position, context)
        sizes = np.maximum(ranks.quantile(1) - move.origin, move.origin - ranks.quantile(0))
        size = np.nanmax(np.abs(given.table[position, : context.n_base]))
        stretch = _stretch(sizes, size, move.stretch)
        _Scaled(position, move, slope, stretch, slope * move.origin).record(given, output, context)
    _refit_clipped(step, output, context)


def robust(step: Any, given: Columns, output: Columns, context: Context) -> None:
    """Record the moves through RobustScaler, which uses the median and an interquantile range."""
    lower, upper = np.divide(step.quantile_range, 100)
    for position, column in enumerate(given.table):
        ranks, move = ranks_of(step, given, position, context)
        low, high, median = np.nanquantile(column[: context.n_base], [lower, upper, 0.5])
        slope, stretch = 1.0, move.stretch
        if step.with_scaling:
            slope = 1 / step.scale_[position]
            stretch = _stretch(ranks.quantile(upper) - ranks.quantile(lower), high - low, stretch)
        shift = ranks.quantile(0.5) - median if step.with_centering else move.origin
        _Scaled(position, move, slope, stretch, slope * shift).record(given, output, context)


def standard(step: Any, given: Columns, output: Columns, context: Context) -> None:
    """Record the moves through StandardScaler, which uses the mean and the standard deviation."""
    weights = context.weights_of(step)
    deletions = context.deletions if weights is None else context.with_weights
    complete = Weighing(deletions, weights)
    for position, column in enumerate(given.table):
        move, weighing = given.moves.get(position, Move()), complete
        if not all_finite(column):
            observed = ~np.isnan(column)
            weighing = Weighing(deletions, weighted(observed * 1.0, weights))
            column = np.where(observed, column, 0)
        extra = vectors(list(move.terms), context.visited, len(column))
        shift, variance, change = _moment_shifts(column, extra, list(move.terms.values()), weighing)
        slope, stretch = 1.0, move.stretch
        if step.with_std:
            slope = 1 / step.scale_[position]
            # The scaler leaves alone a column whose variance is within rounding of zero.
            threshold = (weighing.total * step.mean_[position] * EPS) ** 2
            if step.scale_[position] == np.sqrt(step.var_[position]):
                ratio = change / variance
                usable = (ratio > MIN_SHARE_LEFT - 1) & (variance + change > 4 * threshold)
                # √(1 + ratio) − 1, without cancellation.
                stretch = np.where(usable, ratio / (1 + np.sqrt(1 + ratio)), np.nan)
            else:
                context.refit(~(variance + change <= threshold / 4))
        origin = slope * (shift if step.with_mean else move.origin)
        _Scaled(position, move, slope, stretch, origin).record(given, output, context)


def _moment_shifts(
    column: Array, extra: Array, sizes: list[Array], weighing: Weighing
) -> tuple[Array, float, Array]:
    """Return the shifts of the mean, the full sample's variance, and the shifts of the variance.

    In replicate j the column is `column` + Σ sizes[t][j]·extra[t].
    """
    table = np.vstack([column, extra]) if len(extra) else column[None]
    centred, unit = deviations(table, weighing.base)
    centred *= unit
    moved = weighing.mean_shift(centred, 0.0)

    def covariance(a: int, b: int) -> tuple[float, Array]:
        products = centred[a] * centred[b]
        full = average(products, weighing.base)[0]
        return full, weighing.mean_shift(products, full) - moved[a] * moved[b]

    (variance, change), shift = covariance(0, 0), moved[0].copy()
    for a, size in enumerate(sizes, 1):
        shift += size * (average(table[a], weighing.base) + moved[a])
        for b, other in enumerate([1.0, *sizes[:a]]):
            change += (1 if a == b else 2) * size * other * np.add(*covariance(a, b))
    return shift, variance, change
