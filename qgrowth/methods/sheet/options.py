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
    squared = replace(layout, smooths=tuple(replace(s, penalty="l2") for s in layout.smooths))
    term = build_terms(replace(sample, layout=squared), y)[-1]
    if term.size > MOST_SPLINES:
        raise InputError(
            f"{term.label} has {term.size} splines; a sheet takes at most {MOST_SPLINES}. "
            "Use a smaller ndx, or gcrq()."
        )
    return term


def _check_terms(layout: Layout) -> None:
    smooths = layout.smooths
    others = [spec.label for spec in layout.linear if spec.features]
    one_term = len({spec.label for spec in smooths}) == 1 and not others
    if one_term and smooths[0].kind == "spline" and smooths[0].by is None:
        return
    raise InputError(
        "A quantile sheet takes one ps() or te() of numeric covariates and nothing else, such as "
        f"'height ~ ps(age)', not {layout.formula!r}. Fit a sheet to each group's rows, use "
        "gcrq() for several terms, or sqr() for linear terms that are smooth in tau."
    )


def _check_options(spec: SmoothSpec, formula: str) -> None:
    # The default penalty, "l1", looks the same in the spec whether or not it was written.
    if spec.penalty == "curvature" or re.search(r"""penalty\s*=\s*["']l1""", formula, re.I):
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
    parts = (lam, lam) if lam is None or isinstance(lam, Real) else lam
    parts = parts.tolist() if isinstance(parts, np.ndarray) else parts
    if not isinstance(parts, tuple | list) or len(parts) not in (2, len(specs) + 1):
        raise _not_a_pair(lam)
    if len(parts) == 2:
        parts = [*[parts[0]] * len(specs), parts[1]]
    candidates = [None if part is None else _values(part, lam) for part in parts]
    for k, spec in enumerate(specs):
        if spec.lam is None:
            continue
        if candidates[k] is not None:
            raise InputError(
                f"The smoothing along {spec.feature} is given twice, in {spec.label} and in "
                f"lam={lam!r}. Keep one; lam=(None, 10) sets only that along tau."
            )
        candidates[k] = np.unique(spec.lam).astype(float)
    return candidates


def _values(part: Any, lam: Any) -> Array:
    values = np.array(part, dtype=object, ndmin=1)
    numbers = all(isinstance(v, Real) and not isinstance(v, bool) for v in values)
    if not (len(values) and numbers and all(0 <= v < np.inf for v in values)):
        raise _not_a_pair(lam)
    return np.unique(values.astype(float))


def _not_a_pair(lam: Any) -> InputError:
    return InputError(
        f"lam={lam!r} must be a pair (along x, along tau), such as (1, 10), or one number for "
        "both; with te(a, b), also (along a, along b, along tau). Each is a finite number of at "
        "least 0, a list of such candidates, or None to cross-validate it."
    )
