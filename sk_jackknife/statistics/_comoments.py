"""Covariances and correlations, and their shifts from the sums of products that leave."""

import numpy as np

from .._base.errors import quote
from .._base.numerics import Array, deviations, weighted
from .._base.replicates import Replicates
from .._data.sample import Sample
from .._data.values import Layout
from ..schemes._deletions import Deletions
from ._base import (
    MIN_SHARE_LEFT,
    BoundStatistic,
    Data,
    Statistic,
    Weighing,
    is_one_series,
    numeric_table,
    require_spread,
    require_weight,
)
from ._moments import ratio_shift


class Comoment(Statistic):
    """The covariance or correlation matrix. Weights act as the `aweights` of `np.cov`."""

    KINDS = ("cov", "corr")
    _takes_weights = _works_from_sums = True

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

    def _shifts(self, bound: BoundStatistic, deletions: Deletions) -> Replicates:
        (table,) = bound.data
        weighing = Weighing(deletions, bound.sample.weights)
        centred, unit = deviations(table, weighing.base)
        scatter = weighted(centred, weighing.base) @ centred.T
        divisor = covariance_divisor(weighing.base, deletions.n_rows)
        divisor_shifts = _divisor_shifts(weighing, divisor) if self.kind == "cov" else None
        shifts = np.empty((len(table), len(table), deletions.count))
        for part, rows, piece in weighing.pieces(centred):
            block = shifts[..., part]
            _fill_scatter_shifts(block, centred[:, rows], piece)
            cancelled = (block.diagonal() < (MIN_SHARE_LEFT - 1) * scatter.diagonal()).any(axis=1)
            if divisor_shifts is None:
                _turn_into_correlations(block, scatter)
            else:
                for i, row in enumerate(block):
                    row -= scatter[i, :, None] / divisor * divisor_shifts[part]
                    row *= unit[i] * unit / (divisor + divisor_shifts[part])
            block[..., cancelled] = np.nan
        table_of_shifts = shifts.reshape(-1, deletions.count).T
        return Replicates(bound.estimate, table_of_shifts, f"{self.kind}, from sums of products")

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


def _fill_scatter_shifts(shifts: Array, centred: Array, weighing: Weighing) -> None:
    sums = weighing.removed(centred)
    for i, column in enumerate(centred):
        shifts[i, i:] = -weighing.removed(column * centred[i:]) - sums[i] * sums[i:] / weighing.left
        shifts[i:, i] = shifts[i, i:]


def _turn_into_correlations(shifts: Array, scatter: Array) -> None:
    spread = scatter.diagonal()[:, None]
    logs = -0.5 * np.log1p(shifts.diagonal().T / spread)
    for i, row in enumerate(shifts):
        row[i:] = ratio_shift(scatter[i, i:, None], row[i:], logs[i] + logs[i:])
        row[i:] /= np.sqrt(spread[i]) * np.sqrt(spread[i:])
        row[i] = 0
        shifts[i:, i] = row[i:]


def _divisor_shifts(weighing: Weighing, divisor: float) -> Array:
    """Return the shifts of the covariance's divisor, Σw − Σw²/Σw; NaN where it nearly vanishes."""
    ones = np.ones(weighing.deletions.n_rows)
    base = ones if weighing.base is None else weighing.base
    squares_lost = weighing.deletions.removed_squares(weighing.weights)
    kept_share = base @ base / weighing.total * weighing.gone
    shifts = (squares_lost - kept_share) / weighing.left - weighing.gone
    return np.where(divisor + shifts < 1e-6 * weighing.total, np.nan, shifts)
