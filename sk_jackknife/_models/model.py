"""A scikit-learn estimator bound to its sample: cloned, fitted, checked and read."""

import copy
import warnings
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.feature_selection import RFE
from sklearn.frozen import FrozenEstimator

from .._base.errors import ChoiceWarning, Declined, captured_warnings, listing
from .._base.numerics import Array, weighted
from .._data import containers
from .._data.bound import Bound, Facts, Replicates, require_finite_replicate
from .._data.dtypes import rounding_of
from .._data.labels import encode
from .._data.sample import Sample
from .._data.values import difference
from ..schemes._deletions import Deletions
from . import composites, fitting, traits, tuning
from . import parameters as reader
from .alignment import align, aligning
from .columns import Match, Structure, feature_names, last_design
from .fitting import FROZEN_MESSAGE, Fitter
from .outputs import ModelOutput, examine_output, predicts_classes

_WHY_UNDEFINED = (
    "a column is lost, or the reference category that it is compared with is lost or changed. "
    "Merge rare categories, or name the parameters that you need with parameters="
)


class BoundModel(Bound):
    """`model` has been fitted by `fitter` to the first `n_base` rows of the sample."""

    def __init__(
        self, fitter: Fitter, model: Any, sample: Sample, parameters: Any, n_base: int
    ) -> None:
        self.fitter, self.sample, self._n_base = fitter, sample, n_base
        self.model = self.estimator = model
        final = composites.unwrap(model)[1]
        self.name = type(final).__name__
        self.features = feature_names(model, sample.arrays[0])
        self._weights = self._final_weights(sample)
        self._classes = _class_codes(final, sample, self._weights)

        outputs = containers.column_names(sample.arrays[-1]) if len(sample.arrays) > 1 else None
        self.seeded_parameters = parameters
        self.parameters = reader.Parameters(model, parameters, self.features, outputs)
        self.layout, self.estimate = self.parameters.layout, self.parameters.read(model)
        self.chosen = self.parameters.chosen_columns()
        # Predictions mean the same whichever columns a replicate has.
        self.predictions = parameters if isinstance(parameters, ModelOutput) else None

        self._structure = Structure(model, sample.arrays[0], self.features)
        self._choices = tuning.choices(model)
        self._reference = model
        self.facts = self._facts(final)

    def _facts(self, final: Any) -> Facts:
        template, why_rough = self.fitter.template, traits.why_rough(self.model)
        members = [part for _, part in composites.parts(template)]
        if self.predictions is not None and predicts_classes(self.predictions, self.model):
            why_rough = "one row can change a predicted class"
        is_linear = hasattr(final, "coef_") or self.parameters.coefficient_columns() is not None
        return Facts(
            is_model=True,
            n_columns=max(len(self.features), np.size(getattr(final, "coef_", 1))) + 1,
            why_rough=why_rough,
            why_partly_rough=traits.why_partly_rough(members),
            is_stepwise=any(traits.traits_of(part).is_stepwise for part in members),
            is_penalised=traits.is_penalised(final),
            # Shrinkage fades as rows are added, so penalised coefficients grow with n by design.
            may_be_total=not (is_linear or self.predictions),
            takes_weights=fitting.weight_argument(template) is not None,
            part_without_weights=fitting.part_without_weights(template),
            takes_copies=all(traits.takes_copies(part, self.sample.n_rows) for part in members),
            rounding=max(map(rounding_of, self.sample.arrays)),
            why_undefined=_WHY_UNDEFINED,
        )

    def examine(self) -> None:
        """Warn of, or refuse, a full-sample fit whose parameters mean little."""
        if self.predictions is not None:
            examine_output(self.predictions, self.model, self.sample.arrays[0])

    def means_the_same_as(self, other: "BoundModel") -> bool:
        if self.parameters.coefficient_columns() is None:
            return True
        if self._classes and other._classes and list(self._classes[0]) != list(other._classes[0]):
            return False
        with suppress(ValueError):
            match = self._structure.match(other.model)
            return match is None or not match.undefined.any()
        return True

    def stand_for(self, tuned: Any) -> None:
        """Report the user's `tuned` fit, at whose settings this model is held."""
        self.estimator, self.tuned_estimate = tuned, self.estimate
        # The two may stop a solver's tolerance apart. A path into the held model stays with that.
        with suppress(AttributeError, LookupError, TypeError, ValueError):
            self.tuned_estimate = self.parameters.read(tuned)
        is_same = np.allclose(self.estimate, self.tuned_estimate, rtol=1e-6, atol=0)
        if not is_same and tuning.reads_own_score(self.parameters.read, tuned):
            raise ValueError(
                "With retune=False the replicates are plain models, whose score() does not use "
                "the tuned model's scoring. Name the score in parameters instead, as in "
                "PermutationImportance(X, y, scoring=...)."
            )

    def fast_shifts(self, deletions: Deletions) -> Replicates:
        raise Declined(f"there is no fast path for {self.name}")

    def uninformed(self, deletions: Deletions) -> Array:
        """Mark the coefficients of columns that vary in the sample, but not in a replicate."""
        marks, columns = super().uninformed(deletions), self.parameters.coefficient_columns()
        if columns is None or deletions.reweights:
            return marks
        try:
            design = last_design(self.model, self.sample.arrays[0])
        except (TypeError, ValueError):  # the model takes columns that are not numbers
            return marks
        if design.shape[1] != len(self.features):
            return marks
        counts = weighted(np.ones(design.shape[0]), self._weights) > 0
        varies = ~_is_constant(design[counts])
        for j, own in enumerate(marks):
            kept = counts.copy()
            kept[deletions.rows(j)] = False
            # The intercept is column −1.
            own[:] = np.append(varies & _is_constant(design[kept]), False)[columns]
        return marks

    def hansen_adjustment(self, deletions: Deletions, retuned: bool) -> Array:
        return np.full((2, len(self.estimate)), np.nan)

    def _base(self) -> Sample:
        return self.sample.head(self._n_base)

    def _final_weights(self, sample: Sample) -> Array | None:
        return self.fitter.weights_of(composites.unwrap(self.fitter.template)[1], sample)

    @cached_property
    def _refitter(self) -> Fitter:
        """Fits replicates whose components have the signs and order of the user's own fit."""
        # Predictions need none of that, unless they are the labels of clusters.
        if self.predictions and not hasattr(composites.unwrap(self.model)[1], "fit_predict"):
            return self.fitter
        return Fitter(aligning(self.fitter.template, self._reference))

    def evaluate(self, rows: Array, factors: Array | None = None) -> Array:
        self._check_classes(rows)
        sample, fitter = self.sample.take(rows), self._refitter
        model = fitter.fit(sample) if factors is None else fitter.fit_with_factors(sample, factors)
        if self._choices and (other := tuning.other_choice(self._choices, tuning.choices(model))):
            warnings.warn(ChoiceWarning(other), stacklevel=1)
        return self._read(model, rows)

    def _read(self, replicate: Any, rows: Array | None = None) -> Array:
        """Return a replicate's aligned parameters. Given its `rows`, check its rank too."""
        match = self._structure.match(replicate)
        if match is not None and callable(self.parameters.spec) and self.predictions is None:
            self._doubt_function(match)
        if rows is not None:
            self._check_identification(replicate, rows, match)
        align(composites.unwrap(replicate)[1], composites.unwrap(self._reference)[1])
        values = self.parameters.read(replicate, match)
        if match is None or callable(self.parameters.spec):
            require_finite_replicate(values, self.estimate)
        return values

    def _doubt_function(self, match: Match) -> None:
        """Refuse a function of a replicate with other columns, since it may read by position."""
        story = (
            f"the replicate {match.story}, so a function of the model may read other parameters "
            "than the full fit's. Name the parameters that you need, as in parameters=['age'], or "
            "use Predictions, or merge rare categories"
        )
        if not isinstance(composites.chain(self.model)[-2], RFE):
            raise ValueError(story)
        warnings.warn(story, stacklevel=1)

    def reweighted(self, factors: Array) -> Array:
        return self._read(self._refitter.fit_reweighted(self.sample.copy(), factors))

    def _check_classes(self, rows: Array) -> None:
        if self._classes is None:
            return
        (labels, codes), weights = self._classes, self._weights
        counted = codes[: self._n_base]
        kept = codes[rows] if weights is None else codes[rows][weights[rows] > 0]
        full, left = (list(labels[np.flatnonzero(np.bincount(c))]) for c in (counted, kept))
        if full != left:
            vanished = ", which vanished" if len(left) < len(full) else ""
            raise ValueError(
                f"the replicate {difference('class', full, left)}{vanished}. Merge or drop rare "
                "classes, so that each is in at least two rows or groups"
            )

    def _check_identification(self, replicate: Any, rows: Array, match: Match | None) -> None:
        """Warn or raise where these rows do not determine the replicate's parameters."""

    def _with_template(self, template: Any) -> "BoundModel":
        if template is None:
            return self
        other = copy.copy(self)
        other.fitter = Fitter(template)
        vars(other).pop("_refitter", None)
        with captured_warnings():  # the user's own fit has already had its say
            other.model = other._refitter.fit_full(self._base())
        other._choices = tuning.choices(other.model)
        other.estimate = self._read(copy.deepcopy(other.model))
        return other

    def converged(self) -> "BoundModel":
        return self._with_template(fitting.tightened(self.fitter.template, self.model))

    def reseeded(self) -> "BoundModel":
        return self._with_template(fitting.reseeded(self.fitter.template))

    def check_before_refits(self) -> None:
        _ = self._refitter  # refuses a Pipeline that cannot be aligned

    def check_shifts(self, shifts: Array) -> None:
        members = (part for _, part in composites.parts(self.fitter.template))
        if any(isinstance(part, FrozenEstimator) for part in members) and not shifts.any():
            raise ValueError(FROZEN_MESSAGE)


def _class_codes(final: Any, sample: Sample, weights: Array | None) -> tuple[Array, Array] | None:
    y = sample.arrays[-1]
    if len(sample.arrays) < 2 or not hasattr(final, "classes_") or sparse.issparse(y):
        return None
    if containers.column_count(y) > 1:
        return None
    labels, codes = encode(y, y.shape[0], "y")
    if weights is not None and len(empty := labels[np.bincount(codes, weights) == 0]):
        raise ValueError(
            f"sample_weight is zero for all of class {listing(empty)}, so its parameters have no "
            "estimate. Set those labels to NaN, which a row of no weight may hold."
        )
    return labels, codes


def _is_constant(design: Any) -> Array:
    if not design.shape[0]:
        return np.ones(design.shape[1], dtype=bool)
    if sparse.issparse(design):
        return np.ravel((design.max(axis=0) - design.min(axis=0)).toarray()) == 0
    # A few rows settle nearly every column.
    constant = np.ptp(design[:: 1 + len(design) // 50], axis=0) == 0
    constant[constant] = np.ptp(design[:, constant], axis=0) == 0
    return constant
