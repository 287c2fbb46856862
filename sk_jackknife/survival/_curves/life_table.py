"""The risk sets and events of a censored sample, from one sort."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._base.numerics import Array, weighted
from .._outcomes.censored import HIT, OTHER_CAUSE, just_after


@dataclass
class LifeTable:
    """Counts, or sums of weights, at each distinct time.

    `knots`, `at_risk` and the curves have one more entry: position i is after i distinct times.
    """

    order: Array  # sorts the subjects by time
    is_event: Array  # of any cause, for the subjects in that order
    is_hit: Array  # of the cause in question, likewise
    knots: Array
    # How many subjects come before each distinct time; None if no times are tied.
    starts: Array | None
    weights: Array | None  # in that order
    # Under delayed entry: how many distinct times are at or before each entry, in that order.
    entered: Array | None = None

    @classmethod
    def build(
        cls,
        times: Array,
        is_event: Array,
        is_hit: Array,
        weights: Array | None = None,
        entries: Array | None = None,
    ) -> "LifeTable":
        """Tabulate rows that are at risk for entry < t ≤ time, or without `entries` from 0."""
        order, knots = np.argsort(times), np.zeros(len(times) + 1)
        times.take(order, out=knots[1:], mode="clip")
        ends_run, starts = np.ones(len(knots), dtype=bool), None
        np.less(just_after(knots[1:-1]), knots[2:], out=ends_run[1:-1])
        if not ends_run.all():
            knots, starts = knots[ends_run], np.flatnonzero(ends_run)
        events = is_event.take(order)
        hits = events if is_hit is is_event else is_hit.take(order)
        own = None if weights is None else weights.take(order)
        table = cls(order, events, hits, knots, starts, own)
        if entries is not None:
            # Searching in order is several times quicker, even with the sort.
            entries, table.entered = entries.take(order), np.zeros(len(order), dtype=np.intp)
            late = np.flatnonzero(just_after(entries) >= knots[1])
            by_entry = late.take(np.argsort(entries.take(late)))
            table.entered[by_entry] = table.passed(entries.take(by_entry))
        return table

    @cached_property
    def at_risk(self) -> Array:
        if self.entered is None or self.weights is None:
            return self._at_risk(self.weights)
        # Sums of weights that should cancel may not, so counts say where nobody survives.
        at_risk, counted = self._at_risk(self.weights), (self.weights > 0) * 1.0
        survivors = self._at_risk(counted)[:-1] - replace(self, weights=counted).events
        at_risk[:-1] = np.where(survivors > 0, np.maximum(at_risk[:-1], self.events), self.events)
        return at_risk

    def _at_risk(self, weights: Array | None) -> Array:
        n = len(self.order)
        if weights is None:
            totals = np.arange(n, -1, -1.0) if self.starts is None else float(n) - self.starts
        else:
            totals = np.zeros(n + 1)
            np.cumsum(weights[::-1], out=totals[-2::-1])
            totals = totals if self.starts is None else totals[self.starts]
        if self.entered is not None:
            entering = np.bincount(self.entered, weights, len(totals))
            totals[:-1] -= np.cumsum(entering[:0:-1])[::-1]
        return totals

    @property
    def left(self) -> Array:
        """How many distinct times are at or before each sorted row's own."""
        positions = np.arange(1, len(self.knots))
        return positions if self.starts is None else np.repeat(positions, np.diff(self.starts))

    @property
    def times(self) -> Array:
        return self.knots[1:]

    def _count(self, flags: Array) -> Array:
        counted = weighted(flags, self.weights)
        if self.starts is None:
            return counted
        return np.add.reduceat(counted, self.starts[:-1], dtype=float)

    def _rates(self, counts: Array, out: Array) -> Array:
        """Write counts as shares of the risk sets into `out`, leaving it as it is where empty."""
        size = len(counts)
        if self.entered is not None:  # any risk set may be empty
            return np.divide(counts, self.at_risk[:-1], out=out, where=self.at_risk[:-1] > 0)
        if self.weights is not None and not self.at_risk[-2] > 0:
            size = int(np.count_nonzero(self.at_risk))
        np.divide(counts[:size], self.at_risk[:size], out=out[:size])
        return out

    @cached_property
    def events(self) -> Array:
        return self._count(self.is_event)

    @cached_property
    def survival(self) -> Array:
        curve = np.zeros(len(self.knots))
        self._rates(self.events, curve[1:])
        np.subtract(1, curve, out=curve)
        curve[-1] = max(curve[-1], 0)  # two sums of the same weights can round differently
        return np.cumprod(curve, out=curve)

    @cached_property
    def hits(self) -> Array:
        return self._count(self.is_hit)

    def incidence_steps(self) -> Array:
        return self.survival[:-1] * self._rates(self.hits, np.zeros(len(self.times)))

    def passed(self, horizons: Array) -> Array:
        """Return how many distinct times are at or before each horizon."""
        return np.searchsorted(self.times, just_after(horizons), side="right")

    def before(self, times: Array) -> Array:
        """Return how many distinct times are before each of these."""
        return np.searchsorted(just_after(self.times), times)


def running_sums(terms: Array) -> Array:
    """Return the cumulative sums of some terms, beginning with 0."""
    totals = np.zeros(len(terms) + 1)
    np.cumsum(terms, out=totals[1:])
    return totals


@dataclass(frozen=True)
class Reading:
    """The height of, or area under, the survival curve or one cause's incidence curve."""

    horizons: Array
    is_area: bool
    is_survival: bool
    # Whether the event in question can come again, and so does not end the curve of survival.
    recurs: bool = False

    def flags(self, codes: Array) -> tuple[Array, Array]:
        """Mark the rows that end in any event, and those that end in the one in question."""
        if self.recurs:
            return codes == OTHER_CAUSE, codes == HIT
        is_event = codes > 0
        return is_event, is_event if self.is_survival else codes == HIT

    def curve(self, table: LifeTable) -> Array:
        return table.survival if self.is_survival else running_sums(table.incidence_steps())

    def read(self, table: LifeTable, curve: Array) -> Array:
        passed = table.passed(self.horizons)
        if not self.is_area:
            return curve[passed]
        areas = running_sums(curve[:-1] * np.diff(table.knots))
        return areas[passed] + curve[passed] * (self.horizons - table.knots[passed])
