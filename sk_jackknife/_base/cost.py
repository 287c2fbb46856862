"""What work will cost, said before it is done: its time, and the memory of its tables.

Times come from counting operations, and not from a clock, so that cv="auto" always chooses alike.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from .errors import UnavailableError

# The most numbers in one table of replicates or one covariance matrix.
MAX_TABLE_CELLS = 10**9
# About how long NumPy takes to work out one number, such as one row's probability, and to do one
# multiply-add of a matrix product.
SECONDS_PER_CELL = 8e-9
SECONDS_PER_PRODUCT = 5e-11

_listener: ContextVar[Callable[[float], None] | None] = ContextVar("listener", default=None)


class TooCostly(Exception):
    """A fast path would take longer than it has been allowed."""


class _NoRoom(UnavailableError, MemoryError):
    """A table is past the limit, or past this machine's memory."""


def expect(seconds: float) -> None:
    """Say that a fast path is about to do so much work. Any that grows faster than n must."""
    if (listener := _listener.get()) is not None:
        listener(seconds)


@contextmanager
def listening(listener: Callable[[float], None]) -> Iterator[None]:
    """Pass on the seconds of each piece of work that is announced."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


@contextmanager
def room_for(what: str, cells: float, way_out: str) -> Iterator[None]:
    """Refuse a table that is past the limit, and say the same if memory runs out for it."""
    story = f"{what} would take {8e-9 * cells:.3g} GB"
    limit = f"limit of {MAX_TABLE_CELLS:,} numbers ({8e-9 * MAX_TABLE_CELLS:.3g} GB)"
    if cells > MAX_TABLE_CELLS:
        raise _NoRoom(f"{story}, past the {limit}. {way_out}.")
    try:
        yield
    except MemoryError as error:
        raise _NoRoom(
            f"{story}, and more while it is worked out. That is within the {limit}, but this "
            f"machine has run out of memory. {way_out}."
        ) from error
