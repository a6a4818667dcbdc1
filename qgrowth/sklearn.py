"""`gcrq` as a scikit-learn regressor."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from qgrowth.arguments import checked_choice
from qgrowth.arrays import Array
from qgrowth.curves.curves import EXTRAPOLATIONS, CovariateRows
from qgrowth.errors import InputError
from qgrowth.formula.automatic import automatic_terms
from qgrowth.formula.language.syntax import parse_expression
from qgrowth.frames.columns import read_column
from qgrowth.frames.table import Table, Unreadable, spare_name
from qgrowth.messages import in_row, shown
from qgrowth.methods.gcrq.entry import fit_sample, gcrq
from qgrowth.methods.gcrq.options import GrowthOptions
from qgrowth.results.base import curves_of

try:
    from sklearn.base import BaseEstimator, RegressorMixin
    from sklearn.metrics import d2_pinball_score
    from sklearn.utils.validation import (
        check_array,
        check_consistent_length,
        check_is_fitted,
        column_or_1d,
        validate_data,
    )
except ImportError as error:
    raise ImportError(
        "qgrowth.sklearn needs scikit-learn 1.6 or later. Install it with "
        "pip install 'scikit-learn>=1.6'."
    ) from error

__all__ = ["QuantileGrowthRegressor"]


class QuantileGrowthRegressor(RegressorMixin, BaseEstimator):
    """Smooth quantile regression by `qgrowth.gcrq`, for pipelines and model selection.

    Parameters
    ----------
    formula : str, optional
        The right-hand side, such as ``"gender + ps(age, monotone=True)"``. It names the columns of
        a DataFrame, or ``x0``, ``x1``, ... of an array, and none of the caller's variables. By
        default, a smooth of each numeric column and a factor for each other.
    tau : float or sequence of float
        The share of the population below the curve. A sequence gives predictions with a column
        for each, in ascending order.
    noncrossing, select, single_lambda, borrow, bounds, constraints, jitter, rounding, solver
        As in `qgrowth.gcrq`.
    response_transform : str, optional
        The `transform` of `qgrowth.gcrq`, a name that scikit-learn reserves.
    extrapolate : {"linear", "constant", "nan", "raise"}
        What `predict` does outside the range of the fitted data. The first two warn.

    Attributes
    ----------
    result_ : GrowthFit
        The fit, with its charts, centiles and plots.
    formula_ : str
        The right-hand side that was used.
    n_features_in_ : int
    feature_names_in_ : ndarray of str
        Only if `X` had names.

    Examples
    --------
    >>> import qgrowth as qg
    >>> from qgrowth.sklearn import QuantileGrowthRegressor
    >>> df = qg.datasets.simulate_growth(300, seed=1)
    >>> QuantileGrowthRegressor(tau=0.9).fit(df[["gender", "age"]], df["height"]).formula_
    'gender + ps(age)'
    """

    def __init__(
        self,
        formula: str | None = None,
        tau: Any = 0.5,
        *,
        noncrossing: bool = True,
        select: str = "hfs",
        single_lambda: bool = True,
        borrow: bool = False,
        response_transform: str | None = None,
        bounds: tuple[float | None, float | None] | None = None,
        constraints: Callable[[Any], Any] | None = None,
        jitter: int = 0,
        rounding: float | None = None,
        solver: str | None = None,
        extrapolate: str = "linear",
    ) -> None:
        self.formula = formula
        self.tau = tau
        self.noncrossing = noncrossing
        self.select = select
        self.single_lambda = single_lambda
        self.borrow = borrow
        self.response_transform = response_transform
        self.bounds = bounds
        self.constraints = constraints
        self.jitter = jitter
        self.rounding = rounding
        self.solver = solver
        self.extrapolate = extrapolate

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> QuantileGrowthRegressor:
        """Fit the curves.

        Parameters
        ----------
        X : DataFrame or array of shape (rows, features)
            A missing value in a column that the formula uses is an error.
        y : array of shape (rows,)
            Paired with `X` by position.
        sample_weight : array of shape (rows,), optional
            The `weights` of `qgrowth.gcrq`.

        Returns
        -------
        QuantileGrowthRegressor
            Itself.
        """
        self._extrapolation()  # a wrong one fails now rather than at the first prediction

        # Check the input as scikit-learn's own estimators do.
        features = self._features(X, reset=True)
        y = _checked_target(y)
        weights = None if sample_weight is None else _checked_weights(sample_weight)
        check_consistent_length(features, y, weights)

        # Restate it as gcrq's options, a formula and one table.
        given = self.get_params() | {"weights": weights, "transform": self.response_transform}
        options = GrowthOptions.of(gcrq, given)
        if self.formula is None:
            right = _automatic_formula(features, y, options)
        else:
            right = _checked_formula(self.formula)
        response = spare_name("y", features)
        data = features.assign(**{response: y})

        sample = options.read(f"{response} ~ {right}", data, {})
        if sample.n_missing:
            # gcrq would drop those rows, but scikit-learn's estimators refuse them.
            _refuse_missing(features[list(sample.layout.covariates)])
        self.result_ = fit_sample(sample, options)
        self.formula_ = right
        self._one_level = np.ndim(self.tau) == 0 and len(options.tau) == 1
        return self

    def predict(self, X: Any) -> Array:
        """The fitted quantiles.

        Parameters
        ----------
        X : DataFrame or array of shape (rows, features)

        Returns
        -------
        ndarray
            Of shape (rows,), or (rows, curves) if `tau` is a sequence.
        """
        located = self._locate(X)
        curves = curves_of(self.result_)
        curves.report_outside(located, self._extrapolation())
        quantiles = curves.quantiles(located)
        return quantiles[:, 0] if self._one_level else quantiles

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """The share of the check loss that the covariates explain, averaged over tau.

        This is `sklearn.metrics.d2_pinball_score`: 1 is perfect, and 0 is no better than a constant
        quantile. It does not warn of rows outside the fitted range, as most folds have some.

        Parameters
        ----------
        X : DataFrame or array of shape (rows, features)
        y : array of shape (rows,)
        sample_weight : array of shape (rows,), optional

        Returns
        -------
        float
        """
        located = self._locate(X)
        curves = curves_of(self.result_)
        if self._extrapolation() in ("nan", "raise"):
            # A row without a prediction cannot be scored.
            curves.report_outside(located, "raise")
        quantiles = curves.quantiles(located)
        scores = []
        for tau, predicted in zip(self.result_.tau, quantiles.T, strict=True):
            scores.append(d2_pinball_score(y, predicted, sample_weight=sample_weight, alpha=tau))
        return float(np.mean(scores))

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "result_")

    def _extrapolation(self) -> str:
        return checked_choice("extrapolate", self.extrapolate, EXTRAPOLATIONS)

    def _features(self, X: Any, reset: bool) -> pd.DataFrame:
        """`X` as a DataFrame under the names that the formula uses."""
        if isinstance(X, pd.DataFrame) and X.columns.has_duplicates:
            repeated = X.columns[X.columns.duplicated()]
            raise InputError(
                f"X has several columns named {shown(repeated[0])}. "
                "Rename them, or keep the first with X.loc[:, ~X.columns.duplicated()]."
            )
        if hasattr(X, "columns"):
            # Only the names are checked, so that columns of labels stay labels.
            validate_data(self, X, reset=reset, skip_check_array=True)
            frame = X if isinstance(X, pd.DataFrame) else _as_pandas(X)
        else:
            fewest_rows = 2 if reset else 1
            values = validate_data(
                self, X, reset=reset, dtype=float, ensure_min_samples=fewest_rows
            )
            frame = pd.DataFrame(values)
        numbered = [f"x{j}" for j in range(frame.shape[1])]
        names = getattr(self, "feature_names_in_", numbered)
        return frame.set_axis(list(names), axis=1)

    def _locate(self, X: Any) -> CovariateRows:
        check_is_fitted(self)
        features = self._features(X, reset=False)
        curves = curves_of(self.result_)
        index, columns = curves.layout.read(features)
        located = curves.locate(columns, len(index), self._extrapolation())
        if not located.usable.all():
            _refuse_missing(features[list(columns)])
        return located


def _as_pandas(X: Any) -> pd.DataFrame:
    """Another library's frame, with exactly one column for each of its own."""
    table = Table(X)
    frame = table.snapshot(np.arange(len(table.rows())))
    for name in table.names:
        if name not in frame:
            problem = f"Column {name!r} has several values in each row. Give each its own column."
            frame[name] = Unreadable(problem).column(len(frame)).array
    return frame[table.names]


def _automatic_formula(features: pd.DataFrame, y: Array, options: GrowthOptions) -> str:
    """The right-hand side for a regressor that was given none."""
    # Rows of weight zero have no say in it.
    weights = options.weights
    kept = np.arange(len(y))
    if weights is not None:
        kept = np.flatnonzero(weights > 0)
        weights = weights[kept]
    features = Table(features).snapshot(kept)
    y = y[kept]
    _refuse_missing(features)
    if len(y) == 0 or np.ptp(y) == 0:
        return "1"  # reading this formula refuses the data, with the reason

    # A ridge penalty needs the response's spread, on the scale on which it is fitted.
    transformed = options.response_of(y, "y", features.index).on_fitting_scale(y)
    centre = np.average(transformed, weights=weights)
    spread = np.average(np.abs(transformed - centre), weights=weights)

    terms = automatic_terms(features, float(spread))
    return " + ".join(terms) or "1"


def _checked_formula(formula: Any) -> str:
    advice = "Give the right-hand side alone, such as 'gender + ps(age)'; fit() takes the response."
    if not isinstance(formula, str):
        raise InputError(f"formula={formula!r} must be text. {advice}")
    right = formula.strip().removeprefix("~").strip()
    try:
        parse_expression(right)
    except InputError:
        if "~" in right:
            raise InputError(f"formula={formula!r} has a left side. {advice}") from None
        raise
    return right


def _checked_target(y: Any) -> Array:
    if y is None:
        raise InputError("The regressor requires y to be passed, but the target y is None.")
    values = check_array(y, ensure_2d=False, input_name="y")
    return column_or_1d(values, warn=True).astype(float)


def _checked_weights(sample_weight: Any) -> Array:
    weights = check_array(sample_weight, ensure_2d=False, dtype=float, input_name="sample_weight")
    if weights.ndim != 1:
        raise InputError(f"sample_weight has shape {weights.shape}. Give one number for each row.")
    return weights


def _refuse_missing(features: pd.DataFrame) -> None:
    table = Table(features)
    for name in table.names:
        missing = read_column(name, table[name], features.index).missing()
        if missing.any():
            raise InputError(
                f"Column {name!r} is missing (NaN){in_row(features.index, missing.argmax())}. "
                "Drop such rows, or put an imputer before the regressor."
            )
