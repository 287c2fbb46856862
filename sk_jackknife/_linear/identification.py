"""Whether the data determines the coefficients of an unpenalised linear model."""

import warnings
from contextlib import suppress
from typing import Any

import numpy as np
from sklearn.compose import TransformedTargetRegressor

from .._base.errors import Declined, LostRankWarning, warn
from .._base.linalg import Spectrum, column_means, unidentified
from .._base.numerics import EPS, Array, lengths_of, total_weight
from .._data import containers
from .._models.columns import Match, last_design
from .._models.composites import parts, unwrap
from .._models.parameters import linear_table
from .glm import objective
from .solvers.entries import entry_of
from .solvers.least_squares import is_too_wide, warn_of_unidentified

# Past this many parameters a Newton step costs far more than a refit.
_MAX_SEARCHED_PARAMETERS = 300


def _free(model: Any, X: Any, weights: Array | None) -> Array | None:
    """Mark the last step's parameters that the design leaves open; None if it is too wide."""
    final, design = unwrap(model)[1], last_design(model, X)
    if is_too_wide(design):
        return None
    return unidentified(design, weights, final.fit_intercept)


def _spans(model: Any, X: Any, new_rows: Any) -> bool:
    """Return whether all equally good fits predict the same at the new rows."""
    if new_rows is None:
        return False
    old, new = (containers.as_matrix(last_design(model, rows)) for rows in (X, new_rows))
    centre = column_means(old, None) if unwrap(model)[1].fit_intercept else None
    spectrum = Spectrum.of_design(old, None, centre)
    new = (new - (0 if centre is None else centre)) / spectrum.norms
    outside = new - new @ spectrum.right.T @ spectrum.right
    return bool(np.all(lengths_of(outside) <= 1e-7 * lengths_of(new)))


class Identification:
    """Warns of what the full sample leaves undetermined, and then of what a replicate adds."""

    # If there are any, only the predictions at these rows matter.
    new_rows: Any = None

    def __init__(
        self, model: Any, X: Any, weights: Array | None, features: list[str], chosen: Array | None
    ) -> None:
        """`chosen` marks the intercept and the coefficients that matter; None is all."""
        final = unwrap(model)[1]
        self._by_name = chosen is not None
        self._chosen = np.ones(len(features) + 1, dtype=bool) if chosen is None else chosen
        self._names = np.array(["intercept", *features], dtype=object)
        self._rank = getattr(final, "rank_", None)
        # What centring leaves of a constant column, which LinearRegression may take for data.
        some = containers.take(X, np.linspace(0, X.shape[0] - 1, 8).astype(int))
        some = last_design(model, some)
        size = abs(some).max() * np.sqrt(total_weight(weights, X.shape[0]))
        self._rounding = 1e3 * EPS * size
        self._free: Array | None = np.zeros(len(self._names), dtype=bool)
        if not self.has_full_rank(final):
            self._free = None if is_too_wide(some) else _free(model, X, weights)
        self._is_cut = self._rank is not None and self._rank < len(features)
        n_rows = X.shape[0] if weights is None else np.count_nonzero(weights)
        self._is_saturated = n_rows == len(features) + final.fit_intercept

    def has_full_rank(self, final: Any) -> bool:
        """Return whether the fit's own rank and singular values show that it is determined."""
        full = getattr(final, "rank_", None) == final.n_features_in_
        return full and bool(final.singular_[-1] > self._rounding)

    def warn_of_full_sample(self, model: Any, X: Any) -> None:
        if self._free is not None and self._free.any():
            if _spans(model, X, self.new_rows):
                return
            if (self._free & self._chosen).any():
                warn_of_unidentified(self._names[self._free & self._chosen])
        elif self._is_cut:
            warn(
                f"LinearRegression kept rank {self._rank} of {len(self._names) - 1}: it cut "
                "small singular values, so some coefficients are not identified by this fit. "
                "Rescale the columns (StandardScaler), or lower tol."
            )
        elif self._is_saturated:
            warn(
                "There are as many parameters as rows, so the coefficients are not identified in "
                "any replicate, and their bias and standard errors mean little. Use fewer "
                "columns, or add a penalty."
            )

    def check_replicate(
        self, model: Any, X: Any, weights: Array | None, match: Match | None
    ) -> None:
        rank = getattr(unwrap(model)[1], "rank_", None)
        # With no rows to spare every deletion loses rank, which the first warning covers.
        if self._free is None or self._free[1:].all() or self._is_saturated:
            return
        if rank is not None and rank == self._rank and self._is_cut:
            return
        free = _free(model, X, weights)
        if free is None or _spans(model, X, self.new_rows):
            return
        if match is not None:  # what that leaves undefined has its own warning
            rank = None
            free = np.append(free[0], np.nan_to_num(match.coefficients(free[1:]))).astype(bool)
        lost = free & ~self._free & self._chosen
        # One of a full set of dummies was never identified, but can still lose its last row.
        if lost.any() or (rank is not None and rank != self._rank and not self._by_name):
            names = self._names[1:][lost[1:]] if lost[1:].any() else self._names[free]
            warnings.warn(LostRankWarning(*names), stacklevel=1)


def check_complete_separation(model: Any, X: Any, y: Any) -> None:
    """Refuse an unpenalised logistic fit that gets every row right: it has no finite optimum."""
    final = unwrap(model)[1]
    is_logistic = (entry := entry_of(final)) is not None and entry.link(final) == "logit"
    if is_logistic and np.array_equal(model.predict(containers.duplicate(X)), np.ravel(y)):
        raise ValueError(
            "the classes are perfectly separated, so the coefficients have no finite estimate "
            f"(separation). {objective.ADVICE}"
        )


def check_separation(
    model: Any, X: Any, y: Any, weights: Array | None, features: list[str], row_labels: Any
) -> None:
    """Refuse any unpenalised GLM in which some columns fit all or some rows perfectly."""
    final = unwrap(model)[1]
    if (entry := entry_of(final)) is None or entry.link(final) == "identity":
        return
    check_complete_separation(model, X, y)
    table = linear_table(final)
    transforms_y = any(isinstance(part, TransformedTargetRegressor) for _, part in parts(model))
    if table.size > _MAX_SEARCHED_PARAMETERS or transforms_y:
        return
    design = containers.as_matrix(last_design(model, X))
    with suppress(Declined):
        response = entry.response(final, y)
        if found := objective.search(response, design, weights, table, final.fit_intercept):
            raise ValueError(objective.story(*found, design, features, row_labels))
