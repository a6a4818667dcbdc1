"""What `quantile_sheet` accepts of a formula, and its smoothing parameters."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import fields, replace
from numbers import Real
from typing import Any

import numpy as np

from qgrowth.arrays import Array
from qgrowth.errors import InputError
from qgrowth.formula import Layout, Sample, SmoothSpec
from qgrowth.terms.build import build_terms
from qgrowth.terms.term import Term

# The normal equations are dense, with several coefficients for each spline.
MOST_SPLINES = 170
# The options of ps() and te() that a sheet takes.
HONOURED = ("lam", "ndx", "deg", "knots", "period", "d", "monotone", "concave")

_GCRQ_ONLY = ("bounds", "borrow", "solver", "single_lambda", "method", "edf", "penalty")
ADVICE = (
    dict.fromkeys(("foldid", "nfolds"), "Write folds=.")
    | dict.fromkeys(_GCRQ_ONLY, "That is for gcrq().")
    | {name: f"It belongs inside the term, as in 'y ~ ps(x, {name}=...)'." for name in HONOURED}
    | dict.fromkeys(("lambda", "lam_x", "lam_tau"), "Write lam=(along x, along tau).")
    | {
        "subset": "Pass only those rows, as in data=df[df.age < 5].",
        "transf": "Write transform=.",
        "it_max": "Write max_iter=.",
        "noncrossing": "Leave it out: a sheet never crosses.",
        "select": "Leave it out: a sheet is smoothed by cross-validation, or by lam=.",
    }
)


def sheet_term(sample: Sample, y: Array) -> Term:
    """The formula's one smooth or surface, which carries the intercept too."""
    layout = sample.layout
    _check_terms(layout)
    for spec in layout.smooths:
        _check_options(spec, layout.formula)
    squared = tuple(replace(spec, penalty="l2") for spec in layout.smooths)
    sample = replace(sample, layout=replace(layout, smooths=squared))
    term = build_terms(sample, y)[-1]
    if term.size > MOST_SPLINES:
        raise InputError(
            f"{term.label} has {term.size} splines; a sheet takes at most {MOST_SPLINES}. "
            "Use a smaller ndx, or gcrq()."
        )
    return term


def _check_terms(layout: Layout) -> None:
    smooths = layout.smooths
    has_linear_terms = any(spec.features for spec in layout.linear)
    # A surface has a spec for each covariate, under one label.
    labels = {spec.label for spec in smooths}
    one_term = len(labels) == 1 and not has_linear_terms
    if one_term and smooths[0].kind == "spline" and smooths[0].by is None:
        return
    raise InputError(
        "A quantile sheet takes one ps() or te() of numeric covariates and nothing else, such as "
        f"'height ~ ps(age)', not {layout.formula!r}. Fit a sheet to each group's rows, use "
        "gcrq() for several terms, or sqr() for linear terms that are smooth in tau."
    )


def _check_options(spec: SmoothSpec, formula: str) -> None:
    # The default penalty, "l1", looks the same in the spec whether or not it was written.
    asks_for_l1 = re.search(r"""penalty\s*=\s*["']l1""", formula, re.IGNORECASE)
    if spec.penalty == "curvature" or asks_for_l1:
        raise InputError(
            f"{spec.label}: a sheet penalises squared differences, not penalty={spec.penalty!r}. "
            "Leave it out, or use gcrq()."
        )
    if spec.d == 0:
        raise InputError(f"{spec.label}: a sheet needs d of 1 or more, such as d=2.")
    for option in fields(spec):
        if option.name in (*HONOURED, "label", "kind", "feature", "penalty"):
            continue
        value = getattr(spec, option.name)
        if isinstance(value, np.ndarray) or value != option.default:
            raise InputError(
                f"{spec.label}: a sheet has no option {option.name}; it takes "
                f"{', '.join(HONOURED)}. Leave it out, or use gcrq()."
            )


def lam_candidates(lam: Any, specs: Sequence[SmoothSpec]) -> list[Array | None]:
    """For each covariate and then for tau: the values to choose among, or None for a search."""
    candidates = [_values(part, lam) for part in _one_for_each_axis(lam, len(specs))]

    # A term may give its own lam, as in ps(x, lam=1).
    for axis, spec in enumerate(specs):
        if spec.lam is None:
            continue
        if candidates[axis] is not None:
            raise InputError(
                f"The smoothing along {spec.feature} is given twice, in {spec.label} and in "
                f"lam={lam!r}. Keep one; lam=(None, 10) sets only that along tau."
            )
        candidates[axis] = np.unique(spec.lam).astype(float)
    return candidates


def _one_for_each_axis(lam: Any, n_covariates: int) -> list[Any]:
    """What the user gave for each covariate, and then for tau."""
    if lam is None or isinstance(lam, Real):
        return [lam] * (n_covariates + 1)
    parts = lam.tolist() if isinstance(lam, np.ndarray) else lam
    if not isinstance(parts, tuple | list) or len(parts) not in (2, n_covariates + 1):
        raise _not_a_pair(lam)
    if len(parts) == 2:
        along_x, along_tau = parts
        return [along_x] * n_covariates + [along_tau]
    return list(parts)


def _values(part: Any, lam: Any) -> Array | None:
    """The ascending candidates for one axis. `lam` is the whole argument, for the error."""
    if part is None:
        return None
    values = np.array(part, dtype=object, ndmin=1)
    if not len(values) or not all(_is_lam(value) for value in values):
        raise _not_a_pair(lam)
    return np.unique(values.astype(float))


def _is_lam(value: Any) -> bool:
    is_number = isinstance(value, Real) and not isinstance(value, bool)
    return is_number and 0 <= value < np.inf


def _not_a_pair(lam: Any) -> InputError:
    return InputError(
        f"lam={lam!r} must be a pair (along x, along tau), such as (1, 10), or one number for "
        "both; with te(a, b), also (along a, along b, along tau). Each is a finite number of at "
        "least 0, a list of such candidates, or None to cross-validate it."
    )
