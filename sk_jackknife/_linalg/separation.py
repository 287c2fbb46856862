"""Separation: columns that fit some rows perfectly, so that no finite optimum exists."""

from contextlib import suppress
from typing import Any

import numpy as np

from .._base.errors import listing
from .._base.numerics import Array, weighted
from .design import Spectrum, column_means, with_intercept
from .families import Response
from .objective import NoOptimum, Objective, Separation

ADVICE = "Add a penalty, or drop or merge the columns that separate"


def story(slopes: Array, rows: Array, X: Array, features: list[str], row_labels: Any) -> str:
    """In the user's terms: moving the coefficients along `slopes` fits `rows` ever better."""
    effect = np.abs(slopes).max(axis=0) * X.std(axis=0)
    columns = [name for name, size in zip(features, effect, strict=True) if size > 1e-3]
    labels = rows if row_labels is None else row_labels[rows]
    return (
        f"there is separation: {listing(columns) or 'the intercept'} can fit row(s) "
        f"{listing(labels, 5)} perfectly, so the coefficients have no finite estimate. {ADVICE}"
    )


def search(
    response: Response, X: Array, weights: Array | None, table: Array, has_intercept: bool
) -> tuple[Array, Array] | None:
    """The slopes and rows of a separation, if an unpenalised fit with this table has one."""
    centre = column_means(X, weights) if has_intercept else None
    # Orthogonal columns, so that collinear ones cannot stop Newton's method.
    basis = Spectrum.of_design(X, weights, centre).whitener
    design = with_intercept(X @ basis, None if centre is None else centre @ basis)
    if not design.size:
        return None
    weights = weighted(np.ones(len(X)), weights)
    eta = response.contrasts.T @ (table[:, :1] + table[:, 1:] @ X.T)
    start = (eta * weights) @ design / (weights @ design**2)
    objective = Objective(response.family, design, response.y, weights, np.zeros(design.shape[1]))
    with suppress(NoOptimum), np.errstate(all="ignore"):
        try:
            objective.minimise(start)
        except Separation as found:
            return found.direction[:, has_intercept:] @ basis.T, found.rows
    return None
