"""Reading a file's bytes, and replacing them so that a failure leaves the old file whole.

Nothing here needs symbolic links or Unix modes, but both are kept where they exist.
"""

from __future__ import annotations

import errno
import os
import shutil
import stat
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeAlias

from qgrowth.errors import InputError

FilePath: TypeAlias = str | os.PathLike[str]

# Python reports Windows' read-only attribute through these bits too.
_WRITABLE = stat.S_IWUSR | stat.S_IWGRP | stat.S_IWOTH


def checked_path(path: Any) -> Path:
    """The path, if it names a file or nothing yet."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(
            f"path must be a file's name, such as 'chart.json', not {type(path).__name__}."
        )
    target = Path(path).expanduser()
    if target.exists() and not target.is_file():
        raise InputError(f"{os.fspath(path)!r} is not a file. Name one, such as 'chart.json'.")
    return target


def read_bytes(path: FilePath, most: int) -> bytes:
    """The file's content, cut off one byte past `most` so that a longer file can be told."""
    with _naming(path), checked_path(path).open("rb") as file:
        size = os.fstat(file.fileno()).st_size
        return file.read(min(size, most) + 1)


def replace_bytes(path: FilePath, content: bytes) -> None:
    """Write a draft beside the file, and rename it once it is complete."""
    with _naming(path):
        # Renaming onto a link would replace the link, and not the file that it stands for.
        target = Path(os.path.realpath(checked_path(path)))
        if not target.parent.is_dir():
            raise FileNotFoundError(errno.ENOENT, "There is no folder in which to save")
        if target.exists():
            _check_writable(target)

        draft = target.with_name(f".{uuid.uuid4().hex}.tmp")
        try:
            with draft.open("xb") as file:
                # There may be no old file, and its file system may have no modes.
                with suppress(OSError):
                    shutil.copymode(target, draft)
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
            os.replace(draft, target)
        finally:
            with suppress(OSError):
                draft.unlink()


def _check_writable(target: Path) -> None:
    """Renaming needs no right to the file that it replaces, so ask for that right first."""
    # An administrator may open any file, but the owner's mark still says to keep it.
    if not target.stat().st_mode & _WRITABLE:
        raise PermissionError(
            errno.EACCES, "Save under another name, or allow writing to this read-only file"
        )
    os.close(os.open(target, os.O_WRONLY))


@contextmanager
def _naming(path: FilePath) -> Iterator[None]:
    """Make the system's errors name the caller's path, rather than a draft or a link's target."""
    try:
        yield
    except OSError as error:
        reason = error.strerror or str(error)
        raise type(error)(error.errno or errno.EIO, reason, os.fspath(path)) from None
