"""Fitting copies of the user's model, with their weights, seeds, tolerance and precision."""

import copy
import inspect
import re
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from sklearn import config_context, get_config
from sklearn.base import clone
from sklearn.compose import ColumnTransformer, TransformedTargetRegressor
from sklearn.frozen import FrozenEstimator
from sklearn.model_selection import PredefinedSplit
from sklearn.pipeline import FeatureUnion, Pipeline
from sklearn.utils.metadata_routing import get_routing_for_object
from sklearn.utils.validation import has_fit_parameter

from .._base.numerics import Array, drawn_seed, weighted
from .._data.containers import as_matrix
from .._data.dtypes import widened
from .._data.labels import encode
from .._data.sample import Sample
from .composites import is_model, is_search, parts, tags_of, unwrap
from .traits import traits_of

_ABOUT_MISSING = re.compile(r"NaN|\binf|NAType|NoneType|missing", re.IGNORECASE)
# The end of the name of a row argument that holds the folds of a PredefinedSplit.
TEST_FOLD = "__test_fold"

FROZEN_MESSAGE = (
    "A FrozenEstimator is never refitted, so every replicate would be the same and the variance "
    "0. Pass the estimator inside it."
)


class Fitter:
    """Fits fresh copies of an unfitted model, leaving the user's data and model alone."""

    def __init__(self, template: Any) -> None:
        if isinstance(unwrap(template)[1], FrozenEstimator):
            raise ValueError(FROZEN_MESSAGE)
        tags = tags_of(template)
        if tags is not None and tags.input_tags.pairwise:
            raise ValueError(
                "A precomputed kernel or distance matrix is not supported, because its columns "
                "are rows too. Let the estimator compute it from the features."
            )
        self.template = template
        settings = template.get_params(deep=False)
        is_plain = vars(template).keys() == settings.keys() and all(
            value is None or isinstance(value, str | int | float) for value in settings.values()
        )
        # Cloning can cost a tenth of a small fit, and with plain settings it is just this call.
        kind: Any = type(template)
        self._new = partial(kind, **settings) if is_plain else partial(clone, template)
        # A search relies on validation to fail some candidates, and so may anyone's own model.
        self._revalidates = not (is_plain and type(template).__module__.startswith("sklearn."))
        self._routing = get_config()["enable_metadata_routing"]
        self.weight_argument = "sample_weight" if self._routing else weight_argument(template)

    def fit(self, sample: Sample) -> Any:
        """Fit a replicate, on a sample that the model is free to overwrite."""
        if self._revalidates:
            return self._fit(sample)
        # The full fit has validated these same settings, which can cost a tenth of a small fit.
        with config_context(skip_parameter_validation=True):
            return self._fit(sample)

    def _fit(self, sample: Sample) -> Any:
        params = sample.params
        if "sample_weight" in params:
            if self.weight_argument is None:
                name = type(unwrap(self.template)[1]).__name__
                raise ValueError(f"{name} does not take sample_weight; leave it out.")
            if self.weight_argument != "sample_weight" and self.weight_argument in params:
                raise ValueError(
                    f"sample_weight and {self.weight_argument} both weigh the last step; pass "
                    "only one."
                )
            params[self.weight_argument] = params.pop("sample_weight")
        return self._fit_with(sample, params)

    def _fit_with(self, sample: Sample, params: dict[str, Any]) -> Any:
        model = self._new()
        for name in [name for name in params if name.endswith(TEST_FOLD)]:
            model.set_params(**{name.removesuffix(TEST_FOLD): PredefinedSplit(params.pop(name))})
        arrays = [np.asarray(a) if np.ma.isMaskedArray(a) else a for a in sample.arrays]
        model.fit(*arrays, **params)
        return model

    def fit_reweighted(self, sample: Sample, factors: Array) -> Any:
        """Fit with the weights of every step multiplied by `factors`, as a deletion is."""
        weights = self.weight_names(sample)
        params = {name: value for name, value in sample.params.items() if name not in weights}
        for argument, step in learners(self.template):
            params[argument] = weighted(factors.copy(), self.weights_of(step, sample))
        # Naming each step reaches even those that have not requested weights.
        with config_context(enable_metadata_routing=False):
            return self._fit_with(sample, params)

    def with_unit_weights(self, sample: Sample) -> Sample:
        """Add weights of 1 to the sample, if a step requests `sample_weight` and it has none."""
        requested = (_requested_name(part) for _, part in parts(self.template))
        if self._routing and sample.weights is None and "sample_weight" in requested:
            return sample.reweighted(np.ones(sample.n_rows))
        return sample

    def fit_with_factors(self, sample: Sample, factors: Array) -> Any:
        """Fit a survey's replicate. Its factors reach the last step, and any that has weights."""
        sample, final = self.with_unit_weights(sample), unwrap(self.template)[1]
        names = self.weight_names(sample)
        if self.weights_of(final, sample) is not None:
            return self.fit(sample.reweighted(factors, names))
        if not self._routing or final is self.template:
            return self.fit(sample.reweighted(factors, names | {"sample_weight"}))
        template = clone(self.template)
        unwrap(template)[1].set_fit_request(sample_weight="replicate_factors")
        return Fitter(template).fit(sample.reweighted(factors, names | {"replicate_factors"}))

    def fit_full(self, sample: Sample) -> Any:
        is_linear = type(self.template).__module__.startswith("sklearn.linear_model")
        keeps_input = is_linear and getattr(self.template, "copy_X", True)
        try:
            return self._fit(sample if keeps_input else sample.copy())
        except (TypeError, ValueError) as error:
            name = type(unwrap(self.template)[1]).__name__
            if _ABOUT_MISSING.search(str(error)) and (missing := sample.missing_error(name)):
                raise missing from error
            raise

    def weight_name(self, step: Any, sample: Sample, root: Any) -> str | None:
        """Return the name of the sample's argument that weighs a step of `root`, if any does."""
        name: Any = None
        if not sample.row_params:
            return None
        if self._routing and step is not root:
            name = _requested_name(step)
        elif step is unwrap(root)[1] and sample.weights is not None:
            name = "sample_weight"
        else:
            for prefix, part in argument_prefixes(root):
                name = f"{prefix}sample_weight" if part is step else name
        return name if name in sample.row_params else None

    def weights_of(self, step: Any, sample: Sample, root: Any = None) -> Array | None:
        """Return the weights that reach a step of the template, or of its fitted copy `root`."""
        root = self.template if root is None else root
        name = self.weight_name(step, sample, root)
        return None if name is None else as_matrix(sample.row_params[name])[:, 0]

    def weight_names(self, sample: Sample) -> set[str]:
        """Return the sample's arguments that are known to be the weights of some step."""
        if not sample.row_params:
            return set()
        names = (self.weight_name(part, sample, self.template) for _, part in parts(self.template))
        return set(filter(None, names))


def _requested_name(step: Any) -> str | None:
    """Return the name under which a step has requested weights, with metadata routing."""
    request = getattr(get_routing_for_object(step), "fit", None)
    name = request and request.requests.get("sample_weight")
    return "sample_weight" if name is True else name or None


def weight_argument(model: Any) -> str | None:
    """Return the argument of `fit` that takes weights to the last step, without routing."""
    if isinstance(model, Pipeline):
        name, last = model.steps[-1]
        inner = weight_argument(last) if is_model(last) else None
        return inner and f"{name}__{inner}"
    if isinstance(model, TransformedTargetRegressor) and model.regressor is not None:
        return weight_argument(model.regressor)
    if is_search(model):
        return weight_argument(model.estimator)
    arguments = inspect.signature(model.fit).parameters.values()
    open_ended = any(argument.kind is argument.VAR_KEYWORD for argument in arguments)
    return "sample_weight" if open_ended or has_fit_parameter(model, "sample_weight") else None


def argument_prefixes(model: Any) -> Iterator[tuple[str, Any]]:
    """Yield each step that an argument of `fit` can name without routing, after its prefix."""
    if isinstance(model, Pipeline):
        for name, step in model.steps:
            yield from ((f"{name}__{prefix}", part) for prefix, part in argument_prefixes(step))
    elif isinstance(model, TransformedTargetRegressor):
        inner = getattr(model, "regressor_", model.regressor)
        yield from [("", model)] if inner is None else argument_prefixes(inner)
    elif is_model(model) and is_search(model):
        yield from argument_prefixes(getattr(model, "best_estimator_", model.estimator))
    elif is_model(model):
        yield "", model


def learners(model: Any) -> list[tuple[str, Any]]:
    """Return (the argument of `fit` that weighs it, or "", the step) for each step that learns."""
    if not is_model(model) or traits_of(model).ignores_weights:
        return []
    if isinstance(model, Pipeline):
        found = [(name, *pair) for name, step in model.steps for pair in learners(step)]
        return [(argument and f"{name}__{argument}", step) for name, argument, step in found]
    if is_search(model):
        return learners(model.estimator)
    if isinstance(model, TransformedTargetRegressor):
        inner = [("sample_weight", model)] if model.regressor is None else learners(model.regressor)
        return [("", step) for _, step in learners(model.transformer)] + inner
    if isinstance(model, ColumnTransformer | FeatureUnion):
        members = model.get_params(deep=True).values()
        return [("", model)] if any(map(learners, members)) else []
    tags = tags_of(model)
    return [] if tags and not tags.requires_fit else [(weight_argument(model) or "", model)]


def part_without_weights(model: Any) -> str:
    """Return the name of a step or setting that learns from the rows and takes no weights."""
    steps = learners(model)
    for _, step in steps:
        # These weights are worked out from the number of rows in each class.
        if isinstance(balance := getattr(step, "class_weight", None), str):
            return f"class_weight={balance!r}"
    return next((type(step).__name__ for argument, step in steps if not argument), "")


def with_splits(model: Any, sample: Sample, groups: Any) -> Sample:
    """Return the sample with what the model's own splitters need to know of each row."""
    if not is_model(model):
        return sample
    extra = {
        name + TEST_FOLD: splitter.test_fold
        for name, splitter in (model.get_params() if hasattr(model, "get_params") else {}).items()
        if type(splitter) is PredefinedSplit and len(splitter.test_fold) == sample.n_rows
    }
    if groups is not None and _takes_groups(model):
        extra["groups"] = encode(groups, sample.n_rows)[1]
    return replace(sample, row_params=sample.row_params | extra)


def _takes_groups(model: Any) -> bool:
    if get_config()["enable_metadata_routing"]:
        return bool(get_routing_for_object(model).consumes("fit", ["groups"]))
    splitter = model.cv if is_search(model) else None
    return bool(get_routing_for_object(splitter).consumes("split", ["groups"]))


def seeded(model: Any, random_state: Any) -> Any:
    """Return an unfitted clone in which every seed that would be drawn afresh is fixed."""
    model = clone(model)
    settings = model.get_params(deep=True)
    fixed = {f"{prefix}random_state" for prefix, p in parts(model) if traits_of(p).has_default_seed}
    unseeded = [n for n in _seed_names(settings) if settings[n] is None and n not in fixed]
    splitters = [
        name
        for name, value in settings.items()
        if hasattr(value, "split")
        and getattr(value, "random_state", 0) is None
        and getattr(value, "shuffle", True)
    ]
    if unseeded or splitters:
        seed = drawn_seed(random_state)
        model.set_params(**dict.fromkeys(unseeded, seed))
        for name in splitters:
            splitter = copy.copy(settings[name])
            splitter.random_state = seed
            model.set_params(**{name: splitter})
    return model


def reseeded(model: Any) -> Any:
    """Return an unfitted clone with other seeds, or None if the model takes none."""
    model = clone(model)
    settings = model.get_params(deep=True)
    changes = {name: drawn_seed(settings[name]) for name in _seed_names(settings)}
    return model.set_params(**changes) if changes else None


def _seed_names(settings: dict[str, Any]) -> list[str]:
    return [name for name in settings if name.rpartition("__")[2] == "random_state"]


def tightened(template: Any, fitted: Any) -> Any:
    """Return a clone with a far smaller `tol` throughout, or None if no solver of it has one."""
    final = unwrap(fitted)[1]
    searches = any(is_search(part) for _, part in parts(template))
    changes: dict[str, Any] = {}
    for prefix, part in parts(template):
        settings = part.get_params(deep=False)
        tol, limit = settings.get("tol"), settings.get("max_iter")
        if not isinstance(tol, float) or not tol or settings.get("early_stopping"):
            continue
        if traits_of(part).ignores_tol(final if type(part) is type(final) else part):
            continue
        changes[f"{prefix}tol"] = min(tol, max(tol * 1e-8, 1e-14))
        if isinstance(limit, int) and limit > 0:
            changes[f"{prefix}max_iter"] = 20 * limit
        # A search may try settings that another solver would refuse.
        if part is unwrap(template)[1] and not searches:
            converging = traits_of(final).converging(final)
            changes |= {prefix + name: value for name, value in converging.items()}
    return clone(template).set_params(**changes) if changes else None


def _is_arithmetic(part: Any) -> bool:
    if not is_search(part):
        return traits_of(part).is_arithmetic(part)
    # A grid can put any step in the place of another.
    grids: Any = getattr(part, "param_grid", None) or getattr(part, "param_distributions", {})
    values = [v for grid in np.ravel(grids) for v in grid.values() if hasattr(v, "__iter__")]
    return all(np.isscalar(v) or v is None for choices in values for v in choices)


def for_model(model: Any, sample: Sample) -> Sample:
    """Return the sample in 64 bits if every part of the model is plain arithmetic.

    The jackknife multiplies rounding error by n − 1, so float32 can swamp the bias. But another
    model may select columns by dtype, or compare values with a constant that float32 rounds.
    """
    widens = sample.is_narrow and all(_is_arithmetic(part) for _, part in parts(model))
    return sample.mapped(widened) if widens else sample
