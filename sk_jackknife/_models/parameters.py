"""Reading named parameters from a fitted model."""

import copy
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.decomposition import FactorAnalysis
from sklearn.multiclass import OneVsRestClassifier
from sklearn.multioutput import MultiOutputClassifier, MultiOutputRegressor

from .._base.errors import captured_warnings, listing, shown
from .._base.numerics import Array
from .._data.values import Layout, flatten, indexed_names, matching
from .columns import Match, names_for
from .composites import chain, unwrap
from .outputs import ModelOutput, layout_of, response_method_of
from .traits import traits_of

_PER_FEATURE = (
    *("components_", "cluster_centers_", "means_", "mean_"),
    *("var_", "scale_", "theta_", "noise_variance_"),
)


class Parameters:
    """A reader of what `parameters=` selects in a model, whose last step takes `features`."""

    def __init__(
        self, model: Any, spec: Any, features: list[str], outputs: list[str] | None
    ) -> None:
        self.spec, self._model, self._features, self._outputs = spec, model, features, outputs
        # Attributes by their paths, and positions among what "auto" gives.
        self._entries: list[str | int] = []
        if is_automatic(spec) and (axes := _axes_and_variances(_readable(model))):
            self.spec = spec = axes
        if is_automatic(spec) and _names_its_own(_readable(model), features):
            self.spec = spec = _own_estimate
        # A function can cost as much as a fit, so its value on the full fit is kept.
        self._value = spec(model) if callable(spec) else None
        if isinstance(spec, ModelOutput):
            self.layout = layout_of(spec, model, np.asarray(self._value))
        elif callable(spec):
            self.layout = flatten(self._value, "parameter")[1]
        elif is_automatic(spec):
            self.layout = Layout(self._all_names, (len(self._all_names),))
        else:
            self._entries = [entry for path in _paths(spec) for entry in self._resolve(path)]
            layouts = [self._layout_of(entry) for entry in self._entries]
            names = [name for layout in layouts for name in layout.names]
            alone = isinstance(spec, str) and len(layouts) == 1
            self.layout = layouts[0] if alone else Layout(names, (len(names),))

    @cached_property
    def _all_names(self) -> list[str]:
        return _automatic_names(_readable(self._model), self._features, self._outputs)

    def _resolve(self, path: str) -> list[Any]:
        """Return an attribute's path, or else the positions of the parameters of that name."""
        try:
            flatten(_attribute(self._model, path), path)
        except (TypeError, ValueError) as error:
            names = self._all_names if _has_own_parameters(_readable(self._model)) else []
            if found := matching(path, names):
                return found
            if names and isinstance(error, ValueError):
                raise ValueError(
                    f"{error} Its parameters are named {listing(names, 12)}."
                ) from None
            raise
        return [path]

    def _layout_of(self, entry: str | int) -> Layout:
        if isinstance(entry, int):
            return Layout([self._all_names[entry]], ())
        alone = isinstance(self.spec, str)
        return _attribute_layout(self._model, entry, self._features, self._outputs, alone)

    def read(self, model: Any, match: Match | None = None) -> Array:
        """Return a fitted replicate's parameters as a vector, with NaN for undefined ones."""
        if callable(self.spec):
            return self.layout.flatten(self._value if model is self._model else self.spec(model))
        final = _readable(model)
        if not self._entries:
            return self.layout.flatten(_automatic(final, match))
        has_names = any(isinstance(entry, int) for entry in self._entries)
        automatic = _automatic(final, match) if has_names else np.empty(0)
        values = [
            automatic[entry] if isinstance(entry, int) else _matched(model, entry, match)
            for entry in self._entries
        ]
        if isinstance(self.spec, str) and len(values) == 1:
            return self.layout.flatten(values[0])
        return self.layout.flatten(np.concatenate([flatten(value, "")[0] for value in values]))

    def chosen_columns(self) -> Array | None:
        """Mark the intercept and the last step's columns, if only some were chosen by name."""
        if not (self._entries and all(isinstance(entry, int) for entry in self._entries)):
            return None
        width, final = len(self._features) + 1, _readable(self._model)
        first = int(not _has_intercept(final))
        return np.isin(np.arange(width), np.array(self._entries) % (width - first) + first)

    def linear_positions(self) -> Array | None:
        """Return each parameter's position in the flat `linear_table`; None if any has none."""
        final = _readable(self._model)
        positions = np.arange(linear_table(final).size).reshape(-1, final.coef_.shape[-1] + 1)
        automatic = (positions if _has_intercept(final) else positions[:, 1:]).ravel()
        if not self._entries:
            return None if callable(self.spec) else automatic
        chosen = []
        for entry in self._entries:
            if isinstance(entry, int):
                chosen.append(automatic[[entry]])
            elif (value := _attribute(self._model, entry)) is final.coef_:
                chosen.append(positions[:, 1:].ravel())
            elif hasattr(final, "intercept_") and value is final.intercept_:
                chosen.append(positions[: np.size(value), 0])
            else:
                return None
        return np.concatenate(chosen)

    def coefficient_columns(self) -> Array | None:
        """Return each parameter's column, or −1 for an intercept; None unless all are those."""
        final = _readable(self._model)
        if not hasattr(final, "coef_") or np.shape(final.coef_)[-1:] != (len(self._features),):
            return None
        positions = self.linear_positions()
        return None if positions is None else positions % (len(self._features) + 1) - 1


def _names_its_own(final: Any, features: list[str]) -> bool:
    """Return whether a model names parameters that are not one for each column, as our own may."""
    names = getattr(final, "parameter_names_", None)
    return names is not None and hasattr(final, "estimate_") and len(names) != len(features) + 1


def _own_estimate(model: Any) -> dict[str, float]:
    final = _readable(model)
    return dict(zip(final.parameter_names_, final.estimate_, strict=True))


def _has_own_parameters(model: Any) -> bool:
    return hasattr(model, "coef_") or hasattr(model, "feature_importances_")


def _readable(model: Any) -> Any:
    """Return the model to read parameters from: the last step, or the model that it wraps."""
    final = unwrap(model)[1]
    inner = vars(final).get("estimator_")
    if isinstance(final, OneVsRestClassifier | MultiOutputRegressor | MultiOutputClassifier):
        return _one_for_each_output(final)
    if inner is not None and not _has_own_parameters(final) and _has_own_parameters(inner):
        return inner
    return final


def _one_for_each_output(wrapper: Any) -> Any:
    """Return a copy of a wrapper of linear models, with their `coef_` and `intercept_` stacked."""
    members = wrapper.estimators_
    if not all(hasattr(m, "coef_") and len(_coefficients(m)) == 1 for m in members):
        return wrapper
    table, joined = np.vstack([linear_table(member) for member in members]), copy.copy(wrapper)
    joined.intercept_, joined.coef_ = table[:, 0], table[:, 1:]
    joined.fit_intercept = _has_intercept(members[0])
    if isinstance(wrapper, MultiOutputClassifier):  # those are each output's own
        del joined.classes_
    return joined


def _axes_and_variances(final: Any) -> list[str]:
    """Return the attributes that "auto" reads from PCA and its relatives; [] for other models."""
    if not any(k.__module__.startswith("sklearn.decomposition") for k in type(final).__mro__):
        return []
    names = ["components_", "explained_variance_", "eigenvalues_"]
    if isinstance(final, FactorAnalysis):
        names.append("noise_variance_")
    return [name for name in names if hasattr(final, name)]


def _automatic_names(final: Any, features: list[str], outputs: list[str] | None) -> list[str]:
    size = _automatic(final).size
    if not hasattr(final, "coef_"):
        return names_for(features, size)
    names = names_for(features, _coefficients(final).shape[1])
    names = ["intercept", *names] if _has_intercept(final) else names
    return _by_output(final, names, size // len(names), outputs)


def linear_table(final: Any) -> Array:
    """Return a linear model's intercept and then its coefficients, in a row for each output."""
    coefficients = _coefficients(final)
    table = np.empty((len(coefficients), coefficients.shape[1] + 1))
    table[:, 0], table[:, 1:] = np.ravel(getattr(final, "intercept_", 0.0)), coefficients
    if traits_of(final).centres_columns:
        with captured_warnings():  # that the row has no column names
            table[:, 0] = np.ravel(final.predict(np.zeros((1, coefficients.shape[1]))))
    return table


def is_automatic(parameters: Any) -> bool:
    return isinstance(parameters, str) and parameters == "auto"


def _paths(parameters: Any) -> Sequence[str]:
    paths = [parameters] if isinstance(parameters, str) else parameters
    paths = list(paths) if hasattr(paths, "__array__") and np.ndim(paths) == 1 else paths
    if not (isinstance(paths, list | tuple) and paths and all(isinstance(p, str) for p in paths)):
        raise ValueError(
            "parameters must be 'auto', a parameter's name, an attribute or dotted path, a list of "
            f"those, or a function of the fitted model; got {shown(parameters)}."
        )
    return paths


def _coefficients(final: Any) -> Array:
    return np.atleast_2d(final.coef_.toarray() if sparse.issparse(final.coef_) else final.coef_)


def _has_intercept(final: Any) -> bool:
    return hasattr(final, "intercept_") and bool(getattr(final, "fit_intercept", True))


def _automatic(final: Any, match: Match | None = None) -> Array:
    if hasattr(final, "coef_"):
        table = linear_table(final)
        if match is not None:
            table = np.hstack([match.intercepts(table[:, :1]), match.coefficients(table[:, 1:])])
        return (table if _has_intercept(final) else table[:, 1:]).ravel()
    importances = getattr(final, "feature_importances_", None)
    if importances is None:
        raise ValueError(
            f"{type(final).__name__} has neither coef_ nor feature_importances_. Say what to "
            f"jackknife with parameters=; {_offer(final)}.{_offer_predictions(final)}"
        )
    return np.asarray(importances) if match is None else match.values(importances)


def _matched(model: Any, path: str, match: Match | None) -> Any:
    """Return a replicate's attribute at `path`, rearranged into the full fit's columns."""
    owner, value = _owner_and_value(model, path)
    if match is None:
        return value
    (steps, final), name = unwrap(model), path.rpartition(".")[2]
    if owner is final and name == "intercept_":
        return match.intercepts(value)
    value = value.toarray() if sparse.issparse(value) else value
    if owner is final and np.shape(value)[-1:] == (len(match.features),):
        if name == "coef_":
            return match.coefficients(value)
        if name in ("feature_importances_", "components_"):
            return match.values(value)
        if name in _PER_FEATURE:
            return np.where(match.positions >= 0, match.values(value), np.nan)
    reads_other_columns = any(owner is step for step in [*steps[1:], final])
    if reads_other_columns and np.size(value) > 1:
        raise ValueError(
            f"the replicate {match.story}, so its {path} cannot be matched to the full fit's. "
            "Name the parameters that you need, as in parameters=['age']"
        )
    return value


def _offer_predictions(model: Any) -> str:
    method = response_method_of(model)
    if not hasattr(model, method):
        return ""
    given = "X[:3]" if method == "predict" else f"X[:3], {method!r}"
    return (
        f" For error bars on what it predicts, pass parameters=Predictions({given}); on what it "
        "makes of a column, PartialDependence(X, column) or PermutationImportance(X_test, y_test)."
    )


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
    return _owner_and_value(model, path)[1]


def _owner_and_value(model: Any, path: str) -> tuple[Any, Any]:
    """Return (owner, value) at a dotted path from the model or from any model that it wraps."""
    final = _readable(model)
    for root in (model, final, *chain(model)[1:]):
        owner, value = None, root
        try:
            for name in path.split("."):
                owner, value = value, _child(value, name)
        except (AttributeError, LookupError, TypeError):
            continue
        return owner, value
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
    final = _readable(model)
    owner, value = _owner_and_value(model, path)
    final = owner if type(owner) is type(final) and path in ("coef_", "intercept_") else final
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


def _by_output(final: Any, names: list[str], count: int, outputs: list[str] | None) -> list[str]:
    if count == 1:
        return names
    labels = getattr(final, "classes_", outputs)
    # A support vector classifier has a row for each pair of classes.
    if labels is None or len(labels) != count or hasattr(final, "dual_coef_"):
        labels = [f"y{i}" for i in range(count)]
    return [f"{label}:{name}" for label in labels for name in names]
