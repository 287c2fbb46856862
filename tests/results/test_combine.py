import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import LinearRegression
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import KFold

from sk_jackknife import JackknifeEstimator, combine, jackknife
from sk_jackknife.schemes import DeleteD, Groups, MovingBlocks, Survey, TwoWay

from ..loops import quietly

ROWS = np.arange(24)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"order": 2},
        {"groups": ROWS % 5},
        {"cv": DeleteD(3, 30, 0)},
        {"cv": Survey(ROWS % 2)},
        {"method": "infinitesimal"},
    ],
)
def test_is_the_jackknife_of_all_at_once(options, rng):
    X = rng.normal(size=(24, 3))
    joint = jackknife(X, "std", **options)
    both = combine(
        {
            "a": jackknife(X[:, 0], "std", **options),
            "b": JackknifeEstimator(
                "std", **{k: v for k, v in options.items() if k != "groups"}
            ).fit(X[:, 1:], groups=options.get("groups")),
        }
    )
    assert list(both.parameter_names) == ["a", "b:x0", "b:x1"]
    assert_allclose(both.covariance, joint.covariance)
    assert_allclose(both.summary().to_frame(), joint.summary().to_frame())


def test_difference_in_auc_is_close_to_delong(rng):
    y = np.arange(400) % 3 == 0
    scores = y + rng.normal(size=400) + rng.normal(size=(2, 400))
    both = combine([jackknife((y, s), roc_auc_score) for s in scores])
    wins = np.subtract(*(1.0 * (s[y, None] > s[~y]) for s in scores))
    delong = sum(wins.mean(axis).var(ddof=1) / wins.shape[1 - axis] for axis in (0, 1))
    assert_allclose(both.apply(lambda v: v[0] - v[1]).variance, delong, rtol=0.01)
    assert_allclose(both.wald_test([1, -1]).p_value, both.apply(np.diff).p_values())
    assert list(both.parameter_names) == ["0:roc_auc_score", "1:roc_auc_score"]


def test_keeps_adjustments_and_failures(rng):
    X, y = rng.lognormal(size=(24, 1)), rng.normal(size=24)
    each = [
        jackknife(*given, inference="adjusted")
        for given in [((X, y), LinearRegression()), (y, "var")]
    ]
    assert_allclose(combine(each).p_values(), np.append(*(r.p_values() for r in each)))
    with quietly():
        failing = jackknife(y, lambda v: v.mean() if y[3] in v else np.nan, on_error="warn")
    both = combine([jackknife(y), failing])
    assert list(both.failed) == [3]
    assert_allclose(both.variance, failing.variance)


@pytest.mark.parametrize(
    ("first", "second", "message"),
    [
        ({}, {"cv": 24}, "different deletions"),
        ({"groups": ROWS % 4}, {"groups": ROWS // 6}, "different deletions"),
        ({"groups": ROWS % 5}, {"groups": ROWS % 5, "cv": Groups(True)}, "different deletions"),
        (
            {"cv": KFold(4, shuffle=True, random_state=0)},
            {"cv": KFold(4, shuffle=True, random_state=1)},
            "different deletions",
        ),
        ({"cv": DeleteD(5, 20, 0)}, {"cv": DeleteD(5, 20, 1)}, "random_state"),
        ({"cv": MovingBlocks(5)}, {"cv": DeleteD(5, 20, 1)}, "different deletions"),
        ({"cv": Survey(ROWS % 2)}, {"cv": Survey(ROWS // 12)}, "different deletions"),
        (
            {"cv": TwoWay(), "groups": (ROWS % 4, ROWS // 4)},
            {"cv": TwoWay(), "groups": (ROWS // 6, ROWS % 6)},
            "different deletions",
        ),
        ({}, {"center": "estimate", "method": "infinitesimal"}, "'method', 'center'"),
    ],
)
def test_other_deletions_are_refused(first, second, message):
    with pytest.raises(ValueError, match=message):
        combine([jackknife(ROWS, **first), jackknife(ROWS, **second)])


def test_other_rows_are_refused():
    x = pd.Series(ROWS)
    with pytest.raises(ValueError, match="different labels"):
        combine([jackknife(x), jackknife(x[::-1])])
    with pytest.raises(ValueError, match="24 rows and 23 rows"):
        combine([jackknife(x), jackknife(x[1:])])
    with pytest.raises(TypeError, match="list or dict of results"):
        combine(jackknife(x))
