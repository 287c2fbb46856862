"""The one interface through which engines see a statistic or a model."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from .._base.errors import Declined, listing, warn
from .._base.numerics import EPS, Array
from .._base.replicates import Replicates
from .distribution import Distribution
from .sample import Sample
from .values import Layout


class Bound(ABC):
    sample: Sample
    layout: Layout
    name: str
    # False for quantiles and the like, whose delete-one variance is inconsistent.
    is_smooth = True
    # Whether the value is known to grow with the number of rows, as a sum does, or might.
    is_total = False
    may_be_total = True
    # Whether an error of 0 needs no comment, as that of a constant column's mean does not.
    may_be_constant = False
    # The relative rounding error of the numbers that it computes with.
    rounding = EPS
    # The full-sample fit, where it is a model.
    model: Any = None
    # Whether its fast path needs only weighted sums, and so follows any weights of a replicate.
    works_from_sums = False
    # Where `estimate` is the share at or below some quantiles: those, and their distributions.
    woodruff: tuple[Array, list[Distribution]] | None = None
    # How long the full sample took to fit, where that was timed.
    seconds = 0.0
    # If a replicate may leave some parameters undefined, as NaN: the cause, and the way out.
    why_undefined: str | None = None

    @property
    @abstractmethod
    def estimate(self) -> Array:
        """The parameters on the full sample."""

    @abstractmethod
    def evaluate(self, rows: Array, factors: Array | None = None) -> Array:
        """The parameters on some of the rows, with their weights multiplied by any `factors`."""

    @property
    def takes_weights(self) -> bool:
        return self.part_without_weights() is None

    def fast_shifts(self, deletions: Any) -> Replicates:
        """The shifts by a fast path of its own. Raises Declined if it has none for these."""
        raise Declined("there is no fast path for an arbitrary function")

    @abstractmethod
    def part_without_weights(self) -> str | None:
        """The name of a part that learns from the rows and takes no weights, if there is one."""

    @abstractmethod
    def reweighted(self, factors: Array) -> Array:
        """The parameters on all the rows, with each row's weight multiplied by its factor."""

    def degrees_of_freedom(self, deletions: Any) -> Array | None:
        """Each parameter's, where they are not all the scheme's."""
        return None

    def why_rough(self) -> str:
        """Why it is known to jump or to be random, if it is a model; otherwise empty."""
        return ""

    def why_partly_rough(self) -> str:
        """Why it may jump, though deleting single rows is sound wherever it does not."""
        return ""

    def converged(self) -> "Bound":
        """The same with its solver run to convergence; itself if it has none."""
        return self

    def reseeded(self) -> "Bound":
        """The same under another random seed; itself if it takes none."""
        return self

    def check_before_refits(self) -> None:  # noqa: B027
        """Raise for a fault in the full fit that a fast path would have found on its way."""

    def check_shifts(self, shifts: Array) -> None:  # noqa: B027
        """Raise if the finished shifts show that nothing was really refitted."""


def require_finite(bound: Bound, estimate: Array, on_error: str | None = None) -> None:
    """Under `on_error` "warn", some entries may be undefined. None does not offer that."""
    bad = [bound.layout.names[i] for i in np.flatnonzero(~np.isfinite(estimate))]
    if not bad:
        return
    if missing := bound.sample.missing_error(bound.name):
        raise missing
    story = f"The full-sample estimate of {listing(bad)} is undefined (NaN, inf or None)"
    if len(bad) == len(estimate) or on_error is None:
        raise ValueError(
            f"{story}, so there is nothing to jackknife. Check the statistic on the whole data."
        )
    if on_error == "raise":
        raise ValueError(f"{story}. Pass on_error='warn' to jackknife the other entries.")
    warn(f"{story}, so its results are NaN.")


def require_finite_replicate(values: Array, estimate: Array) -> None:
    if not np.isfinite(values[np.isfinite(estimate)]).all():
        raise ValueError("the replicate is not finite (NaN or inf)")
