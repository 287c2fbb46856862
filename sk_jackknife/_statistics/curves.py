"""Kaplan–Meier and Aalen–Johansen summaries of a censored outcome."""

from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._errors import check_count, listing
from .._numerics import Array
from .._sample import Sample
from .._values import Layout
from . import outcome
from .base import Data, Statistic, number_vector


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
        np.not_equal(knots[1:-1], knots[2:], out=ends_run[1:-1])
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
        return np.searchsorted(self.times, horizons, side="right")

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
    # A stratum may lack codes that the whole sample, which is checked first, has.
    _is_for_stratum = False

    @property
    @abstractmethod
    def _setting(self) -> tuple[str, Any]:
        """The name and value of the argument that gives the horizons."""

    @property
    def _cause(self) -> int | None:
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
        times, codes = outcome.parse(sample)
        if horizons.max() > times.max() and not self.extrapolate:
            raise ValueError(
                f"{name}={horizons.max():g} is past the last observation, at {times.max():g}. "
                "Ask for an earlier time, or pass extrapolate=True to carry the curve forward."
            )
        if not self._is_for_stratum:
            self._check_codes(codes)
        names = [f"{self._label}({horizon:.12g})" for horizon in horizons]
        return (times, codes), Layout(names, np.shape(value))

    def _check_codes(self, codes: Array) -> None:
        cause = self._cause
        if cause is None and codes.min() > 0 and codes.max() > 1:
            raise ValueError(
                f"The events are coded {listing(np.unique(codes).astype(int))} with no 0, which "
                "is ambiguous. If 1 means censored and 2 an event, as R allows, subtract 1. "
                "If they are causes and nobody is censored, recode them as event > 0."
            )
        if cause is not None and not np.any(codes == cause):
            raise ValueError(
                f"Cause {cause} never occurs; the event codes are "
                f"{listing(np.unique(codes).astype(int))}, and 0 is censored. Set cause= to one."
            )

    def _flags(self, codes: Array) -> tuple[Array, Array]:
        """Who had any event, and who had the one in question."""
        is_event = codes > 0
        return is_event, is_event if self._cause is None else codes == self._cause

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


class KaplanMeier(SurvivalStatistic):
    """The probability of being free of any event at each of `times`.

    Parameters
    ----------
    times : float or list of float
    extrapolate : bool, default=False
        Allow times past the last observation, by carrying the curve forward.

    Examples
    --------
    >>> print(KaplanMeier(3)([[1, 1], [2, 0], [3, 1], [4, 1]]))
    0.375
    """

    _label, _is_area = "survival", False

    def __init__(self, times: Any, *, extrapolate: bool = False) -> None:
        self.times = times
        self.extrapolate = extrapolate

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

    Examples
    --------
    >>> print(RestrictedMean(4)([[1, 1], [2.5, 1], [3, 1], [4, 0]]))
    2.625
    """

    _label, _is_area = "restricted_mean", True

    def __init__(self, tau: Any, *, extrapolate: bool = False) -> None:
        self.tau = tau
        self.extrapolate = extrapolate

    @property
    def _setting(self) -> tuple[str, Any]:
        return "tau", self.tau


class _OneCause(SurvivalStatistic):
    cause: Any

    @property
    def _cause(self) -> int:
        whole = isinstance(self.cause, float) and self.cause.is_integer()
        return check_count("cause", int(self.cause) if whole else self.cause)


class CumulativeIncidence(_OneCause):
    """The probability of an event of one cause by each of `times` (Aalen–Johansen).

    Parameters
    ----------
    times : float or list of float
    cause : int, default=1
        The event code in question. Other positive codes are competing causes.
    extrapolate : bool, default=False
        Allow times past the last observation, by carrying the curve forward.

    Examples
    --------
    >>> print(CumulativeIncidence(2.5)([[1, 0], [2, 1], [3, 2]]))
    0.5
    """

    _label, _is_area = "incidence", False

    def __init__(self, times: Any, cause: int = 1, *, extrapolate: bool = False) -> None:
        self.times = times
        self.cause = cause
        self.extrapolate = extrapolate

    @property
    def _setting(self) -> tuple[str, Any]:
        return "times", self.times


class TimeLost(_OneCause):
    """The mean time lost to one cause up to `tau`: the area under its incidence curve.

    Parameters
    ----------
    tau : float or list of float
    cause : int, default=1
        The event code in question. Other positive codes are competing causes.
    extrapolate : bool, default=False
        Allow `tau` past the last observation, by carrying the curve forward.

    Examples
    --------
    >>> print(TimeLost(3)([[1, 0], [2, 1], [3, 2]]))
    0.5
    """

    _label, _is_area = "time_lost", True

    def __init__(self, tau: Any, cause: int = 1, *, extrapolate: bool = False) -> None:
        self.tau = tau
        self.cause = cause
        self.extrapolate = extrapolate

    @property
    def _setting(self) -> tuple[str, Any]:
        return "tau", self.tau
