"""Basis expansions: PolynomialFeatures and SplineTransformer."""

from collections import defaultdict
from itertools import product
from typing import Any

import numpy as np

from ..._base.errors import Declined
from .columns import Basis, Columns, Context, Move, ranks_of
from .rowwise import cell_by_cell, follow_fills

# Past this many numbers in the terms' sizes, refitting needs far less memory.
_MAX_CELLS = 10**8


def products(step: Any, given: Columns, output: Columns, context: Context) -> None:
    context.refit_losses(given)
    if not given.moves:
        return
    cells = 0
    for made, powers in enumerate(step.powers_):
        inputs = np.repeat(np.arange(len(powers)), powers).tolist()
        if any(column in given.moves for column in inputs):
            move = output.moves[made] = _product(inputs, given.moves, context.step_number)
            cells += len(move.terms) * context.deletions.count
            if cells > _MAX_CELLS:
                raise Declined("PolynomialFeatures makes too many products of scaled columns")


def _product(inputs: list[int], moves: dict[int, Move], number: int) -> Move:
    """Return the move of a product of the columns `inputs` of the input to step `number`."""
    if len(inputs) == 1:
        return moves[inputs[0]]
    # The product so far is `plain`, that of the full sample's columns, plus `terms`.
    plain: Basis = ()
    terms: dict[Basis, Any] = {}
    stretch: Any = 0.0
    for column in inputs:
        move, own = moves.get(column, Move()), ((number, column),)
        added = move.terms | ({(): -move.origin} if np.any(move.origin) else {})
        pairs = [
            *product(terms.items(), [(own, 1.0), *added.items()]),
            *product([(plain, 1.0)], added.items()),
        ]
        terms = defaultdict(float)
        for (first, a), (second, b) in pairs:
            terms[tuple(sorted(first + second))] += a * b
        plain, stretch = plain + own, stretch + move.stretch + stretch * move.stretch
    return Move(stretch, -terms.pop((), 0.0), dict(terms))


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
