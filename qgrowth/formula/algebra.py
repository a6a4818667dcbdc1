"""The right-hand side of a formula as a list of terms, by formulaic's term algebra."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

from qgrowth import limits
from qgrowth.errors import InputError
from qgrowth.formula.language.syntax import parse_formula
from qgrowth.formula.language.tree import Node
from qgrowth.messages import quoted

# Products are expanded before repeats are removed, so they may pass through more than the limit.
_EXPANSION = 20 * limits.TERMS
# Operators that have no meaning between terms.
_ARITHMETIC = ("<", "<=", ">", ">=", "==", "!=", "&", "!", "%", "%%", "//", "%/%", "@", "neg")


@dataclass(frozen=True)
class Terms:
    """Expressions in order of appearance, and the products of them that are unpenalised."""

    intercept: bool
    factors: tuple[Node, ...]
    products: tuple[tuple[int, ...], ...]
    """Each as positions in `factors`."""
    removed: tuple[Node, ...]
    """Expressions that are written but end in no term, as z does in ``x + z - z``."""


@lru_cache(maxsize=256)
def expand(formula: str, others: tuple[str, ...]) -> Terms:
    """The terms of a formula in which a dot stands for the columns `others`."""
    # formulaic sees only placeholders, v0, v1 and so on, and never the user's own text.
    writer = _Writer(others)
    _, right = parse_formula(formula)
    intercept, text = writer.right_side(right)
    nodes = list(writer.numbers)
    _check_size(len(nodes), 2 * limits.TERMS)  # formulaic is quadratic in a long sum

    terms = _expand_placeholders(text, formula)
    used = set()
    for term in terms:
        _check_product([nodes[number] for number in term])
        used.update(term)
    if not used and not intercept:
        raise InputError(f"The formula {formula[:80]!r} has no terms. Add one, or write 'y ~ 1'.")

    # Number the expressions afresh, without those that were removed.
    position = {number: place for place, number in enumerate(sorted(used))}
    products = []
    for term in terms:
        if not nodes[term[0]].is_smooth:
            products.append(tuple(position[number] for number in term))
    return Terms(
        intercept=intercept,
        factors=tuple(nodes[number] for number in position),
        products=tuple(products),
        removed=tuple(node for number, node in enumerate(nodes) if number not in used),
    )


def _expand_placeholders(text: str, formula: str) -> list[list[int]]:
    """Each term that formulaic finds in the text, as the numbers of its placeholders."""
    # Imported here, so that loading a saved chart does not wait for formulaic.
    from formulaic import Formula, SimpleFormula
    from formulaic.errors import FormulaicError

    try:
        parsed = Formula.from_spec(text)
    except FormulaicError as error:
        raise InputError(
            f"Cannot expand the terms of {formula[:80]!r}. Write them out, joined by '+'."
        ) from error
    assert isinstance(parsed, SimpleFormula)
    _check_size(len(parsed), limits.TERMS)

    terms = []
    for term in parsed:
        terms.append([int(factor.expr.removeprefix("v")) for factor in term.factors])
    return terms


def _check_product(factors: list[Node]) -> None:
    if len(factors) > 1 and any(node.is_smooth for node in factors):
        raise InputError(
            f"{':'.join(node.text for node in factors)}: a smooth cannot be part of an "
            "interaction. Use by=, as in 'g + ps(x, by=g)', or te(a, b) for a surface."
        )


def _check_size(size: float, limit: int) -> None:
    if size > limit:
        raise InputError(
            f"The formula expands to more than {limits.TERMS} terms. Use fewer interactions, or "
            "select among many columns with ps(names), where names is a list."
        )


class _Written(NamedTuple):
    text: str
    most_terms: int
    """A bound on the number of terms, so that a huge expansion is refused before it begins."""


class _Writer:
    """Writes a tree for formulaic, with a placeholder for each expression."""

    def __init__(self, others: tuple[str, ...]) -> None:
        self.others = others
        self.numbers: dict[Node, int] = {}
        self.expanded = 0  # the bounds on terms of everything written so far, summed

    def right_side(self, node: Node) -> tuple[bool, str]:
        """Whether there is an intercept, and the text of the other terms."""
        intercept = True
        text = "0"
        smooths = set()
        for sign, part in _signed(node):
            if part.kind == "constant" and part.value in (0, 1):
                # "+ 1" and "- 0" add the intercept; "+ 0" and "- 1" remove it.
                intercept = (sign, part.value) in (("+", 1), ("-", 0))
                continue
            if sign == "+" and part.is_smooth:
                if part in smooths:
                    raise InputError(f"{part.text} is in the formula twice. Keep one.")
                smooths.add(part)
            text += f" {sign} {self._write(part).text}"
        return intercept, text

    def _write(self, node: Node) -> _Written:
        if node.calls("."):
            written = self._dot()
        elif node.calls("+"):
            written = self._sum(node)
        elif node.calls(":", "*", "/", "%in%"):
            written = self._product(node)
        elif node.calls("^"):
            written = self._power(node)
        else:
            _check_is_term(node)
            written = _Written(self._placeholder(node), 1)
        self.expanded += written.most_terms
        _check_size(self.expanded, 2 * _EXPANSION)
        return written

    def _placeholder(self, node: Node) -> str:
        number = self.numbers.setdefault(node, len(self.numbers))
        return f"v{number}"

    def _dot(self) -> _Written:
        if not self.others:
            raise InputError("The '.' in the formula needs data with other columns to use.")
        _check_size(len(self.others), _EXPANSION)
        columns = [Node("name", name, text=quoted(name)) for name in self.others]
        text = " + ".join(self._placeholder(column) for column in columns)
        return _Written(f"({text})", len(columns))

    def _sum(self, node: Node) -> _Written:
        pieces = []
        most_terms = 0
        for sign, part in _signed(node):
            written = self._write(part)
            pieces.append(f"{sign} {written.text}")
            most_terms += written.most_terms
        text = " ".join(pieces).removeprefix("+ ")
        return _Written(f"({text})", most_terms)

    def _product(self, node: Node) -> _Written:
        left, right = map(self._write, node.args)
        most_terms = left.most_terms * right.most_terms
        if node.value != ":":
            most_terms += left.most_terms + right.most_terms  # the margins
        return _Written(f"({left.text} {node.value} {right.text})", most_terms)

    def _power(self, node: Node) -> _Written:
        base = self._write(node.args[0])
        power = node.args[1].value
        is_order = isinstance(power, float) and power >= 1 and power.is_integer()
        if base.most_terms == 1 or not is_order:
            raise InputError(
                f"{node.text}: between terms '^' makes interactions, as in (a + b + c)^2. "
                f"For a power, write I({node.text})."
            )
        # No interaction has more factors than there are terms to cross.
        order = int(min(power, base.most_terms))
        most_terms = base.most_terms**order
        _check_size(most_terms, _EXPANSION)
        return _Written(f"({base.text} ** {order})", most_terms)


def _check_is_term(node: Node) -> None:
    if node.calls("|"):
        # A random effect, as lme4 writes it.
        subject = node.args[-1]
        raise InputError(
            f"{node.text}: for repeated visits, leave this out and pass cluster="
            f"{subject.label!r}, which keeps the chart a reference for the population. "
            f"ps(C({subject.text})) gives each its own intercept, and so the much "
            "narrower centiles within one subject."
        )
    if node.kind == "constant" or node.calls(*_ARITHMETIC):
        raise InputError(
            f"{node.text} is not a term. Put arithmetic inside I(), as in I(2 * x), and a "
            "column name with spaces or a leading digit in back-ticks, as in `2nd visit`."
        )


def _signed(node: Node) -> list[tuple[str, Node]]:
    """The parts of a sum, each with its sign."""
    parts = node.args if node.calls("+") else (node,)
    signed = []
    for part in parts:
        if part.calls("neg"):
            signed.append(("-", part.args[0]))
        else:
            signed.append(("+", part))
    return signed
