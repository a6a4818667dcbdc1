"""Which rows lie where a chart has no data, and the one warning that says so."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from qgrowth.arrays import Array
from qgrowth.curves.covariate_rows import EXTRAPOLATIONS, CovariateRows
from qgrowth.curves.ranges import LevelRanges, measured_on, value_in_words
from qgrowth.curves.support.support import Support
from qgrowth.errors import ExtrapolationWarning, InputError, warn
from qgrowth.formula import Columns, Layout
from qgrowth.messages import shown


@dataclass(frozen=True, eq=False)
class Coverage:
    """All that a chart knows of where its data lie."""

    layout: Layout
    ranges: tuple[LevelRanges, ...]
    support: Support
    periods: Mapping[str, float]
    """The features that only cyclic smooths read, each with its period."""

    def lacks(self, located: CovariateRows) -> Array:
        """Which rows have covariates that the data lack, singly or together."""
        return located.outside | located.undefined | self._in_gaps(located)

    def reach(self, name: str, columns: Columns) -> tuple[Array, Array]:
        """For each row, the stretch of a numeric covariate on which its levels have data."""
        layout = self.layout
        known = layout.covariates[name]
        low = np.full(len(columns[name]), known.low)
        high = np.full(len(columns[name]), known.high)
        for own in self.ranges:
            level_changes_with_it = name in layout.features[own.by].covariates
            if measured_on(layout, own.feature) != name or level_changes_with_it:
                continue
            codes = layout.evaluate(columns, [own.by])[own.by]
            own_low, own_high = own.ends(codes)
            low = np.maximum(low, own_low)
            high = np.minimum(high, own_high)

        # Levels whose ranges do not overlap leave nothing to choose by.
        overlap = low < high
        return np.where(overlap, low, known.low), np.where(overlap, high, known.high)

    def report(self, located: CovariateRows, extrapolate: str, gaps: bool) -> None:
        """Warn once of the rows that `lacks` finds, or refuse those that pass a range.

        `extrapolate` is about ranges. A row in a gap is interpolated under every choice, and warned
        of unless `gaps` is False.
        """
        sentences = []
        if extrapolate != "nan":
            sentences += self._range_sentences(located, extrapolate)
        if sentences and extrapolate == "raise":
            fix = "nan" if located.undefined.any() else "linear"
            raise InputError(f'{" ".join(sentences)} Drop them, or use extrapolate="{fix}".')
        if gaps:
            sentences += self._gap_sentences(located)
        if sentences:
            warn(" ".join(sentences), ExtrapolationWarning)

    def _in_gaps(self, located: CovariateRows) -> Array:
        """Which usable rows pass no range, and yet are like nobody in the data."""
        if self.support not in located.in_gaps:
            lacking = self.support.lacks(self._wrapped(located.columns), len(located.usable))
            located.in_gaps[self.support] = lacking & located.usable & ~located.outside
        return located.in_gaps[self.support]

    def _wrapped(self, columns: Columns) -> Columns:
        """The columns, with each cyclic one moved into the first period of its data."""
        wrapped = dict(columns)
        for name in self.periods.keys() & columns.keys():
            start = self.layout.covariates[name].low
            wrapped[name] = start + (columns[name] - start) % self.periods[name]
        return wrapped

    def _range_sentences(self, located: CovariateRows, extrapolate: str) -> list[str]:
        count = len(located.usable)
        sentences = []
        if located.undefined.any():
            sentences.append(
                f"{located.undefined.sum()} of {count} rows have no quantiles, since an "
                f"expression of the formula is undefined there: {located.undefined_feature}."
            )
        n_outside = np.count_nonzero(located.outside & ~located.undefined)
        if not n_outside:
            return sentences

        source = "the table" if self.support.tabulated else "the fitted data"
        sentence = f"{n_outside} of {count} rows lie outside the range of {source}"
        ranges = self._ranges_in_words(located)
        if ranges:
            sentence += f" ({', '.join(ranges)})"
        outcome = self._outcome(located, extrapolate)
        if outcome:
            sentence += f"; {outcome}"
        return [*sentences, f"{sentence}."]

    def _ranges_in_words(self, located: CovariateRows) -> list[str]:
        ranges = [
            f"{name} {known.low:g} to {known.high:g}"
            for name, known in self.layout.covariates.items()
            if known.kind == "numeric"
        ]
        if located.passed_range:
            ranges.append(located.passed_range)
        return ranges

    def _outcome(self, located: CovariateRows, extrapolate: str) -> str:
        """What becomes of the curves outside a range."""
        if extrapolate == "linear" and self.support.tabulated:
            return EXTRAPOLATIONS["constant"]
        if extrapolate == "linear" and located.passed_range:
            return "the curves rest on no data there"
        return EXTRAPOLATIONS[extrapolate]

    def _gap_sentences(self, located: CovariateRows) -> list[str]:
        in_gaps = self._in_gaps(located)
        if not in_gaps.any():
            return []

        # Show the first such row, by the fewest covariates that set it apart.
        row = int(in_gaps.argmax())
        example = {name: column[row : row + 1] for name, column in located.columns.items()}
        regions = self.support.empty_regions(self._wrapped(example))
        names = next(names for names, is_in_region in regions if is_in_region[0])
        values = " with ".join(self._value_in_words(name, example[name][0]) for name in names)
        return [
            f"{in_gaps.sum()} of {len(in_gaps)} rows lie in a gap of the fitted data, such as "
            f"{values}. The curves are a guess there."
        ]

    def _value_in_words(self, name: str, value: float) -> str:
        known = self.layout.covariates[name]
        if known.levels:
            return f"{name} {shown(known.levels[int(value)])}"
        return f"{name} {value_in_words(value, known.kind)}"
