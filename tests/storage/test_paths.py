"""Saving to a path: old files survive, and errors name the path as the user wrote it."""

import errno
import os
import shutil
import stat

import pytest

import qgrowth as qg
from tests.saved.make import FOLDER

CHART = qg.load(FOLDER / "v2-lms.json")


@pytest.fixture
def old(tmp_path, monkeypatch):
    """An existing file, called chart.json in the working directory."""
    monkeypatch.chdir(tmp_path)
    path = tmp_path / "chart.json"
    path.write_text("old")
    yield path
    path.chmod(stat.S_IREAD | stat.S_IWRITE)


def assert_untouched(old):
    assert [file.read_text() for file in old.parent.iterdir()] == ["old"]


def test_a_read_only_file_is_not_replaced(old):
    old.chmod(stat.S_IREAD)
    with pytest.raises(PermissionError, match=r"read-only file: 'chart\.json'"):
        CHART.save("chart.json")
    assert_untouched(old)


@pytest.mark.parametrize(
    ("step", "code", "kind"),
    [
        ("open", errno.EACCES, PermissionError),
        ("fsync", errno.ENOSPC, OSError),
        ("replace", errno.EACCES, PermissionError),
    ],
)
def test_a_failure_leaves_the_old_file_and_names_it(old, monkeypatch, step, code, kind):
    def fail(*_):
        raise OSError(code, os.strerror(code), ".draft.tmp")

    with monkeypatch.context() as patch, pytest.raises(kind) as caught:
        patch.setattr(os, step, fail)
        CHART.save("chart.json")
    assert (caught.value.errno, caught.value.filename) == (code, "chart.json")
    assert_untouched(old)


def test_a_wrong_path_is_named_as_written(old):
    for use in (CHART.save, qg.load):
        with pytest.raises(FileNotFoundError, match=r"'nowhere/chart\.json'"):
            use("nowhere/chart.json")
        with pytest.raises(qg.InputError, match=r"'\.' is not a file"):
            use(".")


def test_a_file_system_without_modes_will_do(old, monkeypatch):
    def unsupported(*_):
        raise OSError(errno.EPERM, "Operation not permitted")

    monkeypatch.setattr(shutil, "copymode", unsupported)
    CHART.save(old)
    assert qg.load(old).chart().equals(CHART.chart())


def test_whatever_mode_the_file_had_is_kept(old):
    old.chmod(stat.S_IREAD | stat.S_IWRITE)
    mode = old.stat().st_mode
    CHART.save(old)
    assert old.stat().st_mode == mode


def test_saving_follows_a_link(old):
    link = old.with_name("link.json")
    try:
        link.symlink_to(old)
    except (OSError, NotImplementedError):
        pytest.skip("symbolic links cannot be made here")
    CHART.save(link)
    assert link.is_symlink()
    assert qg.load(old).chart().equals(CHART.chart())
