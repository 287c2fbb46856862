"""Matching a replicate's columns to the full fit's, by what they stand for.

| the column is | its value in that replicate |
|---|---|
| penalised, an importance, or left out by a selector | 0 |
| unpenalised and lost; or a contrast whose reference was lost or changed | undefined |
| new in the replicate | not a parameter |
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._base.numerics import Array
from .._data import containers
from .._data.values import difference
from .._solvers.entries import is_penalised
from . import anatomy
from .lineage import Lineage


def names_for(features: list[str], count: int) -> list[str]:
    """The features' names, or placeholders if there are not `count` of them."""
    return features if len(features) == count else [f"x{i}" for i in range(count)]


def feature_names(model: Any, X: Any) -> list[str]:
    """The names of the columns that reach the last step."""
    steps, final = anatomy.unwrap(model)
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
    """How a replicate's columns differ. The arrays have an entry for each of the full fit's."""

    # The replicate's own names, and where each column is among them; −1 if it is not.
    features: list[str]
    positions: Array
    # The columns whose coefficient the replicate does not define.
    undefined: Array
    keeps_intercept: bool
    story: str

    def values(self, table: Array) -> Array:
        """A table with the replicate's columns along its last axis, in the full fit's."""
        return np.where(self.positions >= 0, np.asarray(table)[..., self.positions], 0.0)

    def coefficients(self, table: Array) -> Array:
        return np.where(self.undefined, np.nan, self.values(table))

    def intercepts(self, values: Any) -> Any:
        return values if self.keeps_intercept else np.full(np.shape(values), np.nan)


class Structure:
    """The columns of the full fit, which are named `features`."""

    def __init__(self, model: Any, X: Any, features: list[str]) -> None:
        self._model, self._X, self._features = model, X, features

    @cached_property
    def _full(self) -> Lineage:
        return Lineage(self._model, self._X)

    def match(self, replicate: Any) -> Match | None:
        """None if the replicate has the same columns, with the same meanings."""
        steps, final = anatomy.unwrap(replicate)
        if not (steps or anatomy.unwrap(self._model)[0]):
            return None
        full, own = self._full, Lineage(replicate, self._X)
        keys, own_keys = ([column.key for column in fit.columns] for fit in (full, own))
        recoded = {
            key
            for key in full.codings.keys() & own.codings.keys()
            if full.codings[key].differs_from(own.codings[key])
        }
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
