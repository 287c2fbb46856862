"""Leave-one-out shifts of weighted curves, as power series in the weight w that leaves.

While a subject is at risk, the hazard d/Y becomes d/(Y − w). So log S moves by

    Σ log(1 − w/(Y − d)) − log(1 − w/Y) = Σₖ wᵏ·Σ (Y⁻ᵏ − (Y − d)⁻ᵏ)/k,

and each inner sum over the times is one running sum for all the subjects. The series is taken to
the last digit. The few subjects whose weight is a large share of a risk set are recomputed.
"""

from dataclasses import replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from .._base.numerics import Array, blocks
from .._base.replicates import Replicates
from ..schemes._deletions import Deletions
from ._life_table import LifeTable, Reading
from ._pieces import Positions, by_row, following, in_two_pieces

_TRUNCATION = 1e-13
_TERM_COUNTS = (1, 3, 4, 6, 11)


def weighted_shifts(
    reading: Reading, times: Array, codes: Array, weights: Array, deletions: Deletions
) -> Replicates:
    # Newcomers are in the table from the start, with no weight.
    weights = weights / weights.max()
    table = LifeTable.build(times, *reading.flags(codes), deletions.base_weights(weights))
    assert table.weights is not None
    first, share = len(times) - deletions.count, deletions.share
    taken = share * (weights.take(table.order) if first else table.weights)
    n_terms, heavy = _plan(table, taken, int(table.passed(reading.horizons).max()))
    series = _Series(reading, table, n_terms)
    estimate = reading.read(table, series.curve)
    terms = by_row(
        table.order,
        series.n_reached,
        2 + reading.is_area,
        lambda part: series.own_terms(part, taken[part]),
    )
    coefficients = series.at_horizons()

    def while_at_risk(part: slice) -> Array:
        powers = np.empty((n_terms, part.stop - part.start))
        np.multiply(weights[first:][part], share, out=powers[0])
        for lower, higher in pairwise(powers):
            np.multiply(lower, powers[0], out=higher)
        return coefficients @ powers

    shifts = in_two_pieces(reading, estimate, times[first:], terms[first:], while_at_risk)
    for subject in heavy[table.order[heavy] >= first]:
        changed = table.weights.copy()
        changed[subject] -= taken[subject]
        own, exact = (
            replace(table, weights=changed),
            changed.any() and not deletions.is_infinitesimal,
        )
        shifts[:, table.order[subject] - first] = (
            reading.read(own, reading.curve(own)) - estimate if exact else np.nan
        )
    return Replicates(estimate, shifts.T, "weighted survival curve, from running sums")


def _plan(table: LifeTable, taken: Array, n_times: int) -> tuple[int, Array]:
    """The cheapest number of terms, and the sorted subjects for whom they are too few."""
    limits = _TRUNCATION ** (1 / np.array(_TERM_COUNTS))
    everyone, last = slice(0, len(taken)), max(n_times - 1, 0)
    largest = max(taken.max(), -taken.min()) / (
        table.at_risk[last] - table.events[last] * (n_times > 0)
    )
    if 0 <= largest < limits[2]:
        return _TERM_COUNTS[np.searchsorted(limits, largest)], np.empty(0, dtype=int)
    own = np.arange(len(table.times))[table.places(everyone)]
    at = np.minimum(own, last)
    # The smallest risk set that a subject's series divides by.
    survives = (own > at) | ~table.is_event
    ratios = np.abs(taken / (table.at_risk[at] - table.events[at] * survives))
    heavy = [np.flatnonzero(~(ratios < limit) & (taken != 0)) for limit in limits]
    best = np.argmin(
        [count + 2 * len(rows) for count, rows in zip(_TERM_COUNTS, heavy, strict=True)]
    )
    return _TERM_COUNTS[best], heavy[best]


def _exponential(logs: Array) -> Array:
    """The coefficients of exp(f) − 1 from those of f, both starting at the first power."""
    found = np.empty_like(logs)
    for k in range(len(logs)):
        found[k] = logs[k] + sum((j + 1) / (k + 1) * logs[j] * found[k - 1 - j] for j in range(k))
    return found


def _value(coefficients: Array, at: Positions, w: Array) -> Array:
    total = coefficients[-1][at] * w
    for row in coefficients[-2::-1]:
        total += row[at]
        total *= w
    return total


class _Series:
    """Tables of coefficients have a row for each power of w, from the first."""

    def __init__(self, reading: Reading, table: LifeTable, n_terms: int) -> None:
        self._reading, self._table, self.curve = reading, table, reading.curve(table)
        self._n_times = int(table.passed(reading.horizons).max())
        self.n_reached = self._n_times if table.starts is None else int(table.starts[self._n_times])
        self._orders = np.arange(1, n_terms + 1)[:, None]
        # The move of log S for a subject who is still at risk.
        self._logs = np.zeros((n_terms, len(self.curve)))
        for part in blocks(self._n_times, 8):
            before = self._powers(table.at_risk[part])
            before -= self._powers(table.at_risk[part] - table.events[part])
            np.divide(before, self._orders, out=self._logs[:, 1:][:, part])
        np.cumsum(self._logs, axis=1, out=self._logs)

    def _powers(self, at_risk: Array) -> Array:
        """Of its inverse; 0 for an empty risk set, which no subject's series reaches."""
        powers = np.zeros((len(self._orders), len(at_risk)))
        np.divide(1, at_risk, out=powers[0], where=True if at_risk.min() > 0 else at_risk > 0)
        for lower, higher in pairwise(powers):
            np.multiply(lower, powers[0], out=higher)
        return powers

    @cached_property
    def _shared(self) -> Array:
        """The move of the curve for a subject who is still at risk."""
        table, shared = self._table, np.zeros_like(self._logs)
        steps = None if self._reading.is_survival else table.incidence_steps()
        for part in blocks(self._n_times, 8):
            if steps is None:
                after = following(part)
                shared[:, after] = _exponential(self._logs[:, after]) * table.survival[after]
            else:
                logs = self._logs[:, part] + self._powers(table.at_risk[part]) / self._orders
                shared[:, following(part)] = _exponential(logs) * steps[part]
        return shared if steps is None else np.cumsum(shared, axis=1, out=shared)

    @cached_property
    def _areas(self) -> tuple[Array, Array]:
        return np.array([self._table.areas(row) for row in self._shared]), self._table.areas(
            self.curve
        )

    def at_horizons(self) -> Array:
        """The statistic's move for a subject who is still at risk: (horizons, powers)."""
        reading, table = self._reading, self._table
        passed = table.passed(reading.horizons)
        if reading.is_survival and not reading.is_area:
            return (_exponential(self._logs[:, passed]) * table.survival[passed]).T
        if not reading.is_area:
            return self._shared[:, passed].T
        lapse = reading.horizons - table.knots[passed]
        return (self._areas[0][:, passed] + self._shared[:, passed] * lapse).T

    def own_terms(self, subjects: slice, w: Array) -> Array:
        """(jump, stretch[, area]) for some sorted subjects, as in `_curve_shifts`."""
        table, at = self._table, self._table.places(subjects)
        is_event, after = table.is_event[subjects], following(at)
        # After an event the stretch is that of the step there; otherwise, that of S after it.
        places = np.arange(at.start, at.stop) if isinstance(at, slice) else at
        relative = np.expm1(_value(self._logs, places + ~is_event, w))
        rise = np.where(w == 0, 0, w * is_event / (table.at_risk[at] - w * is_event))
        terms = np.zeros((len(w), 2 + self._reading.is_area))
        stretch = terms[:, 1] = relative + rise * (1 + relative)
        if not self._reading.is_survival:
            own_step = table.is_hit[subjects] * table.survival[at] * (1 + relative) * rise
            terms[:, 0] = _value(self._shared, after, w) - own_step - stretch * self.curve[after]
        if self._reading.is_area:
            so_far = _value(self._areas[0], after, w) - stretch * self._areas[1][after]
            terms[:, 2] = so_far - terms[:, 0] * table.times[at]
        return terms
