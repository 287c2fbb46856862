"""The exact leave-one-out loss of a logistic regression, from one fit for each penalty."""

from sklearn.datasets import load_breast_cancer
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import log_loss
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sk_jackknife import leave_out_predict

X, y = load_breast_cancer(return_X_y=True)
for C in (0.01, 0.1, 1):
    model = make_pipeline(StandardScaler(), LogisticRegression(C=C))
    chances = leave_out_predict(model, X, y, method="predict_proba")
    print(f"C = {C}: log loss {log_loss(y, chances):.4f}")
