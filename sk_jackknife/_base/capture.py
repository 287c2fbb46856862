"""Collecting one thread's warnings without disturbing any other's."""

import re
import threading
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any, cast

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
def gathered_warnings() -> Iterator[None]:
    """Of several jackknives' warnings, pass on one of each kind."""
    with captured_warnings() as caught:
        yield
    kinds = {(w.category, re.sub(r"[\d,.]+", "", str(w.message))[:25]): w for w in caught}
    reissue(kinds.values())


def reissue(caught: Iterable[warnings.WarningMessage]) -> None:
    for w in caught:
        warnings.warn_explicit(w.message, w.category, w.filename, w.lineno)
