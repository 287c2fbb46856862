"""PolynomialFeatures. A product of moving columns is multiplied out into a move of its own."""

from collections import defaultdict
from itertools import product
from typing import Any

import numpy as np

from ..._base.errors import Declined
from .columns import Basis, Columns, Context, Move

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
    """The move of a product of the columns `inputs`, which are those of step `number`."""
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
