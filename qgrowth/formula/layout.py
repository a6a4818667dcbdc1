"""The layout: what a fit keeps of its formula to read new data. It holds no training row."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from qgrowth.arrays import Array
from qgrowth.formula.language import functions
from qgrowth.formula.language.expressions import any_missing, blamed_on, check_defined, evaluate
from qgrowth.formula.language.tree import Node
from qgrowth.formula.newdata import known_codes, read_like
from qgrowth.formula.specs import Columns, Covariate, Feature, LinearSpec, SmoothSpec, Values
from qgrowth.frames.columns import Column, times
from qgrowth.frames.table import Table


@dataclass(frozen=True, eq=False)
class Layout:
    """A formula's covariates, features and terms, with all that they learnt at the fit."""

    formula: str
    response: str
    covariates: dict[str, Covariate]
    features: dict[str, Feature]
    linear: tuple[LinearSpec, ...]
    smooths: tuple[SmoothSpec, ...]
    expressions: dict[str, Node]
    """The frozen tree of each feature."""
    response_expression: Node
    response_inputs: dict[str, Covariate]

    @property
    def response_columns(self) -> tuple[str, ...]:
        """The names of the columns that the response is computed from."""
        return tuple(self.response_inputs)

    def read(self, newdata: Any) -> tuple[pd.Index, Columns]:
        """The index and the checked covariates of new data."""
        table = Table(newdata)
        inputs = {name: read_like(known, table) for name, known in self.covariates.items()}

        # A computed factor, such as C(round(age)), may meet a new level although no column does.
        for label, feature in self.features.items():
            expression = self.expressions[label]
            if feature.levels and expression.kind != "name":
                with blamed_on(label):
                    column = functions.labels(evaluate(expression, inputs))
                known_codes(column, feature.levels, label)

        columns = {name: column.values for name, column in inputs.items()}
        return table.rows(), columns

    def read_response(self, newdata: Any) -> Array:
        """The response of new data, with NaN where it is missing."""
        table = Table(newdata)
        inputs = {name: read_like(known, table) for name, known in self.response_inputs.items()}
        with blamed_on(self.response):
            value = evaluate(self.response_expression, inputs)
            y = functions.numbers(value).ravel()
        check_defined(self.response_expression, y, inputs)
        missing = any_missing(list(inputs.values()))
        return np.where(missing, np.nan, y)

    def evaluate(self, columns: Columns, labels: Iterable[str] | None = None) -> Values:
        """The features, or some of them, row by row. Where one is undefined it is missing."""
        wanted = self.features if labels is None else labels
        return {label: self._evaluate(self.features[label], columns) for label in wanted}

    def _evaluate(self, feature: Feature, columns: Columns) -> Array:
        inputs = {}
        for name in feature.covariates:
            known = self.covariates[name]
            inputs[name] = Column(name, known.kind, np.asarray(columns[name]), known.levels)

        expression = self.expressions[feature.label]
        with blamed_on(feature.label):
            value = evaluate(expression, inputs)
            if feature.levels:
                result = functions.labels(value).recoded(feature.levels)
            else:
                result = functions.numbers(value)
                result = result.reshape(len(result), len(feature.names))
        if expression.kind == "name":
            return result

        # An expression such as ifelse() may give a value although one of its inputs is missing.
        missing = any_missing(list(inputs.values()))
        if feature.levels:
            return np.where(missing, -1, result)
        undefined = missing[:, None] | np.isinf(result)
        return np.where(undefined, np.nan, result)

    def frame(self, columns: Columns) -> pd.DataFrame:
        """Covariates as the user knows them: labels, durations, dates, a matrix's columns."""
        parts: dict[str, Any] = {}
        for name, values in columns.items():
            known = self.covariates[name]
            if known.kind == "numeric":
                parts[name] = values
            elif known.kind == "categorical":
                parts[name] = _labels(known, values)
            elif known.kind == "matrix":
                parts.update(zip(known.names, values.T, strict=True))
            else:
                parts[name] = times(values, known.kind)
        return pd.DataFrame(parts)


def _labels(known: Covariate, codes: Array) -> Any:
    """The level of each code. The levels keep their own dtype unless a value is missing."""
    if (codes < 0).any():
        levels = pd.Series([*known.levels, None], dtype=object)
    else:
        levels = pd.Series(list(known.levels))
    return levels.array.take(codes)
