"""Shifts of the autocorrelation, from the lagged products that start in each deletion."""

import numpy as np

from .._deletions import Deletions
from .._numerics import Array, deviations, row_total
from .._targets.statistic import BuiltinTarget
from .moments import MIN_SHARE_LEFT, Weighing
from .replicates import Replicates


def autocorrelation_shifts(target: BuiltinTarget, deletions: Deletions) -> Replicates:
    lags, n = target.statistic._lags(), deletions.n_rows
    weighing = Weighing(deletions, None)
    centred, _ = deviations(target.data[0], None)
    drift = weighing.mean_shift(centred, 0.0)

    def lagged_sum(lag: int) -> tuple[Array, Array]:
        """Σ(xₜ − mean)(xₜ₊ₗ − mean) over the starts t, and its shifts."""
        starts = np.arange(n) < n - lag
        ends = np.roll(centred, -lag, axis=1)
        products, pairs = centred * ends * starts, (centred + ends) * starts
        pairs_left = row_total(pairs) - weighing.removed(pairs)
        starts_left = n - lag - weighing.removed(starts.astype(float))
        recentring = drift * (drift * starts_left - pairs_left)
        return row_total(products), recentring - weighing.removed(products)

    squares, squares_shift = lagged_sum(0)
    squares_left = squares + squares_shift
    squares_left[squares_left < MIN_SHARE_LEFT * squares] = np.nan
    estimate = np.empty((len(lags), len(centred), 1))
    shifts = np.empty((len(lags), len(centred), deletions.count))
    for i, lag in enumerate(lags):
        total, shift = lagged_sum(lag)
        estimate[i] = total / squares
        shifts[i] = (shift - estimate[i] * squares_shift) / squares_left
    table = shifts.reshape(-1, deletions.count).T
    return Replicates(estimate.ravel(), table, "autocorrelation, from sums of lagged products")
