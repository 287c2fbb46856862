"""The table of models that have a fast path."""

from collections.abc import Callable
from typing import Any

from sklearn import linear_model

from .._base.errors import Declined
from .._base.replicates import Replicates
from .._models.anatomy import unwrap
from .._models.model import BoundModel
from ..schemes._deletions import Deletions
from . import glm, lasso, least_squares
from .problem import Problem, Solution, linear_path

# Exact types: a subclass may compute something else, so it is refitted.
SOLVERS: dict[type, Callable[[Problem], Solution]] = {
    linear_model.LinearRegression: least_squares.solve_least_squares,
    linear_model.Ridge: least_squares.solve_ridge,
    linear_model.LogisticRegression: glm.solve_logistic,
    linear_model.PoissonRegressor: glm.solve_tweedie,
    linear_model.GammaRegressor: glm.solve_tweedie,
    linear_model.TweedieRegressor: glm.solve_tweedie,
    linear_model.Lasso: lasso.solve_elastic_net,
    linear_model.ElasticNet: lasso.solve_elastic_net,
}


def solver_for(model: Any) -> Callable[[Problem], Solution]:
    final = unwrap(model)[1]
    if type(final) not in SOLVERS:
        raise Declined(f"there is no fast path for {type(final).__name__}")
    return SOLVERS[type(final)]


def model_shifts(bound: BoundModel, deletions: Deletions) -> Replicates:
    return linear_path(solver_for(bound.model))(bound, deletions)
