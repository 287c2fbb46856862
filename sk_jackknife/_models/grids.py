"""The values of a column at which a partial dependence curve is read."""

from numbers import Real
from typing import Any

import numpy as np
from scipy.stats.mstats import mquantiles

from .._base.errors import listing, quote, shown, warn
from .._base.numerics import Array
from .._data import containers
from .._data.labels import encode, refuse_near_miss

# These are scikit-learn's defaults.
_GRID_SIZE, _GRID_RANGE = 100, (0.05, 0.95)


def default_grid(column: Any, name: str) -> Array:
    """Return up to 100 values that can occur in a table of one column, in order."""
    values = containers.columns(column)[0]
    values = values[~containers.missing_mask(values)]
    if not len(values):
        raise ValueError(f"Column {quote(name)} has no values, so it needs a grid.")
    distinct = encode(values, len(values), f"column {quote(name)}")[0]
    is_label = containers.holds_text(distinct) or containers.declared_levels(column) is not None
    if len(distinct) < _GRID_SIZE or is_label:
        return distinct
    if distinct.dtype == object and isinstance(distinct[0], Real):
        values, distinct = values.astype(float), distinct.astype(float)
    if distinct.dtype.kind == "f" and np.any(distinct % 1):
        low, high = mquantiles(values.astype(float), _GRID_RANGE)
        if low < high:
            return np.linspace(low, high, _GRID_SIZE)
    # Whole numbers may be codes, and dates may be days, so only the column's own values will do.
    ends = np.sort(values)[(np.array(_GRID_RANGE) * len(values)).astype(int)]
    ranks = np.searchsorted(distinct, ends)
    first, last = ranks if ranks[0] < ranks[1] else (0, len(distinct) - 1)
    return distinct[np.unique(np.linspace(first, last, _GRID_SIZE).round().astype(int))]


def given_grid(grid: Any) -> Array:
    values = containers.columns(containers.standardise(grid, "grid"))[0]
    if np.ndim(grid) != 1 or not len(values) or containers.missing_mask(values).any():
        raise ValueError(f"grid must be a list of values, none missing; got {shown(grid)}.")
    return values


def check_grid(grid: Array, column: Any, name: str) -> None:
    """Refuse values that a column cannot hold, and question labels that it does not."""
    values, declared = containers.columns(column)[0], containers.declared_levels(column)
    if declared is None and not containers.holds_text(values):
        if values.dtype.kind in "fiub" and containers.holds_text(grid):
            raise ValueError(
                f"Column {quote(name)} holds numbers, and the grid text. Give numbers."
            )
        return
    levels = declared or sorted(set(values[~containers.missing_mask(values)].tolist()), key=str)
    if unknown := [value for value in grid.tolist() if value not in levels]:
        story = f"Column {quote(name)} never holds {listing(unknown)}; it has {listing(levels)}."
        for value in unknown:
            refuse_near_miss("the grid's ", value, levels)
        if declared is not None or not all(isinstance(value, str) for value in unknown):
            raise ValueError(f"{story} Choose the grid among those.")
        warn(f"{story} Unless the model was fitted on such rows, it takes them for unknown.")
