"""What all records share: the types of their fields, and the error for a damaged file."""

from __future__ import annotations

import math
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated, Any, Literal, TypeAlias, TypeVar

import msgspec
import numpy as np
from msgspec import Meta

from qgrowth import limits
from qgrowth.arrays import Array
from qgrowth.errors import InputError

ADVICE = "Get a new copy, or save the model again."
# A product of three numbers of this size is still a finite float.
LARGEST = 1e100

T = TypeVar("T")
Finite: TypeAlias = Annotated[float, Meta(ge=-sys.float_info.max, le=sys.float_info.max)]
Number: TypeAlias = Annotated[float, Meta(ge=-LARGEST, le=LARGEST)]
"""Small enough that sums and products of a few stay finite."""
AnyNumber: TypeAlias = float | Literal["inf", "-inf", "nan"]
"""JSON has no infinity or NaN, so those are text."""
Count: TypeAlias = Annotated[int, Meta(ge=0, le=2**62)]
Text: TypeAlias = Annotated[str, Meta(max_length=limits.COEFFICIENTS)]
Items: TypeAlias = Annotated[tuple[T, ...], Meta(max_length=limits.COEFFICIENTS)]
Matrix: TypeAlias = list[list[Number]]

# msgspec's words for a problem, and ours.
_REWORDED = {
    r"Expected `float` [<>]= -?1[.\d]*e\+\d+|Number out of range": "is not finite, or too large",
    r"Expected `\w+` [<>]=? .*": "is out of range",
    r"Expected `\w+` of length <= .*": "is too long",
    r"Object missing required field (.*)": r"lacks \1",
    r"(Expected|Invalid) (.*)": r"is malformed (\1 \2)",
}


class Record(msgspec.Struct):
    """A part of the file. A field added after format 1 needs a default that gives format 1's rule.

    A default then serves both an old file and a new copy of an old file.
    """


def require(condition: object, problem: str) -> None:
    """Fail with what is wrong in a file; `refusing_damage` makes the error of it."""
    if not condition:
        raise ValueError(problem)


def damaged(problem: str) -> InputError:
    """The error for a damaged file. The problem is cut short, as it may quote the file."""
    return InputError(f"The file is damaged: {problem[:300].rstrip('.')}. {ADVICE}")


@contextmanager
def refusing_damage() -> Iterator[None]:
    """Turn any failure to read a record into an `InputError`."""
    try:
        with np.errstate(all="ignore"):
            yield
    except (LookupError, TypeError, ValueError, ArithmeticError, RecursionError) as error:
        problem = str(error)
        if type(error) is KeyError:
            problem += " is missing"  # its text is only the key
        raise damaged(problem) from error


def from_json_types(document: Any, kind: type[T]) -> T:
    """A record from dicts and lists, with every field's type and limits checked."""
    try:
        return msgspec.convert(document, kind)
    except msgspec.ValidationError as error:
        # msgspec writes, for example, "Expected `int` >= 1 - at `$.record.nobs`".
        problem, _, place = str(error).partition(" - at `$")
        subject = place.strip(".`") or "it"
        raise ValueError(f"{subject} {_reworded(problem)}") from error


def _reworded(problem: str) -> str:
    for pattern, words in _REWORDED.items():
        match = re.fullmatch(pattern, problem)
        if match:
            return match.expand(words)
    return problem


def to_json_types(record: Record) -> dict[str, Any]:
    """A record as dicts and lists, with NumPy's scalars as Python's."""
    return dict(msgspec.to_builtins(record, enc_hook=lambda scalar: scalar.item()))


def write_number(number: float) -> Any:
    """An `AnyNumber`."""
    return number if math.isfinite(number) else str(number)


def write_array(values: Array) -> list[Any]:
    """Nested lists of `AnyNumber`."""
    cells = values.astype(object)
    not_finite = ~np.isfinite(values)
    cells[not_finite] = values[not_finite].astype(str)
    return list(cells.tolist())


def read_array(cells: Any, what: str, *shape: int) -> Array:
    """A list, or a list of lists, as an array of the shape that it must have."""
    fits = len(cells) == shape[0]
    if fits and len(shape) > 1:
        fits = all(len(row) == shape[1] for row in cells)
    require(fits, f"{what} does not have the size that the rest of the file implies")
    return np.array(cells, dtype=float).reshape(shape)
