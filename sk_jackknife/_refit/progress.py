"""Telling the user how long the refits will take."""

import sys
import time
from typing import Any

from .._base.errors import warn

LONG_RUN_SECONDS = 180.0
_SECONDS_BETWEEN_LINES = 5.0


class Progress:
    """`advice` is how to finish sooner. None is for a run that has been announced already."""

    def __init__(self, total: int, workers: int, verbose: int, advice: str | None) -> None:
        self._advice = advice
        self._total, self._workers, self._verbose = total, workers, verbose
        self._done, self._work = 0, 0.0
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
        if self._advice is not None:
            warn_of_long_run(self._total, left, self._advice)
        self._advice = None

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()


def warn_of_long_run(count: int, seconds: float, advice: str) -> None:
    ways = ", or ".join(filter(None, [advice, "use more processors (n_jobs=-1)"]))
    warn(f"These {count:,} refits will take about {_duration(seconds)}. To finish sooner, {ways}.")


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
