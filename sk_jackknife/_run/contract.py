"""What the package's meta-estimators share of scikit-learn's contract."""

import copy
import re
from typing import Any

import numpy as np
from sklearn import get_config
from sklearn.base import BaseEstimator
from sklearn.utils.metadata_routing import MetadataRouter, MethodMapping, process_routing
from sklearn.utils.validation import validate_data

from .._base.errors import listing
from .._base.numerics import Array
from .._data import containers
from .._models.composites import is_model, tags_of


def column_attributes(X: Any) -> dict[str, Any]:
    """Return `n_features_in_`, and `feature_names_in_` if X has names. Refuse unusable names."""
    record = BaseEstimator()
    if _is_polars_table(X):
        record.feature_names_in_ = np.array(X.columns, dtype=object)
    elif containers.is_table(X):
        validate_data(record, X, skip_check_array=True)
    return vars(record) | {"n_features_in_": containers.column_count(X)}


def set_fitted(estimator: Any, **attributes: Any) -> None:
    """Set all at once, so that Ctrl-C leaves no half-fitted estimator."""
    vars(estimator).pop("feature_names_in_", None)
    vars(estimator).update(attributes)


def require_y(estimator: Any, y: Any) -> None:
    if y is None:
        name = getattr(estimator, "__name__", type(estimator).__name__)
        raise ValueError(f"{name} requires y to be passed, but the target y is None.")


def _is_polars_table(X: Any) -> bool:
    """Return whether X is a polars table, whose column names scikit-learn 1.6 cannot read."""
    return containers.is_polars(X) and containers.is_table(X)


def check_columns(estimator: Any, X: Any, was_1d: bool = False) -> Any:
    """Return X in a standard container. Refuse other columns than those seen in `fit`."""
    X = containers.standardise(X, "X")
    if _is_polars_table(X) and hasattr(estimator, "feature_names_in_"):
        if X.columns != list(estimator.feature_names_in_):
            raise ValueError(
                "The feature names should match those that were passed during fit, in the same "
                f"order: {listing(estimator.feature_names_in_)}."
            )
    elif len(X.shape) == 2:
        validate_data(estimator, X, skip_check_array=True, reset=False)
    elif not was_1d and containers.column_count(X) != estimator.n_features_in_:
        raise ValueError(
            f"X is {len(X.shape)}-D, but {type(estimator).__name__} is expecting "
            f"{estimator.n_features_in_} features as input. Reshape your data, with X.reshape(1, "
            "-1) for a single row."
        )
    return X


def check_columns_for(estimator: Any, model: Any, X: Any) -> None:
    """Before X goes to a fitted model, check the column names that it could not read itself."""
    if _is_polars_table(X) and not hasattr(model, "feature_names_in_"):
        check_columns(estimator, X)


def router(owner: Any, model: Any, own_request: Any, methods: tuple[str, ...]) -> MetadataRouter:
    """Return the routing in which the owner consumes `own_request`, and the model the rest."""
    mapping = MethodMapping()
    for method in methods:
        request = getattr(own_request, method)
        # Weights are the model's to ask for.
        if request.requests.get("sample_weight", False) is None:
            request.add_request(param="sample_weight", alias=False)
        mapping.add(caller=method, callee=method)
    routing = MetadataRouter(owner=type(owner).__name__).add_self_request(own_request)
    return routing.add(estimator=model, method_mapping=mapping)


def routed(owner: Any, method: str, params: dict[str, Any]) -> dict[str, Any]:
    """Return the arguments for the wrapped model's method: all, unless routing is enabled."""
    if not params or not get_config()["enable_metadata_routing"]:
        return params
    return dict(process_routing(owner, method, **params)["estimator"][method])


def inherit_input_tags(tags: Any, model: Any) -> Any:
    """Copy what the model accepts into `tags`, and return the model's own tags, if any."""
    inner = tags_of(model) if is_model(model) else None
    if inner is not None:
        for name in ("sparse", "allow_nan", "positive_only", "string", "categorical"):
            setattr(tags.input_tags, name, getattr(inner.input_tags, name))
        tags.target_tags = copy.deepcopy(inner.target_tags)
    return inner


def renamed(estimator: Any, names: Array, input_features: Any) -> Array:
    """Return `names`, with x0, x1, … replaced by `input_features` if those are given."""
    if input_features is None:
        return names.copy()
    given, seen = list(input_features), getattr(estimator, "feature_names_in_", None)
    if seen is not None and given != list(seen):
        raise ValueError("input_features is not equal to feature_names_in_")
    if len(given) != estimator.n_features_in_:
        raise ValueError(
            "input_features should have length equal to number of features "
            f"({estimator.n_features_in_}), got {len(given)}"
        )
    real = {} if seen is not None else {f"x{i}": str(name) for i, name in enumerate(given)}
    swapped = [re.sub(r"\bx\d+\b", lambda m: real.get(m[0], m[0]), name) for name in names]
    return np.array(swapped, dtype=object)
