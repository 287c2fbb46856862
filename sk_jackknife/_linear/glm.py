"""Logistic, Poisson, Gamma and Tweedie regression, as objectives for `Refinement`."""

from dataclasses import replace

import numpy as np
from scipy import linalg
from sklearn.utils import compute_sample_weight

from .._base.errors import Declined
from .._base.numerics import Array, total_weight, weighted
from .._data import containers
from .._linalg import separation
from .._linalg.design import unidentified, with_intercept
from .._linalg.downdate import times
from .._linalg.families import Normal, Response
from .._linalg.objective import NoOptimum, Objective, Separation
from .._linalg.optimum import Optimum
from .._linalg.refinement import Refinement
from .._models.identification import logistic_penalty
from .._models.response import class_members, response_of
from .problem import Problem, Solution

# The Hessian is held and factorised whole.
_MAX_PARAMETERS = 4000
_MAX_RESCALED_WIDE = 300
# Beyond this, rounding in the Hessian could break the promised accuracy.
_MAX_CONDITION = 1e9


def solve_logistic(problem: Problem) -> Solution:
    model, deletions = problem.model, problem.deletions
    strength, l1_share = logistic_penalty(model)
    n_classes = len(model.classes_)
    if l1_share:
        raise Declined("LogisticRegression has an L1 or elastic-net penalty")
    if model.solver == "liblinear":
        raise Declined("solver='liblinear' penalises the intercept; use the default solver")
    if isinstance(model.class_weight, str):
        raise Declined("class_weight='balanced' changes with each deletion; pass a dict instead")
    if getattr(model, "multi_class", None) == ("ovr" if n_classes > 2 else "multinomial"):
        raise Declined(f"multi_class={model.multi_class!r} is set")
    members = class_members(model, problem.y)
    if model.class_weight:
        class_weights = compute_sample_weight(model.class_weight, containers.columns(problem.y)[0])
        problem = replace(problem, weights=weighted(class_weights, problem.weights))
    present = members if problem.weights is None else members * (problem.weights > 0)
    # A deletion that takes a whole class is left to refitting, which reports it.
    emptied = (deletions.removed(present) == present.sum(axis=1, keepdims=True)).any(axis=0)
    fit = _Fit(problem, response_of(model, problem.y), strength)
    return fit.solve(problem.fitted, "logistic regression", np.flatnonzero(~emptied))


def solve_tweedie(problem: Problem) -> Solution:
    # scikit-learn averages the loss, so on the summed loss the penalty is α·Σw.
    strength = problem.model.alpha * total_weight(problem.base_weights, len(problem.X))
    fit = _Fit(problem, response_of(problem.model, problem.y), strength, shrinks=True)
    return fit.solve(problem.fitted, "generalised linear model")


def solve_rescaled_ridge(problem: Problem, Y: Array, fitted: Array, alpha: float) -> Solution:
    """Behind a scaler each replicate has its own penalty, so ridge too has to iterate."""
    return Solution.side_by_side(
        [
            _Fit(problem, Response(Normal(), y[None]), alpha).solve(table[None], "ridge")
            for y, table in zip(Y.T, fitted, strict=True)
        ]
    )


class _Fit:
    """One GLM. With `shrinks`, its penalty is proportional to the weight of the rows left."""

    def __init__(
        self, problem: Problem, response: Response, strength: float, shrinks: bool = False
    ) -> None:
        n, p = problem.X.shape
        rescaled = problem.variance_changes is not None
        if len(response.y) * (min(n, p) + 1) > _MAX_PARAMETERS:
            raise Declined(f"the model has more than {_MAX_PARAMETERS:,} parameters")
        if rescaled and p > max(n, _MAX_RESCALED_WIDE):
            raise Declined("behind a scaler, a design this much wider than long refits as fast")
        self._problem, self._strength = problem, strength
        self._contrasts = response.contrasts
        design = with_intercept(problem.X, problem.centre)
        # Under an even penalty every optimum lies in the span of the rows, which may be smaller.
        self._basis = None
        if p > n and strength and not rescaled:
            span = np.linalg.qr(design[:, -p:].T)[0]
            self._basis = span if problem.centre is None else linalg.block_diag(1, span)
            design = design @ self._basis
        penalty = np.full(design.shape[1], float(strength))
        penalty[: problem.centre is not None] = 0
        ones = np.ones(len(design))
        self._row_weights = weighted(ones, problem.weights)
        self._objective = Objective(
            response.family, design, response.y, weighted(ones, problem.base_weights), penalty
        )
        self._weight_changes = None
        if shrinks:
            gone = problem.deletions.removed(self._row_weights)
            self._weight_changes = -gone / self._objective.weights.sum()

    def _table(self, parameters: Array) -> Array:
        """From (..., dimensions, columns) to the model's own table of parameters."""
        if self._basis is not None:
            parameters = times(parameters, self._basis.T)
        table = self._problem.uncentred(parameters)
        return table if len(self._contrasts) == 1 else self._contrasts @ table

    def _penalty_changes(self, which: Array) -> Array | None:
        variances = self._problem.variance_changes
        if not self._strength or (variances is None and self._weight_changes is None):
            return None
        relative = np.zeros((len(which), len(self._objective.penalty)))
        if variances is not None:
            relative[:, -variances.shape[1] :] = variances[which]
        if self._weight_changes is not None:
            relative += (1 + relative) * self._weight_changes[which, None]
        return relative * self._objective.penalty

    def _optimum(self, fitted: Array) -> Optimum:
        problem, objective = self._problem, self._objective
        start = problem.centred(self._contrasts.T @ fitted)
        try:
            parameters = objective.minimise(start if self._basis is None else start @ self._basis)
            whiten = objective.whitener(objective.predictor(parameters), _MAX_CONDITION)
        except Separation as found:
            raise ValueError(f"In the full sample {self._separation_story(found)}.") from None
        except NoOptimum:
            singular = unidentified(problem.X, problem.base_weights, problem.centre is not None)
            raise Declined(
                "the columns are collinear and the penalty too weak to settle the coefficients"
                if singular.any()
                else "the objective has no well-conditioned optimum"
            ) from None
        return Optimum(objective, parameters, whiten, self._row_weights)

    def _separation_story(self, found: Separation) -> str:
        problem, slopes = self._problem, self._table(found.direction)[:, 1:]
        return separation.story(slopes, found.rows, problem.X, problem.features, problem.row_labels)

    def solve(self, fitted: Array, name: str, which: Array | None = None) -> Solution:
        deletions, optimum = self._problem.deletions, self._optimum(fitted)
        shape = optimum.parameters.shape
        report = self._table(optimum.whiten.T.reshape(-1, *shape))
        # A constant column's coefficient never moves, so it has no RMS shift to be held to.
        X, has_intercept = self._problem.X, self._problem.centre is not None
        varies = np.append(has_intercept, np.ptp(X, axis=0) > 0 if has_intercept else X.any(axis=0))
        watched = report[..., varies].reshape(optimum.size, -1)
        failures: dict[int, BaseException] = {}

        def solve_directly(j: int) -> Array:
            weights = self._objective.weights.copy()
            rows = deletions.rows(j)
            weights[rows] -= deletions.share * self._row_weights[rows]
            changes = self._penalty_changes(np.array([j]))
            penalty = self._objective.penalty + (0 if changes is None else changes[0])
            replicate = replace(self._objective, weights=weights, penalty=penalty)
            try:
                shift = replicate.minimise(optimum.parameters) - optimum.parameters
            except Separation as found:
                failures[j] = ValueError(f"without it {self._separation_story(found)}")
            except NoOptimum:
                pass  # left to refitting, which says what is not identified
            else:
                return linalg.solve_triangular(optimum.whiten, shift.ravel())
            return np.full(optimum.size, np.nan)

        refinement = Refinement(
            optimum, deletions, self._problem.weights, self._penalty_changes, watched
        )
        refinement.run(np.arange(deletions.count) if which is None else which, solve_directly)
        shifts = refinement.shifts @ report.reshape(optimum.size, -1)
        # Softmax is blind to a constant added to every class, so that is no distance.
        blind = fitted - self._contrasts @ self._contrasts.T @ fitted
        return Solution(
            self._table(optimum.parameters) + blind,
            shifts.reshape(deletions.count, *fitted.shape),
            f"{name}, by Newton steps refined to each replicate's optimum",
            failures,
        )
