"""Running HiGHS without deciding how many threads the user's own runs will have."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

import highspy


@contextmanager
def own_highs_threads() -> Iterator[None]:
    """Let the runs of HiGHS inside this block have a pool of threads of their own.

    HiGHS starts a pool at its first run, and then refuses any run that asks for another number
    of threads. So the pool is shut down before the block and after it, and the next run starts
    the one that it asks for. Each calling thread has its own pool, so no run in progress loses it.
    """
    highspy.Highs.resetGlobalScheduler(True)
    try:
        yield
    finally:
        highspy.Highs.resetGlobalScheduler(True)
