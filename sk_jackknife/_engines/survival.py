"""Exact leave-one-out shifts of survival and incidence curves, in O(n log n + nk).

Taking a subject out lowers the risk set by one up to their time, and changes no hazard after
it. So the incidence curve F changes in two pieces. Before the subject's time it moves by a curve
that is the same for everyone. From then on it moves by `jump + stretch·F(t)`, with two numbers
of the subject's own. A subject who joins the sample raises the risk set instead.
"""

import numpy as np

from .._deletions import Additions, Deletions, Rows
from .._errors import Declined
from .._numerics import Array, blocks
from .._statistics.curves import LifeTable, SurvivalStatistic, running
from .._targets.statistic import BuiltinTarget
from .replicates import Replicates


def survival_shifts(target: BuiltinTarget, deletions: Deletions) -> Replicates:
    if not isinstance(deletions, Rows | Additions):
        raise Declined("the survival fast path deletes single subjects, not groups or blocks")
    statistic, (times, codes) = target.statistic, target.data
    assert isinstance(statistic, SurvivalStatistic)
    first = deletions.n_base if isinstance(deletions, Additions) else 0
    base = slice(first or None)
    table = LifeTable.build(times[base], *statistic._flags(codes[base]))
    changes = _Changes(table, deletions.share)
    times, (is_event, is_hit) = times[first:], statistic._flags(codes[first:])
    if first:
        jump, stretch, *area = changes.for_newcomers(times, is_event, is_hit, statistic._is_area)
    else:
        jump, stretch, *area = changes.for_members(is_event, is_hit, statistic._is_area)

    horizons = statistic._horizons()
    if statistic._is_area:
        shared, whole = (table.area(c, horizons) for c in (changes.incidence, table.incidence))
    else:
        shared, whole = (c[table.passed(horizons)] for c in (changes.incidence, table.incidence))
    # Survival is one minus the incidence of any event.
    sign = -1.0 if statistic._cause is None else 1.0
    shifts = np.empty((len(horizons), len(times)))
    for part in blocks(len(times), 4):
        for i, horizon in enumerate(horizons):
            own = stretch[part] * whole[i]
            own += jump[part] * horizon + area[0][part] if statistic._is_area else jump[part]
            np.multiply(np.where(times[part] > horizon, shared[i], own), sign, out=shifts[i, part])
    return Replicates(statistic._read(table), shifts.T, "survival curve, from running sums")


class _Changes:
    """How the curves move when the risk set is lower by `share` (1, or −1 for a newcomer)."""

    def __init__(self, table: LifeTable, share: float) -> None:
        self.table, self.share = table, share
        at_risk, events, before = table.at_risk, table.events, table.survival[:-1]
        # The floors only touch the last time, whose entries no remaining subject reads.
        changed = np.maximum(at_risk - share, 1)
        hazard_gap = share / (at_risk * changed)
        outlived = slice(len(at_risk) - 1)
        growth = -share * events[outlived] / (changed * (at_risk - events))[outlived]
        relative = np.expm1(running(np.add, np.log1p(growth)))
        self.survival = np.append(before * relative, 0.0)
        self.survival[-1] = (
            self.survival[-2] * (1 - events[-1] / changed[-1])
            - before[-1] * events[-1] * hazard_gap[-1]
        )
        steps = table.hits * (self.survival[:-1] / changed + before * hazard_gap)
        self.incidence = running(np.add, steps)

    def for_members(self, is_event: Array, is_hit: Array, with_area: bool) -> Array:
        table = self.table
        n, tied = len(table.order), len(table.times) < len(table.order)
        places = np.repeat(np.arange(len(table.times)), table.counts) if tied else None
        areas = self._areas() if with_area else None
        terms = np.empty((n, 2 + with_area))
        # A subject's terms go back to their row as one record, which is one cache miss.
        record = np.dtype((np.void, terms.strides[0]))
        for part in blocks(n, 8):
            subjects, at = table.order[part], part if places is None else places[part]
            counts = table.at_risk[at], table.events[at], table.hits[at]
            flags = is_event[subjects], is_hit[subjects]
            own = self._own_terms(table.times[at], at, counts, flags, areas)
            terms.view(record)[:, 0][subjects] = own.view(record)[:, 0]
        return terms.T

    def for_newcomers(self, times: Array, is_event: Array, is_hit: Array, with_area: bool) -> Array:
        table = self.table
        at = np.searchsorted(table.times, times)
        tied = np.append(table.times, np.inf)[at] == times
        at_risk, events, hits = (
            np.append(column, 0)[at] for column in (table.at_risk, table.events, table.hits)
        )
        counts = at_risk, events * tied, hits * tied
        areas = self._areas() if with_area else None
        return self._own_terms(times, at, counts, (is_event, is_hit), areas).T

    def _areas(self) -> tuple[Array, Array, Array]:
        knots = np.append(0.0, self.table.times)
        shared, whole = (
            running(np.add, curve[:-1] * np.diff(knots))
            for curve in (self.incidence, self.table.incidence)
        )
        return knots, shared, whole

    def _own_terms(
        self,
        times: Array,
        at: Array | slice,
        counts: tuple[Array, Array, Array],
        flags: tuple[Array, Array],
        areas: tuple[Array, Array, Array] | None,
    ) -> Array:
        """(jump, stretch[, area]) for subjects with `at` distinct times before their own.

        The area under F up to τ moves by area + jump·τ + stretch·(the area under F).
        """
        at_risk, events, hits = counts
        floor = np.maximum(at_risk, 1)
        scale = self.share / (floor * np.maximum(at_risk - self.share, 1))
        alone = np.flatnonzero(at_risk == self.share)
        survival, gap = self.table.survival[at], self.survival[at]
        incidence, shared = self.table.incidence[at], self.incidence[at]

        def drop(count: Array, flag: Array) -> tuple[Array, Array]:
            """The hazard at the subject's time, and the change in the curve's step there."""
            hazard, change = count / floor, (count - flag * floor) * scale
            change[alone] = -hazard[alone]
            return hazard, gap * hazard + (survival + gap) * change

        hazard, step = drop(events, flags[0])
        after = survival * (1 - hazard)
        terms = np.empty((len(times), 2 if areas is None else 3))
        stretch = np.divide(gap - step, after, out=np.zeros(len(times)), where=after > 0)
        hazard, step = drop(hits, flags[1])
        jump = shared + step - stretch * (incidence + survival * hazard)
        terms[:, 0], terms[:, 1] = jump, stretch
        if areas is not None:
            knots, shared_area, whole_area = (column[at] for column in areas)
            lapse = times - knots
            terms[:, 2] = (
                shared_area + shared * lapse - stretch * (whole_area + incidence * lapse)
            ) - jump * times
        return terms
