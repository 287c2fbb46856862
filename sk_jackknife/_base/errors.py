"""The package's warning and exceptions."""

import inspect
import warnings
from collections.abc import Iterable
from numbers import Integral, Real
from typing import Any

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
    """A user's label as they would type it, without NumPy's type wrapper."""
    return repr(str(label)) if isinstance(label, str) else str(label)


def listing(labels: Iterable[Any], limit: int = 8) -> str:
    """The first few labels, and a count of the rest."""
    labels = list(labels)
    shown = ", ".join(map(quote, labels[:limit]))
    return shown if len(labels) <= limit else f"{shown} and {len(labels) - limit} more"


def check_choice(name: str, value: Any, choices: tuple[Any, ...]) -> None:
    if not isinstance(value, str | Integral) or value not in choices:
        raise ValueError(f"{name} must be one of {listing(choices, 20)}; got {value!r}.")


def check_count(name: str, value: Any, minimum: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < minimum:
        raise ValueError(f"{name} must be an integer of at least {minimum}; got {value!r}.")
    return int(value)


def check_level(level: Any) -> float:
    if not isinstance(level, Real) or not 0 < float(level) < 1:
        raise ValueError(
            f"confidence_level must be one number between 0 and 1, such as 0.95; got {level!r}."
        )
    return float(level)
