"""Error bars for a model with no coefficients: importances, and the effect of one column."""

from sklearn.datasets import load_diabetes
from sklearn.ensemble import GradientBoostingRegressor
from sklearn.model_selection import train_test_split

from sk_jackknife import PartialDependence, PermutationImportance, jackknife

X, y = load_diabetes(return_X_y=True, as_frame=True, scaled=False)
X, X_test, y, y_test = train_test_split(X[["age", "bmi", "bp", "s5"]], y, random_state=0)
model = GradientBoostingRegressor(n_estimators=30, max_depth=2)

for wanted in [
    PermutationImportance(X_test, y_test, n_repeats=2),
    PartialDependence(X, "bmi", grid=[20, 25, 30, 35]),
]:
    print(jackknife((X, y), model, parameters=wanted, cv="auto", random_state=0), end="\n\n")
