"""Whether correcting the bias is worth the variance that it adds."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ._base.numerics import Array
from ._base.storage import Versioned
from ._results.result import record_of
from ._results.tables import Summary
from ._run.calls import sample_of, split_options
from ._run.driver import Jackknife


@dataclass(frozen=True, eq=False)
class Accuracy(Versioned):
    """One estimator's value and estimated errors, in the statistic's own shape.

    See Also
    --------
    BiasTradeoff
    """

    estimate: Any
    bias: Any
    standard_error: Any

    @property
    def mse(self) -> Any:
        """The estimated mean squared error: the squared bias plus the variance."""
        return self.bias**2 + self.standard_error**2


@dataclass(frozen=True, eq=False, repr=False)
class BiasTradeoff(Versioned):
    """What `bias_tradeoff` returns.

    Attributes
    ----------
    plain, corrected : record
        Each has `estimate`, `bias`, `standard_error` and `mse`.
    parameter_names : ndarray of shape (k,)

    See Also
    --------
    bias_tradeoff, Accuracy

    References
    ----------
    Doss and Sethuraman (1989), in the :doc:`/bibliography`.
    """

    plain: Accuracy
    corrected: Accuracy
    parameter_names: Array

    @property
    def smaller(self) -> Any:
        """Which has the smaller `mse`, "plain" or "corrected". A tie goes to "plain"."""
        # The margin keeps rounding error from breaking a tie, as for a mean.
        verdict = np.where(self.corrected.mse < self.plain.mse * (1 - 1e-9), "corrected", "plain")
        return verdict if verdict.ndim else str(verdict)

    def summary(self) -> Summary:
        """A table with two rows for each parameter."""
        sides, titles = (self.plain, self.corrected), ("estimate", "bias", "std_error", "mse")
        table = np.stack([(s.estimate, s.bias, s.standard_error, s.mse) for s in sides], axis=-1)
        columns = dict(zip(titles, table.reshape(len(titles), -1), strict=True))
        names = [f"{n} ({side})" for n in self.parameter_names for side in ("plain", "corrected")]
        verdicts = zip(self.parameter_names, np.ravel(self.smaller), strict=True)
        note = "Smaller mean squared error: " + ", ".join(f"{v} for {n}" for n, v in verdicts) + "."
        return Summary("The price of bias correction", names, columns, note)

    def __repr__(self) -> str:
        return repr(self.summary())


def bias_tradeoff(
    data: Any, statistic: Any = "mean", *, groups: Any = None, **options: Any
) -> BiasTradeoff:
    """Compare the estimated mean squared errors of the plain and bias-corrected estimators.

    Removing bias can cost more in variance than it gains (Doss and Sethuraman, 1989). The
    corrected estimator is itself jackknifed, from all pairs of deletions, so the limits of
    ``order=2`` apply. Both errors are estimates from one sample: a near tie settles nothing.

    Parameters
    ----------
    data, statistic, groups, **options
        As for `jackknife`. Groups or blocks must be of equal size.

    Returns
    -------
    BiasTradeoff

    Examples
    --------
    >>> bias_tradeoff([1, 3, 2, 1, 7, 4], "var").smaller
    'plain'
    """
    settings, params = split_options(statistic, options)
    if settings.method == "infinitesimal" or settings.order != 1:
        raise ValueError("bias_tradeoff weighs the first-order correction, by deleting rows.")
    job = Jackknife(statistic, sample_of(data, params, settings.cv), groups, settings)
    pairs = job.pairs("bias_tradeoff")
    plain = job.singles()
    if len(plain.failed):
        raise ValueError("bias_tradeoff needs every replicate, and some failed.")
    sides = (
        Accuracy(*map(record.shaped, (record.estimate, record.bias, record.standard_error)))
        for record in (record_of(plain), record_of(plain).of_corrected_estimator(pairs))
    )
    return BiasTradeoff(next(sides), next(sides), plain.parameter_names)
