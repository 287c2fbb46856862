"""Shifts of the autocorrelation, from the lagged products that start in each deletion."""

import numpy as np

from .._base.numerics import Array, deviations, row_total
from .._base.replicates import Replicates
from .._models.function import BuiltinTarget
from ..schemes._deletions import Deletions
from ._moment_shifts import MIN_SHARE_LEFT, Weighing


def autocorrelation_shifts(target: BuiltinTarget, deletions: Deletions) -> Replicates:
    centred, _ = deviations(target.data[0], None)
    squares, *products = (_LaggedSum(centred, lag) for lag in (0, *target.statistic._lags()))
    estimate = np.array([lagged.total for lagged in products]) / squares.total
    shifts = np.empty((len(products), len(centred), deletions.count))
    for part, rows, piece in Weighing(deletions, None).pieces(centred):
        drift = piece.mean_shift(centred[:, rows], 0.0)
        squares_shift = squares.shift(rows, piece, drift)
        squares_left = squares.total + squares_shift
        squares_left[squares_left < MIN_SHARE_LEFT * squares.total] = np.nan
        for i, lagged in enumerate(products):
            shift = lagged.shift(rows, piece, drift)
            shifts[i, :, part] = (shift - estimate[i] * squares_shift) / squares_left
    table = shifts.reshape(-1, deletions.count).T
    return Replicates(estimate.ravel(), table, "autocorrelation, from sums of lagged products")


class _LaggedSum:
    """Σ(xₜ − mean)(xₜ₊ₗ − mean) over the starts t."""

    def __init__(self, centred: Array, lag: int) -> None:
        self._count = centred.shape[1] - lag
        self._starts, self._ends = centred[:, : self._count], centred[:, lag:]
        self.total = np.einsum("cr,cr->c", self._starts, self._ends)[:, None]
        # The whole series sums to zero, which leaves what the starts and the ends each lack.
        self._members = -row_total(centred[:, self._count :]) - row_total(centred[:, :lag])

    def shift(self, rows: slice, piece: Weighing, drift: Array) -> Array:
        """The change under the deletions among `rows`, which move the mean by `drift`."""
        starts, ends = self._starts[:, rows], self._ends[:, rows]
        unpaired = rows.stop - rows.start - starts.shape[1]

        def removed(terms: Array) -> Array:
            return piece.removed(np.pad(terms, [(0, 0), (0, unpaired)]) if unpaired else terms)

        count_left = self._count - (removed(np.ones_like(starts[:1])) if unpaired else piece.gone)
        members_left = self._members - removed(starts + ends)
        return drift * (drift * count_left - members_left) - removed(starts * ends)
