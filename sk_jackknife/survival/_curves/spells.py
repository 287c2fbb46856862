"""The exact shifts of a single survival, incidence or mean-count curve.

At each time Y is the weight at risk and d that of the events. Kaplan and Meier's (1958) curve is
S = ∏(1 − d/Y), and Aalen and Johansen's (1978) has the steps S(t−)·d/Y for the events of one cause.

A deletion takes a weight W from the risk sets, which changes only where one of its rows enters or
leaves. So it is a run of *spells*: ranges of times with one W, and with any of its own events at
the last. A subject who joins the sample is a spell with a negative W.

1. `_SpellShifts` finds how each spell, taken alone, moves the curve.
2. Earlier spells of the same deletion only multiply S. So the deletion's shift is the sum of its
   spells', each times the product of 1 + stretch over the spells before it.
3. A deletion that is a large share of some risk set is recomputed from the life table instead.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate
from typing import Any

import numpy as np

from ..._base.cost import SECONDS_PER_CELL, expect
from ..._base.errors import Declined
from ..._base.numerics import Array, blocks
from ..._data.bound import Replicates
from ...schemes._deletions import Additions, Deletions, Rows
from .life_table import LifeTable, Reading, running_sums

# The numbers of terms that a series may have, and for each the largest share of a risk set that
# it serves to 13 digits.
_TERM_COUNTS = (1, 3, 4, 6, 11)
_MAX_SHARES = 1e-13 ** (1 / np.array(_TERM_COUNTS))


@dataclass
class Spells:
    """Each covers the distinct times after position `start`, up to position `end`."""

    # One number where nobody enters late.
    start: Any
    end: Array
    weight: Array
    # The weight of the deletion's own events at the last of those, of any kind and in question.
    events: Array
    hits: Array

    def __getitem__(self, some: slice) -> "Spells":
        start = self.start[some] if np.ndim(self.start) else self.start
        return Spells(start, self.end[some], self.weight[some], self.events[some], self.hits[some])


def survival_shifts(
    reading: Reading, data: tuple[Array, ...], weights: Array | None, deletions: Deletions
) -> Replicates:
    """Return a curve's replicates. `data` has the times, the codes, and any times of entry."""
    if not (deletions.is_partition or deletions.adds_rows):
        raise Declined("the survival fast path needs deletions that neither overlap nor reweight")
    times, codes, *entries = data
    weights = None if weights is None else weights / weights.max()  # keeps their powers in range
    # Newcomers are in the table from the start, with no weight.
    table = LifeTable.build(times, *reading.flags(codes), deletions.base_weights(weights), *entries)
    owners = None if isinstance(deletions, Rows | Additions) else deletions.part_of_rows()
    taken: Any = deletions.share * (1.0 if weights is None else weights)
    if deletions.adds_rows:
        taken = taken * (np.arange(len(times)) >= deletions.n_base)
    estimate, shifts = curve_shifts(reading, table, owners, taken)
    shifts = shifts[-deletions.count :]
    if weights is not None:  # refitting reports a deletion that leaves no weight
        shifts[deletions.removed(1.0 * (weights > 0)) == np.count_nonzero(weights)] = np.nan
    return Replicates(estimate, shifts, "survival curve, from running sums")


def curve_shifts(
    reading: Reading, table: LifeTable, owners: Array | None, taken: Any
) -> tuple[Array, Array]:
    """Return the statistic, and its shifts of shape (deletions, horizons).

    Row i is in deletion `owners[i]`, or alone if that is None, and loses the weight `taken[i]`.
    """
    n_times, n_rows = int(table.passed(reading.horizons).max()), len(table.order)
    curve = reading.curve(table)
    estimate = reading.read(table, curve)
    taken = taken.take(table.order) if np.ndim(taken) else np.broadcast_to(taken, n_rows)
    count = n_rows if owners is None else int(owners.max()) + 1
    spells = _of_rows(table, taken, n_times)
    owner_of_row = owner = table.order if owners is None else owners.take(table.order)
    if n_times and owners is not None:
        spells, owner = _merged(spells, owner_of_row, n_times)
    if not (n_times and len(owner)):
        return estimate, np.zeros((count, len(estimate)))

    alone = _SpellShifts(reading, table, curve, n_times, spells)
    shifts, stretches = np.empty((len(owner), len(estimate))), np.empty(len(owner))
    is_heavy = np.empty(len(owner), dtype=bool)
    # A row's shifts go back to its own place as one record, which is one cache miss.
    record = np.dtype((np.void, shifts.strides[0]))
    for part in blocks(len(owner), 4 + len(estimate) // 4):
        own, stretches[part], is_heavy[part] = alone.of(spells[part], part)
        shifts.view(record)[:, 0][owner[part] if owners is None else part] = own.view(record)[:, 0]
    if owners is not None:
        is_heavy |= ~(stretches > -1)
        shifts = _added_up(shifts, np.log1p(np.where(is_heavy, 0, stretches)), owner, count)
    heavy = np.unique(owner[is_heavy])
    expect(5 * len(heavy) * n_rows * SECONDS_PER_CELL)
    for j in heavy:
        shifts[j] = _recomputed(reading, table, taken * (owner_of_row == j)) - estimate
    return estimate, shifts


def _of_rows(table: LifeTable, taken: Array, n_times: int) -> Spells:
    """Return a spell for each sorted row, cut off at the last horizon."""
    start: Any = 0
    if table.entered is not None:
        start, taken = np.minimum(table.entered, n_times - 1), taken * (table.entered < n_times)
    end = table.left
    reached = np.searchsorted(end, n_times, side="right")
    end[reached:] = n_times
    events = taken * table.is_event
    hits = events if table.is_hit is table.is_event else taken * table.is_hit
    events[reached:] = hits[reached:] = 0
    return Spells(start, end, taken, events, hits)


def _merged(rows: Spells, owners: Array, n_times: int) -> tuple[Spells, Array]:
    """Return each deletion's rows as spells that do not overlap, in order, and whose each is."""
    used = np.flatnonzero(rows.weight)
    base = owners[used].astype(np.int64) * (n_times + 1)
    starts = rows.start[used] if np.ndim(rows.start) else rows.start
    keys, at = np.unique([base + starts, base + rows.end[used]], return_inverse=True)
    opens, closes = at.reshape(2, -1)

    def total(places: Array, values: Array | None) -> Array:
        return np.bincount(places, None if values is None else values[used], len(keys))

    n_open = np.cumsum(total(opens, None) - total(closes, None))
    weight = np.cumsum(total(opens, rows.weight) - total(closes, rows.weight))
    # The rounding error of other deletions' weights goes wherever no row is open.
    last_empty = np.maximum.accumulate((n_open == 0) * (1 + np.arange(len(keys))))
    weight -= np.append(0, weight)[last_empty]
    first = np.flatnonzero(n_open)
    owner, position = np.divmod(keys, n_times + 1)
    events, hits = (total(closes, values)[first + 1] for values in (rows.events, rows.hits))
    return Spells(position[first], position[first + 1], weight[first], events, hits), owner[first]


def _added_up(own: Array, logs: Array, owner: Array, count: int) -> Array:
    """Add up each deletion's spells, as in step 2. `logs` has each one's log(1 + stretch)."""
    before = running_sums(logs)[:-1]
    factors = np.exp(before - before[np.searchsorted(owner, owner)])
    return np.column_stack([np.bincount(owner, factors * column, count) for column in own.T])


def _recomputed(reading: Reading, table: LifeTable, taken: Array) -> Array:
    """Return the statistic without some weight; NaN for a derivative, or if none is left."""
    weights = (1 if table.weights is None else table.weights) - taken
    if np.abs(taken).max() < 1e-18 or not weights.any():
        return np.full(len(reading.horizons), np.nan)
    own = replace(table, weights=weights)
    return reading.read(own, reading.curve(own))


class _SpellShifts:
    """How one spell, which takes the weight W from some risk sets, moves a curve F.

    Within the spell each hazard d/Y becomes d/(Y − W). So log S moves by L(t) − L(start), with

        L(t) = Σ log(1 − W/(Y − d)) − log(1 − W/Y) = Σₖ Wᵏ·Σ (Y⁻ᵏ − (Y − d)⁻ᵏ)/k.

    1. Each inner sum over the times is one running sum for all the spells. Tables have a row for
       each power of W and a column for each time. Where all spells have one W there is no series:
       the only row is the exact sum.
    2. H(t) is the move of F under L(t) itself. With ratio = exp(−L(start)), the spell moves F by
       ratio·H(t) + (ratio − 1)·F(t) + level, where `level` makes that 0 at the start.
    3. The spell's last time has its own events, and is worked out by itself. After it no hazard
       changes, and F moves by jump + stretch·F(t).
    4. An area is the integral of those two pieces.
    """

    def __init__(
        self, reading: Reading, table: LifeTable, curve: Array, n_times: int, spells: Spells
    ) -> None:
        self._reading, self._table, self._curve = reading, table, curve
        self._passed = table.passed(reading.horizons)
        self._at_risk = at_risk = table.at_risk[:n_times]
        self._events = table.events[:n_times]
        # Small risk sets have huge terms, so sums run outwards from the largest.
        self._anchor = 0 if table.entered is None else int(at_risk.argmax())
        self._weight = weight = max(spells.weight.max(), spells.weight.min(), key=abs)
        self._is_exact = bool(np.all((spells.weight == weight) | (spells.weight == 0)))
        if self._is_exact:
            terms, self._is_out_of_reach = self._exact_terms(spells)
        else:
            terms, self._is_out_of_reach = self._series_terms(spells)
        self._logs = self._anchored(terms)

    def _exact_terms(self, spells: Spells) -> tuple[Array, Array]:
        """Return the terms of L, and mark the spells in which S may come to 0 or leave it."""
        W, terms = self._weight, np.zeros((1, len(self._at_risk)))
        is_fragile = np.empty(len(self._at_risk), dtype=bool)
        for part in blocks(len(is_fragile), 4):
            Y, d = self._at_risk[part], self._events[part]
            is_sound = Y - d > max(W * (1 + 1e-9), 0)
            is_fragile[part] = ~is_sound & (d > 0)
            np.log1p(-W * d / ((Y - d) * (Y - W)), out=terms[0, part], where=is_sound)
        # The first such time from each spell's start on.
        fragile = np.append(np.flatnonzero(is_fragile), len(is_fragile))
        return terms, spells.end > fragile[np.searchsorted(fragile, spells.start)] + 1

    def _series_terms(self, spells: Spells) -> tuple[Array, Array]:
        """Return the terms of L by powers of W, and mark the spells too heavy for the series."""
        survivors, anchor = self._at_risk - self._events, self._anchor
        matters = (self._events > 0) | (self._table.hits[: len(survivors)] > 0)
        sizes = np.where(matters, survivors, np.inf)
        # The smallest risk set that a sum runs through on its way to each position.
        leftwards = np.minimum.accumulate(sizes[:anchor][::-1])[::-1]
        floors = np.concatenate([leftwards, [np.inf], np.minimum.accumulate(sizes[anchor:])])
        shares = np.abs(spells.weight) / np.minimum(floors[spells.start], floors[spells.end - 1])
        is_light = shares < _MAX_SHARES[-1]
        count = _TERM_COUNTS[np.searchsorted(_MAX_SHARES, shares.max(initial=0, where=is_light))]
        terms = np.empty((count, len(survivors)))
        for part in blocks(len(survivors), 8):
            own = _log_series(self._at_risk[part], count) - _log_series(survivors[part], count)
            np.multiply(own, survivors[part] > 0, out=terms[:, part])
        return terms, ~is_light

    def _anchored(self, terms: Array) -> Array:
        """Return running sums over the times that are 0 at the anchor."""
        sums, anchor = np.zeros((len(terms), terms.shape[1] + 1)), self._anchor
        np.cumsum(terms[:, anchor:], axis=1, out=sums[:, anchor + 1 :])
        sums[:, :anchor] = -np.cumsum(terms[:, :anchor][:, ::-1], axis=1)[:, ::-1]
        return sums

    def _expm1(self, logs: Array) -> Array:
        return np.expm1(logs) if self._is_exact else _exponential(logs)

    def _shared(self, at: Any) -> Array:
        """Return H at some positions."""
        if self._reading.is_survival:
            return self._expm1(self._logs[:, at]) * self._curve[at]
        return self._incidence_moves[:, at]

    @cached_property
    def _incidence_moves(self) -> Array:
        """H of an incidence curve, whose steps grow as S before them does, and by Y/(Y − W)."""
        steps, moves = self._table.incidence_steps(), np.zeros_like(self._logs[:, 1:])
        for part in blocks(len(self._at_risk), 8):
            Y, W = self._at_risk[part], self._weight
            if self._is_exact:
                gains = np.where(max(W, 0) < Y, -np.log1p(-W / Y), 0)
            else:
                gains = _log_series(Y, len(moves))
            growth = self._expm1(self._logs[:, part] + gains)
            np.multiply(growth, steps[part], out=moves[:, part], where=steps[part] > 0)
        return self._anchored(moves)

    @cached_property
    def _areas(self) -> tuple[Array, Array]:
        """The areas under H and under F, up to each position."""
        n_times = len(self._at_risk)
        widths = np.diff(self._table.knots[: n_times + 1])
        under_moves = self._anchored(self._shared(slice(n_times)) * widths)
        return under_moves, running_sums(self._curve[:n_times] * widths)

    @cached_property
    def _at_horizons(self) -> tuple[Array, Array]:
        """What is read of H, and of F, 1 and the area's origin: a column for each horizon."""
        at, horizons = self._passed, self._reading.horizons
        shared, curve, ones = self._shared(at), self._curve[at], np.ones(len(at))
        if not self._reading.is_area:
            return shared, np.array([curve, ones])
        (under_moves, under_curve), lapse = self._areas, horizons - self._table.knots[at]
        area = under_curve[at] + curve * lapse
        return under_moves[:, at] + shared * lapse, np.array([area, horizons, ones])

    def of(self, spells: Spells, part: slice) -> tuple[Array, Array, Array]:
        """Return some spells' shifts at the horizons, their stretches, and which are too heavy."""
        table, curve, reading = self._table, self._curve, self._reading
        start, last, end, W = spells.start, spells.end - 1, spells.end, spells.weight
        counts = W != 0
        power = 1.0 if self._is_exact else W
        log_start = _value_at(self._logs, start, power) if np.ndim(start) else 0.0
        ratio_less_1 = np.expm1(-log_start)
        ratio = 1 + ratio_less_1

        Y, d = self._at_risk[last], self._events[last]
        survivors, left = Y - d, Y - W
        before = np.expm1(_value_at(self._logs, last, power) - log_start)
        at_last = np.where(survivors > 0, (spells.events * Y - W * d) / (survivors * left), 0)
        stretch = before + at_last * (1 + before)
        # The last time's own formula needs some weight to be left, and S not to leave 0.
        is_heavy = (left < 1e-6 * Y) | ((survivors == 0) & (spells.events != W))
        is_heavy |= self._is_out_of_reach[part] | ((Y == 0) & (spells.hits != 0))

        level = jump = 0.0
        if not reading.is_survival:
            moves, hits = self._incidence_moves, table.hits[last]
            if np.ndim(start):
                level = -ratio * _value_at(moves, start, power) - ratio_less_1 * curve[start]
            so_far = ratio * _value_at(moves, last, power) + ratio_less_1 * curve[last] + level
            step = before * (hits - spells.hits) + hits * W / Y - spells.hits
            step = np.where((hits > 0) | (spells.hits != 0), step / left, 0)
            jump = so_far + step * table.survival[last] - stretch * curve[end]
        within, after = [ratio_less_1, level], [stretch, jump]
        if reading.is_area:
            under_moves, under_curve = self._areas

            def integral(at: Any) -> Array:
                moved = ratio * _value_at(under_moves, at, power) + ratio_less_1 * under_curve[at]
                return moved + level * table.knots[at]

            origin = integral(start) if np.ndim(start) else 0.0
            within.append(-origin)
            moved = integral(end) - origin
            after.append(moved - jump * table.knots[end] - stretch * under_curve[end])
        powers = [ratio * each for each in _powers(power, len(self._logs))]
        shifts = self._read(spells, powers + within, after)
        shifts[~counts] = 0
        return shifts, stretch, is_heavy & counts

    def _read(self, spells: Spells, within: list[Any], after: list[Any]) -> Array:
        """Return the shifts, from the coefficients of the two pieces: (spells, horizons)."""
        terms = np.array(np.broadcast_arrays(*within, *after)).T
        shared, plain = self._at_horizons
        in_spell = np.vstack([shared, plain, np.zeros_like(plain)])
        past_spell = np.vstack([np.zeros_like(shared), np.zeros_like(plain), plain])
        is_past_some = self._passed >= spells.end.min()
        shifts = terms @ np.where(is_past_some, past_spell, in_spell)
        # Rows come in order of time, so few horizons fall among the ends of a block of them.
        for i in np.flatnonzero(is_past_some & (self._passed < spells.end.max())):
            np.copyto(shifts[:, i], terms @ in_spell[:, i], where=self._passed[i] < spells.end)
        if np.ndim(spells.start):
            shifts[spells.start[:, None] >= self._passed] = 0
        return shifts


def _powers(values: Any, count: int) -> list[Any]:
    return list(accumulate([values] * count, np.multiply))


def _log_series(sizes: Array, count: int) -> Array:
    """Return the coefficients Y⁻ᵏ/k of −log(1 − W/Y); 0 for an empty risk set."""
    inverse = np.divide(1, sizes, out=np.zeros(len(sizes)), where=sizes > 0)
    return _powers(inverse, count) / np.arange(1, count + 1)[:, None]


def _exponential(logs: Array) -> Array:
    """Return the coefficients of exp(f) − 1 from those of f, both starting at the first power.

    From g' = f'·g for g = exp(f): k·gₖ = Σ j·fⱼ·gₖ₋ⱼ (Knuth, 1997, section 4.7).
    """
    found = np.empty_like(logs)
    for k in range(len(logs)):
        found[k] = logs[k] + sum((j + 1) / (k + 1) * logs[j] * found[k - 1 - j] for j in range(k))
    return found


def _value_at(coefficients: Array, at: Any, w: Any) -> Array:
    """Evaluate each spell's series at its own position and weight, by Horner's rule."""
    total = coefficients[-1][at] * w
    for row in coefficients[-2::-1]:
        total += row[at]
        total *= w
    return total
