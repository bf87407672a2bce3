"""Giving a new file the permissions of the one that it will replace.

Each is kept as far as the user's rights and the file system allow. Where one cannot be, the new
file is open to fewer people than the old one, never to more. Python reaches access control lists
(ACLs) on Linux only, where they are extended attributes. Elsewhere a file has its folder's.
"""

import contextlib
import errno
import os
import stat
import sys
from pathlib import Path

_ACL_NAMES = ("system.posix_acl_access", "system.nfs4_acl")

# Other attributes vouch for the old contents, or give them privileges as the set-user-ID bit does.
_KEPT_PREFIXES = ("user.", "security.selinux")
_KEPT_MODE_BITS = 0o777

_UNCHANGED = -1


def copy_permissions(source: Path, status: os.stat_result, descriptor: int) -> None:
    """Give an open file the mode, owner, group and attributes of ``source``, of this status."""
    if sys.platform == "win32":
        return  # Its mode says only whether a file is read-only, and such a file is not replaced.

    names = _attribute_names(source)
    for name in names:
        if name.startswith(_KEPT_PREFIXES):
            _copy_attribute(source, name, descriptor)

    with contextlib.suppress(OSError):
        os.fchown(descriptor, _UNCHANGED, status.st_gid)
    has_same_group = os.fstat(descriptor).st_gid == status.st_gid

    mode = status.st_mode & _KEPT_MODE_BITS
    if not has_same_group:
        mode = _without_group_privileges(mode)

    # An ACL has an entry for the file's group, so it suits no file of another group.
    acl_names = [name for name in names if name in _ACL_NAMES]
    if acl_names:
        is_acl_right = has_same_group and _copy_attribute(source, acl_names[0], descriptor)
    else:
        is_acl_right = _remove_inherited_acl(descriptor)
    if not is_acl_right:
        mode &= stat.S_IRWXU

    # The owner comes last, as a file that has been given away can no longer be changed.
    with contextlib.suppress(OSError):
        if os.fstat(descriptor).st_mode & _KEPT_MODE_BITS != mode:
            os.fchmod(descriptor, mode)
    with contextlib.suppress(OSError):
        os.fchown(descriptor, status.st_uid, _UNCHANGED)


def _without_group_privileges(mode: int) -> int:
    """A mode in which the group and all others may do only what both could do before."""
    shared = (mode >> 3) & mode & stat.S_IRWXO
    return (mode & stat.S_IRWXU) | (shared << 3) | shared


def _attribute_names(file: Path | int) -> list[str]:
    if sys.platform == "linux":
        with contextlib.suppress(OSError):
            return os.listxattr(file)
    return []


def _copy_attribute(source: Path, name: str, descriptor: int) -> bool:
    """Copy an extended attribute, and say whether that was allowed."""
    try:
        os.setxattr(descriptor, name, os.getxattr(source, name))
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT):
            raise
        return False
    return True


def _remove_inherited_acl(descriptor: int) -> bool:
    """Take away the ACL that the folder gives to new files, and say whether none is left."""
    name = _ACL_NAMES[0]
    if name in _attribute_names(descriptor):
        with contextlib.suppress(OSError):
            os.removexattr(descriptor, name)
    return name not in _attribute_names(descriptor)
