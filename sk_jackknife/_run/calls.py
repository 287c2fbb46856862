"""Reading the data, statistic and options of a call, and naming the likely mistakes in it."""

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from .._base.errors import check_choice, warn
from .._data.containers import standardise
from .._data.sample import Sample
from .._models.composites import is_model, requires_y
from .._models.function import accepts, arguments_of, needs_second_argument
from .._refit.loop import Execution
from ..schemes._base import pairs_rows
from ..schemes._planning import is_auto
from ..statistics._base import Statistic, check_unused_y
from ..statistics._known import is_metric
from ..statistics._means import FunctionOfMeans
from ..statistics._moments import Comoment
from ..statistics._subgroups import By
from .contract import require_y

_DATA_NAMES = re.compile(r"[ybv]|Y|y_\w+|\w+2|other|second|targets?|labels?|outcome|qk|f_exp")
_FORMULA = (
    "There are no formulas. Pass jackknife((table[['x']], table['y']), LinearRegression()), or "
    "with statsmodels, jackknife(table, lambda rows: smf.ols('y ~ x', rows).fit())."
)
# Other libraries' keywords, and what to pass here.
_INSTEAD = {
    **dict.fromkeys(["weights", "weight", "w", "sample_weights"], "Pass sample_weight=."),
    **dict.fromkeys(
        ["cluster", "clusters", "group", "cluster_by"], "Pass groups=, a label for each row."
    ),
    "strata": "Pass cv=Survey(strata=...), from sk_jackknife.schemes.",
    "formula": _FORMULA,
}


@dataclass(frozen=True)
class Options:
    """The settings that `JackknifeEstimator` and `jackknife` share."""

    parameters: Any = "auto"
    cv: Any = None
    method: str = "auto"
    center: str = "mean"
    order: int = 1
    on_error: str = "raise"
    n_jobs: int | None = None
    verbose: int = 0
    random_state: Any = None
    inference: str = "t"
    retune: bool = True
    # Not a setting: whether error messages may suggest on_error.
    offers_on_error: bool = field(default=True, kw_only=True)

    def __post_init__(self) -> None:
        check_choice("method", self.method, ("auto", "fast", "refit", "infinitesimal"))
        check_choice("center", self.center, ("mean", "estimate"))
        check_choice("inference", self.inference, ("t", "adjusted"))
        check_choice("order", self.order, (1, 2))
        check_choice("on_error", self.on_error, ("raise", "warn"))
        check_choice("retune", self.retune, (True, False))
        if is_auto(self.cv) and (self.order == 2 or self.method == "infinitesimal"):
            raise ValueError(
                'cv="auto" may choose halves or unequal folds, which have neither order=2 nor '
                "method='infinitesimal'. Leave cv out."
            )
        if self.order == 2 and self.method == "infinitesimal":
            raise ValueError("The infinitesimal jackknife estimates no bias, so it has no order=2.")

    @classmethod
    def names(cls) -> list[str]:
        return [option.name for option in fields(cls) if not option.kw_only]

    @property
    def execution(self) -> Execution:
        return Execution(self.n_jobs, self.verbose, self.on_error, self.offers_on_error)


class _MistakenCall(TypeError, ValueError):
    """Python and scikit-learn raise either for such a call, so a program may catch either."""


def check_call(data: Any, statistic: Any, misplaced: tuple[Any, ...] = ()) -> None:
    """Refuse data and a statistic that are not in their places."""
    if any(isinstance(given, str) and "~" in given for given in (data, statistic)):
        raise _MistakenCall(_FORMULA)
    if isinstance(data, str) or is_model(data) or (callable(data) and not hasattr(data, "shape")):
        raise _MistakenCall(
            "The data comes first: jackknife(x, 'mean'), or jackknife((X, y), model)."
        )
    is_data = hasattr(statistic, "shape") or isinstance(statistic, list | tuple)
    if misplaced or (is_data and not callable(statistic)):
        raise _MistakenCall(
            "Several inputs go in one tuple, as in jackknife((X, y), model), and options by name, "
            "as in groups=labels. The estimator is JackknifeEstimator(model).fit(X, y)."
        )


@contextmanager
def known_keywords(params: Iterable[str]) -> Iterator[None]:
    """Explain another library's keyword, once the statistic or model has refused it by name."""
    try:
        yield
    except (TypeError, ValueError) as error:
        for name in params:
            refusal = rf"(keyword argument|does not take|accept the|passed are).*\b{name}\b"
            if name in _INSTEAD and re.search(refusal, str(error), re.DOTALL):
                raise _MistakenCall(f"There is no option {name}=. {_INSTEAD[name]}") from None
        raise


def uses_y(spec: Any, params: Any = ()) -> bool:
    """Whether the parameters depend on y."""
    if is_model(spec):
        return requires_y(spec)
    if is_metric(spec):
        return True
    if type(spec) is FunctionOfMeans and callable(spec.features):
        spec = spec.features
    return callable(spec) and not isinstance(spec, type) and needs_second_argument(spec, params)


def inputs(spec: Any, X: Any, y: Any, params: Any = ()) -> tuple[Any, ...]:
    """Return those of X and y that `spec` is given."""
    if y is None:
        if uses_y(spec, params):
            require_y(spec, y)
        return (X,)
    check_unused_y(spec, y)
    if is_model(spec) or uses_y(spec, params):
        return X, y
    if _could_pair(spec, X, params):
        name = getattr(spec, "__name__", spec if isinstance(spec, str) else "the function")
        warn(
            f"y was not passed on to {name}, which needs only one argument. To pass it, use "
            "jackknife((x, y), statistic), or wrap a function as lambda x, y: f(x, y). If it is "
            "not wanted, use lambda x: f(x)."
        )
    return (X,)


def _could_pair(spec: Any, X: Any, params: Any) -> bool:
    """Return whether a statistic may take a second sample, although it needs none."""
    if isinstance(spec, str):
        return spec in Comoment.KINDS and len(standardise(X, "X").shape) == 1
    is_function = callable(spec) and not isinstance(spec, Statistic)
    arguments = [a for a in arguments_of(spec) if a.name not in params] if is_function else []
    second = [a for a in arguments[1:2] if a.kind is a.POSITIONAL_OR_KEYWORD]
    takes_many = any(a.kind is a.VAR_POSITIONAL for a in arguments[:1])
    return takes_many or any(a.default is None and _DATA_NAMES.fullmatch(a.name) for a in second)


def sample_of(data: Any, params: dict[str, Any], cv: Any = None) -> Sample:
    if not pairs_rows(cv):
        return separate_samples(data, params)
    paired = isinstance(data, tuple) and len(data) > 0 and not np.isscalar(data[0])
    if isinstance(data, list) and 2 <= len(data) <= 3:
        lengths = {np.shape(entry)[:1] if hasattr(entry, "shape") else () for entry in data}
        if len(lengths) == 1 and lengths.pop() >= (10,) and len(set(map(np.shape, data))) == 1:
            warn(
                f"The data is a list of {len(data)} arrays, which is read as {len(data)} rows. To "
                "pair them row by row pass a tuple, (x, y). If they are the rows, pass "
                "np.array(data)."
            )
    return Sample.build(data if paired else (data,), params)


def separate_samples(data: Any, params: dict[str, Any]) -> Sample:
    several = isinstance(data, tuple | list) and not any(map(np.isscalar, data))
    return Sample.build(tuple(data) if several else (data,), params, paired=False)


def split_options(statistic: Any, keywords: dict[str, Any]) -> tuple[Options, dict[str, Any]]:
    """Split keywords into the options of `jackknife` and the arguments of the statistic."""
    statistic = statistic.statistic if isinstance(statistic, By) else statistic
    own = {name: value for name, value in keywords.items() if name in Options.names()}
    # These options are newer than `**params`, so a statistic may have been getting them.
    for argument in arguments_of(getattr(statistic, "fit", statistic)):
        if argument.name in ("inference", "retune"):
            own.pop(argument.name, None)
    if not is_model(statistic) and callable(statistic) and accepts(statistic, "retune"):
        own.pop("retune", None)
    return Options(**own), {name: value for name, value in keywords.items() if name not in own}
