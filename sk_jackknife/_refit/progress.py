"""Telling the user how long the refits will take."""

import sys
import time
from typing import Any

from .._base.errors import warn
from ..schemes._deletions import Rows

LONG_RUN_SECONDS = 180.0
_SECONDS_BETWEEN_LINES = 5.0


class Progress:
    def __init__(self, total: int, workers: int, verbose: int, fewer: str | None = None) -> None:
        self._fewer = Rows(total).fewer(50) if fewer is None else fewer
        self._total, self._workers, self._verbose = total, workers, verbose
        self._done, self._work, self._warned = 0, 0.0, False
        self._started = self._printed = time.monotonic()
        self._bar = _bar(total) if verbose else None

    @property
    def seconds_per_refit(self) -> float | None:
        return self._work / self._done if self._done else None

    def advance(self, count: int, seconds: float) -> None:
        """Record `count` refits that took a worker `seconds` in all."""
        first = not self._done
        self._done += count
        self._work += seconds
        left = self._work / self._done * (self._total - self._done) / self._workers
        # A worker's first refit pays for imports, so wait for a fair sample.
        measured = self._done > 2 * self._workers and self._work > 0.01 * LONG_RUN_SECONDS
        if (measured or seconds > LONG_RUN_SECONDS / 6) and left > LONG_RUN_SECONDS:
            self._warn_once(left)
        now = time.monotonic()
        if self._bar is not None:
            self._bar.update(count)
        elif self._verbose and (
            first or self._done == self._total or now - self._printed > _SECONDS_BETWEEN_LINES
        ):
            self._printed = now
            print(
                f"Refits: {self._done}/{self._total}, {_duration(now - self._started)} so far, "
                f"about {_duration(left)} left",
                file=sys.stderr,
                flush=True,
            )

    def _warn_once(self, left: float) -> None:
        if not self._warned:
            self._warned = True
            warn(
                f"These {self._total:,} refits will take about {_duration(left)} more. To finish "
                f"sooner, {self._fewer}{self._fewer and ', or '}use more processors (n_jobs=-1)."
            )

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()


def _bar(total: int) -> Any:
    try:
        from tqdm.auto import tqdm
    except ImportError:
        return None
    return tqdm(total=total, desc="Refits", unit="fit", smoothing=0.1)


def _duration(seconds: float) -> str:
    if seconds < 90:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} minutes" if seconds < 5400 else f"{seconds / 3600:.1f} hours"
