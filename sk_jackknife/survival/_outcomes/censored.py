"""Reading a censored outcome in any of its usual forms: its times, and what its events mean."""

import re
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from ..._base.errors import check_count, listing, quote, row_name, shown, warn
from ..._base.numerics import Array
from ..._data import containers
from ..._data.labels import question_spelling, refuse_near_miss
from ..._data.sample import Sample
from ...statistics._columns import numeric_columns

_TIME_WORDS = re.compile(r"time|duration|tenure|follow|\b(t\d?|tte|(day|week|month|year)s?)\b")
_EVENT_WORDS = re.compile(
    r"event|status|cause|death|dead|died|observed|delta|fail|relapse|churn|\b(e|d\d?|fu?stat)\b"
)
# Names under which true means that there was no event.
_CENSORING_WORDS = re.compile(
    r"\b(is|was|right)?(cens|cnsr)|alive|living|surviv(ed|es|or|ing)|\bno ?(event|death)"
    r"|\bnot ?(dead|died|failed)|free\b(?! (surv|status|event))|\b(is)?(lost|retained|ongoing)\b"
)
_RECODE = (
    "Code events as 0 for censored and 1 (or 1, 2, … for competing causes) for an event, or "
    "give the statistic the code that means censored, as in censored='alive'."
)
# Times closer than this, as a share of their size, differ by rounding alone and are tied.
_ROUNDING = 1e-12
# How a subject's follow-up ends. A hit is an event of the cause in question.
CENSORED, HIT, OTHER_CAUSE = 0, 1, 2


def just_after(times: Any) -> Any:
    return times * (1 + _ROUNDING)


def just_before(times: Any) -> Any:
    return times * (1 - _ROUNDING)


def parse(sample: Sample, censored: Any = None) -> tuple[Array, Array]:
    """Return (times, events). Events are whole numbers, or may be text if `censored` is given."""
    raw = [column for array in sample.arrays for column in containers.columns(array)]
    _require_two(len(raw))
    names = [name for array in sample.arrays for name in containers.feature_names(array)]
    _require_plain_times(raw, names)
    is_text = [containers.holds_text(column) for column in raw]
    if censored is not None and sum(is_text) == 1:
        sample.require_complete("a survival statistic")
        first = is_text.index(False)
        columns = [c if text else c.astype(float) for c, text in zip(raw, is_text, strict=True)]
    else:
        try:
            columns = [np.ascontiguousarray(c) for c in numeric_columns(sample, "survival")[0]]
        except ValueError as error:
            raise ValueError(f"{error} Times are numbers, such as days. {_RECODE}") from None
        # scikit-survival's arrays mark events with True, whatever the field is called.
        is_sksurv = containers.is_record_array(sample.arrays[0]) and raw[0].dtype == bool
        first = 1 if is_sksurv else _time_position(raw, columns, names)
        if censored is None and not is_sksurv and _CENSORING_WORDS.search(_words(names[1 - first])):
            raise ValueError(
                f"Column {quote(names[1 - first])} is ambiguous: 1 could mean censored or an "
                "event. Give the statistic censored=1 if it means censored, or else censored=0."
            )
    times, events = columns[first], columns[1 - first]
    _check_values(times, events, sample.row_labels, censored)
    return times, events


def entries(sample: Sample, times: Array) -> Array:
    """Return the times of delayed entry, having checked that each is in [0, its exit time)."""
    given = containers.one_for_each_row(sample.params["entry"], "entry", len(times), "time")
    _require_plain_times(containers.columns(given), ["entry"])
    values = containers.column_as_float(containers.columns(given)[0], "entry")
    if (bad := ~((values >= 0) & (just_after(values) < times))).any():
        row = bad.argmax()
        raise ValueError(
            f"Row {row_name(row, sample.row_labels)} has entry {values[row]:g} and time "
            f"{times[row]:g}. An entry must be 0 or more, and before the time, which runs from the "
            "same origin. Drop anyone who was never at risk."
        )
    return values


def parse_intervals(sample: Sample, censored: Any) -> tuple[Array, Array, Array]:
    """Return (starts, stops, events), finding the events by dtype or name, or else last."""
    raw = [column for array in sample.arrays for column in containers.columns(array)]
    names = [name for array in sample.arrays for name in containers.feature_names(array)]
    if len(raw) != 3:
        raise ValueError(
            f"An event history has three columns, (start, stop, event); got {len(raw)}."
        )
    _require_plain_times(raw, names)
    sample.require_complete("an event history")
    coded = [i for i, own in enumerate(raw) if containers.holds_text(own) or own.dtype == bool]
    words = [_words(name) for name in names]
    named = [i for i, w in enumerate(words) if _EVENT_WORDS.search(w) and not _TIME_WORDS.search(w)]
    last = next((found[0] for found in (coded, named) if len(found) == 1), 2)
    starts, stops = (containers.column_as_float(raw[i], names[i]) for i in range(3) if i != last)
    events = raw[last]
    if not containers.holds_text(events):
        events = events.astype(float)
    elif censored is None:
        raise ValueError(
            "Events in words need the word for an interval that ends with none, as in "
            f"censored='none'. They are {listing(sorted(set(events.tolist()), key=str))}."
        )
    _check_values(starts, events, sample.row_labels, censored)
    return starts, stops, events


def as_one_table(y: Any, n_columns: int = 2) -> Any:
    """Return a tuple of columns, such as (time, event), as a record array; otherwise `y` itself."""
    if not (isinstance(y, tuple) and len(y) in (2, 3) and all(np.ndim(part) == 1 for part in y)):
        return y
    if all(isinstance(part, list | tuple) and len(part) == n_columns for part in y):
        return y  # they are rows
    arrays = Sample.build(y).arrays
    names = [(containers.column_names(a) or [f"f{i}"])[0] for i, a in enumerate(arrays)]
    names = names if len(set(names)) == len(y) else [f"f{i}" for i in range(len(y))]
    fields = zip(names, (containers.columns(array)[0] for array in arrays), strict=True)
    return containers.record_array(dict(fields))


def _check_values(times: Array, events: Array, labels: Any, censored: Any) -> None:
    if times.min() < 0:
        row = (times < 0).argmax()
        raise ValueError(
            f"Row {row_name(row, labels)} has a negative time, {times[row]:g}. "
            "Measure times from the start of follow-up."
        )
    if events.dtype.kind == "f" and not _are_codes(events):
        bad = (events % 1 != 0) | ((events < 0) & (events != censored))
        if bad.any():
            raise ValueError(
                f"Row {row_name(bad.argmax(), labels)} has event code {events[bad][0]:g}. "
                f"{_RECODE} If the columns are the other way round, pass them as (time, event)."
            )


def _require_two(count: int) -> None:
    if count == 3:
        raise ValueError(
            "The outcome has three columns. Pass just two, (time, event); leave out any ids, and "
            "pass weights as sample_weight. Delayed entry goes apart, as in entry=start. If the "
            "rows are intervals, (start, stop, event), pass subjects=ids with MeanCount, "
            "StateProbability or TimeInState."
        )
    if count != 2:
        raise ValueError(
            f"A survival outcome has two columns, (time, event); got {count}. "
            "Join them with np.column_stack([time, event])."
        )


def _require_plain_times(raw: list[Array], names: list[str]) -> None:
    for column, name in zip(raw, names, strict=True):
        if column.dtype.kind in "mM":
            start = "subtract the start of follow-up and " if column.dtype.kind == "M" else ""
            raise ValueError(
                f"Column {quote(name)} holds {'dates' if start else 'timedeltas'}, and the times "
                f"must be numbers in the unit of the horizons. For days, {start}divide it by "
                "np.timedelta64(1, 'D'), or in polars use .dt.total_days()."
            )


def _are_codes(column: Array) -> bool:
    return bool(column.min() >= 0 and np.array_equal(column, np.floor(column)))


def _time_position(raw: list[Array], columns: list[Array], names: list[str]) -> int:
    """Return which of two columns holds the times, by dtype, name and values; raise if unclear."""
    named = not all(re.fullmatch(r"(x|f|column_)?\d", name) for name in names)
    roles = [_role(*pair) if named else None for pair in zip(names, columns, strict=True)]
    is_bool = [column.dtype == bool for column in raw]
    if sum(is_bool) == 1:
        return is_bool.index(False)
    ambiguous = ValueError(
        f"The outcome is ambiguous: which of the columns {listing(names)} is the time? "
        "Name them 'time' and 'event'."
    )
    if roles[0] != roles[1]:
        position = roles.index("time") if "time" in roles else 1 - roles.index("event")
        # A word can mislead, as in "followup_status" or "age_at_death".
        if names[position] != "time" and _look_like(columns[position], columns[1 - position]):
            raise ambiguous
        return position
    if not named:
        if _look_like(codes=columns[0], times=columns[1]):
            raise ValueError(
                "The outcome is ambiguous: the first column looks like events and the second "
                "like times. Order the columns as (time, event), or name them 'time' and 'event'."
            )
        return 0
    for position in (0, 1):
        codes, times = columns[1 - position], columns[position]
        by_dtype = raw[position].dtype.kind == "f" and raw[1 - position].dtype.kind in "iu"
        if _are_codes(codes) and (not _are_codes(times) or (by_dtype and _look_like(codes, times))):
            return position
    raise ambiguous


def _words(name: str) -> str:
    return re.sub(r"[_.-]|(?<=[a-z])(?=[A-Z])", " ", name).lower()


def _role(name: str, column: Array) -> str | None:
    words = _words(name)
    if _CENSORING_WORDS.search(words) and column.max() <= 2 and _are_codes(column):
        return "event"
    if _TIME_WORDS.search(words):
        return "time"
    return "event" if _EVENT_WORDS.search(words) else None


def _look_like(codes: Array, times: Array) -> bool:
    """Return whether `codes` look like event codes and `times` are too large to be such codes."""
    top_time = times.max()
    if top_time <= 3:
        return False
    top_code = codes.max()
    if top_code > 9 or not _are_codes(codes):
        return False
    return bool(top_code <= 1 or (top_time > 9 and len(np.unique(times)) > len(np.unique(codes))))


@dataclass(frozen=True)
class Coding:
    """The event labels for censoring (None for the default, 0) and the cause (None for any)."""

    censored: Any
    cause: Any

    def __post_init__(self) -> None:
        if not (self.censored is None or isinstance(self.censored, str | Real | np.bool_)):
            raise ValueError(
                f"censored must be one code, such as 1 or 'alive'; got {shown(self.censored)}."
            )
        if np.ndim(self.cause) or isinstance(self.cause, set):
            raise ValueError(
                f"cause must be one code; got {shown(self.cause)}. For several causes together, "
                "give them one code."
            )
        if self.censored is None and self.cause is not None:
            if isinstance(self.cause, str):
                raise ValueError("A cause in words needs the word for censored too: censored=.")
            whole = isinstance(self.cause, float) and self.cause.is_integer()
            check_count("cause", int(self.cause) if whole else self.cause)

    @property
    def _censored(self) -> Any:
        return 0 if self.censored is None else self.censored

    def _cause_is_open(self, events: Array) -> bool:
        """Return whether the default cause, 1, means the only event, as no event can be coded 1."""
        return self.cause == 1 and (self._censored == 1 or events.dtype.kind != "f")

    def codes(self, events: Array) -> Array:
        """Return CENSORED, HIT (the cause in question) or OTHER_CAUSE for each event label."""
        if isinstance(self._censored, str) == (events.dtype.kind == "f"):
            raise ValueError(
                f"censored={self.censored!r} cannot match the events, which are coded "
                f"{listing(_labels(events))}. Set it to the one that means censored."
            )
        is_event = events != self._censored
        if self.cause is None or self._cause_is_open(events):
            return is_event.view(np.int8)
        return is_event * (OTHER_CAUSE - np.equal(events, self.cause).view(np.int8))

    def tally(self, events: Array, weights: Array | None) -> dict[str, int]:
        events = events if weights is None or weights.all() else events[weights > 0]
        if events.dtype.kind == "f" and events.min() >= 0 and events.max() < 1000:
            counts = np.bincount(events.astype(np.int16))  # far quicker than sorting
            return tally(np.flatnonzero(counts).tolist(), counts[counts > 0], self._censored)
        labels = _labels(events)
        return tally(labels, np.array([np.sum(events == own) for own in labels]), self._censored)

    def check(self, events: Array, codes: Array) -> None:
        """Raise or warn where the whole sample's labels do not fit this coding."""
        anyone_censored, is_text = not codes.all(), events.dtype.kind != "f"
        if anyone_censored and self.censored is None and (self.cause is None or HIT in codes):
            return
        labels = _labels(events)
        causes = [label for label in labels if label != self._censored]
        if is_text:
            refuse_near_miss("censored=", self.censored, labels)
            refuse_near_miss("cause=", self.cause, labels)
            question_spelling(labels, "the events")
        if self.cause is not None:
            is_open = self._cause_is_open(events)
            occurs = len(causes) == 1 if is_open else self.cause in causes
            if not occurs:
                raise ValueError(
                    f"Cause {quote(self.cause)} never occurs as an event; the event codes are "
                    f"{listing(labels)}, and {quote(self._censored)} is censored. Set cause= to "
                    "one of the others."
                )
        if not anyone_censored:
            self._check_nobody_censored(labels)

    def _check_nobody_censored(self, labels: list[Any]) -> None:
        if self.censored is not None:
            if self.censored != 0 and len(labels) > 1:
                warn(
                    f"No row has censored={self.censored!r}: the events are coded "
                    f"{listing(labels)}, and all of them count as events. Check that code."
                )
            return
        story = (
            f"The events are coded {listing(labels)} with no 0, which is ambiguous. If 1 means "
            "censored and 2 an event, as R allows, pass censored=1{} or subtract 1. If they are "
            "causes and nobody is censored, pass censored=0."
        )
        if self.cause is None and labels != [1]:
            raise ValueError(story.format(""))
        if self.cause is not None and labels == [1, 2]:
            warn(story.format(", cause=2,") + " They were taken for causes.")


def _labels(events: Array) -> list[Any]:
    if events.dtype.kind == "f":
        return np.unique(events).astype(int).tolist()
    return sorted(set(events.tolist()), key=str)


def tally(labels: list[Any], counts: Array, censored: Any) -> dict[str, int]:
    """Return how many subjects, events of each kind and censorings a summary should report."""
    pairs = zip(labels, counts, strict=True)
    events = {f"events coded {quote(label)}": int(n) for label, n in pairs if label != censored}
    total = int(counts.sum())
    return {"subjects": total, **events, "censored": total - sum(events.values())}
