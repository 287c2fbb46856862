"""Quantiles, the median, the minimum and the maximum."""

from typing import Any, ClassVar

import numpy as np

from .._base.errors import Declined, quote
from .._base.numerics import Array
from .._base.replicates import Replicates
from .._data.sample import Sample
from .._data.values import Layout
from ..schemes._deletions import Deletions
from ._base import (
    BoundStatistic,
    Data,
    Statistic,
    column_layout,
    grid_layout,
    number_vector,
    numeric_table,
)
from ._quantile_shifts import quantile_shifts


class Quantile(Statistic):
    """Quantiles of each column, as `np.quantile` with its default linear interpolation.

    Parameters
    ----------
    q : float or list of float
        Between 0 and 1.

    Examples
    --------
    >>> print(Quantile([0.25, 0.5])([1, 2, 3, 4]))
    [1.75 2.5 ]
    """

    _is_smooth = False

    def __init__(self, q: Any) -> None:
        self.q = q

    def _levels(self) -> Array:
        levels = number_vector("q", self.q)
        if levels.min() < 0 or levels.max() > 1:
            raise ValueError(f"q must lie between 0 and 1; got {self.q!r}.")
        return levels

    def _prepare(self, sample: Sample) -> tuple[Data, Layout]:
        labels = [f"q{level:g}" for level in self._levels()]
        table, names = numeric_table(sample, repr(self))
        return (table,), grid_layout(sample, names, labels, self.q)

    def _shifts(self, bound: BoundStatistic, deletions: Deletions) -> Replicates:
        return quantile_shifts(bound.data[0], self._levels(), deletions)

    def _value(self, data: Data, weights: Array | None) -> Array:
        return np.quantile(data[0], self._levels(), axis=1).ravel()


class NamedQuantile(Statistic):
    """The median, minimum or maximum of each column, or if `pooled` of all the cells."""

    LEVELS: ClassVar = {"median": 0.5, "min": 0.0, "max": 1.0}
    _is_smooth = False

    def __init__(self, kind: str, pooled: bool = False) -> None:
        self.kind = kind
        self.pooled = pooled

    def __repr__(self) -> str:
        return quote(self.kind)

    def _levels(self) -> Array:
        return np.array([self.LEVELS[self.kind]])

    def _prepare(self, sample: Sample) -> tuple[Data, Layout]:
        table, names = numeric_table(sample, repr(self))
        return (table,), column_layout(self.kind, sample, names, self.pooled)

    def _shifts(self, bound: BoundStatistic, deletions: Deletions) -> Replicates:
        if self.pooled and len(bound.data[0]) > 1:
            raise Declined(f"{self!r} of a whole table has no fast path")
        return quantile_shifts(bound.data[0], self._levels(), deletions)

    def _value(self, data: Data, weights: Array | None) -> Array:
        return np.quantile(data[0], self._levels(), axis=None if self.pooled else 1).ravel()
