"""Matching a replicate's columns to the full fit's, by tracing what each stands for.

A deletion can change the columns that a Pipeline's steps make, as when it takes a whole category.

| the column that differs is | its parameter in that replicate |
|---|---|
| penalised, an importance, or left out by a selector | 0 |
| unpenalised and lost; or a contrast whose reference was lost or changed | undefined |
| new in the replicate | not a parameter |
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from sklearn import preprocessing
from sklearn.compose import ColumnTransformer
from sklearn.pipeline import FeatureUnion, Pipeline

from .._base.numerics import Array
from .._data import containers
from .._data.values import difference
from . import composites
from .traits import is_penalised, traits_of


@dataclass(frozen=True)
class Column:
    """What a transformed column stands for, in terms that can be compared between fits."""

    # The same in every fit that has this column.
    key: str
    # The categories or words that it is made from, which a sample may lack.
    levels: frozenset[str] = frozenset()
    # The codings that its coefficient depends on, by their keys.
    codings: frozenset[str] = frozenset()


@dataclass(frozen=True)
class Coding:
    """How a step codes the categories of one feature: which is the reference, or their numbers."""

    codes: dict[Any, Any]
    # Whether the intercept depends on it too.
    sets_origin: bool = True

    def differs_from(self, other: "Coding") -> bool:
        ours, theirs = self.codes.keys(), other.codes.keys()
        if ours - theirs and theirs - ours:  # as when an earlier step changes the values
            return True
        return any(self.codes[category] != other.codes[category] for category in ours & theirs)


class Lineage:
    """A trace of X through a fitted model: its final `columns`, and all `levels` and `codings`."""

    def __init__(self, model: Any, X: Any) -> None:
        self.levels: set[str] = set()
        self.codings: dict[str, Coding] = {}
        steps, final = composites.unwrap(model)
        given = [Column(f"x{i}") for i in range(containers.column_count(X))]
        self.columns = self._through_all(steps, given, _input_of(final), "")

    def _through_all(
        self, steps: list[Any], given: list[Column], known: Any, branch: str
    ) -> list[Column]:
        """Return the columns that `steps` make of `given`; `known` is their names or number."""
        steps = [step for step in steps if composites.is_model(step)]
        for step, output in zip(steps, [*map(_input_of, steps[1:]), known], strict=False):
            given = self._through(step, given, output, branch)
        return given

    def _through(self, step: Any, given: list[Column], known: Any, branch: str) -> list[Column]:
        if isinstance(step, Pipeline):
            return self._through_all([inner for _, inner in step.steps], given, known, branch)
        if isinstance(step, ColumnTransformer | FeatureUnion):
            return self._side_by_side(step, given, branch)
        if isinstance(step, preprocessing.OneHotEncoder):
            return [c for i, own in enumerate(given) for c in self._dummies(step, i, own, branch)]
        if isinstance(step, preprocessing.OrdinalEncoder):
            return [self._numbered(step, i, own, branch) for i, own in enumerate(given)]
        if isinstance(step, preprocessing.PolynomialFeatures):
            return _products(step, given)
        if hasattr(step, "get_support"):
            return [given[i] for i in step.get_support(indices=True)]
        return self._by_names(step, given, known, branch)

    def _side_by_side(self, step: Any, given: list[Column], branch: str) -> list[Column]:
        if isinstance(step, FeatureUnion):
            members = [(n, s, given, None) for n, s in step.transformer_list if s != "drop"]
        else:
            spans = step.output_indices_
            members = [
                (n, s, [given[i] for i in np.ravel(at)], spans[n].stop - spans[n].start)
                for n, s, at in composites.column_branches(step)
            ]
        return [
            replace(column, key=f"{name}/{column.key}")
            for name, inner, own, width in members
            for column in self._through_all([inner], own, width, f"{branch}{name}/")
        ]

    def _coded(self, key: str, coding: Coding) -> set[str]:
        self.codings[key] = coding
        return {key}

    def _dummies(self, step: Any, feature: int, given: Column, branch: str) -> list[Column]:
        frequent, rare = _categories(step, feature)
        own, reference = f"{branch}{given.key}", []
        if step.drop_idx_ is not None and step.drop_idx_[feature] is not None:
            dropped = str(step.categories_[feature][step.drop_idx_[feature]])
            reference = rare if dropped in rare else [dropped]
        is_reference = Coding({c: c in reference for c in frequent + rare})
        is_pooled = Coding({c: c in rare for c in frequent + rare}, sets_origin=False)
        codings = given.codings | self._coded(f"reference of {own}", is_reference)
        pooling = self._coded(f"pool of {own}", is_pooled)
        made = {f"={category}": codings for category in frequent if category not in reference}
        if rare and reference != rare:
            made[" rare"] = codings | pooling
        self.levels |= {own + level for level in made}
        return [Column(given.key + k, given.levels | {own + k}, made[k]) for k in made]

    def _numbered(self, step: Any, feature: int, given: Column, branch: str) -> Column:
        frequent, rare = _categories(step, feature)
        codes = {c: i for i, c in enumerate(frequent)} | dict.fromkeys(rare, len(frequent))
        numbering = self._coded(f"numbers of {branch}{given.key}", Coding(codes))
        return replace(given, codings=given.codings | numbering)

    def _by_names(self, step: Any, given: list[Column], known: Any, branch: str) -> list[Column]:
        """Trace columns through a step by name: an output named as an input is that input."""
        keys = [column.key for column in given]
        inputs = list(getattr(step, "feature_names_in_", keys))
        outputs = _names_out(step, inputs) or (known if isinstance(known, list) else None)
        is_named = outputs is not None
        if outputs is None:
            if isinstance(step, preprocessing.FunctionTransformer) and known in (None, len(given)):
                return given
            outputs = [f"{type(step).__name__}{i}" for i in range(known or len(given))]
        same = dict(zip(inputs, given, strict=False))
        codings = frozenset().union(*(column.codings for column in given))
        # Numbered columns, such as components or bins, mean something else if there are fewer.
        counts = {}
        if not (is_named and traits_of(step).names_columns):
            counts = {"outputs": len(outputs), "inputs": () if is_named else tuple(keys)}
        elif isinstance(step, preprocessing.KBinsDiscretizer):
            counts = {"bins": tuple(step.n_bins_)}
        codings |= self._coded(f"size of {branch}{type(step).__name__}", Coding(counts))
        self.levels |= {branch + name for name in outputs}
        return [same.get(n) or Column(n, frozenset([branch + n]), codings) for n in outputs]


def _input_of(step: Any) -> list[str] | int | None:
    if hasattr(step, "feature_names_in_"):
        return list(step.feature_names_in_)
    return getattr(step, "n_features_in_", None)


def _names_out(step: Any, inputs: list[str]) -> list[str] | None:
    try:
        return [str(name) for name in step.get_feature_names_out(inputs)]
    except (AttributeError, TypeError, ValueError):
        return None


def _categories(encoder: Any, feature: int) -> tuple[list[str], list[str]]:
    """Return a feature's frequent categories, and the infrequent ones that share one code."""
    pooled = getattr(encoder, "infrequent_categories_", None)
    rare = [] if pooled is None or pooled[feature] is None else [str(c) for c in pooled[feature]]
    return [str(c) for c in encoder.categories_[feature] if str(c) not in rare], rare


def _products(step: Any, given: list[Column]) -> list[Column]:
    """Return the columns of PolynomialFeatures, each depending on all its inputs' codings.

    Beside an interaction, a column's coefficient is its slope at the others' references.
    """
    codings = frozenset().union(*(column.codings for column in given))
    made = []
    for powers in step.powers_:
        factors = [given[i] for i in np.flatnonzero(powers) for _ in range(powers[i])]
        levels = frozenset().union(*(factor.levels for factor in factors))
        made.append(Column("*".join(factor.key for factor in factors) or "1", levels, codings))
    return made


def names_for(features: list[str], count: int) -> list[str]:
    """Return `features` if there are `count` of them, and otherwise x0, x1, …."""
    return features if len(features) == count else [f"x{i}" for i in range(count)]


def feature_names(model: Any, X: Any) -> list[str]:
    """Return the names of the columns that reach the model's last step."""
    steps, final = composites.unwrap(model)
    names = containers.feature_names(X)
    for step in steps:
        try:
            own = hasattr(step, "feature_names_in_") or not hasattr(step, "n_features_in_")
            given = None if own else names_for(names, step.n_features_in_)
            names = [str(name) for name in step.get_feature_names_out(given)]
        except AttributeError:
            names = []
    if steps and hasattr(final, "feature_names_in_"):
        return list(final.feature_names_in_)
    return names_for(names, getattr(final, "n_features_in_", len(names)))


@dataclass
class Match:
    """A map from the full fit's columns to a replicate's, in arrays indexed by the former."""

    # The replicate's own names, and where each column is among them; −1 if it is not.
    features: list[str]
    positions: Array
    # The columns whose coefficient the replicate does not define.
    undefined: Array
    keeps_intercept: bool
    story: str

    def values(self, table: Array) -> Array:
        """Return `table` with its last axis in the full fit's columns, and 0 for absent ones."""
        return np.where(self.positions >= 0, np.asarray(table)[..., self.positions], 0.0)

    def coefficients(self, table: Array) -> Array:
        return np.where(self.undefined, np.nan, self.values(table))

    def intercepts(self, values: Any) -> Any:
        return values if self.keeps_intercept else np.full(np.shape(values), np.nan)


class Structure:
    """The full fit's columns, named `features`, to which each replicate's are matched."""

    def __init__(self, model: Any, X: Any, features: list[str]) -> None:
        self._model, self._X, self._features = model, X, features

    @cached_property
    def _full(self) -> Lineage:
        return Lineage(self._model, self._X)

    def match(self, replicate: Any) -> Match | None:
        """Return how a replicate's columns map to the full fit's; None if they are the same."""
        steps, final = composites.unwrap(replicate)
        if not (steps or composites.unwrap(self._model)[0]):
            return None
        full, own = self._full, Lineage(replicate, self._X)
        keys, own_keys = ([column.key for column in fit.columns] for fit in (full, own))
        shared = full.codings.keys() & own.codings.keys()
        recoded = {key for key in shared if full.codings[key].differs_from(own.codings[key])}
        affected = np.array([bool(column.codings & recoded) for column in full.columns])
        if keys == own_keys and not affected.any():
            return None
        features = feature_names(replicate, self._X)
        story = "coded the categories differently"
        if features != self._features:
            story = difference("column", self._features, features)
        elif keys != own_keys:
            story = "has other columns"
        place = {key: i for i, key in enumerate(own_keys)}
        if len(keys) != len(self._features) or not len(place) == len(own_keys) == len(features):
            raise ValueError(f"the replicate {story}, and they cannot be traced through the steps")
        positions = np.array([place.get(key, -1) for key in keys])
        lost = np.array([not column.levels <= own.levels for column in full.columns])
        undefined = affected if is_penalised(final) else affected | (lost & (positions < 0))
        used = recoded & set().union(*(column.codings for column in full.columns))
        keeps_intercept = not any(full.codings[key].sets_origin for key in used)
        return Match(features, positions, undefined, keeps_intercept, story)


def last_design(model: Any, X: Any) -> Any:
    """Return the matrix that reaches a fitted model's last step, dense or sparse."""
    for step in composites.unwrap(model)[0]:
        X = step.transform(containers.duplicate(X))
    return X.tocsr() if sparse.issparse(X) else containers.as_matrix(containers.standardise(X))
