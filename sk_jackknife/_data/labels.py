"""Encoding labels of any type, and whole rows, as integers that are equal for equal values."""

import pickle
from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
from scipy import sparse

from .._base.errors import listing, quote, row_name, warn
from .._base.numerics import Array
from . import containers
from .containers import refuse_column_name
from .dtypes import widened

_COMBINE = "Combine the columns into one, such as with groupby(...).ngroup()."


def encode(labels: Any, n_rows: int, name: str = "groups") -> tuple[Array, Array]:
    """Return the sorted distinct labels, and the position of each row's label among them.

    Every column of labels is read here. Those that look like slips of the pen are questioned.
    """
    names, codes = _encoded(labels, n_rows, name)
    if names.dtype.kind in "OUT":
        question_spelling(names.tolist(), name)
    return names, codes


def _plain(label: Any) -> Any:
    return label.strip().casefold() if isinstance(label, str) else label


def question_spelling(labels: list[Any], name: str) -> None:
    """Warn of distinct labels that differ only in case or spaces, or that look missing."""
    first: dict[Any, Any] = {}
    for label in labels:
        if (twin := first.setdefault(_plain(label), label)) is not label:
            return warn(
                f"In {name}, {quote(twin)} and {quote(label)} differ only in case or spaces, and "
                "are taken for different labels. If they are one, spell them alike."
            )
    if blank := [first[text] for text in ("", "nan", "<na>") if text in first]:
        warn(
            f"In {name}, {quote(blank[0])} looks like a missing value, and is taken for a label. "
            "Give such rows a real label."
        )


def refuse_near_miss(name: str, value: Any, labels: Iterable[Any]) -> None:
    """Refuse labels that differ only in case or spaces from a value that the user has named."""
    if near := [label for label in labels if label != value and _plain(label) == _plain(value)]:
        raise ValueError(
            f"The labels {listing(near)} differ from {name}{quote(value)} only in case or spaces, "
            "and would not match it. Spell them alike."
        )


def _encoded(labels: Any, n_rows: int, name: str) -> tuple[Array, Array]:
    refuse_column_name(labels, name, "a label")
    labels = containers.standardise(labels, name)
    if labels.shape[0] != n_rows:
        raise ValueError(
            f"{name} must hold one label for each of the {n_rows} rows; "
            f"its length is {labels.shape[0]}."
        )
    if containers.column_count(labels) != 1:
        raise ValueError(
            f"{name} must hold one label for each row; got shape {labels.shape}. "
            + (_advice_on_clusters(labels) if name == "groups" else _COMBINE)
        )
    if containers.is_pandas(labels) and labels.ndim == 1 and labels.dtype.kind == "O":
        codes, distinct = labels.factorize()  # far quicker than making an object of each row
        if codes.min() >= 0:
            names, places = _encoded(np.asarray(distinct), len(distinct), name)
            return names, places[codes]
    values = widened(containers.columns(labels)[0], "iu")
    if (missing := containers.missing_mask(values)).any():
        row = row_name(missing.argmax(), containers.row_labels(labels))
        raise ValueError(
            f"{name} has a missing label at row {row}. Give such rows a label or drop them."
        )
    if (counted := _by_counting(values)) is not None:
        return counted
    try:
        if values.dtype.kind == "U" and len(few := np.unique(values[:: 1 + n_rows // 5000])) < 500:
            codes = np.searchsorted(few, values).clip(max=len(few) - 1)
            if np.array_equal(few[codes], values):
                return few, codes
        if values.dtype != object:
            return np.unique(values, return_inverse=True)
        # Sorting a million Python objects is slow, so sort only the distinct ones.
        position = {label: i for i, label in enumerate(sorted(set(values)))}
        codes = np.fromiter(map(position.__getitem__, values), dtype=int, count=n_rows)
        return np.fromiter(position, dtype=object, count=len(position)), codes
    except TypeError as error:
        raise ValueError(
            f"{name} mixes labels of types that cannot be sorted, such as text and numbers. "
            "Convert them to one type."
        ) from error


def _by_counting(values: Array) -> tuple[Array, Array] | None:
    """Encode whole numbers in a short range by counting, which beats sorting; else return None."""
    if values.dtype.kind not in "bif":
        return None
    low, high = values.min().item(), values.max().item()
    if not (high - low < len(values) and abs(low) < 2**52):
        return None
    whole = values.astype(np.int64, copy=False)
    if values.dtype.kind == "f" and not np.array_equal(whole, values):
        return None
    offsets = whole - int(low) if low else whole
    present = np.bincount(offsets) > 0 if high - low > 1 else np.ones(int(high - low) + 1, bool)
    names = (np.flatnonzero(present) + int(low)).astype(values.dtype)
    return names, offsets if present.all() else (np.cumsum(present) - 1)[offsets]


def _advice_on_clusters(labels: Any) -> str:
    """Return advice for several columns of cluster labels, which are either nested or crossed."""
    codes = [encode(column, len(column))[1] for column in containers.columns(labels)]
    for name, outer in zip(containers.feature_names(labels), codes, strict=True):
        if all(is_nested(inner, outer) for inner in codes):
            return f"These clusters are nested, so pass the outermost, {quote(name)}, alone."
    return (
        "These clusters are crossed, and combining them into one label would understate the "
        "error. For two-way clusters pass cv=TwoWay(), from sk_jackknife.schemes. If the inner "
        "labels only restart within each outer cluster, pass the outer column alone."
    )


def is_nested(inner: Array, outer: Array) -> bool:
    """Whether rows that share an `inner` code always share an `outer` one."""
    home = np.zeros(int(inner.max()) + 1, dtype=outer.dtype)
    home[inner] = outer
    return bool(np.array_equal(home[inner], outer))


def row_codes(arrays: tuple[Any, ...]) -> Array:
    """Return a code for each row, shared only by rows that are equal in all the arrays."""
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


def places_among(wanted: Any, labels: Array) -> list[int]:
    """Return where the labels that a user has listed stand among those of the data."""
    listed = list(wanted) if np.iterable(wanted) and not isinstance(wanted, str) else [wanted]
    places = []
    for label in listed:
        refuse_near_miss("the label ", label, labels.tolist())
        if not len(found := [i for i, own in enumerate(labels) if own == label]):
            raise ValueError(
                f"No row with weight has the label {quote(label)}; there are {listing(labels)}."
            )
        places += found
    if not 0 < len(set(places)) == len(listed):
        raise ValueError("labels must list one or more subgroups, each of them once.")
    return places


def declared_order(labels: Array, column: Any) -> Array | None:
    """Return the order that a categorical column gives to some of its labels; None for another."""
    if (levels := containers.declared_levels(column)) is None:
        return None
    place = {level: i for i, level in enumerate(levels)}
    return np.argsort([place.get(label, 0) for label in labels], kind="stable")
