"""The sample autocorrelation function."""

from typing import Any

import numpy as np

from .._base.numerics import Array, deviations
from .._data.sample import Sample
from .._data.values import Layout
from ._base import Data, Statistic, grid_layout, number_vector, numeric_table
from ._moments import require_spread


class Autocorrelation(Statistic):
    """The sample autocorrelation of each column.

    A deleted block takes with it the lagged products that start in it, and the rest are
    centred on the mean of the kept rows. The series is never glued across the gap.

    Parameters
    ----------
    lags : int or list of int
        One lag, or several, such as ``range(1, 11)``.

    Examples
    --------
    >>> print(Autocorrelation([1, 2])([1, 2, 3, 4]))
    [ 0.25 -0.3 ]
    """

    def __init__(self, lags: Any) -> None:
        self.lags = lags

    def _lags(self) -> list[int]:
        lags = number_vector("lags", self.lags)
        if np.any(lags < 0) or np.any(lags % 1):
            raise ValueError(f"lags must be whole numbers, none negative; got {self.lags!r}.")
        return [int(lag) for lag in lags]

    def _prepare(self, sample: Sample) -> tuple[Data, Layout]:
        lags = self._lags()
        if max(lags) >= sample.n_rows:
            raise ValueError(f"Lag {max(lags)} needs more than {sample.n_rows} rows; lower lags.")
        table, names = numeric_table(sample, repr(self))
        require_spread("The autocorrelation", table, None, names)
        return (table,), grid_layout(sample, names, [f"lag {lag}" for lag in lags], self.lags)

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
