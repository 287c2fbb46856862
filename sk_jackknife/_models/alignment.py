"""Undoing a replicate's arbitrary choices: the signs of axes and the order of clusters.

A Pipeline's step is matched to the full fit's by its output on some rows, so any transformer will
do. That happens before the next step is fitted, so later steps need no rewriting.
"""

import copy
import warnings
from contextlib import suppress
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist
from sklearn import get_config
from sklearn.base import clone
from sklearn.pipeline import Pipeline
from sklearn.utils.metadata_routing import get_routing_for_object

from .._base.numerics import Array
from .._data import containers
from .composites import fitted_members, fitted_parts, is_model
from .traits import traits_of

_PROBE_ROWS = 100
# More columns than this are too many to pair off.
_MAX_COLUMNS = 2000
_PER_CLUSTER = ("cluster_centers_", "means_", "weights_")
_PER_CLUSTER_UNLESS_TIED = ("covariances_", "precisions_", "precisions_cholesky_")
_PER_LATENT_COLUMN = [f"{v}_{kind}_" for v in "xy" for kind in ("weights", "loadings", "rotations")]


def aligning(template: Any, full: Any) -> Any:
    """Return the template, with each Pipeline in it made to align its steps with the `full` fit."""
    members = {"estimator": full.best_estimator_} if hasattr(full, "best_estimator_") else None
    settings, changes = template.get_params(), {}
    for name, fitted in (members or fitted_members(full)).items():
        own = settings.get(name)
        is_alike = type(own) is type(fitted) and hasattr(own, "get_params")
        if is_alike and (other := aligning(own, fitted)) is not own:
            changes[name] = other
    if changes:
        template = clone(template).set_params(**changes)
    if type(full) is not Pipeline or all(_is_stable(step) for _, step in full.steps[:-1]):
        return template
    if template.transform_input:
        raise ValueError(
            "A Pipeline's components cannot be aligned under transform_input. Leave that out."
        )
    pipeline = _AligningPipeline(template.steps)
    pipeline.full = full
    return pipeline


class _AligningPipeline(Pipeline):
    """Fits a step that makes arbitrary choices, aligns its output with `full`, and goes on."""

    full: Pipeline
    steps: list[Any]

    def __sklearn_clone__(self) -> "_AligningPipeline":
        other = super().__sklearn_clone__()
        other.full = self.full
        return other

    def fit(self, X: Any, y: Any = None, **params: Any) -> "_AligningPipeline":
        self._fit_in_runs(X, y, params, "fit")
        return self

    def fit_transform(self, X: Any, y: Any = None, **params: Any) -> Any:
        return self._fit_in_runs(X, y, params, "fit_transform")

    def _fit_in_runs(self, X: Any, y: Any, params: dict[str, Any], method: str) -> Any:
        X = containers.standardise(X)
        rows = np.unique(np.linspace(0, X.shape[0] - 1, _PROBE_ROWS).astype(int))
        probe, start = containers.take(X, rows), 0
        for stop, (_, full) in enumerate(self.full.steps[:-1], 1):
            # A search may try another kind of step, and then there is nothing to match.
            if not _is_stable(full) and isinstance(self.steps[stop - 1][1], type(full)):
                X = self._fit_run(slice(start, stop), X, y, params, "fit_transform")
                X, start = self._aligned(stop, probe, X), stop
        return self._fit_run(slice(start, None), X, y, params, method)

    def _fit_run(self, run: slice, X: Any, y: Any, params: dict[str, Any], method: str) -> Any:
        part = Pipeline(self.steps[run])
        names = {name for name in params if name.partition("__")[0] in part.named_steps}
        if params and get_config()["enable_metadata_routing"]:
            names = get_routing_for_object(part).consumes(method, params)
        found = getattr(part, method)(X, y, **{name: params[name] for name in names})
        self.steps = list(self.steps)
        self.steps[run] = part.steps
        return found

    def _aligned(self, stop: int, probe: Any, output: Any) -> Any:
        """Give the last of `stop` fitted steps, and its output, the full fit's signs and order."""
        step, full_step = self.steps[stop - 1][1], self.full.steps[stop - 1][1]
        order, signs = _match(step, *(_output(p.steps[:stop], probe) for p in (self.full, self)))
        if np.all(signs > 0) and np.all(np.diff(order) > 0):
            return output
        original = copy.deepcopy(step).transform
        for part, full_part in zip(fitted_parts(step), fitted_parts(full_step), strict=False):
            align(part, full_part)
        # The step's own attributes are now for reading alone.
        step.transform = lambda X, **params: _rearranged(original(X, **params), order, signs)
        return _rearranged(output, order, signs)


def _output(steps: list[tuple[str, Any]], X: Any) -> Array:
    """Return some fitted steps' output as (columns, rows); no columns if they cannot be matched."""
    X = containers.duplicate(X)
    # The full fit may not know a category of the rows, and text has no sign.
    with suppress(TypeError, ValueError):
        for _, step in steps:
            X = step.transform(X) if is_model(step) else X
        X = containers.standardise(X)
        if X.shape[-1] <= _MAX_COLUMNS:
            return np.nan_to_num(containers.as_matrix(X).T)
    return np.empty((0, 1))


def _rearranged(output: Any, order: Array, signs: Array) -> Any:
    if sparse.issparse(output):
        return output.tocsr()[:, order] @ sparse.diags(signs)
    matrix = containers.as_matrix(output) if containers.is_table(output) else np.asarray(output)
    matrix = matrix[:, order] * signs.astype(np.int8)
    if containers.is_pandas(output):
        return containers.like(output, matrix).set_axis(output.index)
    return containers.like(output, matrix)


def _is_stable(step: Any) -> bool:
    return not is_model(step) or all(traits_of(p).has_stable_columns for p in fitted_parts(step))


def _match(step: Any, full: Array, own: Array) -> tuple[Array, Array]:
    """Return the order and signs that make a step's output columns most like the full fit's."""
    order = np.arange(len(own))
    if full.shape != own.shape:
        return order, np.ones(len(order))
    varies = (np.ptp(full, axis=1) > 0) & (np.ptp(own, axis=1) > 0)
    centred = [_directions(table - table.mean(axis=1, keepdims=True)) for table in (full, own)]
    correlations = centred[0] @ centred[1].T
    # Distances and counts have no sign to flip.
    has_signs = np.any(own < 0) or np.any(full < 0)
    likeness = np.abs(correlations) if has_signs else correlations
    # Axes that are sorted by their variance and change places do so for a reason in the data.
    if not any(traits_of(part).sorts_axes(part) for part in fitted_parts(step)):
        order = linear_sum_assignment(likeness + 1e-6 * np.eye(len(own)), maximize=True)[1]
        if np.any(likeness[np.arange(len(own)), order][varies] < 0.5):
            warnings.warn(
                f"The columns that {type(step).__name__} makes do not match the full fit's, so "
                "their coefficients cannot be compared. Jackknife predictions instead.",
                stacklevel=1,
            )
    is_flipped = has_signs & varies & (correlations[np.arange(len(own)), order] < 0)
    return order, np.where(is_flipped, -1.0, 1.0)


def align(model: Any, full: Any) -> None:
    """Put a fitted model's own components or clusters in the full fit's signs and order."""
    own = vars(model)
    for name in ("cluster_centers_", "means_"):
        if _comparable(model, full, name) and "classes_" not in own:
            order = linear_sum_assignment(cdist(vars(full)[name], own[name], "sqeuclidean"))[1]
            tied = own.get("covariance_type") == "tied"
            for attribute in _PER_CLUSTER + (() if tied else _PER_CLUSTER_UNLESS_TIED):
                if attribute in own:
                    own[attribute] = own[attribute][order]
            return
    is_decomposition = type(model).__module__.startswith("sklearn.decomposition")
    if is_decomposition and _comparable(model, full, "components_"):
        cosines = _directions(full.components_) @ _directions(model.components_).T
        order = np.arange(len(cosines))
        if not traits_of(model).sorts_axes(model):
            order = linear_sum_assignment(np.abs(cosines), maximize=True)[1]
        signs = np.where(cosines[np.arange(len(order)), order] < 0, -1.0, 1.0)
        model.components_ = model.components_[order] * signs[:, None]
        if "mixing_" in own:
            model.mixing_ = model.mixing_[:, order] * signs
    elif _comparable(model, full, "x_weights_"):
        signs = np.where((model.x_weights_ * full.x_weights_).sum(axis=0) < 0, -1.0, 1.0)
        own.update({name: own[name] * signs for name in _PER_LATENT_COLUMN if name in own})


def _comparable(model: Any, full: Any, name: str) -> bool:
    ours, theirs = vars(model).get(name), vars(full).get(name)
    are_tables = isinstance(ours, np.ndarray) and isinstance(theirs, np.ndarray) and ours.ndim == 2
    return are_tables and np.shape(ours) == np.shape(theirs) and ours is not theirs


def _directions(axes: Array) -> Array:
    return axes / np.maximum(np.linalg.norm(axes, axis=1, keepdims=True), np.finfo(float).tiny)
