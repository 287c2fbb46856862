"""Fitting copies of the user's model, with the weights routed to where they belong."""

import re
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from sklearn import config_context, get_config
from sklearn.base import clone
from sklearn.frozen import FrozenEstimator
from sklearn.utils.metadata_routing import get_routing_for_object

from .._base.numerics import Array, weighted
from .._data.containers import as_matrix
from .._data.labels import encode
from .._data.sample import Sample
from . import anatomy

_ABOUT_MISSING = re.compile(r"NaN|\binf|NAType|NoneType|missing", re.IGNORECASE)
FROZEN_MESSAGE = (
    "A FrozenEstimator is never refitted, so every replicate would be the same and the variance "
    "0. Pass the estimator inside it."
)


class Fitter:
    """Fits fresh copies of an unfitted model, leaving the user's data and model alone."""

    def __init__(self, template: Any) -> None:
        if isinstance(anatomy.unwrap(template)[1], FrozenEstimator):
            raise ValueError(FROZEN_MESSAGE)
        tags = anatomy.tags_of(template)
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
        self._new = (
            partial(template.__class__, **settings) if is_plain else partial(clone, template)
        )
        # A search relies on validation to fail some candidates, and so may anyone's own model.
        self._revalidates = not (is_plain and type(template).__module__.startswith("sklearn."))
        self._routing = get_config()["enable_metadata_routing"]
        self.weight_argument = (
            "sample_weight" if self._routing else anatomy.weight_argument(template)
        )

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
                name = type(anatomy.unwrap(self.template)[1]).__name__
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
        arrays = [np.asarray(a) if np.ma.isMaskedArray(a) else a for a in sample.arrays]
        model.fit(*arrays, **params)
        return model

    def fit_reweighted(self, sample: Sample, factors: Array) -> Any:
        """Fit with the weights of every step multiplied by `factors`, as a deletion is."""
        weights = self.weight_names(sample)
        params = {name: value for name, value in sample.params.items() if name not in weights}
        for argument, step in anatomy.learners(self.template):
            params[argument] = weighted(factors.copy(), self.weights_of(step, sample))
        # Naming each step reaches even those that have not requested weights.
        with config_context(enable_metadata_routing=False):
            return self._fit_with(sample, params)

    def with_unit_weights(self, sample: Sample) -> Sample:
        """With weights of one for the steps that request `sample_weight` and would get none."""
        requested = (_requested_name(part) for _, part in anatomy.parts(self.template))
        if self._routing and sample.weights is None and "sample_weight" in requested:
            return sample.reweighted(np.ones(sample.n_rows))
        return sample

    def fit_with_factors(self, sample: Sample, factors: Array) -> Any:
        """Fit a survey's replicate. Its factors reach the last step, and any that has weights."""
        sample, final = self.with_unit_weights(sample), anatomy.unwrap(self.template)[1]
        names = self.weight_names(sample)
        if self.weights_of(final, sample) is not None:
            return self.fit(sample.reweighted(factors, names))
        if not self._routing or final is self.template:
            return self.fit(sample.reweighted(factors, names | {"sample_weight"}))
        template = clone(self.template)
        anatomy.unwrap(template)[1].set_fit_request(sample_weight="replicate_factors")
        return Fitter(template).fit(sample.reweighted(factors, names | {"replicate_factors"}))

    def fit_full(self, sample: Sample) -> Any:
        keeps_input = type(self.template).__module__.startswith("sklearn.linear_model") and getattr(
            self.template, "copy_X", True
        )
        try:
            return self._fit(sample if keeps_input else sample.copy())
        except (TypeError, ValueError) as error:
            name = type(anatomy.unwrap(self.template)[1]).__name__
            if _ABOUT_MISSING.search(str(error)) and (missing := sample.missing_error(name)):
                raise missing from error
            raise

    def weight_name(self, step: Any, sample: Sample, root: Any) -> str | None:
        """The name, among the sample's arguments, of the weights that reach a step."""
        name: Any = None
        if self._routing and step is not root:
            name = _requested_name(step)
        elif step is anatomy.unwrap(root)[1] and sample.weights is not None:
            name = "sample_weight"
        else:
            for prefix, part in anatomy.argument_prefixes(root):
                name = f"{prefix}sample_weight" if part is step else name
        return name if name in sample.row_params else None

    def weights_of(self, step: Any, sample: Sample, root: Any = None) -> Array | None:
        """The weights that reach a part of the template, or of `root`, a fitted copy of it."""
        root = self.template if root is None else root
        name = self.weight_name(step, sample, root) if sample.row_params else None
        return None if name is None else as_matrix(sample.row_params[name])[:, 0]

    def weight_names(self, sample: Sample) -> set[str]:
        """The sample's arguments that are known to be the weights of some step."""
        if not sample.row_params:
            return set()
        names = (
            self.weight_name(part, sample, self.template)
            for _, part in anatomy.parts(self.template)
        )
        return {name for name in names if name is not None}


def _requested_name(step: Any) -> str | None:
    """The name under which a step has requested weights, with metadata routing."""
    request = getattr(get_routing_for_object(step), "fit", None)
    name = request and request.requests.get("sample_weight")
    return "sample_weight" if name is True else name or None


def with_groups(model: Any, sample: Sample, groups: Any) -> Sample:
    """The sample, with `groups` as an argument of `fit` if the model splits by them itself."""
    if groups is None or not anatomy.is_model(model):
        return sample
    if get_config()["enable_metadata_routing"]:
        takes_groups = get_routing_for_object(model).consumes("fit", ["groups"])
    else:
        splitter = model.cv if anatomy.is_search(model) else None
        takes_groups = get_routing_for_object(splitter).consumes("split", ["groups"])
    if not takes_groups:
        return sample
    return replace(
        sample, row_params=sample.row_params | {"groups": encode(groups, sample.n_rows)[1]}
    )
