"""Checking the files in which Numba keeps a function's machine code.

Numba trusts them. A short file makes it raise in every later process, and a flipped bit is run as
an instruction. So we put a checksum beside the files of each function, and delete any that do not
match theirs before Numba reads them.
"""

import contextlib
import hashlib
from pathlib import Path

from torchwave.runtime.atomic_write import write_atomically

_CHECKSUM_SUFFIX = ".sha256"


class CacheEntry:
    """The files in ``folder`` whose names contain ``name``, which no other function may have.

    No method raises for a fault of the disk, and none takes a lock. Every file is written under a
    temporary name and then renamed, so the worst that a race can cause is one more compilation.
    """

    def __init__(self, folder: str | Path, name: str) -> None:
        self._folder = Path(folder)
        self._name = name
        self._checksum_file = self._folder / f"{name}{_CHECKSUM_SUFFIX}"

    def is_intact(self) -> bool:
        """Whether there are files, and they are those that were sealed."""
        try:
            return self._checksum_file.read_bytes() == self._checksum()
        except OSError:
            return False

    def seal(self) -> None:
        """Record the checksum of the files that Numba has just written."""
        with contextlib.suppress(OSError):
            write_atomically(self._checksum_file, self._checksum())

    def discard(self) -> bool:
        """Delete the files, and return whether that worked."""
        try:
            for file in self._files():
                file.unlink(missing_ok=True)
        except OSError:
            return False
        return True

    def _checksum(self) -> bytes:
        files = self._files()
        if not files:
            raise FileNotFoundError(f"{self._folder} has no files of {self._name}")

        checksum = ""
        for file in files:
            checksum += f"{hashlib.sha256(file.read_bytes()).hexdigest()}  {file.name}\n"
        return checksum.encode()

    def _files(self) -> list[Path]:
        """The index and the data, without any that another process is still writing."""
        return [
            file
            for file in sorted(self._folder.glob(f"*{self._name}*"))
            if file != self._checksum_file and ".tmp" not in file.suffixes
        ]
