"""The warning about coefficients that the data does not determine."""

from collections.abc import Iterable
from typing import Any

from scipy import sparse

from .._base.errors import listing, warn

# A sparse design is examined through its dense Gram matrix.
_MAX_SPARSE_COLUMNS = 2000


def is_too_wide(design: Any) -> bool:
    return sparse.issparse(design) and design.shape[1] > _MAX_SPARSE_COLUMNS


def warn_of_unidentified(names: Iterable[str]) -> None:
    warn(
        "The design is rank-deficient, so these coefficients are not identified: "
        f"{listing(names, 20)}. Their values and standard errors describe the solver's choice "
        "among equally good fits. Drop the constant or redundant columns (drop='first' in a "
        "one-hot encoding), name the parameters that you need, or add a penalty."
    )


def warn_if_unexamined(design: Any, names: list[str]) -> None:
    """For a fast path that finds unidentified coefficients where `is_too_wide` holds."""
    if is_too_wide(design):
        warn_of_unidentified(names)
