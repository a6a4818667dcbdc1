"""The package's errors and warnings."""

from __future__ import annotations

import os
import sys
import warnings
from contextvars import ContextVar
from pathlib import Path
from types import FrameType

# With the separator, a neighbouring folder such as qgrowth_scripts does not count as ours.
_PACKAGE = str(Path(__file__).parent) + os.sep


class QGrowthError(Exception):
    """Base class of every error that qgrowth raises."""


class InputError(QGrowthError, ValueError):
    """A formula, a column, an argument or a file cannot be used as given."""


class UnknownOptionError(InputError, TypeError):
    """A keyword that the function does not have, which Python itself calls a TypeError."""


class SolverError(QGrowthError, RuntimeError):
    """A program could not be solved to optimality."""


class QGrowthWarning(UserWarning):
    """Base class of every warning that qgrowth gives."""


class ConvergenceWarning(QGrowthWarning):
    """An iteration stopped before it settled."""


class ExtrapolationWarning(QGrowthWarning):
    """A row lies outside the data or in a gap of them, or an SD line lies too far out for them."""


class CheckWarning(QGrowthWarning):
    """A grave finding of `check()`, or a like objection when a chart is used or saved."""


Caught = list[tuple[type[QGrowthWarning], str]]
"""Categories and messages."""

# Where this thread collects its warnings, if it does. A filter would change the whole process.
COLLECTED: ContextVar[Caught | None] = ContextVar("collected", default=None)


def warn(message: str, category: type[QGrowthWarning] = QGrowthWarning) -> None:
    """Give a warning that points at the user's line, however deep it arises."""
    collected = COLLECTED.get()
    if collected is not None:
        collected.append((category, message))
        return

    # Count the calls up to the first one outside the package.
    stacklevel = 1
    frame: FrameType | None = sys._getframe()
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame = frame.f_back
        stacklevel += 1
    warnings.warn(message, category, stacklevel=stacklevel)
