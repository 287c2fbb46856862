"""Sums, means, variances and higher moments."""

import numpy as np

from .._base.errors import quote
from .._base.numerics import Array, deviations, exact_sums, total_weight, weighted
from .._base.replicates import Replicates
from .._data.sample import Sample
from .._data.values import Layout
from ..schemes._deletions import Deletions
from ._base import (
    BoundStatistic,
    Data,
    Statistic,
    column_layout,
    numeric_table,
    require_spread,
    require_weight,
)
from ._moment_shifts import moment_shifts
from ._power_sums import central_moments, from_moments, pool
from ._weighing import Weighing


class Moment(Statistic):
    """A moment of each column, or if `pooled` of all the cells together."""

    KINDS = ("mean", "sum", "var", "std", "skew", "kurtosis")
    _takes_weights = _works_from_sums = True

    def __init__(self, kind: str, pooled: bool = False) -> None:
        self.kind = kind
        self.pooled = pooled

    def __repr__(self) -> str:
        return quote(self.kind)

    @property
    def _is_total(self) -> bool:
        return self.kind == "sum"

    def _prepare(self, sample: Sample) -> tuple[Data, Layout]:
        table, names = numeric_table(sample, repr(self))
        if self.kind in ("skew", "kurtosis"):
            require_spread(self.kind, table, sample.weights, names)
        return (table,), column_layout(self.kind, sample, names, self.pooled)

    def _shifts(self, bound: BoundStatistic, deletions: Deletions) -> Replicates:
        (table,), weighing = bound.data, Weighing(deletions, bound.sample.weights)

        def one_column(column: int, j: int) -> Array:
            return bound.evaluate(*deletions.replicate(j), (table[column : column + 1],))

        return moment_shifts(self.kind, self.pooled and len(table) > 1, bound, weighing, one_column)

    def _value(self, data: Data, weights: Array | None) -> Array:
        (table,) = data
        if self.pooled:
            table, weights = pool(table, weights)
        require_weight(weights)
        if self.kind in ("mean", "sum"):
            total = exact_sums(weighted(table, weights))[:, 0]
            if self.kind == "sum":
                return total
            # Clipping makes the mean of a constant that constant.
            mean = total / total_weight(weights, table.shape[1])
            clipped = np.clip(mean, table.min(axis=1), table.max(axis=1))
            return np.where(np.isfinite(mean), clipped, mean)
        if self.kind in ("skew", "kurtosis"):
            require_spread(self.kind, table, weights, None)
        centred, unit = deviations(table, weights)
        return from_moments(self.kind, central_moments(self.kind, centred, weights), unit)[:, 0]
