"""Writing a file so that a crash leaves the old one whole, and never a part of the new one."""

import contextlib
import errno
import os
import stat
import sys
import uuid
from pathlib import Path

from torchwave.runtime.permissions import copy_permissions

_MOST_LINKS = 40  # Linux follows no more than these in one path.
_NEW_FILE_MODE = 0o666  # The umask, or the folder's default ACL, narrows it.


def write_atomically(path: str | os.PathLike[str], data: bytes, tag: str = "") -> None:
    """Write under a temporary name, ``.<tag><random>.tmp``, and then rename.

    A symbolic link is followed, and a file that is replaced passes on its permissions. Its other
    hard links keep the old contents. A pipe, a terminal, ``/dev/null`` and an open descriptor such
    as ``/dev/stdout`` are written into instead, since they have no contents to replace.

    Raises:
        OSError: If the file is read-only, or is a folder, a socket or a disk; or if its folder
            does not let it be replaced. The old file is then as it was.
    """
    try:
        _write(os.fspath(path), data, tag)
    except OSError as error:
        # The user knows the path that they gave, and not the temporary one.
        raise OSError(error.errno, error.strerror or str(error), os.fspath(path)) from error


def _write(path: str, data: bytes, tag: str) -> None:
    try:
        old = os.stat(path)
    except FileNotFoundError:
        old = None

    if old is not None and stat.S_ISBLK(old.st_mode):
        raise OSError(errno.EINVAL, "it is a disk, and not a file")

    descriptor = _descriptor_named_by(path)
    if descriptor is not None:
        _write_to_descriptor(descriptor, data)
    elif old is None or stat.S_ISREG(old.st_mode):
        _replace(Path(os.path.realpath(path)), old, data, tag)
    elif stat.S_ISFIFO(old.st_mode) or stat.S_ISCHR(old.st_mode):
        with open(_open_existing(path), "wb") as stream:
            stream.write(data)
    elif stat.S_ISDIR(old.st_mode):
        raise OSError(errno.EISDIR, os.strerror(errno.EISDIR))
    else:
        raise OSError(errno.EINVAL, "it is a socket, and not a file")


def _replace(target: Path, old: os.stat_result | None, data: bytes, tag: str) -> None:
    """Put a new file in the place of ``target``, whose status is ``old`` if it exists."""
    mode = _NEW_FILE_MODE
    if old is not None:
        # Renaming asks only for the folder's permission, and would replace a read-only file.
        os.close(_open_existing(target))

        # Until it has the old file's group and ACL, the new one is for its owner alone.
        mode = stat.S_IWUSR | (old.st_mode & stat.S_IRUSR)

    def create(name: str, flags: int) -> int:
        return os.open(name, flags, mode)

    temporary = target.with_name(f".{tag}{uuid.uuid4().hex}.tmp")
    try:
        with open(temporary, "xb", opener=create) as file:
            file.write(data)
            file.flush()
            if old is not None:
                copy_permissions(target, old, file.fileno())
            os.fsync(file.fileno())
        os.replace(temporary, target)
    except OSError as error:
        # Writing into the old file would get round these, but could leave it half written.
        if old is not None and error.errno in (errno.EACCES, errno.EPERM, errno.EBUSY, errno.EROFS):
            reason = "it is saved by renaming a new file in its folder, which is not possible here"
            raise OSError(error.errno, f"{error.strerror}: {reason}") from error
        raise
    finally:
        with contextlib.suppress(OSError):
            temporary.unlink()


def _open_existing(path: str | Path) -> int:
    """A descriptor for writing, for which nothing is created or emptied."""
    # Only Windows has the first flag, and only it lacks the second.
    flags = getattr(os, "O_BINARY", 0) | getattr(os, "O_NOCTTY", 0)
    return os.open(path, os.O_WRONLY | flags)


def _descriptor_named_by(path: str) -> int | None:
    """The open descriptor that a path such as ``/dev/stdout`` stands for, if it is such a path.

    Behind it may be a file to which the shell appends. Replacing that would lose what it holds.
    """
    if sys.platform == "win32":
        return None

    descriptor_folders = {os.path.realpath(name) for name in ("/dev/fd", "/proc/self/fd")}
    for _ in range(_MOST_LINKS):
        folder, name = os.path.split(path)
        if name.isdecimal() and os.path.realpath(folder) in descriptor_folders:
            return int(name)
        if not os.path.islink(path):
            break
        path = os.path.join(folder, os.readlink(path))
    return None


def _write_to_descriptor(descriptor: int, data: bytes) -> None:
    # What was printed earlier must come out first. A stream may be missing, closed or a stand-in.
    for printed in (sys.stdout, sys.stderr):
        with contextlib.suppress(AttributeError, OSError, ValueError):
            printed.flush()

    with open(descriptor, "wb", closefd=False) as stream:
        stream.write(data)
