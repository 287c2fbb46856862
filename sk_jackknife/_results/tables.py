"""A record's tables, with a labelled row for each deletion."""

from collections import Counter
from typing import Any

import numpy as np

from .._base.errors import check_choice
from .record import Record
from .summary import Summary, frame

_PRINTED_ROWS = 20


def _labels(record: Record) -> Any:
    if record.labels is None:
        return range(record.count)
    if np.ndim(record.labels) > 1:
        return [tuple(label) for label in record.labels]
    return record.labels


def to_frame(record: Record, kind: str) -> Any:
    check_choice("kind", kind, ("replicates", "pseudo_values", "influence", "covariance"))
    index = record.names if kind == "covariance" else _labels(record)
    return frame(getattr(record, kind), index, record.names)


def influence_table(record: Record) -> Summary:
    moves = record.standardised_moves(None)
    error, diagnostics = record.standard_error, record.diagnostics or {}
    shifts = record.shifts / np.where(error == 0, np.inf, error)
    columns, seen = {}, Counter(list(diagnostics))
    for name, column in zip(record.names, shifts.T, strict=True):
        columns[f"{name}.{seen[name]}" if seen[name] else name] = column
        seen[name] += 1
    title = f"The shift of each parameter without each {record.noun}, in standard errors"
    if record.count <= _PRINTED_ROWS:
        return Summary(title, _labels(record), columns | diagnostics)
    note = f"These are the largest {_PRINTED_ROWS} of {record.count:,}; to_frame() has them all."
    largest = record.largest(moves, _PRINTED_ROWS)
    return Summary(title, _labels(record), columns | diagnostics, note, _printed=largest)
