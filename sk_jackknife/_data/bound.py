"""The one interface through which engines see a statistic or a model."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Protocol

import numpy as np

from .._base.errors import Declined
from .._base.numerics import EPS, Array
from .._base.replicates import Replicates
from .sample import Sample
from .values import Layout


@dataclass(frozen=True)
class Facts:
    """What the engines and checks need to know of a statistic. A wrapper passes it on whole."""

    is_model: bool = False
    # False for quantiles and the like, whose delete-one variance is inconsistent.
    is_smooth: bool = True
    # Whether it is a minimum or maximum, whose variance no scheme can estimate.
    is_extreme: bool = False
    # Why a model is known to jump or to be random, and why it may; empty if neither is known.
    why_rough: str = ""
    why_partly_rough: str = ""
    # Whether a model has no derivative in its weights.
    is_stepwise: bool = False
    is_penalised: bool = False
    is_time_series: bool = False
    # Whether the value is known to grow with the number of rows, as a sum does, or might.
    is_total: bool = False
    may_be_total: bool = True
    # Whether an error of 0 needs no comment, as that of a constant column's mean does not.
    may_be_constant: bool = False
    # The relative rounding error of the numbers that it computes with.
    rounding: float = EPS
    # Whether its fast path needs only weighted sums, and so follows any weights of a replicate.
    works_from_sums: bool = False
    takes_weights: bool = False
    takes_negative_weights: bool = False
    # The name of a part that learns from the rows and takes no weights; empty if there is none.
    part_without_weights: str = ""
    # Whether it is a model that is known to be safe to fit to each row twice.
    takes_copies: bool = False
    # How many numbers a fit works on for each row, as a measure of its cost.
    n_columns: int = 1
    # The number of subgroups, each with parameters that only its own rows move.
    n_parts: int = 1
    # If a replicate may leave some parameters undefined, as NaN: the cause, and the way out.
    why_undefined: str = ""


class OwnInterval(Protocol):
    """An interval that a statistic gets by jackknifing another quantity and mapping that back."""

    # Why there is then no bias, as a sentence.
    no_bias: ClassVar[str]

    def applied(self, record: Any) -> Any:
        """Return the Record of the statistic, from that of the quantity that was jackknifed."""

    def joined(self, others: list[Any]) -> "OwnInterval":
        """Return the interval for these parameters, followed by those of the others."""


class Bound(ABC):
    """A statistic or model, tied to its sample. Every `deletions` below is a `Deletions`."""

    sample: Sample
    layout: Layout
    name: str
    facts: Facts
    # The parameters on the full sample.
    estimate: Array
    own_interval: OwnInterval | None = None
    # The user's model as fitted to the full sample, and their `parameters` with its seeds fixed.
    estimator: Any = None
    seeded_parameters: Any = "auto"
    # With retune=False, the parameters of the user's own tuned fit.
    tuned_estimate: Array | None = None
    # How long the full sample took to fit, where that was timed.
    seconds = 0.0

    @abstractmethod
    def evaluate(self, rows: Array, factors: Array | None = None) -> Array:
        """Return the parameters on some rows, with their weights multiplied by any `factors`."""

    def replicate(self, deletions: Any, j: int) -> Array:
        """Return the parameters after deletion j."""
        return self.evaluate(*deletions.replicate(j))

    def reweighted(self, factors: Array) -> Array:
        """Return the parameters on all the rows, with every step's weights times `factors`."""
        return self.evaluate(np.arange(len(factors)), factors)

    def fast_shifts(self, deletions: Any) -> Replicates:
        """Return the shifts by a fast path. Raise Declined if there is none for these deletions."""
        raise Declined("there is no fast path for an arbitrary function")

    def rows_behind(self) -> list[tuple[Array, int]]:
        """Return each set of rows that has parameters of its own, and how many, in their order."""
        return [(np.arange(self.sample.n_rows), len(self.layout.names))]

    def means_the_same_as(self, other: Any) -> bool:
        """Return whether its parameters are coded as those of a fit to other rows."""
        return True

    def degrees_of_freedom(self, deletions: Any) -> Array | None:
        """Return each parameter's degrees of freedom, or None if they are all the scheme's."""
        return None

    def uninformed(self, deletions: Any) -> Array:
        """Mark what each replicate's rows say nothing of: (deletions, parameters)."""
        return np.zeros((deletions.count, len(self.layout.names)), dtype=bool)

    def hansen_adjustment(self, deletions: Any, retuned: bool) -> Array | None:
        """Return a model's degrees of freedom and scales for Hansen's interval: (2, parameters)."""
        return None

    def diagnostics(self, deletions: Any) -> Mapping[str, Array]:
        """Return each deletion's leverage and Cook's distance, if the model has them."""
        return {}

    def converged(self) -> "Bound":
        """Return a copy whose solver runs to convergence, or this one if it has no solver."""
        return self

    def reseeded(self) -> "Bound":
        """Return a copy under another random seed, or this one if it takes no seed."""
        return self

    def check_before_refits(self) -> None:  # noqa: B027
        """Raise for a fault in the full fit that a fast path would have found on its way."""

    def check_shifts(self, shifts: Array) -> None:  # noqa: B027
        """Raise if the finished shifts show that nothing was really refitted."""


def require_finite_replicate(values: Array, estimate: Array) -> None:
    if not np.isfinite(values[np.isfinite(estimate)]).all():
        raise ValueError("the replicate is not finite (NaN or inf)")
