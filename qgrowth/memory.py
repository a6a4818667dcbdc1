"""Requests that are within every limit, and yet too large for the machine.

The number of rows has no limit, and sizes that are each allowed multiply. Whether such a request
can run depends on the machine, so no fixed limit would be right. It is refused before it starts if
the least that it needs is more than the process can ever have.
"""

from __future__ import annotations

import math
import sys
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Any, TypeVar, cast

from qgrowth.errors import InputError

Function = TypeVar("Function", bound=Callable[..., Any])

# The bytes of one floating-point number.
NUMBER = 8
# The package's imports take about this much, so there is room for any smaller request.
ALWAYS_ROOM = 100_000_000

# Where Linux states its memory, and a container's share of it.
SYSTEM_MEMORY = Path("/proc/meminfo")
CONTAINER_MEMORY = Path("/sys/fs/cgroup/memory.max")


def check_memory(numbers: int, request: str, fix: str) -> None:
    """Refuse a `request` that must hold more `numbers` at once than this process can."""
    needed = NUMBER * numbers
    if needed <= ALWAYS_ROOM:
        return
    available = most_memory()
    if needed > available:
        raise InputError(
            f"{request} would need at least {needed / 1e9:,.1f} GB of memory, and this process can "
            f"have {available / 1e9:,.1f} GB. {fix}"
        )


def most_memory() -> float:
    """The bytes that this process can have at most; infinite if the system does not say."""
    return min(_address_space(), _memory_and_swap())


def _address_space() -> float:
    if sys.platform == "win32":
        return math.inf
    import resource

    limit, _ = resource.getrlimit(resource.RLIMIT_AS)
    if limit == resource.RLIM_INFINITY:
        return math.inf
    return limit


def _memory_and_swap() -> float:
    """Other systems than Linux enlarge their swap as needed, and so have no such total."""
    kilobytes = {}
    for line in _text_of(SYSTEM_MEMORY).splitlines():
        name, amount, *_ = line.split()
        kilobytes[name] = amount
    if "MemTotal:" not in kilobytes:
        return math.inf
    memory = 1024 * int(kilobytes["MemTotal:"])
    swap = 1024 * int(kilobytes.get("SwapTotal:", 0))

    share = _text_of(CONTAINER_MEMORY).strip()
    if share.isdigit():
        memory = min(memory, int(share))
    return memory + swap


def _text_of(path: Path) -> str:
    try:
        return path.read_text()
    except OSError:
        return ""


def explains_memory(function: Function) -> Function:
    """Make a public function say what to do if its memory runs out all the same."""

    @wraps(function)
    def explained(*args: Any, **keywords: Any) -> Any:
        try:
            return function(*args, **keywords)
        except MemoryError as error:
            detail = str(error).rstrip(".")
        # Raised out here, the error keeps no traceback that holds on to the arrays made so far.
        cause = f" ({detail})" if detail else ""
        raise InputError(
            f"{function.__name__} ran out of memory{cause}. Memory grows with the product of the "
            "rows or levels and the tau or replicates. Use fewer of these, or pass new rows in "
            "parts."
        )

    # The fitting functions read their own defaults.
    public = cast(Function, explained)
    public.__kwdefaults__ = function.__kwdefaults__
    return public
