"""Careful floating-point building blocks. Rows run along the last axis."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.utils import check_random_state

Array = NDArray[Any]

EPS = float(np.finfo(np.float64).eps)

# A change that is smaller than this share of an estimate is taken for rounding error.
NEGLIGIBLE = 1e-9


# Cells in one working block: small enough to stay in cache, large enough to hide Python.
BLOCK_CELLS = 2**16


def blocks(count: int, width: int, cells: int | None = None) -> Iterator[slice]:
    """Split `count` items of `width` cells each into slices of about `cells` cells."""
    step = max(1, (cells or BLOCK_CELLS) // max(1, width))
    return (slice(start, min(start + step, count)) for start in range(0, count, step))


def row_blocks(table: Array) -> Iterator[slice]:
    """Split a table's last axis into slices short enough that several temporaries fit in cache."""
    return blocks(table.shape[-1], min(4 * table[..., 0].size, 64))


def all_finite(values: Array) -> bool:
    """Return whether every value is finite, usually in one pass and with no temporary array."""
    with np.errstate(all="ignore"):
        return bool(np.isfinite(values.sum()) or np.isfinite(values).all())


def weighted(values: Array, weights: Array | None) -> Array:
    return values if weights is None else values * weights


def total_weight(weights: Array | None, n_rows: int) -> float:
    return float(n_rows if weights is None else weights.sum())


def lengths_of(vectors: Array) -> Array:
    return np.sqrt(np.einsum("bp,bp->b", vectors, vectors))


def row_total(values: Array) -> Array:
    return values.sum(axis=-1, keepdims=True)


def average(values: Array, weights: Array | None) -> Array:
    return row_total(weighted(values, weights)) / total_weight(weights, values.shape[-1])


def blocked_average(terms: Callable[[Array], Array], table: Array, weights: Array | None) -> Array:
    """Return the weighted mean of `terms(table)`, computed a block of rows at a time."""
    sums = [
        row_total(weighted(terms(table[..., rows]), None if weights is None else weights[rows]))
        for rows in row_blocks(table)
    ]
    return np.sum(sums, axis=0) / total_weight(weights, table.shape[-1])


def exact_sums(values: Array, add: Callable[[Array], Array] = row_total) -> Array:
    """Return sums that are accurate despite cancellation. `add` says which entries are summed.

    Each round splits off the leading bits on a grid so coarse that they add without
    rounding (Rump, Ogita and Oishi, 2008), until what is left cannot matter.
    """
    n = values.shape[-1]
    total: Any = 0.0
    rest = values
    while True:
        top = np.maximum(rest.max(axis=-1, keepdims=True), -rest.min(axis=-1, keepdims=True))
        if np.all(top * n <= np.abs(total)) or not np.all(top < 1e290):
            return total + add(rest)
        grid = np.ldexp(1.0, np.frexp(top)[1] + (n + 2).bit_length())
        leading = rest + grid
        leading -= grid
        total = total + add(leading)
        rest = rest - leading


def deviations(values: Array, weights: Array | None) -> tuple[Array, Array]:
    """Return (values − mean)/unit and the unit, which keeps fourth powers within range."""
    counted = values if weights is None or weights.all() else values[..., weights > 0]
    low, high = counted.min(axis=-1, keepdims=True), counted.max(axis=-1, keepdims=True)
    # Clipping makes the deviations of a constant exactly zero.
    centred = values - np.clip(average(values, weights), low, high)
    exponent = np.frexp(high - low)[1]
    unit = np.ldexp(1.0, np.where(np.abs(exponent) > 100, exponent, 0))
    if np.any(unit != 1):
        centred /= unit
    # The mean was rounded, which shows when it is large beside the spread.
    centred -= average(centred, weights)
    return centred, unit


def positions_by_code(codes: Array) -> list[Array]:
    """Return, for each code from 0 to the largest, the sorted positions that have it."""
    return np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])


def drawn_seed(random_state: Any, fallback: Any = None) -> int:
    """Return a seed drawn from `random_state`, or from `fallback` if that is None."""
    source = check_random_state(fallback if random_state is None else random_state)
    return int(source.randint(2**31 - 1))
