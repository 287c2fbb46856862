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

from .._labels import encode
from .._numerics import Array, weighted
from .._sample import Sample, is_weight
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
        self._routing = get_config()["enable_metadata_routing"]
        self.weight_argument = (
            "sample_weight" if self._routing else anatomy.weight_argument(template)
        )

    def fit(self, sample: Sample) -> Any:
        """Fit a replicate, on a sample that the model is free to overwrite."""
        # The full fit has validated these same settings, which can cost a tenth of a small fit.
        with config_context(skip_parameter_validation=True):
            return self._fit(sample)

    def _fit(self, sample: Sample) -> Any:
        params = sample.params
        if "sample_weight" in params:
            if self.weight_argument is None:
                name = type(anatomy.unwrap(self.template)[1]).__name__
                raise ValueError(f"{name} does not take sample_weight; leave it out.")
            params[self.weight_argument] = params.pop("sample_weight")
        return self._fit_with(sample, params)

    def _fit_with(self, sample: Sample, params: dict[str, Any]) -> Any:
        model = self._new()
        arrays = [np.asarray(a) if np.ma.isMaskedArray(a) else a for a in sample.arrays]
        model.fit(*arrays, **params)
        return model

    def fit_reweighted(self, sample: Sample, factors: Array) -> Any:
        """Fit with the weights of every step multiplied by `factors`, as a deletion is."""
        params = {name: value for name, value in sample.params.items() if not is_weight(name)}
        for argument, step in anatomy.learners(self.template):
            own = sample.row_params.get(argument, self.weights_of(step, sample))
            params[argument] = weighted(factors.copy(), own)
        # Naming each step reaches even those that have not requested weights.
        with config_context(enable_metadata_routing=False):
            return self._fit_with(sample, params)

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

    def weights_of(self, step: Any, sample: Sample) -> Array | None:
        """The weights that reach a step of the template, or the template itself."""
        if step is self.template:
            return sample.weights
        if self._routing:
            consumed = step.get_metadata_routing().consumes("fit", ["sample_weight"])
            return sample.weights if consumed else None
        prefix = next((p for p, part in anatomy.parts(self.template) if part is step), "")
        if step is anatomy.unwrap(self.template)[1] and sample.weights is not None:
            return sample.weights
        return sample.row_params.get(f"{prefix}sample_weight")


def with_groups(model: Any, sample: Sample, groups: Any) -> Sample:
    """The sample, with `groups` as an argument of `fit` if the model splits by them itself."""
    if groups is None or not anatomy.is_model(model):
        return sample
    if not (anatomy.is_search(model) or get_config()["enable_metadata_routing"]):
        return sample
    if not get_routing_for_object(model).consumes("fit", ["groups"]):
        return sample
    return replace(
        sample, row_params=sample.row_params | {"groups": encode(groups, sample.n_rows)[1]}
    )
