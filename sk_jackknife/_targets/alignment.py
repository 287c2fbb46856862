"""Undoing a replicate's arbitrary choices: the signs of axes and the order of clusters."""

from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist
from sklearn import decomposition
from sklearn.preprocessing import StandardScaler

from .._numerics import Array
from .anatomy import fitted_parts, unwrap

_SORTED_AXES = (
    decomposition.PCA,
    decomposition.IncrementalPCA,
    decomposition.TruncatedSVD,
    decomposition.FactorAnalysis,
)
_PER_CLUSTER = ("cluster_centers_", "means_", "weights_")
_PER_CLUSTER_UNLESS_TIED = ("covariances_", "precisions_", "precisions_cholesky_")
_PER_LATENT_COLUMN = tuple(
    f"{side}_{kind}_" for side in "xy" for kind in ("weights", "loadings", "rotations")
)


def align(replicate: Any, full: Any) -> None:
    """Rewrite the fitted replicate, in place, in the full fit's signs and order."""
    steps, final = unwrap(replicate)
    full_steps, full_final = unwrap(full)
    for position, (step, full_step) in enumerate(zip(steps, full_steps, strict=False)):
        for part, full_part in zip(fitted_parts(step), fitted_parts(full_step), strict=False):
            order, signs = _align_one(part, full_part)
            if order is None or (np.all(signs == 1) and np.all(np.diff(order) > 0)):
                continue
            later = steps[position + 1 :]
            if part is not step or not all(type(s) is StandardScaler for s in later):
                raise ValueError(
                    f"the components of {type(part).__name__} changed sign or order, and cannot "
                    "be traced through the later steps; make it the step just before the model"
                )
            _follow_columns(final, order, signs)
    _align_one(final, full_final)


def _align_one(model: Any, full: Any) -> tuple[Array | None, Array]:
    """The order and signs applied to the model's components, if it has any."""
    own = vars(model)
    for name in ("cluster_centers_", "means_"):
        if _comparable(model, full, name) and "classes_" not in own:
            order = linear_sum_assignment(cdist(vars(full)[name], own[name], "sqeuclidean"))[1]
            tied = own.get("covariance_type") == "tied"
            for attribute in _PER_CLUSTER + (() if tied else _PER_CLUSTER_UNLESS_TIED):
                if attribute in own:
                    own[attribute] = own[attribute][order]
            return order, np.ones(len(order))
    if _comparable(model, full, "components_") and type(model).__module__.startswith(
        "sklearn.decomposition"
    ):
        cosines = _directions(full.components_) @ _directions(model.components_).T
        order = np.arange(len(cosines))
        if not isinstance(model, _SORTED_AXES):
            order = linear_sum_assignment(np.abs(cosines), maximize=True)[1]
        signs = np.where(cosines[np.arange(len(order)), order] < 0, -1.0, 1.0)
        model.components_ = model.components_[order] * signs[:, None]
        if "mixing_" in own:
            model.mixing_ = model.mixing_[:, order] * signs
        return order, signs
    if _comparable(model, full, "x_weights_"):
        signs = np.where((model.x_weights_ * full.x_weights_).sum(axis=0) < 0, -1.0, 1.0)
        own.update({name: own[name] * signs for name in _PER_LATENT_COLUMN if name in own})
        return np.arange(len(signs)), signs
    return None, np.ones(0)


def _comparable(model: Any, full: Any, name: str) -> bool:
    ours, theirs = vars(model).get(name), vars(full).get(name)
    return (
        isinstance(ours, np.ndarray)
        and isinstance(theirs, np.ndarray)
        and ours.ndim == 2
        and ours.shape == theirs.shape
        and ours is not theirs
    )


def _directions(axes: Array) -> Array:
    return axes / np.maximum(np.linalg.norm(axes, axis=1, keepdims=True), np.finfo(float).tiny)


def _follow_columns(final: Any, order: Array, signs: Array) -> None:
    """Carry a change in the final model's input columns over to its per-column parameters."""
    per_column = [name for name in ("coef_", "cluster_centers_", "means_") if name in vars(final)]
    for name in per_column:
        setattr(final, name, getattr(final, name)[..., order] * signs)
    if not per_column and (np.any(np.diff(order) < 0) or hasattr(final, "coef_")):
        raise ValueError(
            f"the columns that reach {type(final).__name__} changed sign or order, and its "
            "parameters cannot be matched to the full fit's"
        )
