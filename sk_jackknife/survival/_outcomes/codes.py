"""What the labels in an event column mean: censored, the cause in question, or another cause."""

from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from ..._base.errors import check_count, listing, quote, shown, warn
from ..._base.numerics import Array
from ..._data.labels import question_spelling, refuse_near_miss

CENSORED, HIT, OTHER_CAUSE = 0, 1, 2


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
