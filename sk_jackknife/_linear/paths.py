"""The way from a solver's tables to the parameters."""

from dataclasses import replace

import numpy as np

from .._base.errors import Declined
from .._base.numerics import Array, blocks
from .._base.replicates import Replicates
from .._models.anatomy import unwrap
from .._models.model import BoundModel
from .._solvers.entries import fast_entry, solve
from .._solvers.problem import Solution
from ..schemes._deletions import Deletions
from .posing import Posed, pose
from .predictions import prediction_shifts


def solved(
    bound: BoundModel, deletions: Deletions, chosen: Array | None = None, for_new_rows: bool = False
) -> tuple[Posed, Solution]:
    """The shifts in the full sample's units; NaN for the deletions that need a refit."""
    posed = pose(bound, deletions, chosen, for_new_rows)
    solution = solve(posed.problem)
    solution.shifts[posed.problem.skipped] = np.nan
    for j in posed.problem.skipped:
        solution.failures.pop(j, None)
    if posed.steps:
        names = dict.fromkeys(type(step).__name__ for step in posed.steps)
        solution.reason += f", behind a refitted {' and '.join(names)}"
    return posed, solution


def model_shifts(bound: BoundModel, deletions: Deletions) -> Replicates:
    fast_entry(unwrap(bound.model)[1])
    if bound.predictions is not None:
        posed, solution = solved(bound, deletions, for_new_rows=True)
        if solution.centres_intercepts:
            own = _in_own_units(
                replace(solution, shifts=solution.shifts.copy()),
                np.arange(len(bound.features) + 1),
                posed,
            )
            solution.shifts[..., 0] -= own[..., 0].mean(axis=1, keepdims=True)
            solution.optimum[:, 0] -= solution.optimum[:, 0].mean()
        return prediction_shifts(bound, bound.predictions, posed, solution)
    if (positions := bound.parameters.linear_positions()) is None:
        raise Declined("parameters= asks for more than coef_ and intercept_")
    outputs, columns = np.divmod(positions, len(bound.features) + 1)
    posed, solution = solved(bound, deletions, bound.chosen)
    present = np.arange(len(bound.features) + 1) if solution.columns is None else solution.columns
    shifts = _in_own_units(solution, present, posed)
    distance = posed.problem.fitted[:, present] - solution.optimum
    if solution.centres_intercepts:
        for tables in (shifts, distance):
            tables[..., 0] -= tables[..., 0].mean(axis=-1, keepdims=True)
    positions = outputs * len(present) + np.searchsorted(present, columns)
    shifts, distance = shifts.reshape(deletions.count, -1), distance.ravel()
    if not np.array_equal(positions, np.arange(len(distance))):
        shifts, distance = shifts[:, positions], distance[positions]
    return Replicates(
        bound.estimate,
        shifts,
        solution.reason,
        distance_to_optimum=distance,
        failures=solution.failures,
    )


def _in_own_units(solution: Solution, present: Array, posed: Posed) -> Array:
    """Shifts between each fit's own units. The solution's are overwritten."""
    shifts = solution.shifts
    moving = [(i, posed.moves[c - 1]) for i, c in enumerate(present) if c - 1 in posed.moves]
    for part in blocks(len(shifts), shifts[0].size) if moving else ():
        tables = shifts[part]
        for place, move in moving:
            slopes = tables[..., place] + solution.optimum[:, place]
            if posed.problem.has_free_intercept and np.ndim(move.origin):
                tables[..., 0] += slopes * move.origin[part, None]
            if np.ndim(move.stretch):
                tables[..., place] += slopes * move.stretch[part, None]
    for output, move in posed.target_moves.items():
        # Parameters that are linear in y follow it to (y − origin)/(1 + stretch).
        stretch, table = np.reshape(move.stretch, (-1, 1)), shifts[:, output]
        if present[0] == 0:
            table[:, 0] -= move.origin
        table -= stretch * solution.optimum[output]
        table /= 1 + stretch
    return shifts
