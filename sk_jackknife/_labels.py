"""Group and stratum labels of any type, as integer codes."""

from typing import Any

import numpy as np

from . import _containers as containers
from ._errors import quote
from ._numerics import Array


def encode(labels: Any, n_rows: int, name: str = "groups") -> tuple[Array, Array]:
    """The sorted distinct labels, and each row's position among them."""
    if isinstance(labels, list | tuple) and any(isinstance(label, str) for label in labels):
        labels = np.array(labels, dtype=object)  # or NumPy would turn NaN into the text "nan"
    labels = containers.standardise(labels, name)
    if labels.shape[0] != n_rows:
        raise ValueError(
            f"{name} must hold one label for each of the {n_rows} rows; "
            f"its length is {labels.shape[0]}."
        )
    if containers.column_count(labels) != 1:
        raise ValueError(
            f"{name} must hold one label for each row; got shape {labels.shape}. Combine the "
            "columns into one, such as with groupby(...).ngroup()."
        )
    values = containers.columns(labels)[0]
    missing = np.flatnonzero(containers.missing_mask(values))
    if len(missing):
        index = containers.row_labels(labels)
        raise ValueError(
            f"{name} has a missing label at row "
            f"{quote(missing[0] if index is None else index[missing[0]])}. "
            "Give such rows a label or drop them."
        )
    if values.dtype.kind == "i" and int(values.max()) - int(values.min()) < n_rows:
        offsets = values - values.min()  # counting is several times faster than sorting
        present = np.bincount(offsets) > 0
        return np.flatnonzero(present) + values.min(), (np.cumsum(present) - 1)[offsets]
    try:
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
