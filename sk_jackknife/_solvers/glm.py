"""Logistic, Poisson, Gamma and Tweedie regression.

scikit-learn's objectives are put on the summed loss of `Likelihood`. There LogisticRegression's
penalty is 1/C, which a deletion leaves alone. The others average their loss, so theirs is α·Σw.
"""

import inspect
from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy import linalg
from sklearn.utils.class_weight import compute_class_weight

from .._base.errors import Declined
from .._base.numerics import Array, total_weight
from .._linalg.design import Spectrum, unidentified
from .._linalg.objective import NoOptimum, Separation
from .classes import with_class_weights
from .l1 import solve_with_l1
from .likelihood import MAX_CONDITION, Likelihood
from .problem import Problem, Solution
from .response import class_members, logistic_penalty, response_of


def solve_logistic(problem: Problem) -> Solution:
    strength, l1_share = logistic_penalty(problem.model)
    if l1_share:
        return solve_with_l1(logistic_likelihood(problem), strength * l1_share)
    return _solve(logistic_likelihood(problem), "logistic regression")


def logistic_likelihood(problem: Problem) -> Likelihood:
    model = problem.model
    strength, l1_share = logistic_penalty(model)
    if model.solver == "liblinear":
        raise Declined("solver='liblinear' penalises the intercept; use 'lbfgs', or 'saga' for L1")
    if getattr(model, "multi_class", None) == ("ovr" if len(model.classes_) > 2 else "multinomial"):
        raise Declined(f"multi_class={model.multi_class!r} is set")
    # From scikit-learn 1.7, "balanced" balances the classes' weights and not their rows.
    by_weight = "sample_weight" in inspect.signature(compute_class_weight).parameters
    problem = with_class_weights(problem, class_members(model, problem.y), by_weight)
    response = response_of(model, problem.y, sparse=bool(l1_share))
    return Likelihood(problem, response, strength * (1 - l1_share))


def solve_tweedie(problem: Problem) -> Solution:
    return _solve(tweedie_likelihood(problem), "generalised linear model")


def tweedie_likelihood(problem: Problem) -> Likelihood:
    strength = problem.model.alpha * total_weight(problem.base_weights, problem.matrix.shape[0])
    return Likelihood(problem, response_of(problem.model, problem.y), strength, shrinks=True)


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
