"""Logistic, Poisson, Gamma and Tweedie regression: the exact optimum, then each replicate's shift.

With no L1 penalty, `Likelihood` gives the shifts. With one, the objective is smooth once the signs
of the coefficients are fixed, so `Refinement` applies, and `lasso.search` finds each replicate's
signs. The replicates that it leaves are solved one by one.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy import linalg

from ..._base.errors import Declined
from ..._base.linalg import Spectrum, unidentified
from ..._base.numerics import Array
from ..glm.objective import NoOptimum, Objective, Separation, sparse_optimum
from ..glm.refinement import Refinement
from .lasso import NOT_UNIQUE, Trial, next_signs, search
from .likelihood import MAX_CONDITION, Likelihood
from .problem import Problem, Solution

_MAX_ROUNDS = 6
# Fewer replicates than this are quicker to solve one by one than to share an optimum.
_MIN_SHARING = 6
_SLACK = 1e-9
_NEAR_EDGE = 1e-5


def solve_glm(problem: Problem, name: str = "generalised linear model") -> Solution:
    likelihood = Likelihood(problem)
    if problem.penalty.l1:
        return _solve_with_l1(likelihood)
    objective, contrasts = likelihood.objective, likelihood.contrasts
    try:
        parameters = objective.minimise(likelihood.parameters(problem.fitted))
        whiten = objective.whitener(objective.predictor(parameters), MAX_CONDITION)
    except Separation as found:
        raise ValueError(f"In the full sample {likelihood.separation_story(found)}.") from None
    except NoOptimum:
        parameters, whiten = _optimum_of_collinear(likelihood)
    # Softmax is blind to a constant added to every class, so that is no distance.
    blind = problem.fitted - contrasts @ contrasts.T @ problem.fitted
    return Solution(
        likelihood.table(parameters) + blind,
        likelihood.shifts(parameters, whiten),
        f"{name}, by Newton steps refined to each replicate's optimum",
        likelihood.failures,
        diagnostics=likelihood.diagnostics,
    )


def _optimum_of_collinear(likelihood: Likelihood) -> tuple[Array, Array]:
    """Return one of many optima and its whitener; decline unless `chosen` is identified."""
    problem, objective = likelihood.problem, likelihood.objective
    free = unidentified(problem.X, problem.base_weights, problem.has_intercept)
    if not free.any():
        raise Declined("the objective has no well-conditioned optimum")
    is_identified = problem.chosen is not None and not (free & problem.chosen).any()
    if is_identified and not objective.penalty.any():
        basis = Spectrum.of_design(problem.X, problem.base_weights, problem.centre).whitener
        basis = linalg.block_diag(1, basis) if problem.has_intercept else basis
        reduced = replace(objective, basis=np.kron(np.eye(len(objective.y)), basis))
        with suppress(NoOptimum):
            parameters = reduced.minimise(likelihood.parameters(problem.fitted))
            return parameters, reduced.whitener(reduced.predictor(parameters), MAX_CONDITION)
    raise Declined("the columns are collinear and the penalty too weak to settle the coefficients")


def _solve_with_l1(likelihood: Likelihood) -> Solution:
    problem = likelihood.problem
    path = _SignedFits(likelihood, problem.penalty.l1 * problem.penalty_scale)
    optimum = likelihood.table(path.optimum)
    reason = "logistic regression, on supports that are verified to be optimal"
    # Adding one constant to every class's intercept changes nothing.
    several = len(optimum) > 1 and problem.has_intercept
    return Solution(optimum, likelihood.table(path.shifts()), reason, centres_intercepts=several)


class _SignedFits:
    """An L1-penalised GLM's optimum and replicates, each solved with its signs held fixed."""

    def __init__(self, likelihood: Likelihood, l1: float) -> None:
        self._likelihood, self._problem = likelihood, likelihood.problem
        self._l1 = l1 * likelihood.penalised
        # Set by the first round, which has all the replicates.
        self._tolerance = 0.0
        objective, start = likelihood.objective, likelihood.parameters(self._problem.fitted)
        if start.size > 1000:
            raise Declined("under an L1 penalty the path takes up to 1,000 parameters")
        try:
            self.optimum = self._unique_optimum(objective, start, self._l1)
        except NoOptimum:
            raise Declined(NOT_UNIQUE.format("L1 solution")) from None

    def _unique_optimum(self, objective: Objective, start: Array, l1: Array) -> Array:
        """Return the optimum under the penalty `l1`; raise NoOptimum unless it is unique."""
        optimum = sparse_optimum(objective, start, l1)
        eta = objective.predictor(optimum)
        edge = np.abs(objective.gradient(optimum, eta)) > l1 * (1 - 1e-7)
        self._with_signs(objective, (optimum != 0) | edge).whitener(eta, MAX_CONDITION)
        return optimum

    def _with_signs(self, objective: Objective, signs: Array) -> Objective:
        free = (signs != 0) | (self._l1 == 0)
        if len(free) > 1 and self._problem.has_intercept:
            free[-1, 0] = False
        return replace(objective, linear=self._l1 * signs, basis=np.eye(free.size)[:, free.ravel()])

    def shifts(self) -> Array:
        problem, shape = self._problem, self.optimum.shape
        signs = (np.sign(self.optimum) * (self._l1 > 0)).astype(np.int8).ravel()
        shifts = search(problem, signs, self._solve_with, _MAX_ROUNDS, _MIN_SHARING)
        if not problem.deletions.is_infinitesimal:
            for j in problem.wanted[np.isnan(shifts[problem.wanted, 0])]:
                replicate = self._likelihood.replicate(j)
                l1 = self._l1 * (1 + problem.stretches_of(np.array([j]))[0])
                with suppress(NoOptimum):
                    own = self._unique_optimum(replicate, self.optimum, l1)
                    shifts[j] = (own - self.optimum).ravel()
        return shifts.reshape(-1, *shape)

    def _solve_with(self, signs: Array, which: Array, count: int) -> Iterator[Trial]:
        table = signs.reshape(self.optimum.shape)
        inactive = (table == 0) & (self._l1 > 0)
        try:
            shifts, gradients = self._refined(table, inactive, which, is_first=not count)
        except NoOptimum:
            return
        limits = (self._l1 * (1 + self._problem.stretches_of(which)))[:, np.nonzero(inactive)[1]]
        excess = np.abs(gradients) / limits - 1
        scores, joins = np.zeros(shifts.shape), np.zeros(shifts.shape, dtype=bool)
        scores[:, inactive.ravel()], joins[:, inactive.ravel()] = -gradients, excess > _SLACK
        better = next_signs(signs, self.optimum.ravel() + shifts, scores, joins, count)
        yield Trial(which, shifts, better, (np.abs(excess) < _NEAR_EDGE).any(axis=1))

    def _refined(
        self, signs: Array, inactive: Array, which: Array, is_first: bool
    ) -> tuple[Array, Array]:
        """Return the flat shifts under fixed signs, and the gradients in inactive parameters."""
        likelihood, problem = self._likelihood, self._problem
        objective = self._with_signs(likelihood.objective, signs)
        centre = self.optimum if is_first else objective.minimise(self.optimum * ~inactive)
        whiten = objective.whitener(objective.predictor(centre), MAX_CONDITION)
        if not whiten.size or not (is_first or self._tolerance > 0):
            raise NoOptimum
        optimum = likelihood.optimum_at(objective, centre, whiten, inactive)
        changes = replace(likelihood.changes, l1=problem.stretches_of)
        refinement = Refinement(optimum, problem.deletions, changes, which)

        def unsolved(j: int) -> Array:
            return np.full(whiten.shape[1], np.nan)

        if is_first:
            watched = likelihood.watched(likelihood.report(whiten))
            self._tolerance = refinement.run(watched, unsolved)
        else:
            refinement.run_to(self._tolerance, unsolved)
        shifts = refinement.shifts @ whiten.T + (centre - self.optimum).ravel()
        return shifts, refinement.gradients
