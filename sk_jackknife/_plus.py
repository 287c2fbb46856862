"""JackknifePlusRegressor: prediction intervals from the replicates."""

import math
from typing import Any, ClassVar, Self

import numpy as np
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.linear_model import LinearRegression
from sklearn.utils.validation import check_is_fitted

from ._base.errors import check_choice, check_level, shown, warn
from ._base.numerics import Array, blocks
from ._base.storage import Versioned
from ._data import containers
from ._data.sample import Sample
from ._models.composites import is_model, tags_of
from ._models.fitting import Fitter, for_model, seeded, with_splits
from ._refit.loop import Execution
from ._run import contract
from ._run.held_out import HeldOutFit, replicate_predictions
from .schemes._deletions import Rows
from .schemes._planning import is_auto, plan, shuffled_folds

# Cells of (new rows × training rows) at a time. Fitted models get large chunks, because each
# chunk costs a call of every model.
_CHUNK_CELLS = {"fast": 2**18, "refit": 2**24}
_CV_PLUS_FOLDS = 10


class JackknifePlusRegressor(Versioned, RegressorMixin, BaseEstimator):
    """Jackknife+ and CV+ prediction intervals (Barber, Candès, Ramdas and Tibshirani, 2021).

    For exchangeable rows, a jackknife+ interval at level 1 − α covers a new response with
    probability at least 1 − 2α, and about 1 − α in practice.

    Parameters
    ----------
    estimator : regressor, default=LinearRegression()
        With a fast path it is fitted once. Any other is refitted, and its replicates kept.
    cv : "auto", int, scheme or splitter, optional
        By default each row is left out, or each group if `groups` is given. Blocks or folds
        give CV+. "auto" takes a fast path if there is one; for a bagged ensemble such as a random
        forest, the jackknife+-after-bootstrap from its one fit; and otherwise ten shuffled folds.
    method : {"auto", "fast", "refit"}, default="auto"
    n_jobs : int, optional
    verbose : int, default=0
    random_state : int or RandomState, optional
        Seeds the folds of ``cv="auto"``, and a regressor whose own `random_state` is None.

    Attributes
    ----------
    estimator_ : regressor
        The full-sample fit.
    loo_predictions_, loo_residuals_ : ndarray of shape (n,) or (n, outputs)
        Each row's prediction by the replicate that left it out, and y minus that.
    method_, method_reason_ : str

    See Also
    --------
    Predictions, leave_out_predict

    References
    ----------
    Barber et al. (2021) and Kim, Xu and Barber (2020), in the :doc:`/bibliography`.

    Examples
    --------
    >>> X, y = np.arange(10.0)[:, None], [0, 1, 3, 2, 4, 6, 5, 7, 9, 8]
    >>> print(JackknifePlusRegressor().fit(X, y).predict_interval([[4.5]], 0.8).round(2))
    [[3.25 5.85]]
    """

    __metadata_request__fit: ClassVar = {"groups": True}

    def __init__(
        self,
        estimator: Any = None,
        *,
        cv: Any = None,
        method: str = "auto",
        n_jobs: int | None = None,
        verbose: int = 0,
        random_state: Any = None,
    ) -> None:
        self.estimator = estimator
        self.cv = cv
        self.method = method
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.random_state = random_state

    def _regressor(self) -> Any:
        return LinearRegression() if self.estimator is None else self.estimator

    def fit(self, X: Any, y: Any, *, groups: Any = None, **params: Any) -> Self:
        """Fit on the full sample and on every replicate. `params` go to the regressor."""
        check_choice("method", self.method, ("auto", "fast", "refit"))
        regressor = self._regressor()
        kind = getattr(tags_of(regressor), "estimator_type", None) or "regressor"
        if not (is_model(regressor) and hasattr(regressor, "predict") and kind == "regressor"):
            raise ValueError(f"estimator must be a regressor; got {shown(regressor)}.")
        contract.require_y(self, y)
        sample = Sample.build((X, y), contract.routed(self, "fit", params))
        columns = contract.column_attributes(sample.arrays[0])
        deletions = plan(None if is_auto(self.cv) else self.cv, sample, groups)
        if not deletions.is_partition:
            raise ValueError(
                "Jackknife+ needs each row left out exactly once, and the deletions of "
                f"{type(self.cv).__name__} overlap or reweight. Use cv=None, Blocks or KFold."
            )
        fitter, y = Fitter(seeded(regressor, self.random_state)), sample.arrays[1]
        sample = for_model(regressor, with_splits(regressor, sample, groups))
        how = Execution(self.n_jobs, self.verbose, offers_on_error=False)
        job, folds = HeldOutFit(fitter, sample, deletions, how, keeps_models=True), None
        if is_auto(self.cv):
            folds = shuffled_folds(deletions, _CV_PLUS_FOLDS, self.random_state)
        model = fitter.fit_full(sample)
        fit = replicate_predictions(job, model, self.method, folds)
        contract.set_fitted(
            self,
            **columns,
            estimator_=model,
            loo_predictions_=fit.held_out.reshape(y.shape),
            loo_residuals_=(containers.as_matrix(y) - fit.held_out).reshape(y.shape),
            method_=fit.method,
            method_reason_=fit.reason,
            _predictors=fit.predictors,
            _parts=None if isinstance(fit.deletions, Rows) else fit.deletions.part_of_rows(),
        )
        return self

    def predict(self, X: Any) -> Any:
        """The full-sample model's prediction."""
        check_is_fitted(self)
        contract.check_columns_for(self, self.estimator_, X)
        return self.estimator_.predict(X)

    def predict_interval(
        self, X: Any, confidence_level: float = 0.9, *, kind: str = "plus"
    ) -> Array:
        """Lower and upper bounds, of shape (n, 2) or (n, outputs, 2).

        `kind` is "plus" for jackknife+ or CV+, or "minmax" for the wider jackknife-minmax,
        which covers with probability at least `confidence_level` itself.
        """
        check_is_fitted(self)
        check_choice("kind", kind, ("plus", "minmax"))
        level = check_level(confidence_level)
        X = containers.standardise(X, "X")
        # The full fit validates the new rows in its own words, and shows the output's shape.
        shape = np.shape(self.predict(containers.duplicate(X)))
        residuals = np.abs(self.loo_residuals_.reshape(len(self.loo_residuals_), -1).T)
        n = residuals.shape[1]
        # The allowance keeps 0.9 × 10 from rounding up to the rank above 9.
        rank = max(1, math.ceil(level * (n + 1) * (1 - 1e-14)))
        bounds = np.empty((shape[0], len(residuals), 2))
        if rank > n:
            warn(
                f"{n} training rows are too few for a {100 * level:g}% interval, so the bounds "
                f"are infinite. That level needs at least {math.ceil(level / (1 - level) - 1e-9)}."
            )
            bounds[:] = -np.inf, np.inf
            return bounds.reshape(*shape, 2)
        predict = self._predictors.at(X)
        for output, widths in enumerate(residuals):
            order = np.argsort(widths)
            owners = order if self._parts is None else self._parts[order]
            for chunk in blocks(shape[0], n, _CHUNK_CELLS[self.method_]):
                centres = predict(chunk, output)
                bounds[chunk, output] = _bounds(centres, widths[order], owners, rank - 1, kind)
        return bounds.reshape(*shape, 2)

    def get_metadata_routing(self) -> Any:
        """`groups` is consumed here, and all else goes to the regressor."""
        return contract.router(self, self._regressor(), super().get_metadata_routing(), ("fit",))

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        inner = contract.inherit_input_tags(tags, self._regressor())
        tags.target_tags.required = True
        if inner is not None and inner.regressor_tags is not None:
            tags.regressor_tags.poor_score = inner.regressor_tags.poor_score
        return tags


def _bounds(centres: Array, widths: Array, owners: Array, place: int, kind: str) -> Array:
    """Return the ends centre ∓ width that have `place` other such ends inside them.

    `centres` has a column for each replicate. `widths` are sorted, and `owners` are their
    replicates.
    """
    lowest, highest = centres.min(axis=1), centres.max(axis=1)
    if kind == "minmax":
        return np.column_stack([lowest - widths[place], highest + widths[place]])
    # Widths further from this one than the centres spread cannot change places with it.
    spread = np.nan_to_num((highest - lowest).max(), nan=np.inf)
    start = np.searchsorted(widths, widths[place] - spread)
    near = slice(start, np.searchsorted(widths, widths[place] + spread, side="right"))
    bounds = np.empty((len(centres), 2))
    for rows in blocks(len(centres), near.stop - start):
        own = centres[rows].take(owners[near], axis=1)
        for side, sign in enumerate((-1, 1)):
            ends = sign * own + widths[near]
            ends.partition(place - start, axis=1)
            bounds[rows, side] = sign * ends[:, place - start]
    return bounds
