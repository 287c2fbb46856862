"""Covariates as numbers: text and categorical columns become contrasts against a first level."""

from numbers import Integral
from typing import Any

import numpy as np

from ..._base.errors import listing, quote
from ..._base.numerics import Array, all_finite
from ..._data import containers
from ..._data.sample import Sample

# By the position of each categorical column, its levels in order.
Levels = dict[int, list[Any]]


def levels_of(X: Any) -> Levels:
    """Return the levels present in each categorical column: in declared order, or else sorted."""
    Sample((X,)).require_complete("PseudoValueGLM")
    if hasattr(X, "nnz"):
        return {}
    series = containers.series_of(X) if containers.is_table(X) else [X] * X.shape[-1]
    found = {}
    for position, (name, column) in enumerate(containers.named_columns(X)):
        declared = containers.declared_levels(series[position if containers.is_table(X) else 0])
        if declared is None and not containers.holds_text(column):
            continue
        present = set(column.tolist())
        levels = [level for level in declared or sorted(present, key=str) if level in present]
        if len(levels) < 2:
            raise ValueError(
                f"Column {quote(name)} has only one level, {listing(levels)}. Drop it."
            )
        if len(levels) > max(20, len(column) / 2):
            raise ValueError(
                f"Column {quote(name)} has {len(levels):,} levels in {len(column):,} rows, such as "
                f"{listing(levels[:3])}. If these are numbers, convert them; if ids, drop them."
            )
        found[position] = levels
    return found


def design(X: Any, levels: Levels) -> Array:
    if not containers.column_count(X):
        raise ValueError("X has no columns. For the statistic alone, use jackknife().")
    if not levels:
        matrix = containers.as_matrix(X)
        if not all_finite(matrix):
            Sample((X,)).require_complete("PseudoValueGLM")
        return matrix
    Sample((X,)).require_complete("PseudoValueGLM")
    parts = [
        _contrasts(name, own, levels[i]) if i in levels else containers.column_as_float(own, name)
        for i, (name, own) in enumerate(containers.named_columns(X))
    ]
    return np.column_stack(parts)


def _contrasts(name: str, column: Array, levels: list[Any]) -> Array:
    place = {level: i for i, level in enumerate(levels)}
    try:
        codes = np.array([place[value] for value in column.tolist()])
    except KeyError as unseen:
        raise ValueError(
            f"Column {quote(name)} has the level {quote(unseen.args[0])}, which fit did not see; "
            f"it saw {listing(levels)}. Merge it with one of those, or fit on rows that have it."
        ) from None
    return (codes[:, None] == np.arange(1, len(levels))).astype(float)


def independent_columns(matrix: Array) -> Array:
    """Return the positions of the columns not collinear with a constant and earlier columns."""
    centred, basis, kept = matrix - matrix.mean(axis=0), np.empty((len(matrix), 0)), []
    for position, column in enumerate(centred.T):
        rest = column - basis @ (column @ basis)
        if np.linalg.norm(rest) > 1e-9 * np.linalg.norm(matrix[:, position]):
            basis = np.column_stack([basis, rest / np.linalg.norm(rest)])
            kept.append(position)
    return np.array(kept, dtype=int)


def terms_of(X: Any, levels: Levels) -> tuple[list[str], dict[str, list[int]]]:
    """Return the names of the design's columns, and their positions by the column of X."""
    features: list[str] = []
    terms: dict[str, list[int]] = {}
    for position, name in enumerate(containers.feature_names(X)):
        own = [f"{name}_{v}" for v in levels[position][1:]] if position in levels else [name]
        terms.setdefault(name, []).extend(range(len(features), len(features) + len(own)))
        features += own
    return features, terms


def chosen_columns(chosen: Any, features: list[str], terms: dict[str, list[int]]) -> Array:
    """Return a mask of the design's columns that `time_varying` selects, by name or position."""
    if chosen is None or isinstance(chosen, bool | np.bool_):
        return np.full(len(features), bool(chosen))
    marked, by_position = np.zeros(len(features), dtype=bool), list(terms.values())
    entries: Any = chosen if np.ndim(chosen) else [chosen]
    for entry in entries:
        is_position = isinstance(entry, Integral) and not isinstance(entry, bool)
        if is_position and -len(terms) <= entry < len(terms):
            marked[by_position[entry]] = True
        elif isinstance(entry, str) and (entry in terms or entry in features):
            marked[terms.get(entry) or features.index(entry)] = True
        else:
            raise ValueError(
                f"time_varying has {quote(entry)}, which is not a column of X. Give True, or "
                f"some of {listing(terms)}."
            )
    return marked
