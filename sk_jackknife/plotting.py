"""Plots of a fitted estimator or a result. They need matplotlib: the `plot` extra."""

import datetime
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from ._base.errors import check_count
from ._base.numerics import Array
from ._block_sizes import BlockSizeProfile
from ._estimator import JackknifeEstimator
from ._results.inference import interval
from ._results.record import Record
from ._results.result import JackknifeResult, record_of
from .survival import PseudoValueGLM
from .survival._regression.glm import require_ratios

__all__ = [
    "plot_block_sizes",
    "plot_curve",
    "plot_influence",
    "plot_intervals",
    "plot_partial_dependence",
]

# Past this many points, stems merge into a smear and vector files grow huge.
_MAX_STEMS = 2000
_MAX_MARKERS = 12
# Users' labels stay text: a dollar sign must not start a formula.
_PLAIN = {"parse_math": False, "usetex": False}


def plot_intervals(
    fitted: Any,
    ax: Any = None,
    *,
    confidence_level: float = 0.95,
    intercept: bool = True,
    exponentiate: bool = False,
    scale: str | None = None,
) -> Any:
    """Each parameter with its confidence interval.

    Parameters
    ----------
    fitted : JackknifeEstimator, JackknifeResult or PseudoValueGLM
    ax : matplotlib Axes, optional
    confidence_level : float, default=0.95
    intercept : bool, default=True
        False leaves out the intercepts, whose scale often dwarfs the rest.
    exponentiate : bool, default=False
        Draw the exponentials, such as odds ratios, on a log axis about 1.
    scale : {"log", "logit"}, optional
        The scale on which the intervals are worked out, as in `confidence_interval`.

    Returns
    -------
    matplotlib Axes
    """
    if isinstance(fitted, PseudoValueGLM):
        low, high = fitted.confidence_interval(confidence_level, scale=scale)
        names, estimate, order = fitted.parameter_names_, fitted.estimate_, np.arange(len(low))
        if exponentiate:
            require_ratios(fitted)
    else:
        record = _record_behind(fitted)
        low, high = interval(record, confidence_level, scale=scale)
        names, estimate, order = record.names, record.estimate, _plot_order(record)
    if exponentiate:
        estimate, low, high = np.exp([estimate, low, high])
    shown = [i for i in order if intercept or "intercept" not in names[i].split(":")]
    places = np.arange(len(shown))
    ax = _axes(ax, height=min(20, max(2.2, 1.2 + 0.28 * len(places))))
    ax.hlines(places, low[shown], high[shown], linewidth=2)
    ax.plot(estimate[shown], places, "o")
    left, right = ax.get_xlim()
    if exponentiate:
        _log_axis(ax)
    if exponentiate or left < 0 < right:
        ax.axvline(int(exponentiate), color="0.6", linewidth=0.8, zorder=0)
    ax.set_yticks(places, names[shown], **_PLAIN)
    ax.set_ylim(len(places) - 0.5, -0.5)
    quantity = "exp(estimate)" if exponentiate else "estimate"
    ax.set_xlabel(f"{quantity} and {100 * confidence_level:g}% interval", **_PLAIN)
    return ax


def _log_axis(ax: Any) -> None:
    """Make the x axis logarithmic, with plain numbers at its ticks."""
    from matplotlib import ticker

    ax.set_xscale("log")
    low, high = ax.get_xlim()
    decades = np.log10(max(high, 1) / min(low, 1))
    ticks = ticker.LogLocator(subs=(1, 2, 5) if decades < 3 else (1,))
    ax.xaxis.set_major_locator(ticker.MaxNLocator(6) if decades < 0.8 else ticks)
    ax.xaxis.set_major_formatter("{x:g}")
    ax.xaxis.set_minor_locator(ticker.NullLocator())


def _plot_order(record: Record) -> Array:
    return np.arange(len(record.names)) if record.plot_order is None else record.plot_order


def plot_influence(
    fitted: Any, ax: Any = None, *, parameter: str | int | None = None, n_labels: int = 5
) -> Any:
    """How far deleting each row or group moves the estimate, in standard errors.

    Parameters
    ----------
    fitted : JackknifeEstimator or JackknifeResult
    ax : matplotlib Axes, optional
    parameter : str or int, optional
        The parameter to show, with the sign of its move. By default the size of each
        deletion's largest move among all the parameters.
    n_labels : int, default=5
        How many of the largest to label.

    Returns
    -------
    matplotlib Axes
    """
    record = _record_behind(fitted)
    if parameter is None and len(record.names) == 1:
        parameter = 0
    moves = record.standardised_moves(parameter)
    if parameter is None:
        moves, subject = np.abs(moves), "largest move of a parameter"
    else:
        subject = f"move of {record.names[record.position(parameter)]}"
    places, few = np.arange(len(moves)), len(moves) <= _MAX_STEMS
    ax = _axes(ax)
    if few:
        ax.vlines(places, 0, moves, linewidth=0.6, alpha=0.5)
    ax.plot(places, moves, ".", markersize=4 if few else 2, rasterized=not few)
    ax.axhline(0, color="0.6", linewidth=0.8)
    largest = record.largest(moves, check_count("n_labels", n_labels, 0))
    ax.plot(largest, moves[largest], "o", color="C3", markersize=4)
    heights = _label_heights(largest, moves)
    ax.update_datalim(np.column_stack([largest, heights]))
    for j, height, label in zip(largest, heights, record.labelled(largest), strict=True):
        side = -1 if j > 0.8 * len(moves) else 1
        place, align = (j + 0.03 * side * len(moves), height), "left" if side > 0 else "right"
        line = {"arrowstyle": "-", "color": "0.5", "linewidth": 0.5, "relpos": (side < 0, 0.5)}
        style = {"va": "center", "ha": align, "fontsize": "small"} | _PLAIN
        ax.annotate(str(label), (j, moves[j]), xytext=place, arrowprops=line, **style)
    ax.margins(y=0.1)
    ax.locator_params(axis="x", integer=True)
    ax.set_xlabel(f"deleted {record.noun} (position)")
    ax.set_ylabel(f"{subject}\n(standard errors)", **_PLAIN)
    return ax


def _label_heights(largest: Array, moves: Array) -> Array:
    """Return each label's height: its point's, or further from 0 if another is in the way."""
    gap = 0.08 * (np.nanmax(moves, initial=0) - np.nanmin(moves, initial=0))
    heights = moves[largest]
    for i in reversed(range(len(largest))):
        near = np.abs(largest - largest[i]) < 0.3 * len(moves)
        rivals = np.abs(heights[i + 1 :][(near & (heights * heights[i] > 0))[i + 1 :]])
        if len(rivals):
            heights[i] = np.sign(heights[i]) * max(abs(heights[i]), rivals.max() + gap)
    return heights


def plot_block_sizes(profile: Any, ax: Any = None) -> Any:
    """The standard error against the block size, with its uncertainty and the suggested size.

    Parameters
    ----------
    profile : BlockSizeProfile
        The result of `block_size_profile`.
    ax : matplotlib Axes, optional

    Returns
    -------
    matplotlib Axes
    """
    if not isinstance(profile, BlockSizeProfile):
        raise TypeError("plot_block_sizes takes the result of block_size_profile(data, statistic).")
    ax, count = _axes(ax), len(profile.sizes)
    errors = profile.standard_errors.reshape(count, -1).T
    handles = [
        ax.errorbar(profile.sizes, error, noise, marker="o", markersize=4, capsize=2)
        for error, noise in zip(errors, profile.uncertainties.reshape(count, -1).T, strict=True)
    ]
    labels = list(profile.parameter_names)
    if profile.suggested_size is None:
        ax.set_title("never levels off", loc="right", fontsize="medium")
    else:
        handles.append(ax.axvline(profile.suggested_size, color="0.4", linestyle="--"))
        labels.append(f"suggested size, {profile.suggested_size}")
    _legend(ax, handles, labels)
    ax.set_xscale("log", base=2)
    ax.xaxis.set_major_formatter("{x:,.0f}")
    ax.set_ylim(bottom=0)
    ax.set(xlabel="block size (rows)", ylabel="standard error")
    return ax


def plot_partial_dependence(
    fitted: Any, ax: Any = None, *, confidence_level: float = 0.95, scale: str | None = None
) -> Any:
    """A partial dependence curve with its pointwise band; for a text feature, points with bars.

    Parameters
    ----------
    fitted : JackknifeEstimator or JackknifeResult
        With ``parameters=PartialDependence(...)``.
    ax, confidence_level, scale
        As for `plot_intervals`.

    Returns
    -------
    matplotlib Axes
    """
    needed = "parameters=PartialDependence(X, feature)"
    return _plot_along_axis(_record_behind(fitted), ax, confidence_level, scale, needed)


def plot_curve(
    fitted: Any, ax: Any = None, *, confidence_level: float = 0.95, scale: str | None = None
) -> Any:
    """A survival or event-history statistic over its times, with a pointwise band.

    Parameters
    ----------
    fitted : JackknifeEstimator or JackknifeResult
        Of a statistic such as ``KaplanMeier(times)``, or ``By`` of one for a curve in each
        subgroup. Straight lines join the times, so give it many.
    ax, confidence_level, scale
        As for `plot_intervals`.

    Returns
    -------
    matplotlib Axes
    """
    needed = "a statistic of sk_jackknife.survival, such as KaplanMeier(times)"
    return _plot_along_axis(_record_behind(fitted), ax, confidence_level, scale, needed)


def _plot_along_axis(record: Record, ax: Any, level: float, scale: Any, needed: str) -> Any:
    if (axis := record.axis) is None:
        raise ValueError(f"This result is no curve. It needs {needed}.")
    ax, shape = _axes(ax), (len(axis.series), len(axis.values))
    shown = _plot_order(record).reshape(shape)
    curves = (values[shown] for values in (record.estimate, *interval(record, level, scale=scale)))
    series = tuple(axis.series[i] for i in shown[:, 0] // shape[1])
    axis = replace(axis, values=axis.values[shown[0] % shape[1]], series=series)
    is_numeric = all(isinstance(v, Real) and not isinstance(v, bool) for v in axis.values.tolist())
    places = axis.values.astype(float) if is_numeric else np.arange(shape[1], dtype=float)
    if shape[1] > 2 and isinstance(axis.values[0], np.datetime64 | datetime.date):
        from matplotlib import dates

        is_numeric, places = True, axis.values
        # Full dates would run into each other.
        ax.xaxis.set_major_locator(locator := dates.AutoDateLocator(minticks=3, maxticks=8))
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
    order, handles = np.argsort(places), []
    for i, (estimate, low, high) in enumerate(zip(*curves, strict=True)):
        if is_numeric and len(places) > 2:
            marker = "o" if len(places) <= _MAX_MARKERS else None
            (line,) = ax.plot(places[order], estimate[order], marker=marker, markersize=4)
            band = {"color": line.get_color(), "alpha": 0.2, "linewidth": 0}
            ax.fill_between(places[order], low[order], high[order], **band)
        else:
            step = 0.1 * (np.ptp(places) or 1) / max(1, len(places) - 1)
            beside = places + step * (i - (shape[0] - 1) / 2)
            (line,) = ax.plot(beside, estimate, "o")
            ax.vlines(beside, low, high, color=line.get_color(), linewidth=2)
        handles.append(line)
    if not is_numeric:
        slant = {"rotation": 45, "ha": "right"} if len(places) > 6 else {}
        ax.set_xticks(places, [str(value) for value in axis.values], **slant, **_PLAIN)
        ax.set_xlim(-0.5, len(places) - 0.5)
    if len(handles) > 1:
        _legend(ax, handles, list(axis.series))
    ax.set_xlabel(axis.label, **_PLAIN)
    ax.set_ylabel(f"{axis.quantity}, with {100 * level:g}% interval", **_PLAIN)
    return ax


def _legend(ax: Any, handles: list[Any], labels: list[str]) -> None:
    # Set afterwards, because some releases of matplotlib drop labels that start with "_".
    texts = ax.legend(handles, [" "] * len(labels)).get_texts()
    for text, label in zip(texts, labels, strict=True):
        text.set(text=label, **_PLAIN)


def _record_behind(fitted: Any) -> Record:
    if isinstance(fitted, JackknifeEstimator):
        check_is_fitted(fitted)
        fitted = fitted.result_
    if not isinstance(fitted, JackknifeResult):
        raise TypeError(
            "Expected a fitted JackknifeEstimator or a JackknifeResult; got "
            f"{type(fitted).__name__}. For a Pipeline, pass the step, such as pipeline[-1]."
        )
    return record_of(fitted)


def _axes(ax: Any, height: float = 3.8) -> Any:
    if ax is not None:
        return ax
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError("Plotting needs matplotlib: pip install matplotlib") from error
    return pyplot.subplots(figsize=(6.4, height), layout="constrained")[1]
