"""Checks that the scheme suits what is estimated, and that its variance and bias make sense."""

import numpy as np

from .._base.errors import listing
from .._base.numerics import NEGLIGIBLE, Array
from .._data.labels import row_codes
from .._results.inference import (
    carried_by_few,
    large_correction,
    overdrawn_variance,
    weaker_adjustment,
)
from .probes import attempt, half_sample_shifts, n_carrying
from .run import Run
from .thresholds import BIASED, MIN_DELETIONS

_CUT_SERIES = (
    "Deleting rows here and there closes up the gaps and changes the series' dependence, so the "
    "errors and the bias are wrong. Delete blocks of consecutive rows, such as cv=20."
)


def missing_weights(run: Run) -> str | None:
    implied = run.deletions.implied_weights
    if implied is None or run.has_weights:
        return None
    if np.ptp(implied) <= 0.01 * implied.min() and not (run.facts.is_total and implied.max() > 1):
        return None
    return (
        "The design has a population but there is no sample_weight, so the estimate describes "
        "the sample and not the population. Pass as sample_weight each row's population over "
        f"the clusters sampled in its stratum: here {listing(np.unique(implied.round(3)))}."
    )


def one_cluster(run: Run) -> str | None:
    weights = run.bound.sample.any_weights
    if weights is None or weights.all() or run.facts.is_total or run.facts.n_parts > 1:
        return None
    if not run.deletions.moves_alike(np.flatnonzero(weights)):
        return None
    return (
        "The rows that have weight all lie in one cluster, so the replicate weights only rescale "
        "them, and the standard errors mean nothing. Choose a larger subpopulation."
    )


def sizes_of_other_rows(run: Run) -> str | None:
    deletions, weights = run.deletions, run.bound.sample.any_weights
    if not (deletions.by_group and np.ptp(deletions.combination.terms[0].factors)):
        return None
    counts = np.ones(deletions.n_rows) if weights is None else (weights > 0).astype(float)
    is_of_part = any(len(rows) < counts.sum() for rows, _ in run.bound.rows_behind())
    if not is_of_part and deletions.sums(counts).all():
        return None
    return (
        "Groups(weighted=True) weighs each group by rows that this estimate does not use, so the "
        "errors may be far off. Leave cv out, which counts every group the same."
    )


def time_series(run: Run) -> str | None:
    is_cut_up = run.facts.is_time_series and run.deletions.scatters_rows
    return f"This is a model of a time series. {_CUT_SERIES}" if is_cut_up else None


def not_positive(run: Run) -> str | None:
    return overdrawn_variance(run.record)


def weakly_adjusted(run: Run) -> str | None:
    record = run.record
    if record.inference == "adjusted" and run.facts.is_model and not record.combination.deletes:
        return (
            "The infinitesimal jackknife gets no adjustment for leverage, so with few influential "
            "rows or groups its intervals are far too narrow. Use method='auto' for adjusted ones."
        )
    weaker = np.empty(0) if record.hansen is None else np.flatnonzero(np.isnan(record.hansen[0]))
    if not (len(weaker) and np.isin(weaker, carried_by_few(record)).any()):
        return None
    return (
        f"A few {record.noun}s carry most of the variance. {weaker_adjustment(record)} The "
        "intervals may still be too narrow."
    )


def known_total(run: Run) -> str | None:
    keeps_size = run.deletions.reweights or run.deletions.repeats_rows
    if keeps_size or not (run.facts.is_total and run.record.combination.deletes):
        return None
    return _of_totals(run.record.names[run.record.estimate != 0])


def growth(run: Run) -> str | None:
    grows, record = growing(run), run.record
    if grows.any() and not run.facts.is_model and run.deletions.scatters_rows:
        # Cutting rows out of a series shrinks its autocorrelation too, and so does shuffling it.
        rows = np.random.default_rng(0).permutation(run.deletions.n_rows)
        shuffled = attempt(lambda: run.bound.evaluate(rows)) if run.bound.sample.paired else None
        allowed = BIASED * record.standard_error + NEGLIGIBLE * np.abs(record.estimate)
        if shuffled is not None and np.any(grows & (np.abs(shuffled - record.estimate) > allowed)):
            return f"The statistic depends on the order of the rows. {_CUT_SERIES}"
    return _of_totals(record.names[grows])


def growing(run: Run) -> Array:
    """Mark the parameters that go as n, or as a power of it. Deleting rows only shrinks them."""
    record, deletions = run.record, run.deletions
    keeps_size = deletions.has_own_weights or deletions.repeats_rows
    if keeps_size or record.n_valid < 4 or not (run.was_refitted and run.facts.may_be_total):
        return np.zeros(len(record.estimate), dtype=bool)
    estimate, bias = record.estimate, record.first_order_bias
    with np.errstate(all="ignore"):
        # If θ is proportional to nᵃ, the jackknife takes −aθ for its bias.
        power = -bias / estimate * (1 + np.mean(record.factors)) / np.mean(record.factors)
        grows = np.abs(power - 1) < NEGLIGIBLE
        suspect = (power > 0.35) & (np.abs(bias) > BIASED * record.standard_error)
        if suspect.any() and not deletions.deletes_half:
            halves = run.half_samples or half_sample_shifts(run.bound, deletions, record.shifts)
            if halves is None:
                suspect &= not run.facts.is_model
            else:
                kept_by_halves = 1 + halves[0].mean(axis=0) / estimate
                suspect &= np.abs(np.log2(kept_by_halves) / power + 1) < 0.25
    # One outlier makes even a kurtosis go as n.
    grows[suspect] |= ~(n_carrying(record.shifts[:, suspect]) < 3)
    return grows


def unlike_halves(run: Run) -> str | None:
    """Doubt plain halves whose fits all lie far to one side of the full fit."""
    record, deletions = run.record, run.deletions
    if not (run.facts.is_model and deletions.deletes_half) or deletions.repeats_rows:
        return None
    mean_shift = np.abs(record.first_order_bias)
    moved = mean_shift > NEGLIGIBLE * np.abs(record.estimate)
    far = moved & (mean_shift > BIASED * record.standard_error)
    if record.n_valid < MIN_DELETIONS or far.sum() <= moved.sum() / 3:
        return None
    advice = "Pass cv=Halves(doubled=True), from sk_jackknife.schemes"
    if not run.facts.takes_copies:
        advice = f"Fix any tuned setting, and turn off early stopping. Then p{advice[1:]}"
    return (
        f"The half-samples look nothing like the full fit in {listing(record.names[far], 3)}, so "
        "the errors are those of another estimator. That happens where a setting counts rows, as "
        f"a leaf's least size does. {advice}."
    )


def _of_totals(names: Array) -> str | None:
    if not len(names):
        return None
    return (
        f"The statistic grows with n, as a sum does ({listing(names)}). The jackknife takes the "
        "loss of a row for bias, so bias_corrected means nothing, and the standard error is "
        "wrong. For a total use cv=Survey(), from sk_jackknife.schemes, if it takes sample_weight, "
        "and otherwise cv=Halves(doubled=True)."
    )


def zero_error(run: Run) -> str | None:
    """Name the parameters that no deletion moves, although the data could."""
    record, deletions = run.record, run.deletions
    # A model that has a fast path is smooth, and so is whatever has a derivative.
    may_stick = run.was_refitted or (run.replicates.method == "fast" and not run.facts.is_model)
    if run.facts.may_be_constant or not may_stick:
        return None
    still = (record.standard_error == 0) & (record.first_order_bias == 0)
    if run.facts.is_model:
        still &= record.estimate != 0  # a column that the model leaves out
    # One entry may be fixed by its definition, but not all of a statistic's or of a subgroup's.
    counts = [count for _, count in run.bound.rows_behind()]
    is_evident = np.repeat([own.all() for own in np.split(still, np.cumsum(counts)[:-1])], counts)
    is_evident |= still & (run.bound.own_interval is not None)
    if is_evident.any() and any(row_codes((array,)).any() for array in run.bound.sample.arrays):
        still = is_evident
    else:
        halves, scale = run.half_samples, NEGLIGIBLE * np.abs(record.estimate)
        still &= False if halves is None else (np.abs(halves[0]) > scale).any(axis=0)
    if not still.any():
        return None
    is_curable = not (deletions.deletes_half or run.bound.own_interval)
    advice = f" {deletions.advice.larger}." if is_curable else ""
    return (
        f"The standard error of {listing(record.names[still])} is 0 although the data vary: no "
        "deletion moves it, as happens to a quantile of tied values. That does not mean that it "
        f"is known exactly.{advice}"
    )


def second_order_correction(run: Run) -> str | None:
    return None if run.record.pairs is None else large_correction(run.record)
