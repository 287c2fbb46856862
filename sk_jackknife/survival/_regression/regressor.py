"""PseudoValueRegressor: any regressor, trained on pseudo-values."""

from typing import Any, Self

from sklearn import config_context
from sklearn.base import clone
from sklearn.linear_model import LinearRegression
from sklearn.multioutput import MultiOutputRegressor
from sklearn.utils.validation import check_is_fitted

from ..._data import containers
from ..._data.sample import Sample
from ..._models.composites import tags_of, unwrap
from ..._models.fitting import for_model, weight_argument
from ..._run import contract
from .base import PseudoValueModel, squeezed
from .cohort import Cohort


class PseudoValueRegressor(PseudoValueModel):
    """Train a regressor on the pseudo-values of a statistic of `y`.

    The pseudo-values are computed in `fit`, from the training rows alone, so cross-validation
    with the censored `y` leaks nothing.

    Parameters
    ----------
    statistic : statistic
        Such as ``RestrictedMean(tau)``; or any other that `JackknifeEstimator` takes.
    regressor : regressor, default=LinearRegression()
        It is cloned. One that handles a single output is fitted once for each time.
    censoring : survival model, optional
        For censoring that depends on X, as in `PseudoValueGLM`.
    augmented : bool, default=False
        With `censoring`, also use what is known of the censored subjects, as there.

    Attributes
    ----------
    regressor_ : regressor
    censoring_ : survival model or None
    pseudo_values_ : ndarray of shape (n, k)
        The training targets.
    pseudo_weights_ : ndarray of shape (n,) or None
        Their weights, from `sample_weight` and `entry`. Any average of them needs these.

    See Also
    --------
    PseudoValueGLM, concordance

    References
    ----------
    Andersen, Klein and Rosthøj (2003) and Binder et al. (2014), in the :doc:`/bibliography`.

    Examples
    --------
    >>> from sk_jackknife.survival import RestrictedMean
    >>> X, y = [[0], [0], [1], [1]], [[1, 1], [2.5, 1], [3, 1], [4, 0]]
    >>> print(PseudoValueRegressor(RestrictedMean(4)).fit(X, y).predict([[0], [1]]))
    [1.75 3.5 ]
    """

    def __init__(
        self,
        statistic: Any,
        regressor: Any = None,
        *,
        censoring: Any = None,
        augmented: bool = False,
    ) -> None:
        self.statistic = statistic
        self.regressor = regressor
        self.censoring = censoring
        self.augmented = augmented

    def _regressor(self) -> Any:
        return LinearRegression() if self.regressor is None else self.regressor

    def fit(
        self,
        X: Any,
        y: Any,
        sample_weight: Any = None,
        *,
        strata: Any = None,
        entry: Any = None,
        subjects: Any = None,
    ) -> Self:
        """Compute the pseudo-values of the outcome `y`, and fit the regressor to them.

        `sample_weight`, `strata`, `entry` and `subjects` are as in `PseudoValueGLM.fit`.
        """
        cohort = Cohort.of(self, X, y, strata, sample_weight, entry, subjects)
        regressor, (fitted, weights) = clone(self._regressor()), self._fitted_targets(cohort)
        final, params = unwrap(regressor)[1], {}
        if weights is not None:
            if (argument := weight_argument(regressor)) is None:
                raise ValueError(
                    f"{type(final).__name__} takes no sample_weight, which weights and entry= "
                    "need. Use a regressor that does."
                )
            params[argument] = weights.copy()
        X, columns = cohort.X, contract.column_attributes(cohort.X)
        X, values = for_model(regressor, Sample((X,))).arrays[0], fitted["pseudo_values_"]
        tags = tags_of(final)
        if values.shape[1] > 1 and not (tags and tags.target_tags.multi_output):
            regressor = MultiOutputRegressor(regressor)
        # These targets are only right under these weights, whether or not they were requested.
        with config_context(enable_metadata_routing=False if params else None):
            regressor.fit(containers.duplicate(X), squeezed(values).copy(), **params)
        contract.set_fitted(self, **columns, **fitted, regressor_=regressor)
        return self

    def predict(self, X: Any) -> Any:
        """The statistic given X: shape (n,) at one time, or (n, k). It is never clipped."""
        check_is_fitted(self)
        contract.check_columns_for(self, self.regressor_, X)
        return self.regressor_.predict(X)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        contract.inherit_input_tags(tags, self._regressor())
        tags.target_tags.required = tags.target_tags.multi_output = True
        return tags
