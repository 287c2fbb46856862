"""The three plots side by side. Give a file name to save the picture instead of showing it."""

import sys

import numpy as np
from matplotlib import pyplot
from scipy.signal import lfilter
from sklearn.datasets import load_diabetes
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sk_jackknife import JackknifeEstimator, block_size_profile
from sk_jackknife.plotting import plot_block_sizes, plot_influence, plot_intervals

X, y = load_diabetes(return_X_y=True, as_frame=True, scaled=False)
fit = JackknifeEstimator(make_pipeline(StandardScaler(), Ridge(10))).fit(X, y)
series = lfilter([1], [1, -0.8], np.random.default_rng(0).normal(size=20_000))

figure, axes = pyplot.subplots(1, 3, figsize=(12, 3.6), layout="constrained")
plot_intervals(fit, axes[0], intercept=False).set_title("Ridge on the diabetes data")
plot_influence(fit, axes[1], parameter="bmi").set_title("Rows that move the bmi coefficient")
plot_block_sizes(block_size_profile(series), axes[2]).set_title("Mean of an AR(1) series")

if len(sys.argv) > 1:
    figure.savefig(sys.argv[1], dpi=100)
else:
    pyplot.show()
