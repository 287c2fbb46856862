"""Declining an estimator whose settings a fast path has not allowed for."""

import inspect
from functools import cache
from typing import Any

from .errors import Declined

# By a setting's name, the values that are allowed for; None is any.
Allowed = dict[str, tuple[Any, ...] | None]


def allowed(names: str = "", **values: tuple[Any, ...]) -> Allowed:
    """The settings in `names` may have any value, and the others just these or their default."""
    return {**dict.fromkeys(names.split()), **values}


def require_allowed(estimator: Any, settings: Allowed) -> None:
    """Any other setting must have its default, as must one that scikit-learn adds later."""
    for name, value in estimator.get_params(deep=False).items():
        values = settings.get(name, ())
        if values is None:
            continue
        if not any(_is_same(value, v) for v in (*values, *_default(type(estimator), name))):
            shown = f"={value!r}" if isinstance(value, str | int | float) else " as set"
            raise Declined(
                f"the fast path does not allow for {type(estimator).__name__}'s {name}{shown}"
            )


def _default(kind: type, name: str) -> list[Any]:
    arguments = _arguments(kind.__init__)  # type: ignore[misc]
    return [arguments[name].default] if name in arguments else []


@cache
def _arguments(function: Any) -> Any:
    return inspect.signature(function).parameters


def _is_same(value: Any, other: Any) -> bool:
    return value is other or (isinstance(value, str | int | float) and value == other)
