"""Intervals and p-values, from one reference distribution: Student's t."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse, special

from .._base.errors import check_choice, check_level, listing, quote, shown, warn
from .._base.numerics import Array, all_finite, blocks
from .._data.containers import is_pandas
from .record import Record

# By a scale's name: the function g, its derivative, its inverse, and the values that it takes.
_SCALES: dict[str, tuple[Any, Any, Any, str]] = {
    "log": (np.log, lambda x: 1 / x, np.exp, "above 0"),
    "logit": (special.logit, lambda x: 1 / (x * (1 - x)), special.expit, "between 0 and 1"),
}


def _on_scale(scale: Any, values: Array, errors: Array, names: Array) -> tuple[Array, Array]:
    """Return g(θ), and its standard error by the delta method. Both are NaN at an edge."""
    check_choice("scale", scale, tuple(_SCALES))
    g, slope, _, allowed = _SCALES[scale]
    with np.errstate(all="ignore"):
        moved, moved_errors = g(values), errors * slope(values)
    # A curve that has reached 0 or 1 may be past it by rounding.
    at_edge = np.isclose(values, 0, 0, 1e-15) & ~np.isfinite(moved)
    at_edge |= (scale == "logit") & np.isclose(values, 1, 0, 1e-15)
    if (outside := np.isnan(moved) & ~np.isnan(values) & ~at_edge).any():
        raise ValueError(
            f"scale={scale!r} is for estimates {allowed}, which {listing(names[outside], 3)} is "
            "not. Leave scale out, or choose other parameters."
        )
    return np.where(at_edge, np.nan, moved), np.where(at_edge, np.nan, moved_errors)


def t_interval(
    centre: Array, error: Array, df: Any, level: float, scale: Any, names: Array
) -> tuple[Array, Array]:
    """Return centre ± t·error; on a scale g, g(centre) ± t·error·g'(centre) mapped back."""
    t = -special.stdtrit(df, (1 - check_level(level)) / 2)
    if scale is None:
        return centre - t * error, centre + t * error
    moved, moved_error = _on_scale(scale, centre, error, names)
    if (lost := np.isnan(moved) & (error > 0)).any():
        warn(f"{listing(names[lost], 3)} is at the edge of the {scale} scale, so has no interval.")
    with np.errstate(over="ignore"):
        low, high = (_SCALES[scale][2](moved + side * t * moved_error) for side in (-1, 1))
    return np.where(error == 0, centre, low), np.where(error == 0, centre, high)


def t_test(
    estimate: Array, null: Array, error: Array, df: Any, scale: Any, names: Array
) -> tuple[Array, Array]:
    """Return t and its two-sided p-value, which are NaN where the error is 0."""
    if scale is not None:
        estimate, error = _on_scale(scale, estimate, error, names)
        with np.errstate(all="ignore"):
            null = _SCALES[scale][0](null)
        if not all_finite(null):
            raise ValueError(
                f"With scale={scale!r}, null must be {_SCALES[scale][3]}. A ratio of no effect is "
                "null=1, and even odds are null=0.5."
            )
    t = np.divide(estimate - null, error, out=np.full_like(error, np.nan), where=error > 0)
    return t, 2 * special.stdtr(df, -np.abs(t))


def reference(record: Record) -> tuple[Array, Array]:
    """Return each parameter's scale and degrees of freedom, under the record's own inference."""
    if record.inference == "t":
        return record.standard_error, record.degrees_of_freedom
    error, df = record.standard_error, df_from_shifts(record)
    if record.hansen is None:
        return error, df
    own_df, scale = record.hansen
    scaled = np.divide(root_sum(record), scale, out=error.copy(), where=np.isfinite(scale + error))
    return scaled, np.where(np.isfinite(own_df + error), own_df, df)


def root_sum(record: Record) -> Array:
    """Return √Σδ², which Hansen's scale divides."""
    return np.sqrt(np.nansum((record.table() / record.unit) ** 2, axis=0)) * record.unit


def most_cautious(record: Record, involved: Array) -> tuple[Array, Array]:
    """Return the widest scale and the fewest degrees of freedom among some parameters.

    Each row of `involved` marks one set of them. The scale is a multiple of the standard error.
    """
    scales, df = reference(record)
    error = record.standard_error
    ratios = np.divide(scales, error, out=np.ones(len(error)), where=error > 0)
    return np.where(involved, ratios, 0).max(axis=1), np.where(involved, df, np.inf).min(axis=1)


def weaker_adjustment(record: Record) -> str:
    """Return a note on the parameters that do not get all of Hansen's adjustment."""
    if record.hansen is None:
        return ""
    no_df, no_scale = np.isnan(record.hansen) & np.isfinite(record.standard_error)
    notes = []
    if no_df.any():
        notes.append(
            f"Hansen's adjustment does not apply to {listing(record.names[no_df], 3)}, so the "
            "degrees of freedom come from the replicates: a weaker adjustment."
        )
    if (partly := no_scale & ~no_df).any():
        notes.append(
            f"Hansen's scale does not apply to {listing(record.names[partly], 3)}, as more than "
            "the rows changes between replicates, so only the degrees of freedom are adjusted."
        )
    return " ".join(notes)


def df_from_shifts(record: Record) -> Array:
    """Return Satterthwaite's (1946) degrees of freedom, 2·variance²/var(variance).

    For one term with centred shifts d that is 2(Σd²)²/(Σd⁴ − (Σd²)²/m).
    """
    noise = np.zeros(len(record.estimate))
    centred = record if record.center == "mean" else replace(record, center="mean")
    total = np.abs(centred.term_variances.sum(axis=0))
    with np.errstate(all="ignore"):
        fourths = centred.power_sums(4, centred.unit * np.sqrt(total))
        shares = centred.term_variances / total
        for run, fourth, own in zip(record.runs(), fourths, shares, strict=True):
            if_normal = own**2 / max(run.n_valid - 1, 1)
            noise += np.maximum((fourth - own**2 / run.n_valid) / 2, if_normal)
        most = np.minimum(record.degrees_of_freedom, record.combination.max_df)
        return np.maximum(np.fmin(1 / noise, most), 1)


def carried_by_few(record: Record) -> Array:
    """Return the parameters most of whose variance is from three replicates, so t is too bold."""
    df = df_from_shifts(record)
    suspect = np.flatnonzero(df < np.minimum(10, record.degrees_of_freedom / 3))
    if np.isfinite(record.combination.max_df) or not len(suspect):
        return suspect[:0]
    # Among a few dozen replicates three often carry half by chance, and more so single rows.
    most = max(0.5, 1 - record.count / (250 if record.single_rows else 130))
    found = []
    by_column = (
        replace(record, shifts=record.shifts.tocsc()) if sparse.issparse(record.shifts) else record
    )
    for part in blocks(len(suspect), record.count, 2**19):
        some = suspect[part]
        own = record.with_parameters(record.estimate[some], by_column.table(some))
        rows = [block for run, at in own.centred_runs() for block in run.deviations(at, own.unit)]
        squares = np.vstack(rows) ** 2
        largest = np.partition(squares, -min(3, len(squares)), axis=0)[-3:]
        found += list(some[largest.sum(axis=0) > most * squares.sum(axis=0)])
    return np.array(found, dtype=int)


def overdrawn_variance(record: Record) -> str:
    """Return a warning if a two-way variance is not positive, or "" if all are."""
    if len(record.combination.terms) == 1 or not record.overdrawn.any():
        return ""
    return (
        f"The two-way variance of {listing(record.names[record.overdrawn])} is not positive, "
        "as can happen with few clusters or little dependence. The larger of the one-way "
        "variances is used in its place."
    )


def large_correction(record: Record) -> str:
    """Return a warning if a bias correction exceeds its standard error, or "" if none does."""
    if (i := record.furthest_past(np.abs(record.bias), record.standard_error)) is None:
        return ""
    return (
        f"The bias correction of {quote(record.names[i])}, {-record.bias[i]:.3g}, is larger "
        f"than its standard error, {record.standard_error[i]:.3g}. That error is the plain "
        "estimate's, and the corrected one may vary much more. bias_tradeoff gives the error "
        "of the first-order correction."
    )


def interval(
    record: Record, level: float, bias_corrected: bool = False, scale: Any = None
) -> tuple[Array, Array]:
    # With pairs, the run itself has said so.
    if bias_corrected and record.pairs is None and (doubt := large_correction(record)):
        warn(doubt)
    centre = record.estimate - record.bias if bias_corrected else record.estimate
    error, df = reference(record)
    low, high = t_interval(centre, error, df, level, scale, record.names)
    # An interval of a statistic's own is the same on every scale.
    for i, own in enumerate(record.distributions or ()):
        if own is not None:
            low[i], high[i] = own.ends(record.estimate[i], special.stdtrit(df[i], (1 + level) / 2))
    return low, high


def tests(record: Record, null: Any = 0, scale: Any = None) -> tuple[Array, Array]:
    """Return t and its two-sided p-value for each parameter."""
    null, (error, df) = flat_null(null, record.names), reference(record)
    t, p = t_test(record.estimate, null, error, df, scale, record.names)
    warn_of_ratios(record, null == 0)
    for i, own in enumerate(record.distributions or ()):
        if own is not None:
            distance, own_error = own.distance(record.estimate[i], null[i % len(null)])
            t[i] = distance / own_error if own_error > 0 else np.nan
            p[i] = 2 * special.stdtr(df[i], -abs(t[i]))
    return t, p


def warn_of_ratios(record: Record, is_tested_against_zero: Array) -> None:
    if record.ratios is not None and (marked := record.ratios & is_tested_against_zero).any():
        warn(
            f"{listing(record.names[marked], 3)} is an exponential, which is never 0, so a test "
            "against 0 means nothing. Test the parameter itself, as summary(exponentiate=True, "
            "p_values=True) does, or pass null=1 and scale='log'."
        )


def flat_null(null: Any, names: Any) -> Array:
    """Return one null value, or one for each name. A Series of those names is read by its index."""
    values, count = np.ravel(null), len(names)
    labels = [str(label) for label in null.keys()] if is_pandas(null) else []  # noqa: SIM118
    if len(labels) == len(values) == len(set(labels)) and sorted(labels) == sorted(names):
        values = values[[labels.index(name) for name in names]]
    if values.dtype.kind not in "fiu" or len(values) not in (1, count) or not all_finite(values):
        raise ValueError(f"null must be a finite number, or {count} of them; got {shown(null)}.")
    return values
