"""The warning that a saved file is not safe to publish."""

from __future__ import annotations

from qgrowth.curves.curves import Curves
from qgrowth.curves.support.exposure import Exposure
from qgrowth.curves.typical import subject_factors
from qgrowth.errors import CheckWarning, warn


def warn_of_disclosure(curves: Curves) -> None:
    """Say what the file of these curves reveals about single people, and how to avoid it."""
    exposures = dict.fromkeys(curves.support.exposures)
    if not exposures:
        return
    sentences = [_in_words(exposure, curves) for exposure in exposures]
    warn(
        f"The file is saved, but may reveal single people. {' '.join(sentences)}",
        CheckWarning,
    )


def _in_words(exposure: Exposure, curves: Curves) -> str:
    name = exposure.name
    if exposure.kind == "identifiers":
        fix = "publish a chart without that column"
        if name in subject_factors(curves):
            fix = "publish fit.population() instead"
        return (
            f"It lists the {exposure.count:,} values of {name}, each with its own effect. If they "
            f"are identifiers of people, {fix}."
        )
    if exposure.kind == "small level":
        people = "one person" if exposure.count == 1 else f"only {exposure.count} people"
        return (
            f"The curves where {name} is {exposure.level} rest on {people}, whose measurements "
            "can be read from them. Merge that level with another, or leave it out."
        )
    return (
        f"It holds the exact least or greatest {name}, which is that of a few people at most, and "
        f"a curve may pass through their measurements. Round {name} before the fit, or use ps() "
        "with its default knots."
    )
