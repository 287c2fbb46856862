"""Checks of the refits themselves: how long they take, and which fail, warn or lack something."""

import time
from collections import Counter

import joblib
import numpy as np

from .._base.errors import ChoiceWarning, LostRankWarning, listing, silenced
from .._data.bound import NO_CELLS
from .._refit.loop import Progress, cause_of, duration
from ..schemes._advice import AUTO_REFITS
from . import thresholds
from .run import Run


def undefined_estimate(run: Run) -> str | None:
    bound, how = run.bound, run.how
    bad = [bound.layout.names[i] for i in np.flatnonzero(~np.isfinite(run.replicates.estimate))]
    if not bad:
        return None
    bound.sample.require_complete(bound.name)
    story = f"The full-sample estimate of {listing(bad)} is undefined (NaN, inf or None)"
    if len(bad) == len(bound.layout.names) or not how.offers_on_error:
        raise ValueError(
            f"{story}, so there is nothing to jackknife. Check the statistic on the whole data."
        )
    if how.on_error == "raise":
        raise ValueError(f"{story}. Pass on_error='warn' to jackknife the other entries.")
    return f"{story}, so its results are NaN."


def long_fast_path(run: Run) -> str | None:
    if run.fast_seconds <= thresholds.LONG_RUN_SECONDS:
        return None
    count = run.deletions.count
    way_out = _quicker(run) or "ask for fewer parameters or rows"
    return (
        f"These {count:,} replicates need no refits, but will take about "
        f"{duration(run.fast_seconds)} or more. To finish sooner, {way_out}."
    )


def long_run(run: Run) -> str | None:
    if run.progress is None:
        count, seconds = run.deletions.count, _forecast_from_full_fit(run)
    else:
        count, seconds = run.progress.total, _forecast_from_refits(run.progress)
    if seconds <= thresholds.LONG_RUN_SECONDS:
        return None
    ways = ", or ".join(filter(None, [_quicker(run), "use more processors (n_jobs=-1)"]))
    return f"These {count:,} refits will take about {duration(seconds)}. To finish sooner, {ways}."


def _quicker(run: Run) -> str:
    """Say how to shorten a run; empty if there is no way."""
    advice, now, offers_auto = run.deletions.advice, run.deletions.count, run.how.offers_auto
    if offers_auto and advice.has_auto and now > AUTO_REFITS:
        return 'pass cv="auto", which needs a few dozen at most'
    return advice.for_fewer(AUTO_REFITS if offers_auto else 10, now)


def _forecast_from_full_fit(run: Run) -> float:
    rounds = run.deletions.count / joblib.effective_n_jobs(run.how.n_jobs)
    seconds = run.bound.seconds
    if seconds < 1 and seconds * rounds > thresholds.LONG_RUN_SECONDS:
        # A first fit also pays for imports, and a short one is cheap to time again.
        with silenced():
            started = time.perf_counter()
            run.bound.replicate(run.deletions, 0)
            seconds = min(seconds, time.perf_counter() - started)
    return seconds * rounds


def _forecast_from_refits(progress: Progress) -> float:
    # A worker's first refit pays for imports, so wait for a fair sample.
    share = progress.work / thresholds.LONG_RUN_SECONDS
    is_fair = share > 1 / 6 or (share > 0.01 and progress.done > 2 * progress.workers)
    return progress.seconds_left if is_fair else 0.0


def lost_rank(run: Run) -> str | None:
    lost = {j: names for j, kind, names in run.notices if kind is LostRankWarning}
    if not lost:
        return None
    # A group's own dummy is lost as a matter of course, and again with the reference group.
    # The news is a coefficient that is lost only once, or in a dummy's company.
    times = Counter(name for names in lost.values() for name in names)
    alone = {names[0] for names in lost.values() if len(names) == 1}

    def rank(name: str) -> tuple[int, bool, bool]:
        return times[name], name == "intercept", name in alone

    ranked = {j: sorted(names, key=rank) for j, names in lost.items()}
    cases = [
        f"{run.deletions.describe(j)} alone determines "
        f"{listing(ranked[j]) or 'a direction in the coefficients'}"
        for j in sorted(ranked, key=lambda j: (not ranked[j], *map(rank, ranked[j][:1])))
    ]
    more = f" (and {len(cases) - 5} more like it)" if len(cases) > 5 else ""
    return (
        f"Leverage 1: {'; '.join(cases[:5])}{more}. Without it that is not identified, so "
        "the replicate takes the solver's choice, and the bias and standard error of those "
        "coefficients mean little. Merge or drop such columns."
    )


def own_warnings(run: Run) -> str | None:
    """Gather the warnings that the statistic itself gave in the refits."""
    given = {
        (j, kind.__name__, " ".join(" ".join(text).split())[:200])
        for j, kind, text in run.notices
        if kind not in (LostRankWarning, ChoiceWarning)
    }
    if not given:
        return None
    counts = Counter((kind, text) for _, kind, text in sorted(given))
    listed = " ".join(f"{n} × {kind}: {text}" for (kind, text), n in counts.most_common(3))
    return f"{len({j for j, _, _ in given})} of {run.n_refits} refits raised warnings. {listed}"


def failures(run: Run) -> str | None:
    failed, deletions = run.replicates.failures, run.deletions
    if not failed:
        return None
    j = min(failed)
    story = (
        f"{len(failed)} of {deletions.count} replicates failed, the first on "
        f"{deletions.action(j)}: {cause_of(failed[j])}."
    )
    if deletions.count - len(failed) < 2:
        raise ValueError(f"{story} At least 2 must succeed.") from failed[j]
    start = 0
    for term in deletions.combination.terms:
        if sum(start <= j < start + term.count for j in failed) > term.count - 2:
            raise ValueError(
                f"{story} One whole way of deleting failed, or all of it but one, so its share "
                "of the variance is unknown. Name the parameters that you need with parameters=."
            ) from failed[j]
        start += term.count
    return (
        f"{story} They are NaN, listed in failed (failed_ of an estimator), and left out of the "
        "bias and variance. They are often the most influential, so the standard errors may be "
        "too small."
    )


def undefined_parameters(run: Run) -> str | None:
    """Name the parameters that some replicate lacks, although it has the others."""
    replicates, why = run.replicates, run.facts.why_undefined
    deletions, parameters = replicates.gaps() if why else NO_CELLS[:2]
    if not len(deletions):
        return None
    lacking = np.isfinite(replicates.estimate)
    lacking &= np.isin(range(len(lacking)), parameters)
    verdict = "are NaN, and any others are exact"
    if run.deletions.combination.in_pairs:
        too_few = lacking & np.isnan(run.make_record().standard_error)
        # Which halves have a column is mere chance. Which give a function a value may not be.
        if too_few.any() or run.facts.is_model:
            lacking = too_few
        else:
            verdict = "come from the halves that have them, and may be too small"
    if not lacking.any():
        return None
    which = np.unique(deletions[lacking[parameters]])
    others = f" and {len(which) - 1} more" if len(which) > 1 else ""
    return (
        f"The errors of {listing(np.array(run.bound.layout.names)[lacking], 20)} {verdict}. They "
        f"are undefined on {run.deletions.action(which[0])}{others}: {why}."
    )
