"""Which solver serves each model, and the settings and changes that it reproduces.

What an entry does not declare is declined: a change to the sample that is not in `reproduces`, and
a setting off its default that is not in `settings`.
"""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

from sklearn import linear_model as lm
from sklearn.utils.class_weight import compute_class_weight

from ..._base.errors import Declined
from ..._models.traits import logistic_l1_share
from ..glm.families import Response
from . import glm, lasso, least_squares, response
from .problem import Change, Penalty, Problem, Solution

# By a setting's name, the values that are allowed for; None is any.
Allowed = dict[str, tuple[Any, ...] | None]


def allowed(names: str = "", **values: tuple[Any, ...]) -> Allowed:
    """Return allowed settings: any value for those in `names`, and those listed for the others."""
    return {**dict.fromkeys(names.split()), **values}


def require_allowed(estimator: Any, settings: Allowed) -> None:
    """Decline any other setting that is off its default, even one that is added later."""
    kind: Any = type(estimator)
    for name, value in estimator.get_params(deep=False).items():
        if (values := settings.get(name, ())) is None:
            continue
        if name in _defaults(kind):
            values = (*values, _defaults(kind)[name])
        is_plain = isinstance(value, str | int | float)
        if not any(value is other or (is_plain and value == other) for other in values):
            setting = f"{name}={value!r}" if is_plain else f"{name} as set"
            raise Declined(f"the fast path does not allow for {kind.__name__}'s {setting}")


@cache
def _defaults(kind: Any) -> dict[str, Any]:
    arguments = inspect.signature(kind.__init__).parameters
    return {name: argument.default for name, argument in arguments.items()}


@dataclass(frozen=True, kw_only=True)
class Entry:
    """A model's solver, and what that needs to know. Each other function takes the model first."""

    solve: Callable[[Problem], Solution]
    reproduces: set[Change]
    settings: Allowed
    penalty: Callable[[Any], Penalty]
    response: Callable[[Any, Any], Response] = response.normal_response
    link: Callable[[Any], str] = lambda model: "identity"
    # For a classifier, what class_weight="balanced" evens out: the classes' "rows" or "weights".
    balances: str | None = None
    # Where a setting makes it another model: the entry for that, or None.
    variant: Callable[[Any], "Entry | None"] = lambda model: None


_EVERY_CHANGE = {
    Change.MOVING_UNITS,
    Change.FILLED_CELLS,
    Change.REWEIGHTING,
    Change.ADDED_ROWS,
    Change.DERIVATIVES,
}
_ITERATION = "max_iter tol random_state verbose warm_start"

_LEAST_SQUARES = Entry(
    solve=least_squares.solve_least_squares,
    reproduces=_EVERY_CHANGE,
    settings=allowed("fit_intercept copy_X tol n_jobs"),
    penalty=lambda model: Penalty(),
    variant=lambda model: _NON_NEGATIVE if model.positive else None,
)

_RIDGE = Entry(
    solve=least_squares.solve_ridge,
    reproduces=_EVERY_CHANGE,
    settings=allowed(f"alpha fit_intercept copy_X solver class_weight {_ITERATION}"),
    penalty=lambda model: Penalty(l2=model.alpha),
)

_ELASTIC_NET = Entry(
    solve=lasso.solve_elastic_net,
    reproduces=_EVERY_CHANGE - {Change.REWEIGHTING},
    settings=allowed(
        f"alpha l1_ratio fit_intercept copy_X positive selection {_ITERATION}", precompute=(True,)
    ),
    penalty=lambda model: Penalty(
        l1=model.alpha * model.l1_ratio,
        l2=model.alpha * (1 - model.l1_ratio),
        per_weight=True,
        positive=model.positive,
    ),
)

_NON_NEGATIVE: Entry = replace(
    _ELASTIC_NET,
    settings=_LEAST_SQUARES.settings | allowed("positive"),
    penalty=lambda model: Penalty(positive=True),
)


def _logistic_penalty(model: Any) -> Penalty:
    if (l1_share := logistic_l1_share(model)) is None:
        return Penalty()
    return Penalty(l1=l1_share / model.C, l2=(1 - l1_share) / model.C)


# From scikit-learn 1.7, LogisticRegression balances the classes' weights.
_BALANCES_WEIGHTS = "sample_weight" in inspect.signature(compute_class_weight).parameters

_LOGISTIC = Entry(
    solve=partial(glm.solve_glm, name="logistic regression"),
    reproduces=_EVERY_CHANGE,
    settings=allowed(
        "penalty C l1_ratio fit_intercept intercept_scaling class_weight multi_class n_jobs "
        + _ITERATION,
        solver=("newton-cg", "newton-cholesky", "sag", "saga"),
    ),
    penalty=_logistic_penalty,
    response=lambda model, y: response.logistic_response(model, y, _logistic_penalty(model).l1 > 0),
    link=lambda model: "logit",
    balances="weights" if _BALANCES_WEIGHTS else "rows",
    variant=lambda model: _LIBLINEAR if model.solver == "liblinear" else None,
)


def _liblinear_penalty(model: Any) -> Penalty:
    """Return liblinear's penalty. Its intercept is the slope of a column of `intercept_scaling`."""
    penalty = _logistic_penalty(model)
    if penalty.is_absent or not model.fit_intercept:
        return penalty
    return replace(penalty, intercept_share=model.intercept_scaling**-2.0)


def _liblinear_response(model: Any, y: Any) -> Response:
    if len(model.classes_) > 2 or _logistic_penalty(model).l1:
        raise Declined("solver='liblinear' has a fast path only for two classes and an L2 penalty")
    return response.logistic_response(model, y, sparse=False)


_LIBLINEAR: Entry = replace(
    _LOGISTIC,
    settings=_LOGISTIC.settings | allowed("solver dual"),
    penalty=_liblinear_penalty,
    response=_liblinear_response,
)


def _tweedie(power: Callable[[Any], float], link: Callable[[Any], str]) -> Entry:
    return Entry(
        solve=glm.solve_glm,
        reproduces=_EVERY_CHANGE,
        settings=allowed(f"alpha fit_intercept solver power link {_ITERATION}"),
        penalty=lambda model: Penalty(l2=model.alpha, per_weight=True),
        response=lambda model, y: response.tweedie_response(y, power(model), link(model)),
        link=link,
    )


def _tweedie_link(model: Any) -> str:
    if model.link == "auto":
        return "log" if model.power > 0 else "identity"
    return model.link


# Exact types: a subclass may compute something else, so it is refitted.
ENTRIES: dict[type, Entry] = {
    lm.LinearRegression: _LEAST_SQUARES,
    lm.Ridge: _RIDGE,
    lm.RidgeClassifier: replace(_RIDGE, response=response.signed_classes, balances="rows"),
    lm.Lasso: _ELASTIC_NET,
    lm.ElasticNet: _ELASTIC_NET,
    lm.LogisticRegression: _LOGISTIC,
    lm.PoissonRegressor: _tweedie(lambda model: 1, lambda model: "log"),
    lm.GammaRegressor: _tweedie(lambda model: 2, lambda model: "log"),
    lm.TweedieRegressor: _tweedie(lambda model: model.power, _tweedie_link),
}


def entry_of(model: Any) -> Entry | None:
    entry = ENTRIES.get(type(model))
    return entry and (entry.variant(model) or entry)


def fast_entry(model: Any) -> Entry:
    """Return a model's entry. Decline if it has none, or has a setting that is not allowed."""
    if (entry := entry_of(model)) is None:
        raise Declined(f"there is no fast path for {type(model).__name__}")
    require_allowed(model, entry.settings)
    return entry


def solve(problem: Problem) -> Solution:
    """Solve a problem. Decline if its replicates make a change that the solver has not declared."""
    entry, name = fast_entry(problem.model), type(problem.model).__name__
    for change in problem.changes:
        if change not in entry.reproduces:
            raise Declined(f"the fast path of {name} does not reproduce {change.value}")
    return entry.solve(problem)


def is_unpenalised(model: Any) -> bool:
    """Return whether a model is known to be plain least squares or maximum likelihood."""
    entry = entry_of(model)
    return entry is not None and entry.penalty(model).is_absent
