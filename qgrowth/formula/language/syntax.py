"""Text to a tree. One grammar, with R's precedence, reads both R's spellings and Python's."""

from __future__ import annotations

import re
from dataclasses import replace
from functools import lru_cache
from itertools import pairwise
from typing import TypeAlias

from qgrowth import limits
from qgrowth.errors import InputError
from qgrowth.formula.language.tokens import Token, syntax_error, tokenise
from qgrowth.formula.language.tree import Node, constant

__all__ = ["Node", "Parser", "constant", "parse_expression", "parse_formula"]

_Arguments: TypeAlias = tuple[tuple[Node, ...], tuple[tuple[str, Node], ...]]

_KEYWORDS = {"TRUE": True, "True": True, "FALSE": False, "False": False, "NULL": None, "None": None}
_CLOSERS = {"(": ")", "[": "]", "{": "}"}

# R's order of precedence. An operator with a higher number binds more tightly.
_OR, _AND, _NOT, _COMPARISON, _SUM, _PRODUCT, _SPECIAL, _RANGE, _SIGN, _POWER = range(1, 11)
_PRECEDENCE = {
    "|": _OR,
    "&": _AND,
    **dict.fromkeys(("<", "<=", ">", ">=", "==", "!="), _COMPARISON),
    **dict.fromkeys(("+", "-"), _SUM),
    **dict.fromkeys(("*", "/", "%", "//"), _PRODUCT),
    **dict.fromkeys(("%%", "%/%", "%in%", "@"), _SPECIAL),
    ":": _RANGE,
    "^": _POWER,
}
# The function and the precedence of each prefix. "~" is Python's negation, which binds like a sign.
_PREFIXES = {"-": ("neg", _SIGN), "+": ("+", _SIGN), "!": ("!", _NOT), "~": ("!", _SIGN)}


class Parser:
    """Precedence climbing over the tokens of one text.

    Each method takes the `depth` reached so far, so that no tree is too deep to evaluate.
    """

    def __init__(self, text: str) -> None:
        self.text = text
        self.tokens = tokenise(text)
        self.position = 0

    @property
    def next(self) -> Token:
        """The first token that has not been taken."""
        return self.tokens[self.position]

    def take(self, symbol: str) -> bool:
        """Take the next token if it is this symbol, and say whether it was."""
        if self.next.text != symbol:
            return False
        self.position += 1
        return True

    def expect(self, symbol: str) -> None:
        """Take the next token, which must be this symbol."""
        if not self.take(symbol):
            raise self._unexpected(repr(symbol))

    def finish(self) -> None:
        """Refuse any token that is left over."""
        if self.next.kind != "end":
            raise self._unexpected("an operator such as '+'")

    def expression(self, depth: int = 0, outer: int = 0) -> Node:
        """An operand, and each operator after it whose precedence is above `outer`."""
        first = self.position
        left = self._operand(_deeper(depth))
        previous = 0
        while True:
            operator = self.next.text
            precedence = _PRECEDENCE.get(operator, 0)
            if precedence <= outer:
                return left
            depth = _deeper(depth)
            if precedence == previous == _COMPARISON:
                raise self._error("write a range as (a < x) & (x < b)")
            previous = precedence

            if precedence == _SUM:
                operator = "+"
                rest = self._addends(depth)
            else:
                self.position += 1
                # A power groups from the right, so its exponent may hold another power.
                inner = _SIGN if operator == "^" else precedence
                rest = [self.expression(depth, inner)]
            left = Node("call", operator, (left, *rest), text=self._text_since(first))

    def _addends(self, depth: int) -> list[Node]:
        """The rest of a sum. It is kept flat, so that hundreds of terms do not make a deep tree."""
        addends = []
        while self.next.text in ("+", "-"):
            sign = self.next.text
            self.position += 1
            node = self.expression(depth, _SUM)
            if sign == "-":
                node = Node("call", "neg", (node,), text=f"-{node.text}")
            addends.append(node)
        return addends

    def _operand(self, depth: int) -> Node:
        """A prefix and what it applies to, or an atom with its suffixes."""
        first = self.position
        if self.next.text in _PREFIXES:
            function, precedence = _PREFIXES[self.next.text]
            self.position += 1
            operand = self.expression(depth, precedence)
            return Node("call", function, (operand,), text=self._text_since(first))

        node = self._atom(depth)
        while True:
            suffixed = self._suffix(node, depth)
            if suffixed is None:
                return node
            node = replace(suffixed, text=self._text_since(first))
            depth = _deeper(depth)

    def _atom(self, depth: int) -> Node:
        """A number, a string, a name, the dot, or anything in brackets."""
        kind = self.next.kind
        word = self.next.text
        if word in _CLOSERS:
            return self._bracketed(depth)
        if kind == "end" or (kind == "symbol" and word != "."):
            raise self._unexpected("a name or a number")

        self.position += 1
        if kind == "number":
            return constant(float(word.rstrip("L")), word)  # R marks an integer with L
        if kind == "string":
            unescaped = re.sub(r"\\(['\"\\])", r"\1", word[1:-1])
            return constant(unescaped, word)
        if word in _KEYWORDS:
            return constant(_KEYWORDS[word], word)
        if word == ".":
            return Node("call", ".", text=word)
        return Node("name", word.strip("`"), text=word)

    def _bracketed(self, depth: int) -> Node:
        """``(a)`` is a; ``(a, b)`` and ``[a, b]`` are lists; ``{a}`` is formulaic's ``I(a)``."""
        first = self.position
        opener = self.next.text
        self.position += 1
        args, options = self._arguments(_CLOSERS[opener], depth)
        text = self._text_since(first)
        if opener == "(" and len(args) == 1 and not options:
            inside = args[0]
            return inside if inside.kind == "name" else replace(inside, text=text)
        function = "I" if opener == "{" else "list"
        return Node("call", function, args, options, text)

    def _suffix(self, node: Node, depth: int) -> Node | None:
        """A call, a method, or a member as in ``df$age`` and ``df["age"]``, if one follows."""
        if node.kind == "name" and self.take("("):
            args, options = self._arguments(")", depth)
            if node.value == "Q" and len(args) == 1 and isinstance(args[0].value, str):
                # Q("head circ") is patsy's and formulaic's way to quote a name.
                quoted = args[0]
                return Node("name", quoted.value) if quoted.kind == "constant" else quoted
            return Node("call", node.value, args, options)

        if self.take("["):
            if self.next.text in (":", ","):
                raise self._error("give a slice a name of its own first")
            keys, _ = self._arguments("]", depth)
            return Node("call", "[", (node, *keys))

        if self.take("$"):
            key = constant(self._atom(depth).label)
            return Node("call", "[", (node, key))

        if self.next.kind == "name" and self.next.text.startswith("."):
            method = self._atom(depth).value
            self.expect("(")
            args, options = self._arguments(")", depth)
            return Node("call", method, (node, *args), options)
        return None

    def _arguments(self, closer: str, depth: int) -> _Arguments:
        """The arguments by position and by keyword, up to and including the closing bracket."""
        args: list[Node] = []
        options: dict[str, Node] = {}
        while not self.take(closer):
            if self._at_keyword():
                keyword = self.next.text
                if keyword in options:
                    raise InputError(f"The option {keyword}= is given twice. Keep one.")
                self.position += 2
                options[keyword] = self.expression(depth)
            else:
                args.append(self.expression(depth))
            if not self.take(",") and self.next.text != closer:
                raise self._unexpected(f"',' or {closer!r}")
        return tuple(args), tuple(options.items())

    def _at_keyword(self) -> bool:
        """Whether the next tokens are a name and an equals sign."""
        if self.next.kind != "name":
            return False
        return self.tokens[self.position + 1].text == "="

    def _text_since(self, first: int) -> str:
        """The text from a token to here, with one space wherever the user left any."""
        tokens = self.tokens[first : self.position]
        pieces = [self.text[tokens[0].start : tokens[0].end]]
        for before, token in pairwise(tokens):
            if token.start > before.end:
                pieces.append(" ")
            pieces.append(self.text[token.start : token.end])
        return "".join(pieces)

    def _error(self, problem: str) -> InputError:
        return syntax_error(self.text, problem, self.next.start)

    def _unexpected(self, wanted: str) -> InputError:
        found = repr(self.next.text[:30]) if self.next.text else "the end"
        return self._error(f"expected {wanted} but found {found}")


def _deeper(depth: int) -> int:
    if depth > limits.FORMULA_DEPTH:
        raise InputError(
            f"The formula nests more than {limits.FORMULA_DEPTH} levels deep. "
            "Compute the expression as a column of the data first."
        )
    return depth + 1


@lru_cache(maxsize=256)
def parse_expression(text: str) -> Node:
    """The tree of one expression."""
    parser = Parser(text)
    node = parser.expression()
    parser.finish()
    return node


@lru_cache(maxsize=256)
def parse_formula(text: str) -> tuple[Node, Node]:
    """The trees of a formula's two sides."""
    parser = Parser(text)
    has_tilde = any(token.text == "~" for token in parser.tokens)
    if not has_tilde or parser.next.text == "~":
        raise InputError(
            f"The formula {text[:80]!r} has no response. Write it before a '~', as in "
            "'height ~ ps(age)'."
        )
    response = parser.expression()
    parser.expect("~")
    terms = parser.expression()
    parser.finish()
    return response, terms
