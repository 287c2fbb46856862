"""Kaplan–Meier and Aalen–Johansen summaries of a censored outcome."""

from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.base import clone

from ..._base.errors import captured_warnings
from ..._base.numerics import Array
from ..._data import containers
from ..._data.bound import Replicates
from ..._data.sample import Sample
from ..._data.values import Axis, Layout
from ...schemes._deletions import Deletions
from ...statistics._base import BoundStatistic, Data, Statistic
from ...statistics._columns import number_vector, require_weight
from .._outcomes import censored as outcome
from .._outcomes.censored import as_one_table, just_after
from .entry import warn_of_empty_risk_set, warn_of_late_parts
from .life_table import LifeTable, Reading
from .spells import survival_shifts


class OutcomeStatistic(Statistic):
    """The height of, or area under, some curve of a censored outcome, at some horizons."""

    _label: str
    _is_area: bool
    extrapolate: bool
    censored: Any
    _takes_weights = True
    # A stratum may lack codes that the whole sample, which is checked first, has.
    _is_for_stratum = False

    @property
    def _setting(self) -> tuple[str, Any]:
        """The name and value of the argument that gives the horizons: an area's is `tau`."""
        name = "tau" if self._is_area else "times"
        return name, getattr(self, name)

    @property
    def _cause(self) -> Any:
        """The cause in question; None for the survival curve, which any event ends."""
        return None

    def _reading(self) -> Reading:
        return Reading(self._horizons(), self._is_area, self._cause is None)

    def _value(self, data: Data, weights: Array | None) -> Array:
        (times, codes, *entries), reading = data, self._reading()
        require_weight(weights)
        table = LifeTable.build(times, *reading.flags(codes), weights, *entries)
        return reading.read(table, reading.curve(table))

    def _shifts(self, bound: BoundStatistic, deletions: Deletions) -> Replicates:
        return survival_shifts(self._reading(), bound.data, bound.sample.weights, deletions)

    def _horizons(self) -> Array:
        horizons = number_vector(*self._setting)
        if horizons.min() < 0:
            raise ValueError(f"{self._setting[0]} must not be negative; got {horizons.min():g}.")
        return horizons

    def _layout(self, times: Array, weights: Array | None) -> Layout:
        """Return the parameters' layout. Refuse horizons past the last of these times."""
        (name, value), horizons = self._setting, self._horizons()
        last = (times if weights is None or weights.all() else times[weights > 0]).max()
        if horizons.max() > just_after(last) and not self.extrapolate:
            raise ValueError(
                f"{name}={horizons.max():g} is past the last observation, at {last:g}. "
                "Ask for an earlier time, or pass extrapolate=True to carry the curve forward."
            )
        are_shares = not (self._is_area or self._label == "mean_count")
        axis = Axis("time", horizons, self._label.replace("_", " "))
        return Layout(horizon_names(self), np.shape(value), axis=axis, are_shares=are_shares)

    def _for_subgroups(self, sample: Sample, parts: list[tuple[Any, Array]]) -> Statistic:
        rows = np.sort(np.concatenate([own for _, own in parts]))
        data = prepared(self, counted := sample.part(rows))
        if "entry" in self._row_arguments and sample.params.get("entry") is not None:
            places = [(label, np.searchsorted(rows, own)) for label, own in parts]
            warn_of_late_parts(data, counted.weights, places)
        return for_strata(self)

    def _check_unused_y(self, y: Any) -> None:
        if containers.column_count(containers.standardise(y, "y")) == 2:
            raise ValueError(
                f"{self!r} reads the outcome from the first argument, and y would be ignored. "
                "Call fit(outcome), or use PseudoValueGLM or PseudoValueRegressor to regress on X."
            )

    def _as_data(self, data: Any) -> Any:
        return as_one_table(data, 3 if "subjects" in self._row_arguments else 2)


class SurvivalStatistic(OutcomeStatistic):
    """A statistic of the survival curve or of one cause's incidence. A row is a subject."""

    _row_arguments = ("entry",)

    def _prepare(self, sample: Sample) -> tuple[Data, Layout]:
        coding, horizons = outcome.Coding(self.censored, self._cause), self._horizons()
        times, events = outcome.parse(sample, self.censored)
        times, codes = snapped(times, horizons), coding.codes(events)
        layout = self._layout(times, sample.weights)
        layout = replace(layout, read=coding.tally(events, sample.weights))
        if not self._is_for_stratum:
            coding.check(events, codes)
        if sample.params.get("entry") is None:
            return (times, codes), layout
        entries = snapped(outcome.entries(sample, times), horizons)
        counted = slice(None) if sample.weights is None else sample.weights > 0
        warn_of_empty_risk_set(times[counted], codes[counted] > 0, entries[counted], horizons)
        return (times, codes, entries), layout


def reading_of(statistic: Any) -> Reading | None:
    """Return what a survival statistic reads off its curve, or None for any other statistic."""
    return statistic._reading() if isinstance(statistic, SurvivalStatistic) else None


def prepared(statistic: OutcomeStatistic, outcome: Sample) -> Data:
    """Return the checked arrays of any outcome, with the sample's entries or subjects."""
    return statistic._prepare(outcome.without_idle_gaps())[0]


def read_again(statistic: OutcomeStatistic, outcome: Sample) -> tuple[Data, Layout]:
    """Read an outcome that has been checked already, or is held out, with no warnings."""
    with captured_warnings():
        return lenient(statistic)._prepare(outcome.without_idle_gaps())


def horizon_names(statistic: OutcomeStatistic) -> list[str]:
    return [f"{statistic._label}({horizon:.12g})" for horizon in statistic._horizons()]


def for_strata(statistic: Any) -> Any:
    statistic = clone(statistic)
    statistic._is_for_stratum = True
    return statistic


def lenient(statistic: Any) -> Any:
    """Return a copy for an outcome that need not reach the horizons, nor have every code."""
    return for_strata(statistic).set_params(extrapolate=True)


def snapped(times: Array, horizons: Array) -> Array:
    """Return the times, with those that are a horizon rounded to float32 put back on it."""
    with np.errstate(over="ignore"):
        if np.array_equal(times[:8], times[:8].astype(np.float32)):
            for horizon, rounded in zip(horizons, horizons.astype(np.float32), strict=True):
                if float(rounded) != horizon:
                    times = np.where(times == float(rounded), horizon, times)
    return times


class KaplanMeier(SurvivalStatistic):
    """The probability of being free of any event at each of `times`.

    Like the other three statistics of one outcome, it takes ``entry=`` in `jackknife` and `fit`.
    Each subject is then at risk for entry < t ≤ time.

    Parameters
    ----------
    times : float or list of float
    extrapolate : bool, default=False
        Allow times past the last observation, by carrying the curve forward.
    censored : int, bool or str, optional
        The event code that means censored, such as 1 or "alive". By default it is 0.

    See Also
    --------
    RestrictedMean, CumulativeIncidence, PseudoValueGLM

    References
    ----------
    Kaplan and Meier (1958), in the :doc:`/bibliography`.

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


class RestrictedMean(SurvivalStatistic):
    """The mean time free of any event up to `tau`: the area under the Kaplan–Meier curve.

    Parameters
    ----------
    tau : float or list of float
    extrapolate : bool, default=False
        Allow `tau` past the last observation, by carrying the curve forward.
    censored : int, bool or str, optional
        The event code that means censored, such as 1 or "alive". By default it is 0.

    See Also
    --------
    KaplanMeier, TimeLost, PseudoValueGLM

    References
    ----------
    Kaplan and Meier (1958), in the :doc:`/bibliography`.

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

    See Also
    --------
    TimeLost, KaplanMeier, PseudoValueGLM

    References
    ----------
    Aalen and Johansen (1978), in the :doc:`/bibliography`.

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

    See Also
    --------
    CumulativeIncidence, RestrictedMean

    References
    ----------
    Aalen and Johansen (1978), in the :doc:`/bibliography`.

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
