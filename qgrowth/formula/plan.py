"""A formula's text to its plan: the response and terms, with every name resolved."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace

from qgrowth.errors import InputError
from qgrowth.formula.algebra import Terms, expand
from qgrowth.formula.language.scope import Scope
from qgrowth.formula.language.syntax import parse_formula
from qgrowth.formula.language.tree import Node
from qgrowth.formula.requests import FeatureRequest, Requests, SmoothRequest, check_has_rows


@dataclass(frozen=True)
class Plan:
    """A formula with its names resolved, before any row is read."""

    response: FeatureRequest
    terms: Terms
    factors: list[FeatureRequest | SmoothRequest]
    """The request for each of `terms.factors`."""
    features: list[FeatureRequest]
    """Every distinct expression on the right, including those inside smooths."""

    @property
    def smooths(self) -> list[SmoothRequest]:
        """The ``ps()`` and ``te()`` calls."""
        return [factor for factor in self.factors if isinstance(factor, SmoothRequest)]

    def products(self) -> list[tuple[str, ...]]:
        """The unpenalised terms, each as the labels of the features that it multiplies."""
        products = []
        for positions in self.terms.products:
            products.append(tuple(self.factors[i].label for i in positions))
        return products

    def column_names(self) -> list[str]:
        """Every column that the formula reads, in order of appearance."""
        nodes = self.response.nodes()
        for feature in self.features:
            nodes.extend(feature.nodes())
        for smooth in self.smooths:
            nodes.extend(smooth.options.values())
        return distinct_names(nodes)


def distinct_names(nodes: Iterable[Node]) -> list[str]:
    """The columns that some trees read, each once."""
    names: list[str] = []
    for node in nodes:
        names.extend(node.names())
    return list(dict.fromkeys(names))


def plan_formula(formula: str, scope: Scope, reserved: list[str]) -> Plan:
    """Resolve every name. A dot in the formula leaves out the `reserved` columns."""
    if not isinstance(formula, str):
        raise InputError(
            f"The formula must be text, such as 'height ~ ps(age)', not {type(formula).__name__}."
        )
    left, right = parse_formula(formula)
    if left.calls("+") and not left.text.startswith("("):
        raise InputError(
            f"The formula takes one response. For arithmetic write I({left.text}); "
            "for a chart of each of several responses use gcrq_many()."
        )

    # Resolving adds the caller's variables to the table, and a dot must not stand for those.
    columns = scope.table.names
    response = FeatureRequest(left.label, scope.resolve(left))
    check_has_rows(response.node, scope)

    others: tuple[str, ...] = ()
    if any(node.calls(".") for node in right.walk()):
        taken = {*response.node.names(), *reserved}
        others = tuple(name for name in columns if name not in taken)
    terms = expand(formula, others)
    for node in terms.removed:
        if node.kind == "name" and node.value not in scope.table:
            scope.resolve(node)  # so that a misspelt removal is not passed over

    requests = Requests(scope)
    factors: list[FeatureRequest | SmoothRequest] = []
    for node in terms.factors:
        factors.append(requests.smooth(node) if node.is_smooth else requests.feature(node))
    features = list(requests.by_label.values())
    return Plan(response, terms, _told_apart(factors), features)


def _told_apart(
    factors: list[FeatureRequest | SmoothRequest],
) -> list[FeatureRequest | SmoothRequest]:
    """Refuse a smooth that is there twice. A trend and a cycle differ, and their labels say so."""
    label_counts = Counter(factor.label for factor in factors)
    seen = set()
    result = list(factors)
    for position, smooth in enumerate(factors):
        if not isinstance(smooth, SmoothRequest):
            continue
        period = smooth.options["period"].text if "period" in smooth.options else None
        identity = (frozenset(smooth.directions), smooth.by, period)
        if identity in seen:
            raise InputError(f"{smooth.label} is in the formula twice. Keep one.")
        seen.add(identity)
        if period is not None and label_counts[smooth.label] > 1:
            result[position] = replace(smooth, label=f"{smooth.label}[period={period}]")
    return result
