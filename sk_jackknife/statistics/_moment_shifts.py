"""O(n) shifts of means, variances and higher moments, from the power sums of what leaves."""

import copy
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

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
from .._models.function import BuiltinTarget
from ..schemes._deletions import Deletions
from ._moments import Moment, central_moments, covariance_divisor, from_moments, pool, powers

# A deletion that leaves less than this share of a sum cancels too many digits to be downdated.
MIN_SHARE_LEFT = 1e-2


class Weighing:
    """The weight of the whole sample, of each deletion, and of what each leaves."""

    def __init__(self, deletions: Deletions, weights: Array | None) -> None:
        self.deletions, self.weights = deletions, weights
        self.base = deletions.base_weights(weights)
        self.total = total_weight(self.base, deletions.n_rows)
        self.gone = deletions.removed_total(weights)
        self.left = self.total - self.gone
        if weights is not None:
            self.left = np.where(self.left > 1e-6 * self.total, self.left, np.nan)

    def pieces(self, table: Array) -> Iterator[tuple[slice, slice, "Weighing"]]:
        """`Deletions.pieces`, each still weighed against the whole sample."""
        for part, rows, deletions in self.deletions.pieces(table):
            piece = copy.copy(self)
            piece.deletions = deletions
            piece.weights = None if self.weights is None else self.weights[rows]
            if np.ndim(self.gone):
                piece.gone, piece.left = self.gone[part], self.left[part]
            yield part, rows, piece

    def removed(self, values: Array) -> Array:
        return self.deletions.removed(values, self.weights)

    def mean_shift(self, values: Array, mean: Array | float) -> Array:
        """The change in the average of `values`."""
        shift = self.gone * mean - self.removed(values)
        shift /= self.left
        return shift

    def dominated(self, values: Array) -> Array:
        """Which deletions take away nearly all of the magnitude of `values`."""
        limit = (1 - 1e-4) * self.total * blocked_average(np.abs, values, self.base)
        found = [
            piece.removed(np.abs(values[..., rows])) > limit
            for _, rows, piece in self.pieces(values)
        ]
        return np.concatenate(found, axis=-1)


def moment_shifts(target: BuiltinTarget, deletions: Deletions) -> Replicates:
    statistic, (table,) = target.statistic, target.data
    assert isinstance(statistic, Moment)
    kind, pooled = statistic.kind, statistic.pooled and len(table) > 1
    weighing = Weighing(deletions, target.sample.weights)
    if kind in ("mean", "sum"):
        estimate = target.estimate
        if pooled:
            table = exact_sums(table.T).T / (len(table) if kind == "mean" else 1)
        shifts = _first_moment_shifts(kind, table, estimate[:, None], weighing)
    else:
        estimate, shifts = central_moment_shifts(kind, table, weighing, pooled)
    unbiased = kind == "mean" and weighing.weights is None and deletions.balanced
    replicates = Replicates(estimate, shifts.T, f"{kind}, from power sums", unbiased=unbiased)
    if not pooled:
        _recompute_cells(replicates, statistic, table, weighing)
    return replicates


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
    """`removed(values - centre)`, even where large values cancel within a deletion."""
    centred = values - centre
    if np.max(weighing.deletions.sizes) == 1:
        return weighing.removed(centred)
    taken = centred - values
    rounded_off = (values - (centred - taken)) - (centre + taken)
    sums = exact_sums(weighted(centred, weighing.weights), weighing.deletions.removed)
    return sums + weighing.removed(rounded_off)


def central_moment_shifts(
    kind: str, table: Array, weighing: Weighing, pooled: bool = False
) -> tuple[Array, Array]:
    """The estimate (columns,) and shifts (columns, deletions); NaN where they would cancel."""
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
    """The statistic's shifts, from those of the moments about the full sample's mean."""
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
    """(value + shift)·exp(log_factor) − value, without cancellation."""
    return shift * np.exp(log_factor) + value * np.expm1(log_factor)


def _recompute_cells(
    replicates: Replicates, statistic: Moment, table: Array, weighing: Weighing
) -> None:
    """Redo just the columns that a deletion dominates, so that wide tables stay O(n·p)."""
    shifts = replicates.shifts
    if all_finite(shifts) or weighing.deletions.is_infinitesimal:
        return
    for j, column in np.argwhere(~np.isfinite(shifts)):
        # An undefined replicate stays NaN, and refitting it then reports the cause.
        with suppress(ValueError):
            rows, one = weighing.deletions.kept(j), slice(column, column + 1)
            value = statistic._value_on((table[one],), weighing.weights, rows)
            replicates.settle(np.array([j]), value[None], replicates.estimate[one], one)


def comoment_shifts(target: BuiltinTarget, deletions: Deletions) -> Replicates:
    kind, (table,) = target.statistic.kind, target.data
    weighing = Weighing(deletions, target.sample.weights)
    centred, unit = deviations(table, weighing.base)
    scatter = weighted(centred, weighing.base) @ centred.T
    divisor = covariance_divisor(weighing.base, deletions.n_rows)
    divisor_shifts = _divisor_shifts(weighing, divisor) if kind == "cov" else None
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
    return Replicates(target.estimate, table_of_shifts, f"{kind}, from sums of products")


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
    """The changes in Σw − Σw²/Σw; NaN where next to nothing of it is left."""
    ones = np.ones(weighing.deletions.n_rows)
    base = ones if weighing.base is None else weighing.base
    taken = weighing.deletions.share * weighted(ones, weighing.weights)
    squares_lost = weighing.removed(2 * base - taken)
    kept_share = base @ base / weighing.total * weighing.gone
    shifts = (squares_lost - kept_share) / weighing.left - weighing.gone
    return np.where(divisor + shifts < 1e-6 * weighing.total, np.nan, shifts)
