"""The risk sets and events of a censored sample, from one sort."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._base.numerics import Array
from ._coding import HIT

# Times closer than this, as a share of their size, differ by rounding alone and are tied.
_ROUNDING = 1e-12


def just_after(times: Any) -> Any:
    return times * (1 + _ROUNDING)


@dataclass
class LifeTable:
    """Counts at each distinct time.

    `knots`, `at_risk` and the curves have one more entry: position i is after i distinct times.
    """

    order: Array  # sorts the subjects by time
    is_event: Array  # of any cause, for the subjects in that order
    is_hit: Array  # of the cause in question, likewise
    knots: Array
    at_risk: Array

    @classmethod
    def build(cls, times: Array, is_event: Array, is_hit: Array) -> "LifeTable":
        order, knots = np.argsort(times), np.zeros(len(times) + 1)
        times.take(order, out=knots[1:], mode="clip")
        at_risk = np.arange(len(times), -1, -1.0)
        ends_run = np.ones(len(knots), dtype=bool)
        np.less(just_after(knots[1:-1]), knots[2:], out=ends_run[1:-1])
        if not ends_run.all():
            knots, at_risk = knots[ends_run], at_risk[ends_run]
        events = is_event.take(order)
        hits = events if is_hit is is_event else is_hit.take(order)
        return cls(order, events, hits, knots, at_risk)

    @property
    def times(self) -> Array:
        return self.knots[1:]

    def _count(self, flags: Array) -> Array:
        if len(self.times) == len(flags):
            return flags
        return np.add.reduceat(flags, (len(flags) - self.at_risk[:-1]).astype(int), dtype=float)

    @cached_property
    def events(self) -> Array:
        return self._count(self.is_event)

    @cached_property
    def survival(self) -> Array:
        curve = np.zeros(len(self.knots))
        np.divide(self.events, self.at_risk[:-1], out=curve[1:])
        return np.cumprod(np.subtract(1, curve, out=curve), out=curve)

    def incidence_steps(self) -> Array:
        return self.survival[:-1] * self._count(self.is_hit) / self.at_risk[:-1]

    def passed(self, horizons: Array) -> Array:
        """How many distinct times are at or before each horizon."""
        return np.searchsorted(self.times, just_after(horizons), side="right")

    def before(self, times: Array) -> Array:
        """How many distinct times are before each of these."""
        return np.searchsorted(just_after(self.times), times)

    def areas(self, curve: Array) -> Array:
        """The integral of a step curve from 0 to each knot."""
        return running_sums(curve[:-1] * np.diff(self.knots))


def running_sums(terms: Array) -> Array:
    """Beginning with the sum of no terms."""
    totals = np.zeros(len(terms) + 1)
    np.cumsum(terms, out=totals[1:])
    return totals


@dataclass(frozen=True)
class Reading:
    """The height of, or area under, the survival curve or one cause's incidence curve."""

    horizons: Array
    is_area: bool
    is_survival: bool

    def flags(self, codes: Array) -> tuple[Array, Array]:
        """Who had any event, and who had the one in question."""
        is_event = codes > 0
        return is_event, is_event if self.is_survival else codes == HIT

    def curve(self, table: LifeTable) -> Array:
        return table.survival if self.is_survival else running_sums(table.incidence_steps())

    def read(self, table: LifeTable, curve: Array) -> Array:
        passed = table.passed(self.horizons)
        if not self.is_area:
            return curve[passed]
        return table.areas(curve)[passed] + curve[passed] * (self.horizons - table.knots[passed])
