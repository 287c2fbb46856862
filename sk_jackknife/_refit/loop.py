"""The one refit loop: a job for each deletion, here or through joblib, and its progress."""

import pickle
import sys
import threading
import time
import traceback
import warnings
from collections.abc import Callable, Generator, Iterator
from contextlib import AbstractContextManager, ExitStack, nullcontext
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import joblib
import numpy as np
from joblib.parallel import get_active_backend
from sklearn import config_context, get_config

from .._base.errors import captured_warnings
from .._base.numerics import Array
from .._data.bound import Bound, require_finite_replicate
from ..schemes._deletions import Deletions

# Tasks are long enough to hide the cost of sending them, and short enough for a smooth bar.
_SERIAL_TASK_SECONDS = 0.1
_PARALLEL_TASK_SECONDS = 0.5
_SECONDS_BETWEEN_LINES = 5.0
# A fit that is quicker than this gains nothing from threads.
_QUICK_SECONDS = 0.1

# These are about the code and not the rows, so the full fit has said them already.
_ABOUT_THE_CODE = (DeprecationWarning, PendingDeprecationWarning, FutureWarning)

Job = Callable[[int], Any]
# A warning that a refit raised: its deletion, its category, and its arguments as text.
Notice = tuple[int, type[Warning], tuple[str, ...]]


@dataclass
class Batch:
    """The values, errors and warnings from running a job on some deletions."""

    which: list[int] = field(default_factory=list)
    values: list[Any] = field(default_factory=list)
    failures: dict[int, BaseException] = field(default_factory=dict)
    notices: list[Notice] = field(default_factory=list)
    seconds: float = 0.0

    def __len__(self) -> int:
        return len(self.which) + len(self.failures)


class Progress:
    """Of `total` refits, `done` have taken the workers `work` seconds in all."""

    def __init__(self, total: int, workers: int, verbose: int) -> None:
        self.total, self.workers, self._verbose = total, workers, verbose
        self.done, self.work = 0, 0.0
        self._started = self._printed = time.monotonic()
        self._bar = _bar(total) if verbose else None

    @property
    def seconds_left(self) -> float:
        return self.work / self.done * (self.total - self.done) / self.workers

    def advance(self, count: int, seconds: float) -> None:
        """Record `count` refits that took a worker `seconds` in all."""
        is_first, now = not self.done, time.monotonic()
        self.done += count
        self.work += seconds
        is_due = is_first or self.done == self.total or now - self._printed > _SECONDS_BETWEEN_LINES
        if self._bar is not None:
            self._bar.update(count)
        elif self._verbose and is_due:
            self._printed = now
            spent, left = duration(now - self._started), duration(self.seconds_left)
            times = f"{spent} so far, about {left} left"
            print(f"Refits: {self.done}/{self.total}, {times}", file=sys.stderr, flush=True)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()


def _bar(total: int) -> Any:
    try:
        from tqdm.auto import tqdm
    except ImportError:
        return None
    return tqdm(total=total, desc="Refits", unit="fit", smoothing=0.1)


def duration(seconds: float) -> str:
    if seconds < 90:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} minutes" if seconds < 5400 else f"{seconds / 3600:.1f} hours"


def _tasks(which: Array, progress: Progress) -> Iterator[Array]:
    """Yield consecutive runs of `which`, sized by how long the refits so far have taken."""
    start, size, workers = 0, 1, progress.workers
    while start < len(which):
        yield which[start : start + size]
        start += size
        if progress.done:
            seconds = progress.work / progress.done
            wanted = _PARALLEL_TASK_SECONDS if workers > 1 else _SERIAL_TASK_SECONDS
            # Tasks shrink towards the end, so that the workers finish together.
            fair = (len(which) - start) // (4 * workers) if workers > 1 else len(which)
            size = max(1, min(int(wanted / max(seconds, 1e-6)), 4 * size, fair))


def _through_joblib(
    job: Job, tasks: Iterator[Array], n_jobs: int | None, stop_early: bool
) -> Generator[Batch, None, None]:
    backend = get_active_backend()[0]
    with ExitStack() as stack:
        if hasattr(backend, "client"):
            from .cluster import on_workers

            job = stack.enter_context(on_workers(job, backend.client))
        mode = "generator" if backend.supports_return_generator else "list"
        # Models change the warning filters as they fit, and in threads can leave them changed.
        stack.enter_context(warnings.catch_warnings())
        # Not scikit-learn's Parallel, whose tasks reset the filters that all threads share.
        runner, config = joblib.Parallel(n_jobs=n_jobs, return_as=mode, batch_size=1), get_config()
        task = joblib.delayed(_run_in_worker)
        yield from runner(task(job, part, stop_early, config) for part in tasks)


def _run_in_worker(job: Job, which: Array, stop_early: bool, config: dict[str, Any]) -> Batch:
    _keep_freed_memory()
    with config_context(**config):
        batch = _run(job, which, stop_early)
    batch.failures = {j: _portable(error) for j, error in batch.failures.items()}
    return batch


def _run(job: Job, which: Array, stop_early: bool) -> Batch:
    batch, started = Batch(), time.perf_counter()
    with captured_warnings() as caught:
        for j in which.tolist():
            try:
                batch.values.append(job(j))
                batch.which.append(j)
            except Exception as error:
                batch.failures[j] = error
                traceback.clear_frames(error.__traceback__)  # or each keeps its sample alive
                if stop_early:
                    break
            else:
                batch.notices += [
                    (j, w.category, tuple(map(str, getattr(w.message, "args", [w.message]))))
                    for w in caught
                    if not issubclass(w.category, _ABOUT_THE_CODE)
                ]
            caught.clear()
    batch.seconds = time.perf_counter() - started
    return batch


def _keep_freed_memory() -> None:
    """Spare a new worker's refits the page faults that can be a third of their time.

    glibc hands freed memory straight back to the system until it has seen one larger block
    freed, of up to 32 MB. This block is never touched, so it costs nothing.
    """
    np.empty(30 * 10**6, dtype=np.uint8)


def _portable(error: BaseException) -> BaseException:
    """Return the error, or a picklable stand-in, with its traceback attached as a note."""
    trace = "".join(traceback.format_exception(error))
    try:
        pickle.loads(pickle.dumps(error))
    except Exception:
        error = RuntimeError(f"{type(error).__name__}: {error}")
    error.add_note(f"In a worker:\n{trace}")
    return error


def threads_for(seconds: float) -> AbstractContextManager[Any]:
    """Return a context that limits BLAS to one thread if a fit of `seconds` is quick.

    NumPy and SciPy each bring a BLAS whose idle threads spin, so a small model that uses both in
    turn, such as PCA before logistic regression, would otherwise take up to four times as long.
    """
    # The limit is the whole process's, so two threads that set and restored it could leave it set.
    is_main = threading.current_thread() is threading.main_thread()
    if seconds < _QUICK_SECONDS and is_main and (controller := _controller()) is not None:
        return controller.limit(limits=1, user_api="blas")
    return nullcontext()


@cache
def _controller() -> Any:
    """Return threadpoolctl's controller of the BLAS threads; None if it is not installed."""
    try:
        from threadpoolctl import ThreadpoolController
    except ImportError:
        return None
    return ThreadpoolController()


@dataclass(frozen=True)
class Execution:
    """How refits are run."""

    n_jobs: int | None = None
    verbose: int = 0
    on_error: str = "raise"
    # Whether the caller's users can choose on_error, and cv="auto".
    offers_on_error: bool = True
    offers_auto: bool = True


@dataclass
class Evaluation:
    """The job of refitting one replicate."""

    bound: Bound
    deletions: Deletions
    known: dict[int, Array]

    def __call__(self, j: int) -> Array:
        values = self.known[j] if j in self.known else self.bound.replicate(self.deletions, j)
        if not self.bound.facts.why_undefined:
            require_finite_replicate(values, self.bound.estimate)
        return values


def each_replicate(
    job: Job, deletions: Deletions, which: Array, how: Execution
) -> Iterator[tuple[Batch, Progress]]:
    """Run `job` for each of the deletions `which`. Yield each batch, and the progress so far."""
    stop_early = how.on_error == "raise"
    workers = joblib.effective_n_jobs(how.n_jobs) if len(which) > 1 else 1
    progress = Progress(len(which), workers, how.verbose)
    if workers == 1:
        batches = (_run(job, part, stop_early) for part in _tasks(which, progress))
    else:
        batches = _through_joblib(job, _tasks(which, progress), how.n_jobs, stop_early)
    try:
        for batch in batches:
            progress.advance(len(batch), batch.seconds)
            raise_first(batch.failures, deletions, how)
            yield batch, progress
    finally:
        # This stops the workers on an error or Ctrl-C, without joblib's note on unused results.
        with captured_warnings():
            batches.close()
        progress.close()


def cause_of(error: BaseException) -> str:
    text = str(error).rstrip(".")
    return text if type(error) is ValueError else f"{type(error).__name__}: {text}"


def raise_first(failures: dict[int, BaseException], deletions: Deletions, how: Execution) -> None:
    if failures and how.on_error == "raise":
        j = min(failures)
        way_out = " Pass on_error='warn' to go on without such replicates."
        raise ValueError(
            f"The jackknife failed on {deletions.action(j)}: {cause_of(failures[j])}."
            f"{way_out if how.offers_on_error else ''}"
        ) from failures[j]
