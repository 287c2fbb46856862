"""O(n) shifts of means, variances and higher moments, from the power sums of what leaves."""

from contextlib import suppress

import numpy as np

from .._deletions import Deletions
from .._numerics import Array, all_finite, average, deviations, exact_sums, total_weight, weighted
from .._statistics.moments import Moment, covariance_divisor, from_deviations, pool
from .._targets.statistic import BuiltinTarget
from .replicates import Replicates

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

    def removed(self, values: Array) -> Array:
        return self.deletions.removed(values, self.weights)

    def mean_shift(self, values: Array, mean: Array | float) -> Array:
        """The change in the average of `values`."""
        shift = self.gone * mean - self.removed(values)
        shift /= self.left
        return shift

    def dominated(self, values: Array) -> Array:
        """Which deletions take away nearly all of the magnitude of `values`."""
        sizes = np.abs(values)
        return self.removed(sizes) > (1 - 1e-4) * self.total * average(sizes, self.base)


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
    deletions = weighing.deletions
    single = not np.any(np.asarray(deletions.sizes) > 1)

    def removed(values: Array) -> Array:
        if single:
            return weighing.removed(values)
        return exact_sums(weighted(values, weighing.weights), deletions.removed)

    if kind == "sum":
        shifts = -removed(table)
    else:
        centred = table - estimate
        sums = removed(centred)
        if not single:
            # What the subtraction rounded off matters where large values cancel within a part.
            taken = centred - table
            sums = sums + weighing.removed((table - (centred - taken)) - (estimate + taken))
        # The estimate was itself rounded, which shows when it is large beside the spread.
        residual = average(centred, weighing.base)
        residual[np.abs(residual) > np.spacing(np.abs(estimate))] = 0
        shifts = (weighing.gone * residual - sums) / weighing.left
    shifts[weighing.dominated(table)] = np.nan
    return shifts


def central_moment_shifts(
    kind: str, table: Array, weighing: Weighing, pooled: bool = False
) -> tuple[Array, Array]:
    """The estimate (columns,) and shifts (columns, deletions); NaN where they would cancel."""
    cells, cell_weights = pool(table, weighing.base) if pooled else (table, weighing.base)
    centred, unit = deviations(cells, cell_weights)
    squares = centred * centred
    estimate = from_deviations(kind, centred, squares, unit, cell_weights)

    def moment_and_shift(powers: Array) -> tuple[Array, Array]:
        if pooled:
            powers = powers.reshape(table.shape).mean(axis=0, keepdims=True)
        mean = average(powers, weighing.base)
        return mean, weighing.mean_shift(powers, mean)

    variance, square_shift = moment_and_shift(squares)
    drift = moment_and_shift(centred)[1]
    if kind in ("var", "std"):
        # In place: at this size allocation costs more than arithmetic.
        shift = np.subtract(square_shift, np.square(drift, out=drift), out=square_shift)
    else:
        shift = square_shift - drift**2
    shift[shift < (MIN_SHARE_LEFT - 1) * variance] = np.nan
    if kind == "var":
        shifts = shift if np.all(unit == 1) else shift * unit * unit
    elif kind == "std":
        roots = np.sqrt(variance + shift) + np.sqrt(variance)
        shifts = shift / np.where(roots == 0, 1, roots) * unit
    else:
        second = variance + square_shift
        third, cube_shift = moment_and_shift(squares * centred)
        if kind == "skew":
            power, moment = 1.5, third
            moment_shift = cube_shift - drift * (3 * second - 2 * drift**2)
        else:
            power, (moment, moment_shift) = 2.0, moment_and_shift(squares * squares)
            moment_shift -= drift * (4 * (third + cube_shift) - drift * (6 * second - 3 * drift**2))
        shifts = ratio_shift(moment, moment_shift, -power * np.log1p(shift / variance))
        shifts /= variance**power
    return estimate[:, 0], shifts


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
    sums = weighing.removed(centred)
    shifts = np.empty((len(table), len(table), deletions.count))
    for i, column in enumerate(centred):
        shifts[i, i:] = -weighing.removed(column * centred[i:]) - sums[i] * sums[i:] / weighing.left
        shifts[i:, i] = shifts[i, i:]
    diagonal = np.arange(len(table))
    spread, spread_shifts = np.diag(scatter)[:, None], shifts[diagonal, diagonal]
    cancelled = (spread_shifts < (MIN_SHARE_LEFT - 1) * spread).any(axis=0)
    if kind == "cov":
        divisor = covariance_divisor(weighing.base, deletions.n_rows)
        divisor_shift = _divisor_shift(weighing)
        cancelled |= divisor + divisor_shift < 1e-6 * weighing.total
        for i in range(len(table)):
            shifts[i] -= scatter[i, :, None] / divisor * divisor_shift
            shifts[i] *= unit[i] * unit / (divisor + divisor_shift)
    else:
        logs = -0.5 * np.log1p(spread_shifts / spread)
        for i in range(len(table)):
            shifts[i] = ratio_shift(scatter[i, :, None], shifts[i], logs[i] + logs)
            shifts[i] /= np.sqrt(spread[i]) * np.sqrt(spread)
        shifts[diagonal, diagonal] = 0
    shifts[..., cancelled] = np.nan
    table_of_shifts = shifts.reshape(-1, deletions.count).T
    return Replicates(target.estimate, table_of_shifts, f"{kind}, from sums of products")


def _divisor_shift(weighing: Weighing) -> Array:
    """The change in Σw − Σw²/Σw."""
    ones = np.ones(weighing.deletions.n_rows)
    base = ones if weighing.base is None else weighing.base
    taken = weighing.deletions.share * weighted(ones, weighing.weights)
    squares_lost = weighing.removed(2 * base - taken)
    kept_share = base @ base / weighing.total * weighing.gone
    return (squares_lost - kept_share) / weighing.left - weighing.gone
