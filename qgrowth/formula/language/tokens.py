"""Text to tokens: the names, numbers, strings and symbols of a formula."""

from __future__ import annotations

import re
from typing import NamedTuple

from qgrowth import limits
from qgrowth.errors import InputError
from qgrowth.messages import NAME_PATTERN

_TOKEN = re.compile(
    rf"""(?P<space>\s+)
    |(?P<number>(?:[0-9]+(?:_[0-9]+)*\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?L?)
    |(?P<name>{NAME_PATTERN})
    |(?P<ticked>`[^`]+`)
    |(?P<string>"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*')
    |(?P<symbol>%in%|%\*%|%/%|%%|\*\*|//|[<>=!]=|[-+*/^:%@<>=!&|~,.$()\[\]{{}}])""",
    re.VERBOSE,
)
# Other spellings of an operator, and the one that the parser knows.
_SYNONYMS = {"**": "^", "%*%": "@", "and": "&", "or": "|", "not": "!"}


class Token(NamedTuple):
    kind: str
    """A group of `_TOKEN`, or "end"."""
    text: str
    start: int
    end: int


def tokenise(text: str) -> list[Token]:
    """The tokens of a text, without its spaces, and then one that marks the end."""
    if len(text) > limits.FORMULA_LENGTH:
        raise InputError(
            f"The formula has {len(text):,} characters; the limit is "
            f"{limits.FORMULA_LENGTH:,}. Pass many columns as a list of names, as in ps(names)."
        )
    tokens = []
    start = 0
    while start < len(text):
        match = _TOKEN.match(text, start)
        if match is None:
            found = text[start]
            problem = "is never closed" if found in "`'\"" else "has no meaning here"
            raise syntax_error(text, f"{found!r} {problem}", start)
        word = match.group()
        if word in _SYNONYMS:
            tokens.append(Token("symbol", _SYNONYMS[word], start, match.end()))
        elif match.lastgroup != "space":
            tokens.append(Token(str(match.lastgroup), word, start, match.end()))
        start = match.end()
    tokens.append(Token("end", "", len(text), len(text)))
    return tokens


def syntax_error(text: str, problem: str, position: int) -> InputError:
    """An error that shows the text around a position, with a caret under it."""
    first = max(0, position - 60)
    excerpt = re.sub(r"\s", " ", text[first : position + 30])
    caret = " " * (position - first) + "^"
    return InputError(
        f"Cannot read the formula: {problem}.\n    {excerpt}\n    {caret}\n"
        "A column name with spaces, symbols or a leading digit goes in back-ticks, as in "
        "`head circ (cm)`."
    )
