"""Means, higher moments and covariances, with shifts in O(n) from the deleted rows' power sums."""

from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np

from .._base.errors import quote
from .._base.numerics import (
    Array,
    all_finite,
    blocked_average,
    deviations,
    exact_sums,
    total_weight,
    weighted,
)
from .._data.bound import Replicates
from .._data.sample import Sample
from .._data.values import Layout
from ..schemes._deletions import Deletions
from ._base import MIN_SHARE_LEFT, BoundStatistic, Data, Statistic, Weighing
from ._columns import column_layout, is_one_series, numeric_table, require_spread, require_weight


class Moment(Statistic):
    """A moment of each column, or if `pooled` of all the cells together."""

    KINDS: tuple[str, ...] = ("mean", "sum", "var", "std", "skew", "kurtosis")
    _takes_weights = _works_from_sums = True

    def __init__(self, kind: str, pooled: bool = False) -> None:
        self.kind = kind
        self.pooled = pooled

    def __repr__(self) -> str:
        return quote(self.kind)

    @property
    def _is_total(self) -> bool:  # type: ignore[override]
        return self.kind == "sum"

    def _prepare(self, sample: Sample) -> tuple[Data, Layout]:
        table, names = numeric_table(sample, repr(self), any_shape=True)
        if self.kind in ("skew", "kurtosis"):
            require_spread(self.kind, table, sample.weights, names)
        layout = column_layout(self.kind, sample, names, self.pooled)
        # A few rows settle nearly every case.
        if self.kind == "mean" and np.isin(table[:, :9], (0, 1)).all():
            layout = replace(layout, are_shares=bool(np.isin(table, (0, 1)).all()))
        return (table,), layout

    def _shifts(self, bound: BoundStatistic, deletions: Deletions) -> Replicates:
        (table,), kind = bound.data, self.kind
        weighing, pooled = Weighing(deletions, bound.sample.weights), self.pooled and len(table) > 1
        if kind in ("mean", "sum"):
            estimate = bound.estimate
            if pooled:
                table = exact_sums(table.T).T / (len(table) if kind == "mean" else 1)
            shifts = _first_moment_shifts(kind, table, estimate[:, None], weighing)
        else:
            estimate, shifts = central_moment_shifts(kind, table, weighing, pooled)
        unbiased = kind == "mean" and weighing.weights is None and deletions.balanced
        unbiased |= kind == "sum" and deletions.reweighting is not None
        replicates = Replicates(estimate, shifts.T, f"{kind}, from power sums", unbiased=unbiased)
        if pooled or deletions.is_infinitesimal or all_finite(shifts):
            return replicates
        # What would cancel is recomputed directly, one column at a time to stay O(n·p).
        for j, column in np.argwhere(~np.isfinite(shifts.T)):
            one = slice(column, column + 1)
            # An undefined replicate stays NaN, and refitting it then reports the cause.
            with suppress(ValueError):
                value = bound.evaluate(*deletions.replicate(j), (table[one],))
                replicates.settle(np.array([j]), value[None], estimate[one], one)
        return replicates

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
    """Return the powers 1, 2, … of `centred` that the moment needs, along a new first axis."""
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


def pool(table: Array, weights: Array | None) -> tuple[Array, Array | None]:
    return table.reshape(1, -1), None if weights is None else np.tile(weights, len(table))


def _first_moment_shifts(kind: str, table: Array, estimate: Array, weighing: Weighing) -> Array:
    shifts = np.empty((len(table), weighing.deletions.count))
    if kind == "sum":
        for part, rows, piece in weighing.pieces(table):
            shifts[:, part] = -_removed_exactly(table[:, rows], 0.0, piece)
    else:
        # The estimate was itself rounded, which shows when it is large beside the spread.
        residual = blocked_average(lambda values: values - estimate, table, weighing.base)
        residual[np.abs(residual) > np.spacing(np.abs(estimate))] = 0
        for part, rows, piece in weighing.pieces(table):
            sums = _removed_exactly(table[:, rows], estimate, piece)
            shifts[:, part] = (piece.gone * residual - sums) / piece.left
    shifts[weighing.dominated(table)] = np.nan
    return shifts


def _removed_exactly(values: Array, centre: Array | float, weighing: Weighing) -> Array:
    """Return each deletion's weighted sum of `values - centre`, accurate even if terms cancel."""
    centred = values - centre
    if np.max(weighing.deletions.sizes) <= 1:
        return weighing.removed(centred)
    taken = centred - values
    rounded_off = (values - (centred - taken)) - (centre + taken)
    sums = exact_sums(weighted(centred, weighing.weights), weighing.deletions.removed)
    return sums + weighing.removed(rounded_off)


def central_moment_shifts(
    kind: str, table: Array, weighing: Weighing, pooled: bool = False
) -> tuple[Array, Array]:
    """Return the estimate, (columns,), and shifts, (columns, deletions); NaN where they cancel."""
    cells, cell_weights = pool(table, weighing.base) if pooled else (table, weighing.base)
    centred, unit = deviations(cells, cell_weights)
    moments = central_moments(kind, centred, cell_weights)
    centred = centred.reshape(table.shape)
    shape = len(cells), weighing.deletions.count
    # At large sizes fresh memory costs more than the arithmetic.
    shifts = centred if centred.shape == shape else np.empty(shape)
    for part, rows, piece in weighing.pieces(centred):
        terms = powers(kind, centred[:, rows])
        terms = terms.mean(axis=1, keepdims=True) if pooled else terms
        shifts[:, part] = _recentred(kind, moments, piece.mean_shift(terms, moments), unit)
    return from_moments(kind, moments, unit)[:, 0], shifts


def _recentred(kind: str, moments: Array, raw_shifts: Array, unit: Array) -> Array:
    """Return the statistic's shifts, from those of the moments about the full sample's mean."""
    variance, (drift, square_shift, *higher) = moments[1], raw_shifts
    shift = square_shift - drift**2
    shift[shift < (MIN_SHARE_LEFT - 1) * variance] = np.nan
    if kind == "var":
        return shift if np.all(unit == 1) else shift * unit * unit
    if kind == "std":
        roots = np.sqrt(variance + shift) + np.sqrt(variance)
        return shift / np.where(roots == 0, 1, roots) * unit
    second = variance + square_shift
    if kind == "skew":
        recentring = 3 * second - 2 * drift**2
    else:
        recentring = 4 * (moments[2] + higher[0]) - drift * (6 * second - 3 * drift**2)
    power, moment_shift = len(moments) / 2, higher[-1] - drift * recentring
    log_factor = -power * np.log1p(shift / variance)
    return ratio_shift(moments[-1], moment_shift, log_factor) / variance**power


def ratio_shift(value: Array, shift: Array, log_factor: Array) -> Array:
    """Return (value + shift)·exp(log_factor) − value, without cancellation."""
    return shift * np.exp(log_factor) + value * np.expm1(log_factor)


class Comoment(Moment):
    """The covariance or correlation matrix. Weights act as the `aweights` of `np.cov`."""

    KINDS = ("cov", "corr")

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
