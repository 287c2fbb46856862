"""Metrics that are functions of the mean of a loss for each row."""

import numpy as np

from .._base.errors import Declined
from .._base.numerics import Array, average, row_blocks
from .._data.dtypes import rounding_of
from ..schemes._deletions import Rows
from ._base import Weighing
from ._moments import central_moment_shifts
from ._scored import Scored


def _mean_loss(losses: Array, scored: Scored) -> tuple[Array, Array]:
    """Return the means, (outputs, 1), and shifts, (outputs, deletions); may overwrite `losses`."""
    weighing = Weighing(scored.deletions, scored.weights)
    means = average(losses, weighing.base)
    shape = len(losses), scored.deletions.count
    shifts = losses if isinstance(scored.deletions, Rows) else np.empty(shape)
    for part, rows, piece in weighing.pieces(losses):
        block = shifts[:, part] = piece.mean_shift(losses[:, rows], means)
        # Where one deletion takes nearly all the loss, too few digits of the rest are left.
        if np.any(block.min(axis=1) < (1e-4 - 1) * means[:, 0]):
            shifts[:, part][block < (1e-4 - 1) * means] = np.nan
    return means, shifts


def _errors(scored: Scored) -> Array:
    return scored.table(scored.truth) - scored.table(scored.predicted)


def _over_outputs(values: Array, shifts: Array, scored: Scored) -> tuple[Array, Array]:
    how = scored.options["multioutput"]
    if not (isinstance(how, str) and how in ("uniform_average", "raw_values")):
        raise Declined(f"multioutput={how!r} is set")
    if how == "raw_values" or len(values) == 1:
        return values[:, 0], shifts.T
    return values.mean(axis=0), shifts.mean(axis=0)[:, None]


def _mean_square(scored: Scored) -> tuple[Array, Array]:
    errors = _errors(scored)
    return _mean_loss(np.square(errors, out=errors), scored)


def squared_error(scored: Scored) -> tuple[Array, Array]:
    return _over_outputs(*_mean_square(scored), scored)


def root_squared_error(scored: Scored) -> tuple[Array, Array]:
    means, shifts = _mean_square(scored)
    roots = np.sqrt(means)
    for part in row_blocks(shifts):
        shifts[:, part] /= np.sqrt(means + shifts[:, part]) + np.where(roots > 0, roots, 1)
    return _over_outputs(roots, shifts, scored)


def absolute_error(scored: Scored) -> tuple[Array, Array]:
    errors = _errors(scored)
    return _over_outputs(*_mean_loss(np.abs(errors, out=errors), scored), scored)


def r_squared(scored: Scored) -> tuple[Array, Array]:
    means, shifts = _mean_square(scored)
    weighing = Weighing(scored.deletions, scored.weights)
    variances, changes = central_moment_shifts("var", scored.table(scored.truth), weighing)
    if not variances.all():
        raise Declined("the true values are constant")
    unexplained = means / variances[:, None]
    for part in row_blocks(shifts):
        change = changes[:, part]
        shifts[:, part] = (unexplained * change - shifts[:, part]) / (variances[:, None] + change)
    return _over_outputs(1 - unexplained, shifts, scored)


def _probability_loss(losses: Array, codes: Array, scored: Scored) -> tuple[Array, Array]:
    means, shifts = _mean_loss(losses[None], scored)
    shifts[0, scored.takes_a_class(codes)] = np.nan
    return means[0], shifts.T


def _columns_of_truth(scored: Scored) -> tuple[Array, Array]:
    """Return each row's class code, and that class's column among the probabilities."""
    (names, codes), labels = scored.classes(scored.truth), scored.options.get("labels")
    if labels is None:
        return codes, codes
    return codes, np.array([sorted(labels).index(name) for name in names])[codes]


def log_loss(scored: Scored) -> tuple[Array, Array]:
    (codes, columns), table = _columns_of_truth(scored), scored.table(scored.predicted)
    if len(table) == 1:
        given = np.abs(1 - columns - table[0])
    else:
        given = np.take_along_axis(table, columns[None], axis=0)[0]
    eps = rounding_of(scored.predicted)
    return _probability_loss(-np.log(np.clip(given, eps, 1 - eps, out=given)), codes, scored)


def brier_score(scored: Scored) -> tuple[Array, Array]:
    table, halve = scored.table(scored.predicted), scored.options.get("scale_by_half", "auto")
    if len(table) == 1:
        (names, codes), positive = scored.classes(scored.truth), scored.options["pos_label"]
        if positive is None:
            positive = 1 if set(names) <= {-1, 0, 1} else names[-1]
        losses = 2 * (np.array([name == positive for name in names])[codes] - table[0]) ** 2
    else:
        codes, columns = _columns_of_truth(scored)
        losses = ((table - (np.arange(len(table))[:, None] == columns)) ** 2).sum(axis=0)
    losses /= 2 if (len(table) <= 2 if halve == "auto" else halve) else 1
    return _probability_loss(losses, codes, scored)
