"""A saved file as a whole: its version, and the records that it is made of."""

from __future__ import annotations

import os
from dataclasses import replace
from typing import Any, NamedTuple

from msgspec import field

from qgrowth.curves.curves import Curves, ModelDistribution
from qgrowth.curves.statistics import FitStatistics
from qgrowth.errors import InputError
from qgrowth.references.tracking.correlation import Correlation
from qgrowth.storage.curves import CurvesRecord, read_curves, write_curves
from qgrowth.storage.disclosure import warn_of_disclosure
from qgrowth.storage.disk import checked_path, read_bytes, replace_bytes
from qgrowth.storage.distributions import DistributionRecord, read_distribution, write_distribution
from qgrowth.storage.json_text import MOST_BYTES, NOT_OURS, parse, to_bytes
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


class AboutRecord(Record):
    """The keys of the file beside those of the curves."""

    record: StatisticsRecord
    units: dict[Text, Text] = field(default_factory=dict)
    distribution: DistributionRecord | None = None
    tracking: TrackingRecord | None = None
    tracking_table: TrackingTableRecord | None = None


class Contents(NamedTuple):
    """What a file holds."""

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
    content = _encode(curves, statistics, correlation)
    try:
        _decode(content)
    except InputError as error:
        # The advice for a damaged file, to get a new copy, is no use here.
        problem = str(error).partition(ADVICE)[0].strip()
        raise InputError(
            f"Cannot save this model, since its file would not load. {problem} Use pickle."
        ) from error
    replace_bytes(path, content)
    warn_of_disclosure(curves)


def _encode(curves: Curves, statistics: FitStatistics, correlation: Correlation | None) -> bytes:
    document: dict[str, Any] = {"format": FORMAT, "version": VERSION}
    document |= to_json_types(write_curves(curves))

    # The model's own distribution follows from its curves, so only another is written.
    distribution = None
    if not curves.distribution.of_model:
        distribution = write_distribution(curves.distribution)
    tracking, tracking_table = write_tracking(correlation)
    about = AboutRecord(
        record=write_statistics(statistics),
        units=curves.units,
        distribution=distribution,
        tracking=tracking,
        tracking_table=tracking_table,
    )
    document |= to_json_types(about)
    return to_bytes(document)


def _decode(content: bytes) -> Contents:
    document = parse(content)
    _check_format_and_version(document)
    with refusing_damage():
        # The two records share one JSON object, and each passes over the other's keys.
        curves = read_curves(from_json_types(document, CurvesRecord))
        about = from_json_types(document, AboutRecord)

        distribution = curves.distribution
        if about.distribution is not None:
            distribution = read_distribution(about.distribution, curves)
        can_score = type(distribution.base) is not ModelDistribution
        require(can_score or len(curves.tau) == 1, "it has no lines")

        return Contents(
            curves=replace(curves, units=about.units, distribution=distribution),
            statistics=read_statistics(about.record, len(curves.tau)),
            correlation=read_tracking(about.tracking, about.tracking_table, curves.layout),
        )


def _check_format_and_version(document: Any) -> None:
    """This comes before the records, whose fields a newer version may have changed."""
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
