"""Quantiles, the median, the minimum and the maximum."""

from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from .._base.errors import Declined, check_choice, quote
from .._base.numerics import Array
from .._base.replicates import Replicates
from .._data.bound import Bound
from .._data.distribution import Distribution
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
    require_weight,
)
from ._moments import Moment
from ._power_sums import pool
from ._quantile_shifts import quantile_shifts, weighted_quantile_shifts


class Quantile(Statistic):
    """Quantiles of each column.

    Without weights they are those of `np.quantile`, with its default linear interpolation. With
    weights, each is the least value whose weighted share reaches `q`.

    Parameters
    ----------
    q : float or list of float
        Between 0 and 1.
    woodruff : bool, default=False
        Jackknife the share at or below the estimate, and map its interval back through the
        distribution function (Woodruff, 1952). That is sound under every scheme, surveys included.
        The standard error is the width of the 95% interval over 2t.

    Examples
    --------
    >>> print(Quantile([0.25, 0.5])([1, 2, 3, 4]))
    [1.75 2.5 ]
    >>> print(Quantile(0.5)([1, 2, 3, 4], sample_weight=[1, 1, 1, 5]))
    4.0
    """

    _is_smooth = False
    _takes_weights = True

    def __init__(self, q: Any, *, woodruff: bool = False) -> None:
        self.q = q
        self.woodruff = woodruff

    @property
    def _takes_new_rows(self) -> bool:  # type: ignore[override]
        return not self.woodruff

    def _bind(self, sample: Sample, n_base: int) -> Bound:
        check_choice("woodruff", self.woodruff, (False, True))
        bound = BoundStatistic(self, sample, n_base)
        return _shares_below(bound) if self.woodruff else bound

    def _on_each_sample(self) -> tuple[Statistic, None]:
        if self.woodruff:
            raise ValueError("With woodruff=True, stack the samples and use By(Quantile(...)).")
        return self, None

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
        return _shifts_of(bound, self._levels(), deletions)

    def _value(self, data: Data, weights: Array | None) -> Array:
        return _quantiles(data[0], self._levels(), weights)


class NamedQuantile(Statistic):
    """The median, minimum or maximum of each column, or if `pooled` of all the cells."""

    LEVELS: ClassVar = {"median": 0.5, "min": 0.0, "max": 1.0}
    _is_smooth = False
    _takes_weights = True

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
        return _shifts_of(bound, self._levels(), deletions)

    def _value(self, data: Data, weights: Array | None) -> Array:
        table, weights = pool(data[0], weights) if self.pooled else (data[0], weights)
        return _quantiles(table, self._levels(), weights)


def _quantiles(table: Array, levels: Array, weights: Array | None) -> Array:
    if weights is None:
        return np.quantile(table, levels, axis=1).ravel()
    require_weight(weights)
    return np.transpose([Distribution.of(row, weights).quantile(levels) for row in table]).ravel()


def _shifts_of(bound: BoundStatistic, levels: Array, deletions: Deletions) -> Replicates:
    if (weights := bound.sample.weights) is None:
        return quantile_shifts(bound.data[0], levels, deletions)
    return weighted_quantile_shifts(bound.data[0], weights, levels, bound.estimate, deletions)


def _shares_below(quantiles: BoundStatistic) -> Bound:
    """The mean of being at or below each quantile, under the quantiles' own names."""
    (table,), sample = quantiles.data, quantiles.sample
    n_levels = len(quantiles.estimate) // len(table)
    below = np.tile(table, (n_levels, 1)) <= quantiles.estimate[:, None]
    shares = BoundStatistic(Moment("mean"), replace(sample, arrays=(below.T,)), sample.n_rows)
    shares.sample, shares.layout, shares.name = sample, quantiles.layout, quantiles.name
    shares.may_be_constant = False
    shares.woodruff = (
        quantiles.estimate,
        [Distribution.of(r, sample.weights) for r in table] * n_levels,
    )
    return shares
