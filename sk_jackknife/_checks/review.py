"""Every warning about a run, in the order in which it is given.

A check takes the `Run` and returns its message, or None. It raises where the run cannot go on.
"""

from collections.abc import Callable
from enum import Enum, auto

from .._base.errors import warn
from . import jumps, noise, refits, variance
from .run import Run


class Stage(Enum):
    PLANNED = auto()
    DURING_FAST_PATH = auto()
    ESTIMATED = auto()
    BEFORE_REFITS = auto()
    DURING_REFITS = auto()
    AFTER_REFITS = auto()
    REPLICATED = auto()
    FINISHED = auto()


# (when, the check, whether it judges the variance). Of the checks that do, only the first to find
# something is heard, since its cause explains what the later ones would find.
CHECKS: list[tuple[Stage, Callable[[Run], str | None], bool]] = [
    (Stage.PLANNED, variance.missing_weights, False),
    (Stage.PLANNED, variance.one_cluster, True),
    (Stage.PLANNED, variance.sizes_of_other_rows, False),
    (Stage.DURING_FAST_PATH, refits.long_fast_path, False),
    (Stage.ESTIMATED, refits.undefined_estimate, False),
    (Stage.BEFORE_REFITS, refits.long_run, False),
    (Stage.BEFORE_REFITS, variance.time_series, True),
    (Stage.BEFORE_REFITS, jumps.foreseen, True),
    (Stage.DURING_REFITS, refits.long_run, False),
    (Stage.AFTER_REFITS, refits.lost_rank, False),
    (Stage.AFTER_REFITS, refits.own_warnings, False),
    (Stage.REPLICATED, refits.failures, False),
    (Stage.REPLICATED, refits.undefined_parameters, False),
    (Stage.REPLICATED, noise.uneven_in_weights, True),
    (Stage.REPLICATED, noise.counts_rows, True),
    (Stage.FINISHED, noise.far_from_optimum, False),
    (Stage.FINISHED, variance.not_positive, False),
    (Stage.FINISHED, variance.weakly_adjusted, False),
    (Stage.FINISHED, jumps.of_quantile, True),
    (Stage.FINISHED, jumps.choices_in_halves, True),
    (Stage.FINISHED, jumps.in_choices, False),
    (Stage.FINISHED, noise.in_refits, True),
    (Stage.FINISHED, variance.known_total, True),
    (Stage.FINISHED, jumps.in_shifts, True),
    (Stage.FINISHED, variance.growth, True),
    (Stage.FINISHED, variance.unlike_halves, True),
    (Stage.FINISHED, variance.zero_error, True),
    (Stage.FINISHED, jumps.against_half_samples, True),
    (Stage.FINISHED, variance.second_order_correction, True),
]


def review(run: Run, stage: Stage) -> None:
    """Give the warnings of one stage. No check warns twice."""
    for when, check, judges_variance in CHECKS:
        is_due = when is stage and (run.judges_variance or not judges_variance)
        if is_due and check not in run.warned and (message := check(run)):
            run.warned.add(check)
            run.judges_variance &= not judges_variance
            warn(message)
