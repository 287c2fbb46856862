import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose
from sklearn.linear_model import Ridge

from sk_jackknife import JackknifeEstimator, PseudoValueGLM, block_size_profile, jackknife
from sk_jackknife.plotting import plot_block_sizes, plot_influence, plot_intervals

NOT_A_FORMULA = r"$\cost^^$"


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


@pytest.fixture
def frame(rng):
    index = [f"{NOT_A_FORMULA}{i}" for i in range(64)]
    return pd.DataFrame(rng.normal(size=(64, 2)), columns=[NOT_A_FORMULA, "_b"], index=index)


def test_intervals(frame, rng):
    y = rng.normal(size=64)
    for fitted in (JackknifeEstimator(Ridge()).fit(frame, y), PseudoValueGLM("mean").fit(frame, y)):
        ax = plot_intervals(fitted, confidence_level=0.8, intercept=False)
        ax.figure.canvas.draw()
        assert [label.get_text() for label in ax.get_yticklabels()] == list(frame.columns)
        ends = np.array(ax.collections[0].get_segments())[..., 0]
        assert_allclose(ends.T, np.array(fitted.confidence_interval(0.8))[:, 1:])


@pytest.mark.parametrize("parameter", [None, NOT_A_FORMULA])
def test_influence(parameter, frame):
    result, given = jackknife(frame, "var"), pyplot.subplots()[1]
    assert plot_influence(result, given, parameter=parameter, n_labels=3) is given
    given.figure.canvas.draw()
    assert [t.get_text() for t in given.texts] == list(
        result.most_influential(3, parameter=parameter)
    )


def test_block_sizes(frame):
    profile = block_size_profile(frame)
    ax = plot_block_sizes(profile)
    ax.figure.canvas.draw()
    assert_allclose(ax.containers[1][0].get_ydata().astype(float), profile.standard_errors[:, 1])
    assert [t.get_text() for t in ax.get_legend().get_texts()][:2] == list(frame.columns)


def test_wrong_objects():
    with pytest.raises(TypeError, match="block_size_profile"):
        plot_block_sizes(jackknife([1, 2]))
    with pytest.raises(TypeError, match="fitted JackknifeEstimator"):
        plot_influence(Ridge())
    with pytest.raises(ValueError, match="not fitted"):
        plot_intervals(JackknifeEstimator())
