"""Telling which rows are equal."""

import pickle
from collections.abc import Hashable
from typing import Any

import numpy as np
from scipy import sparse

from .._base.numerics import Array
from . import containers


def row_codes(arrays: tuple[Any, ...]) -> Array:
    """A number for each row, shared by just the rows that are equal in all the arrays."""
    keys = [key for array in arrays for key in _column_keys(array)]
    mixed = np.zeros(len(keys[0]), dtype=np.uint64)
    for key in keys:
        mixed ^= key
        mixed ^= mixed >> np.uint64(32)
        mixed *= np.uint64(0x9E3779B97F4A7C15)
        mixed ^= mixed >> np.uint64(29)
    _, first, codes = np.unique(mixed, return_index=True, return_inverse=True)
    if all(np.array_equal(key[first[codes]], key) for key in keys):
        return codes
    # Two different rows hashed alike, so compare whole rows after all.
    return np.unique(np.column_stack(keys), axis=0, return_inverse=True)[1].ravel()


def _column_keys(array: Any) -> list[Array]:
    if sparse.issparse(array):
        rows = sparse.csr_matrix(array, dtype=float, copy=True)
        rows.sum_duplicates()
        rows.eliminate_zeros()
        spans = map(slice, rows.indptr[:-1], rows.indptr[1:])
        return [_numbered((rows.indices[s].tobytes(), rows.data[s].tobytes()) for s in spans)]
    return [_key(column) for column in containers.columns(array)]


def _key(column: Array) -> Array:
    if column.dtype.kind in "iubmM":
        return column.astype(np.int64).view(np.uint64)
    missing = containers.missing_mask(column)
    if column.dtype.kind == "f":
        # Adding zero turns −0.0 into 0.0.
        return np.where(missing, np.nan, column.astype(float) + 0.0).view(np.uint64)
    return _numbered(None if gap else value for value, gap in zip(column, missing, strict=True))


def _numbered(values: Any) -> Array:
    seen: dict[Any, int] = {}
    keys = (v if isinstance(v, Hashable) else pickle.dumps(v) for v in values)
    return np.array([seen.setdefault(key, len(seen)) for key in keys], dtype=np.uint64)
