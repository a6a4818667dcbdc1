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
from qgrowth.formula.language.syntax import Node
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
        for label, feature in self.features.items():
            if feature.levels and self.expressions[label].kind != "name":
                with blamed_on(label):
                    column = functions.labels(evaluate(self.expressions[label], inputs))
                known_codes(column, feature.levels, label)
        return table.rows(), {name: column.values for name, column in inputs.items()}

    def read_response(self, newdata: Any) -> Array:
        """The response of new data, with NaN where it is missing."""
        table = Table(newdata)
        inputs = {name: read_like(known, table) for name, known in self.response_inputs.items()}
        with blamed_on(self.response):
            y = functions.numbers(evaluate(self.response_expression, inputs)).ravel()
        check_defined(self.response_expression, y, inputs)
        return np.where(any_missing(list(inputs.values())), np.nan, y)

    def evaluate(self, columns: Columns, labels: Iterable[str] | None = None) -> Values:
        """The features, or some of them, row by row. Where one is undefined it is missing."""
        wanted = self.features if labels is None else labels
        return {label: self._evaluate(self.features[label], columns) for label in wanted}

    def _evaluate(self, feature: Feature, columns: Columns) -> Array:
        node = self.expressions[feature.label]
        inputs = {
            name: Column(name, known.kind, np.asarray(columns[name]), known.levels)
            for name, known in ((name, self.covariates[name]) for name in feature.covariates)
        }
        with blamed_on(feature.label):
            value = evaluate(node, inputs)
            if feature.levels:
                result = functions.labels(value).recoded(feature.levels)
            else:
                result = functions.numbers(value)
                result = result.reshape(len(result), len(feature.names))
        if node.kind == "name":
            return result
        missing = any_missing(list(inputs.values()))
        if feature.levels:
            return np.where(missing, -1, result)
        return np.where(missing[:, None] | np.isinf(result), np.nan, result)

    def frame(self, columns: Columns) -> pd.DataFrame:
        """Covariates as the user knows them: labels, durations, dates, a matrix's columns."""
        parts: dict[str, Any] = {}
        for name, values in columns.items():
            known = self.covariates[name]
            if known.kind == "matrix":
                parts.update(zip(known.names, values.T, strict=True))
            elif known.kind == "categorical":
                spare = [None] if (values < 0).any() else []
                levels = pd.Series([*known.levels, *spare], dtype=object if spare else None)
                parts[name] = levels.array.take(values)
            else:
                parts[name] = values if known.kind == "numeric" else times(values, known.kind)
        return pd.DataFrame(parts)
