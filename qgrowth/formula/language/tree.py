"""The tree that an expression is read into."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, Literal

# The calls that make a penalised term.
SMOOTH_CALLS = ("ps", "te")


@dataclass(frozen=True)
class Node:
    """A constant, a name or a call. Operators are calls, and ``a - b`` is ``a + neg(b)``.

    Attributes
    ----------
    value
        The constant itself, the name, or the function: its name, or a callable of the user's.
    args, options
        A call's arguments by position and by keyword.
    text : str
        As the user wrote it. Two spellings of one expression compare equal.
    """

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
            children = [*node.args, *(value for _, value in node.options)]
            pending.extend(reversed(children))

    def names(self) -> tuple[str, ...]:
        """The distinct names in the tree."""
        names = [node.value for node in self.walk() if node.kind == "name"]
        return tuple(dict.fromkeys(names))


def constant(value: Any, text: str = "") -> Node:
    """A node that stands for the value."""
    return Node("constant", value, text=text)
