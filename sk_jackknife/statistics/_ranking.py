"""The area under the ROC curve, and average precision, from one sort of the scores."""

from itertools import accumulate
from typing import Any

import numpy as np

from .._base.errors import Declined
from .._base.numerics import EPS, Array, weighted
from ..schemes._deletions import Additions, Rows
from ._scored import Scored


def _binary(scored: Scored, positive: Any = None) -> tuple[Array, Array, Array]:
    """Return a mask of the positive rows, all scores, and the deletions that take a whole class."""
    (names, codes), scores = scored.classes(scored.truth), scored.table(scored.predicted)
    if len(names) != 2 or len(scores) != 1:
        raise Declined("only two classes with one score for each row have a fast path")
    if scored.deletions.reweighting is not None:
        raise Declined("a ranking metric has no fast path for replicates that reweight rows")
    is_positive = codes == (1 if positive is None else names.index(positive))
    return is_positive, scores[0], scored.takes_a_class(codes)


def _ranks(scores: Array) -> tuple[Array, Array]:
    """Return the order that sorts the scores, and the dense rank of each score in that order."""
    order = np.argsort(scores)
    ordered = scores[order]
    return order, np.append(0, np.cumsum(ordered[1:] != ordered[:-1]))


def _by_rank(ranks: Array, weights: Array) -> Array:
    return weights if ranks[-1] + 1 == len(ranks) else np.bincount(ranks, weights)


def _weight_below(ranks: Array, weights: Array) -> Array:
    """Return, for each distinct score, the weight of the lower scores plus half its own."""
    at = _by_rank(ranks, weights)
    return np.cumsum(at) - at / 2


def roc_auc(scored: Scored) -> tuple[Array, Array]:
    """Return the AUC and its shifts: the share of concordant pairs, with ties counting half.

    A deletion takes its rows' pairs: their placements among the other class (DeLong, DeLong and
    Clarke-Pearson, 1988), less the pairs within it, which those count twice.
    """
    deletions, weights = scored.deletions, scored.weights
    is_positive, scores, gaps = _binary(scored)
    order, ranks = _ranks(scores)
    base, marks = deletions.base_weights(weights), is_positive[order]
    base = None if base is None else base[order]
    positive, negative = weighted(marks * 1.0, base), weighted(~marks * 1.0, base)
    total_positive, total_negative = positive.sum(), negative.sum()
    beaten = _weight_below(ranks, negative)
    beating = total_positive - _weight_below(ranks, positive)
    auc = np.einsum("n,n->", positive, beaten[ranks]) / (total_positive * total_negative)
    placements = np.empty(len(scores))
    excess = np.column_stack([beating - auc * total_positive, beaten - auc * total_negative])
    placements[order] = excess.take(2 * ranks + marks)
    lost_positive = deletions.removed(is_positive * 1.0, weights)
    lost_negative = deletions.removed(~is_positive * 1.0, weights)
    shifts = -deletions.removed(placements, weights)
    if np.max(deletions.sizes) > 1:
        by_row = np.empty_like(ranks)
        by_row[order] = ranks
        shifts += _pairs_within(by_row, is_positive, scored) - auc * lost_positive * lost_negative
    shifts /= (total_positive - lost_positive) * (total_negative - lost_negative)
    shifts[gaps] = np.nan
    return np.array([auc]), shifts[:, None]


def _pairs_within(ranks: Array, is_positive: Array, scored: Scored) -> Array:
    """Return the weight of the concordant (positive, negative) pairs within each deletion."""
    deletions, span = scored.deletions, ranks.max() + 1
    pairs = np.empty(deletions.count)
    for which, rows in deletions.batches(1):
        rows = np.take_along_axis(rows, np.argsort(ranks[rows], axis=1), axis=1)
        # One running order for the batch, in which each deletion comes above those before it.
        keys = (ranks[rows] + span * np.arange(len(rows))[:, None]).ravel()
        places = np.append(0, np.cumsum(keys[1:] != keys[:-1]))
        taken = deletions.removed_weights(scored.weights, rows)
        negative = taken * ~is_positive[rows]
        earlier = np.cumsum(negative.sum(axis=1)) - negative.sum(axis=1)
        below = _weight_below(places, negative.ravel())[places].reshape(rows.shape)
        pairs[which] = (taken * is_positive[rows] * (below - earlier[:, None])).sum(axis=1)
    return pairs


def average_precision(scored: Scored) -> tuple[Array, Array]:
    """Return the average precision, Σ pₜ·(Pₜ/Nₜ) / Σ pₜ over thresholds t, and its shifts.

    pₜ is the positive weight at t, Pₜ that at or above it, and Nₜ all the weight at or above it.
    Taking weight w from a row changes the precision at its own threshold and each lower one, by
    w·Pₜ/Nₜ/(Nₜ − w) for a negative row and w·(Pₜ/Nₜ − 1)/(Nₜ − w) for a positive one.
    """
    deletions = scored.deletions
    if not isinstance(deletions, Rows | Additions):
        raise Declined("the fast path of average precision deletes single rows")
    is_positive, scores, gaps = _binary(scored, scored.options["pos_label"])
    order, ranks = _ranks(-scores)
    ones, marks = np.ones(len(scores)), is_positive[order]
    own = ones if scored.weights is None else scored.weights[order] / scored.weights.mean()
    base = own * (order < deletions.n_base) if deletions.adds_rows else own
    at, above = _by_rank(ranks, base * marks), np.cumsum(_by_rank(ranks, base))
    hits = np.cumsum(at)
    precision = np.where(above > 0, hits / above, 0)
    estimate, taken = np.einsum("t,t->", at, precision) / hits[-1], deletions.share * own
    shifts, counted = np.empty(len(scores)), np.flatnonzero(at)
    places = np.append(0, np.cumsum(at > 0))
    for is_hit, rows in ((1, np.flatnonzero(marks)), (0, np.flatnonzero(~marks))):
        own_ranks, weight = ranks.take(rows), taken.take(rows)
        numerators = at[counted] * (precision[counted] - is_hit)
        change = _tail_sums(numerators, above[counted], places.take(own_ranks), weight)
        if is_hit:  # it also leaves the sum; if it was alone at the top, its precision was 1
            left = above.take(own_ranks) - weight
            change += estimate - np.where(left > 0, (hits.take(own_ranks) - weight) / left, 1)
        shifts[order.take(rows)] = weight * change / (hits[-1] - is_hit * weight)
    shifts = shifts[-deletions.count :]
    shifts[gaps] = np.nan
    return np.array([estimate]), shifts[:, None]


def _tail_sums(numerators: Array, above: Array, starts: Array, taken: Array) -> Array:
    """Return for each row i the sum of numerators[t]/(above[t] − taken[i]) over t ≥ starts[i]."""

    def quotients(part: slice, weight: float) -> Array:
        return np.where(numerators[part] != 0, numerators[part] / (above[part] - weight), 0)

    def tails(terms: Array) -> Array:
        return np.append(np.cumsum(terms[::-1])[::-1], 0)

    if np.ptp(taken) == 0:
        return tails(quotients(slice(None), taken[0]))[starts]
    # 1/(N − w) = Σ wᵏ/Nᵏ⁺¹. The few thresholds too high for that are added one by one.
    n_terms = 6
    ratio = EPS ** (1 / n_terms)
    near = np.flatnonzero(np.append(above, np.inf)[starts] * ratio < taken)
    stops, sums = starts.copy(), np.zeros(len(starts))
    stops[near] = np.searchsorted(above, taken[near] / ratio)
    powers = accumulate([1 / above] * (n_terms - 1), np.multiply, initial=numerators / above)
    for terms in reversed(list(powers)):
        sums *= taken
        sums += tails(terms)[stops]
    for row in near:
        sums[row] += quotients(slice(starts[row], stops[row]), taken[row]).sum()
    return sums
