"""Statistics of event histories: recurrent events, and several states."""

from abc import abstractmethod
from dataclasses import replace
from typing import Any

import numpy as np

from ..._base.errors import Declined, quote, warn
from ..._base.numerics import Array
from ..._data.bound import Replicates
from ..._data.labels import is_nested, refuse_near_miss
from ..._data.sample import Sample
from ..._data.values import Layout
from ...schemes._deletions import Deletions
from ...statistics._base import BoundStatistic, Data
from ...statistics._columns import require_weight
from .._outcomes import censored as outcome
from .._outcomes.censored import HIT, OTHER_CAUSE, tally
from .._outcomes.history import START, Events, Intervals, check_deaths, check_return
from .entry import warn_of_gap
from .life_table import LifeTable, Reading
from .spells import curve_shifts
from .statistics import OutcomeStatistic, snapped
from .transitions import Transitions


class HistoryStatistic(OutcomeStatistic):
    """The outcome has a row for each interval, and a deletion takes whole subjects."""

    _row_arguments = ("subjects",)
    terminal: Any

    @abstractmethod
    def _coded(self, intervals: Intervals, events: Events) -> Data:
        """Return the arrays that the statistic is computed from."""

    @abstractmethod
    def _added(self, data: Data, weights: Array, owners: Array) -> Array:
        """Return the shift from adding each new subject. `owners` numbers them; others are −1."""

    def _read(self, sample: Sample) -> tuple[Intervals, Events]:
        starts, stops, labels = outcome.parse_intervals(sample, self.censored)
        horizons = self._horizons()
        intervals = Intervals(snapped(starts, horizons), snapped(stops, horizons), sample)
        events = Events(labels, self.censored, intervals)
        if not self._is_for_stratum:
            events.require("terminal", self.terminal)
        after_death = intervals.follows & events.are(self.terminal)[intervals.previous]
        intervals.refuse(after_death, "comes after their death")
        return intervals, events

    def _prepare(self, sample: Sample) -> tuple[Data, Layout]:
        intervals, events = self._read(sample)
        data = self._coded(intervals, events)
        counts = intervals.has_weight
        read = tally(events.labels, np.bincount(events.codes, counts), events.censored)
        read["subjects"] = int(np.sum(counts & ~intervals.goes_on))
        read["censored"] = int(np.sum(counts & ~intervals.goes_on & events.are(events.censored)))
        return data, replace(self._layout(intervals.stops, sample.weights), read=read)

    @property
    def _reach(self) -> Array:
        """The horizons, where time 0 takes in the events that happen at once."""
        return np.maximum(self._horizons(), START)


def intervals_of(statistic: HistoryStatistic, sample: Sample) -> Intervals:
    return statistic._read(sample)[0]


def added_shifts(statistic: HistoryStatistic, both: Sample, owners: Array) -> Array:
    weights = np.ones(both.n_rows) if both.weights is None else both.weights
    with np.errstate(all="ignore"):
        return statistic._added(statistic._prepare(both)[0], weights / weights.max(), owners)


class MeanCount(HistoryStatistic):
    """The mean number of recurrent events by each of `times` (Cook and Lawless, 1997).

    The outcome has a row for each interval, ``(start, stop, event)``, and ``subjects=`` says whose
    it is. Those who have died count, with no further events.

    Parameters
    ----------
    times : float or list of float
    cause : int or str, default=1
        The code of the event that is counted.
    terminal : int, str or a list of them, optional
        The code of death. Other codes neither count nor end a history.
    extrapolate : bool, default=False
        Allow times past the last observation, by carrying the curve forward.
    censored : int or str, optional
        The code of an interval that ends with no event. By default it is 0.

    See Also
    --------
    CumulativeIncidence, StateProbability

    References
    ----------
    Cook and Lawless (1997), in the :doc:`/bibliography`.

    Examples
    --------
    >>> history = [[0, 1, 1], [1, 2, 1], [2, 4, 0], [0, 3, 2]]
    >>> print(MeanCount(3, terminal=2)(history, subjects=list("aaab")))
    1.0
    """

    _label, _is_area = "mean_count", False

    def __init__(
        self,
        times: Any,
        cause: Any = 1,
        terminal: Any = None,
        *,
        extrapolate: bool = False,
        censored: Any = None,
    ) -> None:
        self.times = times
        self.cause = cause
        self.terminal = terminal
        self.extrapolate = extrapolate
        self.censored = censored

    def _reading(self) -> Reading:
        """Return the mean count Σ S(u−)·dN(u)/Y(u), which has the form of an incidence curve."""
        return Reading(self._reach, is_area=False, is_survival=False, recurs=True)

    def _coded(self, intervals: Intervals, events: Events) -> Data:
        is_counted, is_death = events.are(self.cause), events.are(self.terminal)
        if (is_counted & is_death).any():
            raise ValueError("cause and terminal must be different codes.")
        starts, stops = intervals.untied(is_counted | is_death)
        if not self._is_for_stratum:
            events.require("cause", self.cause)
            events.check(is_death, is_counted)
            events.check_ignored(self.cause, ~(is_counted | is_death | events.are(events.censored)))
        counts = intervals.has_weight
        warn_of_gap(stops[counts], starts[counts], self._horizons().max())
        return stops, HIT * is_counted + OTHER_CAUSE * is_death, starts

    def _added(self, data: Data, weights: Array, owners: Array) -> Array:
        (stops, codes, starts), reading = data, self._reading()
        table = LifeTable.build(stops, *reading.flags(codes), weights * (owners < 0), starts)
        return curve_shifts(reading, table, np.maximum(owners, 0), -weights * (owners >= 0))[1]


class _InState(HistoryStatistic):
    state: Any
    initial: Any

    @property
    def _asks_for_initial(self) -> bool:
        censored = 0 if self.censored is None else self.censored
        return self.state is None or self.state in (self.initial, censored)

    def _coded(self, intervals: Intervals, events: Events) -> Data:
        intervals.require_unbroken(
            "Their state before it is unknown, so follow everyone from time 0, and end a history "
            "at its first gap"
        )
        if np.ndim(self.state) or isinstance(self.state, set):
            raise ValueError(
                "state is one state. For several together, give their events one code, or add "
                "their results with combine and apply."
            )
        if np.ndim(self.initial):
            raise ValueError(
                "initial is the one state that everyone starts in. For a starting state of each "
                "subject's own, begin their history with the row (0, 0, that state)."
            )
        # State 0 is the initial one, and state 1 the one in question if that is another.
        others = [x for x in events.labels if x not in (self.initial, self.state, events.censored)]
        names = [self.initial, *([] if self._asks_for_initial else [self.state]), *others]
        places = [-1 if x == events.censored else names.index(x) for x in events.labels]
        entered = np.array(places)[events.codes]
        origins = _states_during(intervals, entered)
        if not self._is_for_stratum:
            self._check(intervals, events, origins, entered, names)
        targets = np.where(entered < 0, origins, entered)
        starts, stops = intervals.untied(origins != targets)
        return stops, starts, origins, targets, intervals.subjects

    def _check(
        self, intervals: Intervals, events: Events, origins: Array, entered: Array, names: list[Any]
    ) -> None:
        refuse_near_miss("initial=", self.initial, events.labels)
        if not self._asks_for_initial:
            hint = f" The state that all start in is {self.initial!r}."
            events.require("state", self.state, hint)
        is_left = np.isin(entered, origins[entered >= 0])
        events.check(events.are(self.terminal), is_left)
        check_deaths(intervals, origins, entered, names)
        if self.initial == "entry" and not self._asks_for_initial:
            check_return(intervals, origins, entered, self.state)
        may_recover = (entered < 0) & (origins > 0) & intervals.goes_on
        if self.initial == events.censored and may_recover.any():
            warn(
                f"{intervals.story(may_recover)} ends with the code {quote(self.initial)}, which "
                "is taken for no event. If it is a return to the initial state, give the censored "
                "rows another code, and pass that as censored=."
            )

    def _transitions(self, data: Data, weights: Array | None) -> Transitions:
        state = 0 if self._asks_for_initial else 1
        return Transitions(data, weights, state, self._reach, self._is_area)

    def _value(self, data: Data, weights: Array | None) -> Array:
        require_weight(weights)
        return self._transitions(data, weights).value()

    def _shifts(self, bound: BoundStatistic, deletions: Deletions) -> Replicates:
        subjects, weights = bound.data[-1], bound.sample.weights
        parts = deletions.part_of_rows() if deletions.is_partition else None
        if parts is None or not deletions.deletes_rows or not is_nested(parts, subjects):
            raise Declined("the fast path of several states deletes single subjects")
        taken = np.ones(deletions.count)
        if weights is None or np.ptp(weights) == 0:
            weights = None
        else:
            taken[parts] = weights
        transitions = self._transitions(bound.data, weights)
        estimate = transitions.value()
        shifts = transitions.weighted_replicates(parts, taken) - estimate
        # Refitting reports a deletion that leaves no weight.
        shifts[taken > (1 - 1e-6) * taken.sum()] = np.nan
        reason = "state probabilities, from products over ranges of times"
        return Replicates(estimate, shifts, reason)

    def _added(self, data: Data, weights: Array, owners: Array) -> Array:
        base = weights * (owners < 0)
        transitions = self._transitions(data, base)
        joining = np.zeros(owners.max() + 1)
        joining[owners[owners >= 0]] = weights[owners >= 0]
        values = transitions.weighted_replicates(owners, -joining)
        for j in np.flatnonzero(np.isnan(values).any(axis=1)):
            values[j] = self._value(data, base + weights * (owners == j))
        return values - transitions.value()


def _states_during(intervals: Intervals, entered: Array) -> Array:
    """Return the state last entered before each interval. `entered` is −1 where none is."""
    states = np.where(intervals.follows, entered[intervals.previous], 0)
    back = intervals.previous.copy()
    # Look twice as far back each time, past intervals that ended with no event.
    while len(unknown := np.flatnonzero(states < 0)):
        states[unknown], back[unknown] = states[back[unknown]], back[back[unknown]]
    return states


_STATE_ARGUMENTS = """state : int or str
        The state in question. Each event is the state that is entered at the end of its interval.
    initial : int or str, default="entry"
        The name of the state that everyone starts in. An event of that name is a return to it.
    terminal : int, str or a list of them, optional
        The states that nobody leaves. An interval after one is an error, as it is after a state
        named "death" or "dead".
    extrapolate : bool, default=False
        Allow times past the last observation, by carrying the curve forward.
    censored : int or str, optional
        The code of an interval that ends with no change of state. By default it is 0."""


class StateProbability(_InState):
    __doc__ = f"""The probability of being in a state at each of `times` (Aalen and Johansen, 1978).

    The outcome has a row for each interval, ``(start, stop, event)``, and ``subjects=`` says whose
    it is. Everyone must be followed from time 0, with no gaps. No Markov assumption is needed.

    Parameters
    ----------
    times : float or list of float
    {_STATE_ARGUMENTS}

    See Also
    --------
    TimeInState, MeanCount

    References
    ----------
    Aalen and Johansen (1978), in the :doc:`/bibliography`.

    Examples
    --------
    >>> history = [[0, 1, 1], [1, 3, 2], [0, 4, 0]]
    >>> print(StateProbability([2, 4], state=1)(history, subjects=list("aab")))
    [0.5 0. ]
    """

    _label, _is_area = "state_probability", False

    def __init__(
        self,
        times: Any,
        state: Any,
        *,
        initial: Any = "entry",
        terminal: Any = None,
        extrapolate: bool = False,
        censored: Any = None,
    ) -> None:
        self.times = times
        self.state = state
        self.initial = initial
        self.terminal = terminal
        self.extrapolate = extrapolate
        self.censored = censored


class TimeInState(_InState):
    __doc__ = f"""The mean time spent in a state up to `tau`: the area under `StateProbability`.

    Parameters
    ----------
    tau : float or list of float
    {_STATE_ARGUMENTS}

    See Also
    --------
    StateProbability, RestrictedMean

    References
    ----------
    Aalen and Johansen (1978), in the :doc:`/bibliography`.

    Examples
    --------
    >>> history = [[0, 1, 1], [1, 3, 2], [0, 4, 0]]
    >>> print(TimeInState(4, state=1)(history, subjects=list("aab")))
    1.0
    """

    _label, _is_area = "time_in_state", True

    def __init__(
        self,
        tau: Any,
        state: Any,
        *,
        initial: Any = "entry",
        terminal: Any = None,
        extrapolate: bool = False,
        censored: Any = None,
    ) -> None:
        self.tau = tau
        self.state = state
        self.initial = initial
        self.terminal = terminal
        self.extrapolate = extrapolate
        self.censored = censored
