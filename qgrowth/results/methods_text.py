"""The sentences of a paper's methods section that every kind of fit shares."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from qgrowth.centile_sets import centile_names
from qgrowth.curves.curves import Curves
from qgrowth.curves.statistics import FitStatistics
from qgrowth.formula import Sample, SmoothSpec
from qgrowth.inference.bootstrap import Replicates
from qgrowth.response import Response
from qgrowth.results.citations import REFERENCES
from qgrowth.version import __version__

# More centiles than a UK chart has are given by their range.
MOST_NAMED = 9


class Paragraph:
    """Sentences, and the works that they cite."""

    def __init__(self) -> None:
        self._sentences: list[str] = []
        self._cited: set[str] = set()

    def add(self, sentence: str) -> None:
        self._sentences.append(sentence[0].upper() + sentence[1:])

    def cite(self, name: str) -> str:
        """The citation to put in a sentence. Its reference will follow the paragraph."""
        self._cited.add(name)
        return f"({name})"

    def __str__(self) -> str:
        references = [REFERENCES[name] for name in sorted(self._cited)]
        return "\n".join([" ".join(self._sentences), "", *references]).rstrip()


def in_words(items: Sequence[str]) -> str:
    """Such as "a, b and c"."""
    if len(items) == 1:
        return items[0]
    return f"{', '.join(items[:-1])} and {items[-1]}"


def centiles_in_words(curves: Curves) -> str:
    """Such as "the 3rd, 50th and 97th centiles of height"."""
    names = centile_names(curves.tau)
    response = curves.layout.response
    if len(names) == 1:
        return f"the {names[0]} centile of {response}"
    if len(names) > MOST_NAMED:
        return f"{len(names)} centiles of {response}, from the {names[0]} to the {names[-1]},"
    return f"the {in_words(names)} centiles of {response}"


def describe_rows(
    paragraph: Paragraph, curves: Curves, statistics: FitStatistics, sample: Sample
) -> None:
    """The rows, their sampling design, and how their response was treated."""
    dropped = []
    if statistics.n_missing:
        dropped.append(f"{statistics.n_missing:,} with a missing value")
    if statistics.n_zero_weight:
        dropped.append(f"{statistics.n_zero_weight:,} of zero weight")
    sampling = sample.sampling
    sentence = f"We used {statistics.nobs:,} observations"
    if sampling.description:
        sentence += f" from {sampling.description}"
    if dropped:
        sentence += f", after leaving out {in_words(dropped)}"
    paragraph.add(f"{sentence}.")
    if sample.weighted:
        paragraph.add(
            "They were weighted by sampling weights, for an effective sample size of "
            f"{sampling.effective_size:,.0f}."
        )
    _describe_response(paragraph, curves.response, sample)


def _describe_response(paragraph: Paragraph, response: Response, sample: Sample) -> None:
    censored = response.censored(sample.y)
    limits = []
    for side, name, bound in zip((-1, 1), ("floor", "ceiling"), response.bounds, strict=True):
        if np.isfinite(bound):
            limits.append(f"a {name} of {bound:g} ({np.count_nonzero(censored == side):,} values)")
    if limits:
        paragraph.add(
            f"The response was treated as censored at {in_words(limits)}, and the curves were "
            f"clipped there {paragraph.cite('Powell 1986')}."
        )
    if response.transform is not None:
        paragraph.add(
            f"The curves were fitted on the scale of {response.transform}, where y is "
            f"{sample.layout.response}, and transformed back."
        )


def describe_shapes(paragraph: Paragraph, smooths: Sequence[SmoothSpec]) -> None:
    """The shapes that the formula asks of its smooths."""
    demands = []
    for spec in smooths:
        shapes = [
            {1: "non-decreasing", -1: "non-increasing"}.get(spec.monotone),
            {1: "concave", -1: "convex"}.get(spec.concave),
            f"cyclic with period {spec.period:g}" if spec.period else None,
        ]
        named = [shape for shape in shapes if shape]
        if named:
            demands.append(f"{in_words(named)} in {spec.feature}")
    if demands:
        paragraph.add(f"Each curve was constrained to be {in_words(demands)}.")


def describe_convergence(paragraph: Paragraph, statistics: FitStatistics) -> None:
    if not statistics.converged:
        paragraph.add("The fit did not converge.")


def describe_bands(paragraph: Paragraph, replicates: Replicates | None) -> None:
    if replicates is None:
        return
    sampling = replicates.subjects.sampling
    units = "observations" if sampling.clusters is None else "whole clusters"
    if sampling.strata is not None:
        units += " within strata"
    paragraph.add(
        f"Confidence bands came from {len(replicates.coefs):,} rescaled bootstrap replicates "
        f"{paragraph.cite('Rao and Wu 1988')}, which resampled {units}."
    )


def describe_software(paragraph: Paragraph) -> None:
    paragraph.add(f"We used the Python package qgrowth, version {__version__}.")
