import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter

from sk_jackknife import JackknifeWarning, bias_tradeoff, block_size_profile, jackknife

from .loops import quietly


@pytest.mark.parametrize("statistic", ["std", lambda x: np.exp(x.mean())])
@pytest.mark.parametrize("blocks", [12, 4])
def test_tradeoff_is_a_jackknife_of_the_corrected_estimator(statistic, blocks, rng):
    x = rng.normal(size=12)
    nested = jackknife(
        x, lambda v: jackknife(v, statistic, cv=len(v) * blocks // 12).bias_corrected, cv=blocks
    )
    tradeoff = bias_tradeoff(x, statistic, cv=None if blocks == 12 else blocks)
    for side, result in [
        (tradeoff.plain, jackknife(x, statistic, cv=blocks)),
        (tradeoff.corrected, nested),
    ]:
        assert_allclose([side.estimate, side.bias], [result.estimate, result.bias])
        assert_allclose(side.mse, result.bias**2 + result.variance)


def test_tradeoff_says_which_is_smaller(rng):
    x = rng.normal(size=(20, 2))
    assert list(bias_tradeoff(x, "var").smaller) == ["plain", "plain"]
    assert bias_tradeoff(x[:, 0]).smaller == "plain"
    convex = bias_tradeoff(x[:, 0] * 2, lambda v: np.exp(v.mean()))
    assert convex.smaller == "corrected" and "corrected for" in str(convex)
    with pytest.raises(ValueError, match=r"limit.*blocks"):
        bias_tradeoff(np.arange(5000))


@pytest.mark.parametrize("phi", [0, 0.6, 0.9, -0.5])
def test_suggested_size_gives_the_true_error(phi, rng):
    n = 100_000
    x = lfilter([1], [1, -phi], rng.normal(size=n))
    profile = block_size_profile(x, "mean")
    chosen = profile.standard_errors[profile.sizes == profile.suggested_size]
    assert chosen == pytest.approx(1 / (1 - phi) / n**0.5, rel=0.1)
    assert profile.standard_errors[3] == jackknife(x, cv=n // 8).standard_error
    assert f"Suggested size: {profile.suggested_size}" in str(profile)


def test_random_walk_never_levels_off(rng):
    with pytest.warns(JackknifeWarning, match="never levels off"):
        assert block_size_profile(rng.normal(size=5000).cumsum()).suggested_size is None


def test_profile_of_a_function_bounds_its_refits(rng):
    X = rng.normal(size=(8192, 2))
    profile = block_size_profile(X, lambda t: t.mean(axis=0))
    assert profile.n_blocks.max() == 1024
    assert_allclose(profile.standard_errors, block_size_profile(X).standard_errors[3:])
    with quietly():
        assert list(block_size_profile(X, sizes=[30, 10, 20]).sizes) == [10, 20, 30]
    with pytest.raises(ValueError, match="at least 32 rows"):
        block_size_profile(X[:10])
