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


def check_noise(result: JackknifeResult, seed: Array | None, solver: Array | None) -> None:
    """`seed` is the estimate's change under another seed; `solver`, the error in some shifts."""
    error, factor = result._standard_error, float(np.mean(result._factor))
    # Noise of size s in every shift adds f·s² to the variance.
    if seed is not None and _worst(result, np.abs(seed), 0.2 * error / factor**0.5) is not None:
        warn(
            "This model's fit depends on its random seed. Every refit used the same one, but "
            "algorithmic noise still inflates a delete-one variance, roughly in proportion to the "
            "number of replicates. Delete a few blocks instead (such as cv=10), or make the fit "
            "less random."
        )
        return
    if solver is None:
        return
    spread, drift = np.sqrt((solver**2).mean(axis=0)), np.abs(solver.mean(axis=0))
    allowed_bias = np.maximum(0.25 * np.abs(result._first_order_bias), 0.005 * error)
    spoiled = {
        "bias": _worst(result, drift, allowed_bias / factor),
        "variance": _worst(result, spread, 0.1 * error / factor**0.5),
    }
    if found := {what: i for what, i in spoiled.items() if i is not None}:
        name = quote(result.parameter_names[next(iter(found.values()))])
        warn(
            f"Solver tolerance spoils the {' and '.join(found)} of {name}: {len(solver)} "
            "replicates came out differently when run to convergence, and the jackknife "
            f"multiplies such errors by {factor:.0f}. Lower the estimator's tol (such as "
            "tol=1e-10) and raise max_iter, or delete blocks (cv=20)."
        )
