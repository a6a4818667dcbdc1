"""Unpenalised terms with their full-rank coding, which formulaic decides."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import TYPE_CHECKING, Any, NamedTuple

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
# A convention. Finding the full-rank coding of a product takes twice as long for each factor.
_MOST_CROSSED_FACTORS = 6


class _Part(NamedTuple):
    """One feature of a product."""

    number: int
    reduced: bool
    """Whether it is a factor that drops a level, because other terms already span that column."""


_Product = tuple[_Part, ...]


def contrast(
    name: str, args: list[Any], options: dict[str, Any], levels: Sequence[Level]
) -> Contrasts:
    """The contrasts written as ``contr.sum`` or, in patsy's way, ``Sum``."""
    by_lower_case = {known.lower(): known for known in _CONTRASTS}
    key = by_lower_case.get(name.removeprefix("contr.").lower())
    if key is None:
        known = ", ".join(f"contr.{known}" for known in _CONTRASTS)
        raise InputError(f"there are no contrasts {name!r}. Choose from {known}.")

    # Two of them take a value that must fit the levels, by position or by keyword.
    values = [*args, *options.values()]
    if key == "treatment" and values:
        base = as_level(values[0])
        only_base = len(values) == 1 and options.keys() <= {"base", "reference"}
        if not only_base or base not in levels:
            raise InputError(f"the base must be one of {listing(levels)}, not {shown(values[0])}.")
        return _formulaic_contrasts(key, base)
    if key == "poly" and len(values) == 1 and options.keys() <= {"scores"}:
        return _formulaic_contrasts(key, _scores(values[0], levels))
    return _formulaic_contrasts(key, *args, **options)


def _scores(scores: Any, levels: Sequence[Level]) -> list[float] | None:
    """The positions of the levels for polynomial contrasts. None spaces them equally."""
    if scores is None:
        return None
    one_each = isinstance(scores, np.ndarray) and scores.shape == (len(levels),)
    finite = one_each and np.isfinite(scores).all()
    if not finite or len(np.unique(scores)) < len(levels):
        raise InputError(
            f"scores must be {len(levels)} different numbers, one for each of the levels "
            f"{listing(levels)}, not {shown(scores)}."
        )
    return list(scores.tolist())


def _formulaic_contrasts(name: str, *args: Any, **options: Any) -> Contrasts:
    # Imported here, so that loading a saved chart does not wait for formulaic.
    from formulaic.transforms.contrasts import ContrastsRegistry

    scheme = getattr(ContrastsRegistry, name)
    check_options(f"contr.{name}", scheme, options, skip=0)
    return scheme(*args, **options)


def linear_specs(
    intercept: bool,
    products: Sequence[tuple[str, ...]],
    features: Mapping[str, Feature],
    contrasts: Mapping[str, Contrasts],
) -> tuple[LinearSpec, ...]:
    """The terms for products of features. One that lacks its margins may become several."""
    for product in products:
        _check_product([features[label] for label in product])

    # The coding depends only on which features are factors, so they go by number and it is cached.
    labels = list(dict.fromkeys(itertools.chain(*products)))
    used = [features[label] for label in labels]
    number = {label: position for position, label in enumerate(labels)}
    numbered = []
    for product in products:
        numbered.append(tuple(number[label] for label in product))
    categorical = tuple(bool(feature.levels) for feature in used)
    structure = _full_rank(intercept, tuple(numbered), categorical)

    # Check the total width before any coding matrix is made.
    columns = int(intercept)
    for parts in structure:
        widths = [_width(used[part.number]) - part.reduced for part in parts]
        columns += math.prod(widths)
    _check_width("The formula", columns)

    specs = [INTERCEPT] if intercept else []
    for parts in structure:
        specs.append(_spec(parts, used, contrasts))
    return tuple(specs)


def _width(feature: Feature) -> int:
    """A factor's number of levels, or a numeric feature's number of columns."""
    return len(feature.levels or feature.names)


def _check_product(crossed: list[Feature]) -> None:
    label = ":".join(feature.label for feature in crossed)
    _check_width(label, math.prod(map(_width, crossed)))
    factors = [feature for feature in crossed if feature.levels]
    if len(factors) > _MOST_CROSSED_FACTORS:
        raise InputError(
            f"{label} crosses more than {_MOST_CROSSED_FACTORS} factors. "
            "Combine them into one column."
        )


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

    structure = []
    if not any(categorical):
        for product in products:
            structure.append(tuple(_Part(number, reduced=False) for number in product))
        return tuple(structure)

    rows = {}
    for number, is_factor in enumerate(categorical):
        rows[f"v{number}"] = pd.Categorical([0, 1]) if is_factor else np.array([0.0, 1.0])
    terms = ["1" if intercept else "0"]
    for product in products:
        terms.append(":".join(f"v{number}" for number in product))
    matrix: Any = model_matrix(" + ".join(terms), pd.DataFrame(rows), context={}, output="numpy")

    # formulaic splits each term into the products that it needs. The intercept's is empty.
    for term in matrix.model_spec.structure:
        for scoped in term.scoped_terms:
            parts = []
            for part in scoped.factors:
                number = int(part.factor.expr.removeprefix("v"))
                parts.append(_Part(number, part.reduced))
            if parts:
                structure.append(tuple(parts))
    return tuple(structure)


def _spec(parts: _Product, used: list[Feature], contrasts: Mapping[str, Contrasts]) -> LinearSpec:
    labels = []
    codings = []
    names_by_feature = []
    for part in parts:
        feature = used[part.number]
        coding, names = _coding(feature, part.reduced, contrasts.get(feature.label))
        labels.append(feature.label)
        codings.append(coding)
        names_by_feature.append(names)
    column_names = [":".join(names) for names in itertools.product(*names_by_feature)]
    return LinearSpec(":".join(labels), tuple(labels), tuple(codings), tuple(column_names))


def _coding(
    feature: Feature, reduced: bool, chosen: Contrasts | None
) -> tuple[Array | None, Sequence[str]]:
    """A factor's matrix of levels by columns, or None for numbers, and the columns' names."""
    if not feature.levels:
        return None, feature.names
    levels = list(feature.levels)
    scheme = chosen or _formulaic_contrasts("treatment")
    with blamed_on(feature.label):
        matrix = scheme.get_coding_matrix(levels, reduced_rank=reduced).to_numpy(dtype=float)
    template = scheme.get_factor_format(levels, reduced_rank=reduced)
    fields = scheme.get_coding_column_names(levels, reduced_rank=reduced)
    names = [template.format(name=feature.label, field=field) for field in fields]
    return matrix, names
