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
    terms = np.empty_like(centred)  # reused, because fresh memory costs more than the arithmetic

    def lagged_sum(lag: int) -> tuple[Array, Array]:
        """Σ(xₜ − mean)(xₜ₊ₗ − mean) over the starts t, and its shifts."""
        starts, ends, used = centred[:, : n - lag], centred[:, lag:], terms[:, : n - lag]
        terms[:, n - lag :] = 0
        used[:] = 1
        starts_left = n - lag - weighing.removed(terms)
        np.add(starts, ends, out=used)
        pairs_left = row_total(terms) - weighing.removed(terms)
        np.multiply(starts, ends, out=used)
        recentring = drift * (drift * starts_left - pairs_left)
        return row_total(terms), recentring - weighing.removed(terms)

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
