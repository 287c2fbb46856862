"""SimpleImputer. If the fill moves by Δ, a column x with missing indicator m becomes x + Δ·m."""

from typing import Any

import numpy as np

from ..._base.errors import Declined
from ..._base.numerics import Array
from ..._data import containers
from ..._data.labels import encode
from ...statistics._base import Weighing
from ...statistics._quantiles import Ranks
from .columns import Asked, Basis, Columns, Context, Move, marks_nan, missing_cells


def simple(step: Any, given: Columns, output: Columns, context: Context) -> None:
    deletions, n_base, missing = context.deletions, context.n_base, missing_cells(step, given)
    if callable(step.strategy) or missing[:, :n_base].all(axis=1).any():
        raise Declined("SimpleImputer has a strategy of your own, or a column with no values")
    context.refit_losses(given)
    for position, gaps in enumerate(missing):
        move = given.moves.get(position, Move())
        if not marks_nan(step) or (move.terms and gaps.any()):
            context.refit_moves(step, [move])
            move = Move()
        if gaps.any() or (context.asked is Asked.NEW_ROWS and not move.terms):
            context.refit(deletions.removed(~gaps * 1.0) == np.sum(~gaps[:n_base]))
            move = _filled(step, given, position, gaps, move, context)
        if np.any(move.affects()):
            output.moves[position] = move
    if step.add_indicator:
        marked = step.indicator_.features_
        taken = deletions.removed(missing * 1.0)
        context.refit(np.delete(taken, marked, axis=0).any(axis=0))  # a new row's new gap
        columns, which = np.nonzero(taken[marked] == missing[marked, :n_base].sum(axis=1)[:, None])
        output.losses = np.array([which, len(missing) + columns])


def _filled(
    step: Any, given: Columns, position: int, gaps: Array, move: Move, context: Context
) -> Move:
    """Return a column's move after its `gaps` are imputed, given its `move` before the imputer."""
    fill = step.statistics_[position]
    if step.strategy == "constant":
        if move.keeps_units:
            return move
        shifts = move.origin + move.stretch * fill  # it is in the replicate's own units
    elif step.strategy == "most_frequent":
        column = containers.columns(containers.standardise(given.data))[position]
        levels, modes = _modes(column, gaps, context)
        if levels.dtype.kind not in "fiu":
            context.refit(levels[modes] != fill)
            return move
        shifts = levels[modes] - float(fill)
    else:
        column, deletions = np.where(gaps, np.nan, given.table[position]), context.deletions
        if step.strategy == "median":
            shifts = Ranks(column, deletions).quantile(0.5) - np.nanmedian(column[: context.n_base])
        else:
            centred = np.nan_to_num(column - np.nanmean(column[: context.n_base]))
            shifts = Weighing(deletions, ~gaps * 1.0).mean_shift(centred, 0)
    context.refit(~np.isfinite(shifts))
    basis: Basis = ((context.step_number, position),)
    terms = {basis: np.where(np.isfinite(shifts), shifts, 0)}
    return Move(move.stretch, move.origin, terms, float(fill))


def _modes(column: Array, gaps: Array, context: Context) -> tuple[Array, Array]:
    """Return the candidate modes, and the index of each replicate's; a tie goes to the smallest."""
    deletions = context.deletions
    try:
        levels, observed = encode(column[~gaps], np.sum(~gaps))
    except ValueError as error:
        raise Declined("SimpleImputer counts values that cannot be sorted, such as None") from error
    codes = np.full(len(column), -1)
    codes[~gaps] = observed
    counts = np.bincount(codes[: context.n_base] + 1, minlength=len(levels) + 1)[1:]
    size = int(np.max(deletions.sizes))
    # A deletion touches at most `size` levels, so one of the first size + 1 keeps its count.
    ranking = np.argsort(-counts, kind="stable")[: None if deletions.adds_rows else size + 1]
    rivals = np.sort(ranking[counts[ranking] >= counts.max() - size])
    if len(rivals) * max(len(column), deletions.count) > 5 * 10**7:
        raise Declined("SimpleImputer has many values that are about as frequent as its mode")
    left = counts[rivals, None] - deletions.removed((codes == rivals[:, None]) * 1.0)
    return levels[rivals], left.argmax(axis=0)
