"""Plots of a fitted estimator or a result. They need matplotlib: the `plot` extra."""

from ._plotting import plot_block_sizes, plot_influence, plot_intervals

__all__ = ["plot_block_sizes", "plot_influence", "plot_intervals"]
