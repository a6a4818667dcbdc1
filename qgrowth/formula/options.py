"""The options of ``ps()`` and ``te()``: their spellings, and which go together."""

from __future__ import annotations

from typing import Any

import numpy as np

from qgrowth import limits
from qgrowth.errors import InputError
from qgrowth.formula.language.constants import plain
from qgrowth.formula.language.tree import Node
from qgrowth.formula.option_values import CHECKS, invalid
from qgrowth.formula.specs import Feature, SmoothKind, SmoothSpec
from qgrowth.messages import suggestion

_SPLINE_ONLY = ("by", "ndx", "deg", "knots", "period", "monotone", "concave", "shared_pen", "d")
# A surface takes one value or a pair for these, and one value for the others.
BY_DIRECTION = ("lam", "ndx", "deg", "knots", "period", "d", "monotone", "concave", "K")
_OF_SURFACE = ("by", *BY_DIRECTION, "penalty", "shared_pen", "dropc", "center")
# Names that other packages use, and the option to suggest for each.
_FROM_OTHER_PACKAGES = {"k": "ndx", "df": "ndx", "degree": "deg", "order": "d", "sp": "lam"}
# quantregGrowth's options that are accepted only as FALSE.
_REFUSED = {
    "decom": "decom=TRUE only rewrites the same curves in another basis. Leave it out; for an "
    "unpenalised line plus a penalised remainder, write d=2.",
    "constr_fit": "constr.fit=TRUE would constrain the fitted values only. Here shape constraints "
    "act on the coefficients, so they also hold between the data. Leave it out.",
}


def named_options(call: Node) -> dict[str, Node]:
    """A smooth's options under their Python names."""
    accepted = _OF_SURFACE if call.calls("te") else ("by", *CHECKS)
    options: dict[str, Node] = {}
    for written, node in call.options:
        name = written.replace(".", "_")
        if written in ("lambda", "lambda_"):
            name = "lam"
        if name not in accepted:
            known = [option for option in accepted if option not in _REFUSED]
            near = suggestion(_FROM_OTHER_PACKAGES.get(name, name), [*known, "lambda"])
            raise InputError(
                f"{call.text}: {call.value}() has no option {written!r}.{near} "
                f"Its options are {', '.join(known)}."
            )
        if name in options:
            raise InputError(f"{call.text}: {name} is given twice, in two spellings. Keep one.")
        options[name] = node
    return options


def by_direction(values: dict[str, Any]) -> list[dict[str, Any]]:
    """The options of each direction of a surface, from single values and pairs."""
    first = {}
    second = {}
    for name, value in values.items():
        first[name], second[name] = _pair(name, value)
    penalty = values.get("penalty")
    if isinstance(penalty, str) and penalty == "curvature":
        raise InputError("a surface penalises differences. Use penalty='l2' or 'l1'.")
    return [first, second]


def _pair(name: str, value: Any) -> tuple[Any, Any]:
    if name not in BY_DIRECTION or not isinstance(value, tuple | np.ndarray):
        return value, value
    if len(value) == 2:
        return plain(value[0]), plain(value[1])
    # A longer lam is one grid, from which both directions choose.
    if len(value) == 1 or name == "lam":
        return value, value
    raise invalid(name, "one value, or a pair with one for each covariate", value)


def smooth_spec(
    label: str, kind: SmoothKind, feature: str, by: Feature | None, values: dict[str, Any]
) -> SmoothSpec:
    """Check the options' values, alone and together."""
    given = {}
    for name, value in values.items():
        if value is not None:
            given[name] = CHECKS[name](name, value)
    for name, advice in _REFUSED.items():
        if given.pop(name, False):
            raise InputError(advice)

    by_label = None if by is None else by.label
    spec = SmoothSpec(label, kind, feature, by_label, **given)
    if kind == "spline":
        _check_spline(spec, by_factor=by is not None and bool(by.levels))
        _check_period(spec)
    else:
        _check_ridge_or_lasso(spec, given)
    _check_penalty(spec)
    return spec


def _check_ridge_or_lasso(spec: SmoothSpec, given: dict[str, Any]) -> None:
    """Refuse a spline's options on a factor or a matrix, unless they are switched off."""
    if spec.kind == "levels":
        what = "a factor"
        meaningless = [*_SPLINE_ONLY, "st"]
    else:
        what = "a matrix"
        meaningless = [*_SPLINE_ONLY]
    for name in meaningless:
        # deg has no value that switches it off.
        in_use = name in given if name == "deg" else np.any(getattr(spec, name))
        if in_use:
            raise InputError(f"{name} has no meaning for {what}. Leave it out.")
    if spec.penalty == "curvature":
        raise InputError(f"{what} has no curvature. Use penalty='l1' or 'l2'.")


def _check_spline(spec: SmoothSpec, by_factor: bool) -> None:
    if spec.st:
        raise InputError("st standardises the columns of a matrix. A spline needs none: drop it.")
    if spec.shared_pen and not by_factor:
        raise InputError("shared_pen needs a factor in by=, as in ps(x, by=C(g), shared_pen=True).")
    _check_basis_size(spec)
    if spec.penalty == "curvature" and spec.deg < 2:
        raise InputError("penalty='curvature' needs a second derivative, so deg of 2 or more.")
    if spec.concave and spec.deg == 0:
        raise InputError("a step function cannot be concave or convex. Use deg of 1 or more.")


def _check_basis_size(spec: SmoothSpec) -> None:
    if spec.knots is not None:
        if spec.ndx is not None:
            raise InputError("ndx and knots both set the knots. Keep one.")
        fewest = 2 * spec.deg + 2
        if len(spec.knots) < fewest:
            raise InputError(
                f"knots is the full vector, with deg={spec.deg} more beyond each end of the data, "
                f"so it needs at least {fewest} values, not {len(spec.knots)}. Or use ndx."
            )
        size = len(spec.knots) - spec.deg - 1
    elif spec.ndx is not None:
        size = spec.ndx + spec.deg
    else:
        return  # the size is chosen from the data when the term is built

    if size > limits.SPLINE_SIZE:
        raise InputError(
            f"the basis would have {size:,} functions; the limit is {limits.SPLINE_SIZE:,}. "
            "Use fewer intervals."
        )
    if spec.d is not None and spec.d >= size:
        raise InputError(f"d={spec.d} needs more than the {size} basis functions. Raise ndx.")


def _check_period(spec: SmoothSpec) -> None:
    if spec.period is None:
        return
    if spec.monotone or spec.concave:
        raise InputError(
            "a curve with a period returns to where it began, so it cannot be monotone or "
            "concave. Leave one out."
        )
    if spec.knots is not None:
        raise InputError("a period is cut into equal intervals. Give their number as ndx.")
    if spec.ndx is not None and spec.ndx <= max(spec.deg, spec.d or 1):
        raise InputError(f"with a period, ndx must be more than deg and d, not {spec.ndx}.")


def _check_penalty(spec: SmoothSpec) -> None:
    if spec.penalty == "curvature":
        for name in ("d", "var_pen", "pen_matrix"):
            if getattr(spec, name) is not None:
                raise InputError(f"{name} has no meaning with penalty='curvature'. Leave one out.")
    if spec.pen_matrix is not None and spec.d is not None:
        raise InputError("pen_matrix replaces the differences of order d. Leave one out.")
    if spec.ad and spec.penalty != "l1":
        raise InputError(f"ad adapts an absolute penalty, not {spec.penalty!r}. Leave one out.")
