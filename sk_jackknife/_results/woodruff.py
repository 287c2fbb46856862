"""Woodruff's (1952) interval for a quantile.

The share of the sample at or below the estimate is a mean, so every scheme gives it a sound
interval. That is mapped back through the distribution function. The standard error is the width of
the 95% interval over 2t, and the shifts are the share's, put on that scale.
"""

from dataclasses import replace

import numpy as np
from scipy import special

from .._base.errors import listing, warn
from .._base.numerics import Array
from .._base.replicates import NO_CELLS
from .._data.distribution import Distribution
from .record import Record


def from_shares(record: Record, quantiles: Array, distributions: list[Distribution]) -> Record:
    """The record of the quantiles, from that of the shares at or below them."""
    errors, t = record.standard_error, special.stdtrit(record.degrees_of_freedom, 0.975)
    known = [replace(own, share_error=e) for own, e in zip(distributions, errors, strict=True)]
    widths = np.array([np.ptp(_ends(*each)) for each in zip(known, quantiles, t, strict=True)])
    slopes = np.divide(widths, 2 * t * errors, out=np.zeros(len(errors)), where=errors > 0)
    if (is_cut := np.abs(record.estimate - 0.5) + t * errors > 0.5).any():
        warn(
            f"The interval of {listing(record.names[is_cut])} runs past the end of the data, so it "
            "and its standard error are too small. Ask for a less extreme quantile, or merge "
            "small subgroups."
        )
    return replace(
        record,
        estimate=quantiles,
        shifts=-slopes * record.shifts,
        exact=NO_CELLS,
        distributions=list(known),
        combination=replace(record.combination, no_bias="Woodruff's method estimates no bias."),
    )


def _ends(distribution: Distribution, quantile: float, t: float) -> Array:
    margin = t * distribution.share_error
    if np.isnan(margin):
        return np.full(2, np.nan)
    return distribution.quantile(distribution.share(quantile) + np.array([-margin, margin]))


def correct_interval(record: Record, df: Array, level: float, low: Array, high: Array) -> None:
    """Overwrite the bounds of the quantiles that have Woodruff's."""
    for i, distribution in enumerate(record.distributions or ()):
        if distribution is not None:
            t = special.stdtrit(df[i], (1 + level) / 2)
            low[i], high[i] = _ends(distribution, record.estimate[i], t)


def correct_distances(record: Record, null: Array, distances: Array, scales: Array) -> None:
    """Overwrite their distances from `null` with those in shares, so that tests match intervals."""
    for i, distribution in enumerate(record.distributions or ()):
        if distribution is not None:
            estimate, value = record.estimate[i], np.broadcast_to(null, len(distances))[i]
            tested = distribution.share(value, strictly=value > estimate)
            distances[i], scales[i] = (
                distribution.share(estimate) - tested,
                distribution.share_error,
            )
