"""Catching each task's warnings, in any thread or process, to give them once for all tasks."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from qgrowth.errors import COLLECTED, Caught, warn
from qgrowth.messages import listing, shown

__all__ = ["Caught", "caught_warnings", "relay"]


@contextmanager
def caught_warnings() -> Iterator[Caught]:
    """Collect the package's warnings in this thread, instead of giving them."""
    caught: Caught = []
    token = COLLECTED.set(caught)
    try:
        yield caught
    finally:
        COLLECTED.reset(token)


def relay(caught: Mapping[Any, Caught]) -> None:
    """Give one warning for all messages that differ only in their numbers, naming their fits."""
    # For each category and wording, the first such message of each fit.
    alike: dict[tuple[Any, str], dict[Any, str]] = {}
    for key, own in caught.items():
        for category, message in own:
            wording = re.sub(r"-?\d[\d.,]*", "", message)
            by_fit = alike.setdefault((category, wording), {})
            by_fit.setdefault(key, message)

    for (category, _), by_fit in alike.items():
        first, *others = by_fit
        message = f"For {shown(first)}: {by_fit[first]}"
        if others:
            message += f" Likewise for {listing(others, 5)}."
        warn(message, category)
