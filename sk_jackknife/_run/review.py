"""Which checks a finished run gets. The checks themselves are in `_results/doubts.py`."""

from .._base.replicates import Replicates
from .._data.bound import Bound
from .._data.matching import row_codes
from .._refit import halves, noise
from .._results import doubts
from .._results.record import Record
from ..schemes._deletions import Deletions


def review(bound: Bound, deletions: Deletions, replicates: Replicates, record: Record) -> None:
    """At most one warning about the variance: the first cause found explains the rest."""
    if replicates.distance_to_optimum is not None:
        doubts.check_distance(record, replicates.distance_to_optimum)
    doubts.check_overdrawn(record)
    if not bound.is_smooth and deletions.noun == "row":
        return doubts.warn_not_smooth(bound.name)
    if replicates.method == "infinitesimal":
        return
    opinion, is_model = None, bound.model is not None
    if refitted := replicates.method == "refit":
        measured = noise.measure(bound, deletions, replicates)
        if doubts.check_noise(record, measured.seed, measured.solver, bound.rounding, is_model):
            return
        if not bound.may_be_constant:
            opinion = halves.half_sample_shifts(bound, deletions, replicates.shifts)
    if bound.is_total and deletions.reweighting is None and record.estimate.any():
        return doubts.warn_of_growth(record.names[record.estimate != 0])
    if refitted and bound.may_be_total and doubts.check_growth(record, opinion, is_model):
        return
    if not bound.may_be_constant and (refitted or not is_model):
        varies = not record.standard_error.any() and any(
            row_codes((a,)).any() for a in bound.sample.arrays
        )
        if doubts.check_zero_error(record, opinion, bool(varies), is_model):
            return
    if opinion is not None:
        doubts.check_smoothness(record, opinion, is_model)
