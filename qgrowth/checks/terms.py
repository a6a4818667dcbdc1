"""Formulas that mean something else than their author thinks."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy import special

from qgrowth.arrays import central
from qgrowth.checks.finding import Finding
from qgrowth.checks.fitted import Fitted
from qgrowth.curves.curves import Curves
from qgrowth.curves.typical import subject_factors
from qgrowth.formula import Layout
from qgrowth.messages import quoted
from qgrowth.terms.term import column_slices

# Both are conventions. A column with no more whole values than this may be a code for groups.
FEW_VALUES = 8
# The chart for one subject is worth a warning if the population's is this much wider.
WIDER = 1.1


def numeric_by(fitted: Fitted) -> Iterator[Finding]:
    """Groups coded as numbers in ``by=``, which multiply one curve rather than have their own."""
    layout = fitted.curves.layout
    # Beside a plain smooth of the same covariate, a numeric by= is a varying coefficient.
    plain_smooths = {spec.feature for spec in layout.smooths if spec.by is None}
    for spec in layout.smooths:
        if spec.by is None or spec.kind != "spline" or spec.feature in plain_smooths:
            continue
        if layout.features[spec.by].levels:
            continue
        values = np.unique(fitted.sample.values[spec.by])
        few_whole_values = len(values) <= FEW_VALUES and (values % 1 == 0).all()
        if few_whole_values or len(values) <= 2:
            by = _as_written(layout, spec.by)
            listed = ", ".join(f"{value:g}" for value in values)
            yield Finding(
                f"{spec.by} is a number, so its values {listed} multiply one curve and do not "
                "each have their own",
                spec.label,
                f"If they are groups, write C({by}) wherever the formula has {by}. For a varying "
                f"coefficient, add the smooth of {spec.feature} without by=.",
                grave=True,
            )


def plane_for_a_surface(fitted: Fitted) -> Iterator[Finding]:
    """``ps(a, b)``, which is two penalised slopes, where users of mgcv expect a surface."""
    layout = fitted.curves.layout
    for spec in layout.smooths:
        names = layout.features[spec.feature].names
        if len(names) != 2 or not spec.label.startswith(f"ps({', '.join(names)})"):
            continue
        # These options select among slopes, which shows that slopes are meant.
        if spec.ad or spec.st:
            continue
        columns = fitted.sample.values[spec.feature].T
        if all(len(np.unique(column)) > FEW_VALUES for column in columns):
            both = ", ".join(_as_written(layout, name) for name in names)
            yield Finding(
                "Two columns in one ps() get a penalised slope each, so the fit is a plane and "
                "not a smooth surface",
                spec.label,
                f"For a surface write te({both}), and for two curves a ps() of each. If the "
                f"slopes are meant, write ps(cbind({both})).",
                grave=True,
            )


def one_subjects_spread(curves: Curves) -> Iterator[Finding]:
    """An intercept for each subject, which takes the spread between them out of the curves.

    It reads only the curves, so that it also serves a loaded reference.
    """
    if len(curves.tau) < 2:
        return
    subjects = subject_factors(curves)
    for term, columns in zip(curves.terms, column_slices(curves.terms), strict=True):
        if term.kind != "levels":
            continue
        name = curves.layout.features[term.bases[0].feature].covariates[0]
        if name not in subjects:
            continue

        # The SD between subjects is that of their intercepts. The outer curves give that within.
        between = curves.coefs[columns, central(curves.tau)].std()
        lowest, highest = (curves.diagonal @ curves.coefs[:, [0, -1]]).T
        within = np.median(highest - lowest) / np.ptp(special.ndtri(curves.tau))
        if np.hypot(between, within) > WIDER * within:
            yield Finding(
                f"The curves show the spread within one {name}, not that between them, so they "
                "are too narrow to be a reference",
                term.label,
                f"For the centiles of a new {name} use fit.population(), or refit with "
                f"cluster={name!r} in place of that term.",
            )


def _as_written(layout: Layout, name: str) -> str:
    """A column's name as a formula needs it. An expression stays as it is."""
    return quoted(name) if name in layout.covariates else name
