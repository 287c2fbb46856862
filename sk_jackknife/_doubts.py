"""Reasons to doubt a finished result, judged against its own standard errors."""

import numpy as np

from ._errors import quote, warn
from ._numerics import Array
from ._result import JackknifeResult


def warn_not_smooth(name: str) -> None:
    warn(
        f"The delete-one jackknife variance is inconsistent for quantiles and extremes such as "
        f"{name}: it does not improve with more data. For a quantile use cv=DeleteD(d) from "
        "sk_jackknife.schemes, with d well above the square root of n."
    )


def _worst(result: JackknifeResult, size: Array, allowed: Array) -> int | None:
    """The parameter whose `size` is furthest past what is allowed, rounding error aside."""
    excess = size / (allowed + 1e-9 * np.abs(result._estimate).max() + np.finfo(float).tiny)
    return int(excess.argmax()) if excess.max() > 1 else None


def check_distance(result: JackknifeResult, distance: Array) -> None:
    error = result._standard_error
    if (i := _worst(result, np.abs(distance), 0.25 * error)) is not None:
        warn(
            f"The fitted model is far from its optimum: {quote(result.parameter_names[i])} is off "
            f"by {abs(distance[i]):.3g}, beside a standard error of {error[i]:.3g}. The bias and "
            "standard errors are those of the optimum, but the estimate is the fit's own. "
            "Lower tol, raise max_iter or scale the columns."
        )


def check_noise(
    result: JackknifeResult, seed: Array | None, solver: Array | None, is_model: bool
) -> None:
    """`seed` is the estimate's change under another seed; `solver`, the error in some shifts."""
    doubts = [
        None if seed is None else _seed_doubt(result, seed, is_model),
        None if solver is None else _solver_doubt(result, solver),
    ]
    if any(doubts):
        warn(" ".join(filter(None, doubts)))


def _typical_shift(result: JackknifeResult) -> Array:
    return result._standard_error / np.sqrt(np.mean(result._factor))


def _seed_doubt(result: JackknifeResult, change: Array, is_model: bool) -> str | None:
    # One other seed can understate the noise, so single rows get no benefit of the doubt.
    allowed = 1e-3 if result._noun == "row" else 0.3
    if _worst(result, np.abs(change), allowed * _typical_shift(result)) is None:
        return None
    if not is_model:
        return (
            "The statistic gave two different values on the same data, and such noise inflates "
            "the variance and spoils the bias. Seed its random numbers inside the function, and "
            "delete a few large blocks (such as cv=10)."
        )
    return (
        "This model's fit depends on its random seed. Every refit used the same one, but "
        "algorithmic noise still inflates a delete-one variance, roughly in proportion to the "
        "number of replicates. Delete a few large blocks (such as cv=10), or make the fit less "
        "random."
    )


def _solver_doubt(result: JackknifeResult, errors: Array) -> str | None:
    factor = float(np.mean(result._factor))
    allowed_bias = np.maximum(
        0.25 * np.abs(result._first_order_bias), 0.005 * result._standard_error
    )
    spoiled = {
        "bias": _worst(result, factor * np.abs(errors.mean(axis=0)), allowed_bias),
        "variance": _worst(result, np.sqrt((errors**2).mean(axis=0)), 0.1 * _typical_shift(result)),
    }
    found = {what: i for what, i in spoiled.items() if i is not None}
    if not found:
        return None
    name = quote(result.parameter_names[next(iter(found.values()))])
    return (
        f"Solver tolerance spoils the {' and '.join(found)} of {name}: {len(errors)} replicates "
        "came out differently when run to convergence, and the jackknife multiplies such errors "
        f"by {factor:.0f}. Lower the estimator's tol (such as tol=1e-10) and raise max_iter, or "
        "delete fewer, larger blocks."
    )
