"""The Aalen–Johansen (1978) estimate of a state's probability, and its exact shifts.

The probabilities are the row vector p(0)·∏(I + dA), where dA has the hazards dN/Y from each state
to each other. While a subject is in state s, deleting them only lowers Y for that state. So there
is one sequence of matrices for each state that a subject may be missing from, and a replicate is a
product of a few ranges of those. A tree of products gives any range in O(log n) steps.

The vector has one more entry, which adds up the time spent in the state in question.
"""

import numpy as np
from numpy.polynomial import chebyshev

from ..._base.numerics import EPS, Array, blocks, positions_by_code, weighted
from ...statistics._base import Data
from .life_table import LifeTable

_N_NODES = 12


class Transitions:
    """A multi-state history: intervals spent in `origins` that end in `targets`, from state 0.

    Only the times that have a transition are kept, up to the last horizon. An interval covers
    those from position `_starts` up to `_ends`.
    """

    def __init__(
        self, data: Data, weights: Array | None, state: int, horizons: Array, is_area: bool
    ) -> None:
        stops, starts, origins, targets, _ = data
        is_move = origins != targets
        table = LifeTable.build(stops, is_move, is_move, weights, starts)
        left, passed = table.left, table.passed(horizons)
        self._order = table.order
        self.origins, self.targets = origins[table.order], targets[table.order]
        self.state, self.horizons, self.is_area = state, horizons, is_area
        self._n_states = int(max(origins.max(), targets.max(), state)) + 1
        kept = np.bincount(left - 1, table.is_event, len(table.times)) > 0
        kept[passed.max() :] = False
        places, self._knots = np.append(0, np.cumsum(kept)), np.append(0, table.times[kept])
        self._starts, self._ends = places[table.entered], places[left]
        self._positions = places[passed]
        self._moves = table.is_event & kept[left - 1]
        self._at_risk, self._flows = self._counts(weighted(np.ones(len(stops)), table.weights))
        # The most that sums of weights can leave of a risk set that is empty.
        self._rounding = 0.0 if weights is None else 100 * EPS * float(weights.sum())

    def _counts(self, weights: Array) -> tuple[Array, Array]:
        """Return the risk sets Y, (times, states), and transitions dN, (times, states, states)."""
        size, n_times, moves = self._n_states, len(self._knots) - 1, self._moves
        entering = np.bincount(self._starts * size + self.origins, weights, (n_times + 1) * size)
        leaving = np.bincount(self._ends * size + self.origins, weights, (n_times + 1) * size)
        at_risk = np.cumsum((entering - leaving).reshape(-1, size), axis=0)[:-1]
        cells = ((self._ends - 1) * size + self.origins) * size + self.targets
        flows = np.bincount(cells[moves], weights[moves], n_times * size**2).reshape(-1, size, size)
        return np.maximum(at_risk, flows.sum(axis=2)), flows

    def _matrices(self, missing_from: int | None = None, share: float = 0.0) -> Array:
        """Return I + dA at each time, with `share` taken from the risk set of `missing_from`."""
        size = self._n_states
        at_risk = (self._at_risk - share * (np.arange(size) == missing_from))[..., None]
        matrices = np.zeros((len(at_risk), size + self.is_area, size + self.is_area))
        hazards = matrices[:, :size, :size]
        np.divide(self._flows, at_risk, out=hazards, where=at_risk > self._rounding)
        diagonal = np.einsum("tss->ts", matrices)
        diagonal[:] = 1 - matrices.sum(axis=2)
        if self.is_area:
            matrices[:, self.state, size] = np.diff(self._knots)
        return matrices

    def _read(self, vectors: Array, horizon: float, position: int) -> Array:
        if not self.is_area:
            return vectors[:, self.state]
        return vectors[:, -1] + vectors[:, self.state] * (horizon - self._knots[position])

    def _start(self, count: int) -> Array:
        vectors = np.zeros((count, self._n_states + self.is_area))
        vectors[:, 0] = 1
        return vectors

    def value(self) -> Array:
        positions = self._positions
        vectors, nothing = self._start(len(positions)), np.zeros(len(positions), dtype=int)
        vectors = _Products([self._matrices()]).applied(vectors, nothing, nothing, positions)
        pairs = zip(self.horizons, positions, vectors[:, None], strict=True)
        return np.concatenate([self._read(vector, *at) for *at, vector in pairs])

    def replicates(self, owners: Array, share: float) -> Array:
        """Return the estimate without `share` of each subject i, of shape (subjects, horizons).

            pᵢ(τ) = p(0)·∏ over t ≤ τ of (I + dAᵢ(t)),   dAᵢ = (dN − share·dNᵢ)/(Y − share·Yᵢ)

        dNᵢ and Yᵢ mark subject i's own transitions and state. A `share` of −1 adds the subject.
        `owners` numbers the subject of each row, or is −1 for a row that stays as it is.

        1. For each occupied state, build the matrices I + dA with its Y lowered by `share`.
        2. Take the horizons in order. Carry each subject's vector p through their intervals up to
           the horizon, by the matrices of the state that each interval is spent in.
        3. At the subject's own transition, also take `share` from dN.
        4. After their last interval use the full sample's matrices, and read p at the horizon.
        """
        owners, start, end = owners[self._order], self._starts, self._ends
        occupied = np.unique(self.origins[owners >= 0])
        products = _Products([self._matrices(), *(self._matrices(s, share) for s in occupied)])
        sequence = 1 + np.searchsorted(occupied, self.origins)
        turns, vectors = _turns(owners), self._start(owners.max() + 1)
        reached = np.zeros(len(vectors), dtype=int)
        found = np.empty((len(vectors), len(self.horizons)))
        for column in np.argsort(self._positions):
            p = self._positions[column]
            for rows in turns:
                reaches = end[rows] > np.maximum(reached[owners[rows]], start[rows])
                rows = rows[reaches & (start[rows] < p)]
                who, until = owners[rows], np.minimum(end[rows], p)
                own_move = self._moves[rows] & (end[rows] <= p)
                own = products.applied(vectors[who], sequence[rows], reached[who], until - own_move)
                # The subject's own move is not in the replicate's dN either.
                rows, before = rows[own_move], own[own_move]
                after = products.applied(before, sequence[rows], end[rows] - 1, end[rows])
                left = self._at_risk[end[rows] - 1, self.origins[rows]] - share
                each, left = np.arange(len(rows)), np.where(left > self._rounding, left, np.inf)
                flow = share * before[each, self.origins[rows]] / left
                after[each, self.origins[rows]] += flow
                after[each, self.targets[rows]] -= flow
                own[own_move] = after
                vectors[who], reached[who] = own, until
            # After a subject's last interval the hazards are the full sample's.
            horizon = np.full_like(reached, p)
            vectors = products.applied(vectors, np.zeros_like(reached), reached, horizon)
            reached = horizon
            found[:, column] = self._read(vectors, self.horizons[column], p)
        return found

    def weighted_replicates(self, owners: Array, taken: Array) -> Array:
        """Return `replicates` where subject i loses the weight `taken[i]`; NaN where unsure.

        A replicate is a rational function of that weight, with poles at the subject's risk sets.
        So it is found at a few weights for everyone, and interpolated at each subject's
        own by Chebyshev's polynomials. If their last terms are not tiny, a pole is near.
        """
        distinct, places = np.unique(taken, return_inverse=True)
        if len(distinct) <= _N_NODES:
            each = np.array([self.replicates(owners, weight) for weight in distinct])
            return each[places, np.arange(len(taken))]
        middle, half = (distinct[-1] + distinct[0]) / 2, np.ptp(distinct) / 2
        nodes = chebyshev.chebpts1(_N_NODES)
        each = np.array([self.replicates(owners, middle + half * node) for node in nodes])
        terms = np.tensordot(np.linalg.inv(chebyshev.chebvander(nodes, _N_NODES - 1)), each, 1)
        values = chebyshev.chebval(((taken - middle) / half)[:, None], terms, tensor=False)
        allowed = 1e-13 * (self.horizons if self.is_area else 1)
        return np.where(np.abs(terms[-2:]).max(axis=0) <= allowed, values, np.nan)


def _turns(owners: Array) -> list[Array]:
    """Return every subject's first row, then every second, and so on, of rows in time order."""
    rows = np.flatnonzero(owners >= 0)
    rows = rows[np.argsort(owners[rows], kind="stable")]
    ranks = np.arange(len(rows)) - np.searchsorted(owners[rows], owners[rows])
    return [np.sort(rows[own]) for own in positions_by_code(ranks)]


class _Products:
    """For several sequences of matrices, the products over aligned runs of 1, 2, 4, … times."""

    def __init__(self, sequences: list[Array]) -> None:
        self._levels = [np.array(sequences)]
        while (count := self._levels[-1].shape[1] // 2 * 2) > 0:
            self._levels.append(self._levels[-1][:, 0:count:2] @ self._levels[-1][:, 1:count:2])

    def applied(self, vectors: Array, sequence: Array, start: Array, end: Array) -> Array:
        """Return each vector times the product of its sequence's matrices `start` to `end` − 1."""
        vectors, at = vectors.copy(), start.copy()
        longest = int(np.max(end - start, initial=0)).bit_length()
        rising = [(h, True) for h in range(min(longest, len(self._levels)))]
        # Runs grow while the position gains trailing zeros, and then shrink to fit the end.
        for height, is_rising in [*rising, *((h, False) for h, _ in reversed(rising))]:
            level, length = self._levels[height], 1 << height
            fits = at + length <= end
            which = np.flatnonzero(fits & (at & length > 0) if is_rising else fits)
            flat = level.reshape(-1, *level.shape[2:])
            for part in blocks(len(which), level.shape[2] ** 2):
                some = which[part]
                runs = flat.take(sequence[some] * level.shape[1] + (at[some] >> height), axis=0)
                vectors[some] = np.einsum("bs,bst->bt", vectors.take(some, axis=0), runs)
            at[which] += length
        return vectors
