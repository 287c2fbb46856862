"""Sums, means and higher moments, with shifts in O(n) from the deleted rows' power sums."""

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
    column_layout,
    numeric_table,
    require_spread,
    require_weight,
)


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
        table, names = numeric_table(sample, repr(self), any_shape=True)
        if self.kind in ("skew", "kurtosis"):
            require_spread(self.kind, table, sample.weights, names)
        # A few rows settle nearly every case.
        is_binary = (np.isin(part, (0, 1)).all() for part in (table[:, :9], table))
        layout = column_layout(self.kind, sample, names, self.pooled)
        return (table,), replace(layout, are_shares=self.kind == "mean" and all(is_binary))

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
