"""The vectors along which columns move, for any rows."""

from functools import cache
from typing import Any

import numpy as np
from sklearn.impute import MissingIndicator, SimpleImputer

from ..._base.numerics import Array
from ..._data import containers
from .columns import Basis, Columns


def vectors(bases: list[Basis], visited: list[tuple[Any, Columns]], n_rows: int) -> Array:
    """Shape (bases, rows). `visited` has each step with its input."""

    @cache
    def factors(number: int) -> Array:
        step, given = visited[number]
        return missing_cells(step, given) if type(step) is SimpleImputer else given.table

    found = np.ones((len(bases), n_rows))
    for vector, basis in zip(found, bases, strict=True):
        for number, column in basis:
            vector *= factors(number)[column]
    return found


def marks_nan(step: Any) -> bool:
    marker = step.missing_values
    return marker is not None and bool(containers.missing_mask(np.array([marker], dtype=object))[0])


def missing_cells(step: Any, given: Columns) -> Array:
    """Shape (columns, rows)."""
    if marks_nan(step) and step.strategy in ("mean", "median"):
        return np.isnan(given.table)
    if marks_nan(step) and not isinstance(step.missing_values, float):  # pandas' NA
        return np.array([containers.missing_mask(c) for c in containers.columns(given.data)])
    finder = MissingIndicator(missing_values=step.missing_values, features="all", sparse=False)
    cells = finder.set_output(transform="default").fit_transform(given.data)
    return np.ascontiguousarray(cells.T)
