"""Running one job for many deletions, in this process or through joblib."""

import pickle
import time
import traceback
import warnings
from collections.abc import Callable, Generator, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import joblib
from joblib.parallel import get_active_backend
from sklearn.utils.parallel import Parallel, delayed

from .._numerics import Array
from .progress import Progress

# Tasks are long enough to hide the cost of sending them, and short enough for a smooth bar.
_SERIAL_TASK_SECONDS = 0.1
_PARALLEL_TASK_SECONDS = 0.5


@dataclass
class Batch:
    """What became of some deletions."""

    which: list[int] = field(default_factory=list)
    values: list[Any] = field(default_factory=list)
    failures: dict[int, BaseException] = field(default_factory=dict)
    # (deletion, category, text) of the warnings that each raised.
    notices: list[tuple[int, type[Warning], str]] = field(default_factory=list)
    seconds: float = 0.0


def run_batches(
    job: Callable[[int], Any], which: Array, n_jobs: int | None, verbose: int, stop_early: bool
) -> Generator[Batch, None, None]:
    """Yield the outcome of `job` for each of `which`, in order, a batch at a time."""
    workers = joblib.effective_n_jobs(n_jobs) if len(which) > 1 else 1
    progress = Progress(len(which), workers, verbose)
    backend = get_active_backend()[0]
    remote = hasattr(backend, "client") and n_jobs != 1
    parallel = workers > 1 or remote

    def tasks() -> Iterator[Array]:
        start, size = 0, 1
        while start < len(which):
            yield which[start : start + size]
            start += size
            if (seconds := progress.seconds_per_refit) is not None:
                wanted = _PARALLEL_TASK_SECONDS if parallel else _SERIAL_TASK_SECONDS
                # Tasks shrink towards the end, so that the workers finish together.
                fair = (len(which) - start) // (4 * workers) if parallel else len(which)
                size = max(1, min(int(wanted / max(seconds, 1e-6)), 4 * size, fair))

    try:
        with _shipped(job, backend, remote) as shipped:
            if parallel:
                mode = "generator" if backend.supports_return_generator else "list"
                runner = Parallel(n_jobs=n_jobs, return_as=mode, batch_size=1)
                batches = runner(delayed(_run)(shipped, part, stop_early, True) for part in tasks())
            else:
                batches = (_run(job, part, stop_early, False) for part in tasks())
            with _closing_quietly(batches):
                for batch in batches:
                    progress.advance(len(batch.which) + len(batch.failures), batch.seconds)
                    yield batch
    finally:
        progress.close()


@contextmanager
def _shipped(job: Any, backend: Any, remote: bool) -> Iterator[Any]:
    """Under Dask, put the job and its data on every worker once, so that any may be lost."""
    if not remote:
        yield job
        return
    (future,) = backend.client.scatter([job], broadcast=True, hash=False)
    try:
        yield future
    finally:
        future.release()


@contextmanager
def _closing_quietly(batches: Any) -> Iterator[None]:
    """Stop the workers on an error or Ctrl-C, without joblib's note on unused results."""
    try:
        yield
    finally:
        if hasattr(batches, "close"):
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                batches.close()


def _run(job: Callable[[int], Any], which: Array, stop_early: bool, travels: bool) -> Batch:
    batch, started = Batch(), time.perf_counter()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for j in which.tolist():
            try:
                batch.values.append(job(j))
                batch.which.append(j)
            except Exception as error:
                batch.failures[j] = _portable(error) if travels else error
                traceback.clear_frames(error.__traceback__)  # or each keeps its sample alive
                if stop_early:
                    break
            else:
                batch.notices += [(j, w.category, str(w.message)) for w in caught]
            caught.clear()
    batch.seconds = time.perf_counter() - started
    return batch


def _portable(error: Exception) -> Exception:
    """The error in a form that survives the trip between processes, with its traceback."""
    trace = "".join(traceback.format_exception(error))
    try:
        pickle.loads(pickle.dumps(error))
    except Exception:
        error = RuntimeError(f"{type(error).__name__}: {error}")
    error.add_note(f"In a worker:\n{trace}")
    return error
