"""Choosing a block size for dependent data."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ._base.errors import check_count, gathered_warnings, shown, warn
from ._base.numerics import Array
from ._base.storage import Versioned
from ._results.tables import Summary
from ._run.calls import sample_of, split_options
from ._run.driver import Jackknife
from .schemes._blocks import Blocks
from .schemes._planning import plan

_MIN_BLOCKS = 8
# Without a fast path, the smallest default size leaves no more blocks than this to refit.
_MAX_REFITTED_BLOCKS = 1024


@dataclass(frozen=True, eq=False, repr=False)
class BlockSizeProfile(Versioned):
    """What `block_size_profile` returns.

    Attributes
    ----------
    sizes, n_blocks : ndarray of shape (s,)
    standard_errors : ndarray of shape (s, ...)
        In the statistic's own shape, for each size.
    suggested_size : int or None
        None if the standard errors never level off.
    parameter_names : ndarray of shape (k,)

    See Also
    --------
    block_size_profile, plotting.plot_block_sizes
    """

    sizes: Array
    n_blocks: Array
    standard_errors: Array
    suggested_size: int | None
    parameter_names: Array

    @property
    def uncertainties(self) -> Array:
        """The standard deviation of each standard error, for normal block means."""
        return (self.standard_errors.T * _relative_noise(self.n_blocks)).T

    def summary(self) -> Summary:
        """A table with a row for each size."""
        errors = self.standard_errors.reshape(len(self.sizes), -1).T
        columns = {"blocks": self.n_blocks}
        columns |= {f"se({n})": e for n, e in zip(self.parameter_names, errors, strict=True)}
        note = f"Suggested size: {self.suggested_size or 'none, as it never levels off'}."
        return Summary("Standard error by block size", self.sizes.tolist(), columns, note)

    def __repr__(self) -> str:
        return repr(self.summary())


def block_size_profile(
    data: Any, statistic: Any = "mean", *, sizes: Any = None, **options: Any
) -> BlockSizeProfile:
    """The standard error against the size of the deleted blocks, and where it levels off.

    The curve has levelled off at a size that no larger one exceeds by more than its noise,
    with at least two larger ones to compare. The suggestion is the next size up, because the
    last of a rise hides in the noise. If there is no such size, a warning says so.

    Parameters
    ----------
    data, statistic, **options
        As for `jackknife`, without `cv` and `groups`. The rows must be in time order.
    sizes : list of int, optional
        At least three. By default the powers of two that leave 8 blocks or more. Each size
        stands for ``Blocks(n // size)``, so that no short block is left over.

    Returns
    -------
    BlockSizeProfile

    Examples
    --------
    >>> series = np.repeat(np.random.default_rng(0).normal(size=500), 4)
    >>> block_size_profile(series).suggested_size
    8
    """
    settings, params = split_options(statistic, options)
    if settings.cv is not None or "groups" in params:
        raise ValueError("block_size_profile chooses its own blocks; use sizes=, not cv or groups.")
    sample = sample_of(data, params)
    n = sample.n_rows
    chosen = _default_sizes(n) if sizes is None else _checked_sizes(sizes, n)
    job = Jackknife(statistic, sample, None, replace(settings, cv=n // chosen[-1], order=1))
    errors: list[Any] = []
    with gathered_warnings():
        for size in reversed(chosen):
            job.deletions = plan(Blocks(n // size), sample, None)
            result = job.singles()
            errors.insert(0, result.standard_error)
            costly = result.method == "refit" and 2 * (n // size) > _MAX_REFITTED_BLOCKS
            if sizes is None and costly:
                break
    used = np.array(chosen[-len(errors) :])
    level = _levelling_point(np.array(errors).reshape(len(used), -1), n // used)
    if level is None:
        warn(
            f"The standard error never levels off: it is still changing at blocks of {used[-1]} "
            "rows. The series is too short for its dependence, or is not stationary, so no "
            "block standard error can be trusted."
        )
    suggested = None if level is None else int(used[level + (used[level] > 1)])
    return BlockSizeProfile(used, n // used, np.array(errors), suggested, result.parameter_names)


def _default_sizes(n_rows: int) -> list[int]:
    if n_rows < 4 * _MIN_BLOCKS:
        raise ValueError(f"A profile needs at least {4 * _MIN_BLOCKS} rows; got {n_rows}.")
    return [2**power for power in range((n_rows // _MIN_BLOCKS).bit_length())]


def _checked_sizes(sizes: Any, n_rows: int) -> list[int]:
    chosen = sorted({check_count("Each of sizes", size) for size in np.ravel(sizes).tolist()})
    if len(chosen) < 3 or chosen[-1] > n_rows // 2:
        raise ValueError(
            f"sizes needs three or more sizes of at most {n_rows // 2}; got {shown(sizes)}."
        )
    return chosen


def _relative_noise(n_blocks: Array) -> Array:
    return 1 / np.sqrt(2 * (n_blocks - 1))


def _levelling_point(errors: Array, n_blocks: Array) -> int | None:
    """Return the position of the first size past which no standard error clearly moves."""
    margins = 1.02 + 2.5 * _relative_noise(n_blocks)[:, None]
    for i in range(len(errors) - 2):
        no_rise = errors[i + 1 :] <= errors[i] * margins[i + 1 :]
        # Negative dependence makes the curve fall instead, which shows at the next sizes.
        no_fall = errors[i] <= errors[i + 1 : i + 3] * margins[i + 1 : i + 3] ** 1.5
        if no_rise.all() and no_fall.all():
            return i
    return None
