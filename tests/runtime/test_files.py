"""A file is written whole, where its path says, and for no more readers than before."""

import os
import stat
import struct
import sys

import pytest

from bnexact.runtime.files import atomic_write

needs_modes = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX modes")


def mode_of(file):
    return stat.S_IMODE(os.stat(file).st_mode)


def write(path):
    with atomic_write(path, durable=False) as file:
        file.write(b"new")


@pytest.fixture
def target(tmp_path):
    path = tmp_path / "result"
    path.write_bytes(b"old")
    umask = os.umask(0o022)
    yield path
    os.umask(umask)


def test_a_tilde_is_the_home_folder(target, monkeypatch):
    for name in "HOME", "USERPROFILE":
        monkeypatch.setenv(name, str(target.parent))
    write("~/result")
    assert target.read_bytes() == b"new"


def test_a_failure_leaves_the_old_file_alone(target):
    with pytest.raises(KeyError), atomic_write(target) as file:
        file.write(b"half")
        raise KeyError
    assert [path.read_bytes() for path in target.parent.iterdir()] == [b"old"]


@needs_modes
@pytest.mark.parametrize("mode", [0o600, 0o640, 0o666, 0o400, 0o755])
def test_the_mode_is_kept_and_never_exceeded(target, monkeypatch, mode):
    def note_and_change(descriptor, wanted):
        created.append(mode_of(descriptor))
        change(descriptor, wanted)

    created, change = [], os.fchmod
    monkeypatch.setattr(os, "fchmod", note_and_change)
    target.chmod(mode)
    link = target.with_name("link")
    link.symlink_to(target)
    write(link)
    assert (mode_of(target), target.read_bytes(), created) == (mode, b"new", [0o600])


@needs_modes
def test_a_new_file_follows_the_umask(target):
    write(target.with_name("new"))
    assert mode_of(target.with_name("new")) == 0o644


@needs_modes
@pytest.mark.parametrize("may_give_away", [True, False])
def test_no_other_group_gains_access(target, monkeypatch, may_give_away):
    def refuse(*_):
        raise PermissionError

    if os.getuid():
        pytest.skip("only root can make another's file")
    os.chown(target, 1234, 5678)
    target.chmod(0o664)
    if not may_give_away:
        monkeypatch.setattr(os, "fchown", refuse)
    write(target)
    found = (target.stat().st_uid, target.stat().st_gid, mode_of(target))
    assert found == ((1234, 5678, 0o664) if may_give_away else (0, os.getgid(), 0o644))


def test_an_access_list_is_kept(target):
    # Linux's entries of (kind, rights, id): the owner, one named user, the group, a mask, the rest.
    entries = [(1, 6, -1), (2, 4, 1234), (4, 0, -1), (16, 4, -1), (32, 0, -1)]
    access = struct.pack("<I", 2) + b"".join(struct.pack("<HHi", *each) for each in entries)
    try:
        os.setxattr(target, "system.posix_acl_access", access)
    except (AttributeError, OSError):
        pytest.skip("this file system has no access lists")
    write(target)
    assert os.getxattr(target, "system.posix_acl_access") == access
