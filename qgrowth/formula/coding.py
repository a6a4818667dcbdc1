"""Unpenalised terms with their full-rank coding, which formulaic decides."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from qgrowth import limits
from qgrowth.arrays import Array
from qgrowth.errors import InputError
from qgrowth.formula.language.checks import check_options
from qgrowth.formula.language.expressions import blamed_on
from qgrowth.formula.specs import Feature, LinearSpec
from qgrowth.frames.columns import as_level
from qgrowth.frames.table import Level
from qgrowth.messages import listing, shown

if TYPE_CHECKING:
    from formulaic.transforms.contrasts import Contrasts

INTERCEPT = LinearSpec("Intercept", (), (), ("Intercept",))
_CONTRASTS = ("treatment", "sum", "helmert", "poly", "diff", "SAS")
_MOST_CROSSED_FACTORS = 6
_Product = tuple[tuple[int, bool], ...]  # each feature's number, and whether it drops a level


def contrast(
    name: str, args: list[Any], options: dict[str, Any], levels: Sequence[Level]
) -> Contrasts:
    """The contrasts written as ``contr.sum`` or, in patsy's way, ``Sum``."""
    key = {known.lower(): known for known in _CONTRASTS}.get(name.removeprefix("contr.").lower())
    if key is None:
        known = ", ".join(f"contr.{known}" for known in _CONTRASTS)
        raise InputError(f"there are no contrasts {name!r}. Choose from {known}.")
    if key == "treatment" and (args or options):
        base, *more = *args, *options.values()
        if more or options.keys() - {"base", "reference"} or as_level(base) not in levels:
            raise InputError(f"the base must be one of {listing(levels)}, not {shown(base)}.")
        args, options = [as_level(base)], {}
    if key == "poly" and len(args) + len(options) == 1 and options.keys() <= {"scores"}:
        args, options = [_scores(*args, *options.values(), levels=levels)], {}
    return _formulaic_contrasts(key, *args, **options)


def _scores(scores: Any, *, levels: Sequence[Level]) -> list[float] | None:
    if scores is None:
        return None
    usable = isinstance(scores, np.ndarray) and scores.shape == (len(levels),)
    if not usable or not np.isfinite(scores).all() or len(np.unique(scores)) < len(levels):
        raise InputError(
            f"scores must be {len(levels)} different numbers, one for each of the levels "
            f"{listing(levels)}, not {shown(scores)}."
        )
    return list(scores.tolist())


def _formulaic_contrasts(name: str, *args: Any, **options: Any) -> Contrasts:
    # Imported here, so that loading a saved chart does not wait for formulaic.
    from formulaic.transforms.contrasts import ContrastsRegistry

    check_options(f"contr.{name}", getattr(ContrastsRegistry, name), options, 0)
    return getattr(ContrastsRegistry, name)(*args, **options)


def linear_specs(
    intercept: bool,
    products: Sequence[tuple[str, ...]],
    features: Mapping[str, Feature],
    contrasts: Mapping[str, Contrasts],
) -> tuple[LinearSpec, ...]:
    """The terms for products of features. One that lacks its margins may become several."""
    used = [features[label] for label in dict.fromkeys(itertools.chain(*products))]
    number = {feature.label: i for i, feature in enumerate(used)}
    for product in products:
        crossed = [features[label] for label in product]
        _check_width(":".join(product), math.prod(len(f.levels or f.names) for f in crossed))
        if sum(bool(feature.levels) for feature in crossed) > _MOST_CROSSED_FACTORS:
            raise InputError(
                f"{':'.join(product)} crosses more than {_MOST_CROSSED_FACTORS} factors. "
                "Combine them into one column."
            )
    structure = _full_rank(
        intercept,
        tuple(tuple(number[label] for label in product) for product in products),
        tuple(bool(feature.levels) for feature in used),
    )
    widths = ((len(used[i].levels or used[i].names) - cut for i, cut in p) for p in structure)
    _check_width("The formula", intercept + sum(map(math.prod, widths)))
    specs = [_spec([(used[i], cut) for i, cut in product], contrasts) for product in structure]
    return (INTERCEPT, *specs) if intercept else tuple(specs)


def _check_width(what: str, columns: int) -> None:
    if columns > limits.UNPENALISED_COLUMNS:
        raise InputError(
            f"{what} needs {columns:,} unpenalised columns; the limit is "
            f"{limits.UNPENALISED_COLUMNS:,}. Penalise a factor with many levels as ps(C(g)), "
            "and a wide matrix as ps(X)."
        )


@lru_cache(maxsize=256)
def _full_rank(
    intercept: bool, products: tuple[tuple[int, ...], ...], categorical: tuple[bool, ...]
) -> tuple[_Product, ...]:
    """Ask formulaic, on two made-up rows, which factors of each product drop a level."""
    from formulaic import model_matrix

    if not any(categorical):
        return tuple(tuple((i, False) for i in product) for product in products)
    rows = {
        f"v{i}": pd.Categorical([0, 1]) if is_factor else np.array([0.0, 1.0])
        for i, is_factor in enumerate(categorical)
    }
    terms = [str(int(intercept)), *(":".join(f"v{i}" for i in product) for product in products)]
    matrix: Any = model_matrix(" + ".join(terms), pd.DataFrame(rows), context={}, output="numpy")
    return tuple(
        tuple((int(part.factor.expr[1:]), part.reduced) for part in scoped.factors)
        for term in matrix.model_spec.structure
        for scoped in term.scoped_terms
        if scoped.factors
    )


def _spec(parts: list[tuple[Feature, bool]], contrasts: Mapping[str, Contrasts]) -> LinearSpec:
    coded = [_coding(feature, cut, contrasts.get(feature.label)) for feature, cut in parts]
    labels = tuple(feature.label for feature, _ in parts)
    names = itertools.product(*(names for _, names in coded))
    codings = tuple(coding for coding, _ in coded)
    return LinearSpec(":".join(labels), labels, codings, tuple(map(":".join, names)))


def _coding(
    feature: Feature, reduced: bool, chosen: Contrasts | None
) -> tuple[Array | None, Sequence[str]]:
    if not feature.levels:
        return None, feature.names
    levels = list(feature.levels)
    scheme = chosen or _formulaic_contrasts("treatment")
    with blamed_on(feature.label):
        matrix = scheme.get_coding_matrix(levels, reduced_rank=reduced).to_numpy(dtype=float)
    form = scheme.get_factor_format(levels, reduced_rank=reduced)
    fields = scheme.get_coding_column_names(levels, reduced_rank=reduced)
    return matrix, [form.format(name=feature.label, field=field) for field in fields]
