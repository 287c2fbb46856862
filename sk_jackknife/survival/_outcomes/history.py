"""An event history in counting-process form, and the signs that its events have been misread."""

import re
from typing import Any

import numpy as np

from ..._base.errors import captured_warnings, listing, quote, warn
from ..._base.numerics import Array, weighted
from ..._data.labels import encode, question_spelling, refuse_near_miss
from ..._data.sample import Sample
from .censored import just_after, just_before

# Several events of one subject at one time are set apart by this share of it. That is far above
# rounding, and far below any unit of follow-up. Those at time 0 come just before START.
_INSTANT = 1e-9
START = 1e-290
_DEATH = re.compile(r"death|dead|died|deceased", re.IGNORECASE)
_HEALTH = re.compile(r"well|healthy|alive|normal|.*free", re.IGNORECASE)
# So many histories that end alike are no accident.
_SEVERAL = 3


class Intervals:
    """An event history's (start, stop] intervals. Reversed or overlapping ones are refused."""

    def __init__(self, starts: Array, stops: Array, sample: Sample) -> None:
        if sample.params.get("subjects") is None:
            raise ValueError(
                "An event history needs subjects=, with the subject of each (start, stop, event) "
                "row. For one row each with delayed entry, use KaplanMeier with entry=."
            )
        self.starts, self.stops, rows = starts, stops, np.arange(len(starts))
        # `subjects` has each row's position in `labels`.
        self.labels, self.subjects = encode(sample.params["subjects"], len(rows), "subjects")
        order = np.lexsort((stops, starts, self.subjects))
        same = self.subjects[order[1:]] == self.subjects[order[:-1]]
        # The row of each interval's predecessor in its subject; for a first interval, its own.
        self.previous = rows.copy()
        self.previous[order[1:][same]] = order[:-1][same]
        # These mark all but each subject's first interval, and all but their last.
        self.follows, self.goes_on = self.previous != rows, np.zeros(len(rows), dtype=bool)
        self.goes_on[self.previous[self.follows]] = True
        self.has_weight = weighted(np.ones(len(rows)), sample.weights) > 0
        self.firsts = order[np.append(True, ~same)]
        self.refuse(just_after(stops) < starts, "ends before it starts")
        overlaps = self.follows & (starts < just_before(stops[self.previous]))
        self.refuse(overlaps, "overlaps the one before")
        if sample.weights is not None:
            self.require_constant(sample.weights, "sample_weight")

    def untied(self, has_event: Array) -> tuple[Array, Array]:
        """Return the starts and stops, with every interval that has an event given some length.

        Of one subject's events at one time, each happens an instant before the next. An interval
        of no length that has no event stays as it is, and changes nothing.
        """
        is_instant = ~(just_after(self.starts) < self.stops)
        if not (is_instant & has_event).any():
            return np.where(is_instant, self.stops, self.starts), self.stops
        joins = self.follows & ~(just_after(self.stops[self.previous]) < self.starts)
        # Count, for each interval, the subject's later events at its stop.
        later, rows = np.zeros(len(joins)), np.flatnonzero(is_instant & has_event & joins)
        while len(rows):
            rows = self.previous[rows]
            np.add.at(later, rows, 1)
            rows = rows[is_instant[rows] & joins[rows]]
        stops = np.where(self.stops > 0, self.stops, START / 2) * (1 - _INSTANT * later)
        starts = np.where(is_instant, np.minimum(self.starts, stops * (1 - _INSTANT)), self.starts)
        return np.where(joins, stops[self.previous], starts), stops

    def story(self, marked: Array) -> str:
        row = marked.argmax()
        label = quote(self.labels[self.subjects[row]])
        return f"Subject {label} has an interval, {self.starts[row]:g} to {self.stops[row]:g}, that"

    def refuse(self, marked: Array, fault: str, way_out: str = "Correct those rows") -> None:
        if marked.any():
            raise ValueError(f"{self.story(marked)} {fault}. {way_out}.")

    def require_unbroken(self, why: str) -> None:
        """Raise unless every subject is followed from time 0 with no gaps."""
        expected = np.where(self.follows, self.stops[self.previous], 0)
        is_late = self.starts > just_after(expected)
        self.refuse(is_late & ~self.follows, "is their first and starts late", why)
        self.refuse(is_late, "comes after a gap", why)

    def require_constant(self, codes: Any, name: str) -> None:
        if (changes := codes != codes[self.previous]).any():
            raise ValueError(
                f"{name} changes within subject "
                f"{quote(self.labels[self.subjects[changes.argmax()]])}. Give each subject their "
                "value at time 0 in all their rows."
            )


class Events:
    """The labels of an event column. `censored` is None if the user has left it out."""

    def __init__(self, column: Array, censored: Any, intervals: Intervals) -> None:
        with captured_warnings():  # `check` says them, after any refusal
            labels, self.codes = encode(column, len(column), "the events")
        self.labels = (labels.astype(int) if labels.dtype.kind == "f" else labels).tolist()
        self._intervals, self._is_assumed = intervals, censored is None
        self.censored = 0 if censored is None else censored
        if isinstance(self.censored, str) != isinstance(self.labels[0], str):
            raise ValueError(
                f"censored={censored!r} cannot match the events, which are coded "
                f"{listing(self.labels)}. Set it to the one that means no event."
            )

    def are(self, wanted: Any) -> Array:
        """Mark the rows with one label, or any of several."""
        wanted = wanted if isinstance(wanted, list | tuple | set | np.ndarray) else [wanted]
        return np.array([label in list(wanted) for label in self.labels])[self.codes]

    def require(self, name: str, wanted: Any, hint: str = "") -> None:
        """Refuse a setting whose values are not all events."""
        wanted = list(wanted) if isinstance(wanted, set) else wanted
        for value in [] if wanted is None else np.ravel(np.array(wanted, dtype=object)):
            refuse_near_miss(f"{name}=", value, self.labels)
            if value not in self.labels or value == self.censored:
                raise ValueError(
                    f"{name}={quote(value)} never occurs as an event; the codes are "
                    f"{listing(self.labels)}, and {quote(self.censored)} is no event.{hint}"
                )

    def check(self, ends_history: Array, is_passing: Array) -> None:
        """Question the censoring, given the rows whose event is final, and surely not final."""
        refuse_near_miss("censored=", self.censored, self.labels)
        question_spelling(self.labels, "the events")
        subjects, is_last = self._intervals.subjects, ~self._intervals.goes_on
        is_censored = self.are(self.censored)
        coded = f"the events are coded {listing(self.labels)}"
        if not is_censored.any() and self.censored != 0:
            return warn(
                f"No row has censored={self.censored!r}: {coded}, and all of them count as events. "
                "Check that code."
            )
        may_be_from_one = self._is_assumed and not is_censored.any() and len(self.labels) > 1
        if may_be_from_one and not ends_history[is_last].all():
            return warn(
                f"No row is censored: {coded} with no 0, and all of them count as events. If 1 "
                "means no event, as R allows, pass censored=1. If nobody is censored, pass "
                "censored=0."
            )
        has_events = np.bincount(subjects, ~is_censored)[subjects] > 0
        n_open = np.count_nonzero(is_last & is_passing)
        if n_open >= _SEVERAL and not (is_last & has_events & is_censored).any():
            warn(
                f"Every history with an event ends on one, and {n_open} on an event that others "
                "live on after. Such subjects count as lost at that moment, which biases the "
                "estimate. Close each history with a censored row, up to the end of its follow-up."
            )

    def check_ignored(self, cause: Any, is_ignored: Array) -> None:
        """Question the codes that a mean count neither counts nor takes for death."""
        for label in self.labels:
            rows = self.are(label) & is_ignored
            if rows.sum() >= _SEVERAL and not self._intervals.goes_on[rows].any():
                return warn(
                    f"No history goes on after the event {quote(label)}, which is taken for "
                    "censoring. If it is death, add it to terminal=, or the mean is too high."
                )
            if cause == 1 and not isinstance(label, str) and 0 < rows.sum() <= self.are(1).sum():
                return warn(
                    f"The event code {label} is ignored. If it is a count of events at one time, "
                    "give each its own row, with start equal to stop. If it is death, add it to "
                    f"terminal=. If it is another kind of event, recode it as {self.censored}."
                )


def check_deaths(intervals: Intervals, origins: Array, entered: Array, names: list[Any]) -> None:
    """Refuse or question an interval that is spent in what seems to be the state of death."""
    for code, name in enumerate(names[1:], 1):
        goes_on = origins == code
        if _DEATH.fullmatch(str(name)):
            intervals.refuse(goes_on, "comes after their death")
        n_going_on = len(np.unique(intervals.subjects[goes_on]))
        if 0 < 10 * n_going_on <= np.count_nonzero(entered == code):
            warn(
                f"{intervals.story(goes_on)} comes after state {quote(name)}, where nearly every "
                "other history ends. If that state is death, correct those rows."
            )


def check_return(intervals: Intervals, origins: Array, entered: Array, state: Any) -> None:
    """Question state 1, if it looks like a return to the initial state 0 under another name."""
    if np.any((origins == 0) & (entered == 1)):
        return
    moves = entered >= 0
    visits = intervals.subjects[moves] * (entered.max() + 1) + entered[moves]
    has_cycles = np.any(origins[moves] == 1) and len(np.unique(visits)) < len(visits)
    if has_cycles or _HEALTH.fullmatch(str(state)):
        warn(
            f"Nobody enters state {quote(state)} but from another, so only those who come back to "
            f"it are counted. If everyone starts in it, pass initial={quote(state)}. If not, give "
            "initial a name of its own."
        )
