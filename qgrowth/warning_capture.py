"""Catching each task's warnings, in any thread or process, to give them once for all tasks."""

from __future__ import annotations

import re
import threading
import warnings
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from typing import Any

from qgrowth.errors import QGrowthWarning, warn
from qgrowth.messages import listing, shown

Caught = list[tuple[Any, str]]
"""Categories and messages."""

# catch_warnings changes the whole process, so threads share one, from the first in to the last out.
_lock = threading.Lock()
_shared = ExitStack()
_listeners: dict[int, list[Caught]] = {}


@contextmanager
def caught_warnings() -> Iterator[Caught]:
    """Collect this thread's warnings instead of showing them."""
    caught: Caught = []
    thread = threading.get_ident()
    with _lock:
        if not _listeners:
            _divert()
        _listeners.setdefault(thread, []).append(caught)
    try:
        yield caught
    finally:
        with _lock:
            _listeners[thread].pop()
            if not _listeners[thread]:
                del _listeners[thread]
            if not _listeners:
                _shared.close()


def _divert() -> None:
    _shared.enter_context(warnings.catch_warnings())
    usual = warnings.showwarning

    def show(message: Any, category: Any, *place: Any, **more: Any) -> None:
        if own := _listeners.get(threading.get_ident()):
            own[-1].append((category, str(message)))
        else:
            usual(message, category, *place, **more)

    for category in QGrowthWarning, RuntimeWarning:
        warnings.simplefilter("always", category)
    warnings.showwarning = show


def relay(caught: Mapping[Any, Caught]) -> None:
    """Give one warning for all messages that differ only in their numbers, naming their fits."""
    alike: dict[tuple[Any, str], dict[Any, str]] = {}
    for key, own in caught.items():
        for category, message in own:
            pattern = re.sub(r"-?\d[\d.,]*", "", message)
            alike.setdefault((category, pattern), {}).setdefault(key, message)
    for (category, _), messages in alike.items():
        (first, message), *others = messages.items()
        also = f" Likewise for {listing([key for key, _ in others], 5)}." if others else ""
        warn(f"For {shown(first)}: {message}{also}", category)
