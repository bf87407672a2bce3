"""Saving over what exists. Every pipe, socket and device here is made by the test itself."""

import contextlib
import errno
import os
import socket
import stat
import struct
import sys
import tempfile
from pathlib import Path

import pytest

import torchwave as tw
from torchwave.runtime.atomic_write import write_atomically

IS_ROOT = sys.platform != "win32" and os.geteuid() == 0
needs_posix = pytest.mark.skipif(sys.platform == "win32", reason="Windows has no modes or FIFOs")
needs_linux = pytest.mark.skipif(sys.platform != "linux", reason="it needs Linux")
needs_root = pytest.mark.skipif(not IS_ROOT, reason="it needs root")

ACL = "system.posix_acl_access"
USER = 54321
OTHER_USER = 54322
OTHER_GROUP = 54323


@pytest.fixture
def old():
    """A file to save over, in a new current folder.

    Only root can reach pytest's own folders, and some tests act as another user.
    """
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        Path("old").write_bytes(b"old")
        yield Path("old")


@contextlib.contextmanager
def ordinary_user():
    """Act without root's privileges, as the owner of the current folder."""
    if not IS_ROOT:
        yield
        return

    os.chown(".", USER, USER)
    os.setegid(USER)
    os.seteuid(USER)
    try:
        yield
    finally:
        os.seteuid(0)
        os.setegid(0)


def mode_of(path):
    return stat.S_IMODE(os.stat(path).st_mode)


def set_attribute(path, name, value):
    try:
        os.setxattr(path, name, value)
    except OSError as error:
        if error.errno != errno.ENOTSUP:
            raise
        pytest.skip("this file system has no extended attributes")


def acl_with_reader(user):
    """Linux's form of an ACL by which the owner and one user may read, and the group may not."""
    nobody = 2**32 - 1
    entries = [(1, 6, nobody), (2, 4, user), (4, 0, nobody), (16, 4, nobody), (32, 0, nobody)]
    return struct.pack("<I", 2) + b"".join(struct.pack("<HHI", *entry) for entry in entries)


def make_device(name, kind, major, minor):
    try:
        os.mknod(name, kind | 0o600, os.makedev(major, minor))
    except PermissionError:
        pytest.skip("devices cannot be made here")
    if os.statvfs(".").f_flag & os.ST_NODEV:
        pytest.skip("devices cannot be opened here")


# Permissions.


@needs_posix
@pytest.mark.parametrize("mode", [0o600, 0o640, 0o666, 0o755])
def test_a_bank_keeps_the_mode_of_the_file_that_it_replaces(old, mode):
    old.chmod(mode)
    tw.wavelet("db2").save(old)
    assert mode_of(old) == mode
    assert tw.FilterBank.load(old).name == "db2"


@needs_posix
def test_a_new_file_follows_the_umask(tmp_path):
    before = os.umask(0o027)
    try:
        write_atomically(tmp_path / "new", b"new")
    finally:
        os.umask(before)
    assert mode_of(tmp_path / "new") == 0o640


@needs_posix
def test_the_temporary_file_is_private_from_its_first_moment(old, monkeypatch):
    real_open = os.open
    modes = []

    def watched_open(name, *arguments):
        descriptor = real_open(name, *arguments)
        if str(name).endswith(".tmp"):
            modes.append(mode_of(descriptor))
        return descriptor

    old.chmod(0o640)
    monkeypatch.setattr(os, "open", watched_open)
    write_atomically(old, b"new")
    assert modes == [0o600]


@needs_root
def test_root_keeps_the_owner_and_the_group_but_not_set_user_id(old):
    os.chown(old, OTHER_USER, OTHER_GROUP)
    old.chmod(0o4750)
    write_atomically(old, b"new")
    assert (old.stat().st_uid, old.stat().st_gid, mode_of(old)) == (OTHER_USER, OTHER_GROUP, 0o750)


@needs_root
@pytest.mark.parametrize(("before", "after"), [(0o660, 0o600), (0o664, 0o644), (0o604, 0o600)])
def test_the_rights_of_a_group_do_not_pass_to_another(old, before, after):
    os.chown(old, USER, OTHER_GROUP)
    old.chmod(before)
    with ordinary_user():
        write_atomically(old, b"new")
    assert (old.stat().st_gid, mode_of(old)) == (USER, after)


@needs_linux
def test_attributes_and_the_acl_are_kept(old):
    set_attribute(old, "user.origin", b"laboratory")
    set_attribute(old, ACL, acl_with_reader(OTHER_USER))
    write_atomically(old, b"new")
    assert os.getxattr(old, "user.origin") == b"laboratory"
    assert os.getxattr(old, ACL) == acl_with_reader(OTHER_USER)


@needs_linux
def test_the_folders_default_acl_reaches_only_new_files(old):
    old.chmod(0o640)
    set_attribute(".", "system.posix_acl_default", acl_with_reader(OTHER_USER))
    write_atomically(old, b"new")
    write_atomically("new", b"new")
    assert ACL not in os.listxattr(old)
    assert ACL in os.listxattr("new")
    assert mode_of(old) == 0o640


def test_a_read_only_file_is_not_replaced(old):
    old.chmod(0o444)
    with ordinary_user(), pytest.raises(PermissionError, match="'old'"):
        write_atomically(old, b"new")
    assert old.read_bytes() == b"old"
    assert os.listdir() == ["old"]


@needs_posix
def test_a_folder_that_cannot_be_written_to_is_named_as_the_cause(old):
    old.chmod(0o666)
    with ordinary_user():
        os.chmod(".", 0o555)
        with pytest.raises(PermissionError, match="renaming a new file in its folder"):
            write_atomically(old, b"new")
        os.chmod(".", 0o755)
    assert old.read_bytes() == b"old"


# Links.


@needs_posix
def test_symbolic_links_are_followed(old):
    Path("link").symlink_to(old)
    Path("dangling").symlink_to("missing")
    write_atomically("link", b"new")
    write_atomically("dangling", b"newer")
    assert (old.read_bytes(), Path("missing").read_bytes()) == (b"new", b"newer")
    assert (os.readlink("link"), os.readlink("dangling")) == ("old", "missing")

    Path("loop").symlink_to("loop")
    with pytest.raises(OSError, match="symbolic links"):
        write_atomically("loop", b"new")


def test_another_hard_link_keeps_the_old_contents(old):
    os.link(old, "backup")
    write_atomically(old, b"new")
    assert (old.read_bytes(), Path("backup").read_bytes()) == (b"new", b"old")


# What is not a file.


@needs_posix
def test_a_fifo_is_written_into(tmp_path):
    fifo = tmp_path / "fifo"
    os.mkfifo(fifo)
    with open(os.open(fifo, os.O_RDONLY | os.O_NONBLOCK), "rb") as reader:
        write_atomically(fifo, b"new")
        assert reader.read() == b"new"
    assert fifo.is_fifo()


@needs_linux
def test_a_link_to_a_descriptor_adds_to_what_was_printed(old, monkeypatch):
    with open(old, "a") as log, monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", log)
        Path("stdout").symlink_to(f"/proc/self/fd/{log.fileno()}")
        print(" before", end="")
        write_atomically("stdout", b" new")
        print(" after", end="")
    assert old.read_bytes() == b"old before new after"


@needs_linux
def test_a_link_to_a_descriptor_may_lead_to_a_socket(tmp_path):
    writer, reader = socket.socketpair()
    with writer, reader:
        (tmp_path / "stdout").symlink_to(f"/proc/self/fd/{writer.fileno()}")
        write_atomically(tmp_path / "stdout", b"new")
        assert reader.recv(99) == b"new"


@needs_linux
def test_a_character_device_is_written_into(old):
    make_device("null", stat.S_IFCHR, 1, 3)
    make_device("full", stat.S_IFCHR, 1, 7)
    write_atomically("null", b"new")
    with pytest.raises(OSError, match="No space left on device: 'full'"):
        write_atomically("full", b"new")
    assert Path("null").is_char_device()
    assert Path("full").is_char_device()


@needs_linux
def test_a_disk_is_refused(old):
    make_device("disk", stat.S_IFBLK, 0, 0)  # No driver has this number.
    with pytest.raises(OSError, match="it is a disk"):
        write_atomically("disk", b"new")
    assert Path("disk").is_block_device()


@needs_posix
def test_a_socket_is_refused(old):
    with socket.socket(socket.AF_UNIX) as server:
        server.bind("socket")
        with pytest.raises(OSError, match="it is a socket"):
            write_atomically("socket", b"new")
    assert Path("socket").is_socket()


def test_a_folder_is_refused(tmp_path):
    with pytest.raises(IsADirectoryError):
        write_atomically(tmp_path, b"new")


# Failures on the way.


@needs_posix
def test_a_write_that_runs_out_of_room_leaves_the_old_file(old):
    import resource

    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (1000, limits[1]))
    try:
        with pytest.raises(OSError, match="too large: 'old'"):
            write_atomically(old, bytes(2000))
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert old.read_bytes() == b"old"
    assert os.listdir() == ["old"]


def test_an_interrupt_leaves_the_old_file(old, monkeypatch):
    def interrupt(_):
        raise KeyboardInterrupt

    monkeypatch.setattr(os, "fsync", interrupt)
    with pytest.raises(KeyboardInterrupt):
        write_atomically(old, b"new")
    assert old.read_bytes() == b"old"
    assert os.listdir() == ["old"]
