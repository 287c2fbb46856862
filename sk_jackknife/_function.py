"""The jackknife as a function."""

from typing import Any

from ._data.values import refuse_foreign_model
from ._results.result import JackknifeResult
from ._run.calls import check_call, sample_of, split_options
from ._run.driver import Jackknife


class _Default:
    """Tells an option that was left out from one that was given its default."""

    def __init__(self, shown: Any) -> None:
        self._shown = shown

    def __repr__(self) -> str:
        return repr(self._shown)


_T: Any = _Default("t")
_TRUE: Any = _Default(True)


def jackknife(
    data: Any,
    statistic: Any = "mean",
    *_misplaced: Any,
    groups: Any = None,
    parameters: Any = "auto",
    cv: Any = None,
    method: str = "auto",
    center: str = "mean",
    order: int = 1,
    on_error: str = "raise",
    n_jobs: int | None = None,
    verbose: int = 0,
    random_state: Any = None,
    inference: str = _T,
    retune: bool = _TRUE,
    **params: Any,
) -> JackknifeResult:
    """The bias, standard error and pseudo-values of a statistic.

    Parameters
    ----------
    data : array, list, Series, DataFrame, or a tuple of them
        The members of a tuple are paired row by row, and passed as separate arguments. With
        ``cv=Independent()`` they are separate samples.
    statistic : str, callable or estimator, default="mean"
        As the `estimator` of `JackknifeEstimator`.
    groups : array-like, optional
        A label for each row. Each group is then deleted whole.
    parameters, cv, method, center, order, on_error, n_jobs, verbose, random_state
        As for `JackknifeEstimator`.
    inference, retune
        As for `JackknifeEstimator`. If the statistic has an argument of the name, it goes there.
    **params
        Passed to the statistic, such as `sample_weight`. Those with one entry for each row
        are sliced with the rows.

    Returns
    -------
    JackknifeResult

    See Also
    --------
    JackknifeEstimator, JackknifeResult, combine, schemes, statistics

    References
    ----------
    Quenouille (1956) and Tukey (1958), in the :doc:`/bibliography`.

    Examples
    --------
    >>> result = jackknife([1, 2, 4, 9])
    >>> print(result.estimate, result.standard_error.round(3))
    4.0 1.78
    """
    refuse_foreign_model(statistic)
    check_call(data, statistic, _misplaced)
    newer = {"inference": inference, "retune": retune}
    params |= {name: value for name, value in newer.items() if not isinstance(value, _Default)}
    params |= {"parameters": parameters, "cv": cv, "method": method, "center": center}
    params |= {"order": order, "on_error": on_error, "n_jobs": n_jobs, "verbose": verbose}
    options, params = split_options(statistic, params | {"random_state": random_state})
    return Jackknife(statistic, sample_of(data, params, cv), groups, options).run()
