"""Reading named parameters from a fitted model."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from .._base.errors import listing
from .._base.numerics import Array
from .._data.values import Layout, flatten, indexed_names
from .anatomy import unwrap

_PER_FEATURE = ("components_", "cluster_centers_", "means_", "mean_", "var_", "scale_", "theta_")


def read(model: Any, parameters: Any) -> Any:
    """The chosen parameters, as `flatten` takes them."""
    if callable(parameters):
        return parameters(model)
    if is_auto(parameters):
        return _automatic(unwrap(model)[1])
    if isinstance(parameters, str):
        return _attribute(model, parameters)
    return np.concatenate([flatten(_attribute(model, p), p)[0] for p in _paths(parameters)])


def describe(model: Any, parameters: Any, features: list[str], outputs: list[str] | None) -> Layout:
    """The names and shape of what `read` gives. `features` names the last step's columns."""
    if callable(parameters):
        return flatten(parameters(model), "parameter")[1]
    final = unwrap(model)[1]
    if is_auto(parameters):
        size = _automatic(final).size
        if not hasattr(final, "coef_"):
            return Layout(names_for(features, size), (size,))
        names = names_for(features, _coefficients(final).shape[1])
        names = ["intercept", *names] if _has_intercept(final) else names
        return Layout(_by_output(final, names, size // len(names), outputs), (size,))
    layouts = [
        _attribute_layout(model, path, features, outputs, alone=isinstance(parameters, str))
        for path in _paths(parameters)
    ]
    if isinstance(parameters, str):
        return layouts[0]
    names = [name for layout in layouts for name in layout.names]
    return Layout(names, (len(names),))


def linear_positions(model: Any, parameters: Any) -> Array | None:
    """Where each chosen parameter stands in the flattened `linear_table`; None if one does not."""
    final = unwrap(model)[1]
    positions = np.arange(linear_table(final).size).reshape(-1, final.coef_.shape[-1] + 1)
    if callable(parameters):
        return None
    if is_auto(parameters):
        return (positions if _has_intercept(final) else positions[:, 1:]).ravel()
    chosen = []
    for path in _paths(parameters):
        value = _attribute(model, path)
        if value is final.coef_:
            chosen.append(positions[:, 1:].ravel())
        elif value is final.intercept_:
            chosen.append(positions[: np.size(value), 0])
        else:
            return None
    return np.concatenate(chosen)


def linear_table(final: Any) -> Array:
    """A linear model's intercept then coefficients, one row for each output."""
    coefficients = _coefficients(final)
    table = np.empty((len(coefficients), coefficients.shape[1] + 1))
    table[:, 0], table[:, 1:] = np.ravel(getattr(final, "intercept_", 0.0)), coefficients
    return table


def is_auto(parameters: Any) -> bool:
    return isinstance(parameters, str) and parameters == "auto"


def _paths(parameters: Any) -> Sequence[str]:
    paths = [parameters] if isinstance(parameters, str) else parameters
    if not (isinstance(paths, list | tuple) and paths and all(isinstance(p, str) for p in paths)):
        raise ValueError(
            "parameters must be 'auto', an attribute name or dotted path, a list of those, or a "
            f"function of the fitted model; got {parameters!r}."
        )
    return paths


def _coefficients(final: Any) -> Array:
    return np.atleast_2d(final.coef_.toarray() if sparse.issparse(final.coef_) else final.coef_)


def _has_intercept(final: Any) -> bool:
    return hasattr(final, "intercept_") and bool(getattr(final, "fit_intercept", True))


def _automatic(final: Any) -> Array:
    if hasattr(final, "coef_"):
        return (linear_table(final) if _has_intercept(final) else _coefficients(final)).ravel()
    importances = getattr(final, "feature_importances_", None)
    if importances is None:
        raise ValueError(
            f"{type(final).__name__} has neither coef_ nor feature_importances_. Say what to "
            f"jackknife with parameters=; {_offer(final)}."
        )
    return np.asarray(importances)


def _offer(model: Any) -> str:
    numeric = [
        name
        for name, value in vars(model).items()
        if name.endswith("_")
        and not name.startswith(("_", "n_"))
        and isinstance(value, np.ndarray | float | np.number)
        and np.asarray(value).dtype.kind in "fiu"
    ]
    if not numeric:
        return "it has no numeric attributes, so pass a function of the fitted model"
    return f"its numeric attributes are {listing(numeric, 30)}"


def _attribute(model: Any, path: str) -> Any:
    final = unwrap(model)[1]
    for root in (model, final):
        try:
            for name in path.split("."):
                root = _child(root, name)
        except (AttributeError, LookupError):
            continue
        return root
    raise ValueError(
        f"parameters={path!r} is not found on the fitted {type(final).__name__}; {_offer(final)}."
    )


def _child(parent: Any, name: str) -> Any:
    if isinstance(parent, Mapping):
        return parent[name]
    if name.isdigit():
        return parent[int(name)]
    steps = getattr(parent, "named_steps", {})
    return steps[name] if name in steps else getattr(parent, name)


def _attribute_layout(
    model: Any, path: str, features: list[str], outputs: list[str] | None, alone: bool
) -> Layout:
    final, value = unwrap(model)[1], _attribute(model, path)
    layout = flatten(value, path)[1]
    shape, size = layout.shape, len(layout.names)
    last = path.rpartition(".")[2]
    if value is getattr(final, "intercept_", None):
        return Layout(_by_output(final, ["intercept"], size, outputs), shape)
    if value is getattr(final, "coef_", None):
        names = names_for(features, shape[-1])
        return Layout(_by_output(final, names, size // len(names), outputs), shape)
    if last == "feature_importances_" and alone:
        return Layout(names_for(features, size), shape)
    if last in _PER_FEATURE and path == last and shape[-1:] == (len(features),):
        rows = indexed_names(path, shape[:-1])
        return Layout([f"{row}:{feature}" for row in rows for feature in features], shape)
    return layout


def names_for(features: list[str], count: int) -> list[str]:
    """The features' names, or placeholders if there are not `count` of them."""
    return features if len(features) == count else [f"x{i}" for i in range(count)]


def _by_output(final: Any, names: list[str], count: int, outputs: list[str] | None) -> list[str]:
    if count == 1:
        return names
    labels = getattr(final, "classes_", outputs)
    # A support vector classifier has a row for each pair of classes.
    if labels is None or len(labels) != count or hasattr(final, "dual_coef_"):
        labels = [f"y{i}" for i in range(count)]
    return [f"{label}:{name}" for label in labels for name in names]
