"""Choosing an engine: a fast path where there is one, and refitting for all else."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import replace
from typing import TypeVar

import numpy as np

from .._base.cost import TooCostly, listening, room_for
from .._base.errors import Declined
from .._base.numerics import Array
from .._checks.review import Stage, review
from .._checks.run import Run
from .._data.bound import Bound, Replicates
from .._refit.loop import Batch, Evaluation, Job, each_replicate, raise_first
from .._refit.perturbation import Perturbation, central_differences, require_differentiable
from ..schemes._deletions import Deletions


def run_fast(run: Run, deletions: Deletions | None = None, budget: float = np.inf) -> Replicates:
    """Take the fast path, which raises TooCostly rather than take over `budget` seconds."""
    bound, deletions = run.bound, deletions or run.deletions
    if deletions.has_own_weights and not bound.facts.works_from_sums:
        raise Declined(f"{bound.name} has no fast path under ReplicateWeights")
    if deletions.repeats_rows:
        raise Declined("doubled halves are always refitted")

    with watched(run, budget), _room(run, fast_cells(bound, deletions)):
        return bound.fast_shifts(deletions)


@contextmanager
def watched(run: Run, budget: float = np.inf) -> Iterator[None]:
    """Hear what a fast path expects to cost. Stop it past `budget`, and warn if it is long."""

    def hear(seconds: float) -> None:
        run.fast_seconds += seconds
        if run.fast_seconds > budget:
            raise TooCostly
        review(run, Stage.DURING_FAST_PATH)

    # Whatever overflows or divides by zero comes out non-finite, and is then refitted.
    with np.errstate(all="ignore"), listening(hear):
        yield


def fast_cells(bound: Bound, deletions: Deletions) -> float:
    """Return how many shifts a fast path holds. A row moves only its own subgroup."""
    n_parts = bound.facts.n_parts if deletions.single_rows and not deletions.reweights else 1
    return deletions.count * len(bound.layout.names) / n_parts


def _room(run: Run, cells: float) -> AbstractContextManager[None]:
    count, k = run.deletions.count, len(run.bound.layout.names)
    fewer = run.deletions.advice.for_fewer(100, count) or "make fewer replicates"
    way_out = f"Choose fewer parameters, or {fewer}"
    return room_for(f"{count:,} replicates of {k:,} parameters", cells, way_out)


_Found = TypeVar("_Found")


def attempt_fast(method: str, attempt: Callable[[], _Found]) -> _Found | str:
    """Return what a fast path finds, or else the reason to refit."""
    if method == "refit":
        return "method='refit' was asked for"
    try:
        return attempt()
    except Declined as reason:
        if method == "fast":
            raise ValueError(
                f"method='fast' is not possible: {reason}. Use method='auto' to refit instead."
            ) from None
        return str(reason)


def refits(run: Run, job: Job, which: Array) -> Iterator[Batch]:
    """Run `job` for some of the deletions, under the checks that watch the refit loop."""
    for batch, progress in each_replicate(job, run.deletions, which, run.how):
        run.progress = progress
        run.n_refits += len(batch)
        run.notices += batch.notices
        review(run, Stage.DURING_REFITS)
        yield batch
    review(run, Stage.AFTER_REFITS)


def refit_into(run: Run, bound: Bound, which: Array) -> None:
    """Fill in some of the replicates by refitting."""
    base = bound.estimate
    for batch in refits(run, Evaluation(bound, run.deletions, run.known), which):
        run.replicates.failures |= batch.failures
        if batch.which:
            run.replicates.settle(np.array(batch.which), np.array(batch.values), base)


def complete(run: Run, fast: Replicates | str) -> Run:
    """Refit what the fast path left, or everything if `fast` is the reason that there was none."""
    bound, count = run.bound, run.deletions.count
    if isinstance(fast, str):
        with _room(run, count * len(bound.layout.names)):
            shifts = np.full((count, len(bound.estimate)), np.nan)
        run.replicates = Replicates(bound.estimate, shifts, fast, method="refit")
        review(run, Stage.ESTIMATED)
        bound.check_before_refits()
        review(run, Stage.BEFORE_REFITS)
        refit_into(run, bound, np.arange(count))
        bound.check_shifts(shifts)
        shifts[:, ~np.isfinite(bound.estimate)] = np.nan
    else:
        run.replicates = fast
        review(run, Stage.ESTIMATED)
        raise_first(fast.failures, run.deletions, run.how)
        if len(gaps := fast.unsettled()):
            refit_into(run, run.converged, gaps)
            fast.reason += f"; {len(gaps)} of {count} recomputed directly"
    if run.deletions.combination.in_pairs or run.deletions.has_own_weights:
        run.replicates.shifts[bound.uninformed(run.deletions)] = np.nan
    review(run, Stage.REPLICATED)
    return run


def compute(run: Run, method: str) -> Run:
    """Give a run its replicates, by the engine that `method` allows."""
    if method == "infinitesimal":
        return _influence(run)
    return complete(run, attempt_fast(method, lambda: run_fast(run)))


def _influence(run: Run) -> Run:
    """Find the shifts to first order: minus the derivative in the weight of each deletion."""
    bound, tiny = run.bound, run.deletions.infinitesimal()
    require_differentiable(bound)
    replicates = attempt_fast("auto", lambda: run_fast(run, tiny))
    # A subgroup that lies within one deletion has no error, however it is found.
    df = bound.degrees_of_freedom(run.deletions)
    has_error = np.ones(len(bound.layout.names), dtype=bool) if df is None else df > 0
    if isinstance(replicates, str) or replicates.failures or has_error[replicates.gaps()[1]].any():
        bound.check_before_refits()
        job = Perturbation(run.converged, run.deletions)
        batches = refits(run, job, np.arange(tiny.count))
        replicates = central_differences(job, batches, bound.estimate)
        replicates.shifts[:, ~has_error] = np.nan
    else:
        replicates.shifts /= tiny.share
        replicates.reason = f"analytic influence: {replicates.reason}"
    run.replicates, replicates.method = replicates, "infinitesimal"
    run.how = replace(run.how, offers_on_error=False)
    review(run, Stage.ESTIMATED)
    review(run, Stage.REPLICATED)
    return run
