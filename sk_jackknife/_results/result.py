"""JackknifeResult, the public face of a record, and `combine`, which joins several."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any, Self

import numpy as np

from .._base.errors import check_count, listing, quote, warn
from .._base.numerics import Array
from .._base.storage import Versioned
from . import tables
from .derived import applied, by_name, side_by_side
from .inference import interval, overdrawn_variance, reference, tests
from .record import Record
from .tables import Summary
from .wald import WaldTest, wald_test

# A result of more parameters than this prints as one line.
_MAX_PRINTED = 50


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class JackknifeResult(Versioned):
    """The outcome of a jackknife, as returned by `jackknife`. Not built directly.

    Quantities have the statistic's own shape; tables have one more axis in front, with an
    entry for each of the m replicates.

    Attributes
    ----------
    parameter_names : ndarray of shape (k,)
        A name for each of the statistic's numbers, in flat order.
    method, method_reason : str
        "fast", "refit" or "infinitesimal"; and which path, or why none.
    estimator : object
        The full-sample fit of a model; None for a statistic.

    See Also
    --------
    jackknife, combine, Summary, WaldTest

    Examples
    --------
    >>> from sk_jackknife import jackknife
    >>> result = jackknife([1, 3, 2, 1], "var")
    >>> print(result.estimate, round(result.bias_corrected, 4))
    0.6875 0.9167
    """

    parameter_names: Array
    method: str
    method_reason: str
    estimator: Any
    _record: Record

    def __repr__(self) -> str:
        if len(self.parameter_names) > _MAX_PRINTED:
            return f"<JackknifeResult of {len(self.parameter_names)} parameters; see summary()>"
        return repr(self.summary())

    def _repr_html_(self) -> str | None:
        return tables.as_html(self.summary()) if len(self.parameter_names) <= _MAX_PRINTED else None

    def _table(self, flat: Array) -> Array:
        return flat.reshape(len(flat), *self._record.shape)

    @property
    def estimate(self) -> Any:
        """The statistic on the full sample."""
        return self._record.shaped(self._record.estimate)

    @property
    def bias(self) -> Any:
        """The jackknife's estimate of the statistic's bias."""
        return self._record.shaped(self._record.bias)

    @property
    def bias_corrected(self) -> Any:
        """The estimate less its bias."""
        return self._record.shaped(self._record.estimate - self._record.bias)

    @property
    def variance(self) -> Any:
        """The estimated sampling variance of the estimate."""
        return self._record.shaped(self._record.variance)

    @property
    def standard_error(self) -> Any:
        """The square root of the variance."""
        return self._record.shaped(self._record.standard_error)

    @property
    def covariance(self) -> Any:
        """The covariance of the k parameters, of shape (k, k); a float for a scalar statistic."""
        return self._record.covariance if self._record.shape else self._record.covariance[0, 0]

    @property
    def replicates(self) -> Array:
        """The statistic without each row, group or block: a table."""
        return self._table(self._record.replicates)

    @property
    def pseudo_values(self) -> Array:
        """The estimate plus each row's, group's or block's influence: a table."""
        return self._table(self._record.pseudo_values)

    @property
    def influence(self) -> Array:
        """The estimate less each replicate, times m − 1 or the scheme's own factor: a table."""
        return self._table(self._record.influence)

    @property
    def groups(self) -> Array | None:
        """The sorted group labels, one for each replicate; None unless groups were deleted."""
        return self._record.labels if self._record.by_group else None

    @property
    def failed(self) -> Array:
        """The labels of the deletions that failed under ``on_error="warn"``."""
        return self._record.labelled(self._record.failed)

    @property
    def degrees_of_freedom(self) -> Any:
        """Those of each parameter's interval and p-value: m − 1, unless the scheme has its own.

        Under ``inference="adjusted"`` they are fewer where a few deletions carry the variance.
        """
        return self._record.shaped(reference(self._record)[1])

    def p_values(self, null: Any = 0, *, scale: str | None = None) -> Any:
        """Two-sided p-values for each parameter being `null`. They agree with the intervals."""
        return self._record.shaped(tests(self._record, null, scale)[1])

    def wald_test(self, parameters: Any, null: Any = 0) -> WaldTest:
        """Test several hypotheses at once, by the adjusted Wald F.

        Parameters
        ----------
        parameters : str, list of str, or array of shape (hypotheses, k)
            The names of the parameters to test, or a matrix with a contrast in each row.
        null : float or array of shape (hypotheses,), default=0
            Their values under the null hypothesis.

        Returns
        -------
        WaldTest
            With `statistic`, `df` and `p_value`.
        """
        return wald_test(self._record, parameters, null)

    def confidence_interval(
        self,
        confidence_level: float = 0.95,
        *,
        bias_corrected: bool = False,
        scale: str | None = None,
    ) -> tuple[Any, Any]:
        """(low, high) from Student's t with `degrees_of_freedom`.

        The interval is centred on the estimate, or on the corrected one if `bias_corrected`.
        With ``scale="log"`` or ``"logit"`` it is worked out on that scale and mapped back, which
        keeps a ratio's interval above 0, and a probability's between 0 and 1.
        """
        low, high = interval(self._record, confidence_level, bias_corrected, scale)
        return self._record.shaped(low), self._record.shaped(high)

    def summary(
        self,
        confidence_level: float = 0.95,
        *,
        p_values: bool = False,
        null: Any = 0,
        scale: str | None = None,
        exponentiate: bool = False,
        bias: bool = True,
    ) -> Summary:
        """A table of estimates, biases, standard errors and intervals.

        Parameters
        ----------
        confidence_level : float, default=0.95
        p_values : bool, default=False
            Add t and the two-sided p-value.
        null : float or array, default=0
            The value that those test.
        scale : {"log", "logit"}, optional
            The scale of the intervals and tests, as in `confidence_interval`.
        exponentiate : bool, default=False
            Add the exponentials of the estimates and bounds, such as odds ratios.
        bias : bool, default=True
            False leaves out the three columns on the bias.
        """
        shown = tables.Shown(confidence_level, scale, exponentiate, p_values, null)
        return tables.summary(self._record, self.method, shown, bias)

    def most_influential(self, n: int = 5, *, parameter: str | int | None = None) -> Array:
        """The labels of the `n` rows or groups whose deletion moves the estimate most.

        Moves are measured in standard errors, in whichever parameter moves furthest, or in
        the one that `parameter` names. The largest comes first.
        """
        moves = self._record.standardised_moves(parameter)
        self._record.warn_of_folds("these are the numbers of folds")
        return self._record.labelled(self._record.largest(moves, check_count("n", n)))

    def influence_table(self) -> Summary:
        """A labelled row for each deletion, with each parameter's shift in standard errors.

        For least squares, ridge and GLMs it adds `leverage` and `cooks_distance`. It prints the
        largest rows, and its `to_frame()` has them all.
        """
        return tables.influence_table(self._record)

    def to_frame(self, kind: str = "replicates") -> Any:
        """A pandas DataFrame with a column for each parameter, and your labels for the rows.

        `kind` is "replicates", "pseudo_values", "influence" or "covariance".
        """
        return tables.to_frame(self._record, kind)

    def apply(self, f: Callable[[Any], Any], *, named: bool = False) -> Self:
        """The jackknife of f(estimate), from the stored replicates and with no refit.

        `f` gets the parameters in the statistic's own shape, or if `named` as a mapping from their
        names. It returns a number, array, Series or dict.
        """
        record = applied(self._record, by_name(f, self.parameter_names) if named else f)
        if doubt := overdrawn_variance(record):
            warn(doubt)
        return replace(self, parameter_names=record.names, _record=record)


def record_of(result: JackknifeResult) -> Record:
    return result._record


def result_of(record: Record, method: str, reason: str, estimator: Any) -> JackknifeResult:
    return JackknifeResult(
        parameter_names=record.names,
        method=method,
        method_reason=reason,
        estimator=estimator,
        _record=record,
    )


def combine(results: Any) -> JackknifeResult:
    """One result for several statistics of the same rows, with their covariance.

    Use it with `apply` to compare two models on one test set, or to take a ratio of two statistics.

    Parameters
    ----------
    results : list or dict of JackknifeResult, or of fitted JackknifeEstimator
        They must come from the same deletions of the same rows, in the same order, and have the
        same `center`, `order` and `inference`. A dict's keys go into the parameters' names.

    Returns
    -------
    JackknifeResult
        Its parameters are theirs, flat and one after another.

    Examples
    --------
    >>> before, after = jackknife([1, 2, 4, 9]), jackknife([2, 4, 5, 11])
    >>> gain = combine([before, after]).apply(lambda means: means[1] - means[0])
    >>> print(gain.estimate, gain.standard_error.round(3))
    1.5 0.289
    """
    given = results
    if not isinstance(results, Mapping):
        given = dict(enumerate(results)) if np.iterable(results) else {}
    members = {key: getattr(member, "result_", member) for key, member in given.items()}
    if not members or not all(isinstance(member, JackknifeResult) for member in members.values()):
        raise TypeError(
            "combine takes a list or dict of results, or of fitted JackknifeEstimators."
        )
    records = {key: record_of(member) for key, member in members.items()}
    for (key, record), (other_key, other) in combinations(records.items(), 2):
        if difference := _difference(record, other):
            raise ValueError(f"Results {quote(key)} and {quote(other_key)} {difference}.")
    names = [name for record in records.values() for name in record.names]
    if given is results or len(set(names)) < len(names):
        names = [
            str(key) if given is results and not record.shape else f"{key}:{name}"
            for key, record in records.items()
            for name in record.names
        ]
    methods = {member.method for member in members.values()}
    reasons = dict.fromkeys(member.method_reason for member in members.values())
    method = methods.pop() if len(methods) == 1 else "refit"
    return result_of(side_by_side(list(records.values()), names), method, "; ".join(reasons), None)


def _difference(first: Record, second: Record) -> str:
    if first.fingerprint is None or second.fingerprint is None:
        return "include one from a pickle that does not say which rows it deleted; compute it again"
    if (first.fingerprint, first.count) != (second.fingerprint, second.count):
        advice = "Use the same rows, groups and cv, with a random_state if it draws at random"
        if first.scheme_reason or second.scheme_reason:
            advice = (
                'cv="auto" chooses for each by itself. Give both the same scheme instead, such as '
                'cv=Halves(random_state=0), with doubled=True for one that cv="auto" doubles'
            )
        return (
            f"come from different deletions ({first.count:,} {first.noun}s and {second.count:,} "
            f"{second.noun}s). {advice}"
        )
    are_labelled = first.labels is not None and second.labels is not None
    if are_labelled and not np.array_equal(first.labels, second.labels):
        advice = "Use the same rows, in the same order"
        return f"have different labels for their {first.noun}s. {advice}"
    settings = {
        "method": lambda record: record.combination.deletes,
        "center": lambda record: record.center,
        "order": lambda record: record.pairs is None,
        "inference": lambda record: record.inference,
    }
    unequal = [name for name, read in settings.items() if read(first) != read(second)]
    return f"differ in {listing(unequal)}. Compute them with the same options" if unequal else ""
