"""Checks for a statistic that jumps as rows come and go, so that small deletions mislead.

No one of them finds what the others do.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from .._base.errors import listing, quote, silenced
from .._base.numerics import NEGLIGIBLE, Array
from .._data.bound import Bound
from ..schemes._advice import QUANTILE_FOR_ANY_SCHEME
from ..schemes._deletions import Deletions
from . import thresholds
from .probes import attempt, n_carrying, probe
from .run import Run
from .thresholds import ARBITRARY_RATIO, MIN_DELETIONS

_MAX_SUSPECTS = 3
_TURNS = {"2π": 2 * np.pi, "π": np.pi, "360": 360.0, "180": 180.0, "24": 24.0}
_WRAPS = "that is {}, as when an angle wraps round. Move the cut away from the estimate"
_FLIPS = "its sign flips, as an eigenvector's may. Fix the sign inside the function"
_SWITCHES = "its parts change places, as clusters' labels may. Sort them inside the function"
# Among more parts than this, some order would fit any noise.
_MAX_PARTS = 10


@dataclass
class Jump:
    parameter: int
    deletions: Array
    # Empty if it cannot be seen.
    cause: str
    # Whether the cause is an arbitrary choice, such as a sign, which no scheme can cure.
    is_arbitrary: bool = False


def foreseen(run: Run) -> str | None:
    """Before the refits, name a statistic that is known or quickly seen to jump."""
    deletions = run.deletions
    if run.is_probed or not deletions.is_exchangeable or deletions.count < MIN_DELETIONS:
        return None
    if not (reason := run.facts.why_rough or _seen_in_trial_refits(run)):
        return None
    return (
        f"The estimate is not smooth: {reason}. Deleting one {deletions.noun} at a time then gives "
        f"a wrong variance, often several times too large. {deletions.advice.larger}."
    )


def _seen_in_trial_refits(run: Run) -> str:
    count = run.deletions.count
    is_long = run.bound.seconds * count > thresholds.PROBED_SECONDS
    if not (is_long or (run.facts.is_model and count >= thresholds.PROBED_DELETIONS)):
        return ""
    found = probe(run.bound, run.deletions)
    if found is None or found.roughness < thresholds.ROUGH:
        return ""
    if found.other_choice:
        return f"in a few trial refits {found.other_choice}"
    # A solver that stops early is noisy too, and that has another cure.
    if (tight := attempt(lambda: run.converged)) not in (None, run.bound):
        found = probe(tight, run.deletions)
    if found is None or found.roughness < thresholds.ROUGH:
        return ""
    return "in a few trial refits it jumps, or is random"


def of_quantile(run: Run) -> str | None:
    """Doubt a quantile's variance, unless far over √n rows leave at once (Shao and Wu, 1989)."""
    if run.facts.is_smooth:
        return None
    deletions = run.deletions
    are_small = np.median(deletions.sizes) ** 2 <= deletions.n_rows
    are_small |= deletions.by_group and deletions.count**2 >= deletions.n_rows
    is_small = deletions.single_rows or (are_small and deletions.count >= MIN_DELETIONS)
    if run.facts.is_extreme and not is_small:
        return (
            f"No scheme gives a sound standard error for an extreme such as {run.bound.name}. Ask "
            "for a quantile with some rows beyond it."
        )
    if not (is_small or deletions.reweights):
        return None
    advice = deletions.advice.larger
    if run.bound.sample.paired and (run.bound.sample.weights is not None or deletions.reweights):
        advice = f"Use {QUANTILE_FOR_ANY_SCHEME}, which is sound under every scheme"
    return (
        "The delete-one jackknife variance is inconsistent for quantiles and extremes such as "
        f"{run.bound.name}: it does not improve with more data. For a quantile there is a cure. "
        f"{advice}."
    )


def _may_show_jumps(run: Run) -> bool:
    deletions = run.deletions
    return run.was_refitted and deletions.count >= MIN_DELETIONS and not deletions.deletes_half


def in_choices(run: Run) -> str | None:
    """Name the replicates that chose differently from the full fit, if they inflate the error."""
    changed = np.array(sorted(run.other_choices), dtype=int)
    if not len(changed) or not _may_show_jumps(run):
        return None
    shifts = np.nan_to_num(run.replicates.shifts)
    steady = np.delete(shifts, changed, axis=0)
    if len(steady) < MIN_DELETIONS / 4:
        return None
    inflation = shifts.std(axis=0) / (steady.std(axis=0) + _rounding(run.replicates.estimate))
    if inflation.max() < thresholds.JUMP_INFLATION:
        return None
    # This names the rows, so it is worth hearing after another warning, and it explains the rest.
    run.judges_variance = False
    cause = f"there {run.other_choices[changed[0]]}"
    return _story(run, Jump(int(inflation.argmax()), changed, cause))


def in_shifts(run: Run) -> str | None:
    jump = None if run.facts.may_be_constant or run.is_probed else find_jump(run)
    return None if jump is None else _story(run, jump)


def find_jump(run: Run) -> Jump | None:
    """Find replicates that stand far apart from the rest, for another reason than heavy tails.

    The shifts of outliers add up: deleting two moves the estimate further than deleting one. A
    jump is a threshold that has been crossed, and crossing it a second time adds nothing.
    """
    if not _may_show_jumps(run):
        return None
    count = run.deletions.count
    shifts, estimate = np.nan_to_num(run.replicates.shifts), run.replicates.estimate
    sizes = -np.sort(-np.abs(shifts), axis=0)[: count // 2 + 1]
    gaps = sizes[:-1] / (sizes[1:] + _rounding(estimate))
    suspects = [i for i in np.argsort(-gaps.max(axis=0)) if gaps[:, i].max() > thresholds.JUMP_GAP]
    for i in suspects[:_MAX_SUSPECTS]:
        ordinary = sizes[gaps[:, i].argmax() + 1, i]
        far = np.flatnonzero(np.abs(shifts[:, i]) > ordinary)
        if cause := _cause(estimate, shifts[far], i, ordinary):
            return Jump(int(i), far, cause, is_arbitrary=True)
        # Among few rows, a bounded statistic such as a kurtosis saturates much as a jump does.
        is_clear = gaps[:, i].max() > 200 / count
        if is_clear and _do_not_add_up(run.bound, run.deletions, shifts[:, i], far, i):
            return Jump(int(i), far, "")
    return None


def _rounding(estimate: Array) -> float:
    """Return a shift that is too small to mean anything, but is not 0."""
    return NEGLIGIBLE * np.nanmax(np.abs(estimate)) + np.finfo(float).tiny


def _cause(estimate: Array, shifts: Array, i: int, ordinary: float) -> str:
    """Name the cause of shifts that are a whole turn or a change of sign; otherwise return ""."""
    own = shifts[:, i]
    if np.abs(own).min() < 20 * ordinary:
        return ""
    # One outlier could do either by chance, but not so exactly, or to several parameters.
    for name, turn in _TURNS.items():
        allowed = 3 * ordinary if len(own) > 1 else min(3 * ordinary, turn / 200)
        if np.all(np.abs(np.abs(own) - turn) <= allowed) and ordinary > 0:
            return _WRAPS.format(name)
    flipped = np.abs(shifts + 2 * estimate) <= np.minimum(3 * ordinary, 0.1 * np.abs(estimate))
    if flipped[:, i].all() and flipped[:, estimate != 0].sum() > 1:
        return _FLIPS
    return ""


def _do_not_add_up(bound: Bound, deletions: Deletions, shifts: Array, far: Array, i: int) -> bool:
    """Return whether two deletions that jump alike do no more together than alone."""
    ordered = far[np.argsort(shifts[far])]
    differences = np.diff(shifts[ordered]) / np.abs(shifts[ordered[1:]])
    if deletions.reweights or differences.min(initial=1) > 0.2:
        return False
    first, second = ordered[differences.argmin() :][:2]
    with silenced():
        kept = np.intersect1d(deletions.kept(first), deletions.kept(second))
        together = bound.evaluate(kept)[i] - bound.estimate[i]
        return bool(abs(together / shifts[first] - 1) < 0.25)
    return False


def _story(run: Run, jump: Jump) -> str:
    deletions, count = run.deletions, len(jump.deletions)
    named = ", ".join(map(deletions.describe, jump.deletions[:5]))
    more = f" and {count - 5} more" if count > 5 else ""
    size = np.median(np.abs(np.nan_to_num(run.replicates.shifts[jump.deletions, jump.parameter])))
    return (
        f"{count} of {deletions.count} replicates jump, by about {size:.3g} in "
        f"{quote(run.record.names[jump.parameter])}, so the standard error means little. They are "
        f"those without {named}{more}{jump.cause and ': '}{jump.cause}. "
        + ("" if jump.is_arbitrary else f"{deletions.advice.larger}.")
    )


def against_half_samples(run: Run) -> str | None:
    """Name the parameters whose half-samples contradict the standard error and the replicates."""
    if run.half_samples is None or run.bound.own_interval is not None:
        return None
    record, deletions = run.record, run.deletions
    refitted, predicted = (shifts - shifts.mean(axis=0) for shifts in run.half_samples)
    spread = np.sqrt((refitted**2).sum(axis=0) / (len(refitted) - 1))
    judged = (spread > NEGLIGIBLE * np.abs(record.estimate)) & (record.standard_error > 0)
    if not judged.any():
        return None
    refitted, predicted, shifts = (t[:, judged] for t in (refitted, predicted, record.shifts))
    ratios = record.standard_error[judged] / spread[judged]
    with np.errstate(all="ignore"):
        lengths = np.linalg.norm(refitted, axis=0) * np.linalg.norm(predicted, axis=0)
        agreement = (refitted * predicted).sum(axis=0) / lengths
    # Outliers also make the ratio large. But they are few, and tend to foretell the halves.
    allowed = np.where(n_carrying(shifts) >= 10, thresholds.NOISY_RATIO, 6)
    noisy = (ratios > allowed) & (agreement < 0.7)
    rough = noisy if noisy.mean() >= 1 / 3 else noisy & (ratios > 3)
    # A quantile's replicates take two or three values, whose distance is a matter of luck.
    for i in np.flatnonzero(((ratios > 2) | (ratios < 0.5)) & (not run.facts.is_model)):
        values, counts = np.unique(shifts[~np.isnan(shifts[:, i]), i], return_counts=True)
        rough[i] |= len(values) <= 3 and np.sort(counts)[-2:].min() >= 5
    if not rough.any():
        return None
    cause = next(iter(run.other_choices.values()), "")
    why = f"since in some replicates {cause}" if cause else "as trees and quantiles are not"
    return (
        f"The standard error of {listing(record.names[judged][rough])} is about "
        f"{np.median(ratios[rough]):.2g} times what {len(refitted)} half-samples give. The "
        f"statistic is not smooth, {why}, so deleting one {record.noun} at a time gives a "
        f"wrong variance. {deletions.advice.larger}."
    )


def choices_in_halves(run: Run) -> str | None:
    """Name an arbitrary choice in half-samples: a wrapped angle, a flipped sign, switched labels.

    No scheme cures these. Halves are too noisy for a jump to stand out as it does among single
    rows. So each kind of choice is undone in turn, and named if that takes nearly all the variance.
    """
    record = run.record
    if not (run.was_refitted and run.deletions.deletes_half) or record.n_valid < MIN_DELETIONS:
        return None
    estimate, shifts = np.nan_to_num(record.estimate), np.nan_to_num(record.shifts)
    for cause, repaired in _repairs(estimate, shifts, run.facts.may_be_total):
        before, after = (np.mean(table**2, axis=0) for table in (shifts, repaired))
        changed = after != before
        if 0 < ARBITRARY_RATIO**2 * after[changed].sum() < before[changed].sum():
            worst = int(np.argmax(before - after))
            moves = np.abs(shifts - repaired)[:, worst]
            return (
                f"{np.count_nonzero(moves)} of {record.count} replicates jump, by about "
                f"{moves.max():.3g} in {quote(record.names[worst])}, so the standard error means "
                f"little: {cause}."
            )
    return None


def _repairs(estimate: Array, shifts: Array, has_parts: bool) -> Iterator[tuple[str, Array]]:
    """Yield each cause, and the shifts with it undone. Only some values have parts to match."""
    for name, turn in _TURNS.items():
        unwrapped = shifts - turn * np.round(shifts / turn)
        # Shifts that are large and smooth would be spread evenly round the circle.
        is_angle = np.sqrt(np.mean(unwrapped**2, axis=0)) < turn / 20
        is_angle &= np.abs(shifts).max(axis=0) < 1.5 * turn
        yield _WRAPS.format(name), np.where(is_angle, unwrapped, shifts)
    k = len(estimate)
    for count in range(1, _MAX_PARTS + 1 if has_parts else 2):
        if k % count == 0:
            # The parts may be the rows of a table, or its columns.
            for parts in np.arange(k).reshape(count, -1), np.arange(k).reshape(-1, count).T:
                if k > count:
                    yield _FLIPS, _matched(estimate, shifts, parts, _unflipped)
                if count > 1:
                    yield _SWITCHES, _matched(estimate, shifts, parts, _reordered)


def _matched(
    estimate: Array, shifts: Array, parts: Array, match: Callable[[Array, Array], Array]
) -> Array:
    """Return the shifts after matching each replicate's parts to the estimate's."""
    repaired, full = shifts.copy(), estimate[parts]
    for row in repaired:
        own = full + row[parts]
        row[parts] += match(full, own) - own
    return repaired


def _unflipped(full: Array, own: Array) -> Array:
    return np.where((full * own).sum(axis=1, keepdims=True) < 0, -own, own)


def _reordered(full: Array, own: Array) -> Array:
    return own[linear_sum_assignment(cdist(full, own, "sqeuclidean"))[1]]
