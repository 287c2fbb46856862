"""Records made from other records, with no refit."""

from collections.abc import Callable
from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np

from .._base.errors import listing, quote, silenced
from .._base.numerics import Array
from .._data.bound import NO_CELLS, rounded_cells
from .._data.values import Layout, flatten, positions_of
from .inference import most_cautious, root_sum
from .record import Record


def applied(record: Record, f: Callable[[Any], Any]) -> Record:
    """Return the record of f(parameters)."""
    estimate, layout = flatten(f(record.shaped(record.estimate)), "value")
    if not np.isfinite(estimate).all():
        raise ValueError("f is not finite at the estimate.")
    valid = np.delete(np.arange(record.count), record.failed)

    def at(points: Array) -> Array:
        values = np.full((record.count, len(estimate)), np.nan)
        for j in valid:
            values[j] = layout.flatten(f(record.shaped(points[j])))
            # What depends on a parameter that the replicate lacks is undefined as well.
            if not np.isfinite(values[j]).all() and not np.isnan(points[j]).any():
                label = listing(record.labelled(np.array([j])))
                raise ValueError(f"f is not finite without {record.noun} {label}.")
        return values

    if record.combination.deletes:
        values = at(record.replicates)
        shifts, exact = values - estimate, rounded_cells(estimate, values)
    else:
        # The chain rule, by a central difference along each direction of influence.
        step = 1e-3 * record.table()
        shifts, exact = (at(record.estimate + step) - at(record.estimate - step)) / 2e-3, NO_CELLS
    names = layout.names
    if isinstance(f, np.ufunc) and layout.shape == record.shape:
        names = [f"{f.__name__}({name})" for name in record.names]
    derived = replace(
        record.with_parameters(estimate, shifts),
        names=np.array(names, dtype=object),
        shape=layout.shape,
        exact=exact,
        unbiased=False,
        ratios=_exponentials(record, f, layout, estimate),
        pairs=None if record.pairs is None else applied(record.pairs, f),
    )
    if record.hansen is None and record.df is None:
        return derived
    involved = _dependence(record, lambda point: layout.flatten(f(record.shaped(point))))
    if record.df is not None:
        fewest = np.where(involved, record.df, record.df.max()).min(axis=1)
        derived = replace(derived, df=fewest)
    if record.hansen is None:
        return derived
    widening, df = most_cautious(record, involved)
    with np.errstate(all="ignore"):
        hansen = np.array([df, root_sum(derived) / (widening * derived.standard_error)])
    for row, known in zip(hansen, np.isfinite(record.hansen), strict=True):
        row[~(involved & known).any(axis=1)] = np.nan
    return replace(derived, hansen=hansen)


def _exponentials(record: Record, f: Callable[[Any], Any], layout: Layout, value: Array) -> Any:
    """Mark the values of f that are exponentials of the parameters, as f(2θ) = f(θ)² shows."""
    with silenced():
        doubled = layout.flatten(f(record.shaped(2 * record.estimate)))
        is_squared = np.isclose(doubled, value**2, 1e-9, 0) & (value > 0) & (value != 1)
        return is_squared & ~np.isclose(doubled, 2 * value)
    return None


class _ByName(dict[str, float]):
    """Parameters by their names. As elsewhere, a Pipeline step's prefix may be left out."""

    def __missing__(self, key: Any) -> float:
        places = positions_of([str(key)], list(self))
        if len(places) > 1:
            raise ValueError(f"{quote(key)} stands for several parameters. Name one in full.")
        return list(self.values())[places[0]]


def by_name(f: Callable[[Any], Any], names: Array) -> Callable[[Any], Any]:
    """Return a function of the parameters' array, from one of a mapping of their names."""
    if len(set(names)) < len(names):
        raise ValueError("Some parameters have the same name, so leave named=True out.")
    return lambda values: f(_ByName(zip(names, np.ravel(values), strict=True)))


def _dependence(record: Record, f: Callable[[Array], Array]) -> Array:
    """Mark the parameters (columns) that each value of f (rows) responds to."""
    at_estimate, responds = f(record.estimate), []
    # A parameter with no error still has its degrees of freedom. It is moved a hair towards 0.
    hairs = np.where(record.estimate == 0, 1e-12, -1e-9 * record.estimate)
    steps = np.where(record.standard_error == 0, hairs, 1e-3 * record.standard_error)
    for i, step in enumerate(np.nan_to_num(steps)):
        point = record.estimate.copy()
        point[i] += step
        responds.append(f(point) != at_estimate)
    return np.transpose(responds)


def side_by_side(records: list[Record], names: list[str]) -> Record:
    """Return one record of all their parameters. A replicate that failed in one fails in all."""

    def joined(field: str, blank: Any) -> Array | None:
        """Join a field that has an entry for each parameter; None if no record has it."""
        if all(getattr(record, field) is None for record in records):
            return None
        each = [(getattr(r, field), np.tile(blank, len(r.estimate))) for r in records]
        return np.hstack([blanks if own is None else own for own, blanks in each])

    first, estimate = records[0], np.concatenate([record.estimate for record in records])
    failed = reduce(np.union1d, [record.failed for record in records])
    shifts = np.hstack([record.table() for record in records])
    shifts[failed] = np.nan
    starts = zip(records, np.cumsum([0, *(len(r.estimate) for r in records)]), strict=False)
    cells = [(r.exact[0], r.exact[1] + start, r.exact[2]) for r, start in starts]
    deletions, parameters, values = map(np.concatenate, zip(*cells, strict=True))
    valid, distributions = ~np.isin(deletions, failed), joined("distributions", None)
    df = None
    if any(r.df is not None or r.combination.df != first.combination.df for r in records):
        df = np.concatenate([r.degrees_of_freedom + len(r.failed) for r in records])
    pairs = [record.pairs for record in records if record.pairs is not None]
    return replace(
        first.with_parameters(estimate, shifts),
        combination=replace(first.combination, no_bias=max(r.combination.no_bias for r in records)),
        df=df,
        distributions=None if distributions is None else list(distributions),
        names=np.array(names, dtype=object),
        shape=(len(names),),
        labels=next((record.labels for record in records if record.labels is not None), None),
        failed=failed,
        exact=(deletions[valid], parameters[valid], values[valid]),
        unbiased=all(record.unbiased for record in records),
        pairs=side_by_side(pairs, names) if pairs else None,
        hansen=joined("hansen", [[np.nan], [np.nan]]),
        ratios=joined("ratios", False),
        shares=joined("shares", False),
        note=" ".join(filter(None, dict.fromkeys(record.note for record in records))),
        diagnostics=None,
        penalised=any(record.penalised for record in records),
        ignores_tuning=any(record.ignores_tuning for record in records),
    )
