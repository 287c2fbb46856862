"""Logistic, Poisson, Gamma and Tweedie regression: the optimum, and then `Likelihood`'s shifts."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy import linalg

from .._base.errors import Declined
from .._base.numerics import Array
from .._linalg.design import Spectrum, unidentified
from .._linalg.objective import NoOptimum, Separation
from .l1 import solve_with_l1
from .likelihood import MAX_CONDITION, Likelihood
from .problem import Problem, Solution


def solve_logistic(problem: Problem) -> Solution:
    if problem.penalty.l1:
        return solve_with_l1(Likelihood(problem))
    return _solve(Likelihood(problem), "logistic regression")


def solve_glm(problem: Problem) -> Solution:
    return _solve(Likelihood(problem), "generalised linear model")


def _solve(likelihood: Likelihood, name: str) -> Solution:
    problem, objective, contrasts = likelihood.problem, likelihood.objective, likelihood.contrasts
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
    """One of many optima, which will do if they agree on the chosen parameters."""
    problem, objective = likelihood.problem, likelihood.objective
    free = unidentified(problem.X, problem.base_weights, problem.has_intercept)
    if not free.any():
        raise Declined("the objective has no well-conditioned optimum")
    if problem.chosen is not None and not (
        (free & problem.chosen).any() or objective.penalty.any()
    ):
        basis = Spectrum.of_design(problem.X, problem.base_weights, problem.centre).whitener
        basis = linalg.block_diag(1, basis) if problem.has_intercept else basis
        reduced = replace(objective, basis=np.kron(np.eye(len(objective.y)), basis))
        with suppress(NoOptimum):
            parameters = reduced.minimise(likelihood.parameters(problem.fitted))
            return parameters, reduced.whitener(reduced.predictor(parameters), MAX_CONDITION)
    raise Declined("the columns are collinear and the penalty too weak to settle the coefficients")
