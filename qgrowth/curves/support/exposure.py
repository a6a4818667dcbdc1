"""What a chart gives away about single people. Only the rows tell, so it is found at the fit."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from qgrowth.arrays import Array
from qgrowth.formula import Layout, Sample
from qgrowth.frames.anonymous import HANDFUL
from qgrowth.messages import shown
from qgrowth.terms.term import Term

# These two are conventions. A label with more rows than this is taken for a site and not a person.
MOST_VISITS = 50
# So many small levels are taken for people, whatever their column is called.
MANY_LEVELS = 20
IDENTIFIER_NAME = re.compile(r"(?<![a-z])(id|subject|patient|person|child)(?![a-z])", re.IGNORECASE)


@dataclass(frozen=True)
class Exposure:
    """One way in which a chart tells of single people."""

    kind: Literal["identifiers", "small level", "exact end"]
    name: str
    """The factor or the covariate."""
    count: int = 0
    """The number of identifiers, or of the people in the smallest level."""
    level: str = ""
    """That level, as a message shows it."""


def factor_exposures(
    name: str, levels: Sequence[object], codes: Array, people: Array | None = None
) -> Iterator[Exposure]:
    """That a factor lists identifiers, or else that it has a level of a handful of people.

    `codes` holds each row's level, and `people` its person, if rows are not a person each.
    """
    rows_per_level = np.bincount(codes)
    is_small = np.median(rows_per_level[rows_per_level > 0]) <= MOST_VISITS
    if is_small and (len(levels) >= MANY_LEVELS or IDENTIFIER_NAME.search(name)):
        yield Exposure("identifiers", name, len(levels))
        return
    code, count = _smallest_level(codes, people)
    if count < HANDFUL:
        yield Exposure("small level", name, count, shown(levels[code]))


def sample_exposures(
    sample: Sample, terms: Sequence[Term], stored: Layout, whole_values: dict[str, Array]
) -> tuple[Exposure, ...]:
    """What a fit's terms and its `stored` layout give away about the rows of `sample`."""
    people = _people(sample)
    found: list[Exposure] = []
    for name, known in stored.covariates.items():
        column = sample.columns[name]
        if known.levels:
            found += factor_exposures(name, known.levels, column, people)
        elif name in whole_values:
            codes = np.searchsorted(whole_values[name], column)
            found += factor_exposures(name, whole_values[name].tolist(), codes, people)
        elif known.kind != "matrix" and _keeps_a_rare_end(sample, terms, stored, name, people):
            found.append(Exposure("exact end", name))
    if not found:
        found += _small_cells(sample, terms, people)
    return tuple(found)


def _people(sample: Sample) -> Array | None:
    """Each row's person, if the fit has clusters that are small enough to be people."""
    sampling = sample.sampling
    if sampling.clusters is None or np.median(np.bincount(sampling.units)) > MOST_VISITS:
        return None
    return sampling.units


def _smallest_level(codes: Array, people: Array | None) -> tuple[int, int]:
    """Of the levels that have rows, the one with the fewest people, and their number."""
    if people is not None:
        # Keep one row for each person in each level.
        n_people = int(people.max()) + 1
        codes = np.unique(codes.astype(np.int64) * n_people + people) // n_people
    counts = np.bincount(codes)
    present = np.flatnonzero(counts)
    smallest = present[counts[present].argmin()]
    return int(smallest), int(counts[smallest])


def _small_cells(sample: Sample, terms: Sequence[Term], people: Array | None) -> Iterator[Exposure]:
    """Handfuls of people with a coefficient of their own, in an interaction or a computed level."""
    layout = sample.layout
    crossings = {}
    for term in terms:
        labels = [basis.feature for basis in term.bases if layout.features[basis.feature].levels]
        crossings[":".join(labels)] = labels

    for name, labels in crossings.items():
        if not labels or name in layout.covariates:
            continue
        levels = [layout.features[label].levels for label in labels]
        shape = [len(own) for own in levels]
        cells = np.ravel_multi_index([sample.values[label] for label in labels], shape)
        cell, count = _smallest_level(cells, people)
        if count < HANDFUL:
            codes = np.unravel_index(cell, shape)
            parts = [shown(own[code]) for own, code in zip(levels, codes, strict=True)]
            yield Exposure("small level", name, count, ":".join(parts))


def _keeps_a_rare_end(
    sample: Sample, terms: Sequence[Term], stored: Layout, name: str, people: Array | None
) -> bool:
    """Whether the chart holds a covariate's least or greatest value, which few people share.

    That is so for knots other than the default ones, and for one person's many visits.
    """
    column = sample.columns[name]
    known = stored.covariates[name]
    numbers = [known.low, known.high, *_learnt_constants(stored, name)]
    splines = [
        spline
        for term in terms
        for spline in term.splines
        if stored.features[spline.feature].covariates == (name,)
    ]
    for row in column.argmin(), column.argmax():
        sharing = np.flatnonzero(column == column[row])
        if people is not None:
            sharing = np.unique(people[sharing])
        # Zero is where a scale starts, and is in every file.
        if len(sharing) >= HANDFUL or column[row] == 0:
            continue
        if column[row] in numbers:
            return True
        for spline in splines:
            if sample.values[spline.feature][row, 0] in (spline.low, spline.high):
                return True
    return False


def _learnt_constants(layout: Layout, name: str) -> Iterator[float]:
    """The numbers in the expressions of a covariate that were not typed, such as bs()'s knots."""
    for label, feature in layout.features.items():
        if name not in feature.covariates:
            continue
        for node in layout.expressions[label].walk():
            if node.kind != "constant" or not isinstance(node.value, float | np.ndarray):
                continue
            for value in np.ravel(node.value).tolist():
                if isinstance(value, float) and f"{value:g}" not in layout.formula:
                    yield value
