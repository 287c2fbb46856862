"""Running a model's solver to convergence."""

from typing import Any

from sklearn.base import clone
from sklearn.linear_model import LinearRegression, Ridge

from .anatomy import parts, unwrap


def tightened(template: Any, fitted: Any) -> Any:
    """A clone with a far smaller `tol` throughout; None if no solver of the model has one."""
    final = unwrap(fitted)[1]
    changes: dict[str, Any] = {}
    for prefix, part in parts(template):
        settings = part.get_params(deep=False)
        tol, limit = settings.get("tol"), settings.get("max_iter")
        if not isinstance(tol, float) or not tol or _solves_directly(part, final):
            continue
        # There `tol` and `max_iter` choose the size of the model, and not how well it is solved.
        if type(part).__module__.startswith("sklearn.ensemble") or settings.get("early_stopping"):
            continue
        changes[f"{prefix}tol"] = min(tol, max(tol * 1e-8, 1e-14))
        if isinstance(limit, int) and limit > 0:
            changes[f"{prefix}max_iter"] = 20 * limit
    return clone(template).set_params(**changes) if changes else None


def _solves_directly(part: Any, final: Any) -> bool:
    """On dense data the `tol` of LinearRegression is a rank cutoff, and Ridge ignores its own."""
    if type(part) is not type(final):
        return False
    if isinstance(final, LinearRegression):
        return hasattr(final, "rank_") or bool(final.positive)
    return isinstance(final, Ridge) and final.solver_ in ("cholesky", "svd")
