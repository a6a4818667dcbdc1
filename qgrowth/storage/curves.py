"""Curves and their record as JSON's types, and back. What comes back is untrusted."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from qgrowth import limits
from qgrowth.arrays import Array
from qgrowth.curves.curves import Curves, TauSpline
from qgrowth.curves.ranges import LevelRanges
from qgrowth.curves.scale import Scale, checked_scale
from qgrowth.curves.statistics import FitStatistics
from qgrowth.errors import InputError
from qgrowth.formula import Feature, Layout
from qgrowth.storage.layout import require
from qgrowth.terms.bases import Basis, LevelBasis, NumericBasis, SplineBasis
from qgrowth.terms.rows import Rows
from qgrowth.terms.term import Term

ADVICE = "Get a new copy, or save the model again."
LARGEST = 1e100
LONGEST_TRANSFORM = 500
MOST_TERMS = limits.TERMS + limits.SPLINE_COLUMNS
MOST_BASES = 40
TABLES = ("params", "lambdas", "edf")
TOTALS = ("loss", "objective")


def write(curves: Curves, statistics: FitStatistics) -> dict[str, Any]:
    """Every part of the file but its format and version."""
    scale = curves.scale
    return {
        "layout": curves.layout.to_dict(),
        "terms": [_write_term(term) for term in curves.terms],
        "tau": curves.tau.tolist(),
        "coefs": _write_numbers(curves.coefs.T),
        "gap": None if curves.gap is None else float(curves.gap),
        "scale": {
            "transform": scale.transform,
            "bounds": [float(bound) if math.isfinite(bound) else None for bound in scale.bounds],
            "around": list(scale.around),
        },
        "across": None if curves.tau_spline is None else _write_tau_spline(curves.tau_spline),
        "ranges": [
            {"feature": r.feature, "by": r.by, "low": r.low.tolist(), "high": r.high.tolist()}
            for r in curves.ranges
        ],
        "record": _write_record(statistics),
    }


def _write_numbers(values: Array) -> list[Any]:
    """Nested lists. JSON has no infinity or NaN, so those are text."""
    cells = values.astype(object)
    cells[~np.isfinite(values)] = values[~np.isfinite(values)].astype(str)
    return list(cells.tolist())


def _write_term(term: Term) -> dict[str, Any]:
    bases = [{"feature": basis.feature} | _write_basis(basis) for basis in term.bases]
    return {"label": term.label, "kind": term.kind, "names": list(term.names), "bases": bases}


def _write_basis(basis: Basis) -> dict[str, Any]:
    if isinstance(basis, NumericBasis):
        return {"kind": "numeric"}
    if isinstance(basis, LevelBasis):
        slots = {
            "columns": basis.coding.columns.T.tolist(),
            "values": basis.coding.values.T.tolist(),
        }
        return {"kind": "levels", "size": int(basis.size), **slots}
    ends = {"low": float(basis.low), "high": float(basis.high)}
    return {"kind": "spline", "knots": basis.knots.tolist(), "degree": int(basis.degree), **ends}


def _write_tau_spline(tau_spline: TauSpline) -> dict[str, Any]:
    return {
        "knots": tau_spline.knots.tolist(),
        "degree": int(tau_spline.degree),
        "coefs": _write_numbers(tau_spline.coefs),
        "normal_score": bool(tau_spline.normal_score),
    }


def _write_record(statistics: FitStatistics) -> dict[str, Any]:
    return {
        "model": statistics.model,
        "nobs": int(statistics.nobs),
        "n_missing": int(statistics.n_missing),
        "n_zero_weight": int(statistics.n_zero_weight),
        "converged": bool(statistics.converged),
        "tables": {
            name: {"labels": list(labels), "values": _write_numbers(values.T)}
            for name, (labels, values) in statistics.tables.items()
        },
        "totals": {name: _write_numbers(values) for name, values in statistics.totals.items()},
        "notes": statistics.notes,
        "constraints": statistics.constraints,
    }


def damaged(problem: str) -> InputError:
    return InputError(f"The file is damaged: {problem[:300].rstrip('.')}. {ADVICE}")


def read(document: dict[str, Any]) -> tuple[Curves, FitStatistics]:
    """What `write` stored, with every part checked against the others."""
    try:
        with np.errstate(all="ignore"):
            curves = _read_curves(document)
        return curves, _read_record(document["record"], len(curves.tau))
    except (LookupError, TypeError, ValueError, ArithmeticError) as error:
        problem = f"{error} is missing" if isinstance(error, KeyError) else str(error)
        raise damaged(problem.removesuffix(" Save the model again.")) from error


def _of_type(kind: type, value: Any, what: str, most: int = limits.COEFFICIENTS) -> Any:
    require(type(value) is kind, f"{what} is malformed")
    require(kind is bool or len(value) <= most, f"{what} is too long")
    return value


def _texts(value: Any, what: str) -> tuple[str, ...]:
    return tuple(_of_type(str, item, what) for item in _of_type(list, value, what))


def _whole(value: Any, what: str, least: int, most: int = 2**62) -> int:
    require(type(value) is int and least <= value <= most, f"{what} is out of range")
    return int(value)


def _numbers(value: Any, what: str, *shape: int | None, finite: bool = True) -> Array:
    """Nested lists of that shape as an array. None stands for any length."""
    cells = [value]
    for length in shape:
        fits = all(type(part) is list and length in (None, len(part)) for part in cells)
        require(fits, f"{what} does not have the size that the rest of the file implies")
        cells = [cell for part in cells for cell in part]
    odd = (cell for cell in cells if type(cell) not in (int, float))
    require(
        all(not finite and cell in ("inf", "-inf", "nan") for cell in odd), f"{what} is not numeric"
    )
    values = np.array(value, dtype=float)
    require(not finite or (np.abs(values) <= LARGEST).all(), f"{what} is not finite, or too large")
    return values


def _read_curves(document: dict[str, Any]) -> Curves:
    layout = Layout.from_dict(document["layout"])
    for known in layout.covariates.values():
        _numbers([known.low, known.high], "a covariate's range", 2)
    tau = _numbers(_of_type(list, document["tau"], "tau", limits.TAU), "tau", None)
    require(len(tau) and tau[0] > 0 and tau[-1] < 1, "tau does not lie between 0 and 1")
    require((np.diff(tau) > 1e-10).all(), "tau is not ascending")
    entries = _of_type(list, document["terms"], "the list of terms", MOST_TERMS)
    terms = tuple(_read_term(entry, layout.features) for entry in entries)
    size = sum(term.size for term in terms)
    require(0 < size <= limits.COEFFICIENTS, "there are no coefficients, or too many")
    coefs = _numbers(document["coefs"], "coefs", len(tau), size).T.copy()
    gap = None if document["gap"] is None else float(_numbers(document["gap"], "gap"))
    require(gap is None or gap >= 0, "gap is negative")
    entries = _of_type(list, document["ranges"], "the list of ranges", limits.TERMS)
    ranges = tuple(_read_ranges(entry, layout.features) for entry in entries)
    curves = Curves(layout, terms, tau, coefs, _read_scale(document["scale"]), gap, ranges=ranges)
    require((np.abs(curves.diagonal @ coefs) <= LARGEST).all(), "the curves overflow")
    if document["across"] is None:
        return curves
    return replace(curves, tau_spline=_read_tau_spline(document["across"], tau, coefs))


def _read_ranges(entry: Any, features: dict[str, Feature]) -> LevelRanges:
    _of_type(dict, entry, "a range")
    feature, by = (features[_of_type(str, entry[key], "a feature")] for key in ("feature", "by"))
    require(len(feature.names) == 1 and by.levels, "a range does not fit its features")
    low, high = (_numbers(entry[end], "a level's range", len(by.levels)) for end in ("low", "high"))
    require((low <= high).all(), "a level's range is reversed")
    return LevelRanges(feature.label, by.label, low, high)


def _read_term(entry: Any, features: dict[str, Feature]) -> Term:
    kind, names = _of_type(dict, entry, "a term")["kind"], _texts(entry["names"], "a name")
    parts = _of_type(list, entry["bases"], "a list of bases", MOST_BASES)
    bases = tuple(_read_basis(_of_type(dict, part, "a basis"), features) for part in parts)
    kinds = [type(basis) for basis in bases]
    fits = {
        "linear": SplineBasis not in kinds and len(names) <= limits.UNPENALISED_COLUMNS,
        "spline": kinds in ([SplineBasis], [SplineBasis, NumericBasis], [SplineBasis, LevelBasis])
        and len(names) == bases[0].size,
        "levels": kinds == [LevelBasis],
        "matrix": kinds == [NumericBasis],
    }
    require(fits.get(_of_type(str, kind, "a kind")), "a term's bases do not fit its kind")
    require(math.prod(b.size for b in bases) == len(names), "a term's names do not fit its bases")
    return Term(_of_type(str, entry["label"], "a label"), kind, bases, names)


def _read_basis(entry: dict[str, Any], features: dict[str, Feature]) -> Basis:
    feature, kind = features[_of_type(str, entry["feature"], "a feature")], entry["kind"]
    if kind == "numeric" and feature.names:
        return NumericBasis(feature.label, len(feature.names))
    if kind == "levels" and feature.levels:
        size = _whole(entry["size"], "a factor's size", 1, len(feature.levels))
        slots = len(_of_type(list, entry["columns"], "a coding", size))
        columns, values = (
            _numbers(entry[key], "a coding", slots, len(feature.levels)).T
            for key in ("columns", "values")
        )
        require(slots and np.isin(columns, np.arange(size)).all(), "a coding is out of range")
        return LevelBasis(feature.label, size, Rows(columns.astype(np.int32), values))
    require(kind == "spline" and len(feature.names) == 1, "a basis does not fit its feature")
    knots, degree = _read_knots(entry)
    low, high = _numbers([entry["low"], entry["high"]], "a spline's range", 2).tolist()
    slack = 1e-9 * (high - low)
    covered = knots[degree] - slack <= low < high <= knots[-degree - 1] + slack
    require(covered, "a spline's knots do not cover its range")
    return SplineBasis(feature.label, knots, degree, low, high)


def _read_knots(entry: dict[str, Any]) -> tuple[Array, int]:
    degree = _whole(entry["degree"], "a spline's degree", 0, limits.DEGREE)
    most = limits.SPLINE_SIZE + 2 * limits.DEGREE + 2
    knots = _numbers(_of_type(list, entry["knots"], "a list of knots", most), "a knot", None)
    ordered = len(knots) >= 2 * degree + 2 and (np.diff(knots) >= 0).all()
    require(ordered and knots[degree] < knots[-degree - 1], "knots are too few or out of order")
    return knots, degree


def _read_tau_spline(entry: Any, tau: Array, coefs: Array) -> TauSpline:
    knots, degree = _read_knots(_of_type(dict, entry, "across"))
    splines = _numbers(entry["coefs"], "across", len(knots) - degree - 1, len(coefs))
    tau_spline = TauSpline(knots, degree, splines, _of_type(bool, entry["normal_score"], "across"))
    low, high = tau_spline.range
    require(low - 1e-9 <= tau[0] and tau[-1] <= high + 1e-9, "across does not cover tau")
    allowed = 1e-6 * np.abs(coefs).max()
    require((np.abs(tau_spline(tau) - coefs) <= allowed).all(), "across does not agree with coefs")
    return tau_spline


def _read_scale(entry: Any) -> Scale:
    transform, ends = _of_type(dict, entry, "scale")["transform"], entry["bounds"]
    require(type(ends) is list and len(ends) == 2, "bounds is not a pair")
    low, high = (None if end is None else float(_numbers(end, "a bound")) for end in ends)
    around = _numbers(entry["around"], "around", 2)
    require(around[0] < around[1], "around is reversed")
    if transform is None:
        return checked_scale(around[:0], "y", None, (low, high))
    _of_type(str, transform, "the transform", LONGEST_TRANSFORM)
    return checked_scale(around, "y", transform, (low, high))


def _read_record(entry: Any, n_tau: int) -> FitStatistics:
    _of_type(dict, entry, "record")
    tables, totals = {}, {}
    for name, table in _of_type(dict, entry["tables"], "tables", 20).items():
        labels = _texts(_of_type(dict, table, "a table")["labels"], "a label")
        values = _numbers(table["values"], "a table", n_tau, len(labels), finite=False)
        tables[name] = labels, values.T
    for name, values in _of_type(dict, entry["totals"], "totals", 20).items():
        totals[name] = _numbers(values, "a total", n_tau, finite=False)
    require({*TABLES} <= {*tables} and {*TOTALS} <= {*totals}, "a table of the record is missing")
    return FitStatistics(
        _of_type(str, entry["model"], "the model's name"),
        _whole(entry["nobs"], "nobs", 1),
        _whole(entry["n_missing"], "n_missing", 0),
        _whole(entry["n_zero_weight"], "n_zero_weight", 0),
        _of_type(bool, entry["converged"], "converged"),
        tables,
        totals,
        _read_words(entry["notes"], "notes"),
        _read_words(entry["constraints"], "constraints"),
    )


def _read_words(entry: Any, what: str) -> dict[str, str]:
    _texts([*_of_type(dict, entry, what, MOST_TERMS), *entry.values()], what)
    return dict(entry)
