"""The models of statsmodels and lifelines, which are read without importing either."""

from typing import Any

import numpy as np

_ONE_LINE = {
    "statsmodels": 'lambda rows: smf.ols("y ~ x", rows).fit()',
    "lifelines": 'lambda rows: CoxPHFitter().fit(rows, "time", "event")',
}


def _library_of(kind: type) -> str | None:
    packages = (base.__module__.partition(".")[0] for base in kind.__mro__)
    return next((package for package in packages if package in _ONE_LINE), None)


def refuse_foreign_model(spec: Any) -> None:
    """For such a model, its class, its results or a method of one, given as the statistic."""
    owner = getattr(spec, "__self__", spec)
    library = _library_of(owner if isinstance(owner, type) else type(owner))
    if library and not hasattr(spec, "get_params"):
        raise TypeError(
            f"A {library} model cannot be cloned and refitted as a scikit-learn one can. Pass the "
            f"table and a function that fits the model: jackknife(table, {_ONE_LINE[library]})."
        )


def named_parameters(value: Any) -> Any:
    """The parameters of such a model, by name, if that is what a function has returned."""
    library = _library_of(type(value))
    if library is None:
        return value
    parameters = getattr(value, "params" if library == "statsmodels" else "params_", None)
    if parameters is None:
        raise TypeError(
            f"The function returned a {type(value).__name__}, which has no fitted parameters. "
            "Return the result of .fit(), or the numbers that you want from it."
        )
    if isinstance(parameters, np.ndarray):
        names = getattr(getattr(value.model, "data", None), "param_names", None) or ()
        is_named = parameters.shape == (len(names),)
        return dict(zip(names, parameters, strict=True)) if is_named else parameters
    if parameters.index.nlevels > 1:
        return parameters.set_axis([":".join(map(str, key)) for key in parameters.index])
    return parameters
