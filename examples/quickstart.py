"""Error bars on a linear model of the diabetes data (Efron et al., 2004), from one fit."""

from sklearn.datasets import load_diabetes
from sklearn.linear_model import LinearRegression

from sk_jackknife import JackknifeEstimator

data = load_diabetes(as_frame=True, scaled=False)
fit = JackknifeEstimator(LinearRegression()).fit(data.data, data.target)

print(fit.summary())
print(f"\nPath: {fit.method_} ({fit.method_reason_})")
print("Most influential rows:", fit.most_influential(3))
