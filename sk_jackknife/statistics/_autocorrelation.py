"""The sample autocorrelation function."""

from typing import Any

import numpy as np

from .._base.errors import shown
from .._base.numerics import Array, deviations, row_total
from .._data.bound import Replicates
from .._data.sample import Sample
from .._data.values import Layout
from ..schemes._deletions import Deletions
from ._base import MIN_SHARE_LEFT, BoundStatistic, Data, Statistic, Weighing
from ._columns import grid_layout, number_vector, numeric_table, require_spread


class Autocorrelation(Statistic):
    """The sample autocorrelation of each column.

    A deleted block takes with it the lagged products that start in it, and the rest are
    centred on the mean of the kept rows. The series is never glued across the gap.

    Parameters
    ----------
    lags : int or list of int
        One lag, or several, such as ``range(1, 11)``.

    See Also
    --------
    sk_jackknife.schemes.Blocks, sk_jackknife.schemes.MovingBlocks

    Examples
    --------
    >>> print(Autocorrelation([1, 2])([1, 2, 3, 4]))
    [ 0.25 -0.3 ]
    """

    _takes_new_rows = False

    def __init__(self, lags: Any) -> None:
        self.lags = lags

    def _lags(self) -> list[int]:
        lags = number_vector("lags", self.lags)
        if np.any(lags < 0) or np.any(lags % 1):
            raise ValueError(f"lags must be whole numbers, none negative; got {shown(self.lags)}.")
        return [int(lag) for lag in lags]

    def _prepare(self, sample: Sample) -> tuple[Data, Layout]:
        lags = self._lags()
        if max(lags) >= sample.n_rows:
            raise ValueError(f"Lag {max(lags)} needs more than {sample.n_rows} rows; lower lags.")
        table, names = numeric_table(sample, repr(self))
        require_spread("The autocorrelation", table, None, names)
        return (table,), grid_layout(sample, names, [f"lag {lag}" for lag in lags], self.lags)

    def _shifts(self, bound: BoundStatistic, deletions: Deletions) -> Replicates:
        centred, _ = deviations(bound.data[0], None)
        squares, *products = (_LaggedSum(centred, lag) for lag in (0, *self._lags()))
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

    def _value(self, data: Data, weights: Array | None) -> Array:
        return self._value_on(data, weights, np.arange(data[0].shape[1]))

    def _value_on(self, data: Data, weights: Array | None, rows: Array) -> Array:
        (table,) = data
        require_spread("The autocorrelation", table[:, rows], None, None)
        kept = np.zeros(table.shape[1])
        kept[rows] = 1
        centred, _ = deviations(table, kept)
        starts = centred * kept
        products = [
            np.einsum("cr,cr->c", starts[:, : len(kept) - lag], centred[:, lag:])
            for lag in (0, *self._lags())
        ]
        return (np.array(products[1:]) / products[0]).ravel()


class _LaggedSum:
    """The sum of products at lag l, Σₜ (xₜ − mean)(xₜ₊ₗ − mean), for each series."""

    def __init__(self, centred: Array, lag: int) -> None:
        self._count = centred.shape[1] - lag
        self._starts, self._ends = centred[:, : self._count], centred[:, lag:]
        self.total = np.einsum("cr,cr->c", self._starts, self._ends)[:, None]
        # The whole series sums to zero, which leaves what the starts and the ends each lack.
        self._members = -row_total(centred[:, self._count :]) - row_total(centred[:, :lag])

    def shift(self, rows: slice, piece: Weighing, drift: Array) -> Array:
        """Return the sum's change under deletions among `rows` that move the mean by `drift`."""
        starts, ends = self._starts[:, rows], self._ends[:, rows]
        unpaired = rows.stop - rows.start - starts.shape[1]

        def removed(terms: Array) -> Array:
            return piece.removed(np.pad(terms, [(0, 0), (0, unpaired)]) if unpaired else terms)

        count_left = self._count - (removed(np.ones_like(starts[:1])) if unpaired else piece.gone)
        members_left = self._members - removed(starts + ends)
        return drift * (drift * count_left - members_left) - removed(starts * ends)
