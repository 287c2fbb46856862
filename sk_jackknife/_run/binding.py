"""From the user's `estimator` or `statistic` to one bound to its sample."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._base.errors import silenced
from .._base.numerics import Array
from .._data import containers
from .._data.bound import Bound
from .._data.labels import encode
from .._data.sample import Sample
from .._linear.model import bound_model
from .._models.composites import is_model, requires_y, tags_of, unwrap
from .._models.fitting import Fitter, for_model, learners, seeded
from .._models.function import BoundFunction
from .._models.outputs import seeded_output
from .._models.parameters import is_automatic
from .._models.traits import traits_of
from .._models.tuning import as_tuned, tunes
from ..statistics._base import bound_statistic
from ..statistics._known import is_metric_of_classes, known_statistic
from ..statistics._samples import BoundSamples
from ..statistics._subgroups import BoundSubgroups, By
from .calls import Options


def bind(
    spec: Any, sample: Sample, options: Options, n_base: int | None = None, fitted: Any = None
) -> Bound:
    """Bind `spec` to the sample. With `n_base`, the estimate is that of the first rows alone."""
    n_base, parameters = sample.n_rows if n_base is None else n_base, options.parameters
    if type(spec) is By:
        return BoundSubgroups(spec, sample, partial(bind, options=options))
    if is_model(spec):
        if not sample.paired:
            raise ValueError(
                "A model is fitted to one sample. Pass a function that fits it to each, or stack "
                "the samples and use cv=Survey(strata=...)."
            )
        if len(sample.arrays) < 2 and requires_y(spec):
            raise ValueError(f"{type(spec).__name__} needs y; pass the data as a tuple, (X, y).")
        sample = for_model(spec, sample)
        template = seeded(spec, options.random_state)
        parameters = seeded_output(parameters, options.random_state)
        if options.retune or not tunes(template):
            return _bound_model(template, sample, parameters, n_base, fitted)
        tuned = Fitter(template).fit_full(sample) if fitted is None else fitted
        held, sample = as_tuned(tuned, sample)
        bound = bound_model(held, sample, parameters, n_base)
        bound.stand_for(tuned)
        return bound
    first = sample if sample.paired else replace(sample, arrays=sample.arrays[:1])
    statistic = known_statistic(spec, first)
    if statistic is None:
        return _bound_function(spec, sample, n_base, parameters, options.on_error)
    if not is_automatic(parameters):
        raise ValueError(
            "parameters= chooses what to read from a model or a function; a statistic has none. "
            "Pass it only the columns that you need."
        )
    if not sample.paired:
        return BoundSamples(statistic, sample)
    return bound_statistic(statistic, sample, n_base)


def _bound_model(template: Any, sample: Sample, *more: Any) -> Bound:
    """Bind a model. Gaps in rows of weight zero are filled only if it cannot take them."""
    try:
        return bound_model(template, sample, *more)
    except ValueError as error:
        filled = sample.without_idle_gaps()
        if filled is sample:
            raise
        fitter, X = Fitter(template), sample.arrays[0]
        has_whole_X = not containers.describe_missing(X)
        # What stands in for a gap must reach no step that would learn from it.
        for _, step in learners(template):
            is_blind = has_whole_X and traits_of(step).ignores_y
            if tunes(template) or not (is_blind or fitter.weights_of(step, sample) is not None):
                raise ValueError(
                    f"Rows of weight zero have missing values, which {type(step).__name__} would "
                    "learn from, as it is tuned or gets no weights. Name the rows to use instead: "
                    "jackknife((X, y, complete), By(model, labels=[True]))."
                ) from error
    filled = replace(filled, arrays=(X, *filled.arrays[1:])) if has_whole_X else filled
    return bound_model(template, filled, *more)


def _bound_function(function: Any, sample: Sample, *more: Any) -> Bound:
    """Bind a function. Gaps in rows of weight zero are filled only if it cannot take them."""
    filled = sample.without_idle_gaps()
    if filled is not sample:
        with silenced():
            bound = BoundFunction(function, sample, *more)
            if np.isfinite(bound.estimate).all():
                return bound
    return BoundFunction(function, filled, *more)


def class_codes(spec: Any, sample: Sample) -> Array | None:
    """Return each row's class for a classifier or its metric, with −1 for a row of no weight."""
    if is_model(spec) and getattr(tags_of(unwrap(spec)[1]), "estimator_type", None) == "classifier":
        y = sample.arrays[-1]
    elif is_metric_of_classes(spec):
        y = sample.arrays[0]
    else:
        return None
    if len(sample.arrays) < 2 or containers.column_count(y) > 1:
        return None
    codes, weights = encode(y, sample.n_rows, "y")[1], sample.any_weights
    return codes if weights is None else np.where(weights > 0, codes, -1)
