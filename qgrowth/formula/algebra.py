"""The right-hand side of a formula as a list of terms, by formulaic's term algebra."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache

from qgrowth import limits
from qgrowth.errors import InputError
from qgrowth.formula.language.syntax import Node, parse_formula
from qgrowth.messages import quoted

# Products are expanded before repeats are removed, so they may pass through more than the limit.
_EXPANSION = 20 * limits.TERMS
_ARITHMETIC = ("<", "<=", ">", ">=", "==", "!=", "&", "!", "%", "%%", "//", "%/%", "@", "neg")


@dataclass(frozen=True)
class Terms:
    """Expressions in order of appearance, and the products of them that are unpenalised."""

    intercept: bool
    factors: tuple[Node, ...]
    products: tuple[tuple[int, ...], ...]
    removed: tuple[Node, ...]


@lru_cache(maxsize=256)
def expand(formula: str, others: tuple[str, ...]) -> Terms:
    """The terms of a formula in which a dot stands for the columns `others`."""
    # Imported here, so that loading a saved chart does not wait for formulaic.
    from formulaic import Formula, SimpleFormula
    from formulaic.errors import FormulaicError

    writer = _Writer(others)
    intercept, text = writer.right_side(parse_formula(formula)[1])
    _check_size(len(writer.numbers), 2 * limits.TERMS)  # formulaic is quadratic in a long sum
    try:
        parsed = Formula.from_spec(text)
    except FormulaicError as error:
        raise InputError(
            f"Cannot expand the terms of {formula[:80]!r}. Write them out, joined by '+'."
        ) from error
    assert isinstance(parsed, SimpleFormula)
    _check_size(len(parsed), limits.TERMS)
    nodes = list(writer.numbers)
    terms = [[int(factor.expr[1:]) for factor in term.factors] for term in parsed]
    for term in terms:
        _check_product([nodes[number] for number in term])
    used = {old: new for new, old in enumerate(sorted({i for term in terms for i in term}))}
    if not used and not intercept:
        raise InputError(f"The formula {formula[:80]!r} has no terms. Add one, or write 'y ~ 1'.")
    return Terms(
        intercept,
        tuple(nodes[number] for number in used),
        tuple(tuple(used[i] for i in term) for term in terms if not nodes[term[0]].is_smooth),
        tuple(node for number, node in enumerate(nodes) if number not in used),
    )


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


class _Writer:
    """Writes a tree for formulaic, with a placeholder for each expression."""

    def __init__(self, others: tuple[str, ...]) -> None:
        self.others = others
        self.numbers: dict[Node, int] = {}
        self.expanded = 0

    def right_side(self, node: Node) -> tuple[bool, str]:
        intercept, text, added = True, "0", set()
        for sign, part in _signed(node):
            if part.kind == "constant" and part.value in (0, 1):
                intercept = (sign == "+") == bool(part.value)
                continue
            if sign == "+" and part.is_smooth:
                if part in added:
                    raise InputError(f"{part.text} is in the formula twice. Keep one.")
                added.add(part)
            text += f" {sign} {self.write(part)[0]}"
        return intercept, text

    def write(self, node: Node) -> tuple[str, int]:
        """The text, and a bound on its number of terms."""
        text, size = self._write(node)
        self.expanded += size
        _check_size(self.expanded, 2 * _EXPANSION)
        return text, size

    def _write(self, node: Node) -> tuple[str, int]:
        if node.calls("."):
            if not self.others:
                raise InputError("The '.' in the formula needs data with other columns to use.")
            _check_size(len(self.others), _EXPANSION)
            names = (Node("name", name, text=quoted(name)) for name in self.others)
            return f"({' + '.join(self._write(name)[0] for name in names)})", len(self.others)
        if node.calls("+"):
            parts = [(sign, *self.write(part)) for sign, part in _signed(node)]
            text = " ".join(f"{sign} {part}" for sign, part, _ in parts)
            return f"({text.removeprefix('+ ')})", sum(size for _, _, size in parts)
        if node.calls(":", "*", "/", "%in%"):
            (left, m), (right, n) = map(self.write, node.args)
            return f"({left} {node.value} {right})", m * n + (0 if node.value == ":" else m + n)
        if node.calls("^"):
            return self._power(node)
        if node.calls("|"):
            raise InputError(
                f"{node.text}: for repeated visits, leave this out and pass cluster="
                f"{node.args[-1].label!r}, which keeps the chart a reference for the population. "
                f"ps(C({node.args[-1].text})) gives each its own intercept, and so the much "
                "narrower centiles within one subject."
            )
        if node.kind == "constant" or node.calls(*_ARITHMETIC):
            raise InputError(
                f"{node.text} is not a term. Put arithmetic inside I(), as in I(2 * x), and a "
                "column name with spaces or a leading digit in back-ticks, as in `2nd visit`."
            )
        return f"v{self.numbers.setdefault(node, len(self.numbers))}", 1

    def _power(self, node: Node) -> tuple[str, int]:
        (base, size), power = self.write(node.args[0]), node.args[1].value
        if size == 1 or not isinstance(power, float) or power < 1 or not power.is_integer():
            raise InputError(
                f"{node.text}: between terms '^' makes interactions, as in (a + b + c)^2. "
                f"For a power, write I({node.text})."
            )
        order = int(min(power, size))
        _check_size(math.pow(size, min(order, 20)), _EXPANSION)
        return f"({base} ** {order})", size**order


def _signed(node: Node) -> list[tuple[str, Node]]:
    parts = node.args if node.calls("+") else (node,)
    return [("-", part.args[0]) if part.calls("neg") else ("+", part) for part in parts]
