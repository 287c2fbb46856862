"""Running a model's solver to convergence."""

from typing import Any

from sklearn.base import clone

from .._solvers.entries import entry_of
from .anatomy import is_search, parts, unwrap


def tightened(template: Any, fitted: Any) -> Any:
    """A clone with a far smaller `tol` throughout; None if no solver of the model has one."""
    final = unwrap(fitted)[1]
    entry = entry_of(final)
    searches = any(is_search(part) for _, part in parts(template))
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
        # A search may try settings that another solver would refuse.
        if entry is not None and part is unwrap(template)[1] and not searches:
            changes |= {prefix + name: value for name, value in entry.converging(final).items()}
    return clone(template).set_params(**changes) if changes else None


def _solves_directly(part: Any, final: Any) -> bool:
    entry = entry_of(final)
    return type(part) is type(final) and entry is not None and entry.solves_directly(final)
