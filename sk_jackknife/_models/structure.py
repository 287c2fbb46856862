"""Whether a replicate's columns still mean what the full fit's do."""

import re
from collections.abc import Iterator
from typing import Any

from sklearn.preprocessing import OneHotEncoder, OrdinalEncoder, PolynomialFeatures

from .._base.errors import listing
from .._base.numerics import Array
from .._data import containers
from .._data.values import difference
from . import anatomy
from .parameters import names_for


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


class Structure:
    """The full fit's columns. `chosen` marks the intercept and those that matter, if not all do."""

    def __init__(self, model: Any, X: Any, features: list[str], chosen: Array | None) -> None:
        self._model, self._X, self._features, self._chosen = model, X, features, chosen

    def columns_of(self, replicate: Any) -> list[str] | None:
        """The replicate's columns if they are others, but harmlessly so. Raises if not."""
        if not anatomy.unwrap(replicate)[0]:
            return None
        features = feature_names(replicate, self._X)
        recoded = list(_recoded(self._model, replicate))
        if features == self._features and not recoded:
            return None
        change = (
            recoded[0][0]
            if features == self._features
            else difference("column", self._features, features)
        )
        if self._chosen is None:
            raise ValueError(
                f"the replicate {change}, so its parameters do not match the full fit's. Name the "
                "parameters that you need, as in parameters=['age'], or merge rare categories"
            )
        names = ["intercept", *self._features]
        wanted = [name for name, is_chosen in zip(names, self._chosen, strict=True) if is_chosen]
        # Placeholders name columns by their place, which a lost column changes.
        nameless = features != self._features and features == names_for([], len(features))
        mixed = any(type(part) is PolynomialFeatures for part in _fitted_steps(self._model))
        dependent = [
            name
            for name in wanted
            if nameless
            or name not in ("intercept", *features)
            or any(mixed or name == "intercept" or re.search(rule, name) for _, rule in recoded)
        ]
        if dependent:
            raise ValueError(
                f"the replicate {change}, and {listing(dependent)} depends on that. Merge rare "
                "categories, or choose other parameters"
            )
        return features


def _fitted_steps(model: Any) -> list[Any]:
    return [part for step in anatomy.unwrap(model)[0] for part in anatomy.fitted_parts(step)]


def _recoded(full: Any, replicate: Any) -> Iterator[tuple[str, str]]:
    """For each feature whose other categories now mean something else: how, and its columns' names.

    Losing a category renumbers an ordinal encoding, and may give a one-hot one another reference.
    """
    for ours, theirs in zip(_fitted_steps(full), _fitted_steps(replicate), strict=False):
        if not (isinstance(ours, OneHotEncoder | OrdinalEncoder) and hasattr(ours, "categories_")):
            continue
        if type(theirs) is not type(ours):
            continue
        names = getattr(ours, "feature_names_in_", None)
        for i, pair in enumerate(zip(ours.categories_, theirs.categories_, strict=False)):
            if len(pair[0]) == len(pair[1]):
                continue
            had, has = ([str(category) for category in categories] for categories in pair)
            is_ordinal = isinstance(ours, OrdinalEncoder)
            if is_ordinal or _reference(ours, i) != _reference(theirs, i):
                # Without the feature's name, go by its categories, or suspect every column.
                name = ".*" if names is None else re.escape(names[i])
                levels = "" if is_ordinal else f"_({'|'.join(map(re.escape, had))})"
                yield difference("category", had, has), f"(^|__){name}{levels}$"


def _reference(encoder: Any, feature: int) -> str | None:
    dropped = None if encoder.drop_idx_ is None else encoder.drop_idx_[feature]
    return None if dropped is None else str(encoder.categories_[feature][dropped])
