"""JackknifeEstimator: the scikit-learn face of the jackknife."""

import copy
from collections.abc import Callable
from typing import Any, ClassVar, Self

import numpy as np
from sklearn.base import BaseEstimator, TransformerMixin, clone
from sklearn.exceptions import NotFittedError
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from ._base.numerics import Array
from ._base.storage import Versioned
from ._data.sample import Sample
from ._data.values import refuse_foreign_model
from ._models.composites import is_model
from ._results.inference import interval, reference
from ._results.record import Record
from ._results.result import record_of
from ._results.tables import Summary
from ._results.wald import WaldTest
from ._run import contract
from ._run.calls import Options, check_call, inputs, separate_samples, uses_y
from ._run.driver import Jackknife
from ._run.transform import Training
from .schemes._base import pairs_rows
from .statistics._base import row_arguments

# Built when first asked for. They are not properties, because scikit-learn's HTML view and
# dir() would evaluate those.
_ON_DEMAND: dict[str, Callable[[Record], Array]] = {
    "covariance_": lambda record: record.covariance,
    "replicates_": lambda record: record.replicates,
    "pseudo_values_": lambda record: record.pseudo_values,
    "influence_": lambda record: record.influence,
    "degrees_of_freedom_": lambda record: reference(record)[1],
    "bias_": lambda record: record.bias,
    "bias_corrected_": lambda record: record.estimate - record.bias,
}
_OF_THE_MODEL = ("coef_", "intercept_", "feature_importances_")

_DELEGATED = ("predict", "predict_proba", "predict_log_proba", "decision_function", "score")


def _model_has(name: str) -> Callable[[Any], bool]:
    return lambda self: hasattr(vars(self).get("estimator_", self.estimator), name)


class JackknifeEstimator(Versioned, TransformerMixin, BaseEstimator):
    """Bias, standard errors and pseudo-values for any statistic or scikit-learn model.

    Parameters
    ----------
    estimator : str, callable or estimator, default="mean"
        A name applied to each column ("mean", "sum", "var", "std", "skew", "kurtosis",
        "median", "min", "max"), or "cov" or "corr"; a function ``f(X)`` or ``f(X, y)`` that
        returns a number, array, Series or dict; or an estimator or Pipeline, which is cloned.
    parameters : str, list of str or callable, default="auto"
        What to read from a fitted model. "auto" is the intercept and coefficients, or else
        `feature_importances_`. Otherwise some of those by name, such as a column's; attributes or
        dotted paths; `Predictions`, `PartialDependence` or `PermutationImportance`;
        or a function of the fitted model. Of a function, the names of some of its entries.
    cv : "auto", int, scheme or splitter, optional
        By default each row is deleted, or each group if `groups` is given. "auto" does that where
        there is a fast path, and otherwise takes about 50 refits: of half-samples for what jumps
        or is random, and of shuffled folds for the rest. An int is that many consecutive
        blocks. The schemes are in `sk_jackknife.schemes`. A splitter's test sets
        must partition the rows.
    method : {"auto", "fast", "refit", "infinitesimal"}, default="auto"
        "auto" takes an exact fast path if there is one, and "fast" insists on it.
        "infinitesimal" approximates, by the influence function.
    center : {"mean", "estimate"}, default="mean"
        What the replicates' spread is measured around.
    order : {1, 2}, default=1
        2 corrects the bias to second order, from all pairs of deletions.
    on_error : {"raise", "warn"}, default="raise"
        "warn" goes on without the replicates that fail. If a function lacks just some entries in a
        replicate, or gives NaN for them, only their errors are NaN.
    n_jobs : int, optional
        Workers for refits, through joblib.
    verbose : int, default=0
        1 shows the progress of refits.
    random_state : int or RandomState, optional
        Seeds ``cv="auto"``, and a model or scheme whose own `random_state` is None.
    inference : {"t", "adjusted"}, default="t"
        "adjusted" widens intervals and p-values where a few rows or groups carry the variance:
        by Hansen's method for least squares and GLMs, and otherwise from the replicates.
        Standard errors stay the same.
    retune : bool, default=True
        False tunes a search or a model such as RidgeCV once, on the full sample, and jackknifes the
        model with those settings. That opens its fast path; the errors then leave the tuning out.

    Attributes
    ----------
    estimate_, bias_, bias_corrected_, variance_, standard_error_ : ndarray of shape (k,)
        For each of the k parameters, as in `JackknifeResult`.
    degrees_of_freedom_ : ndarray of shape (k,)
        Those of the intervals and p-values.
    covariance_ : ndarray of shape (k, k)
    replicates_, pseudo_values_, influence_ : ndarray of shape (m, k)
        With a row for each of the m deletions. They are built when first read.
    parameter_names_ : ndarray of shape (k,)
    groups_ : ndarray of shape (m,) or None
        The sorted group labels, one for each replicate.
    failed_ : ndarray
        The labels of the deletions that failed.
    method_, method_reason_ : str
        "fast", "refit" or "infinitesimal"; and which path, or why none.
    estimator_ : object
        The model fitted to the full sample, or the statistic.
    coef_, intercept_, feature_importances_ : ndarray
        The model's own, if it has them, so that SelectFromModel and RFE work around this.
    result_ : JackknifeResult

    See Also
    --------
    jackknife, JackknifeResult, JackknifePlusRegressor, schemes

    References
    ----------
    Quenouille (1956), Tukey (1958) and Hansen (2025), in the :doc:`/bibliography`.

    Examples
    --------
    >>> from sklearn.linear_model import LinearRegression
    >>> X, y = [[0], [1], [2], [3], [4]], [1, 2, 5, 7, 8]
    >>> fit = JackknifeEstimator(LinearRegression()).fit(X, y)
    >>> print(fit.parameter_names_, fit.standard_error_.round(3), fit.method_)
    ['intercept' 'x0'] [0.483 0.222] fast
    """

    __metadata_request__fit: ClassVar = {"groups": True, "sample_weight": None}
    # The model's own request decides whether it gets them; scikit-learn 1.6 does not look there.
    __metadata_request__score: ClassVar = {"sample_weight": True}

    def __init__(
        self,
        estimator: Any = "mean",
        *,
        parameters: Any = "auto",
        cv: Any = None,
        method: str = "auto",
        center: str = "mean",
        order: int = 1,
        on_error: str = "raise",
        n_jobs: int | None = None,
        verbose: int = 0,
        random_state: Any = None,
        inference: str = "t",
        retune: bool = True,
    ) -> None:
        self.estimator = estimator
        self.parameters = parameters
        self.cv = cv
        self.method = method
        self.center = center
        self.order = order
        self.on_error = on_error
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.random_state = random_state
        self.inference = inference
        self.retune = retune

    def fit(self, X: Any, y: Any = None, *, groups: Any = None, **params: Any) -> Self:
        """Fit on the full sample and on every replicate.

        `groups` has a label for each row. `params`, such as `sample_weight`, go to the
        statistic or model; those with one entry for each row are sliced with the rows.
        """
        options = Options(**{name: getattr(self, name) for name in Options.names()})
        spec = self.estimator
        refuse_foreign_model(spec)
        check_call(None, spec)
        if is_model(spec):
            params = contract.routed(self, "fit", params)
        elif isinstance(spec, BaseEstimator):
            spec = clone(spec)
        if pairs_rows(self.cv):
            sample = Sample.build(inputs(spec, X, y, params), params)
        else:
            sample = separate_samples(X if y is None else (X, y), params)
        columns = contract.column_attributes(sample.arrays[0])
        job = Jackknife(spec, sample, groups, options, y)
        result = job.run()
        record = record_of(result)
        spec = spec if result.estimator is None else result.estimator
        contract.set_fitted(
            self,
            **columns,
            result_=result,
            estimator_=spec,
            estimate_=record.estimate.copy(),
            variance_=record.variance,
            standard_error_=record.standard_error,
            parameter_names_=result.parameter_names,
            groups_=result.groups,
            failed_=result.failed,
            method_=result.method,
            method_reason_=result.method_reason,
            _training=Training.of(spec, job),
        )
        return self

    def __getattr__(self, name: str) -> Any:
        if name in _OF_THE_MODEL and "estimator_" in vars(self):
            return getattr(self.estimator_, name)
        if name not in _ON_DEMAND:
            return super().__getattribute__(name)  # raises the usual AttributeError
        if "result_" not in vars(self):
            raise NotFittedError(f"{name} is available after fit.")
        return _ON_DEMAND[name](record_of(self.result_))

    def transform(self, X: Any, y: Any = None) -> Array:
        """One row of pseudo-values for each row of X.

        The training data gives the training pseudo-values, and so does a row that equals a
        training row. A new row gets the value that it would have had in the sample, which for
        a supervised model needs `y`.
        """
        check_is_fitted(self)
        X = contract.check_columns(self, X, len(self._training.sample.arrays[0].shape) == 1)
        options = Options(n_jobs=self.n_jobs, verbose=self.verbose, on_error=self.on_error)
        return self._training.pseudo_values(self.result_, X, y, options)

    def fit_transform(self, X: Any, y: Any = None, **params: Any) -> Array:
        """Fit, and return each training row's pseudo-values; under groups, its group's."""
        return self.fit(X, y, **params)._training.own_values(self.result_)

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        """The names of the parameters, which are the columns of `transform`."""
        check_is_fitted(self)
        return contract.renamed(self, self.parameter_names_, input_features)

    def confidence_interval(
        self,
        confidence_level: float = 0.95,
        *,
        bias_corrected: bool = False,
        scale: str | None = None,
    ) -> tuple[Array, Array]:
        """(low, high), each of shape (k,), from Student's t with `degrees_of_freedom_`."""
        check_is_fitted(self)
        return interval(record_of(self.result_), confidence_level, bias_corrected, scale)

    def p_values(self, null: Any = 0, *, scale: str | None = None) -> Array:
        """Two-sided p-values for each parameter being `null`. They agree with the intervals."""
        check_is_fitted(self)
        return np.ravel(self.result_.p_values(null, scale=scale))

    def wald_test(self, parameters: Any, null: Any = 0) -> WaldTest:
        """Test that some named parameters, or a matrix of contrasts, all equal `null`."""
        check_is_fitted(self)
        return self.result_.wald_test(parameters, null)

    def summary(
        self,
        confidence_level: float = 0.95,
        *,
        p_values: bool = False,
        null: Any = 0,
        scale: str | None = None,
        exponentiate: bool = False,
        bias: bool = True,
    ) -> Summary:
        """A table of estimates, standard errors and intervals, as `JackknifeResult.summary`."""
        check_is_fitted(self)
        options = {"p_values": p_values, "exponentiate": exponentiate, "bias": bias}
        return self.result_.summary(confidence_level, null=null, scale=scale, **options)

    def most_influential(self, n: int = 5, *, parameter: str | int | None = None) -> Array:
        """The labels of the `n` rows or groups whose deletion moves the estimate most."""
        check_is_fitted(self)
        return self.result_.most_influential(n, parameter=parameter)

    def influence_table(self) -> Summary:
        """Each deletion's shifts in standard errors; for least squares and GLMs, leverage too."""
        check_is_fitted(self)
        return self.result_.influence_table()

    def _delegate(self, method: str, X: Any, *y: Any, **params: Any) -> Any:
        check_is_fitted(self)
        contract.check_columns_for(self, self.estimator_, X)
        return getattr(self.estimator_, method)(X, *y, **contract.routed(self, method, params))

    @available_if(_model_has("predict"))
    def predict(self, X: Any, **params: Any) -> Any:
        """The full-sample model's prediction."""
        return self._delegate("predict", X, **params)

    @available_if(_model_has("predict_proba"))
    def predict_proba(self, X: Any, **params: Any) -> Any:
        """The full-sample model's class probabilities."""
        return self._delegate("predict_proba", X, **params)

    @available_if(_model_has("predict_log_proba"))
    def predict_log_proba(self, X: Any, **params: Any) -> Any:
        """The logarithms of the full-sample model's class probabilities."""
        return self._delegate("predict_log_proba", X, **params)

    @available_if(_model_has("decision_function"))
    def decision_function(self, X: Any, **params: Any) -> Any:
        """The full-sample model's decision function."""
        return self._delegate("decision_function", X, **params)

    @available_if(_model_has("score"))
    def score(self, X: Any, y: Any = None, sample_weight: Any = None, **params: Any) -> Any:
        """The full-sample model's score."""
        if sample_weight is not None:
            params["sample_weight"] = sample_weight
        return self._delegate("score", X, y, **params)

    @property
    def classes_(self) -> Array:
        """The full-sample classifier's classes."""
        return self.estimator_.classes_

    def get_metadata_routing(self) -> Any:
        """`groups` is consumed here, and all else goes to the wrapped model."""
        own = super().get_metadata_routing()
        if not is_model(self.estimator):
            for name in row_arguments(self.estimator):
                own.fit.add_request(param=name, alias=True)
            return own
        return contract.router(self, self.estimator, own, ("fit", *_DELEGATED))

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        inner = contract.inherit_input_tags(tags, self.estimator)
        if inner is None:
            tags.target_tags.required = uses_y(self.estimator)
        elif inner.estimator_type in ("regressor", "classifier"):
            tags.estimator_type = inner.estimator_type
            tags.regressor_tags = copy.deepcopy(inner.regressor_tags)
            tags.classifier_tags = copy.deepcopy(inner.classifier_tags)
        return tags
