"""A saved file's bytes to dicts and lists and back, within limits on size and depth."""

from __future__ import annotations

import json
import re
from typing import Any

import numpy as np

from qgrowth.errors import InputError
from qgrowth.storage.records import damaged, require

NOT_OURS = "It is not a qgrowth reference."

# Conventions, which together bound the memory that parsing can take. The lines of the widest
# model take 100 MB and 4.5 million values, which leaves room for about 15 curves of its own.
MOST_BYTES = 200_000_000
MOST_VALUES = 8_000_000
# Each level of a factor takes two lists.
MOST_CONTAINERS = 500_000
# Room for the deepest expression, each of whose levels is an object and a list.
DEEPEST = 300

# Every pickle of protocol 2 or later starts with this byte.
_PICKLE = b"\x80"
# An opening bracket, after any spaces and the bytes of a byte order mark.
_START_OF_JSON = re.compile(rb"[\s\0\xef\xbb\xbf\xfe\xff]*[\[{]")
_NOT_BRACKETS_OR_QUOTES = bytes(set(range(256)) - set(b'[]{}"'))


def to_bytes(document: dict[str, Any]) -> bytes:
    """JSON with a line for each top-level key, so that a reader can find their way in it."""
    lines = []
    for key, part in document.items():
        lines.append(f'"{key}": {json.dumps(part, allow_nan=False)}')
    text = "{\n" + ",\n".join(lines) + "\n}\n"
    return text.encode()


def parse(content: bytes) -> Any:
    """What the JSON holds. Anything else is refused with the likeliest reason."""
    if content.startswith(_PICKLE):
        raise InputError("It is a pickle, which could run any code. Ask for a file from save().")
    _check_size(content)
    try:
        return _parse_json(content)
    except (ValueError, RecursionError) as error:
        if content.strip() and not _START_OF_JSON.match(content):
            raise InputError(
                f"{NOT_OURS} For a table of centiles or of L, M and S, such as a CSV file, use "
                'qg.from_table(pd.read_csv(path), "height ~ age + sex").'
            ) from error
        raise damaged(f"it is not valid JSON ({str(error)[:120]})") from error


def _check_size(content: bytes) -> None:
    """Counting punctuation bounds the number of objects before any is made."""
    values = max(content.count(b","), content.count(b'"'))
    containers = content.count(b"[") + content.count(b"{")
    if len(content) > MOST_BYTES or values > MOST_VALUES or containers > MOST_CONTAINERS:
        raise InputError(
            f"It is too large: the limits are {MOST_BYTES // 10**6} MB, {MOST_VALUES:,} values "
            f"and {MOST_CONTAINERS:,} lists and objects. Save fewer tau or coefficients."
        )


def _parse_json(content: bytes) -> Any:
    # Editors and shells on Windows rewrite text as UTF-16, or add a byte order mark.
    text = content.decode(json.detect_encoding(content))
    require(_depth(text.encode()) <= DEEPEST, f"it is nested more than {DEEPEST} deep")
    document = json.loads(text, object_pairs_hook=_without_repeats)

    # JSON can escape half of a surrogate pair, which could never be printed. Encoding finds one.
    if re.search(r"\\u[dD]", text):
        json.dumps(document, ensure_ascii=False).encode()
    return document


def _depth(content: bytes) -> int:
    """How deeply the brackets outside strings nest."""
    # Keep only the brackets, and the quotes that open or close a string.
    unescaped = content.replace(b"\\\\", b"").replace(b'\\"', b"")
    kept = unescaped.translate(None, _NOT_BRACKETS_OR_QUOTES)
    marks = np.frombuffer(kept, dtype=np.uint8)

    # A mark lies in a string if an odd number of quotes comes before it.
    is_quote = marks == ord('"')
    in_string = np.logical_xor.accumulate(is_quote)
    brackets = marks[~(is_quote | in_string)]

    opens = np.isin(brackets, list(b"[{"))
    depths = np.where(opens, 1, -1).cumsum()
    return int(depths.max(initial=0))


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """JSON readers differ on which of two equal keys wins, so a file must have none."""
    entries = dict(pairs)
    require(len(entries) == len(pairs), "a key is repeated")
    return entries
