"""PseudoValueGLM: covariate effects on a statistic, with sandwich standard errors."""

from typing import Any, ClassVar, Self

import numpy as np
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils.validation import check_is_fitted

from .._base.errors import check_choice, listing
from .._base.numerics import Array
from .._base.storage import Versioned
from .._data import containers
from .._data.sample import Sample
from .._linalg.design import unidentified
from .._results.inference import WaldTest, contrasts_of, flat_null, t_interval, t_test, wald
from .._results.summary import Summary
from .._run import contract
from ..schemes._planning import plan
from . import _covariates
from ._curves import KaplanMeier
from ._equations import LINKS, Equations
from ._follow_up import check_follow_up
from ._pseudo_targets import PseudoTargets, checked_outcome, squeezed

_NO_HAZARD_RATIO = (
    "This is the cloglog of survival, so exp(estimate) is no hazard ratio. For hazard ratios use "
    "CumulativeIncidence in place of KaplanMeier."
)


class PseudoValueGLM(Versioned, RegressorMixin, BaseEstimator):
    """Regress pseudo-values on covariates: link(statistic at time t | x) = interceptₜ + x·coef.

    Parameters
    ----------
    statistic : statistic
        Such as ``KaplanMeier(times)``; or any other that `JackknifeEstimator` takes.
    link : {"identity", "log", "logit", "cloglog"}, default="identity"
        "cloglog" is log(−log(1 − μ)), which gives hazard ratios for a cumulative incidence.
    cov_type : {"HC3", "HC0"}, default="HC3"
        The sandwich covariance, with or without a correction for leverage.

    Attributes
    ----------
    intercept_ : ndarray of shape (k,)
    coef_ : ndarray of shape (p,)
    parameter_names_, standard_error_ : ndarray of shape (k + p,)
        Intercepts first.
    covariance_ : ndarray of shape (k + p, k + p)
    pseudo_values_ : ndarray of shape (n, k)
    n_iter_ : int

    Examples
    --------
    >>> from sk_jackknife.survival import RestrictedMean
    >>> X, y = [[0], [0], [1], [1]], [[1, 1], [2.5, 1], [3, 1], [4, 0]]
    >>> fit = PseudoValueGLM(RestrictedMean(4)).fit(X, y)
    >>> print(fit.intercept_, fit.coef_)
    [1.75] [1.75]
    """

    __metadata_request__fit: ClassVar = {"strata": True}
    __metadata_request__score: ClassVar = {"strata": True}

    def __init__(self, statistic: Any, *, link: str = "identity", cov_type: str = "HC3") -> None:
        self.statistic = statistic
        self.link = link
        self.cov_type = cov_type

    def fit(self, X: Any, y: Any, *, groups: Any = None, strata: Any = None) -> Self:
        """Solve the estimating equations for the outcome `y`.

        Text and categorical columns of `X` become contrasts against their first level, named
        as in "arm_treated". `groups` labels clusters for the covariance, which is otherwise by
        subject. `strata` labels the sets within which pseudo-values are computed, for
        censoring that depends on them.
        """
        check_choice("link", self.link, tuple(LINKS))
        check_choice("cov_type", self.cov_type, ("HC0", "HC3"))
        outcome, X = checked_outcome(self, X, y, strata), containers.standardise(X, "X")
        clusters = plan(None, Sample((X,)), groups)
        levels = _covariates.levels_of(X)
        matrix, features = _covariates.design(X, levels), _covariates.contrast_names(X, levels)
        if len(collinear := np.flatnonzero(unidentified(matrix, None, True)[1:])):
            raise ValueError(
                f"Columns {listing([features[i] for i in collinear], 20)} are collinear, with "
                "each other or with the intercept. Drop the redundant ones, such as a constant "
                "or one dummy of each set (drop='first')."
            )
        targets, values = PseudoTargets.fit(self.statistic, outcome, strata)
        check_follow_up(self.statistic, X, outcome)
        k = values.shape[1]
        names = (["intercept"] if k == 1 else [f"intercept:{n}" for n in targets.names]) + features
        equations = Equations(matrix, values, self.link, names)
        with np.errstate(all="ignore"):
            parameters, whiten, n_iter = equations.solve()
            covariance = equations.covariance(parameters, whiten, clusters, self.cov_type == "HC3")
        uncentring = equations.uncentring()
        parameters, covariance = uncentring @ parameters, uncentring @ covariance @ uncentring.T
        contract.set_fitted(
            self,
            **contract.column_attributes(X),
            intercept_=parameters[:k],
            coef_=parameters[k:],
            covariance_=covariance,
            standard_error_=np.sqrt(np.diag(covariance)),
            parameter_names_=np.array(names, dtype=object),
            pseudo_values_=values,
            n_iter_=n_iter,
            _targets=targets,
            _levels=levels,
            _note=_NO_HAZARD_RATIO if self._models_survival_by_cloglog() else "",
            _link=self.link,
            _df=clusters.count - 1,
            _title=(
                f"Pseudo-value regression, {self.link} link, {self.cov_type} errors over "
                f"{clusters.count:,} {'subjects' if groups is None else 'groups'}"
            ),
        )
        return self

    def _models_survival_by_cloglog(self) -> bool:
        return self.link == "cloglog" and isinstance(self.statistic, KaplanMeier)

    def predict(self, X: Any) -> Array:
        """The statistic given X: shape (n,) at one time, or (n, k)."""
        check_is_fitted(self)
        matrix = _covariates.design(contract.check_columns(self, X), self._levels)
        return squeezed(LINKS[self._link].mean(self.intercept_ + (matrix @ self.coef_)[:, None]))

    def score(self, X: Any, y: Any, sample_weight: Any = None, *, strata: Any = None) -> float:
        """R² against the pseudo-values that `y` would have had in the training sample."""
        predictions = self.predict(X)
        return self._targets.score(
            predictions, checked_outcome(self, X, y, strata), strata, sample_weight
        )

    def confidence_interval(self, confidence_level: float = 0.95) -> tuple[Array, Array]:
        """(low, high), intercepts first, from Student's t on the subjects or groups less one."""
        check_is_fitted(self)
        estimate = np.concatenate([self.intercept_, self.coef_])
        return t_interval(estimate, self.standard_error_, self._df, confidence_level)

    def wald_test(self, parameters: Any, null: Any = 0) -> WaldTest:
        """Test that some named parameters, or a matrix of contrasts, all equal `null`."""
        check_is_fitted(self)
        contrasts = contrasts_of(parameters, self.parameter_names_)
        distance = contrasts @ np.append(self.intercept_, self.coef_) - flat_null(
            null, len(contrasts)
        )
        return wald(distance, contrasts @ self.covariance_ @ contrasts.T, self._df)

    def summary(self, confidence_level: float = 0.95, *, exponentiate: bool = False) -> Summary:
        """A table with two-sided p-values.

        With `exponentiate` it also has the exponentials of the estimates and bounds: ratios of
        means, odds or hazards under the log, logit or cloglog link.
        """
        low, high = self.confidence_interval(confidence_level)
        estimate, error = np.concatenate([self.intercept_, self.coef_]), self.standard_error_
        t, p_values = t_test(estimate, error, self._df)
        columns = {"estimate": estimate, "std_error": error, "t": t, "p_value": p_values}
        columns |= {"ci_low": low, "ci_high": high}
        if exponentiate:
            if self._link == "identity":
                raise ValueError(
                    "Under the identity link effects are differences, and their exponentials "
                    "mean nothing. Use link='log', 'logit' or 'cloglog' for ratios."
                )
            columns |= {f"exp({c})": np.exp(columns[c]) for c in ("estimate", "ci_low", "ci_high")}
        title = f"{self._title}, {100 * confidence_level:g}% intervals"
        return Summary(title, list(self.parameter_names_), columns, self._note)
