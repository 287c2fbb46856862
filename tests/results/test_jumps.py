"""Warnings read facts: jumps are named with their cause, and heavy tails are not jumps."""

import numpy as np
import pytest
from scipy import stats
from sklearn import linear_model as lm
from sklearn.model_selection import KFold

from sk_jackknife import JackknifeWarning, bias_tradeoff, jackknife
from sk_jackknife.schemes import Blocks, DeleteD, MovingBlocks

draw = np.random.default_rng


def test_tuned_penalty():
    rng = draw(18)
    X = rng.normal(size=(100, 10))
    y = 0.4 * X[:, :3].sum(axis=1) + rng.normal(0, 1.5, 100)
    with pytest.warns(JackknifeWarning, match=r"5 of 100 replicates jump.*row \d+.*tunes alpha_"):
        jackknife((X, y), lm.RidgeCV(alphas=np.logspace(-6, 6, 13)), parameters="x0")


@pytest.mark.parametrize("turn", [2 * np.pi, 360])
def test_wrapped_angle(turn):
    angles = draw(12).vonmises(0, 4, 200) * turn / (2 * np.pi)
    with pytest.warns(JackknifeWarning, match=f"jump, by about {turn:.3g}.*angle wraps"):
        jackknife(angles, stats.circmean, high=turn)
    moved = jackknife(angles, stats.circmean, low=-turn / 2, high=turn / 2)
    assert moved.standard_error == pytest.approx(0.04 * turn / (2 * np.pi), rel=0.1)


def test_flipped_sign(rng):
    X = rng.normal(size=(80, 2)) @ [[3, 2], [0, 0.5]]
    cut = np.sort([np.delete(X[:, 0], i).mean() for i in range(80)])[3]

    def axis(rows):
        vector = np.linalg.eigh(np.cov(rows.T))[1][:, -1]
        return vector * np.sign(vector[0]) * (1 if rows[:, 0].mean() >= cut else -1)

    with pytest.warns(JackknifeWarning, match="3 of 80 replicates jump.*sign flips"):
        jackknife(X, axis)


def test_jump_with_no_visible_cause(rng):
    x = rng.normal(size=100)
    cut = np.sort([np.delete(x, i).mean() for i in range(100)])[4]
    with pytest.warns(JackknifeWarning, match="4 of 100 replicates jump, by about 1"):
        jackknife(x, lambda a: a.std() + (a.mean() >= cut))


@pytest.mark.parametrize("seed", range(12))
def test_heavy_tails_alone_are_quiet(seed):
    rng = draw(seed)
    x, noise = rng.standard_t(1.5, size=(2, 100))
    twins, rare = np.r_[x, 500, 500], (np.arange(100) < 3) * 1.0
    for values in (x, twins, rare):
        assert jackknife(values, lambda a: (a.mean(), a.var())).method == "refit"
    assert jackknife((x, x + noise), lambda a, b: np.polyfit(a, b, 1)).method == "refit"


@pytest.mark.parametrize(
    "options",
    [{"cv": cv} for cv in (DeleteD(1), Blocks(size=1), MovingBlocks(1), KFold(41))]
    + [{"groups": np.arange(41)}],
)
def test_single_rows_by_another_name(options, rng):
    with pytest.warns(JackknifeWarning, match="inconsistent for quantiles"):
        jackknife(rng.normal(size=41), "median", **options)


def test_correction_larger_than_its_error(rng):
    seen = rng.random((20, 150)) < rng.beta(0.3, 4, 150)

    def species(plots):
        return plots.any(axis=0).sum()

    with pytest.warns(JackknifeWarning, match="correction.*larger than its standard error"):
        jackknife(seen, species, order=2)
    first_order = jackknife(seen, species)
    with pytest.warns(JackknifeWarning, match="correction.*bias_tradeoff"):
        first_order.confidence_interval(bias_corrected=True)
    tradeoff = bias_tradeoff(seen, species)
    assert tradeoff.corrected.standard_error > 1.3 * tradeoff.plain.standard_error
    jackknife(rng.normal(size=15), "std", order=2).confidence_interval(bias_corrected=True)
