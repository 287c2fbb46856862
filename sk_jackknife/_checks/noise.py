"""Checks for what is in the shifts besides the data: random seeds, solver error and rounding."""

from contextlib import suppress

import numpy as np

from .._base.errors import captured_warnings, quote
from .._base.numerics import EPS, NEGLIGIBLE, Array
from .probes import attempt, seed_change
from .run import Run
from .thresholds import NOTICEABLE, SEED_NOISE, SOLVER_NOISE

_MAX_CONVERGED_REFITS = 8


def far_from_optimum(run: Run) -> str | None:
    record, distance = run.record, run.replicates.distance_to_optimum
    if distance is None:
        return None
    error = record.standard_error
    if (i := record.furthest_past(np.abs(distance), NOTICEABLE * error)) is None:
        return None
    return (
        f"The fitted model is far from its optimum: {quote(record.names[i])} is off "
        f"by {abs(distance[i]):.3g}, beside a standard error of {error[i]:.3g}. The bias and "
        "standard errors are those of the optimum, but the estimate is the fit's own. "
        "Scale the columns, or lower tol and raise max_iter."
    )


def in_refits(run: Run) -> str | None:
    if not run.was_refitted:
        return None
    # Half-samples count noise at its true size, and cv="auto" has looked for it already.
    is_counted = run.deletions.combination.in_pairs or run.is_probed
    doubts = [] if is_counted else [_from_seed(run), _from_solver(run)]
    return " ".join(filter(None, [*doubts, _from_rounding(run)]))


def _from_seed(run: Run) -> str | None:
    deletions, change = run.deletions, seed_change(run.bound)
    # One other seed can understate the noise, so single rows get no benefit of the doubt.
    allowed = 1.0 if deletions.deletes_half else SEED_NOISE
    allowed = 1e-3 if deletions.single_rows else allowed
    if change is None or run.record.furthest_past(abs(change), allowed * run.typical_shift) is None:
        return None
    if not run.facts.is_model:
        return (
            "The statistic gave two different values on the same data, and such noise inflates "
            "the variance and spoils the bias. Seed its random numbers inside the function. "
            f"{deletions.advice.larger}."
        )
    story = (
        "This model's fit depends on its random seed. Every refit used the same one, but "
        "algorithmic noise still inflates a delete-one variance, and less so any other. "
    )
    if deletions.deletes_half:
        return story + "Make the fit less random, as more trees do."
    return f"{story}{deletions.advice.larger}; or make the fit less random."


def _solver_errors(run: Run) -> Array | None:
    """Return, for a few deletions, the shift as refitted less that between converged fits."""
    tight, shifts = run.converged, run.replicates.shifts
    if tight is run.bound:
        return None
    valid = np.flatnonzero(~np.isnan(shifts).all(axis=1))
    count = min(len(valid), _MAX_CONVERGED_REFITS, max(3, len(valid) // 10))
    tried = valid[np.linspace(0, len(valid) - 1, count).astype(int)]
    values = np.array([tight.replicate(run.deletions, j) for j in tried])
    return shifts[tried] - (values - tight.estimate)


def _from_solver(run: Run) -> str | None:
    record, errors = run.record, attempt(lambda: _solver_errors(run))
    if errors is None:
        return None
    factor, typical_error = float(np.mean(record.factors)), np.sqrt((errors**2).mean(axis=0))
    # The bias is what matters, so an error that is far below the standard error is no news.
    allowed = np.maximum(NOTICEABLE * np.abs(record.first_order_bias), 0.1 * record.standard_error)
    spoiled = {
        "bias": record.furthest_past(factor * np.abs(errors.mean(axis=0)), allowed),
        "variance": record.furthest_past(typical_error, SOLVER_NOISE * run.typical_shift),
    }
    found = {what: i for what, i in spoiled.items() if i is not None}
    if not found:
        return None
    name = quote(record.names[next(iter(found.values()))])
    return (
        f"Solver tolerance spoils the {' and '.join(found)} of {name}: {len(errors)} replicates "
        "came out differently when run to convergence, and the jackknife multiplies such errors "
        f"by {factor:.0f}. Lower the estimator's tol (such as tol=1e-10) and raise max_iter."
    )


def _from_rounding(run: Run) -> str | None:
    record, rounding = run.record, run.facts.rounding
    error = np.mean(record.factors) * rounding * np.abs(record.estimate)
    allowed = NOTICEABLE * record.standard_error
    if rounding == EPS or (i := record.furthest_past(error * (allowed > 0), allowed)) is None:
        return None
    return (
        f"Rounding spoils the bias of {quote(record.names[i])}: the data has narrow floats, which "
        "were kept because widening them might change the fit. Convert it to float64 yourself."
    )


def uneven_in_weights(run: Run) -> str | None:
    """Doubt a numerical derivative whose second differences are not small beside it."""
    replicates = run.replicates
    if replicates.second_differences is None:
        return None
    size = np.nansum(replicates.shifts**2, axis=0)
    if not size.any():
        raise ValueError(
            f"{run.bound.name} does not respond to small changes in sample_weight, so its "
            "infinitesimal variance would be 0. Use method='auto'."
        )
    allowed = SOLVER_NOISE**2 * size + (1e-10 * replicates.estimate) ** 2
    if not np.any(replicates.second_differences > allowed):
        return None
    return (
        f"{run.bound.name} responds unevenly to small changes in sample_weight: it is not smooth, "
        "or its solver is not precise enough. Distrust the infinitesimal variance, and use "
        "method='auto'."
    )


def counts_rows(run: Run) -> str | None:
    """Doubt a numerical derivative where a weight of 0 does not do what a deletion does."""
    deletions, shifts = run.deletions, run.replicates.shifts
    if run.replicates.second_differences is None:
        return None
    typical, sizes = np.sqrt(np.nanmean(shifts**2, axis=0)), np.nansum(shifts**2, axis=1)
    for j in np.argsort(sizes)[[0, len(sizes) // 2, -1]]:
        factors = np.ones(deletions.n_rows)
        factors[deletions.rows(j)] = 0
        with captured_warnings(), suppress(ValueError, ArithmeticError):
            deleted = run.converged.evaluate(deletions.kept(j))
            allowed = 0.5 * np.maximum(typical, np.abs(shifts[j])) + NEGLIGIBLE * np.abs(deleted)
            if np.any(np.abs(run.converged.reweighted(factors) - deleted) > allowed):
                return (
                    f"For {run.bound.name} a weight of 0 is not the same as deleting the row: part "
                    "of it counts rows and not weights. The infinitesimal variance misses that "
                    "part. Use method='auto'."
                )
    return None
