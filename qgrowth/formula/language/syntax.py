"""Text to a tree. One grammar, with R's precedence, reads both R's spellings and Python's."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any, Literal, NamedTuple

from qgrowth import limits
from qgrowth.errors import InputError
from qgrowth.messages import NAME_PATTERN

# The calls that make a penalised term.
SMOOTH_CALLS = ("ps", "te")


@dataclass(frozen=True)
class Node:
    """A constant, a name or a call. Operators are calls, and ``a - b`` is ``a + neg(b)``."""

    kind: Literal["constant", "name", "call"]
    value: Any
    args: tuple[Node, ...] = ()
    options: tuple[tuple[str, Node], ...] = ()
    text: str = field(default="", compare=False)

    @property
    def label(self) -> str:
        """The text as written, but a column's name without its quotes."""
        return str(self.value) if self.kind == "name" else self.text

    @property
    def is_smooth(self) -> bool:
        """Whether this is a call that makes a penalised term."""
        return self.calls(*SMOOTH_CALLS)

    def calls(self, *functions: str) -> bool:
        """Whether this is a call of one of the functions."""
        return self.kind == "call" and isinstance(self.value, str) and self.value in functions

    def walk(self) -> Iterator[Node]:
        """This node and all below it, in the order of the text."""
        pending = [self]
        while pending:
            node = pending.pop()
            yield node
            pending += reversed([*node.args, *(value for _, value in node.options)])

    def names(self) -> tuple[str, ...]:
        """The distinct names in the tree."""
        return tuple(dict.fromkeys(node.value for node in self.walk() if node.kind == "name"))


def constant(value: Any, text: str = "") -> Node:
    """A node that stands for the value."""
    return Node("constant", value, text=text)


_TOKEN = re.compile(
    rf"""(?P<space>\s+)
    |(?P<number>(?:[0-9]+(?:_[0-9]+)*\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?L?)
    |(?P<name>{NAME_PATTERN})
    |(?P<ticked>`[^`]+`)
    |(?P<string>"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*')
    |(?P<symbol>%in%|%\*%|%/%|%%|\*\*|//|[<>=!]=|[-+*/^:%@<>=!&|~,.$()\[\]{{}}])""",
    re.VERBOSE,
)
_KEYWORDS = {"TRUE": True, "True": True, "FALSE": False, "False": False, "NULL": None, "None": None}
_SYNONYMS = {"**": "^", "%*%": "@", "and": "&", "or": "|", "not": "!"}
_COMPARISON, _SUM, _SIGN = 4, 5, 9
_BINDING = {
    "|": 1,
    "&": 2,
    **dict.fromkeys(("<", "<=", ">", ">=", "==", "!="), _COMPARISON),
    **dict.fromkeys(("+", "-"), _SUM),
    **dict.fromkeys(("*", "/", "%", "//"), 6),
    **dict.fromkeys(("%%", "%/%", "%in%", "@"), 7),
    ":": 8,
    "^": 10,
}
_PREFIXES = {"-": ("neg", _SIGN), "+": ("+", _SIGN), "!": ("!", 3), "~": ("!", _SIGN)}


class _Token(NamedTuple):
    kind: str
    text: str
    start: int
    end: int


class Parser:
    """Precedence climbing over the tokens of one text."""

    def __init__(self, text: str) -> None:
        if len(text) > limits.FORMULA_LENGTH:
            raise InputError(
                f"The formula has {len(text):,} characters; the limit is "
                f"{limits.FORMULA_LENGTH:,}. Pass many columns as a list of names, as in ps(names)."
            )
        self.text = text
        self.tokens = [*self._scan(), _Token("end", "", len(text), len(text))]
        self.position = 0

    def _scan(self) -> Iterator[_Token]:
        start = 0
        while start < len(self.text):
            match = _TOKEN.match(self.text, start)
            if match is None:
                found = self.text[start]
                problem = "is never closed" if found in "`'\"" else "has no meaning here"
                raise self.error(f"{found!r} {problem}", start)
            kind, word = str(match.lastgroup), match.group()
            if word in _SYNONYMS:
                kind, word = "symbol", _SYNONYMS[word]
            if kind != "space":
                yield _Token(kind, word, start, match.end())
            start = match.end()

    @property
    def next(self) -> _Token:
        return self.tokens[self.position]

    def error(self, problem: str, start: int) -> InputError:
        shown = re.sub(r"\s", " ", self.text[max(0, start - 60) : start + 30])
        return InputError(
            f"Cannot read the formula: {problem}.\n    {shown}\n    {' ' * min(start, 60)}^\n"
            "A column name with spaces, symbols or a leading digit goes in back-ticks, as in "
            "`head circ (cm)`."
        )

    def unexpected(self, wanted: str) -> InputError:
        found = repr(self.next.text[:30]) if self.next.text else "the end"
        return self.error(f"expected {wanted} but found {found}", self.next.start)

    def take(self, symbol: str) -> bool:
        found = self.next.text == symbol
        self.position += found
        return found

    def expect(self, symbol: str) -> None:
        if not self.take(symbol):
            raise self.unexpected(repr(symbol))

    def finish(self) -> None:
        if self.next.kind != "end":
            raise self.unexpected("an operator such as '+'")

    def since(self, first: int) -> str:
        """The text from a token to here, with single spaces between tokens."""
        tokens = self.tokens[first : self.position]
        ends = [tokens[0].start, *(token.end for token in tokens)]
        return "".join(
            " " * (token.start > end) + self.text[token.start : token.end]
            for token, end in zip(tokens, ends, strict=False)
        )

    def expression(self, depth: int = 0, least_binding: int = 0) -> Node:
        first = self.position
        left = self._operand(_deeper(depth))
        compared = False
        while (binding := _BINDING.get(operator := self.next.text, 0)) > least_binding:
            depth = _deeper(depth)
            if binding == _COMPARISON and compared:
                raise self.error("write a range as (a < x) & (x < b)", self.next.start)
            compared = binding == _COMPARISON
            if binding == _SUM:
                operator, rest = "+", tuple(self._addends(depth))
            else:
                self.position += 1
                rest = (self.expression(depth, _SIGN if operator == "^" else binding),)
            left = Node("call", operator, (left, *rest), text=self.since(first))
        return left

    def _addends(self, depth: int) -> Iterator[Node]:
        # A sum is flat, so that hundreds of terms do not make a deep tree.
        while (sign := self.next.text) in ("+", "-"):
            self.position += 1
            node = self.expression(depth, _SUM)
            yield node if sign == "+" else Node("call", "neg", (node,), text=f"-{node.text}")

    def _operand(self, depth: int) -> Node:
        first = self.position
        if self.next.text in _PREFIXES:
            function, binding = _PREFIXES[self.next.text]
            self.position += 1
            return Node("call", function, (self.expression(depth, binding),), (), self.since(first))
        node = self._atom(depth)
        while (suffixed := self._suffix(node, depth)) is not None:
            node, depth = replace(suffixed, text=self.since(first)), _deeper(depth)
        return node

    def _atom(self, depth: int) -> Node:
        first, (kind, word, _, _) = self.position, self.next
        if kind == "end" or (kind == "symbol" and word not in ("(", "[", "{", ".")):
            raise self.unexpected("a name or a number")
        self.position += 1
        if kind == "number":
            return constant(float(word.rstrip("L")), word)
        if kind == "string":
            return constant(re.sub(r"\\(['\"\\])", r"\1", word[1:-1]), word)
        if word in _KEYWORDS:
            return constant(_KEYWORDS[word], word)
        if word == ".":
            return Node("call", ".", text=word)
        if kind != "symbol":
            return Node("name", word.strip("`"), text=word)
        args, options = self._arguments({"(": ")", "[": "]", "{": "}"}[word], depth)
        if word == "(" and len(args) == 1 and not options:
            return args[0] if args[0].kind == "name" else replace(args[0], text=self.since(first))
        return Node("call", {"{": "I"}.get(word, "list"), args, options, self.since(first))

    def _suffix(self, node: Node, depth: int) -> Node | None:
        """A call, a method, or a member as in ``df$age`` and ``df["age"]``."""
        if node.kind == "name" and self.take("("):
            args, options = self._arguments(")", depth)
            if node.value == "Q" and len(args) == 1 and isinstance(args[0].value, str):
                return Node("name", args[0].value) if args[0].kind == "constant" else args[0]
            return Node("call", node.value, args, options)
        if self.take("["):
            if self.next.text in (":", ","):
                raise self.error("give a slice a name of its own first", self.next.start)
            return Node("call", "[", (node, *self._arguments("]", depth)[0]))
        if self.take("$"):
            return Node("call", "[", (node, constant(self._atom(depth).label)))
        if self.next.kind == "name" and self.next.text.startswith("."):
            method = self._atom(depth).value
            self.expect("(")
            args, options = self._arguments(")", depth)
            return Node("call", method, (node, *args), options)
        return None

    def _arguments(
        self, closer: str, depth: int
    ) -> tuple[tuple[Node, ...], tuple[tuple[str, Node], ...]]:
        args: list[Node] = []
        options: dict[str, Node] = {}
        while not self.take(closer):
            token = self.next
            if token.kind == "name" and self.tokens[self.position + 1].text == "=":
                if token.text in options:
                    raise InputError(f"The option {token.text}= is given twice. Keep one.")
                self.position += 2
                options[token.text] = self.expression(depth)
            else:
                args.append(self.expression(depth))
            if not self.take(",") and self.next.text != closer:
                raise self.unexpected(f"',' or {closer!r}")
        return tuple(args), tuple(options.items())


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
    if parser.next.text == "~" or all(token.text != "~" for token in parser.tokens):
        raise InputError(
            f"The formula {text[:80]!r} has no response. Write it before a '~', as in "
            "'height ~ ps(age)'."
        )
    response = parser.expression()
    parser.expect("~")
    terms = parser.expression()
    parser.finish()
    return response, terms
