"""The tables that a result prints: its summary, and those with a row for each deletion."""

import html
from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.errors import check_choice, listing
from .._base.numerics import Array
from .._base.storage import Versioned
from .inference import carried_by_few, interval, reference, tests, weaker_adjustment
from .record import Record


class Summary(Versioned):
    """Named rows of numbers: aligned text when printed, HTML in a notebook.

    See Also
    --------
    JackknifeResult.summary, JackknifeResult.influence_table
    """

    def __init__(
        self,
        title: str,
        names: Any,
        columns: dict[str, Array],
        note: str = "",
        *,
        _printed: Any = None,
    ) -> None:
        self._title, self._note = title, note
        self._names = names if hasattr(names, "nlevels") else list(names)  # keeps a pandas index
        self._columns = columns
        # The rows to print, if not all.
        self._printed = _printed

    def to_frame(self) -> Any:
        """The table as a pandas DataFrame, at full precision."""
        return frame(self._columns, self._names)

    def _cells(self) -> list[list[str]]:
        errors, estimates = self._columns.get("std_error"), self._columns.get("estimate")
        rows = [["", *self._columns]]
        for i in range(len(self._names)) if self._printed is None else self._printed:
            digits = 4 if errors is None or estimates is None else _digits(estimates[i], errors[i])
            cells = [_format(key, values[i], digits) for key, values in self._columns.items()]
            rows.append([str(self._names[i]), *cells])
        return rows

    def __repr__(self) -> str:
        rows = [[_one_line(cell) for cell in row] for row in self._cells()]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = [
            "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])])
            for row in rows
        ]
        return "\n".join(filter(None, [_one_line(self._title), *lines, _one_line(self._note)]))

    def _repr_html_(self) -> str:
        # The styles are inline, as outside a notebook nothing else spaces the columns.
        def cell(tag: str, text: str, align: str, rule: str = "") -> str:
            style = f"padding: 0.2em 0.7em; text-align: {align}; white-space: nowrap{rule}"
            return f'<{tag} style="{style}">{html.escape(text)}</{tag}>'

        head, *body = self._cells()
        titles = "".join(cell("th", text, "right", "; border-bottom: 1px solid") for text in head)
        rows = "".join(
            f"<tr>{cell('th', name, 'left')}{''.join(cell('td', v, 'right') for v in values)}</tr>"
            for name, *values in body
        )
        note = f"<p>{html.escape(self._note)}</p>" if self._note else ""
        return (
            '<table style="border-collapse: collapse; font-variant-numeric: tabular-nums">'
            f'<caption style="text-align: left">{html.escape(self._title)}</caption>'
            f"<thead><tr>{titles}</tr></thead><tbody>{rows}</tbody></table>{note}"
        )


def as_html(table: Summary) -> str:
    return table._repr_html_()


@dataclass(frozen=True)
class Shown:
    """The intervals and tests that a summary has been asked for."""

    level: float
    scale: Any
    exponentiate: bool
    p_values: bool
    null: Any

    def intervals(self, estimate: Array, low: Array, high: Array) -> dict[str, Array]:
        columns = {"ci_low": low, "ci_high": high}
        with np.errstate(over="ignore"):
            plain = {"estimate": estimate} | columns if self.exponentiate else {}
            return columns | {f"exp({name})": np.exp(values) for name, values in plain.items()}

    def title(self, kind: str = "") -> str:
        on_scale = f" on the {self.scale} scale" if self.scale else ""
        return f"{100 * self.level:g}% {kind}intervals{on_scale}"

    @property
    def null_note(self) -> str:
        values = np.unique(self.null)
        if len(values) > 1:
            return "The p-values test whether each parameter equals its own null value."
        ratio = f", which is an exp(estimate) of {np.exp(values[0]):g}" if self.exponentiate else ""
        return f"The p-values test whether each parameter is {values[0]:g}{ratio}."


def summary(record: Record, method: str, shown: Shown, bias: bool) -> Summary:
    error, df = record.standard_error, reference(record)[1]
    low, high = interval(record, shown.level, scale=shown.scale)
    columns = {"estimate": record.estimate}
    notes = [f"{len(record.failed)} replicates failed." if len(record.failed) else "", record.note]
    no_bias = record.combination.no_bias
    if not record.combination.deletes:
        no_bias = "The infinitesimal jackknife estimates no bias."
    if bias and not no_bias:
        share = np.divide(record.bias, error, out=np.full_like(error, np.nan), where=error > 0)
        columns |= {"bias": record.bias, "bias_corrected": record.estimate - record.bias}
        columns |= {"std_error": error, "bias/se": share}
    else:
        columns["std_error"] = error
        notes.append(no_bias if bias else "")
    adjusted = record.inference == "adjusted"
    if adjusted or record.df is not None or (record.combination.in_pairs and np.ptp(df)):
        columns["df"] = df
    if adjusted:
        notes.append(weaker_adjustment(record))
    elif len(few := carried_by_few(record)):
        notes.append(
            f"A few {record.noun}s carry most of the variance of "
            f"{listing(record.names[few], 3)}; inference='adjusted' allows for that."
        )
    if record.shares is not None and (record.shares & ((low < -1e-9) | (high > 1 + 1e-9))).any():
        notes.append("An interval of a probability leaves [0, 1]; scale='logit' keeps it inside.")
    if shown.p_values:
        columns["t"], columns["p_value"] = tests(record, shown.null, shown.scale)
        notes.append(shown.null_note)
        if record.penalised:
            notes.append("The model is penalised, so these p-values do not test the true effect.")
    if record.ignores_tuning:
        notes.append("With retune=False the errors leave the tuning out.")
    how = "; ".join(filter(None, [method, record.scheme_reason]))
    intervals = shown.title("adjusted " if adjusted else "")
    title = f"Jackknife over {record.count:,} {record.noun}s ({how}), {intervals}"
    columns |= shown.intervals(record.estimate, low, high)
    return Summary(title, list(record.names), columns, " ".join(filter(None, notes)))


def frame(values: Any, index: Any, columns: Any = None) -> Any:
    try:
        import pandas as pd
    except ImportError as error:
        raise ImportError("to_frame() needs pandas: pip install pandas") from error
    return pd.DataFrame(values, index=index, columns=columns, copy=True)


def _digits(estimate: float, error: float) -> int:
    """Return how many significant digits of an estimate reach down to its standard error."""
    if not (np.isfinite(estimate) and 0 < error < abs(estimate)):
        return 4
    return int(np.clip(np.log10(abs(estimate)) - np.log10(error) + 3, 4, 16))


def _format(column: str, value: float, digits: int) -> str:
    if np.isnan(value):
        return "-"
    if column == "bias/se":
        return f"{round(value, 3) + 0.0:.3f}"
    if column == "blocks":
        return str(value)
    located = column in ("estimate", "bias_corrected", "ci_low", "ci_high")
    text = f"{value + 0.0:.{digits if located else 4}g}"
    return f"{value:.0f}" if "e+" in text and abs(value) < 1e9 else text


def _one_line(text: str) -> str:
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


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
    error, diagnostics = record.standard_error, dict(record.diagnostics or {})
    shifts = record.table() / np.where(error == 0, np.inf, error)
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
