"""Quantiles and extremes, and Woodruff's interval for them.

A deletion only moves each rank up by the number of rows that are deleted below it.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from scipy import sparse, special

from .._base.errors import Declined, check_choice, listing, quote, shown, warn
from .._base.numerics import Array
from .._base.storage import stored_as
from .._data.bound import NO_CELLS, Bound, Replicates
from .._data.sample import Sample
from .._data.values import Layout
from .._results.record import Record
from ..schemes._deletions import Deletions, Rows
from ._base import BoundStatistic, Data, Statistic, Weighing
from ._columns import column_layout, grid_layout, number_vector, numeric_table, require_weight
from ._moments import Moment, pool

# A share that falls short of a level by less than this differs by rounding alone.
_ROUNDING = 1e-12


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

    See Also
    --------
    sk_jackknife.schemes.DeleteD, sk_jackknife.schemes.Halves

    References
    ----------
    Woodruff (1952) and Shao and Wu (1989), in the :doc:`/bibliography`.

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
        return _shares_below(bound, self._levels()) if self.woodruff else bound

    def _on_each_sample(self) -> tuple[Statistic, None]:
        if self.woodruff:
            raise ValueError("With woodruff=True, stack the samples and use By(Quantile(...)).")
        return self, None

    @property
    def _is_extreme(self) -> bool:  # type: ignore[override]
        return bool(np.isin(self._levels(), [0, 1]).any())

    def _levels(self) -> Array:
        levels = number_vector("q", self.q)
        if levels.min() < 0 or levels.max() > 1:
            raise ValueError(f"q must lie between 0 and 1; got {shown(self.q)}.")
        return levels

    def _prepare(self, sample: Sample) -> tuple[Data, Layout]:
        labels = [f"q{level:g}" for level in self._levels()]
        table, names = numeric_table(sample, repr(self), any_shape=True)
        return (table,), grid_layout(sample, names, labels, self.q)

    def _shifts(self, bound: BoundStatistic, deletions: Deletions) -> Replicates:
        (table,), levels, weights = bound.data, self._levels(), bound.sample.weights
        if weights is None:
            return _unweighted_shifts(table, levels, deletions)
        if deletions.deletes_half or not deletions.deletes_rows:
            raise Declined("weighted quantiles have a fast path only for small deletions")
        weighing = Weighing(deletions, weights)
        values = np.transpose([_bisected(column, q, weighing) for q in levels for column in table])
        return Replicates.of_values(bound.estimate, values, "weighted quantiles, by bisection")

    def _value(self, data: Data, weights: Array | None) -> Array:
        if weights is None:
            return np.quantile(data[0], self._levels(), axis=1).ravel()
        require_weight(weights)
        each = [Distribution.of(column, weights).quantile(self._levels()) for column in data[0]]
        return np.transpose(each).ravel()


class NamedQuantile(Quantile):
    """The median, minimum or maximum of each column, or if `pooled` of all the cells."""

    LEVELS: ClassVar = {"median": 0.5, "min": 0.0, "max": 1.0}

    def __init__(self, kind: str, pooled: bool = False) -> None:
        super().__init__(self.LEVELS[kind])
        self.kind, self.pooled = kind, pooled

    def __repr__(self) -> str:
        return quote(self.kind)

    def _prepare(self, sample: Sample) -> tuple[Data, Layout]:
        table, names = numeric_table(sample, repr(self), any_shape=True)
        return (table,), column_layout(self.kind, sample, names, self.pooled)

    def _shifts(self, bound: BoundStatistic, deletions: Deletions) -> Replicates:
        if self.pooled and len(bound.data[0]) > 1:
            raise Declined(f"{self!r} of a whole table has no fast path")
        return super()._shifts(bound, deletions)

    def _value(self, data: Data, weights: Array | None) -> Array:
        table, weights = pool(data[0], weights) if self.pooled else (data[0], weights)
        return super()._value((table,), weights)


def _shares_below(quantiles: BoundStatistic, levels: Array) -> Bound:
    """Return the share of the rows at or below each quantile, under the quantiles' own names."""
    (table,), sample = quantiles.data, quantiles.sample
    below = np.tile(table, (len(levels), 1)) <= quantiles.estimate[:, None]
    shares = BoundStatistic(Moment("mean"), replace(sample, arrays=(below.T,)), sample.n_rows)
    shares.sample, shares.layout, shares.name = sample, quantiles.layout, quantiles.name
    shares.facts = replace(shares.facts, may_be_constant=False)
    distributions = [Distribution.of(column, sample.weights) for column in table] * len(levels)
    each = zip(distributions, quantiles.estimate, np.repeat(levels, len(table)), strict=True)
    shares.own_interval = Woodruff(list(each))
    return shares


def _unweighted_shifts(table: Array, levels: Array, deletions: Deletions) -> Replicates:
    estimate = np.empty((len(levels), len(table)))
    values = np.empty((*estimate.shape, deletions.count))
    for c, column in enumerate(table):
        if isinstance(deletions, Rows):
            ordered = _without_each_row(column, levels, values[:, c])
        else:
            ranks = Ranks(column, deletions)
            ordered, values[:, c] = ranks.ordered, ranks.quantile(levels)
        low, high, fractions = _positions(levels, len(ordered))
        estimate[:, c] = _between(ordered[low], ordered[high], fractions)
    reason = "order statistics, from one selection or sort"
    return Replicates.of_values(estimate.ravel(), values.reshape(-1, deletions.count).T, reason)


def _bisected(column: Array, level: float, weighing: Weighing) -> Array:
    """Return each replicate's weighted quantile. They are close, so they share most steps."""
    assert weighing.weights is not None
    values, needed = np.unique(column), reaching(level) * weighing.left
    found = np.full(len(needed), np.nan)
    # (the first and last of the values that it may be, the deletions that it is known of)
    pending = [(0, len(values) - 1, np.flatnonzero(np.isfinite(needed)))]
    while pending:
        low, high, which = pending.pop()
        if low == high or not len(which):
            found[which] = values[low]
            continue
        middle = (low + high) // 2
        below = (column <= values[middle]) * 1.0
        reached = below @ weighing.weights - weighing.removed(below)[which] >= needed[which]
        pending += [(low, middle, which[reached]), (middle + 1, high, which[~reached])]
    return found


def _positions(levels: Any, n_rows: Any) -> tuple[Array, Array, Array]:
    """Return the two ranks that each quantile lies between, and how far along it is."""
    points = np.multiply.outer(levels, n_rows - 1)
    return np.floor(points).astype(int), np.ceil(points).astype(int), points - np.floor(points)


def _between(low: Array, high: Array, fraction: Array) -> Array:
    # From the nearer end, as NumPy does, so that the ends are exact.
    gap = high - low
    return np.where(fraction < 0.5, low + gap * fraction, high - gap * (1 - fraction))


def _without_each_row(column: Array, levels: Array, out: Array) -> Array:
    """Write the delete-one quantiles into `out`. Return the column, sorted where they read it."""
    lows, highs, fractions = _positions(levels, len(column) - 1)
    if len(levels) == 1:
        # Every rank that is needed is among the three from the lowest on.
        ordered = np.partition(column, lows[0])
        ordered[lows[0] + 1 :].partition(min(1, len(column) - lows[0] - 2))
    else:
        ordered = np.sort(column)
    for values, low, high, fraction in zip(out, lows, highs, fractions, strict=True):
        # A deleted row is below both ranks, between them, or above both.
        below, above = ordered[[low + 1, low, low]], ordered[[high + 1, high + 1, high]]
        passed = (column > ordered[low]).view(np.int8) + (column > ordered[high]).view(np.int8)
        np.take(_between(below, above, fraction), passed, out=values, mode="clip")
    return ordered


class Ranks:
    """A column's order statistics in every replicate.

    NaN cells are ignored, or count as `fill` if that is given, with a value for each replicate.
    """

    def __init__(self, column: Array, deletions: Deletions, fill: Array | None = None) -> None:
        self._column, self._deletions, self._fill = column, deletions, fill
        base, is_missing = column[: deletions.n_base], np.isnan(column)
        n_observed = len(base) - np.count_nonzero(is_missing[: len(base)])
        self._fenced = np.concatenate([[-np.inf], np.sort(base)[:n_observed], [np.inf]])
        self.ordered = self._fenced[1:-1]
        lost = deletions.removed(is_missing * 1.0) if is_missing.any() else 0
        self._n_missing = np.asarray(len(base) - n_observed - lost, dtype=int)
        n_left = np.broadcast_to(len(base) - deletions.removed_total(None), deletions.count)
        self._n_values = n_left.astype(int) - (self._n_missing if fill is None else 0)

    def _at(self, ranks: Array) -> Array:
        return self._fenced.take(ranks + 1, mode="clip")

    def _observed(self, ranks: Array) -> Array:
        """Return each replicate's observed value of some ranks from 0; infinite past either end."""
        deletions, column = self._deletions, self._column
        if deletions.adds_rows:
            new = np.nan_to_num(column[deletions.n_base :], nan=np.inf)
            return np.clip(new, self._at(ranks - 1), self._at(ranks))
        if isinstance(deletions, Rows):
            return self._at(ranks + (column <= self._at(ranks)))
        passed = np.empty_like(ranks)
        for which, rows in deletions.batches(ranks[..., 0].size):
            kept_below = np.sort(self._rank_of_rows[rows], axis=1) - np.arange(rows.shape[1])
            passed[..., which] = (kept_below <= ranks[..., which, None]).sum(axis=-1)
        return self._at(ranks + passed)

    @cached_property
    def _rank_of_rows(self) -> Array:
        ranks = np.empty(len(self._column), dtype=int)
        ranks[np.argsort(self._column)] = np.arange(len(ranks))  # NaN comes last
        return ranks

    def quantile(self, levels: Any) -> Array:
        """Return each replicate's quantiles, as `np.quantile`; not finite if it has no value."""
        lows, highs, fractions = _positions(levels, self._n_values)
        ranks = np.array([lows, highs] if fractions.any() else [lows])
        values = self._observed(ranks)
        if self._fill is not None:
            values = np.clip(self._fill, self._observed(ranks - self._n_missing), values)
        return _between(values[0], values[1], fractions) if len(values) > 1 else values[0]


def reaching(levels: Any) -> Any:
    """Return the least share that counts as reaching each level. It is never 0."""
    return np.maximum(levels - _ROUNDING, _ROUNDING)


@stored_as("distribution")
@dataclass(frozen=True, eq=False)
class Distribution:
    """Sorted `values`, and the share of the weight at or before each."""

    values: Array
    shares: Array
    # For a quantile of it, the standard error of the share at or below that.
    share_error: float = np.nan
    # The share that its interval is centred on; None is the share at or below the estimate.
    centre: float | None = None

    @classmethod
    def of(cls, values: Array, weights: Array | None) -> "Distribution":
        if weights is None:
            return cls(np.sort(values), np.arange(1, len(values) + 1) / len(values))
        order = np.argsort(values)
        order = order[weights[order] > 0]
        totals = np.cumsum(weights[order])
        return cls(values[order], totals / totals[-1])

    def quantile(self, levels: Any) -> Any:
        """Return the least value whose share reaches each level, or the largest past 1."""
        return self.values.take(np.searchsorted(self.shares, reaching(levels)), mode="clip")

    def share(self, value: float, strictly: bool = False) -> float:
        """Return the share of the weight at or below a value, or `strictly` below it."""
        count = np.searchsorted(self.values, value, side="left" if strictly else "right")
        return float(self.shares[count - 1]) if count else 0.0

    def around(self, estimate: float, level: float, share_error: float) -> "Distribution":
        """Return this with what the interval of its quantile at `level` needs."""
        # Where many rows tie at the estimate, the share at or below it is far above the level.
        tied = self.share(estimate) - self.share(estimate, strictly=True)
        count = np.count_nonzero(self.values == estimate)
        is_heaped = count >= 3 and tied > share_error * (0.5 if count >= 10 else 3)
        return replace(self, share_error=share_error, centre=level if is_heaped else None)

    def _centre(self, estimate: float) -> float:
        return self.share(estimate) if self.centre is None else self.centre

    def ends(self, estimate: float, t: float) -> Array:
        """Return the ends of a quantile's interval, at t standard errors of its share."""
        margin = t * self.share_error
        if np.isnan(margin):
            return np.full(2, np.nan)
        return self.quantile(self._centre(estimate) + np.array([-margin, margin]))

    def distance(self, estimate: float, null: float) -> tuple[float, float]:
        """Return a quantile's distance from `null` in shares, and the standard error of that."""
        tested = self.share(null, strictly=null > estimate)
        return (0.0 if null == estimate else self._centre(estimate) - tested), self.share_error


@dataclass(frozen=True)
class Woodruff:
    """Woodruff's (1952) `OwnInterval` of some quantiles, each with its own distribution.

    The share of the sample at or below the estimate is a mean, so every scheme gives it a sound
    interval. That is mapped back through the distribution function. The standard error is the width
    of the 95% interval over 2t, and the shifts are the share's, put on that scale.
    """

    # Each quantile's distribution, estimate and level.
    quantiles: list[tuple[Distribution, float, float]]
    no_bias: ClassVar = "Woodruff's method estimates no bias."

    def joined(self, others: list["Woodruff"]) -> "Woodruff":
        return Woodruff([quantile for each in (self, *others) for quantile in each.quantiles])

    def applied(self, record: Record) -> Record:
        errors, t = record.standard_error, special.stdtrit(record.degrees_of_freedom, 0.975)
        estimate = np.array([value for _, value, _ in self.quantiles])
        known = [own.around(x, q, errors[i]) for i, (own, x, q) in enumerate(self.quantiles)]
        ends = [own.ends(estimate[i], t[i]) for i, own in enumerate(known)]
        widths = np.ptp(ends, axis=1)
        slopes = np.divide(widths, 2 * t * errors, out=0 * errors, where=errors > 0)
        if (is_cut := np.abs(record.estimate - 0.5) + t * errors > 0.5).any():
            warn(
                f"The interval of {listing(record.names[is_cut])} runs past the end of the data, "
                "so it and its standard error are too small. Ask for a less extreme quantile, or "
                "merge small subgroups."
            )
        return replace(
            record,
            estimate=estimate,
            # A larger share below the estimate means a smaller quantile.
            shifts=record.shifts @ sparse.diags(-slopes),
            exact=NO_CELLS,
            distributions=list(known),
            combination=replace(record.combination, no_bias=self.no_bias),
        )
