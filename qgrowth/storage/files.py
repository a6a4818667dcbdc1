"""Reading and writing a saved file: its bytes, its size and its version."""

from __future__ import annotations

import json
import os
import re
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from msgspec import field

from qgrowth.curves.curves import Curves, ModelDistribution
from qgrowth.curves.statistics import FitStatistics
from qgrowth.errors import InputError
from qgrowth.references.tracking.correlation import Correlation
from qgrowth.storage.curves import CurvesRecord, read_curves, write_curves
from qgrowth.storage.disclosure import warn_of_disclosure
from qgrowth.storage.disk import checked_path, read_bytes, replace_bytes
from qgrowth.storage.distributions import DistributionRecord, read_distribution, write_distribution
from qgrowth.storage.records import (
    ADVICE,
    Record,
    Text,
    damaged,
    from_json_types,
    refusing_damage,
    require,
    to_json_types,
)
from qgrowth.storage.statistics import StatisticsRecord, read_statistics, write_statistics
from qgrowth.storage.tracking import (
    TrackingRecord,
    TrackingTableRecord,
    read_tracking,
    write_tracking,
)

FORMAT = "qgrowth"
VERSION = 3
NOT_OURS = "It is not a qgrowth reference."
# Together these bound the memory that parsing can take.
MOST_BYTES = 64_000_000
MOST_VALUES = 3_000_000
MOST_CONTAINERS = 200_000
DEEPEST = 300

_NOT_BRACKETS = bytes(set(range(256)) - set(b'[]{}"'))


class AboutRecord(Record):
    """The keys of the file beside those of the curves."""

    record: StatisticsRecord
    units: dict[Text, Text] = field(default_factory=dict)
    distribution: DistributionRecord | None = None
    tracking: TrackingRecord | None = None
    tracking_table: TrackingTableRecord | None = None


class Contents(NamedTuple):
    curves: Curves
    statistics: FitStatistics
    correlation: Correlation | None
    """Set in the file of a `Tracking`."""


def load(path: str | os.PathLike[str]) -> Contents:
    """Read a file that `save` wrote, checking every part."""
    content = read_bytes(path, MOST_BYTES)
    try:
        return _decode(content)
    except InputError as error:
        raise InputError(f"Cannot load {os.fspath(path)!r}. {error}") from error


def save(
    curves: Curves,
    statistics: FitStatistics,
    path: str | os.PathLike[str],
    correlation: Correlation | None = None,
) -> None:
    """Write the file, once it is known that it will load."""
    checked_path(path)
    document: dict[str, Any] = {"format": FORMAT, "version": VERSION}
    document |= to_json_types(write_curves(curves))
    about = AboutRecord(
        write_statistics(statistics),
        curves.units,
        None if curves.distribution.of_model else write_distribution(curves.distribution),
        *write_tracking(correlation),
    )
    document |= to_json_types(about)
    entries = (f'"{key}": {json.dumps(part, allow_nan=False)}' for key, part in document.items())
    content = ("{\n" + ",\n".join(entries) + "\n}\n").encode()
    try:
        _decode(content)
    except InputError as error:
        problem = str(error).partition(ADVICE)[0].strip()
        raise InputError(
            f"Cannot save this model, since its file would not load. {problem} Use pickle."
        ) from error
    replace_bytes(path, content)
    warn_of_disclosure(curves)


def _decode(content: bytes) -> Contents:
    document = _parse(content)
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise InputError(f"{NOT_OURS} Open a file that save() wrote.")
    version = document.get("version")
    if type(version) is not int or version < 1:
        raise damaged("its version is not a whole number from 1")
    if version > VERSION:
        raise InputError(
            f"It has format version {str(version)[:20]}, from a newer qgrowth; this one reads up "
            f"to version {VERSION}. Upgrade qgrowth."
        )
    with refusing_damage():
        curves = read_curves(from_json_types(document, CurvesRecord))
        about = from_json_types(document, AboutRecord)
        distribution = curves.distribution
        if about.distribution is not None:
            distribution = read_distribution(about.distribution, curves)
        scores = type(distribution.base) is not ModelDistribution
        require(scores or len(curves.tau) == 1, "it has no lines")
        return Contents(
            replace(curves, units=about.units, distribution=distribution),
            read_statistics(about.record, len(curves.tau)),
            read_tracking(about.tracking, about.tracking_table, curves.layout),
        )


def _parse(content: bytes) -> Any:
    if content.startswith(b"\x80"):
        raise InputError("It is a pickle, which could run any code. Ask for a file from save().")
    if (
        len(content) > MOST_BYTES
        or content.count(b",") > MOST_VALUES
        or content.count(b'"') > MOST_VALUES
        or content.count(b"[") + content.count(b"{") > MOST_CONTAINERS
    ):
        raise InputError(
            f"It is too large: the limits are {MOST_BYTES // 10**6} MB, {MOST_VALUES:,} values "
            f"and {MOST_CONTAINERS:,} lists and objects. Save fewer tau or coefficients."
        )
    try:
        # Editors and shells on Windows rewrite text as UTF-16, or add a byte order mark.
        text = content.decode(json.detect_encoding(content))
        require(_depth(text.encode()) <= DEEPEST, f"it is nested more than {DEEPEST} deep")
        document = json.loads(text, object_pairs_hook=_without_repeats)
        if re.search(r"\\u[dD]", text):
            json.dumps(document, ensure_ascii=False).encode()  # half a character cannot be shown
    except (ValueError, RecursionError) as error:
        if content.strip() and not re.match(rb"[\s\0\xef\xbb\xbf\xfe\xff]*[\[{]", content):
            raise InputError(
                f"{NOT_OURS} For a table of centiles or of L, M and S, such as a CSV file, use "
                'qg.from_table(pd.read_csv(path), "height ~ age + sex").'
            ) from error
        raise damaged(f"it is not valid JSON ({str(error)[:120]})") from error
    return document


def _depth(content: bytes) -> int:
    """How deeply the brackets outside strings nest."""
    unescaped = content.replace(b"\\\\", b"").replace(b'\\"', b"")
    marks = np.frombuffer(unescaped.translate(None, _NOT_BRACKETS), dtype=np.uint8)
    quotes = marks == ord('"')
    brackets = marks[~(quotes | np.logical_xor.accumulate(quotes))]
    return int(np.where(np.isin(brackets, list(b"[{")), 1, -1).cumsum().max(initial=0))


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    require(len(entries := dict(pairs)) == len(pairs), "a key is repeated")
    return entries
