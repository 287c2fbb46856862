"""The package's errors and warnings: raising them, and collecting those of one thread."""

import inspect
import re
import threading
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from numbers import Integral, Real
from typing import Any, cast

import numpy as np

_LIBRARIES = ("sk_jackknife", "sklearn", "contextlib")


class JackknifeWarning(UserWarning):
    """The numbers were computed, but there is a reason to doubt or qualify them."""


class UnavailableError(AttributeError, ValueError):
    """A quantity that this kind of jackknife does not define."""


class Declined(Exception):
    """A fast path cannot give what refitting would. The message says why."""


def warn(message: str) -> None:
    """Issue a JackknifeWarning that points at the user's own line."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in _LIBRARIES:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, JackknifeWarning, stacklevel=level)


def quote(label: Any) -> str:
    """Return a user's label as they would type it, without NumPy's type wrapper."""
    return repr(str(label)) if isinstance(label, str) else str(label)


def row_name(row: Any, labels: Any) -> str:
    """Return a row as the user knows it: by its label, or by its position if there are none."""
    return quote(row if labels is None else labels[row])


def shown(value: Any) -> str:
    """Return a value for a message: as typed if it is short, and never the user's data."""
    if getattr(value, "shape", ()) != ():
        return f"a {type(value).__name__} of shape {value.shape}"
    is_long = isinstance(value, list | tuple | dict) and len(value) > 8
    text = "" if is_long else repr(value)
    return text if 0 < len(text) <= 60 and "\n" not in text else f"a {type(value).__name__}"


def listing(labels: Iterable[Any], limit: int = 8) -> str:
    """Return the first few labels, and a count of the rest."""
    labels = list(labels)
    shown = ", ".join(map(quote, labels[:limit]))
    return shown if len(labels) <= limit else f"{shown} and {len(labels) - limit} more"


def check_choice(name: str, value: Any, choices: tuple[Any, ...]) -> None:
    if not isinstance(value, str | Integral) or value not in choices:
        raise ValueError(f"{name} must be one of {listing(choices, 20)}; got {shown(value)}.")


def check_count(name: str, value: Any, minimum: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < minimum:
        raise ValueError(f"{name} must be an integer of at least {minimum}; got {shown(value)}.")
    return int(value)


def check_level(level: Any) -> float:
    if not isinstance(level, Real) or not 0 < float(level) < 1:
        raise ValueError(
            "confidence_level must be one number between 0 and 1, such as 0.95; got "
            f"{shown(level)}."
        )
    return float(level)


@contextmanager
def located(place: str, ending: str = "") -> Iterator[None]:
    """Begin the message of any ValueError with the `place` where it arose, such as a subgroup."""
    try:
        yield
    except ValueError as error:
        if not place:
            raise
        raise ValueError(f"{place}{error}{ending}") from error


_captures = threading.local()


class _WhileCapturing(type):
    def __subclasscheck__(cls, category: type) -> bool:
        return category is cls or getattr(_captures, "caught", None) is not None


class _Captured(Warning, metaclass=_WhileCapturing):
    """As a filter's category, matches every warning of a capturing thread, and no other."""


class _Hook:
    """Stands in for `warnings.showwarning` while any thread captures.

    `warnings.catch_warnings` saves and restores global state, so threads that overlap leave each
    other's behind. This filter and hook do nothing to other threads, even if they are left.
    """

    def __init__(self) -> None:
        self._lock, self._users = threading.Lock(), 0
        self._previous: Any = None

    def __call__(self, message: Any, category: Any, filename: str, lineno: int, *more: Any) -> None:
        caught = getattr(_captures, "caught", None)
        if caught is None:
            self._previous(message, category, filename, lineno, *more)
        else:
            caught.append(warnings.WarningMessage(message, category, filename, lineno))

    def __enter__(self) -> None:
        with self._lock:
            self._users += 1
            if warnings.showwarning is not self:
                self._previous, warnings.showwarning = warnings.showwarning, cast(Any, self)
            warnings.simplefilter("always", _Captured)

    def __exit__(self, *error: Any) -> None:
        with self._lock:
            self._users -= 1
            previous = self._previous
            if not self._users:
                filters: Any = warnings.filters
                filters[:] = [entry for entry in filters if entry[2] is not _Captured]
                if warnings.showwarning is self:
                    warnings.showwarning = previous


_hook = _Hook()


@contextmanager
def captured_warnings() -> Iterator[list[warnings.WarningMessage]]:
    """Collect this thread's warnings instead of issuing them."""
    outer, caught = getattr(_captures, "caught", None), list[warnings.WarningMessage]()
    with _hook:
        _captures.caught = caught
        try:
            yield caught
        finally:
            _captures.caught = outer


@contextmanager
def silenced() -> Iterator[None]:
    """Drop the errors and warnings of a trial that the user did not ask for."""
    with captured_warnings(), suppress(Exception), np.errstate(all="ignore"):
        yield


@contextmanager
def gathered_warnings() -> Iterator[None]:
    """Pass on one warning of each kind, out of those that several jackknives give."""
    with captured_warnings() as caught:
        yield
    kinds = {(w.category, re.sub(r"[\d,.]+", "", str(w.message))[:25]): w for w in caught}
    reissue(kinds.values())


def reissue(caught: Iterable[warnings.WarningMessage]) -> None:
    for w in caught:
        warnings.warn_explicit(w.message, w.category, w.filename, w.lineno)


class LostRankWarning(UserWarning):
    """A note from a refit, naming the coefficients that only the full sample determines."""


class ChoiceWarning(UserWarning):
    """A note from a refit, saying what it chose differently from the full fit."""
