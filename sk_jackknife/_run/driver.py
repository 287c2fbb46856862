"""The one way through: data, scheme, engine, result."""

from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np

from .._base.errors import check_choice
from .._base.numerics import Array
from .._base.replicates import Replicates
from .._data.bound import Target
from .._data.matching import row_codes
from .._data.sample import Sample
from .._models.fitter import with_groups
from .._models.resolve import make_target
from .._models.seeds import seeded
from .._models.widening import for_model
from .._refit import halves, noise
from .._refit.loop import Execution
from .._results import doubts
from .._results.result import MAX_TABLE_CELLS, JackknifeResult
from ..schemes._deletions import Deletions, Pairs, Partition, Rows
from ..schemes._planning import plan
from . import choice
from .predictors import Predictions, replicate_regressor

MAX_PAIR_REFITS = 100_000
MAX_FAST_PAIRS = 1_000_000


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
    # Not a setting: whether error messages may suggest on_error.
    offers_on_error: bool = field(default=True, kw_only=True)

    def __post_init__(self) -> None:
        check_choice("method", self.method, ("auto", "fast", "refit", "infinitesimal"))
        check_choice("center", self.center, ("mean", "estimate"))
        check_choice("order", self.order, (1, 2))
        check_choice("on_error", self.on_error, ("raise", "warn"))
        if self.order == 2 and self.method == "infinitesimal":
            raise ValueError("The infinitesimal jackknife estimates no bias, so it has no order=2.")

    @classmethod
    def names(cls) -> list[str]:
        return [option.name for option in fields(cls) if not option.kw_only]

    @property
    def execution(self) -> Execution:
        return Execution(self.n_jobs, self.verbose, self.on_error, self.offers_on_error)


class Jackknife:
    """One statistic or model on one sample, ready to run."""

    def __init__(
        self, spec: Any, sample: Sample, groups: Any, options: Options, y: Any = None
    ) -> None:
        self.options = options
        self.deletions = plan(options.cv, sample, groups, options.random_state, y)
        if options.method == "infinitesimal" and self.deletions.overlapping:
            raise ValueError(
                "method='infinitesimal' works by row, group or block, not with DeleteD or "
                "MovingBlocks. Use method='auto' for those."
            )
        if options.order == 2:
            require_pairs(self.deletions, "order=2")
        sample = with_groups(spec, sample, groups)
        self.target = make_target(
            spec, sample, parameters=options.parameters, random_state=options.random_state
        )

    def run(self) -> JackknifeResult:
        pairs = self.pairs("order=2") if self.options.order == 2 else None
        return replace(self.singles(), _pairs=pairs) if pairs else self.singles()

    def singles(self) -> JackknifeResult:
        target, deletions, options = self.target, self.deletions, self.options
        _require_room(target, deletions)
        replicates = choice.compute(target, deletions, options.method, options.execution)
        result = _result(target, deletions, replicates, options.center)
        _voice_doubts(target, deletions, replicates, result)
        return result

    def pairs(self, purpose: str) -> JackknifeResult:
        """The result of deleting every two parts. Work past the limits is refused first."""
        require_pairs(self.deletions, purpose)
        target, pairs, how = self.target, Pairs(self.deletions), self.options.execution
        _require_room(target, pairs)
        fast = choice.attempt_fast(self.options.method, lambda: choice.run_fast(target, pairs))
        n_refits = pairs.count if isinstance(fast, str) else len(fast.unsettled())
        if n_refits > MAX_PAIR_REFITS:
            raise _too_many(purpose, f"{n_refits:,} refits", MAX_PAIR_REFITS, self.deletions)
        # Both corrections magnify the mean over pairs about m² times, so none may be missing.
        strict = replace(how, on_error="raise", offers_on_error=False)
        return _result(target, pairs, choice.complete(fast, target, pairs, strict), "mean")


def _voice_doubts(
    target: Target, deletions: Deletions, replicates: Replicates, result: JackknifeResult
) -> None:
    """At most one warning about the variance: the first cause found explains the rest."""
    if replicates.distance_to_optimum is not None:
        doubts.check_distance(result, replicates.distance_to_optimum)
    if not target.is_smooth and isinstance(deletions, Rows):
        return doubts.warn_not_smooth(target.name)
    if replicates.method == "infinitesimal":
        return
    opinion = None
    if replicates.method == "refit":
        measured = noise.measure(target, deletions, replicates)
        if doubts.check_noise(result, measured.seed, measured.solver, target.rounding):
            return
        if not target.may_be_constant:
            opinion = halves.half_sample_shifts(target, deletions, replicates.shifts)
    if target.may_be_total and doubts.check_growth(result, opinion):
        return
    if not target.may_be_constant and (replicates.method == "refit" or target.model is None):
        varies = not result._standard_error.any() and row_codes(target.sample.arrays).any()
        if doubts.check_zero_error(result, opinion, bool(varies)):
            return
    if opinion is not None:
        doubts.check_smoothness(result, opinion)


def replicate_predictions(
    regressor: Any, sample: Sample, groups: Any, options: Options
) -> tuple[Predictions, Array | None]:
    """A regressor's replicates, and each row's group or block (None if rows leave singly)."""
    deletions = plan(options.cv, sample, groups)
    if not isinstance(deletions, Rows | Partition):
        raise ValueError(
            "Jackknife+ needs each row left out exactly once, and the deletions of DeleteD and "
            "MovingBlocks overlap. Use cv=None, Blocks or KFold."
        )
    template, parts = seeded(regressor, options.random_state), deletions.part_of_rows()
    sample = for_model(regressor, with_groups(regressor, sample, groups))

    def examine(target: Target, replicates: Replicates) -> None:
        _voice_doubts(target, deletions, replicates, _result(target, deletions, replicates, "mean"))

    how = options.method, options.execution
    fit = replicate_regressor(template, sample, deletions, parts, *how, examine)
    return fit, None if isinstance(deletions, Rows) else parts


def require_pairs(deletions: Deletions, purpose: str) -> None:
    if deletions.overlapping:
        raise ValueError(f"{purpose} needs rows, groups or blocks that do not overlap.")
    if not deletions.equal_sizes:
        raise ValueError(
            f"{purpose} needs groups or blocks of equal size, and these have from "
            f"{deletions.sizes.min()} to {deletions.sizes.max()} rows. Choose a number of blocks "
            f"that divides the {deletions.n_rows} rows."
        )
    if deletions.count < 3:
        raise ValueError(f"{purpose} deletes two parts at a time, so it needs at least 3.")
    count = deletions.count * (deletions.count - 1) // 2
    if count > MAX_FAST_PAIRS:
        raise _too_many(purpose, f"{count:,} pairs of deletions", MAX_FAST_PAIRS, deletions)


def _too_many(purpose: str, work: str, limit: int, deletions: Deletions) -> ValueError:
    equal = [k for k in range(3, 400) if deletions.count % k == 0 and k < deletions.count]
    if not equal:
        advice = f"no smaller number of equal parts divides these {deletions.count:,}"
    else:
        advice = deletions.fewer(min(equal, key=lambda k: abs(k - 50)))
    return ValueError(
        f"{purpose} would take {work}, past the limit of {limit:,}. It needs fewer, equal "
        f"folds or blocks: {advice}."
    )


def _require_room(target: Target, deletions: Deletions) -> None:
    k = len(target.layout.names)
    if deletions.count * k > MAX_TABLE_CELLS:
        raise ValueError(
            f"{deletions.count:,} replicates of {k:,} parameters are past the limit of "
            f"{MAX_TABLE_CELLS:,} numbers. Choose fewer parameters, or "
            f"{deletions.fewer(100) or 'make fewer replicates'}."
        )


def _result(
    target: Target, deletions: Deletions, replicates: Replicates, center: str
) -> JackknifeResult:
    infinitesimal = replicates.method == "infinitesimal"
    return JackknifeResult(
        parameter_names=np.array(target.layout.names, dtype=object),
        method=replicates.method,
        method_reason=replicates.reason,
        estimator=target.model,
        _estimate=replicates.estimate,
        _shape=target.layout.shape,
        _shifts=replicates.shifts,
        _n_rows=deletions.n_rows,
        _sizes=deletions.sizes,
        _weighting="infinitesimal" if infinitesimal else deletions.weighting,
        _center=center,
        _noun=deletions.noun,
        _labels=deletions.labels,
        _failed=np.array(sorted(replicates.failures), dtype=int),
        _exact=replicates.exact_cells(),
        _unbiased=replicates.unbiased,
    )
