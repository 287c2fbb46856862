"""Intervals from Student's t."""

from typing import Any

from scipy import special

from .._base.errors import check_level
from .._base.numerics import Array
from .record import Record


def t_interval(centre: Array, error: Array, df: Any, level: float) -> tuple[Array, Array]:
    half_width = -special.stdtrit(df, (1 - check_level(level)) / 2) * error
    return centre - half_width, centre + half_width


def interval(record: Record, level: float, bias_corrected: bool = False) -> tuple[Array, Array]:
    centre = record.estimate - record.bias if bias_corrected else record.estimate
    return t_interval(centre, record.standard_error, record.degrees_of_freedom, level)
