"""Logistic regression under an L1 or elastic-net penalty.

With the signs s of the coefficients fixed, the penalty l1·sᵀβ is smooth, and `Refinement` applies.
Its answer is the optimum if those signs hold, and the gradient along each zero coefficient is at
most l1 in size: the Karush–Kuhn–Tucker conditions (Park and Hastie, 2007). Replicates that break
them move to the signs that they point to, and those with the same signs are solved together again.
"""

from collections import defaultdict
from contextlib import suppress
from dataclasses import replace

import numpy as np

from .._base.errors import Declined
from .._base.numerics import Array
from .._linalg.objective import NoOptimum, Objective
from .._linalg.proximal import sparse_optimum
from .._linalg.refinement import Refinement
from .likelihood import MAX_CONDITION, Likelihood
from .problem import Solution

_MAX_ROUNDS = 6
# Fewer replicates than this are quicker to solve one by one than to share an optimum.
_MIN_SHARING = 6
_SLACK = 1e-9
_NEAR_EDGE = 1e-5


def solve_with_l1(likelihood: Likelihood) -> Solution:
    problem = likelihood.problem
    path = _SignedFits(likelihood, problem.penalty.l1 * problem.penalty_scale)
    optimum = likelihood.table(path.optimum)
    reason = "logistic regression, on supports that are verified to be optimal"
    # Adding one constant to every class's intercept changes nothing.
    several = len(optimum) > 1 and problem.has_intercept
    return Solution(optimum, likelihood.table(path.shifts()), reason, centres_intercepts=several)


class _SignedFits:
    def __init__(self, likelihood: Likelihood, l1: float) -> None:
        self._likelihood, self._problem = likelihood, likelihood.problem
        self._l1, self._tolerance = l1 * likelihood.penalised, np.nan
        objective, start = likelihood.objective, likelihood.parameters(self._problem.fitted)
        if start.size > 1000:
            raise Declined("under an L1 penalty the path takes up to 1,000 parameters")
        try:
            self.optimum = self._unique_optimum(objective, start, self._l1)
        except NoOptimum:
            raise Declined(
                "the L1 solution is not unique, or its columns nearly collinear"
            ) from None

    def _unique_optimum(self, objective: Objective, start: Array, l1: Array) -> Array:
        """Raises NoOptimum if a column on the edge of the support could stand in for others."""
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

    def _stretches(self, which: Array) -> Array:
        stretches = np.zeros((len(which), len(self._l1)))
        if self._problem.stretches is not None:
            stretches[:, self._problem.has_intercept :] = self._problem.stretches[which]
        return stretches

    def shifts(self) -> Array:
        shifts = np.full((self._problem.deletions.count, *self.optimum.shape), np.nan)
        wanted, signs = self._problem.wanted, np.sign(self.optimum) * (self._l1 > 0)
        pending = [(signs.astype(np.int8), wanted)]
        for count in range(_MAX_ROUNDS):
            moved = defaultdict(list)
            for signs, which in pending:
                with suppress(NoOptimum):
                    found, better = self._solve_with(signs, which, is_first=not count)
                    same = (better == signs).all(
                        axis=(1, 2)
                    ) | self._problem.deletions.is_infinitesimal
                    shifts[which[same]] = found[same]
                    for j, table in zip(which[~same], better[~same], strict=True):
                        moved[table.tobytes()].append(j)
            pending = [
                (np.frombuffer(key, np.int8).reshape(self.optimum.shape), np.sort(which))
                for key, which in moved.items()
                if len(which) >= _MIN_SHARING
            ]
        if not self._problem.deletions.is_infinitesimal:
            for j in wanted[np.isnan(shifts[wanted, 0, 0])]:
                l1 = self._l1 * (1 + self._stretches(np.array([j]))[0])
                with suppress(NoOptimum):
                    own = self._unique_optimum(self._likelihood.replicate(j), self.optimum, l1)
                    shifts[j] = own - self.optimum
        return shifts

    def _solve_with(self, signs: Array, which: Array, is_first: bool) -> tuple[Array, Array]:
        """These deletions' shifts under fixed signs, and the signs that they should try next."""
        likelihood, problem = self._likelihood, self._problem
        objective = self._with_signs(likelihood.objective, signs)
        inactive = (signs == 0) & (self._l1 > 0)
        centre = self.optimum if is_first else objective.minimise(self.optimum * ~inactive)
        whiten = objective.whitener(objective.predictor(centre), MAX_CONDITION)
        if not whiten.size or not (is_first or self._tolerance > 0):
            raise NoOptimum
        refinement = Refinement(
            likelihood.optimum_at(objective, centre, whiten, inactive),
            problem.deletions,
            problem.weights,
            replace(likelihood.changes, l1=self._stretches),
            which,
            inactive,
        )

        def unsolved(j: int) -> Array:
            return np.full(whiten.shape[1], np.nan)

        if is_first:
            self._tolerance = refinement.run(
                likelihood.watched(likelihood.report(whiten)), unsolved
            )
        else:
            refinement.run_to(self._tolerance, unsolved)
        found = (refinement.shifts @ whiten.T).reshape(-1, *signs.shape) + (centre - self.optimum)
        better = np.where((self.optimum + found) * signs < 0, 0, signs)
        limits = (self._l1 * (1 + _SLACK + self._stretches(which)))[:, np.nonzero(inactive)[1]]
        gradients = refinement.gradients
        better[:, inactive] = np.where(np.abs(gradients) > limits, -np.sign(gradients), 0)
        if not problem.deletions.is_infinitesimal:
            # These may have many optima, which solving them alone will show.
            found[(np.abs(np.abs(gradients) / limits - 1) < _NEAR_EDGE).any(axis=1)] = np.nan
        return found, better.astype(np.int8)
