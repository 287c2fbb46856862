"""A `Problem` as a penalised likelihood, and its replicates by `Refinement`.

Replicate j minimises Σ wᵢ·loss(xᵢβ, yᵢ) + ½ Σ l2·s²β² + Σ l1·s|β| over its own rows, where s is a
column's unit in that replicate as a multiple of the full sample's.
"""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy import linalg

from ..._base.errors import Declined
from ..._base.linalg import times, with_intercept
from ..._base.numerics import Array, blocks, weighted
from ..glm.newton import Changes
from ..glm.objective import NoOptimum, Objective, Separation, story
from ..glm.optimum import Optimum
from ..glm.refinement import Refinement
from .problem import Problem, diagnostics

# The Hessian is held and factorised whole.
_MAX_PARAMETERS = 4000
_MAX_MOVING_WIDE = 300
# Beyond this, rounding in the Hessian could break the promised accuracy.
MAX_CONDITION = 1e9


class Likelihood:
    """The objective of a problem with one L2 penalty for all its outputs."""

    def __init__(self, problem: Problem) -> None:
        response, (n, p) = problem.response, problem.matrix.shape
        l2, shrinks = np.max(problem.penalty.l2) * problem.penalty_scale, problem.penalty.per_weight
        moves = problem.stretches is not None or problem.drift is not None
        if len(response.y) * (min(n, p) + 1) > _MAX_PARAMETERS:
            raise Declined(f"the model has more than {_MAX_PARAMETERS:,} parameters")
        if moves and p > max(n, _MAX_MOVING_WIDE):
            raise Declined("behind a scaler, a design this much wider than long refits as fast")
        self.problem, self.contrasts = problem, response.contrasts
        design = with_intercept(problem.X, problem.centre)
        # Under an even penalty every optimum lies in the span of the rows, which may be smaller.
        self._span = None
        if p > n and l2 and not moves and not response.family.is_quadratic and not response.sparse:
            span = np.linalg.qr(design[:, -p:].T)[0]
            self._span = span if problem.centre is None else linalg.block_diag(1, span)
            design = design @ self._span
        self.penalised = np.arange(design.shape[1]) >= problem.has_intercept
        self.row_weights = weighted(np.ones(n), problem.weights)
        base_weights = weighted(np.ones(n), problem.base_weights)
        penalties = float(l2) * np.where(self.penalised, 1, problem.penalty.intercept_share)
        self.objective = Objective(response.family, design, response.y, base_weights, penalties)
        weight_changes = None
        if shrinks:
            gone = problem.deletions.removed(self.row_weights)
            if (sets := problem.reweighting) is not None:  # of the deleted rows' own stratum
                rest = np.bincount(sets.codes, self.row_weights)[sets.sets[:, 0]] - gone
                gone = gone - sets.amounts[:, 0] * rest
            weight_changes = -gone / self.objective.weights.sum()
        varies = l2 and (shrinks or problem.stretches is not None)
        # A bound method here would make a cycle, which holds the design past the fit.
        of_l2 = partial(_l2_changes, problem, design.shape[1], weight_changes) if varies else None
        self.changes = Changes(of_l2, None, problem.drift, problem.reweighting)
        # `shifts` fills these in.
        self.failures: dict[int, BaseException] = {}
        self.diagnostics: dict[str, Array] | None = None

    def table(self, parameters: Array) -> Array:
        """Convert parameters of shape (..., dimensions, columns) to the model's own table."""
        if self._span is not None:
            parameters = times(parameters, self._span.T)
        table = self.problem.uncentred(parameters)
        return table if len(self.contrasts) == 1 else self.contrasts @ table

    def parameters(self, table: Array) -> Array:
        """Convert the model's table to the objective's parameters; the inverse of `table`."""
        parameters = self.problem.centred(self.contrasts.T @ table)
        return parameters if self._span is None else parameters @ self._span

    def replicate(self, j: int) -> Objective:
        """Return the objective of replicate j, with its own weights, columns and penalty."""
        deletions, changes, full = self.problem.deletions, self.changes, self.objective
        weights, rows = full.weights.copy(), deletions.rows(j)
        weights[rows] -= deletions.share * self.row_weights[rows]
        if changes.reweighting is not None:
            weights *= changes.reweighting.factors(np.array([j]), np.arange(len(weights))[None])[0]
        X = full.X if changes.drift is None else changes.drift.applied(full.X, j)
        factors = 1 if changes.l2 is None else 1 + changes.l2(np.array([j]))[0]
        return replace(full, weights=weights, X=X, penalty=full.penalty * factors)

    def optimum_at(
        self, objective: Objective, parameters: Array, whiten: Array, inactive: Array | None = None
    ) -> Optimum:
        extra = None if self.changes.drift is None else self.changes.drift.vectors
        return Optimum(objective, parameters, whiten, self.row_weights, extra, inactive)

    def report(self, whiten: Array) -> Array:
        """Return the change in the model's table for a unit step in each whitened coordinate."""
        return self.table(whiten.T.reshape(whiten.shape[1], len(self.objective.y), -1))

    def watched(self, report: Array) -> Array:
        """Return `report` as a matrix, for just the parameters that are held to the tolerance."""
        problem = self.problem
        # A constant column's coefficient never moves, so it has no RMS shift to be held to.
        X, constant = problem.X, problem.X[0] * problem.has_free_intercept
        varies = (X[:100] != constant).any(axis=0)  # which settles most columns
        varies[~varies] = (X[:, ~varies] != constant[~varies]).any(axis=0)
        varies = np.append(problem.has_intercept, varies)
        varies = varies if problem.chosen is None else varies & problem.chosen
        return report[..., varies].reshape(len(report), -1)

    def separation_story(self, found: Separation) -> str:
        problem, slopes = self.problem, self.table(found.direction)[:, 1:]
        return story(slopes, found.rows, problem.X, problem.features, problem.row_labels)

    def shifts(self, parameters: Array, whiten: Array) -> Array:
        """Return each deletion's table of shifts from the optimum `parameters`; NaN if unsolved."""
        problem, report = self.problem, self.report(whiten)
        optimum, which = self.optimum_at(self.objective, parameters, whiten), problem.wanted
        refinement = Refinement(optimum, problem.deletions, self.changes, which)
        refinement.run(self.watched(report), partial(self._solve_directly, optimum, report))
        whitened, matrix = refinement.shifts, report.reshape(len(report), -1)
        self.diagnostics = self._diagnostics(optimum, whitened)
        # In place where the sizes agree, since this is the largest array.
        found = whitened if len(matrix) == len(matrix.T) else np.empty((len(which), len(matrix.T)))
        for part in blocks(len(which), len(matrix)):
            found[part] = whitened[part] @ matrix
        found = found.reshape(-1, *report.shape[1:])
        if len(which) == problem.deletions.count:
            return found
        shifts = np.full((problem.deletions.count, *report.shape[1:]), np.nan)
        shifts[which] = found
        return shifts

    def _diagnostics(self, optimum: Optimum, whitened: Array) -> dict[str, Array] | None:
        problem, family = self.problem, optimum.family
        if not problem.deletions.is_partition:
            return None
        squares = np.full((problem.deletions.count, 1), np.nan)
        squares[problem.wanted, 0] = np.einsum("bp,bp->b", whitened, whitened)
        pearson = None
        if family.has_dispersion:
            information = family.information(optimum.eta, self.objective.y)
            pearson = self.row_weights @ (optimum.scores.T**2 / information)
        return diagnostics(problem, problem.deletions.sums(optimum.leverages()), squares, pearson)

    def _solve_directly(self, optimum: Optimum, report: Array, j: int) -> Array:
        """Return replicate j's whitened shift by Newton's method; NaN leaves it to refitting."""
        replicate, chosen = self.replicate(j), self.problem.chosen
        start, whiten = optimum.own_parameters, optimum.own_whiten
        unsolved = np.full(len(report), np.nan)
        if self.problem.deletions.is_infinitesimal:
            return unsolved
        if chosen is not None or replicate.family.is_quadratic:
            hessian = whiten.T @ replicate.hessian(replicate.predictor(start)) @ whiten
            values, vectors = np.linalg.eigh(hessian)
            is_lost = values < 1e-10
            if np.any(values[~is_lost] < 1e-6) or moves_chosen(vectors.T[is_lost], report, chosen):
                return unsolved
            replicate.basis = whiten @ vectors[:, ~is_lost]
        try:
            shift = replicate.minimise(start) - start
        except Separation as found:
            self.failures[j] = ValueError(f"without it {self.separation_story(found)}")
        except NoOptimum:
            pass  # refitting says what is not identified
        else:
            scale = np.linalg.norm(whiten, axis=1)
            scale[scale == 0] = 1
            return np.linalg.lstsq(whiten / scale[:, None], shift.ravel() / scale, rcond=None)[0]
        return unsolved


def _l2_changes(problem: Problem, width: int, weight_changes: Array | None, which: Array) -> Array:
    """Return the relative change in each column's L2 penalty, in the replicates `which`."""
    relative = np.zeros((len(which), width))
    if problem.stretches is not None:
        relative[:, problem.has_intercept :] = problem.variance_changes(which)
    if weight_changes is not None:
        relative += (1 + relative) * weight_changes[which, None]
    return relative


def moves_chosen(directions: Array, report: Array, chosen: Array | None) -> Any:
    """Return whether a wanted parameter varies along any of these whitened unit directions.

    `directions` has shape (..., count, size), and `report` (size, ..., columns of a table).
    """
    wanted = (report if chosen is None else report[..., chosen]).reshape(len(report), -1)
    return (np.abs(directions @ wanted) > 1e-7 * np.linalg.norm(wanted, axis=0)).any(axis=(-2, -1))
