"""Kaplan–Meier and Aalen–Johansen summaries of a censored outcome."""

from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._base.numerics import Array
from .._data.sample import Sample
from .._data.values import Layout
from ..statistics._base import Data, Statistic, number_vector
from . import _outcome as outcome
from ._coding import HIT, Coding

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


class SurvivalStatistic(Statistic):
    """The height of, or area under, the survival curve or one cause's incidence curve."""

    _label: str
    _is_area: bool
    extrapolate: bool
    censored: Any = None
    # A stratum may lack codes that the whole sample, which is checked first, has.
    _is_for_stratum = False

    @property
    @abstractmethod
    def _setting(self) -> tuple[str, Any]:
        """The name and value of the argument that gives the horizons."""

    @property
    def _cause(self) -> Any:
        """None for the survival curve, which any event ends."""
        return None

    def _horizons(self) -> Array:
        horizons = number_vector(*self._setting)
        if horizons.min() < 0:
            raise ValueError(f"{self._setting[0]} must not be negative; got {horizons.min():g}.")
        return horizons

    def _prepare(self, sample: Sample) -> tuple[Data, Layout]:
        name, value = self._setting
        horizons = self._horizons()
        coding = Coding(self.censored, self._cause)
        times, events = outcome.parse(sample, self.censored)
        times, codes = _snapped(times, horizons), coding.codes(events)
        if horizons.max() > just_after(times.max()) and not self.extrapolate:
            raise ValueError(
                f"{name}={horizons.max():g} is past the last observation, at {times.max():g}. "
                "Ask for an earlier time, or pass extrapolate=True to carry the curve forward."
            )
        if not self._is_for_stratum:
            coding.check(events, codes)
        names = [f"{self._label}({horizon:.12g})" for horizon in horizons]
        return (times, codes), Layout(names, np.shape(value))

    def _flags(self, codes: Array) -> tuple[Array, Array]:
        """Who had any event, and who had the one in question."""
        is_event = codes > 0
        return is_event, is_event if self._cause is None else codes == HIT

    def _curve(self, table: LifeTable) -> Array:
        return table.survival if self._cause is None else running_sums(table.incidence_steps())

    def _read(self, table: LifeTable, curve: Array) -> Array:
        horizons = self._horizons()
        passed = table.passed(horizons)
        if not self._is_area:
            return curve[passed]
        return table.areas(curve)[passed] + curve[passed] * (horizons - table.knots[passed])

    def _value(self, data: Data, weights: Array | None) -> Array:
        times, codes = data
        table = LifeTable.build(times, *self._flags(codes))
        return self._read(table, self._curve(table))


def _snapped(times: Array, horizons: Array) -> Array:
    """The times, with those that are a horizon rounded to float32 put back on it."""
    with np.errstate(over="ignore"):
        if np.array_equal(times[:8], times[:8].astype(np.float32)):
            for horizon, rounded in zip(horizons, horizons.astype(np.float32), strict=True):
                if float(rounded) != horizon:
                    times = np.where(times == float(rounded), horizon, times)
    return times


class KaplanMeier(SurvivalStatistic):
    """The probability of being free of any event at each of `times`.

    Parameters
    ----------
    times : float or list of float
    extrapolate : bool, default=False
        Allow times past the last observation, by carrying the curve forward.
    censored : int, bool or str, optional
        The event code that means censored, such as 1 or "alive". By default it is 0.

    Examples
    --------
    >>> print(KaplanMeier(3)([[1, 1], [2, 0], [3, 1], [4, 1]]))
    0.375
    """

    _label, _is_area = "survival", False

    def __init__(self, times: Any, *, extrapolate: bool = False, censored: Any = None) -> None:
        self.times = times
        self.extrapolate = extrapolate
        self.censored = censored

    @property
    def _setting(self) -> tuple[str, Any]:
        return "times", self.times


class RestrictedMean(SurvivalStatistic):
    """The mean time free of any event up to `tau`: the area under the Kaplan–Meier curve.

    Parameters
    ----------
    tau : float or list of float
    extrapolate : bool, default=False
        Allow `tau` past the last observation, by carrying the curve forward.
    censored : int, bool or str, optional
        The event code that means censored, such as 1 or "alive". By default it is 0.

    Examples
    --------
    >>> print(RestrictedMean(4)([[1, 1], [2.5, 1], [3, 1], [4, 0]]))
    2.625
    """

    _label, _is_area = "restricted_mean", True

    def __init__(self, tau: Any, *, extrapolate: bool = False, censored: Any = None) -> None:
        self.tau = tau
        self.extrapolate = extrapolate
        self.censored = censored

    @property
    def _setting(self) -> tuple[str, Any]:
        return "tau", self.tau


class _OneCause(SurvivalStatistic):
    cause: Any

    @property
    def _cause(self) -> Any:
        if self.cause is None:
            raise ValueError("cause must be an event code; got None.")
        return self.cause


class CumulativeIncidence(_OneCause):
    """The probability of an event of one cause by each of `times` (Aalen–Johansen).

    Parameters
    ----------
    times : float or list of float
    cause : int or str, default=1
        The event code in question; other events are competing causes. It can be left out if
        `censored` leaves only one code.
    extrapolate : bool, default=False
        Allow times past the last observation, by carrying the curve forward.
    censored : int, bool or str, optional
        The event code that means censored, such as 1 or "alive". By default it is 0.

    Examples
    --------
    >>> print(CumulativeIncidence(2.5)([[1, 0], [2, 1], [3, 2]]))
    0.5
    """

    _label, _is_area = "incidence", False

    def __init__(
        self, times: Any, cause: Any = 1, *, extrapolate: bool = False, censored: Any = None
    ) -> None:
        self.times = times
        self.cause = cause
        self.extrapolate = extrapolate
        self.censored = censored

    @property
    def _setting(self) -> tuple[str, Any]:
        return "times", self.times


class TimeLost(_OneCause):
    """The mean time lost to one cause up to `tau`: the area under its incidence curve.

    Parameters
    ----------
    tau : float or list of float
    cause : int or str, default=1
        The event code in question; other events are competing causes. It can be left out if
        `censored` leaves only one code.
    extrapolate : bool, default=False
        Allow `tau` past the last observation, by carrying the curve forward.
    censored : int, bool or str, optional
        The event code that means censored, such as 1 or "alive". By default it is 0.

    Examples
    --------
    >>> print(TimeLost(3)([[1, 0], [2, 1], [3, 2]]))
    0.5
    """

    _label, _is_area = "time_lost", True

    def __init__(
        self, tau: Any, cause: Any = 1, *, extrapolate: bool = False, censored: Any = None
    ) -> None:
        self.tau = tau
        self.cause = cause
        self.extrapolate = extrapolate
        self.censored = censored

    @property
    def _setting(self) -> tuple[str, Any]:
        return "tau", self.tau
