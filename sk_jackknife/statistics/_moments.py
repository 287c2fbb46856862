"""Means, variances, higher moments, covariances and correlations."""

from functools import partial
from itertools import pairwise

import numpy as np

from .._base.errors import quote
from .._base.numerics import Array, blocked_average, deviations, exact_sums, total_weight, weighted
from .._data.sample import Sample
from .._data.values import Layout
from ._base import Data, Statistic, is_one_series, numeric_table


class Moment(Statistic):
    """A moment of each column, or if `pooled` of all the cells together."""

    KINDS = ("mean", "sum", "var", "std", "skew", "kurtosis")
    _takes_weights = True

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


def powers(kind: str, centred: Array) -> Array:
    """The first power and those above it that the statistic needs, along a new first axis."""
    found = np.empty(({"skew": 3, "kurtosis": 4}.get(kind, 2), *centred.shape))
    found[0] = centred
    for lower, higher in pairwise(found):
        np.multiply(lower, centred, out=higher)
    return found


def central_moments(kind: str, centred: Array, weights: Array | None) -> Array:
    return blocked_average(partial(powers, kind), centred, weights)


def from_moments(kind: str, moments: Array, unit: Array) -> Array:
    variance = moments[1]
    if kind == "var":
        return variance * unit * unit
    if kind == "std":
        return np.sqrt(variance) * unit
    if kind == "skew":
        return moments[2] / variance**1.5
    return moments[3] / variance**2 - 3


class Comoment(Statistic):
    """The covariance or correlation matrix. Weights act as the `aweights` of `np.cov`."""

    KINDS = ("cov", "corr")
    _takes_weights = True

    def __init__(self, kind: str) -> None:
        self.kind = kind

    def __repr__(self) -> str:
        return quote(self.kind)

    def _prepare(self, sample: Sample) -> tuple[Data, Layout]:
        table, names = numeric_table(sample, repr(self))
        if self.kind == "corr":
            require_spread("corr", table, sample.weights, names)
        if names is None or is_one_series(sample):
            if self.kind == "corr":
                raise ValueError("corr needs two or more columns; pass a table, or (x, y).")
            return (table,), Layout(["cov"], ())
        cells = [f"{self.kind}({a}, {b})" for a in names for b in names]
        return (table,), Layout(cells, (len(names), len(names)))

    def _value(self, data: Data, weights: Array | None) -> Array:
        (table,) = data
        require_weight(weights)
        centred, unit = deviations(table, weights)
        scatter = weighted(centred, weights) @ centred.T
        if self.kind == "cov":
            if (table.shape[1] if weights is None else np.count_nonzero(weights)) < 2:
                raise ValueError("cov is undefined for a single row")
            return (scatter / covariance_divisor(weights, table.shape[1]) * unit * unit.T).ravel()
        require_spread("corr", table, weights, None)
        spread = np.sqrt(np.diag(scatter))
        correlation = np.clip(scatter / np.outer(spread, spread), -1, 1)
        np.fill_diagonal(correlation, 1.0)
        return correlation.ravel()


def covariance_divisor(weights: Array | None, n_rows: int) -> float:
    return n_rows - 1.0 if weights is None else weights.sum() - weights @ weights / weights.sum()


def pool(table: Array, weights: Array | None) -> tuple[Array, Array | None]:
    return table.reshape(1, -1), None if weights is None else np.tile(weights, len(table))


def column_layout(kind: str, sample: Sample, names: list[str] | None, pooled: bool) -> Layout:
    if names is None or (pooled and not is_one_series(sample)):
        return Layout([kind], ())
    return Layout(names, () if is_one_series(sample) else (len(names),))


def require_weight(weights: Array | None) -> None:
    if weights is not None and not weights.any():
        raise ValueError("no row with a positive weight is left")


def require_spread(kind: str, table: Array, weights: Array | None, names: list[str] | None) -> None:
    counted = table if weights is None else table[:, weights > 0]
    constant = np.flatnonzero(counted.min(axis=1) == counted.max(axis=1))
    if len(constant) and counted.shape[1]:
        column = constant[0] if names is None else names[constant[0]]
        subject = "the data" if len(table) == 1 and names is None else f"column {quote(column)}"
        raise ValueError(f"{kind} is undefined: {subject} is constant, so its variance is zero.")
