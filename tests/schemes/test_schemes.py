import datetime
from itertools import combinations

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.linear_model import Ridge
from sklearn.model_selection import (
    GroupKFold,
    KFold,
    LeaveOneGroupOut,
    LeaveOneOut,
    ShuffleSplit,
    StratifiedKFold,
    TimeSeriesSplit,
    cross_val_score,
)

from sk_jackknife import JackknifeEstimator, jackknife
from sk_jackknife.schemes import Blocks, DeleteD, Groups, MovingBlocks

DAYS = [datetime.date(2020, 1, day) for day in (1, 1, 9, 9)]


@pytest.mark.parametrize(
    "groups",
    [
        list("aabb"),
        [10, 10, 30, 30],
        DAYS,
        pd.Series(pd.to_datetime(DAYS)).dt.tz_localize("UTC"),
        pd.Categorical(list("aabb"), categories=list("zabc")),
        pl.Series(list("aabb"), dtype=pl.Categorical),
        pd.Series([1, 1, 2, 2], dtype="Int64"),
        np.array([[0.5], [0.5], [2], [2]]),
    ],
)
def test_labels_of_any_type(groups):
    result = jackknife([1, 2, 4, 9], groups=groups)
    assert_array_equal(result.replicates, [6.5, 1.5])
    assert len(result.groups) == 2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"groups": ["a", None, "b", "b"]}, "missing label at row 1"),
        ({"groups": ["a", "a", np.nan, "b"]}, "missing label at row 2"),
        ({"groups": pd.Series([1, 1, 2, None], dtype="Int64")}, "missing label at row 3"),
        ({"groups": list("aaaa")}, "only one group"),
        ({"groups": list("aab")}, "each of the 4 rows; its length is 3"),
        ({"groups": ["a", "a", 1, 1]}, "cannot be sorted"),
        ({"groups": list("aabb"), "cv": 2}, "would ignore groups"),
        ({"groups": list("abab"), "cv": [([0, 1], [2, 3]), ([2, 3], [0, 1])]}, "splits a group"),
        ({"cv": Groups()}, "pass groups="),
        ({"cv": 1}, "at least 2"),
        ({"cv": 5}, "Cannot cut 4 rows"),
        ({"cv": 2.5}, "cv must be"),
        ({"cv": Blocks(2, size=2)}, "exactly one"),
        ({"cv": MovingBlocks(4)}, "delete all 4 rows"),
        ({"cv": DeleteD(0)}, "at least 1"),
        ({"cv": ShuffleSplit(3, random_state=0)}, "do not partition"),
        ({"cv": TimeSeriesSplit(2)}, "do not partition"),
    ],
)
def test_bad_schemes(options, message):
    with pytest.raises(ValueError, match=message):
        jackknife([1, 2, 4, 9], **options)


@pytest.mark.parametrize(
    ("scheme", "n", "sizes"),
    [(Blocks(10), 2390, [239] * 10), (Blocks(3), 11, [4, 4, 3]), (Blocks(size=5), 11, [5, 5, 1])],
)
def test_blocks_drop_no_row(scheme, n, sizes):
    deleted = [rows for _, rows in scheme.split(np.zeros(n))]
    assert [len(rows) for rows in deleted] == sizes
    assert_array_equal(np.concatenate(deleted), np.arange(n))


@pytest.mark.parametrize("d", range(1, 7))
def test_all_subsets_in_order(d):
    deleted = [tuple(rows) for _, rows in DeleteD(d).split(np.zeros(7))]
    assert deleted == list(combinations(range(7), d))


def test_random_subsets_are_lazy_and_seeded(rng):
    kept, deleted = next(DeleteD(500_000, n_subsets=10**9).split(np.zeros(10**6)))
    assert len(kept) == len(np.unique(deleted)) == 500_000
    x = rng.normal(size=50)
    runs = [jackknife(x, cv=DeleteD(9, 20), random_state=s).variance for s in (0, 0, 1)]
    assert runs[0] == runs[1] != runs[2]


def test_moving_blocks_formula(rng):
    x, size = rng.normal(size=30), 4
    means = np.convolve(x, np.ones(size) / size, "valid")
    assert_allclose(jackknife(x, cv=MovingBlocks(size)).variance, size * means.var() / 30)


@pytest.mark.parametrize("cv", [DeleteD(2), MovingBlocks(2)])
def test_overlapping_deletions_have_no_pseudo_values(cv):
    fitted = JackknifeEstimator(cv=cv).fit([1, 2, 4, 9])
    with pytest.raises(AttributeError, match="overlap, so they have no pseudo-values"):
        _ = fitted.pseudo_values_


def test_scikit_learn_splitters(rng):
    x, groups = rng.normal(size=23), rng.integers(0, 6, 23)

    def variance(**options):
        return jackknife(x, "var", **options).variance

    assert variance(cv=LeaveOneOut()) == variance()
    assert variance(cv=KFold(4)) == pytest.approx(variance(cv=4))
    assert variance(cv=LeaveOneGroupOut(), groups=groups) == variance(
        cv=Groups(True), groups=groups
    )
    for cv, labels in [(KFold(4, shuffle=True, random_state=0), None), (GroupKFold(3), groups)]:
        expected = [x[kept].var() for kept, _ in cv.split(x, groups=labels)]
        assert_allclose(jackknife(x, "var", cv=cv, groups=labels).replicates, expected)
    stratified = JackknifeEstimator(cv=StratifiedKFold(2)).fit(x, x > 0)
    assert stratified.replicates_.shape == (2, 1)


@pytest.mark.parametrize("cv", [Blocks(3), MovingBlocks(5), DeleteD(4, 7, 0), Groups()], ids=str)
def test_schemes_are_splitters(cv, rng):
    X, groups = rng.normal(size=(12, 2)), np.arange(12) % 4
    assert len(cross_val_score(Ridge(), X, X[:, 0], cv=cv, groups=groups)) == cv.get_n_splits(
        X, None, groups
    )
