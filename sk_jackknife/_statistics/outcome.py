"""A censored outcome in any of the forms that people hold it, as times and event codes."""

import re

import numpy as np

from .. import _containers as containers
from .._errors import listing, quote
from .._numerics import Array
from .._sample import Sample
from .base import numeric_columns

_TIME_WORDS = re.compile(r"time|duration|tenure|follow|\b(t\d?|tte|(day|week|month|year)s?)\b")
_EVENT_WORDS = re.compile(
    r"event|status|cause|death|dead|died|observed|delta|fail|relapse|churn|\b(e|d\d?|fu?stat)\b"
)
_CENSORING_WORDS = re.compile(r"\bcens|\bcnsr|alive")
_RECODE = "Code events as 0 for censored and 1 (or 1, 2, … for competing causes) for an event."


def parse(sample: Sample) -> tuple[Array, Array]:
    """(times, codes), where code 0 is censored."""
    raw = [column for array in sample.arrays for column in containers.columns(array)]
    _require_two(len(raw))
    try:
        columns, names = numeric_columns(sample, "a survival statistic")
    except ValueError as error:
        raise ValueError(f"{error} Times are numbers, such as days. {_RECODE}") from None
    assert names is not None  # only a lone series has none
    columns = [np.ascontiguousarray(column) for column in columns]
    first = _time_position(sample, raw, columns, names)
    times, codes = columns[first], columns[1 - first]
    labels = sample.row_labels

    def row(where: Array) -> str:
        return quote(where.argmax() if labels is None else labels[where.argmax()])

    if times.min() < 0:
        raise ValueError(
            f"Row {row(times < 0)} has a negative time, {times[times < 0][0]:g}. "
            "Measure times from the start of follow-up."
        )
    if not _are_codes(codes):
        bad = (codes < 0) | (codes % 1 != 0)
        raise ValueError(
            f"Row {row(bad)} has event code {codes[bad][0]:g}. {_RECODE} "
            "If the columns are the other way round, pass them as (time, event)."
        )
    return times, codes


def _require_two(count: int) -> None:
    if count == 3:
        raise ValueError(
            "The outcome has three columns. Delayed entry (start, stop, event) is not supported, "
            "because pseudo-values are biased under it. Pass two columns, (time, event)."
        )
    if count != 2:
        raise ValueError(
            f"A survival outcome has two columns, (time, event); got {count}. "
            "Join them with np.column_stack([time, event])."
        )


def _are_codes(column: Array) -> bool:
    return bool(column.min() >= 0 and np.array_equal(column, np.floor(column)))


def _time_position(sample: Sample, raw: list[Array], columns: list[Array], names: list[str]) -> int:
    """Which of the two columns holds the times."""
    named = not all(re.fullmatch(r"(x|f|column_)?\d", name) for name in names)
    roles = [_role(name) if named else None for name in names]
    is_bool = [column.dtype == bool for column in raw]
    # scikit-survival's arrays mark events with True, whatever the field is called.
    is_sksurv = containers.is_record_array(sample.arrays[0]) and is_bool == [True, False]
    if is_sksurv:
        return 1
    if "censoring" in roles:
        name = quote(names[roles.index("censoring")])
        raise ValueError(
            f"Column {name} is ambiguous: 1 could mean censored or an event. {_RECODE} "
            "Then name the column 'event'."
        )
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


def _role(name: str) -> str | None:
    words = re.sub(r"[_.]|(?<=[a-z])(?=[A-Z])", " ", name).lower()
    if _TIME_WORDS.search(words):
        return "time"
    if _CENSORING_WORDS.search(words):
        return "censoring"
    return "event" if _EVENT_WORDS.search(words) else None


def _look_like(codes: Array, times: Array) -> bool:
    """Whether one column holds a few small codes and the other too much for cause codes."""
    top_time = times.max()
    if top_time <= 3:
        return False
    top_code = codes.max()
    if top_code > 9 or not _are_codes(codes):
        return False
    return bool(top_code <= 1 or (top_time > 9 and len(np.unique(times)) > len(np.unique(codes))))
