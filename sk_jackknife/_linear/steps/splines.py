"""SplineTransformer. Uniform knots depend on each column's extremes alone, and follow its units."""

from typing import Any

import numpy as np

from ..._base.errors import Declined
from .columns import Columns, Context
from .ranks import ranks_of
from .rowwise import cell_by_cell, follow_fills


def splines(step: Any, given: Columns, output: Columns, context: Context) -> None:
    if not isinstance(step.knots, str):
        return cell_by_cell(step, given, output, context)
    if step.knots != "uniform" or context.weights_of(step) is not None:
        raise Declined("SplineTransformer's knots are quantiles or depend on weights")
    context.refit_losses(given)
    if step.degree == 0:  # a value on a knot falls to either side, as its units round
        context.refit_moves(step, [move for move in given.moves.values() if not move.keeps_units])
    fills = {}
    for position, column in enumerate(given.table[:, : context.n_base]):
        ranks, move = ranks_of(step, given, position, context)
        context.refit(ranks.quantile(0) != np.nanmin(column))
        context.refit(ranks.quantile(1) != np.nanmax(column))
        if move.terms:
            fills[position] = move
    follow_fills(step, given, output, fills, context)
