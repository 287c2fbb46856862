"""One jackknife in progress, as the engines fill it in and the checks read it."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, cast

import numpy as np

from .._base.errors import ChoiceWarning
from .._base.numerics import Array
from .._data.bound import Bound, Facts, Replicates
from .._refit.loop import Execution, Notice, Progress
from .._results.record import Record
from ..schemes._deletions import Deletions
from .probes import half_sample_shifts


@dataclass(eq=False)
class Run:
    """The fields that start as None are set before the stages whose checks read them."""

    deletions: Deletions
    how: Execution
    # None where the refits only predict the rows that they leave out.
    bound: Bound = field(default=cast(Any, None))
    replicates: Replicates = field(default=cast(Any, None))
    record: Record = field(default=cast(Any, None))
    progress: Progress | None = None
    # How long the fast path has said that it will take.
    fast_seconds: float = 0.0
    # Whether the user gave weights.
    has_weights: bool = False
    # Replicates that a probe has fitted already, by their positions.
    known: dict[int, Array] = field(default_factory=dict)
    # How many refits were made, and the warnings that they raised.
    n_refits: int = 0
    notices: list[Notice] = field(default_factory=list)
    # Why cv="auto" chose these deletions; empty if it did not.
    scheme_reason: str = ""
    # Whether it has looked for jumps and noise already.
    is_probed: bool = False
    # Whether a warning about the variance is due. One that has been given explains the rest.
    judges_variance: bool = True
    # The checks that have warned.
    warned: set[Any] = field(default_factory=set)

    @property
    def facts(self) -> Facts:
        return self.bound.facts

    @property
    def was_refitted(self) -> bool:
        return self.replicates.method == "refit"

    @property
    def other_choices(self) -> dict[int, str]:
        """What some replicates chose differently from the full fit, by their positions."""
        return {j: text[0] for j, kind, text in self.notices if kind is ChoiceWarning}

    @cached_property
    def converged(self) -> Bound:
        return self.bound.converged()

    @cached_property
    def half_samples(self) -> tuple[Array, Array] | None:
        """A second opinion on the variance, for several checks to share; None if there is none."""
        if self.facts.may_be_constant or self.is_probed or not self.was_refitted:
            return None
        return half_sample_shifts(self.bound, self.deletions, self.replicates.shifts)

    @property
    def typical_shift(self) -> Array:
        return self.record.standard_error / np.sqrt(np.mean(self.record.factors))

    def make_record(self, center: str = "mean") -> Record:
        bound, deletions, replicates = self.bound, self.deletions, self.replicates
        combination = deletions.combination
        if replicates.method == "infinitesimal":
            combination = combination.of_derivatives()
        return Record(
            names=np.array(bound.layout.names, dtype=object),
            shape=bound.layout.shape,
            estimate=replicates.estimate,
            shifts=replicates.shifts,
            combination=combination,
            center=center,
            noun=deletions.noun,
            labels=deletions.labels,
            failed=np.array(sorted(replicates.failures), dtype=int),
            exact=replicates.exact_cells(),
            unbiased=replicates.unbiased,
            penalised=bound.facts.is_penalised,
            fingerprint=deletions.fingerprint,
            single_rows=deletions.single_rows,
            by_group=deletions.by_group,
            mixes_rows=deletions.mixes_rows,
            scheme_reason=self.scheme_reason,
            df=bound.degrees_of_freedom(deletions),
            axis=bound.layout.axis,
            shares=np.ones(len(bound.layout.names), bool) if bound.layout.are_shares else None,
            plot_order=bound.layout.plot_order,
            note=bound.layout.note,
            diagnostics=replicates.diagnostics,
        )
